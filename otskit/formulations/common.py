"""What the AC and DC models share: the switches, the angles and the unit of cost."""

import numpy as np
from scipy import sparse

from otskit.formulations.algebra import LinearModel, Vector
from otskit.network.graph import bridges
from otskit.network.model import Network

IMBALANCE_PRICE = 100.0  # in typical prices


def switches(model: LinearModel, network: Network, max_open: float) -> Vector:
    """One binary for each branch, 1 when it is closed, with at most `max_open` open.

    Bridges stay closed and every bus keeps a branch. The larger islands that this leaves
    possible are rare, so they are dealt with when a solver proposes one.
    """
    count = len(network.branches)
    is_bridge = bridges(network)
    closed = model.binary("closed", lower=is_bridge.astype(float))
    # A connected island of n buses needs n − 1 branches.
    spanning = len(network.buses) - network.buses.is_reference.sum()
    total = model.linear(sparse.csr_array(np.ones((1, count))), closed)
    model.constrain("open_limit", total, float(max(count - max_open, spanning)), np.inf)
    touching = abs(network.incidence)
    exposed = np.flatnonzero((touching @ is_bridge == 0) & (touching.sum(axis=1) > 0))
    model.constrain("bus_kept", model.linear(touching[exposed], closed), 1.0, np.inf)
    return closed


def angles(model: LinearModel, network: Network) -> Vector:
    """Voltage angles, zero at each island's reference bus."""
    reach = np.where(network.buses.is_reference, 0.0, np.inf)
    return model.variable("va", -reach, reach)


def limit_capabilities(model: LinearModel, network: Network, pg: Vector, qg: Vector) -> None:
    """Constant power factors and PQ curves."""
    lines = network.capabilities
    if len(lines):
        places, shape = (
            (np.arange(len(lines)), lines.generator),
            (len(lines), len(network.generators)),
        )
        of_p, of_q = (
            sparse.csr_array((f, places), shape) for f in (lines.p_factor, lines.q_factor)
        )
        level = model.linear(of_p, pg) + model.linear(of_q, qg)
        model.constrain("capability", level, lines.lower, lines.upper)


def imbalance(model: LinearModel, network: Network, power: str, most: float) -> Vector:
    """Power that appears at each bus at a high price, so that a search can cross infeasibility."""
    bounds = np.zeros(len(network.buses)), np.full(len(network.buses), most)
    short = model.variable(f"{power}_short", *bounds)
    spare = model.variable(f"{power}_spare", *bounds)
    model.minimise((short + spare) * IMBALANCE_PRICE)
    return short - spare


def cost_unit(network: Network) -> float:
    """A typical price in $/h per unit. Objectives are divided by it, so prices come out near 1."""
    generators = network.generators
    output = np.clip(1.0, generators.p_min, generators.p_max)
    prices = np.abs(generators.marginal_cost_at(output))
    return float(np.median(prices[prices > 0])) if prices.any() else 1.0
