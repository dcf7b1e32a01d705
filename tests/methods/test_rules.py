"""Every method under each operating rule."""

import numpy as np
import pytest
from helpers import (
    dc_by_scipy,
    is_connected,
    load,
    random_case,
    topologies,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st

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
