"""Operating rules, ordered plans, outage checks and bounds."""

import json

import numpy as np
import pytest
from helpers import (
    TRIANGLE,
    cli,
    cli_json,
    dc_by_scipy,
    edited,
    is_connected,
    load,
    plain_tables,
    random_case,
    topologies,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from outages import pypower_after

import otskit
from otskit.analysis.power_flow import PowerFlow
from otskit.analysis.verify import branch_powers
from otskit.formats.catalog import find_case
from otskit.methods.bound.relaxation import raise_bound
from otskit.network.graph import bridges
from otskit.network.model import Point
from otskit.network.rules import Rules
from otskit.results.recording import recorded_point

RULES = [
    {},
    {"max_open": 1},
    {"switchable": [1, 3, 4]},
    {"keep_closed": [1, 2]},
    {"lines_only": True},
    {"switch_cost": 150},
    {"no_new_bridges": True},
]


def grid(seed):
    case = random_case(seed, unlimited=0.2)
    case["branch"][:, 3], case["branch"][1::2, 8] = abs(case["branch"][:, 3]), 1.0
    return case


def allowed(case, rule):
    rows = range(1, len(case["branch"]) + 1)

    def splitting(plan):
        return {row for row in rows if not is_connected(case, (*plan, row))}

    return [
        plan
        for plan in topologies(case, rule.get("max_open", np.inf))
        if set(plan) <= set(rule.get("switchable", rows)) - set(rule.get("keep_closed", ()))
        and not (rule.get("lines_only") and any(case["branch"][row - 1, 8] for row in plan))
        and not (rule.get("no_new_bridges") and splitting(plan) != splitting(()))
    ]


def total(cost, plan, rule):
    return np.inf if cost is None else cost + rule.get("switch_cost", 0) * len(plan)


@pytest.mark.parametrize("rule", RULES, ids=str)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), backend=st.sampled_from(["scip", "highs"]))
def test_dc_switching_gives_the_optimum_under_each_rule(solve, rule, seed, backend):
    case = grid(seed)
    costs = sorted(total(dc_by_scipy(case, plan), plan, rule) for plan in allowed(case, rule))
    result = solve(load(case), "dc-ots", backend, gap=0, pool="exact", candidates=3, **rule)
    assert total(result.cost, result.open_branches, rule) == pytest.approx(costs[0], rel=1e-6)
    found = sorted(total(c.dc_cost, c.open_branches, rule) for c in result.candidates)
    assert found == pytest.approx([cost for cost in costs[:3] if cost < np.inf], rel=1e-6)


@pytest.mark.slow
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_ac_methods_give_the_optimum_under_each_rule_and_no_bound_exceeds_it(solve, opf, seed):
    case = grid(seed)
    plans, network = topologies(case, np.inf), load(case)
    assume(len(plans) <= 35)
    costs = {plan: opf(network, rows=plan).cost for plan in plans}
    for rule in RULES:
        permitted = allowed(case, rule)
        best = min(total(costs[plan], plan, rule) for plan in permitted)
        result = solve(network, "search", bound=True, **rule)
        assert total(result.cost, result.open_branches, rule) == pytest.approx(best, rel=1e-5)
        if result.lower_bound is not None:
            assert total(result.lower_bound, result.open_branches, rule) <= best * (1 + 1e-5)
        assert best == np.inf or result.lower_bound is not None
        for method in ("minlp", "dc-heuristic"):
            assert tuple(solve(network, method, **rule).open_branches) in permitted


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_a_bound_that_knows_no_plan_stays_below_them_all(opf, seed):
    case = random_case(seed)
    case["branch"][0, [4, 8, 9]] = [0.1, 0.97, 4]
    network, bounds = load(case), []
    best = min(total(opf(network, rows=plan).cost, (), {}) for plan in topologies(case, 1))
    raise_bound(bounds.append, Rules(network, max_open=1), np.inf, 20, 10)
    assert max(bounds) <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    ("case", "ac", "gap"),
    [
        ("case14_ieee__sad", 2776.8, 21.53),
        ("case24_ieee_rts", 63352, 0.02),
        ("case118_ieee", 97214, 0.91),
    ],
)
def test_the_plain_relaxation_is_pglibs_soc_baseline(case, ac, gap):
    bounds = []
    raise_bound(bounds.append, Rules(load(case), max_open=0), np.inf, 60, 0)
    assert 100 * (1 - bounds[0] / ac) == pytest.approx(gap, abs=0.02)


def test_a_closed_gap_is_optimal_and_an_empty_relaxation_infeasible(tmp_path):
    result = cli_json("bound", TRIANGLE)
    assert (result["status"], result["lower_bound"]) == ("optimal", pytest.approx(1500, rel=1e-4))
    weak = edited(tmp_path, TRIANGLE, "0\t200\t0\t0", "0\t50\t0\t0", "0\t200\t0\t0", "0\t50\t0\t0")
    assert cli_json("bound", weak, code=1)["status"] == "infeasible"


def test_the_steps_their_costs_and_the_explanation(opf):
    result, network = otskit.solve("case30_ieee", evaluations=200, jobs=1), load("case30_ieee")
    rows = [step.row for step in result.steps]
    assert sorted(rows) == result.open_branches
    for count, step in enumerate(result.steps, start=1):
        assert step.cost == pytest.approx(opf(network, rows=rows[:count]).cost, rel=1e-6)
    assert [len(entry.open_branches) for entry in result.trade_off] == list(range(len(rows) + 1))
    assert sum(move.saving for move in result.explanation.moves) == pytest.approx(
        result.saving, rel=1e-4
    )


def test_prices_and_relieved_limits_by_hand():
    why = otskit.solve(TRIANGLE, keep_closed=[3], jobs=1).explanation
    assert "rating of branch row 1" in why.relieved
    assert why.price_before == pytest.approx([10, 50, 30], abs=0.5)
    assert why.price_after == pytest.approx([10, 10, 10], abs=0.01)


@pytest.mark.parametrize(("name", "stride"), [("case30_ieee", 1), ("case118_ieee", 6)])
def test_outage_flows_agree_with_pypower(opf, tmp_path, name, stride):
    network = load(name)
    result = opf(network, rows=[3])
    otskit.write_case(find_case(name), result, tmp_path / "solved.m")
    case, point = plain_tables(tmp_path / "solved.m"), recorded_point(result, network)
    outages = np.flatnonzero(network.closed(point.plan) & ~bridges(network, point.plan))[::stride]
    compared = 0
    for k, voltage in zip(outages, PowerFlow(network, point).after(outages), strict=True):
        expected = pypower_after(case, k + 1)
        assert (expected is None) == np.isnan(voltage).any()
        if expected is not None:
            after = Point((*point.plan, k), abs(voltage), np.angle(voltage), point.pg, point.qg)
            here, there = branch_powers(network, after)
            assert np.c_[here.real, here.imag, there.real, there.imag] == pytest.approx(
                expected, abs=1e-4
            )
            compared += 1
    assert compared > 25


def test_contingencies_lead_with_what_the_plan_makes_worse(tmp_path):
    case = edited(tmp_path, TRIANGLE, "\t0\t20\t0\t0", "\t0\t20\t25\t50")
    (file := tmp_path / "plan.json").write_text(json.dumps(cli_json("opf", case, "--open", 1)))
    assert cli("contingencies", case, file).stdout.startswith(
        "Outages that the plan makes worse: 2"
    )
    outages = cli_json("contingencies", case, file)["outages"]
    assert [outage["status"] for outage in outages["plan"]] == 2 * ["islanding"]
    assert outages["plan"][0]["generation_cut_off_mw"] == pytest.approx(150, abs=0.01)
    # All closed, the loss of row 2 sends bus 1's 105 MW over row 1, rated 50 in an emergency.
    (overload,) = outages["baseline"][1]["overloads"]
    assert (overload["row"], overload["loading"]) == (1, pytest.approx(2.1, abs=0.03))


@pytest.mark.parametrize("command", ["opf", "solve"])
def test_without_a_solution_the_trouble_is_located(tmp_path, command):
    # Two lines of 50 MVA can bring bus 3 its 20 MVAr, 4 that they use, and so 97 of its 150 MW.
    weak = edited(tmp_path, TRIANGLE, "0\t200\t0\t0", "0\t50\t0\t0", "0\t200\t0\t0", "0\t50\t0\t0")
    trouble = cli_json(command, weak, code=1)["trouble"]
    assert (trouble["buses"][0]["bus"], trouble["p_mw"]) == (3, pytest.approx(53, abs=0.2))
    assert {limit["limit"] for limit in trouble["limits"][:2]} == {
        f"rating of branch row {row}, 50 MVA" for row in (2, 3)
    }
    assert [limit["relief_mva"] for limit in trouble["limits"][:2]] == pytest.approx(
        [0.5] * 2, abs=0.1
    )


def test_a_rating_that_no_voltages_can_keep_is_named(tmp_path):
    charged = edited(
        tmp_path, TRIANGLE, "0\t0.1\t0\t20\t", "0\t0.1\t2\t20\t"
    )  # 100 MVAr at each end
    text = cli("opf", charged, code=1).stdout
    assert "Branch limits that are broken\nrating of branch row 1, 20 MVA: it carries" in text
