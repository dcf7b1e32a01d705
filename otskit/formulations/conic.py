"""An on/off second-order-cone relaxation of AC switching.

Its variables stand for products of voltages: w = |V|² at each bus, and wr + j·wi =
V_from·conj(V_to) on each closed branch. Every AC-feasible plan is a point of it at no more than
its true cost, so a dual bound on it is a bound on them all.
"""

from functools import partial

import numpy as np

from otskit.errors import InputError
from otskit.formulations.ac import balance_power, pi_flows, rated_branches
from otskit.formulations.algebra import ConicModel, Vector, scaled, selection
from otskit.formulations.common import switches
from otskit.formulations.generation import (
    active_output,
    cost_unit,
    minimise_straight_costs,
    reactive_output,
    require_convex,
    tangents,
)
from otskit.network.arrays import Floats, Ints
from otskit.network.costs import Costs
from otskit.network.model import Network
from otskit.network.rules import Rules

_TANGENTS = 30


def build_relaxation(model: ConicModel, rules: Rules) -> None:
    network = rules.network
    buses, branches, units = network.buses, network.branches, network.generators
    for bus in buses.id[np.isinf(buses.vm_max)][:1]:
        raise InputError(f"{network.name}: a bound needs a finite maximum voltage at bus {bus}")
    closed = switches(model, rules)
    w = model.variable("w", buses.vm_min**2, buses.vm_max**2)
    w_from = _at_end(model, rules, "w_from", branches.from_bus, w, closed)
    w_to = _at_end(model, rules, "w_to", branches.to_bus, w, closed)
    wr, wi = _products(model, rules, closed)
    model.cone(w_from + w_to, [2 * wr, 2 * wi, w_from - w_to])  # wr² + wi² ≤ w_from·w_to
    _angle_cuts(model, network, closed, w_from, w_to, wr, wi)
    _tie_parallel_branches(model, rules, closed, wr, wi)

    def times(vector: Vector, factors: Floats) -> Vector:
        return scaled(model, factors, vector)

    cos, sin = np.cos(branches.shift) / branches.tap, np.sin(branches.shift) / branches.tap
    across = times(wr, cos) + times(wi, sin), times(wi, cos) - times(wr, sin)
    flows = pi_flows(branches, times(w_from, branches.tap**-2), w_to, *across, times)
    if (rated := rated_branches(branches)).size:
        pick = partial(model.linear, selection(rated, len(branches)))
        for ends in (flows[:2], flows[2:]):
            model.cone(times(pick(closed), branches.rating[rated]), [pick(part) for part in ends])

    pg = active_output(model, network)
    qg = reactive_output(model, network, pg)
    balance_power(model, network, flows, w, pg, qg)
    _minimise(model, network, "p", network.p_cost, pg, units.p_min, units.p_max)
    _minimise(model, network, "q", network.q_cost, qg, units.q_min, units.q_max)


def magnitude_range(network: Network) -> tuple[Floats, Floats]:
    """Of |V_from|·|V_to| on each branch."""
    buses, here, there = network.buses, network.branches.from_bus, network.branches.to_bus
    return buses.vm_min[here] * buses.vm_min[there], buses.vm_max[here] * buses.vm_max[there]


def _at_end(
    model: ConicModel, rules: Rules, name: str, bus: Ints, w: Vector, closed: Vector
) -> Vector:
    """closed·w at one end of each branch, exactly so when the switch is 0 or 1."""
    buses, free = rules.network.buses, np.flatnonzero(rules.switchable)
    fixed = model.linear(selection(bus, len(buses), 1.0 - rules.switchable), w)
    if not free.size:
        return fixed
    low, high = buses.vm_min[bus[free]] ** 2, buses.vm_max[bus[free]] ** 2
    pick = selection(free, len(bus))
    on, part = model.linear(pick, closed), model.variable(name, np.zeros(len(free)), high)
    rest = model.linear(selection(bus[free], len(buses)), w) - part
    _within(model, name, part, on, low, high)
    _within(model, f"{name}_rest", rest, 1 - on, low, high)
    return fixed + model.linear(pick.T, part)


def _within(
    model: ConicModel, name: str, value: Vector, on: Vector, low: Floats, high: Floats
) -> None:
    """low·on ≤ value ≤ high·on."""
    model.constrain(f"{name}_min", value - scaled(model, low, on), 0.0, np.inf)
    model.constrain(f"{name}_max", value - scaled(model, high, on), -np.inf, 0.0)


def _product_ranges(network: Network) -> list[tuple[Floats, Floats]]:
    """Of wr and of wi on a closed branch."""
    low, high = network.branches.angle_min, network.branches.angle_max
    is_acute = np.maximum(-low, high) <= np.pi / 2
    low, high = np.where(is_acute, low, -np.pi / 2), np.where(is_acute, high, np.pi / 2)
    least_cos = np.where(is_acute, np.minimum(np.cos(low), np.cos(high)), -1.0)
    ranges = []
    for ends in ((least_cos, np.cos(np.clip(0, low, high))), (np.sin(low), np.sin(high))):
        corners = [size * end for size in magnitude_range(network) for end in ends]
        ranges.append((np.min(corners, axis=0), np.max(corners, axis=0)))
    return ranges


def _products(model: ConicModel, rules: Rules, closed: Vector) -> list[Vector]:
    products = []
    for name, (low, high) in zip(("wr", "wi"), _product_ranges(rules.network), strict=True):
        products.append(model.variable(name, np.minimum(low, 0), np.maximum(high, 0)))
        _within(model, name, products[-1], closed, low, high)
    return products


def _angle_cuts(
    model: ConicModel,
    network: Network,
    closed: Vector,
    w_from: Vector,
    w_to: Vector,
    wr: Vector,
    wi: Vector,
) -> None:
    """The angle limits as half-planes, and the two lifted nonlinear cuts that they allow.

    Both need a range of angles of at most 180°.
    """
    buses, branches = network.buses, network.branches
    narrow = np.flatnonzero(branches.angle_max - branches.angle_min <= np.pi)
    if not narrow.size:
        return

    def require(name: str, *terms: tuple[Floats, Vector]) -> None:
        parts = [model.linear(selection(narrow, len(branches), f), vector) for f, vector in terms]
        model.constrain(name, sum(parts[1:], parts[0]), 0.0, np.inf)

    low, high = branches.angle_min[narrow], branches.angle_max[narrow]
    require("angle_max", (np.sin(high), wr), (-np.cos(high), wi))
    require("angle_min", (-np.sin(low), wr), (np.cos(low), wi))
    middle, cos_half = (high + low) / 2, np.cos((high - low) / 2)
    limits = np.array([buses.vm_min, buses.vm_max])
    here, there = limits[:, branches.from_bus[narrow]], limits[:, branches.to_bus[narrow]]
    sums = here.sum(axis=0) * there.sum(axis=0)
    corners = here * there
    for side in (0, 1):
        require(
            f"lifted_{side}",
            (sums * np.cos(middle), wr),
            (sums * np.sin(middle), wi),
            (-cos_half * there[side] * there.sum(axis=0), w_from),
            (-cos_half * here[side] * here.sum(axis=0), w_to),
            (cos_half * corners[side] * (corners[side] - corners[1 - side]), closed),
        )


def _tie_parallel_branches(
    model: ConicModel, rules: Rules, closed: Vector, wr: Vector, wi: Vector
) -> None:
    """Two closed branches between the same buses see the same product of voltages."""
    branches = rules.network.branches
    pair = np.sort([branches.from_bus, branches.to_bus], axis=0)
    order = np.lexsort(pair)
    same = (pair[:, order[1:]] == pair[:, order[:-1]]).all(axis=0)
    one, other = order[:-1][same], order[1:][same]
    if not one.size:
        return
    count, reach = len(branches), 2 * magnitude_range(rules.network)[1][one]
    turned = np.where(branches.from_bus[one] == branches.from_bus[other], 1.0, -1.0)
    room = model.linear(selection(one, count) + selection(other, count), 1 - closed)
    is_fixed = ~(rules.switchable[one] | rules.switchable[other])
    for name, product, sign in (("wr", wr, 1.0), ("wi", wi, turned)):
        apart = model.linear(selection(one, count) - selection(other, count, sign), product)
        free, slack = np.where(is_fixed, np.inf, 0.0), scaled(model, reach, room)
        tied = np.where(is_fixed, 0.0, np.inf)
        model.constrain(f"{name}_tied", apart, -tied, tied)
        model.constrain(f"{name}_apart_max", apart - slack, -np.inf, free)
        model.constrain(f"{name}_apart_min", apart + slack, -free, np.inf)


def _minimise(
    model: ConicModel,
    network: Network,
    name: str,
    costs: Costs,
    output: Vector,
    low: Floats,
    high: Floats,
) -> None:
    """Quadratic costs as cones. Those of higher order lie above their tangents."""
    unit = cost_unit(network)
    require_convex(network, costs, low, high, "the relaxation")
    minimise_straight_costs(model, name, costs, output, unit)
    if not (bent := np.flatnonzero(costs.is_bent)).size:
        return
    bends = Costs.of_polynomials(costs.bends().polynomial[bent])
    power = model.linear(selection(bent, len(costs)), output)
    is_quadratic = not bends.polynomial[:, 3:].any()
    if is_quadratic:
        square = model.variable(
            f"{name}_square", np.zeros(len(bent)), np.maximum(low**2, high**2)[bent]
        )
        model.cone(square + 1, [2 * power, square - 1])
        model.minimise(scaled(model, bends.polynomial[:, 2] / unit, square))
        return
    bend = model.variable(f"{name}_bend", np.full(len(bent), -np.inf), np.full(len(bent), np.inf))
    ends = np.clip([low[bent], high[bent]], -1e3, 1e3).clip(low[bent], high[bent])
    for index, at in enumerate(np.linspace(ends[0], ends[1], _TANGENTS)):
        slope, intercept = tangents(bends, at, unit)
        model.constrain(
            f"{name}_tangent_{index}", bend - scaled(model, slope, power), intercept, np.inf
        )
    model.minimise(bend)
