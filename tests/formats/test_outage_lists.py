import pytest
from helpers import DATA, MATPOWER, TRIANGLE, edited

from otskit import InputError, load_case
from otskit.formats.outages.read import read_outages

CON = """COM two outages
CONTINGENCY 'both / circuits'
 OPEN BRANCH FROM BUS 3 TO BUS 1 CIRCUIT '1 '  / the ends may be swapped
 trip line from bus 1 to bus 3 ckt 2
END
contingency unit
 REMOVE MACHINE 1 FROM BUS 2
END
END
"""
CONTAB = """function chgtab = contab
define_constants;
chgtab = [
 7 0 CT_TBRCH 2 BR_STATUS CT_REP 0;
 8 0 CT_TGEN 2 GEN_STATUS CT_REP 0;
 7 0 CT_TBRCH 3 BR_STATUS CT_REP 0;
];
"""


@pytest.fixture
def read(tmp_path):
    line = "\t1\t3\t0\t0.1\t0\t200\t0\t0\t0\t0\t1\t-30\t30;\n"
    doubled = load_case(edited(tmp_path, TRIANGLE, line, 2 * line))

    def rows(name, text, case=doubled):
        (tmp_path / name).write_text(text)
        outages = read_outages(tmp_path / name, case.tables, case.network)
        units = case.network.generators.row
        return [
            (case.network.rows_of(o.branches), units[list(o.generators)].tolist()) for o in outages
        ]

    return rows


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.con", CON),
        ("list.m", CONTAB),
        ("list.csv", "name,branch,generator\n# ours\na,2,\nb,,2\na,3,\n"),
        (
            "list.csv",
            "\ufeffOur list\r\n\r\nBranches;Generators;Note\r\n2 3;;both\r\n;;\r\n;2;\r\n",
        ),
    ],
)
def test_each_format_gives_the_same_outages(read, name, text):
    assert read(name, text) == [([2, 3], []), ([], [2])]


@pytest.mark.parametrize(
    "text",
    ["1\n2,3\n", "rows\n1\n2,3\n", 'row\n1\n"2,3"\n', "outage\n1\n2 3", "branch,,\n1,,\n2,3,\n"],
)
def test_bare_rows_are_branches(read, text):
    assert read("list.csv", text) == [([1], []), ([2, 3], [])]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.con", CON.replace("ckt 2", "ckt 3"), "line 4: edited has no circuit 3 between buses 1"),
        (
            "a.con",
            CON.replace("FROM BUS 2", "FROM BUS 3"),
            "line 7: edited has no machine 1 at bus",
        ),
        ("a.con", CON.replace("REMOVE MACHINE 1 FROM", "DISCONNECT"), "line 7: .* is not read"),
        ("a.con", CON[:-8], "line 6: this contingency has no END"),
        ("a.m", CONTAB.replace("TGEN 2", "TGEN 3"), "line 5: edited has no generator row 3"),
        ("a.m", CONTAB.replace("GEN_STATUS", "PMAX"), "line 5: an outage can only set"),
        ("a.csv", "1\n5\n", "line 2: edited has no branch row 5: its rows are 1 to 4"),
        ("a.csv", "branch\n1.5\n", "line 2: '1.5' is not the number of a row"),
        ("a.csv", "branch,load\n1,2\n", "line 1: the column 'load'"),
        ("a.csv", "3\n4\ngenerator\n2\n", "line 1: rows stand above the header in line 3"),
        ("a.csv", "name,branch,\na,1,2\n", "line 2: has a cell in a column without a title"),
        ("a.csv", "\n", "lists no outage"),
    ],
)
def test_a_fault_is_refused_with_its_line(read, name, text, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, text)


def test_a_transformer_of_three_windings_loses_two(read):
    case = load_case(DATA / "three_winding.raw", objective="losses")
    branch, rows = case.tables.numbers["branch"], case.network.branch_rows
    buses = " TO ".join(f"BUS {bus:.0f}" for bus in branch[-3:, 0])
    text = f"CONTINGENCY T\nOPEN BRANCH FROM {buses} CKT {case.network.circuits[-1]}\nEND"
    assert read("list.con", text, case) == [([rows - 1, rows], [])]


def test_matpowers_own_list_is_read_whole():
    case = load_case(MATPOWER / "data" / "case_ACTIVSg500.m")
    outages = read_outages(MATPOWER / "data" / "contab_ACTIVSg500.m", case.tables, case.network)
    assert (len(outages), sum(len(outage.branches) for outage in outages)) == (681, 591)
    assert sum(len(outage.generators) for outage in outages) == len(case.network.generators)
