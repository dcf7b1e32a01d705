"""The score of a topology over some scenarios: the weighted mean of its score in each."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otskit.backends.interface import Answer, Together
from otskit.methods.search.estimates import Estimates, Wanted
from otskit.methods.search.scoring import OpfScorer, Relaxed, Solution
from otskit.methods.search.secure_scoring import SecureScorer
from otskit.network.arrays import Floats, Ints
from otskit.network.model import Splits
from otskit.network.outages import Criterion
from otskit.network.topology import Move, Topology
from otskit.runs.scenario_opf import Hour, Request, answers
from otskit.runs.solvers import Emit, Solvers


@dataclass(frozen=True)
class Sample:
    """Scenarios that stand for many."""

    hours: Sequence[Hour]
    weights: Floats  # which add up to 1
    criterion: Criterion | None


@dataclass(frozen=True, kw_only=True)
class MeanAnswer(Answer):
    """Its point is the first part's."""

    parts: Sequence[Answer]

    @classmethod
    def of(cls, parts: Sequence[Answer], weights: Floats) -> "MeanAnswer":
        mean = float(weights @ [part.objective for part in parts])
        return cls(parts[0].point, parts[0].solver, objective=mean, parts=parts)


def solve_sample(
    emit: Emit, solvers: Solvers, sample: Sample, topology: Topology, seconds: float
) -> MeanAnswer | None:
    strict = bool(topology.actions)
    request = Request(topology, sample.hours, sample.criterion, seconds, strict, needs_all=True)
    parts = [its for _, its in answers(solvers, request) if isinstance(its, Answer) and its.point]
    return MeanAnswer.of(parts, sample.weights) if len(parts) == len(sample.hours) else None


class MeanScorer:
    def __init__(self, sample: Sample, solvers: Solvers, action_cost: float) -> None:
        self._weights, self._action_cost = sample.weights, action_cost
        self._solvers = [solvers.under(hour.scenario) for hour in sample.hours]
        self._scorers = [
            SecureScorer(replace(sample.criterion, allowance=hour.allowance), its, action_cost)
            if sample.criterion
            else OpfScorer(its, action_cost)
            for hour, its in zip(sample.hours, self._solvers, strict=True)
        ]
        first = self._scorers[0]
        self.guesses, self.is_slow = first.guesses, first.is_slow
        self.relaxes = first.relaxes and solvers.backends["ac"].adapts
        self._telling = self._weights  # of each part, in the blame for the latest score
        self._together: tuple[Splits, Together] | None = None

    def _parts(self, solution: Solution) -> list[Solution]:
        assert isinstance(solution.answer, MeanAnswer)
        return [Solution.of(part, self._action_cost) for part in solution.answer.parts]

    def score(
        self, topology: Topology, near: Solution, cutoff: float, seconds: float, confirm: bool
    ) -> Solution | float:
        """Only the last may give up early: what the others gain is not known before."""
        deadline, parts, total = time.monotonic() + seconds, list[Answer](), 0.0
        for k, (weight, start) in enumerate(zip(self._weights, self._parts(near), strict=True)):
            limit = (cutoff - total) / weight if k == len(self._weights) - 1 else np.inf
            left = deadline - time.monotonic()
            found = self._scorers[k].score(topology, start, limit, left, confirm)
            if found == np.inf or (limit == np.inf and not isinstance(found, Solution)):
                self._telling = np.eye(len(self._weights))[k]
                return np.inf
            self._telling = self._weights
            if not isinstance(found, Solution):
                return float(total + weight * found)
            parts.append(found.answer)
            total += weight * found.score
        return Solution.of(MeanAnswer.of(parts, self._weights), self._action_cost)

    def estimate(self, at: Solution, wanted: Wanted) -> Estimates:
        """One scenario, drawn by its weight, proposes the new splits for all."""
        parts, count = self._parts(at), len(self._weights)
        lead = int(wanted.rng.choice(count, p=self._weights)) if wanted.new_splits else 0
        found = {lead: self._scorers[lead].estimate(parts[lead], wanted)}
        moves = found[lead].moves
        for k in set(range(count)) - {lead}:
            own = replace(wanted, moves=moves, new_splits=None, known={})
            found[k] = self._scorers[k].estimate(parts[k], own)
        each = [found[k] for k in range(count)]
        interactions = defaultdict[Move, dict[Move, float]](dict)
        changes = self._weights @ [its.changes for its in each]
        promising = set(moves[changes < 0].tolist())
        for weight, its in zip(self._weights.tolist(), each, strict=True):
            for move in promising & its.interactions.keys():
                row = interactions[move]
                for other in promising & its.interactions[move].keys():
                    row[other] = row.get(other, 0.0) + weight * its.interactions[move][other]
        rough = self._weights @ [its.first_order for its in each]
        doubtful = frozenset().union(*(its.doubtful for its in each))
        return Estimates(moves, changes, rough, dict(interactions), doubtful)

    def relax(
        self,
        fixed: Topology,
        free: Ints,
        prices: Floats,
        near: Solution,
        cutoff: float,
        seconds: float,
    ) -> Relaxed:
        assert isinstance(near.answer, MeanAnswer)
        solvers = [its.split(fixed.splits) for its in self._solvers]
        if not self._together or self._together[0] != fixed.splits:
            solver: Any = solvers[0].ac()
            networks = [its.network for its in solvers]
            self._together = fixed.splits, solver.relax_together(networks, self._weights)
        starts = [solvers[0].carried(part.point) for part in near.answer.parts if part.point]
        prices, of_splits = prices + self._action_cost, self._action_cost * len(fixed.splits)
        (answer, taken, blame), points = self._together[1].relax(
            fixed.opened, free, prices, starts, cutoff - of_splits, seconds
        )
        parts = [Answer(point, "") for point in points]
        mean = MeanAnswer(answer.point, "", objective=answer.objective, parts=parts)
        score = answer.objective + self._action_cost * taken.sum() + of_splits
        return Relaxed(Solution(fixed, score, mean), taken, blame)

    def blame(self, before: Solution, moves: Ints) -> Floats:
        parts, blame = self._parts(before), np.zeros(len(moves))
        for k, weight in enumerate(self._telling):
            blame += weight * self._scorers[k].blame(parts[k], moves) if weight else 0
        return blame
