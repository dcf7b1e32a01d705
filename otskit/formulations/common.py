"""What the AC and DC models share: the switches, the angles and priced imbalance."""

import numpy as np
from scipy import sparse

from otskit.formulations.algebra import LinearModel, Vector
from otskit.formulations.generation import cost_unit
from otskit.network.model import Network
from otskit.network.rules import Rules

IMBALANCE_PRICE = 100.0  # in typical prices


def switches(model: LinearModel, rules: Rules) -> Vector:
    """One binary for each branch, 1 when it is closed, under the rules.

    Of the cuts that keep the grid together, those around one bus are stated from the start.
    Solvers seldom break any other, and are told when they do.
    """
    network, count = rules.network, len(rules.network.branches)
    closed = model.binary("closed", lower=1.0 - rules.switchable)
    # A connected island of n buses needs n − 1 branches.
    spanning = len(network.buses) - network.buses.is_reference.sum()
    total = model.linear(sparse.csr_array(np.ones((1, count))), closed)
    model.constrain("open_limit", total, float(max(count - rules.max_open, spanning)), np.inf)
    meshed = sparse.csr_array(abs(network.incidence) @ sparse.diags_array(1.0 - rules.bridges))
    meshed.eliminate_zeros()
    at_bus = model.linear(meshed[np.flatnonzero(meshed.sum(axis=1))], closed)
    model.constrain("bus_kept", at_bus, 2.0 if rules.no_new_bridges else 1.0, np.inf)
    for index, (cut, needed) in enumerate(rules.cuts):
        across = sparse.csr_array([1.0 - network.closed(cut)])
        model.constrain(f"cut_{index}", model.linear(across, closed), float(needed), np.inf)
    if rules.switch_cost:
        model.minimise((count - total) * (rules.switch_cost / cost_unit(network)))
    return closed


def angles(model: LinearModel, network: Network, name: str = "va") -> Vector:
    """Voltage angles, zero at each island's reference bus."""
    reach = np.where(network.buses.is_reference, 0.0, np.inf)
    return model.variable(name, -reach, reach)


def imbalance(model: LinearModel, network: Network, power: str, most: float) -> Vector:
    """Power that appears at each bus at a high price, so that a search can cross infeasibility."""
    bounds = np.zeros(len(network.buses)), np.full(len(network.buses), most)
    short = model.variable(f"{power}_short", *bounds)
    spare = model.variable(f"{power}_spare", *bounds)
    model.minimise((short + spare) * IMBALANCE_PRICE)
    return short - spare
