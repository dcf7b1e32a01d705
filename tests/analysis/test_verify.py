from dataclasses import replace

import numpy as np
import pytest
from helpers import FEATURES, load, plain_tables, pypower_opf

from otskit.analysis.verify import branch_powers, verify
from otskit.network.model import Point

NETWORK = load(FEATURES)
SOLVED = pypower_opf(plain_tables(FEATURES))
BUS, GEN = SOLVED["bus"][[0, 1, 2, 4, 5]], SOLVED["gen"][[0, 2, 3]]
POINT = Point((), BUS[:, 7], np.radians(BUS[:, 8]), GEN[:, 1] / 100, GEN[:, 2] / 100)


def kinds(network=NETWORK, point=POINT, cost=None):
    return {check.kind for check in verify(network, point, cost).violations}


def test_pypowers_solution_passes_with_its_cost_and_flows():
    assert kinds(cost=SOLVED["f"]) == set()
    at_from, at_to = branch_powers(NETWORK, POINT)
    flows = np.column_stack([at_from.real, at_from.imag, at_to.real, at_to.imag])
    assert 100 * flows == pytest.approx(SOLVED["branch"][NETWORK.branches.row - 1, 13:17], abs=1e-6)


ANGLE = POINT.va[NETWORK.branches.from_bus] - POINT.va[NETWORK.branches.to_bus]
LOADING = np.abs(branch_powers(NETWORK, POINT)).max(axis=0)


@pytest.mark.parametrize(
    ("kind", "table", "column", "at_limit", "sign"),
    [
        ("active balance", "buses", "p_load", NETWORK.buses.p_load, 1),
        ("reactive balance", "buses", "q_load", NETWORK.buses.q_load, -1),
        ("voltage", "buses", "vm_max", POINT.vm, -1),
        ("voltage", "buses", "vm_min", POINT.vm, 1),
        ("active output", "generators", "p_max", POINT.pg, -1),
        ("active output", "generators", "p_min", POINT.pg, 1),
        ("reactive output", "generators", "q_max", POINT.qg, -1),
        ("reactive output", "generators", "q_min", POINT.qg, 1),
        ("rating", "branches", "rating", LOADING, -1),
        ("angle", "branches", "angle_max", ANGLE, -1),
        ("angle", "branches", "angle_min", ANGLE, 1),
    ],
)
def test_each_violation_is_rejected_just_past_the_tolerance(kind, table, column, at_limit, sign):
    def moved(by):
        changed = replace(getattr(NETWORK, table), **{column: at_limit + sign * by})
        return replace(NETWORK, **{table: changed})

    assert kinds(moved(2e-5)) == {kind}
    assert kinds(moved(4e-6)) == set()


def test_an_island_a_wrong_cost_and_nan_are_rejected():
    assert "islands" in kinds(point=replace(POINT, plan=NETWORK.plan_of([7, 8])))
    assert kinds(cost=SOLVED["f"] - 1) == {"cost"}
    assert "voltage" in kinds(point=replace(POINT, vm=POINT.vm * [1, 1, np.nan, 1, 1]))
