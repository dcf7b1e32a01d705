"""The search as the parent process runs it: a few lines of descent that borrow from each other."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from otskit.backends.interface import Answer
from otskit.methods.search import legs
from otskit.methods.search.kicks import every_opening
from otskit.methods.search.terrain import Memory, Spot, spot_of
from otskit.runs.ac_opf import solve_ac
from otskit.runs.run import Run

_LINES = 4
_ROUND = 4  # legs at a time under a budget, whatever the number of workers
_ENUMERATED = 2000  # with no more plans than this, all are solved
_NOTABLE = 1e-5  # of the cost: a smaller gain does not put off convergence
_STALLED, _CONVERGED = 5, 25  # evaluations without such a gain, for each switchable branch
_LATE = 0.7  # of the time or budget: from here on, no new line is started


def search(run: Run) -> None:
    run.solve_baseline(meanwhile=legs.warm_up)
    # Keep back enough time to close useless openings at the end.
    budget = _Budget(run, reserve=min(0.01 * run.limit + 2 * run.elapsed, 0.1 * run.limit))
    root = run.baseline or _any_feasible(run, budget)
    if root is None:
        run.note("the search found no feasible topology")
        return
    population = _Population(run, budget, root, elastic=False)
    run.stage("search")
    population.explore()
    if budget.seconds <= 0:
        run.note("stopped at the time limit")
    population.finish()


def _any_feasible(run: Run, budget: "_Budget") -> Answer | None:
    """Search with priced imbalances until some topology needs none."""
    run.stage("looking for a feasible topology")
    root = run.call(legs.elastic_start, run.remaining)
    if root.point is None:
        return None
    run.offer(root)
    population = _Population(run, budget, root, elastic=True)
    population.explore()
    best = population.best.answer
    point = run.best if run.verified_cost(best) is None else best.point
    if point is None:
        return None
    answer = run.call(solve_ac, point.plan, point, run.remaining)
    return None if run.offer(answer) is None else answer


@dataclass
class _Budget:
    run: Run
    reserve: float  # seconds
    spent: int = 0  # evaluations

    @property
    def seconds(self) -> float:
        return self.run.remaining - self.reserve

    @property
    def evaluations(self) -> float:
        return (self.run.settings.evaluations or math.inf) - self.spent

    @property
    def is_late(self) -> bool:
        allowed = self.run.settings.evaluations
        return (self.spent / allowed if allowed else self.run.elapsed / self.run.limit) > _LATE


@dataclass(frozen=True)
class _Errand:
    task: Callable[..., legs.Report]
    start: Spot
    argument: Any
    line: int | None = None  # that it continues


class _Population:
    def __init__(self, run: Run, budget: _Budget, root: Answer, elastic: bool) -> None:
        self._run, self._budget, self._elastic = run, budget, elastic
        self._rules = replace(run.rules, switch_cost=run.opening_cost)
        self.best = self._root = spot_of(root, run.opening_cost)
        self._lines: list[Spot] = []
        self._memory = Memory.empty(run.network)
        self._rng = np.random.default_rng(run.settings.seed)
        self._errands = self._descents = 0
        self._improved_at = budget.spent
        self._repeatable = run.settings.evaluations is not None

    def explore(self) -> None:
        """Wander until that has converged, and then try every kick; go on if one of them helps."""
        run, count = self._run, _ROUND if self._repeatable else self._run.pool.size
        while self._is_worth_going_on():
            self._wander()
            if not self._is_over():
                kicks = every_opening(self._rules, self.best.plan)
                self._run_round(
                    [_Errand(legs.sweep, self.best, kicks[k::count]) for k in range(count)]
                )
        if not self._is_over() and (plans := run.call(legs.list_plans, self._rules, _ENUMERATED)):
            run.stage(f"trying all {len(plans)} plans")
            shares = [[plan for plan in plans[1:] if plan[0] % count == k] for k in range(count)]
            self._run_round([_Errand(legs.enumerate_plans, self._root, part) for part in shares])

    def _wander(self) -> None:
        """Under a budget, legs run in rounds and are read in order, so timing plays no part."""
        if self._repeatable:
            while self._is_worth_going_on():
                self._run_round([self._next_errand() for _ in range(_ROUND)])
        else:
            for _ in range(self._run.pool.size):
                self._keep_going()
            self._run.wait()

    def finish(self) -> None:
        run = self._run
        if self.best.plan:
            run.stage("closing useless openings")
            leg = replace(self._leg(self.best, math.inf), seconds=run.remaining)
            self.best = run.call(legs.prune, leg, update=run.offer).best
        # Between plans that tie, the one that a worker happened to report first must not win.
        answer = self.best.answer
        if self._repeatable and answer.point and (cost := run.verified_cost(answer)) is not None:
            run.replace(answer.point, cost, answer.solver)

    def _is_over(self) -> bool:
        is_spent = self._budget.evaluations <= 0 or self._budget.seconds <= 0
        return is_spent or (self._elastic and self._run.best is not None)

    def _is_worth_going_on(self) -> bool:
        """Converged means no notable gain for long, and for as long again as the gains took."""
        patience = max(_CONVERGED * self._rules.switchable.sum(), self._improved_at)
        can_move = self._rules.max_open > 0 and not self._is_over()
        return can_move and self._budget.spent - self._improved_at < patience

    def _keep_going(self) -> None:
        def done(report: legs.Report) -> None:
            self._absorb(errand, report)
            self._keep_going()

        if self._is_worth_going_on():
            errand = self._next_errand()
            self._submit(errand, math.inf, done)

    def _run_round(self, errands: list[_Errand]) -> None:
        reports: dict[int, legs.Report] = {}
        left = self._budget.evaluations
        for index, errand in enumerate(errands):
            share = left if left == math.inf else (left + len(errands) - 1 - index) // len(errands)
            self._submit(errand, share, partial(reports.__setitem__, index))
        self._run.wait()
        for index, errand in enumerate(errands):
            self._absorb(errand, reports[index])

    def _submit(self, errand: _Errand, evaluations: float, done: Callable[..., None]) -> None:
        leg = self._leg(errand.start, evaluations)
        self._run.submit(errand.task, leg, errand.argument, update=self._run.offer, done=done)

    def _next_errand(self) -> _Errand:
        """A fresh descent now and then, and otherwise kicks, mostly on the better lines."""
        self._errands += 1
        idle, is_late = self._budget.spent - self._improved_at, self._budget.is_late
        needs_lines = self._descents < _LINES or idle > _STALLED * self._rules.switchable.sum()
        if not self._lines or (not is_late and self._errands % (3 if needs_lines else 8) == 0):
            self._descents += 1
            return _Errand(legs.descend, self._root, self._descents > 1)
        ranked = sorted(range(len(self._lines)), key=lambda line: self._lines[line].score)
        line = ranked[(self._rng.geometric(0.75 if is_late else 0.5) - 1) % len(ranked)]
        mates = [other.plan for other in self._lines if other is not self._lines[line]]
        return _Errand(legs.kick, self._lines[line], mates, line)

    def _leg(self, start: Spot, evaluations: float) -> legs.Leg:
        return legs.Leg(
            start,
            self._rules,
            self._elastic,
            self._memory,
            record=self.best.score,
            saving=max(self._root.score - self.best.score, 1e-3 * self._run.cost_scale),
            evaluations=evaluations,
            seconds=self._budget.seconds,
            seed=int(self._rng.integers(2**32)),
        )

    def _absorb(self, errand: _Errand, report: legs.Report) -> None:
        spot, lines = report.best, self._lines
        self._budget.spent += max(report.evaluations, 1)
        self._memory = Memory(self._memory.scores | report.memory.scores, report.memory.letdowns)
        if spot.score < self.best.score - _NOTABLE * self._run.cost_scale:
            self._improved_at = self._budget.spent
        if spot.score < self.best.score:
            self.best = spot
        if any(other.plan == spot.plan for other in lines):
            return
        if errand.line is not None:
            lines[errand.line] = min(lines[errand.line], spot, key=lambda spot: spot.score)
        elif len(lines) < _LINES:
            lines.append(spot)
        else:  # a newcomer always gets the worst line's place, and a chance to catch up
            lines[max(range(len(lines)), key=lambda line: lines[line].score)] = spot
