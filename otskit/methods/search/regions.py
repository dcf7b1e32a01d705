"""The search on a large grid, where there is time for one solution only."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from otskit.backends.interface import Answer
from otskit.methods.search import parameters, tasks
from otskit.methods.search.population import Budget, Population, Task
from otskit.methods.search.scoring import Scorer, Solution
from otskit.runs.run import Run
from otskit.runs.solvers import Solvers


class Regions(Population):
    """Each worker improves its own parts of the grid. One dives over all of it, now and then."""

    def __init__(self, run: Run, budget: Budget, root: Answer, elastic: bool) -> None:
        super().__init__(run, budget, root, elastic)
        count = self._side_by_side
        self._idle, self._members = deque(self._moves.parts(count)), [self._root]
        self._may_dive = True  # not while a dive is under way, nor if the backend cannot
        self._must_dive = True  # until one has beaten the descents
        self._dive: Task | None = None  # the latest
        self._rival: Solution | None = None  # from a dive that has not
        self._scores = deque([math.inf], parameters.STALL_TASKS * count)  # after the latest tasks

    def rescore(
        self, scorer: Callable[[Solvers], Scorer], root: Answer, members: Sequence[Answer]
    ) -> None:
        super().rescore(scorer, root, members)
        self._members, self._rival, self._may_dive = [self.best], None, True
        self._must_dive &= self.best is self._root
        self._scores.append(math.inf)

    def _can_prune(self) -> bool:
        """Not within the reserve: a solve for each action takes too long."""
        return self._budget.seconds > 0

    def _next_task(self) -> Task:
        self._tasks += 1
        if rival := self._rival:
            self._rival = None
            return self._continuing(0, partial(tasks.recombine, rival=rival))
        lately = self._scores[0] - self.best.score
        is_stalled = lately < parameters.STALL_GAIN * (self._root.score - self.best.score)
        if self._may_dive and self._tasks > 1 and (is_stalled or self._must_dive):
            self._may_dive = False
            routine = partial(tasks.dive_over_all, nodes=parameters.LARGE_NODES, tilted=is_stalled)
            self._dive = Task(routine, self._root)
            return self._dive
        return replace(self._continuing(0, tasks.advance), moves=self._idle.popleft())

    def _absorb(self, task: Task, outcome: tasks.Outcome) -> None:
        new, old = outcome.best, self.best
        super()._absorb(task, outcome)
        self._members = [self.best]
        self._scores.append(self.best.score)
        if task.moves:
            self._idle.append(task.moves)
        elif task is self._dive and old.score <= new.score < self._root.score:
            self._rival = new
        else:  # a dive has ended, or the recombination that followed it
            self._may_dive = task is not self._dive or outcome.evaluations > 0
            self._must_dive &= new.score >= old.score
