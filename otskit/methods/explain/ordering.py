"""The tasks that put a plan's actions in order, each step with an AC dispatch if it can be.

Where the time allows no solve for each action, a step takes several. The plans that are solved
then grow by one factor, so the early steps, which save most, stay short.
"""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from otskit.backends.interface import Answer, Differentiable
from otskit.formulations.generation import cost_unit
from otskit.methods.search.evaluator import BudgetSpent, Evaluator
from otskit.methods.search.local_search import LocalSearch
from otskit.methods.search.moves import GridMoves
from otskit.methods.search.scoring import OpfScorer, Solution
from otskit.methods.search.secure_scoring import SecureScorer
from otskit.network.arrays import Floats
from otskit.network.rules import Rules
from otskit.network.topology import Move, Topology, move_of
from otskit.runs.ac_opf import solve_ac
from otskit.runs.secure_opf import SecureAnswer
from otskit.runs.solvers import Emit, Solvers

_FIRST_FEW, _FIRST_TRIES = 3, 10  # openings for which the best are sought outside the plan too
_CAREFUL_STEPS = 8  # at which two flips are solved and compared, and not just the likeliest
_REACH = 0.01  # of the cost: flips that add more are ranked only roughly
_FIRST_PACE = 2  # times the first solve's seconds: a guess at those of a step
_SPARE = 0.5  # of a step's seconds, left unused before the deadline
_SURPRISE = 0.03  # of the saving: a group that costs so much more than estimated has a culprit
_CAUTION, _LEAST_CUT = 0.8, 0.2  # of the loss to spare; and of a group, for it to be cut to that


@dataclass(frozen=True)
class Request:
    rules: Rules
    baseline: Answer | None
    final: Answer
    saving: float
    short_share: float  # of the saving, that the short plan must have
    seconds: float

    @property
    def plan(self) -> Topology:
        assert self.final.point
        return Topology.of(self.final.point)


@dataclass(frozen=True)
class Prices:
    """The cost of one more MW of load at each bus."""

    plan: Topology
    at_buses: Floats


@dataclass(frozen=True)
class Stage:
    """The grid after a step, in the order that was built forwards or in the other."""

    forwards: bool
    plan: Topology
    answer: Answer | None


def open_in_turn(emit: Emit, solvers: Solvers, request: Request) -> None:
    """From the closed grid. Emits each `Stage`, other small plans' `Answer`s, and `Prices`."""
    with contextlib.suppress(BudgetSpent):
        if greedy := _Greedy.start(emit, solvers, request, Topology(), request.baseline):
            for topology, answer in greedy.steps(_within(request)):
                _report(emit, solvers, Stage(True, topology, answer))
            anywhere = greedy.steps(GridMoves(request.rules), anywhere=True)
            for _, answer in islice(anywhere, min(_FIRST_FEW, len(request.plan.actions) - 1)):
                if answer is None or answer.point is None:
                    break
                _report_prices(emit, solvers, answer)
                emit(answer)


def close_in_turn(emit: Emit, solvers: Solvers, request: Request) -> None:
    """From the whole plan backwards, which sees openings that pay only together."""
    with contextlib.suppress(BudgetSpent):
        if greedy := _Greedy.start(emit, solvers, request, request.plan, request.final):
            for topology, answer in greedy.steps(_within(request)):
                _report(emit, solvers, Stage(False, topology, answer))


def _report(emit: Emit, solvers: Solvers, stage: Stage) -> None:
    _report_prices(emit, solvers, stage.answer)
    emit(stage)


def _report_prices(emit: Emit, solvers: Solvers, answer: Answer | None) -> None:
    """A secure dispatch has none: its guards do not follow the loads."""
    if not (answer and (point := answer.point)) or isinstance(answer, SecureAnswer):
        return
    solver, network = solvers.split(point.splits).ac(), solvers.network
    assert isinstance(solver, Differentiable)
    rows = solver.local_model(point).rows
    duals = rows.dual[rows.slices["p_balance"]]
    emit(Prices(Topology.of(point), duals * cost_unit(network) / network.base_mva))


def _within(request: Request) -> GridMoves:
    opened, splits = request.plan
    others = np.flatnonzero(request.rules.network.closed(opened))
    rules = replace(request.rules, kept_closed=tuple(others.tolist()))
    return GridMoves(rules, only_splits=tuple(map(move_of, splits)))


@dataclass
class _Greedy:
    scorer: OpfScorer
    request: Request
    first: Solution
    deadline: float
    pace: float  # the seconds of a step

    @classmethod
    def start(
        cls, emit: Emit, solvers: Solvers, request: Request, plan: Topology, near: Answer | None
    ) -> "_Greedy | None":
        deadline = time.monotonic() + request.seconds
        if criterion := request.rules.security:
            if not isinstance(near, SecureAnswer):
                return None
            scorer, first = SecureScorer(criterion, solvers), Solution.of(near, 0.0)
            return cls(scorer, request, first, deadline, near.seconds)
        began = time.monotonic()
        answer = solve_ac(emit, solvers, plan.opened, near.point if near else None, request.seconds)
        if answer.point is None:
            return None
        _report_prices(emit, solvers, answer)
        pace = _FIRST_PACE * (time.monotonic() - began)
        return cls(OpfScorer(solvers), request, Solution.of(answer, 0.0), deadline, pace)

    def steps(
        self, allowed: GridMoves, anywhere: bool = False
    ) -> Iterator[tuple[Topology, Answer | None]]:
        """Make all the moves but one, each time those that leave the lowest cost."""
        current, topology = self.first, self.first.topology
        evaluator = Evaluator(self.scorer, allowed, current, self.deadline)
        search = LocalSearch(evaluator, np.random.default_rng(0), self.request.saving)
        left = [*np.flatnonzero(allowed.rules.switchable).tolist(), *(allowed.only_splits or ())]
        total, may_lose = len(left), (1 - self.request.short_share) * self.request.saving
        while left[1:] or (anywhere and allowed.rules.max_splits):
            began, done = time.monotonic(), total - len(left)
            affordable = (self.deadline - began) / self.pace - _SPARE
            if affordable < (_FIRST_TRIES if anywhere else 1):
                return
            size = 1 if anywhere else self._size(done, total, affordable)
            if size == 1 and (anywhere or affordable > _CAREFUL_STEPS):
                tries, wanted = _FIRST_TRIES if anywhere else None, 1 + (done < _CAREFUL_STEPS)
                moves, solved = _best_flip(search, current, topology, left, tries, wanted)
            else:
                spare = self.first.score + may_lose - current.score
                moves, solved = _best_group(search, current, topology, left, size, spare)
            if not moves:
                return
            left = [k for k in left if k not in moves]
            topology, current = topology.after(*moves), solved or current
            self.pace = (self.pace + time.monotonic() - began) / 2
            if solved or len(moves) == 1:
                yield topology, solved.answer if solved else None

    def _size(self, done: int, total: int, affordable: float) -> int:
        """Of the next step. The last needs no solve, so there is one more than is affordable."""
        left, power = total - done, 1 / (math.floor(affordable) + 1)
        if affordable >= left:
            return 1
        if self.first.topology.actions:
            size = left - left ** (1 - power)
        else:
            size = max(done, 1) ** (1 - power) * total**power - done
        return min(max(round(size), 1), left - 1)


def _best_flip(
    search: LocalSearch,
    near: Solution,
    at: Topology,
    left: list[Move],
    tries: int | None,
    wanted: int,
) -> tuple[list[Move], Solution | None]:
    """Solve the likeliest flips until `wanted` of them have a solution."""
    evaluator, reached = search.evaluator, dict[Move, Solution | None]()
    likeliest = evaluator.neighbourhood(near, search.rng, _REACH * abs(near.score)).moves.tolist()
    ranked = dict.fromkeys([k for k in likeliest if k in left or _is_new_split(at, k)] + left)
    for k in islice((k for k in ranked if evaluator.moves.allows(at.after(k))), tries):
        reached[k] = evaluator.evaluate(at.after(k), near)
        if sum(map(bool, reached.values())) == wanted:
            break
    if not reached:
        return [], None
    chosen, solved = min(reached.items(), key=lambda each: each[1].score if each[1] else np.inf)
    if solved is None and tries is None:  # the step would be shown as having no dispatch
        solved = evaluator.evaluate(at.after(chosen), near, confirm=True)
    return [chosen], solved


def _is_new_split(at: Topology, move: Move) -> bool:
    return len(at.after(move).splits) > len(at.splits)


def _best_group(
    search: LocalSearch, near: Solution, at: Topology, left: list[Move], size: int, spare: float
) -> tuple[list[Move], Solution | None]:
    """The likeliest flips together, less any that spoil them. Any part of a plan is allowed."""
    evaluator, is_closing = search.evaluator, left[0] in at.actions
    # Openings go by their first-order estimates, which take next to no time.
    around = evaluator.neighbourhood(near, search.rng, search.stake if is_closing else -np.inf)
    changes = around.changes if is_closing else around.first_order
    estimates = dict(zip(around.moves.tolist(), changes.tolist(), strict=True))
    group = sorted(left, key=lambda k: estimates.get(k, 0.0))[:size]
    losses = np.cumsum([max(estimates.get(k, 0.0), 0.0) for k in group])
    # One step should end just short of what the short plan may lose.
    fitting = int((losses < _CAUTION * spare).sum())
    if is_closing and fitting > _LEAST_CUT * size:
        group = group[:fitting]
    solved = evaluator.evaluate(at.after(*group), near)
    if solved and solved.score < near.score + losses[len(group) - 1] + _SURPRISE * search.stake:
        return group, solved
    culprits = search.culprits(near, group)
    rest = [k for k in group if k not in culprits]
    if culprits and rest:
        return rest, evaluator.evaluate(at.after(*rest), near)
    return group, solved
