import numpy as np
import pytest
from helpers import (
    load,
    plain_tables,
)
from outages import pypower_after

import otskit
from otskit.analysis.power_flow import PowerFlow
from otskit.analysis.verify import branch_powers
from otskit.formats.catalog import find_case
from otskit.network.graph import bridges
from otskit.network.model import Point
from otskit.results.recording import recorded_point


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
