"""The tasks that put a plan's openings in order, each step with an AC dispatch if it can be."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from otskit.backends.interface import Answer, Differentiable
from otskit.formulations.generation import cost_unit
from otskit.methods.search.evaluator import BudgetSpent, Evaluator
from otskit.methods.search.moves import BranchMoves
from otskit.methods.search.scoring import OpfScorer, Solution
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
    with contextlib.suppress(BudgetSpent):
        chain: Chain = []
        for step in _greedy(solvers, _within(rules, final.plan), start, deadline):
            chain.append(step)
            emit(chain)
        anywhere = _greedy(solvers, rules, start, deadline, tries=10)
        for _, answer in islice(anywhere, min(_FIRST_FEW, len(final.plan) - 1)):
            if answer is None:
                break
            emit(answer)


def close_in_turn(emit: Emit, solvers: Solvers, rules: Rules, final: Point, seconds: float) -> None:
    """From the whole plan backwards, which sees openings that pay only together."""
    deadline = time.monotonic() + seconds
    if not (start := _priced_start(emit, solvers, final.plan, final, seconds)):
        return
    with contextlib.suppress(BudgetSpent):
        back = list(_greedy(solvers, _within(rules, final.plan), start, deadline))
        answers = [start.answer, *(answer for _, answer in back)]
        emit([(k, answer) for (k, _), answer in zip(back, answers, strict=False)][::-1])


def _priced_start(
    emit: Emit, solvers: Solvers, plan: Plan, start: Point | None, seconds: float
) -> Solution | None:
    answer, network = solve_ac(emit, solvers, plan, start, seconds), solvers.network
    if answer.point is None:
        return None
    solver = solvers.ac()
    assert isinstance(solver, Differentiable)
    rows = solver.local_model(answer.point).rows
    emit(Prices(plan, rows.dual[rows.slices["p_balance"]] * cost_unit(network) / network.base_mva))
    return Solution.of(answer, 0.0)


def _within(rules: Rules, plan: Plan) -> Rules:
    return replace(rules, kept_closed=tuple(np.flatnonzero(rules.network.closed(plan)).tolist()))


def _greedy(
    solvers: Solvers, rules: Rules, current: Solution, deadline: float, tries: int | None = None
) -> Iterator[tuple[int, Answer | None]]:
    """Flip each switchable branch once, each time the one that leaves the lowest cost."""
    evaluator = Evaluator(OpfScorer(solvers), BranchMoves(rules), current, deadline)
    rng, topology = np.random.default_rng(0), current.topology
    left = np.flatnonzero(rules.switchable).tolist()
    for step in range(len(left)):
        likeliest = evaluator.neighbourhood(current, rng, 0.01 * abs(current.score)).moves.tolist()
        ranked = dict.fromkeys([k for k in likeliest if k in left] + left)
        reached: dict[int, Solution | None] = {}
        for k in islice((k for k in ranked if evaluator.moves.allows(topology.after(k))), tries):
            reached[k] = evaluator.evaluate(topology.after(k), current)
            if sum(map(bool, reached.values())) > (step < _CAREFUL_STEPS):
                break
        if not reached:
            return
        chosen, solved = min(reached.items(), key=lambda each: each[1].score if each[1] else np.inf)
        left.remove(chosen)
        topology, current = topology.after(chosen), solved or current
        yield chosen, solved.answer if solved else None
