"""The tasks that put a plan's openings in order, each step with an AC dispatch if it can be."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from otskit.backends.interface import Answer, Differentiable
from otskit.formulations.generation import cost_unit
from otskit.methods.search.terrain import Memory, Spent, Spot, Terrain, flipped, spot_of
from otskit.network.arrays import Floats
from otskit.network.model import Plan, Point
from otskit.network.rules import Rules
from otskit.runs.ac_opf import solve_ac
from otskit.runs.solvers import Emit, Solvers

Chain = list[tuple[int, Answer | None]]
"""The branch of each step, and the solution after it if one was found."""

_FIRST_FEW = 3  # openings for which the best branches are sought outside the plan too
_CAREFUL_STEPS = 8  # at which two flips are solved and compared, and not just the likeliest


@dataclass(frozen=True)
class Prices:
    """The cost of one more MW of load at each bus."""

    plan: Plan
    at_buses: Floats


def open_in_turn(emit: Emit, solvers: Solvers, rules: Rules, final: Point, seconds: float) -> None:
    """From the closed grid. Emits its `Prices`, the growing `Chain`, and small plans' `Answer`s."""
    deadline = time.monotonic() + seconds
    if not (start := _priced_start(emit, solvers, (), None, seconds)):
        return
    with contextlib.suppress(Spent):
        chain: Chain = []
        for step in _greedy(_terrain(solvers, _within(rules, final.plan), deadline), start):
            chain.append(step)
            emit(chain)
        anywhere = _greedy(_terrain(solvers, rules, deadline), start, tries=10)
        for _, answer in islice(anywhere, min(_FIRST_FEW, len(final.plan) - 1)):
            if answer is None:
                break
            emit(answer)


def close_in_turn(emit: Emit, solvers: Solvers, rules: Rules, final: Point, seconds: float) -> None:
    """From the whole plan backwards, which sees openings that pay only together."""
    deadline = time.monotonic() + seconds
    if not (start := _priced_start(emit, solvers, final.plan, final, seconds)):
        return
    with contextlib.suppress(Spent):
        back = list(_greedy(_terrain(solvers, _within(rules, final.plan), deadline), start))
        answers = [start.answer, *(answer for _, answer in back)]
        emit([(k, answer) for (k, _), answer in zip(back, answers, strict=False)][::-1])


def _priced_start(
    emit: Emit, solvers: Solvers, plan: Plan, start: Point | None, seconds: float
) -> Spot | None:
    answer, network = solve_ac(emit, solvers, plan, start, seconds), solvers.network
    if answer.point is None:
        return None
    assert isinstance(solver := solvers.ac(), Differentiable)
    rows = solver.local_model(answer.point).rows
    emit(Prices(plan, rows.dual[rows.slices["p_balance"]] * cost_unit(network) / network.base_mva))
    return spot_of(answer, 0.0)


def _within(rules: Rules, plan: Plan) -> Rules:
    return replace(rules, kept_closed=tuple(np.flatnonzero(rules.network.closed(plan)).tolist()))


def _terrain(solvers: Solvers, rules: Rules, deadline: float) -> Terrain:
    rules, memory = replace(rules, switch_cost=0.0), Memory.empty(solvers.network)
    return Terrain(solvers, rules, False, memory, math.inf, deadline, lambda spot: None)


def _greedy(
    terrain: Terrain, spot: Spot, tries: int | None = None
) -> Iterator[tuple[int, Answer | None]]:
    """Flip each switchable branch once, each time the one that leaves the lowest cost."""
    rng, plan = np.random.default_rng(0), spot.plan
    flips = np.flatnonzero(terrain.rules.switchable).tolist()
    for step in range(len(flips)):
        ranked = [
            k
            for k in terrain.outlook(spot, rng, 0.01 * abs(spot.score)).flips.tolist()
            if k in flips
        ]
        allowed = (
            k for k in dict.fromkeys(ranked + flips) if terrain.rules.allows(flipped(plan, k))
        )
        reached: dict[int, Spot | None] = {}
        for k in islice(allowed, tries):
            reached[k] = terrain.visit(flipped(plan, k), spot)
            if sum(map(bool, reached.values())) > (step < _CAREFUL_STEPS):
                break
        if not reached:
            return
        chosen = min(reached, key=lambda k: getattr(reached[k], "score", math.inf))
        flips.remove(chosen)
        plan, solved = flipped(plan, chosen), reached[chosen]
        spot = solved or spot
        yield chosen, solved.answer if solved else None
