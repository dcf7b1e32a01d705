"""What every backend must do in each role that it declares, entry-point backends included."""

import pytest
from helpers import FEATURES, TRIANGLE, edited, load, plain_tables, pypower_opf

from otskit.backends.registry import all_backends


def each(role):
    able = [b.name for b in all_backends().values() if role in b.solvers and not b.unavailable]
    return pytest.mark.parametrize("backend", able)


@pytest.fixture
def overloaded(tmp_path):
    """Bus 3 takes 150 MW over two lines of 50 MW."""
    return load(
        edited(tmp_path, TRIANGLE, "0\t200\t0\t0", "0\t50\t0\t0", "0\t200\t0\t0", "0\t50\t0\t0")
    )


@each("ac")
@pytest.mark.parametrize(("case", "cost"), [("case5_pjm", 17552), ("case14_ieee__sad", 2776.8)])
def test_ac_opf_matches_pglib(opf, backend, case, cost):
    result = opf(load(case), backend)
    assert (result.status, result.cost) == ("feasible", pytest.approx(cost, rel=1e-4))
    assert result.effort.variables > 0
    assert 0 < result.effort.build_s + result.effort.solver_s <= result.seconds


@each("ac")
@pytest.mark.parametrize("rows", [(), (1,)])
def test_ac_opf_matches_pypower_on_every_feature(opf, backend, rows):
    expected = pypower_opf(plain_tables(FEATURES), "ac", rows)["f"]
    assert opf(load(FEATURES), backend, rows).cost == pytest.approx(expected, rel=1e-5)


@each("ac")
def test_a_local_failure_is_no_proof(opf, backend, overloaded):
    result = opf(overloaded, backend)
    assert (result.status, result.cost) == ("no_solution", None)


@each("dc")
@pytest.mark.parametrize(
    ("case", "cost"), [("case24_ieee_rts", 61001), ("case60_c", 90700), ("case14_ieee__sad", None)]
)
def test_dc_opf_matches_pglib(opf, backend, case, cost):
    result = opf(load(case), backend)
    assert result.status == ("optimal" if cost else "infeasible")
    assert result.cost == (cost and pytest.approx(cost, rel=1e-4))


@each("dc")
def test_dc_opf_matches_pypower_in_its_convention(opf, backend):
    expected = pypower_opf(plain_tables(FEATURES), "dc")["f"]
    result = opf(load(FEATURES), backend, dc_convention="matpower")
    assert result.cost == pytest.approx(expected, rel=1e-6)


@each("dc")
def test_dc_ots_matches_the_calculation_by_hand(solve, backend):
    result = solve(load(TRIANGLE), "dc-ots", backend)
    assert (result.status, result.open_branches) == ("optimal", [1])
    assert (result.baseline_cost, result.cost) == pytest.approx((3300, 1500))
    assert 1500 * 0.995 <= result.lower_bound <= result.cost
    assert solve(load(TRIANGLE), "dc-ots", backend, max_open=0).cost == pytest.approx(3300)


@each("dc")
def test_dc_ots_proves_infeasibility(solve, backend, overloaded):
    assert solve(overloaded, "dc-ots", backend).status == "infeasible"


@each("minlp")
def test_minlp_finds_the_published_plan(solve, backend):
    result = solve(load("case5_pjm"), "minlp", backend)
    assert (result.status, result.open_branches) == ("feasible", [5])
    assert result.cost == pytest.approx(15174.0, abs=0.1)


@each("minlp")
def test_minlp_honours_the_limit(solve, backend):
    result = solve(load("case5_pjm"), "minlp", backend, max_open=0)
    assert (result.open_branches, result.cost) == ([], pytest.approx(17552, rel=1e-4))
