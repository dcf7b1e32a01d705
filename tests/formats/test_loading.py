import pytest
from helpers import (
    TRIANGLE,
    edited,
    load,
)

from otskit.errors import InputError
from otskit.formats.catalog import find_case, match_cases


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2\t3\t0\t0.1", "2\t8\t0\t0.1", "line 19: branch row 3: bus 8 is not in the bus table"),
        ("\t2\t2\t0", "\t1\t2\t0", "line 9: bus row 2: bus 1 is repeated"),
        ("0\t0.1\t0\t20\t", "0\t0\t0\t20\t", "line 17: branch row 1: it has zero impedance"),
        ("200\t0;", "200\t300;", "line 13: gen row 1: its minimum active power is above"),
        ("150\t20", "NaN\t20", "line 10: bus row 3: holds NaN"),
        ("150\t20", "450\t20", "demand of 450 MW .* above the capacity in service of 400 MW"),
        ("0.9;\n];", "0.9;\n4 1 5 0 0 0 1 1 0 230 1 1.1 0.9;\n];", "line 11: .*island with no gen"),
        ("mpc.gencost", "mpc.prices", "--objective losses"),
        ("mpc.gencost", "for k = 1:3\nend\nmpc.gencost", "line 21: 'for' statements"),
        ("= 100;", f"= {'(' * 99}100{')' * 99};", "line 6: nested more than 32 deep"),
        ("= 100;", "= 100; x = zeros(1e6, 1e6);", "line 6: .*far more numbers"),
        ("150\t20", "150", "line 10: bus row 3: .*13 columns"),
        ("50\t0;\n];", "50", "line 21: .*cut off"),
        (
            "mpc.gencost",
            "mpc.storage = [1 2 3];\nmpc.gencost",
            "'storage' .* not modelled.*--ignore storage",
        ),
        ("mpc.gencost", "mpc = scale_load(2, mpc);\nmpc.gencost", "line 21: .*scale_load"),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"edited.m.*{message}"):
        load(edited(tmp_path, TRIANGLE, old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, newline):
    text = TRIANGLE.read_text() + "% Zürich\n"
    (tmp_path / "saved.m").write_bytes(text.replace("\n", newline).encode(encoding))
    assert load(tmp_path / "saved.m").fingerprint == load(TRIANGLE).fingerprint


def test_names_and_patterns():
    assert find_case("pglib_opf_case5_pjm.m") == find_case("case5_pjm")
    assert len(match_cases("case5_pjm*")) == 3
    with pytest.raises(InputError, match="Did you mean case14_ieee"):
        find_case("case14_iee")
