from dataclasses import replace

import numpy as np
import pytest
from helpers import load

from otskit.analysis.security import Sweep
from otskit.network.outages import Criterion, Outage
from otskit.numerics.outage_slopes import OutageSlopes
from otskit.results.recording import recorded_point


@pytest.mark.parametrize(
    "outage", [Outage((6,)), Outage((2, 20)), Outage((4,), (1,)), Outage((), (2, 3))]
)
def test_slopes_are_those_of_finite_differences(opf, outage):
    network = load("case30_as")
    point, criterion = recorded_point(opf(network), network), Criterion([outage])
    sweep, first = Sweep(network, point, criterion), np.array([0])
    survey, slopes = sweep.survey(first), OutageSlopes(sweep.flow)
    slopes.at(outage, survey.states)
    branches, buses = np.array([0, 5, 17]), np.array([1, 9, 29])
    adjoints = np.vstack([slopes.of_flows(branches)[1][:, 0], slopes.of_voltages(buses)])
    rng = np.random.default_rng(0)
    steps = {name: 1e-5 * rng.normal(size=len(vars(point)[name])) for name in ("pg", "qg", "vm")}

    def levels(sign):
        moved = {name: vars(point)[name] + sign * step for name, step in steps.items()}
        return Sweep(network, replace(point, **moved), criterion).survey(first).levels[0]

    expected = (levels(1) - levels(-1))[np.r_[branches, len(network.branches) + buses]] / 2
    found = slopes.by_controls(adjoints) @ np.hstack([*steps.values()])
    assert found == pytest.approx(expected, abs=2e-8)
