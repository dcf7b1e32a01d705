"""How a topology is scored, and its moves estimated."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from otskit.analysis.verify import branch_powers
from otskit.backends.interface import Answer, Differentiable, LocalModel, Point, Relaxable
from otskit.errors import SolverError
from otskit.formulations.generation import cost_unit
from otskit.methods.search import parameters
from otskit.methods.search.estimates import Estimates, Estimator, Wanted
from otskit.network.arrays import Floats, Ints
from otskit.network.busbars import split_network
from otskit.network.topology import FIRST_SPLIT, Topology
from otskit.numerics.screening import first_order
from otskit.runs.solvers import Solvers
from otskit.workers.meter import METER


@dataclass(frozen=True)
class Solution:
    topology: Topology
    score: float  # in $/h, with the cost of its actions
    answer: Answer

    @classmethod
    def of(cls, answer: Answer, action_cost: float) -> "Solution":
        assert answer.point is not None
        topology = Topology.of(answer.point)
        return cls(topology, answer.objective + action_cost * len(topology.actions), answer)


@dataclass(frozen=True)
class Relaxed:
    """An optimum with some actions partly taken."""

    near: Solution  # only to start from; its score is infinite if none was found
    taken: Floats  # from 0 to 1, for every action
    blame: Floats  # how much each action that is newly fixed has added


class Scorer(Protocol):
    guesses: bool  # its estimates only say what to try first
    relaxes: bool
    is_slow: bool  # so that it should always give up early

    def score(
        self, topology: Topology, near: Solution, cutoff: float, seconds: float, confirm: bool
    ) -> Solution | float:
        """The solution, or else what its score exceeds. It may give up above `cutoff`.

        With `confirm`, a failure of a fast solver is checked by the full one.
        """

    def estimate(self, at: Solution, wanted: Wanted) -> Estimates: ...

    def relax(
        self,
        fixed: Topology,
        free: Ints,
        prices: Floats,
        near: Solution,
        cutoff: float,
        seconds: float,
    ) -> Relaxed:
        """Each price, for taking a free action, steers the optimum but is not in its score."""

    def blame(self, before: Solution, moves: Ints) -> Floats:
        """How much each of the moves just scored together has added. Zeros if it cannot tell."""


class OpfScorer:
    """The cost of one operating point. An elastic one may miss its balances, at a price."""

    is_slow = False

    def __init__(self, solvers: Solvers, action_cost: float = 0.0, elastic: bool = False) -> None:
        self._solvers, self._action_cost, self._elastic = solvers, action_cost, elastic
        self._network, solver = solvers.network, solvers.ac(elastic=elastic)
        self._unit, self.guesses = cost_unit(self._network), not isinstance(solver, Differentiable)
        self.relaxes = isinstance(solver, Relaxable)
        self._latest: Point | None = None

    def _start(self, topology: Topology, near: Solution) -> tuple[Solvers, Point]:
        assert near.answer.point is not None
        solvers = self._solvers.split(topology.splits)
        return solvers, solvers.carried(near.answer.point, self._elastic)

    def _local_model(self, point: Point) -> LocalModel:
        solver: Any = self._solvers.split(point.splits).ac(elastic=self._elastic)
        return solver.local_model(point)

    def _estimator(self, at: Solution, model: LocalModel) -> Estimator:
        network = split_network(self._network, at.topology.splits)
        return Estimator(network, model, at.topology, at.score, self._action_cost)

    def score(
        self, topology: Topology, near: Solution, cutoff: float, seconds: float, confirm: bool
    ) -> Solution | float:
        plan, (solvers, start) = topology.opened, self._start(topology, near)
        actions = self._action_cost * len(topology.actions)
        solver: Any = solvers.ac(elastic=self._elastic)
        try:
            if self.guesses:
                answer = solver.solve(plan, start, seconds)
            else:
                answer = solver.resolve(plan, start, cutoff - actions, seconds)
                if confirm and answer.point is None:
                    answer = solvers.ac(solvers.fallback, self._elastic).solve(plan, start, seconds)
        except SolverError:  # GEKKO's way with some hopeless topologies
            return np.inf
        self._latest = answer.point or answer.last_tried
        if answer.point is None:
            return answer.objective + actions
        return Solution.of(answer, self._action_cost)

    def estimate(self, at: Solution, wanted: Wanted) -> Estimates:
        assert at.answer.point is not None
        if self.guesses or not (wanted.moves.size or wanted.new_splits):
            size = abs(at.score)
            gain = min(-parameters.GUESSED_GAIN * size, 2 * max(wanted.up_to, -size))
            return self._guessed(at.answer.point, wanted.moves, gain)
        with METER.phase("solve"):
            estimator = self._estimator(at, self._local_model(at.answer.point))
            return estimator.estimate(estimator.moves(wanted), wanted)

    def relax(
        self,
        fixed: Topology,
        free: Ints,
        prices: Floats,
        near: Solution,
        cutoff: float,
        seconds: float,
    ) -> Relaxed:
        solvers, start = self._start(fixed, near)
        solver: Any = solvers.ac(elastic=self._elastic)
        prices, of_splits = prices + self._action_cost, self._action_cost * len(fixed.splits)
        answer, taken, blame = solver.relax(
            fixed.opened, free, prices, start, cutoff - of_splits, seconds
        )
        score = answer.objective + self._action_cost * taken.sum() + of_splits
        return Relaxed(Solution(fixed, score, answer), taken, blame)

    def blame(self, before: Solution, moves: Ints) -> Floats:
        """The flow that each flip took away or brought, at the prices that came of them all."""
        assert before.answer.point
        if self.guesses or not self._latest or self._latest.splits != before.topology.splits:
            return np.zeros(len(moves))
        network = split_network(self._network, before.topology.splits)
        new, old = map(self._local_model, (self._latest, before.answer.point))
        as_opening = np.zeros(len(moves), dtype=bool)
        opened = first_order(network, replace(new, variables=old.variables), moves, as_opening)
        closed = -first_order(network, new, moves, as_opening)
        was_closed = network.closed(before.topology.opened)[moves]
        return np.nan_to_num(self._unit * np.where(was_closed, opened, closed))

    def _guessed(self, point: Point, moves: Ints, gain: float) -> Estimates:
        guess = np.full(len(moves), gain)
        guess[moves < FIRST_SPLIT] *= self._congestion(point)[moves[moves < FIRST_SPLIT]]
        return Estimates(moves, guess, guess)

    def _congestion(self, point: Point) -> Floats:
        """From 1 up: how loaded each branch is, and the most loaded one at its buses."""
        branches = self._network.branches
        loading = np.abs(branch_powers(self._network, point)[0]) / branches.rating
        at_bus = np.zeros(len(self._network.buses))
        for end in (branches.from_bus, branches.to_bus):
            np.maximum.at(at_bus, end, loading)
        return 1 + np.maximum(at_bus[branches.from_bus], at_bus[branches.to_bus]) ** 4 + loading
