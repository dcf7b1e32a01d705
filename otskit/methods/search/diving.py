"""Branch and bound in a neighbourhood: its switches may be partly open, until each is fixed.

The relaxation is not convex and the nodes are few, so this proves nothing. But it changes many
switches at once, and so reaches plans to which no single move leads downhill.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from otskit.methods.search import parameters
from otskit.methods.search.local_search import LocalSearch
from otskit.methods.search.moves import Moves
from otskit.methods.search.scoring import Relaxed, Solution
from otskit.network.arrays import Ints
from otskit.network.topology import Move, Topology


@dataclass(frozen=True)
class _Node:
    fixed: Topology  # with none of the free actions
    free: Ints
    parent: Relaxed | None = None


def dive(
    search: LocalSearch,
    at: Solution,
    topology: Topology,
    free: Collection[Move],
    nodes: int,
    below: float,
) -> Solution | None:
    """The best topology that it meets, other than its start. It follows no node above `below`."""
    evaluator, found = search.evaluator, list[Solution]()
    fixed = topology.after(*set(topology.actions).intersection(free))
    node: _Node | None = _Node(fixed, np.array(sorted(free)))
    waiting, deepest, push = list[tuple[float, _Node]](), None, 0.0
    for left in reversed(range(nodes)):
        if node is None:
            waiting = sorted(
                (each for each in waiting if each[0] < below), key=lambda each: -each[0]
            )
            if not waiting:
                break
            node = waiting.pop()[1]
        parent = node.parent
        prices = push * (1 - 2 * parent.taken[node.free]) if parent else np.zeros(len(node.free))
        relaxed = evaluator.relax(
            node.fixed, node.free, prices, parent.near if parent else at, below
        )
        solved, node = node, None
        if relaxed is None or relaxed.near.score >= below:
            continue
        gain = max(at.score - relaxed.near.score, search.stake)
        push = parameters.PUSH * gain * search.local_share
        push *= parameters.PUSH_GROWTH ** min(nodes - left - 1, 2)
        rounded = _rounded(evaluator.moves, solved, relaxed, parameters.ROUND)
        children = _branch(search, solved, relaxed, rounded, left)
        if children:
            node, deepest = children[0], (solved, relaxed)
            waiting += [(relaxed.near.score, other) for other in children[1:]]
        elif rounded != at.topology and (leaf := evaluator.evaluate(rounded, relaxed.near)):
            found, below = [*found, leaf], min(below, leaf.score)
    if deepest and not found and (node or below == np.inf):
        for rounded in {
            _rounded(evaluator.moves, *deepest, share) for share in parameters.ROUNDINGS
        } - {at.topology}:
            # Only the relaxation can move a switch gradually.
            relaxed = evaluator.relax(
                rounded, np.zeros(0, int), np.zeros(0), deepest[1].near, np.inf
            )
            if relaxed and (leaf := evaluator.evaluate(rounded, relaxed.near)):
                found.append(leaf)
    return min(found, key=lambda each: each.score, default=None)


def _branch(
    search: LocalSearch, node: _Node, relaxed: Relaxed, rounded: Topology, left: int
) -> list[_Node]:
    """The children, the likelier first. With too few nodes left, one child fixes many switches."""
    taken, is_rounded_up = relaxed.taken[node.free], np.isin(node.free, rounded.actions)
    doubt = np.minimum(taken, 1 - taken)
    refused = np.flatnonzero((taken > parameters.ROUND) & ~is_rounded_up)
    fractional = np.flatnonzero(doubt > parameters.INTEGRAL)
    noise = search.rng.lognormal(0, parameters.BRANCHING_NOISE, len(fractional))
    ranked = fractional[
        np.argsort(
            np.minimum(taken / parameters.ROUND, (1 - taken) / (1 - parameters.ROUND))[fractional]
            * noise
        )
    ]
    count = math.floor(parameters.PACE * len(ranked) / (left + parameters.PACE))
    is_single = count <= 1 and not refused.size
    chosen = (
        ranked[-1:] if is_single else np.union1d(refused, ranked[:count] if count > 1 else refused)
    )
    if not chosen.size:
        return []
    likelier = node.fixed.after(*node.free[chosen][is_rounded_up[chosen]].tolist())
    others = [likelier.after(int(node.free[chosen[0]]))] if is_single else []
    allowed = [likelier, *filter(search.evaluator.moves.allows, others)]
    return [_Node(fixed, np.delete(node.free, chosen), relaxed) for fixed in allowed]


def _rounded(moves: Moves, node: _Node, relaxed: Relaxed, threshold: float) -> Topology:
    taken = relaxed.taken[node.free]
    wanted = node.free[np.argsort(-taken)[: (taken > threshold).sum()]]
    return _allowed_part(moves, node.fixed, wanted.tolist())


def _allowed_part(moves: Moves, topology: Topology, wanted: Sequence[Move]) -> Topology:
    """After as many of some moves as are allowed, the earlier ones first."""
    if wanted and moves.allows(whole := topology.after(*wanted)):
        return whole
    if len(wanted) <= 1:
        return topology
    half = len(wanted) // 2
    return _allowed_part(moves, _allowed_part(moves, topology, wanted[:half]), wanted[half:])
