import numpy as np
import pytest
from helpers import (
    TRIANGLE,
    cli_json,
    edited,
    load,
    random_case,
    topologies,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from otskit.methods.bound.relaxation import raise_bound
from otskit.network.rules import Rules


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_a_bound_that_knows_no_plan_stays_below_them_all(opf, seed):
    case = random_case(seed)
    case["branch"][0, [4, 8, 9]] = [0.1, 0.97, 4]
    network, bounds = load(case), []
    costs = [opf(network, rows=plan).cost for plan in topologies(case, 1)]
    best = min((cost for cost in costs if cost is not None), default=np.inf)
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
