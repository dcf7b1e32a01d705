import numpy as np
import pytest
from helpers import load

from otskit.backends.casadi.ipopt import Ipopt
from otskit.formulations.generation import cost_unit
from otskit.formulations.starts import dc_start
from otskit.numerics.screening import screen


@pytest.mark.parametrize("opened", [(), (2, 10)])
def test_the_screen_and_the_fast_solver_agree_with_ipopt(opened):
    network = load("case118_ieee")
    solver = Ipopt(network, {})
    base = solver.solve(opened, dc_start(network, opened), 60)
    flips = np.array([2, 3, 5, 10, 11, 13, 17])
    model, closing = solver.local_model(base.point), np.isin(flips, opened)
    estimates = screen(network, model, flips, closing, np.inf).changes * cost_unit(network)
    for k, estimate in zip(flips.tolist(), estimates, strict=True):
        plan = tuple(sorted(set(opened) ^ {k}))
        expected = solver.solve(plan, dc_start(network, plan), 60).objective
        assert solver.resolve(plan, base.point, np.inf, 60).objective == pytest.approx(
            expected, rel=1e-7
        )
        if abs(expected - base.objective) < 50:
            assert estimate == pytest.approx(expected - base.objective, rel=0.25, abs=0.5)
