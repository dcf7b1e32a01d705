import numpy as np
from helpers import dc_by_scipy, network_of, random_case, topologies
from hypothesis import given, settings
from hypothesis import strategies as st

from otskit.formulations.big_m import big_m
from otskit.formulations.dc import dc_branches
from otskit.network.rules import Rules


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3, np.inf]))
def test_no_big_m_cuts_off_any_dispatch_of_any_topology(seed, max_open):
    case = random_case(seed, unlimited=0.5)
    network = network_of(case)
    bounds = big_m(Rules(network, max_open), dc_branches(network, "pglib"))
    assert bounds.proved
    plans = topologies(case, max_open)
    for plan in plans[:: len(plans) // 8 + 1]:
        if dc_by_scipy(case, plan) is None:
            continue
        for k, (here, there) in enumerate(case["branch"][:, :2].astype(int)):
            high, low = (
                dc_by_scipy(case, plan, (here, there)),
                -dc_by_scipy(case, plan, (there, here)),
            )
            if k + 1 in plan:
                assert max(high, -low) <= bounds.open_reach[k] + 1e-7
            else:
                assert bounds.closed.angle_min[k] - 1e-7 <= low
                assert high <= bounds.closed.angle_max[k] + 1e-7
