"""Islands and bridges."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from otskit.network.arrays import Ints, Mask
from otskit.network.model import Network, Plan


def label_islands(bus_count: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """Number the islands from zero, and give each bus its island's number."""
    links = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), (bus_count, bus_count))
    return connected_components(links, directed=False)[1]


def islands(network: Network, plan: Plan = ()) -> Ints:
    closed, branches = network.closed(plan), network.branches
    return label_islands(len(network.buses), branches.from_bus[closed], branches.to_bus[closed])


def added_islands(network: Network, plan: Plan) -> int:
    return int(islands(network, plan).max() + 1 - network.buses.is_reference.sum())


def cut_off_buses(network: Network, plan: Plan) -> Mask:
    """The buses outside the largest part of each island that a plan splits."""
    before, after = islands(network), islands(network, plan)
    by_size = np.argsort(-np.bincount(after)[after], kind="stable")
    largest = after[by_size[np.unique(before[by_size], return_index=True)[1]]]
    return ~np.isin(after, largest)


def neighbours(network: Network, plan: Plan = ()) -> list[list[tuple[int, int]]]:
    """For each bus, its (other bus, branch) pairs over the closed branches."""
    links: list[list[tuple[int, int]]] = [[] for _ in range(len(network.buses))]
    from_bus, to_bus = network.branches.from_bus.tolist(), network.branches.to_bus.tolist()
    for k in np.flatnonzero(network.closed(plan)).tolist():
        links[from_bus[k]].append((to_bus[k], k))
        links[to_bus[k]].append((from_bus[k], k))
    return links


def circulation(network: Network, plan: Plan = ()) -> Ints:
    """For each branch, the XOR of a random label for each basic loop that it lies on.

    Bridges and open branches, which lie on none, get zero. Any other branch does so with a chance
    of 2⁻⁶².
    """
    links = neighbours(network, plan)
    entered_by: dict[int, tuple[int, int]] = {}  # a spanning forest, parents first
    for root in range(len(links)):
        if root not in entered_by:
            entered_by[root] = (root, -1)
            queue = [root]
            for bus in queue:
                for other, k in links[bus]:
                    if other not in entered_by:
                        entered_by[other] = (bus, k)
                        queue.append(other)
    label = np.random.default_rng(0).integers(1, 2**62, len(network.branches))
    label[[*plan, *(k for _, k in entered_by.values() if k >= 0)]] = 0
    leaving = np.zeros(len(links), dtype=np.int64)
    for end in (network.branches.from_bus, network.branches.to_bus):
        np.bitwise_xor.at(leaving, end, label)
    below = leaving.tolist()
    for bus, (parent, k) in reversed(entered_by.items()):
        if k >= 0:
            label[k] = below[bus]
            below[parent] ^= below[bus]
    return label


def bridges(network: Network, plan: Plan = ()) -> Mask:
    """The closed branches whose opening would add an island."""
    return network.closed(plan) & (circulation(network, plan) == 0)
