import io

from rich.console import Console

from otskit.report.sheet import print_sheet
from otskit.report.study_summary import summary_sheet
from otskit.results.result import Result


def run(method, cost, backend="ipopt", case="case162_ieee_dtc__api", **more):
    fields = {"status": "feasible", "baseline_cost": 200000.0, "seconds": 12.34} | more
    settings = {"backends": {"ac": backend}}
    return Result(case=case, method=method, cost=cost, settings=settings, **fields)


def lines(*runs):
    terminal = io.StringIO()
    print_sheet(Console(file=terminal, width=80), summary_sheet(runs))
    return [line.split() for line in terminal.getvalue().splitlines() if line.startswith("case1")]


def test_one_row_has_every_method_and_marks_the_best():
    (row,) = lines(run("dc-heuristic", 199000), run("minlp", 150000), run("search", 150001))
    assert row[1:] == ["200000.0", "0.50", "12.3", "*25.00", "12.3", "*25.00", "12.3"]


def test_no_saving_is_not_marked_and_failures_are_told_apart():
    failed = run("minlp", None, status="no_solution"), run("search", 1, status="error")
    (row,) = lines(run("dc-heuristic", 200000), *failed)
    assert row[2::2] == ["0.00", "none", "error"]


def test_many_methods_go_one_below_another():
    rows = lines(*(run("minlp", 200000 - 2000 * k, f"solver{k}") for k in range(6)))
    assert [row[3:5] for row in rows[-2:]] == [["solver4", "4.00"], ["solver5", "*5.00"]]
    assert len(rows) == 6


def test_a_dc_saving_does_not_compete_with_an_ac_one():
    dc = run("dc-ots", 50000, model="dc", baseline_cost=100000.0)
    (row,) = lines(dc, run("minlp", 180000), run("search", 190000))
    assert (row[1:3], row[3::2]) == (["200000.0", "100000.0"], ["50.00", "*10.00", "5.00"])


def test_no_share_is_taken_of_a_cost_that_is_only_rounding():
    (row,) = lines(run("dc-ots", -1.3e-15, baseline_cost=1e-16))
    assert row[1:3] == ["0.0", "-"]


def test_the_best_is_the_best_after_the_cost_of_switching():
    many, few = run("minlp", 180000, open_branches=[1, 2, 3]), run("search", 182000)
    many.settings["switch_cost"] = few.settings["switch_cost"] = 1000
    assert lines(many, few)[0][2::2] == ["10.00", "*9.00"]
