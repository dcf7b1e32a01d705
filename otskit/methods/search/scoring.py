"""How a topology is scored, and its moves estimated."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from otskit.analysis.verify import branch_powers
from otskit.backends.interface import Answer, Differentiable, LocalModel, Point
from otskit.errors import SolverError
from otskit.formulations.generation import cost_unit
from otskit.methods.search import parameters
from otskit.network.arrays import Floats, Ints
from otskit.network.topology import Topology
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


class Scorer(Protocol):
    guesses: bool  # its estimates only say what to try first

    def score(
        self, topology: Topology, near: Solution, cutoff: float, seconds: float, confirm: bool
    ) -> Solution | float:
        """The solution, or else what its score exceeds. It may give up above `cutoff`.

        With `confirm`, a failure of a fast solver is checked by the full one.
        """

    def estimate(
        self, at: Solution, moves: Ints, up_to: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each move's change of score, only roughly above `up_to`; and the same to first order."""


class OpfScorer:
    """The cost of one operating point. An elastic one may miss its balances, at a price."""

    def __init__(self, solvers: Solvers, action_cost: float = 0.0, elastic: bool = False) -> None:
        self._network, self._action_cost = solvers.network, action_cost
        self._solver = solver = solvers.ac(elastic=elastic)
        self._fast = solver if isinstance(solver, Differentiable) else None
        self._unit, self.guesses = cost_unit(self._network), self._fast is None

    def score(
        self, topology: Topology, near: Solution, cutoff: float, seconds: float, confirm: bool
    ) -> Solution | float:
        plan, start = topology.opened, near.answer.point
        assert start is not None
        actions = self._action_cost * len(topology.actions)
        try:
            answer = self._fast and self._fast.resolve(plan, start, cutoff - actions, seconds)
            if not answer or (confirm and answer.point is None):
                answer = self._solver.solve(plan, start, seconds)
        except SolverError:  # GEKKO's way with some hopeless topologies
            return np.inf
        if answer.point is None:
            return answer.objective + actions
        return Solution.of(answer, self._action_cost)

    def estimate(
        self, at: Solution, moves: Ints, up_to: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        assert at.answer.point is not None
        if self._fast is None or not moves.size:
            size = abs(at.score)
            gain = min(-parameters.GUESSED_GAIN * size, 2 * max(up_to, -size))
            return (guess := gain * self._congestion(at.answer.point)[moves]), guess
        with METER.phase("solve"):
            return self._screen(at, self._fast.local_model(at.answer.point), moves, up_to, rng)

    def _congestion(self, point: Point) -> Floats:
        """From 1 up: how loaded each branch is, and the most loaded one at its buses."""
        branches = self._network.branches
        loading = np.abs(branch_powers(self._network, point)[0]) / branches.rating
        at_bus = np.zeros(len(self._network.buses))
        for end in (branches.from_bus, branches.to_bus):
            np.maximum.at(at_bus, end, loading)
        return 1 + np.maximum(at_bus[branches.from_bus], at_bus[branches.to_bus]) ** 4 + loading

    def _screen(
        self, at: Solution, model: LocalModel, moves: Ints, up_to: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        network, unit = self._network, self._unit
        closing = ~network.closed(at.topology.opened)[moves]
        actions = np.where(closing, -1, 1) * self._action_cost
        rough = unit * first_order(network, model, moves, closing) + actions
        # An opening seldom does better than at first order, once the rest of the grid has reacted.
        needed = up_to if up_to > 0 else up_to * parameters.FIRST_ORDER_SHARE
        chosen = np.flatnonzero(closing | (rough < needed))
        if len(chosen) > parameters.MOST_SCREENED:
            noisy = rough[chosen] * rng.lognormal(0, parameters.SCREENING_NOISE, len(chosen))
            chosen = chosen[np.argsort(noisy)[: parameters.MOST_SCREENED]]
        changes = np.abs(rough)
        if chosen.size:
            hopeless = max(up_to, 0) + parameters.HOPELESS_LOSS * abs(at.score)
            try:
                screened = screen(network, model, moves[chosen], closing[chosen], hopeless / unit)
                changes[chosen] = unit * screened + actions[chosen]
            except (RuntimeError, np.linalg.LinAlgError):  # singular, at a degenerate optimum
                changes = rough
        return changes, rough
