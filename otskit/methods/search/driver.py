"""The parent's side of a search: a few local optima that borrow from each other."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from otskit.backends.interface import Answer
from otskit.methods.search import parameters, tasks
from otskit.methods.search.evaluator import History
from otskit.methods.search.moves import BranchMoves, Moves
from otskit.methods.search.scoring import OpfScorer, Solution
from otskit.network.topology import Move
from otskit.runs.ac_opf import solve_ac
from otskit.runs.run import Run


def search(run: Run) -> None:
    if run.settings.backends["ac"] == "ipopt" and not run.settings.options:
        run.solvers = run.solvers.own()
    run.solve_baseline(meanwhile=tasks.compile_model)
    reserve = parameters.RESERVE_SHARE * run.limit + parameters.RESERVE_BASELINES * run.elapsed
    budget = _Budget(run, min(reserve, parameters.MOST_RESERVE_SHARE * run.limit))
    root = run.baseline or _any_feasible(run, budget)
    if root is None:
        run.note("the search found no feasible topology")
        return
    is_large = BranchMoves(run.rules).switches > parameters.LARGE
    population = (_Regions if is_large else _Population)(run, budget, root, elastic=False)
    run.stage("search")
    population.explore()
    if budget.seconds <= 0:
        run.note("stopped at the time limit")
    population.finish()


def _any_feasible(run: Run, budget: "_Budget") -> Answer | None:
    """Search with priced imbalances until some topology needs none."""
    run.stage("looking for a feasible topology")
    root = run.call(tasks.solve_elastic, run.remaining)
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
        share = self.spent / allowed if allowed else self.run.elapsed / self.run.limit
        return share > parameters.LATE_SHARE


@dataclass(frozen=True)
class _Task:
    routine: tasks.Routine
    start: Solution
    member: int | None = None  # of the population, that it continues
    moves: Moves | None = None  # if it keeps to a part of them
    gained: Sequence[Move] = ()


class _Population:
    def __init__(self, run: Run, budget: _Budget, root: Answer, elastic: bool) -> None:
        self._run, self._budget, self._elastic = run, budget, elastic
        self._moves: Moves = BranchMoves(run.rules)
        self._scorer = partial(OpfScorer, action_cost=run.opening_cost, elastic=elastic)
        self.best = self._root = Solution.of(root, run.opening_cost)
        self._members: list[Solution] = []
        self._history = History()
        self._gained = defaultdict[int, set[Move]](set)  # for each member, by tasks that lost to it
        self._unvisited = set[Move]()
        self._rng = np.random.default_rng(run.settings.seed)
        self._tasks = self._descents = 0
        self._improved_at = budget.spent
        self._repeatable = run.settings.evaluations is not None

    def explore(self) -> None:
        """Iterate to convergence, then force every move in turn; go on if one of them helps."""
        run, moves = self._run, self._moves
        count = parameters.TASKS_PER_ROUND if self._repeatable else run.pool.size
        while self._is_worth_going_on():
            self._iterate()
            if not self._is_over():
                at = self.best.topology
                new = [(move,) for move in moves.single(at).tolist() if move not in at.actions]
                forced = [*new, *moves.compound(at)]
                parts = [partial(tasks.sweep, perturbations=forced[k::count]) for k in range(count)]
                self._run_round([_Task(part, self.best) for part in parts])
        if not self._is_over() and (every := run.call(tasks.list_topologies, moves)):
            run.stage(f"trying all {len(every) + 1} plans")
            shares = [[t for t in every if t.actions[0] % count == k] for k in range(count)]
            parts = [partial(tasks.solve_each, topologies=share) for share in shares]
            self._run_round([_Task(part, self._root) for part in parts])

    def _iterate(self) -> None:
        """Under a budget, tasks run in rounds and are read in order, so timing plays no part."""
        if self._repeatable:
            while self._is_worth_going_on():
                self._run_round([self._next_task() for _ in range(parameters.TASKS_PER_ROUND)])
        else:
            for _ in range(self._run.pool.size):
                self._keep_going()
            self._run.wait()

    def finish(self) -> None:
        run = self._run
        if self.best.topology.actions:
            run.stage("closing useless openings")
            context = replace(self._context(math.inf), seconds=run.remaining)
            pruned = run.call(tasks.perform, tasks.prune, self.best, context, update=run.offer)
            self.best = pruned.best
        # Between plans that tie, the one that a worker happened to report first must not win.
        answer = self.best.answer
        if self._repeatable and answer.point and (cost := run.verified_cost(answer)) is not None:
            run.replace(answer.point, cost, answer.solver)

    def _is_over(self) -> bool:
        is_spent = self._budget.evaluations <= 0 or self._budget.seconds <= 0
        return is_spent or (self._elastic and self._run.best is not None)

    def _is_worth_going_on(self) -> bool:
        """Converged means no notable gain for long, and for as long again as the gains took."""
        patience = max(parameters.CONVERGED * self._moves.switches, self._improved_at)
        can_move = self._moves.switches > 0 and not self._is_over()
        return can_move and self._budget.spent - self._improved_at < patience

    def _keep_going(self) -> None:
        def done(outcome: tasks.Outcome) -> None:
            self._absorb(task, outcome)
            self._keep_going()

        if self._is_worth_going_on():
            task = self._next_task()
            self._submit(task, math.inf, done)

    def _run_round(self, batch: list[_Task]) -> None:
        outcomes: dict[int, tasks.Outcome] = {}
        left = self._budget.evaluations
        for index, task in enumerate(batch):
            share = left if left == math.inf else (left + len(batch) - 1 - index) // len(batch)
            self._submit(task, share, partial(outcomes.__setitem__, index))
        self._run.wait()
        for index, task in enumerate(batch):
            self._absorb(task, outcomes[index])

    def _submit(self, task: _Task, evaluations: float, done: Callable[..., None]) -> None:
        run, moves = self._run, task.moves or self._moves
        context = replace(self._context(evaluations), moves=moves, gained=task.gained)
        run.submit(tasks.perform, task.routine, task.start, context, update=run.offer, done=done)

    def _next_task(self) -> _Task:
        """A restart now and then, and otherwise perturbations, mostly of the better members."""
        self._tasks += 1
        members, is_late = self._members, self._budget.is_late
        idle = self._budget.spent - self._improved_at
        period = parameters.RESTART_EVERY
        if (
            self._descents < parameters.POPULATION
            or idle > parameters.STALLED * self._moves.switches
        ):
            period = parameters.RESTART_EVERY_STALLED
        if not members or (not is_late and self._tasks % period == 0):
            self._descents += 1
            if self._descents == 2 or (
                self._descents > 2 and self._rng.random() < parameters.RESTART_DIVE
            ):
                return _Task(partial(tasks.restart_by_dive, tilted=self._descents > 2), self._root)
            return _Task(tasks.restart if self._descents > 1 else tasks.descend, self._root)
        ranked = sorted(range(len(members)), key=lambda member: members[member].score)
        chance = parameters.BEST_FIRST_LATE if is_late else parameters.BEST_FIRST
        chosen = ranked[(self._rng.geometric(chance) - 1) % len(ranked)]
        if self._tasks > parameters.WALK_FROM and self._rng.random() < parameters.WALK_CHANCE:
            return self._continuing(ranked[0], partial(tasks.wander, region=self._next_region()))
        others = [other.topology for other in members if other is not members[chosen]]
        return self._continuing(chosen, partial(tasks.iterate, others=others))

    def _continuing(self, member: int, routine: tasks.Routine) -> _Task:
        gained = sorted(self._gained.pop(member, ()))
        return _Task(routine, self._members[member], member, gained=gained)

    def _next_region(self) -> Sequence[Move]:
        """Around an action that no recent region has held."""
        at, rng = self.best.topology, self._rng
        every = self._moves.single(at).tolist()
        self._unvisited = self._unvisited.intersection(at.actions) or set(at.actions or every)
        centre = int(rng.choice(sorted(self._unvisited)))
        region = self._moves.nearest(centre, every, int(rng.integers(*parameters.WALK_SIZES)))
        self._unvisited.difference_update(region)
        return region

    def _context(self, evaluations: float) -> tasks.Context:
        least_stake = parameters.LEAST_STAKE * self._run.cost_scale
        return tasks.Context(
            self._scorer,
            self._moves,
            self._history,
            incumbent=self.best.score,
            stake=max(self._root.score - self.best.score, least_stake),
            evaluations=evaluations,
            seconds=self._budget.seconds,
            seed=int(self._rng.integers(2**32)),
        )

    def _absorb(self, task: _Task, outcome: tasks.Outcome) -> None:
        new, members = outcome.best, self._members
        self._budget.spent += max(outcome.evaluations, 1)
        self._history |= outcome.learnt
        import os; os.environ.get("DBG") and print(f"{self._run.elapsed:.1f}", getattr(task.routine, "func", task.routine).__name__, task.member, outcome.evaluations, *(f"{100*(x.score/float(os.environ['DBG'])-1):.3f}" for x in (task.start, new, self.best)))  # DEBUG
        if new.score < self.best.score - parameters.NOTABLE_GAIN * self._run.cost_scale:
            self._improved_at = self._budget.spent
        if new.score < self.best.score:
            self.best = new
        if any(other.topology == new.topology for other in members):
            return
        if task.member is not None:
            # Of two rivals the better stands, and what the other gained is to be added to it.
            better, other = sorted([members[task.member], new], key=lambda each: each.score)
            members[task.member], gained = better, task.start.topology.moves_to(other.topology)
            self._gained[task.member] |= {*gained} & {*better.topology.moves_to(other.topology)}
        elif len(members) < parameters.POPULATION:
            members.append(new)
        else:  # a newcomer always gets the worst member's place, and a chance to catch up
            members[max(range(len(members)), key=lambda member: members[member].score)] = new


class _Regions(_Population):
    """On a large grid there is time for one solution only. Each worker improves a part of it."""

    def __init__(self, run: Run, budget: _Budget, root: Answer, elastic: bool) -> None:
        super().__init__(run, budget, root, elastic)
        count = parameters.TASKS_PER_ROUND if self._repeatable else run.pool.size
        self._idle, self._members = deque(self._moves.parts(count)), [self._root]
        self._dive: _Task | None = None  # that is under way
        self._has_dived = False  # with a result that counts
        self._rival: Solution | None = None  # from a dive, and not as good as the best
        self._scores = deque([math.inf], parameters.STALL_TASKS * count)  # after the latest tasks

    def _next_task(self) -> _Task:
        self._tasks += 1
        if rival := self._rival:
            self._rival, self._dive = None, self._continuing(0, partial(tasks.recombine, rival=rival))
            return self._dive
        lately = self._scores[0] - self.best.score
        is_stalled = lately < parameters.STALL_GAIN * (self._root.score - self.best.score)
        if self._dive is None and self._tasks > 1 and (is_stalled or not self._has_dived):
            routine = partial(tasks.dive_over_all, nodes=parameters.LARGE_NODES, tilted=is_stalled)
            self._dive = _Task(routine, self._root)
            return self._dive
        return replace(self._continuing(0, tasks.advance), moves=self._idle.popleft())

    def _absorb(self, task: _Task, outcome: tasks.Outcome) -> None:
        super()._absorb(task, outcome)
        self._members = [self.best]
        self._scores.append(self.best.score)
        if task.moves:
            self._idle.append(task.moves)
            return
        self._dive = None
        self._has_dived |= task.member is None and outcome.best.score <= self.best.score
        if task.member is None and self.best.score < outcome.best.score < self._root.score:
            self._rival = outcome.best
