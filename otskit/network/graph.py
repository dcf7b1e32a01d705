"""Islands and bridges."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from otskit.network.model import Ints, Mask, Network, Plan


def label_islands(bus_count: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """Number the islands from zero, and give each bus its island's number."""
    links = sparse.coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), (bus_count, bus_count))
    return connected_components(links, directed=False)[1]


def islands(network: Network, plan: Plan = ()) -> Ints:
    closed, branches = network.closed(plan), network.branches
    return label_islands(len(network.buses), branches.from_bus[closed], branches.to_bus[closed])


def added_islands(network: Network, plan: Plan) -> int:
    return int(islands(network, plan).max() + 1 - network.buses.is_reference.sum())


def reconnect(network: Network, plan: Plan) -> Plan:
    """Close the fewest branches of a plan that undo its added islands."""
    labels = islands(network, plan)
    kept = []
    for k in plan:
        here, there = labels[network.branches.from_bus[k]], labels[network.branches.to_bus[k]]
        if here == there:
            kept.append(k)
        else:
            labels[labels == there] = here
    return tuple(kept)


def neighbours(network: Network, plan: Plan = ()) -> list[list[tuple[int, int]]]:
    """For each bus, its (other bus, branch) pairs over the closed branches."""
    links: list[list[tuple[int, int]]] = [[] for _ in range(len(network.buses))]
    from_bus, to_bus = network.branches.from_bus.tolist(), network.branches.to_bus.tolist()
    for k in np.flatnonzero(network.closed(plan)).tolist():
        links[from_bus[k]].append((to_bus[k], k))
        links[to_bus[k]].append((from_bus[k], k))
    return links


def bridges(network: Network, plan: Plan = ()) -> Mask:
    """The closed branches whose opening would add an island (Tarjan's low-link search)."""
    links = neighbours(network, plan)
    is_bridge = np.zeros(len(network.branches), dtype=bool)
    depth, lowest = [-1] * len(links), [0] * len(links)
    for root in range(len(links)):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        stack = [(root, -1, iter(links[root]))]
        while stack:
            bus, entered_by, onward = stack[-1]
            for other, k in onward:
                if depth[other] < 0:
                    depth[other] = lowest[other] = len(stack)
                    stack.append((other, k, iter(links[other])))
                    break
                if k != entered_by:
                    lowest[bus] = min(lowest[bus], depth[other])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    lowest[parent] = min(lowest[parent], lowest[bus])
                    is_bridge[entered_by] = lowest[bus] > depth[parent]
    return is_bridge


def connected_plans(network: Network, max_open: float, at_most: int) -> list[Plan] | None:
    """Every plan that adds no island, smallest first; None if there are more than `at_most`."""
    plans: list[Plan] = [()]
    for plan in plans:  # grows while it is read
        if len(plan) < max_open:
            after = plan[-1] if plan else -1
            openable = np.flatnonzero(~bridges(network, plan)).tolist()
            plans.extend((*plan, k) for k in openable if k > after)
        if len(plans) > at_most:
            return None
    return plans
