"""How a topology is scored, and its moves estimated."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.random import Generator

from otskit.analysis.verify import branch_powers
from otskit.backends.interface import Answer, Differentiable, LocalModel, Point, Relaxable
from otskit.errors import SolverError
from otskit.formulations.generation import cost_unit
from otskit.methods.search import parameters
from otskit.network.arrays import Floats, Ints
from otskit.network.topology import Move, Topology
from otskit.numerics.screening import first_order, screen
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
        topology = Topology(answer.point.plan)
        return cls(topology, answer.objective + action_cost * len(topology.actions), answer)


@dataclass(frozen=True)
class Estimates:
    """The change of score that each of some moves is expected to bring."""

    changes: Floats
    first_order: Floats  # a rougher estimate, which is right where the other is misled
    # For a promising move: what it adds to its change when made together with each other one
    interactions: dict[Move, dict[Move, float]] = field(default_factory=dict)
    doubtful: frozenset[Move] = frozenset()  # whose estimates are as often wrong as right


@dataclass(frozen=True)
class Relaxed:
    """An optimum with some actions partly taken."""

    near: Solution  # only to start from; its score is infinite if none was found
    taken: Floats  # from 0 to 1, for every action
    blame: Floats  # how much each action that is newly fixed has added


Corrections = dict[Move, float]
"""By how much a close estimate last exceeded the first-order one; keyed by ~move for an undoing."""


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

    def estimate(
        self, at: Solution, moves: Ints, up_to: float, rng: Generator, known: Corrections
    ) -> Estimates:
        """Only roughly above `up_to`. `known` helps to choose among too many, and is updated."""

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
        self._network, self._action_cost = solvers.network, action_cost
        self._solver = solver = solvers.ac(elastic=elastic)
        self._fast = solver if isinstance(solver, Differentiable) else None
        self._unit, self.guesses = cost_unit(self._network), self._fast is None
        self.relaxes = isinstance(solver, Relaxable)
        self._full = partial(solvers.ac, solvers.fallback, elastic)
        self._latest: Point | None = None

    def score(
        self, topology: Topology, near: Solution, cutoff: float, seconds: float, confirm: bool
    ) -> Solution | float:
        plan, start = topology.opened, near.answer.point
        assert start is not None
        actions = self._action_cost * len(topology.actions)
        try:
            if self._fast is None:
                answer = self._solver.solve(plan, start, seconds)
            else:
                answer = self._fast.resolve(plan, start, cutoff - actions, seconds)
                if confirm and answer.point is None:
                    answer = self._full().solve(plan, start, seconds)
        except SolverError:  # GEKKO's way with some hopeless topologies
            return np.inf
        self._latest = answer.point or answer.last_tried
        if answer.point is None:
            return answer.objective + actions
        return Solution.of(answer, self._action_cost)

    def estimate(
        self, at: Solution, moves: Ints, up_to: float, rng: Generator, known: Corrections
    ) -> Estimates:
        assert at.answer.point is not None
        if self._fast is None or not moves.size:
            size = abs(at.score)
            gain = min(-parameters.GUESSED_GAIN * size, 2 * max(up_to, -size))
            return Estimates(guess := gain * self._congestion(at.answer.point)[moves], guess)
        with METER.phase("solve"):
            model = self._fast.local_model(at.answer.point)
            return self._screen(model, at, moves, up_to, rng, known)

    def relax(
        self,
        fixed: Topology,
        free: Ints,
        prices: Floats,
        near: Solution,
        cutoff: float,
        seconds: float,
    ) -> Relaxed:
        assert near.answer.point is not None
        assert isinstance(self._solver, Relaxable)
        prices = prices + self._action_cost
        answer, taken, blame = self._solver.relax(
            fixed.opened, free, prices, near.answer.point, cutoff, seconds
        )
        score = answer.objective + self._action_cost * taken.sum()
        return Relaxed(Solution(fixed, score, answer), taken, blame)

    def blame(self, before: Solution, moves: Ints) -> Floats:
        """The flow that each move took away or brought, at the prices that came of them all."""
        assert before.answer.point
        if not (self._fast and self._latest):
            return np.zeros(len(moves))
        new, old = map(self._fast.local_model, (self._latest, before.answer.point))
        as_opening = np.zeros(len(moves), dtype=bool)
        opened = first_order(
            self._network, replace(new, variables=old.variables), moves, as_opening
        )
        closed = -first_order(self._network, new, moves, as_opening)
        was_closed = self._network.closed(before.topology.opened)[moves]
        return np.nan_to_num(self._unit * np.where(was_closed, opened, closed))

    def _congestion(self, point: Point) -> Floats:
        """From 1 up: how loaded each branch is, and the most loaded one at its buses."""
        branches = self._network.branches
        loading = np.abs(branch_powers(self._network, point)[0]) / branches.rating
        at_bus = np.zeros(len(self._network.buses))
        for end in (branches.from_bus, branches.to_bus):
            np.maximum.at(at_bus, end, loading)
        return 1 + np.maximum(at_bus[branches.from_bus], at_bus[branches.to_bus]) ** 4 + loading

    def _screen(
        self,
        model: LocalModel,
        at: Solution,
        moves: Ints,
        up_to: float,
        rng: Generator,
        known: Corrections,
        besides: Floats | float = 0.0,
    ) -> Estimates:
        """`besides` is what each move changes that the model does not see."""
        network, unit = self._network, self._unit
        closing = ~network.closed(at.topology.opened)[moves]
        actions = np.where(closing, -1, 1) * self._action_cost + besides
        keys = np.where(closing, ~moves, moves)
        rough = unit * first_order(network, model, moves, closing) + actions
        # An opening seldom does better than at first order, once the rest of the grid has reacted.
        needed = up_to if up_to > 0 else up_to * parameters.FIRST_ORDER_SHARE
        chosen = np.flatnonzero(closing | (rough < needed))
        if len(chosen) > parameters.MOST_SCREENED:
            added = np.array([known.get(key, 0.0) for key in keys[chosen].tolist()])
            trust = parameters.CORRECTION_TRUST * rng.lognormal(
                0, parameters.SCREENING_NOISE, len(chosen)
            )
            chosen = np.sort(
                chosen[np.argsort(rough[chosen] + trust * added)[: parameters.MOST_SCREENED]]
            )
        changes = np.abs(rough)
        if not chosen.size:
            return Estimates(changes, rough)
        local_cost = abs(at.score) * min(parameters.HOPELESS_BRANCHES / len(network.branches), 1)
        hopeless = max(up_to, 0) + parameters.HOPELESS_LOSS * local_cost
        try:
            screened = screen(network, model, moves[chosen], closing[chosen], hopeless / unit)
        except (RuntimeError, np.linalg.LinAlgError):  # singular, at a degenerate optimum
            return Estimates(rough, rough)
        changes[chosen] = unit * screened.changes + actions[chosen]
        known.update(zip(keys[chosen].tolist(), (changes - rough)[chosen].tolist(), strict=True))
        promising = np.flatnonzero(changes[chosen] < min(up_to, 0))
        if len(promising) < parameters.FEWEST_TOGETHER:
            return Estimates(changes, rough)
        names, pairs = moves[chosen[promising]].tolist(), unit * screened.interactions(promising)
        rows = (dict(zip(names, row, strict=True)) for row in pairs.tolist())
        doubtful = frozenset(moves[chosen[screened.left > parameters.DOUBTFUL_FROM]].tolist())
        return Estimates(changes, rough, dict(zip(names, rows, strict=True)), doubtful)
