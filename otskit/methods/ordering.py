"""Put a plan's openings in an order, in a worker: each step with an AC dispatch if it can be."""

import contextlib
import math
import time
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from otskit.backends.interface import Answer
from otskit.backends.tasks import Bench, Emit, ac_opf
from otskit.formulations.generation import cost_unit
from otskit.methods.search.terrain import Memory, Spent, Spot, Terrain, flipped, spot_of
from otskit.network.arrays import Floats
from otskit.network.model import Plan, Point
from otskit.network.rules import Rules

Chain = list[tuple[int, Answer | None]]
"""The branch of each step, and the solution after it if one was found."""

_COMPARED = 2  # solved flips at each step
_FIRST_FEW = 3  # openings for which the best branches are sought outside the plan too


def order_openings(emit: Emit, bench: Bench, rules: Rules, final: Point, seconds: float) -> None:
    """Emit ("prices", plan, $/MWh), ("chain", Chain) and ("other", Answer), as they are found."""
    network, deadline, plan = bench.network, time.monotonic() + seconds, final.plan
    ends: dict[Plan, Spot] = {}
    for target, start in ((plan, final), ((), None)):
        answer = ac_opf(emit, bench, target, start, deadline - time.monotonic())
        if answer.point is not None:
            ends[target] = spot_of(answer, 0.0)
            emit(("prices", target, _prices(bench, answer.point)))
    outside = tuple(np.flatnonzero(network.closed(plan)).tolist())

    def terrain(kept_closed: Collection[int]) -> Terrain:
        within = replace(rules, kept_closed=tuple(kept_closed), switch_cost=0.0)
        memory = Memory.empty(network)
        return Terrain(bench, within, False, memory, math.inf, deadline, lambda spot: None)

    with contextlib.suppress(Spent):
        gaps = math.inf
        if () in ends:
            chain: Chain = []
            for step in _greedy(terrain(outside), ends[()], list(plan)):
                chain.append(step)
                emit(("chain", chain))
            gaps = sum(answer is None for _, answer in chain)
        if gaps and plan in ends:  # closing from the far end often gets round a dead end
            back = list(_greedy(terrain(outside), ends[plan], list(plan)))
            answers = [ends[plan].answer, *(answer for _, answer in back[:-1])]
            if sum(answer is None for answer in answers) < gaps:
                emit(("chain", list(zip([k for k, _ in back], answers, strict=True))[::-1]))
        if () in ends:
            anywhere = np.flatnonzero(rules.switchable).tolist()
            steps = _greedy(terrain(rules.kept_closed), ends[()], anywhere, tries=10)
            for _, (_, other) in zip(range(min(_FIRST_FEW, len(plan) - 1)), steps, strict=False):
                if other is None:
                    break
                emit(("other", other))


def _greedy(
    terrain: Terrain, spot: Spot, flips: list[int], tries: int | None = None
) -> Iterator[tuple[int, Answer | None]]:
    """Make the flips one by one, each time the one that leaves the lowest cost."""
    rng, plan = np.random.default_rng(0), spot.plan
    while flips:
        ranked = [
            k for k in terrain.outlook(spot, rng, abs(spot.score)).flips.tolist() if k in flips
        ]
        allowed = [
            k for k in dict.fromkeys(ranked + flips) if terrain.rules.allows(flipped(plan, k))
        ]
        if not allowed:
            return
        solved: dict[int, Spot] = {}
        for k in allowed[:tries]:
            if reached := terrain.visit(flipped(plan, k), spot):
                solved[k] = reached
            if len(solved) == _COMPARED:
                break
        chosen = min(solved, key=lambda k: solved[k].score, default=allowed[0])
        flips.remove(chosen)
        plan, spot = flipped(plan, chosen), solved.get(chosen, spot)
        yield chosen, spot.answer if solved else None


def _prices(bench: Bench, point: Point) -> Floats:
    """The cost of one more MW of load at each bus."""
    rows = bench.solver("ac").local_model(point).rows
    return rows.dual[rows.slices["p_balance"]] * cost_unit(bench.network) / bench.network.base_mva
