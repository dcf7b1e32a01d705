import h5py
import numpy as np
import pypower.api
import pytest
import scipy.io
from helpers import (
    FEATURES,
    INPUTS,
    MATPOWER,
    TRIANGLE,
    cli,
    cli_json,
    edited,
    load,
    plain_tables,
    pypower_opf,
    random_case,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import otskit
from otskit.backends.registry import all_backends
from otskit.errors import InputError
from otskit.formats.load import read_tables
from otskit.formats.matpower.m_file import parse_m
from otskit.formats.write import write_tables

CASES, TEST_CASES = MATPOWER / "data", MATPOWER / "lib" / "t"


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("[1 -2, 3 - 1, 4-1 +5]", [[1, -2, 2, 3, 5]]),
        ("[1d-3 50/3 12/sqrt(3) -Inf .5 2.]", [[0.001, 50 / 3, 12 / 3**0.5, -np.inf, 0.5, 2]]),
        ("[1, 2, ... more\n 3\n 4 5 6 # no semicolon\n]", [[1, 2, 3], [4, 5, 6]]),
        ("[1 2\n%{\n3 4\n%{\n%}\n%}\n% 5 6\n7 8;]", [[1, 2], [7, 8]]),
        ("[-2^2 2^-1 2^3^2 (1 + 2) * 3 1./4]", [[-4, 0.5, 64, 9, 0.25]]),
        ("[1 2; 3 4]'; s.bus(end + 1, :) = 1:2; s.bus(1, :) = []", [[2, 4], [1, 2]]),
        ("[1 2; 3 4]; define_constants; s.bus(s.bus(:, 1) > 2, BUS_TYPE) = PD", [[1, 2], [3, 3]]),
        ("1; if 0, s.bus = unknown(2); elseif ~0, s.bus = 3; else s.bus = 4; end", [[3]]),
        ("1; if nargin < 1 || isempty(given), s.bus = nargout + ~exist('t', 'var'); end", [[2]]),
        ("1; if ~nargout\n for k = 1:2\n s.bus(end) = k; end\n save s.mat s\n end", [[1]]),
        ("[1 Inf; -Inf 2; 3 ...\n 4]", [[1, np.inf], [-np.inf, 2], [3, 4]]),
        ("[1 2 ... 9\n 3\n 4 5 ... % six\n 6]", [[1, 2, 3], [4, 5, 6]]),
        ("1; warning off\n if nargin, s.bus = varargin{1}; f = @(x) x; else s.bus = 2; end", [[2]]),
        ("1; t = s; t.bus = 2; return\n s.bus = 3", [[1]]),
    ],
)
def test_matlab_is_read_as_matlab_reads_it(code, expected):
    tables = parse_m(f"function s = x\ns.bus = {code};\nend\n", "x", "x")
    assert tables.numbers["bus"] == pytest.approx(np.array(expected, dtype=float))


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_file_loads_or_is_refused(tmp_path_factory, data):
    text = FEATURES.read_text()
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(200, len(text)))
        piece = data.draw(st.sampled_from([*"[]{}();,'%=:-0\n", "", "Inf", "1e300", "mpc.", "end"]))
        text = text[:at] + piece + text[at + data.draw(st.integers(0, 4)) :]
    (path := tmp_path_factory.getbasetemp() / "damaged.m").write_text(text)
    try:
        assert len(load(path).buses) <= 6
    except InputError as error:
        assert "damaged.m" in str(error)


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(101 * 10**6)
    with pytest.raises(InputError, match="limit of 100 MB"):
        load(tmp_path / "huge.m")


def test_a_feeder_in_ohms_and_kilowatts_has_its_published_load_and_losses(opf):
    network = otskit.load_case(CASES / "case33bw.m", objective="losses").network
    assert network.buses.p_load.sum() * network.base_mva == pytest.approx(3.715)
    assert opf(network).cost == pytest.approx(0.2027, abs=5e-5)


@pytest.mark.parametrize("name", ["case9", "case14", "case30", "case39", "case57", "case118"])
@pytest.mark.parametrize(("model", "backend"), [("ac", "ipopt"), ("dc", "highs")])
def test_costs_agree_with_pypower(opf, name, model, backend):
    expected = pypower_opf(plain_tables(CASES / f"{name}.m"), model)["f"]
    result = opf(load(CASES / f"{name}.m"), backend, dc_convention="matpower")
    assert result.cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("backend", "cost"),
    [("ipopt", 6486.53), ("apopt", 6486.53), ("scip", 6392.90), ("highs", 6392.90)],
)
def test_a_version_1_case_with_mixed_costs_gives_matpowers_figures(opf, backend, cost):
    network = load(TEST_CASES / "t_case9_opf.m")
    assert opf(network, backend, dc_convention="matpower").cost == pytest.approx(cost, abs=0.02)


def triangle(**changes):
    case = plain_tables(TRIANGLE) | changes
    case["branch"][0, 5] = 0
    return case


HVDC = [[1, 3, 1, 0, 0, 0, 0, 1, 1, 40, 90, -9, 9, -9, 9, 2, 0.05]]


def with_load_that_bids():
    case = triangle()
    case["gen"] = np.vstack([case["gen"], [3, 0, 0, 0, -40, 1, 100, 1, 0, -80, *[0] * 11]])
    return case | {"gencost": np.vstack([case["gencost"], [2, 0, 0, 3, 0, 30, 0]])}


def with_pq_curve():
    # Generator 1 must give 50 MVAr, which its curve allows up to 100 MW.
    case = triangle()
    case["gen"][0, [4, *range(10, 16)]] = [50, 0, 200, -100, 100, -100, 0]
    return case


def with_second_island():
    case = triangle()
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1]), ("gencost", [])):
        copy = case[table].copy()
        copy[:, columns] += 10
        case[table] = np.vstack([case[table], copy])
    case["bus"][:, 1] = [3, 3, 1, 2, 2, 1]  # two references on one island, and none on the other
    return case


# By hand, on the lossless triangle without its tight rating: (case, AC cost, DC cost).
BY_HAND = {
    "cubic": (
        triangle(gencost=[[2, 0, 0, 4, 0.001, 0, 20, 0], [2, 0, 0, 2, 50, 0, 0, 0]]),
        5500,
        5500,
    ),
    "piecewise": (
        triangle(gencost=[[1, 0, 0, 3, 0, 0, 90, 900, 200, 9700], [2, 0, 0, 2, 50, 0, 0, 0, 0, 0]]),
        3900,
        3900,
    ),
    "hvdc": (triangle(dcline=HVDC, dclinecost=[[2, 0, 0, 2, 3, 0]]), 1660, 1660),
    "dispatchable load": (with_load_that_bids(), 500, 500),
    "pq curve": (with_pq_curve(), 3500, 1500),
    "islands": (with_second_island(), 3000, 3000),
}


@pytest.mark.parametrize("backend", ["ipopt", "apopt", "gekko-ipopt", "scip", "highs"])
@pytest.mark.parametrize("feature", BY_HAND)
def test_each_part_of_the_model_on_each_backend(opf, feature, backend):
    if all_backends()[backend].unavailable:
        pytest.skip(all_backends()[backend].unavailable)
    case, ac, dc = BY_HAND[feature]
    result = opf(load(case), backend)
    assert result.cost == pytest.approx(ac if result.model == "ac" else dc, rel=1e-5)


@pytest.mark.parametrize("method", ["search", "minlp", "dc-heuristic", "bound"])
@pytest.mark.parametrize("feature", BY_HAND)
def test_each_part_of_the_model_in_each_method(solve, feature, method):
    case, ac, _ = BY_HAND[feature]
    result = solve(load(case), method)
    assert result.cost == pytest.approx(ac, rel=1e-5)
    assert method != "bound" or 0.99 * ac <= result.lower_bound <= result.cost


def test_reactive_power_is_priced(opf):
    result = opf(load(triangle(gencost=[[2, 0, 0, 2, price, 0] for price in (10, 50, 2, 2)])))
    assert sum(result.gen.q_mvar) > 20
    assert result.cost == pytest.approx(
        np.dot(result.gen.p_mw, [10, 50]) + 2 * sum(result.gen.q_mvar)
    )


def test_the_verifier_checks_hvdc_and_power_factors():
    for feature, table, column, kind in (
        ("hvdc", "dcline", "p_to_mw", "HVDC balance"),
        ("dispatchable load", "gen", "q_mvar", "capability"),
    ):
        result = otskit.opf(case := BY_HAND[feature][0])
        assert otskit.verify(case, result)
        getattr(getattr(result, table), column)[-1] += 0.1
        assert kind in {check.kind for check in otskit.verify(case, result).violations}


def test_a_cost_that_cannot_be_represented_is_refused(opf):
    with pytest.raises(InputError, match=r"gencost row 1: .*not convex"):
        load(triangle(gencost=2 * [[1, 0, 0, 3, 0, 0, 90, 900, 200, 1000]]))
    concave = load(triangle(gencost=[[2, 0, 0, 3, -0.01, 10, 0], [2, 0, 0, 3, 0, 50, 0]]))
    with pytest.raises(InputError, match="generator row 1 is not convex"):
        opf(concave, "highs")
    assert opf(concave).cost == pytest.approx(1500 - 225)


def test_an_unmodelled_table_can_be_ignored_and_is_written_back_with_the_names(tmp_path):
    extra = "mpc.storage = [1 2 3];\nmpc.bus_name = {'Nord % 1'; 'O''Hare'; 'Süd'};\nmpc.gencost"
    case, out = edited(tmp_path, TRIANGLE, "mpc.gencost", extra), tmp_path / "out.m"
    flags = ("--ignore", "storage", "--keep-closed", 3, "--write-case", out)
    assert "1 Nord % 1" in cli("solve", case, *flags).stdout
    written = read_tables(out)
    assert written.numbers["storage"].tolist() == [[1, 2, 3]]
    assert written.texts["bus_name"] == [["Nord % 1"], ["O'Hare"], ["Süd"]]
    assert "Three equal lossless lines" in written.header
    assert (
        "never overwritten"
        in cli("opf", out, "--ignore", "storage", "--write-case", out, code=2).stderr
    )


@pytest.mark.parametrize("suffix", ["m", "mat"])
def test_pypowers_power_flow_reproduces_a_written_case(tmp_path, suffix):
    out = tmp_path / f"out.{suffix}"
    result = cli_json("opf", FEATURES, "--open", 1, "--write-case", out)
    case = plain_tables(out) if suffix == "m" else scipy.io.loadmat(out, simplify_cells=True)["mpc"]
    flows = case["branch"][:, 13:17].copy()
    case["bus"][:, 7:9] = [1, 0]
    solved, converged = pypower.api.runpf(case, pypower.api.ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert case["branch"][:, 10].tolist() == [0, 1, 1, 0, 1, 1, 1, 1, 1]
    live = solved["bus"][solved["bus"][:, 1] != 4]
    assert (
        pytest.approx(np.array([result["bus"]["vm"], result["bus"]["va_deg"]]), abs=1e-5)
        == live[:, 7:9].T
    )
    assert solved["branch"][:, 13:17] == pytest.approx(flows, abs=1e-3)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["m", "mat"]),
    st.text(st.characters(categories=["L", "P", "S", "Zs"]), min_size=1),
)
def test_write_then_read_changes_nothing(tmp_path_factory, seed, suffix, name):
    case = random_case(seed, quadratic=True)
    case["gen"][0, 3], case["bus_name"] = np.inf, [f"<{name}>"] * len(case["bus"])
    before, path = otskit.load_case(case), tmp_path_factory.getbasetemp() / f"again.{suffix}"
    write_tables(before.tables, path)
    after = otskit.load_case(path)
    np.testing.assert_equal(after.tables.numbers, before.tables.numbers)
    assert after.tables.texts == before.tables.texts


@settings(max_examples=8)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_reordering_rows_and_renumbering_buses_leaves_the_cost_alone(opf, seed):
    rng, case = np.random.default_rng(seed), plain_tables(FEATURES)
    expected = pypower_opf(case)["f"]
    numbers = rng.choice(10**7, 100, replace=False)
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        case[table][:, columns] = numbers[case[table][:, columns].astype(int)]
        order = rng.permutation(len(case[table]))
        case[table] = case[table][order]
        if table == "gen":
            case["gencost"] = case["gencost"][order]
    assert opf(load(case)).cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "backend", "cost"),  # by PYPOWER
    [
        ("m_nargout", "ipopt", 2401.69),
        ("m_pwl_cents", "highs", 2311.67),
        ("m_pwl_repeated_point", "highs", 2083.33),
    ],
)
def test_ordinary_forms_of_a_case_file(opf, name, backend, cost):
    result = opf(load(INPUTS / f"{name}.m"), backend, dc_convention="matpower")
    assert result.cost == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        (INPUTS / "excel_de.csv").read_text(),
        'Costs of 2026\n\nC0,C1,C2,Row\n0,"10,5","0,01",1\n,,,\n0,40,"0,02",2',
        "sep=\t\nrow\tc2\tc1\tc0\tname\n1\t1,0E-2\t10,5\t0\tA. B\n2\t,02\t40\t0",
    ],
)
def test_costs_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "costs.csv").write_text(text)
    costs = otskit.load_case(INPUTS / "four.m", costs=tmp_path / "costs.csv").network.p_cost
    assert costs.polynomial == pytest.approx(np.array([[0, 1050, 100], [0, 4000, 200]]))


@pytest.mark.parametrize(
    "rows",
    ["row;c2;c1;c0\n1;0,01;1.050;0", 'row,c2,c1,c0\n1,0,"1,050",0', "row,c2,c1,c0\n1,0,01,9,0"],
)
def test_an_ambiguous_decimal_mark_is_refused(tmp_path, rows):
    (tmp_path / "costs.csv").write_text(rows)
    with pytest.raises(InputError, match=r"costs.csv, line 2: .*decimal"):
        otskit.load_case(INPUTS / "four.m", costs=tmp_path / "costs.csv")


def test_a_version_7_3_mat_file(tmp_path):
    def store(group, name, value, kind="double"):  # as MATLAB does: transposed, and text as UTF-16
        data = np.array([[ord(c) for c in value]], "u2") if kind == "char" else np.atleast_2d(value)
        group.create_dataset(name, data=data.T, compression="gzip").attrs["MATLAB_class"] = (
            np.bytes_(kind)
        )
        return group[name].ref

    path, case = tmp_path / "case.mat", plain_tables(TRIANGLE)
    with h5py.File(path, "w", userblock_size=512) as file:
        struct, cells = file.create_group("mpc"), file.create_group("#refs#")
        for name, value in case.items():
            store(struct, name, value, "char" if name == "version" else "double")
        names = [[store(cells, name, name, "char")] for name in ("Nord", "Ost", "Süd")]
        store(struct, "bus_name", np.array(names, dtype=h5py.ref_dtype), "cell")
        store(struct, "dcline", [0, 0])
        struct["dcline"].attrs["MATLAB_empty"] = 1
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
    network = load(path)
    assert (network.fingerprint, network.bus_names) == (
        load(case).fingerprint,
        ("Nord", "Ost", "Süd"),
    )


def test_what_is_left_out_of_a_case_is_in_the_results_notes(opf, tmp_path):
    extra = "mpc.storage = [1 2 3];\nmpc.prices = [1; 2];\nmpc.gencost"
    isolated = "0.9;\n4 4 5 1 0 0 1 1 0 230 1 1.1 0.9;\n];"
    case = edited(tmp_path, TRIANGLE, "mpc.gencost", extra, "0.9;\n];", isolated)
    assert opf(otskit.load_case(case, ignore="storage").network).notes == [
        "left out as asked: 'storage' (1 row)",
        "left out, as not MATPOWER's tables: prices (2 rows)",
        "left out: 5 MW of load with no supply, at bus 4",
    ]
