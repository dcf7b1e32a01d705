"""One grid's topologies as a search sees them: their costs, and estimates of their neighbours."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from otskit.analysis.verify import branch_powers
from otskit.backends.interface import Answer, Differentiable
from otskit.errors import SolverError
from otskit.formulations.generation import cost_unit
from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.model import Network, Plan
from otskit.network.rules import Rules
from otskit.numerics.screening import first_order, screen
from otskit.runs.solvers import Solvers
from otskit.workers.meter import METER

_SCREENED = 300  # flips at a time
_GUESSED_GAIN = 1e-4  # of the cost
_HOPELESS = 0.0005  # of the cost: a flip known to add this much is not estimated further


class Spent(Exception):
    """The time or the evaluations are used up."""


@dataclass(frozen=True)
class Spot:
    """A solved topology."""

    plan: Plan
    score: float  # the objective with the cost of its openings
    answer: Answer


@dataclass(frozen=True)
class Outlook:
    """The possible flips, best first, and the change of score that each is expected to bring."""

    flips: Ints
    changes: Floats
    rough: Floats  # the same to first order, which is right where the screen is misled
    up_to: float  # changes above this are only guessed


@dataclass(frozen=True)
class Memory:
    """What a search has learnt, handed from leg to leg."""

    scores: dict[Plan, float]  # or, where no solution was found, what the score exceeds
    letdowns: Ints  # for each branch, how often in a row its flip did not keep its promise

    @classmethod
    def empty(cls, network: Network) -> "Memory":
        return cls({}, np.zeros(len(network.branches), dtype=np.int64))


def flipped(plan: Plan, *branches: int) -> Plan:
    return tuple(sorted(set(plan).symmetric_difference(branches)))


def spot_of(answer: Answer, opening_cost: float) -> Spot:
    assert answer.point is not None
    plan = answer.point.plan
    return Spot(plan, answer.objective + opening_cost * len(plan), answer)


class Terrain:
    def __init__(
        self,
        solvers: Solvers,
        rules: Rules,
        elastic: bool,
        memory: Memory,
        evaluations: float,
        deadline: float,
        met: Callable[[Spot], None],
    ) -> None:
        self.network, self.rules, self.memory = solvers.network, rules, memory
        self.evaluations = 0
        self._allowed, self._deadline, self._met = evaluations, deadline, met
        self._solver = solvers.ac(elastic=True) if elastic else solvers.ac()
        self._is_differentiable = isinstance(self._solver, Differentiable)
        self._unit = cost_unit(self.network)
        self._outlooks: dict[Plan, Outlook] = {}

    def visit(
        self, plan: Plan, near: Spot, below: float = np.inf, hasty: bool = False, sure: bool = False
    ) -> Spot | None:
        """Solve a topology from a neighbour's solution; None unless it scores under `below`.

        A hasty visit trusts the memory and lets the solver give up early. Where prices collapse
        once a branch is opened, that can overlook a good plan. A sure visit has the full solver
        confirm a failure of the fast one.
        """
        scores = self.memory.scores
        if hasty and scores.get(plan, -np.inf) >= below:
            return None
        seconds = self._deadline - time.monotonic()
        if self.evaluations >= self._allowed or seconds <= 0:
            raise Spent
        self.evaluations += 1
        scores[plan], openings = np.inf, self.rules.switch_cost * len(plan)
        assert near.answer.point is not None
        try:
            if self._is_differentiable:
                cutoff = below - openings if hasty else np.inf
                answer = self._solver.resolve(plan, near.answer.point, cutoff, seconds)
                if sure and answer.point is None:
                    answer = self._solver.solve(plan, near.answer.point, seconds)
            else:
                answer = self._solver.solve(plan, near.answer.point, seconds)
        except SolverError:  # GEKKO's way with some hopeless topologies
            return None
        if answer.point is None:
            scores[plan] = answer.objective + openings
            return None
        spot = spot_of(answer, self.rules.switch_cost)
        scores[plan] = spot.score
        self._met(spot)
        return spot if spot.score < below else None

    def untried(self, spot: Spot, flips: Ints) -> Mask:
        known = self.memory.scores
        return np.array([flipped(spot.plan, k) not in known for k in flips.tolist()], dtype=bool)

    def outlook(self, spot: Spot, rng: np.random.Generator, up_to: float) -> Outlook:
        """The lower `up_to`, the fewer flips need screening."""
        if spot.plan not in self._outlooks or self._outlooks[spot.plan].up_to < up_to:
            if time.monotonic() > self._deadline:
                raise Spent
            flips = np.flatnonzero(~self.network.closed(spot.plan) | self.rules.openable(spot.plan))
            if self._is_differentiable and flips.size:
                with METER.phase("solve"):
                    changes, rough = self._screen(spot, flips, rng, up_to)
            else:
                changes = rough = self._guess(spot, flips, up_to)
            order = np.argsort(changes, kind="stable")
            self._outlooks[spot.plan] = Outlook(flips[order], changes[order], rough[order], up_to)
        return self._outlooks[spot.plan]

    def _guess(self, spot: Spot, flips: Ints, up_to: float) -> Floats:
        """Without derivatives, any flip not yet tried may help: those on loaded branches most."""
        assert spot.answer.point is not None
        branches = self.network.branches
        loading = np.abs(branch_powers(self.network, spot.answer.point)[0]) / branches.rating
        at_bus = np.zeros(len(self.network.buses))
        for end in (branches.from_bus, branches.to_bus):
            np.maximum.at(at_bus, end, loading)
        hope = 1 + np.maximum(at_bus[branches.from_bus], at_bus[branches.to_bus]) ** 4 + loading
        tried = [self.memory.scores.get(flipped(spot.plan, k), np.nan) for k in flips.tolist()]
        guess = (
            min(-_GUESSED_GAIN * abs(spot.score), 2 * max(up_to, -abs(spot.score))) * hope[flips]
        )
        return np.where(np.isnan(tried), guess, np.array(tried) - spot.score)

    def _screen(
        self, spot: Spot, flips: Ints, rng: np.random.Generator, up_to: float
    ) -> tuple[Floats, Floats]:
        model = self._solver.local_model(spot.answer.point)
        closing = ~self.network.closed(spot.plan)[flips]
        openings = np.where(closing, -1, 1) * self.rules.switch_cost
        rough = self._unit * first_order(self.network, model, flips, closing) + openings
        # An opening seldom does better than at first order, once the rest of the grid has reacted.
        chosen = np.flatnonzero(closing | (rough < (up_to if up_to > 0 else up_to / 2)))
        if len(chosen) > _SCREENED:  # the most promising, with noise so that others get their turn
            noisy = rough[chosen] * rng.lognormal(0, 1.5, len(chosen))
            chosen = chosen[np.argsort(noisy)[:_SCREENED]]
        changes = np.abs(rough)
        if chosen.size:
            hopeless = max(up_to, 0) + _HOPELESS * abs(spot.score)
            try:
                screened = screen(
                    self.network, model, flips[chosen], closing[chosen], hopeless / self._unit
                )
                changes[chosen] = self._unit * screened + openings[chosen]
            except (RuntimeError, np.linalg.LinAlgError):  # singular, at a degenerate optimum
                changes = rough
        return changes, rough
