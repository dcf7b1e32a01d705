"""Expected loads are worked out by hand, on case5_pjm with areas and zones added."""

import numpy as np
import pandapower as pp
import pandas
import pytest
from helpers import MATPOWER, plain_tables

import otskit
from otskit.formats.catalog import find_case
from otskit.formats.scenarios.read import read_scenarios
from otskit.formats.scenarios.times import time_stamps
from otskit.network.busbars import pieces_of
from otskit.options import GivenTable

P, Q = np.array([0, 300, 300, 400, 0]), np.array([0, 98.61, 98.61, 131.47, 0])


@pytest.fixture(scope="module")
def case():
    tables = plain_tables(find_case("case5_pjm"))
    tables["bus"][:, 6], tables["bus"][:, 10] = [1, 1, 2, 2, 3], [7, 8, 8, 9, 9]
    tables["gen"][2, 9] = 50
    return otskit.load_case(tables)


def read(case, tmp_path, content, name="hours.csv"):
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_scenarios(path, case)


def megawatts(scenario, case):
    network = scenario.applied(case.network)
    buses, units = network.buses, network.generators
    return [
        network.base_mva * its for its in (buses.p_load, buses.q_load, units.p_max, units.p_min)
    ]


def table(*rows):
    return "function chgtab = hours\ndefine_constants;\nchgtab = [\n" + ";\n".join(rows) + "\n];\n"


def test_each_column_means_what_it_says_and_the_narrower_prevails(case, tmp_path):
    text = "bus_4_mw,gen_3_mw,area_2_mw,bus_5_mw,load_factor,weight\n100,20,350,9,0.9,3\n"
    (scenario,) = read(case, tmp_path, text)
    p, q, most, least = megawatts(scenario, case)
    assert p == pytest.approx([0, 270, 150, 100, 9])
    assert q == pytest.approx(Q * [0, 0.9, 0.5, 0.25, 0])
    assert (most[2], least[2], scenario.weight, scenario.name) == (20, 20, 3, "1")
    (scenario,) = read(case, tmp_path, "load_factor,zone_8_mw\n0,60\n")
    assert megawatts(scenario, case)[0] == pytest.approx([0, 30, 30, 0, 0])


@pytest.mark.parametrize(
    "content",
    [
        "scenario,load_factor\nnight,0.5\nday,1.25",
        "\ufeffScenario\r\n\r\nSCENARIO;Load Factor;;\r\nnight;0,5;;\r\n;;;\r\nday;1,25;;\r\n",
        'sep=,\n"scenario","load_factor"\n"night","0,5"\n"day","1,25"\n',
        "scenario\tload_factor\nnight\t5E-01\nday\t 1.25 \n".encode("utf-16"),
        ",load_factor\nnight,0.5\nday,1.25\n",
    ],
)
def test_it_reads_what_spreadsheets_save(case, tmp_path, content):
    found = [(each.name, megawatts(each, case)[0].sum()) for each in read(case, tmp_path, content)]
    assert found == [("night", 500), ("day", 1250)]


def test_a_title_is_no_header(case, tmp_path):
    assert [s.values[0] for s in read(case, tmp_path, "Scenario\nload_factor\n0.5")] == [0.5]


def test_a_point_that_may_group_thousands_is_named(case, tmp_path, caplog):
    read(case, tmp_path, "scenario;area_1_mw\na;950\nb;1.050")
    assert "line 3: took the point in area_1_mw's '1.050' for a decimal mark" in caplog.text


def test_a_tables_index_and_coordinates_count(case):
    frame = pandas.DataFrame({"load_factor": [1, 1, 1], "weight": [1, 2, 3]}).iloc[1:]
    found = read_scenarios(GivenTable(frame.to_xarray().set_coords("weight")), case)
    assert [(each.name, each.weight) for each in found] == [("1", 2), ("2", 3)]
    with pytest.raises(otskit.InputError, match="is empty"):
        read_scenarios(GivenTable(pandas.DataFrame()), case)


def test_one_column_may_have_decimal_commas(case, tmp_path):
    assert [s.values[0] for s in read(case, tmp_path, "load_factor\n0,5\n1,250\n")] == [0.5, 1.25]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("title\nscenario,laod_factor\na,1", "line 2: the column 'laod_factor' is none of"),
        (
            "area_7_mw\n1",
            "line 1: area_7_mw: case has no area 7, only 1, 2, 3. It does have zone 7",
        ),
        ("bus_6_mw\n1", "line 1: bus_6_mw: case has no bus 6"),
        ("gen_6_mw\n1", "line 1: gen_6_mw: case has no generator row 6"),
        ("scenario,load_factor\na,1\n\nb,", "line 4: load_factor is empty"),
        ("scenario,load_factor\na,1\nb", "line 3: load_factor is empty"),
        ("scenario,load_factor\n,1", "line 2: scenario is empty"),
        ("scenario,load_factor\na,1\na,2", "line 3: scenario 'a' is in line 2 too"),
        ("scenario,load_factor\na,1\nb,1\nTotal,2", "line 4: 'Total' sums the scenarios up"),
        ("scenario\n2024-01-01\n2024-01-01", "line 3: scenario '2024-01-01' is in line 2 too"),
        ("load_factor\n1\n-1", "line 3: load_factor is negative"),
        ("load_factor\nnan", "line 2: load_factor is 'nan', which is not a number"),
        ("weight\n1\n-2", "line 3: weight is negative"),
        ("weight\n0", "every weight is 0"),
        ("bus_2_mw,bus_02_mw\n1,2", "line 1: the column bus_02_mw is there twice"),
        ("scenario,,weight\na,5,1", "line 2: has a cell in a column without a title"),
        ("scenario,weight", "lists no scenario"),
        ("hour,load\n1,2", "no header line"),
    ],
)
def test_a_fault_is_named_with_its_place(case, tmp_path, text, cause):
    with pytest.raises(otskit.InputError) as error:
        read(case, tmp_path, text)
    assert "hours.csv" in str(error.value)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("names", "last"),
    [
        (["2024-02-01T23:00", "2024-02-01 24:00"], "2024-02-02T00:00:00"),
        (["01.02.2024 23:00", "01.02.2024 23:30"], "2024-02-01T23:30:00"),
        (["01/02/2024 23:00", "02/02/2024 00:00"], "2024-02-02T00:00:00"),
        (["2/1/24 11:00 PM", "2/2/24 12:00 AM", "2/3/24 1:00 AM"], "2024-02-03T01:00:00"),
        (["2024/02/01 1:00", "2024/02/03 1:00"], "2024-02-03T01:00:00"),
        (["1 Feb 2024", "Friday, February 2, 2024"], "2024-02-02T00:00:00"),
        (["2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"], "2024-10-27T02:00:00+01:00"),
        (["01.01.2024", "01.02.2024", "01.03.2024"], "2024-03-01T00:00:00"),
        (["1/1/2024", "4/1/2024", "7/1/2024"], "2024-07-01T00:00:00"),
        (["1/2/2024 22:00", "1/2/2024 23:00", "2/2/2024 0:00"], "2024-02-02T00:00:00"),
        (["2024-10-27 02:00 UTC+01:00"], "2024-10-27T02:00:00+01:00"),
        (["2024-10-27 02:00 CEST", "2024-10-27 02:00 CET"], "2024-10-27T02:00:00+01:00"),
        (["2024-01-01 01:00-02:00", "2024-01-01 02:00-03:00"], "2024-01-01T02:00:00"),
        (["2024-01-01 04:00-05:00", "2024-01-01 05:00-05:00"], "2024-01-01T05:00:00-05:00"),
        (["01.02.2024 00:00 - 01.02.2024 01:00"], "2024-02-01T00:00:00"),
        (["1", "2"], None),
        (["10:00", "11:00"], None),
        (["May", "June"], None),
        (["2024-02-01", "peak"], None),
    ],
)
def test_time_stamps_in_any_spelling(names, last):
    assert (time_stamps(names, "f", day_first=False) or [None])[-1] == last


def test_a_change_table_is_applied_row_by_row(case, tmp_path):
    rows = [
        "5 0 CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 0.5",
        "2 0 CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REP 350",
        "5 0 CT_TBUS 2 PD CT_ADD 10",
        "5 0 CT_TAREALOAD 2 -CT_LOAD_FIX_PQ CT_ADD 350",
        "2 0 CT_TGEN 5 PMAX CT_REL 1/2",
        "2 0 CT_TAREAGEN 1 PMAX CT_REP 25",
    ]
    first, second = (megawatts(s, case) for s in read(case, tmp_path, table(*rows), "hours.m"))
    assert first[0] == pytest.approx([0, 160, 300, 400, 0])
    assert first[1] == pytest.approx(Q * [0, 0.5, 1, 1, 0])
    assert second[0] == pytest.approx([0, 300, 150, 200, 0])
    assert second[1] == pytest.approx(Q)
    assert second[2] == pytest.approx([25, 25, 520, 200, 300])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1 0 CT_TBRCH 1 BR_STATUS CT_REP 0", "line 4: a scenario can change only loads"),
        ("1 0 CT_TBUS 9 PD CT_REP 0", "line 4: the bus table has no row 9"),
        ("1 0 CT_TAREALOAD 4 CT_LOAD_ALL_P CT_REP 1", "line 4: case has no area 4"),
        ("1 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REP NaN", "line 4: the new value is not a number"),
        ("1 0 CT_TGEN 1 PMIN CT_REP 99", "the minimum output of generator row 1 is above"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(case, tmp_path, row, cause):
    with pytest.raises(otskit.InputError, match=cause):
        read(case, tmp_path, table(row), "hours.m")


@pytest.mark.slow
def test_the_year_whose_areas_are_its_cases_zones():
    case = otskit.load_case(MATPOWER / "data" / "case_ACTIVSg200.m")
    year = read_scenarios(MATPOWER / "data" / "scenarios_ACTIVSg200.m", case)
    zones, (p, q, *_) = case.tables.numbers["bus"][:, 10], megawatts(year[0], case)
    assert (len(year), year[-1].name) == (8760, "8760")
    assert [p[zones == zone].sum() for zone in (2, 3)] == pytest.approx([412.8, 144.2])
    assert q == pytest.approx(case.tables.numbers["bus"][:, 3])


def test_pandas_and_xarray_tables(case):
    index = pandas.date_range("2024-02-01", periods=2, freq="h", name="time")
    frame = pandas.DataFrame({"load_factor": [0.1 + 0.2, 1.0]}, index)
    series = frame["load_factor"]
    for given in (frame, series, frame.to_xarray(), series.to_xarray()):
        first, second = read_scenarios(GivenTable(given), case)
        assert (first.values[0], second.time) == (0.1 + 0.2, "2024-02-01T01:00:00")
    with pytest.raises(otskit.InputError, match="row 2: load_factor is empty"):
        read_scenarios(GivenTable(frame.where(frame < 1)), case)


def test_a_networks_static_generators_are_no_load(tmp_path):
    """Bus 1 is two sections, with 10 MW of load on the one and 4 MW of supply on the other."""
    net = pp.create_empty_network(sn_mva=1)
    pp.create_buses(net, 3, 110, zone=[1, 2, 2], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 1, 2, "b")
    pp.create_lines(net, [0] * 4, [1, 1, 2, 2], 5, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, 1, 10)
    pp.create_sgen(net, 2, 4)
    case = otskit.load_case(net, objective="losses")
    for text in ("load_factor\n0.5", "zone_2_mw\n5"):
        network = read(case, tmp_path, text)[0].applied(case.network)
        assert network.buses.p_load == pytest.approx([0, 1])
        assert pieces_of(network).demand[-2:, 0] == pytest.approx([-4, 5])
