"""Scores and estimates within a budget, with a history that spares repeats."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from otskit.methods.search.estimates import Corrections, Wanted
from otskit.methods.search.moves import Moves
from otskit.methods.search.scoring import Relaxed, Scorer, Solution
from otskit.network.arrays import Floats, Ints
from otskit.network.topology import Move, Topology


class BudgetSpent(Exception):
    """The time or the evaluations are used up."""


@dataclass(frozen=True)
class Neighbourhood:
    """The possible moves, best first, and the change of score that each is expected to bring."""

    moves: Ints
    changes: Floats
    first_order: Floats
    interactions: dict[Move, dict[Move, float]]
    doubtful: frozenset[Move]
    up_to: float  # changes above this are only guessed


@dataclass(frozen=True)
class History:
    """What a search has learnt. It goes with every task, so topologies go by their hashes."""

    scores: dict[int, float] = field(default_factory=dict)  # or what the score exceeds
    mispredictions: dict[Move, int] = field(default_factory=dict)  # in a row
    corrections: Corrections = field(default_factory=dict)

    def score_of(self, topology: Topology) -> float | None:
        return self.scores.get(hash(topology))

    def __or__(self, newer: "History") -> "History":
        return History(*(old | new for old, new in zip(self._parts, newer._parts, strict=True)))

    def since(self, older: "History") -> "History":
        """Without the failures, which prove nothing: a later task may solve from another start."""
        pairs = zip(older._parts, self._parts, strict=True)
        changed = (new.items() - old.items() for old, new in pairs)
        return History(*({k: v for k, v in part if v < math.inf} for part in changed))

    @property
    def _parts(self) -> tuple[dict[int, Any], ...]:
        return self.scores, self.mispredictions, self.corrections


@dataclass
class Evaluator:
    scorer: Scorer
    moves: Moves
    best: Solution
    deadline: float
    most_evaluations: float = math.inf
    history: History = field(default_factory=History)
    improved: Callable[[Solution], None] = lambda solution: None
    evaluations: int = 0
    _neighbourhoods: dict[Topology, Neighbourhood] = field(default_factory=dict)

    def evaluate(
        self,
        topology: Topology,
        near: Solution,
        below: float = np.inf,
        hasty: bool = False,
        confirm: bool = False,
    ) -> Solution | None:
        """Solve a topology from a neighbour's solution; None unless it scores under `below`.

        A hasty evaluation trusts the history and lets the solver give up early. Where prices
        collapse once a branch is opened, that can overlook a good topology.
        """
        scores, key, hasty = self.history.scores, hash(topology), hasty or self.scorer.is_slow
        if hasty and scores.get(key, -np.inf) >= below:
            return None
        if topology.splits and not self.moves.allows(topology):  # not all of them are vetted
            scores[key] = np.inf
            return None
        cutoff = below if hasty else np.inf
        solution = self.scorer.score(topology, near, cutoff, self._spend(), confirm)
        if not isinstance(solution, Solution):
            scores[key] = solution
            return None
        scores[key] = solution.score
        if solution.score < self.best.score:
            self.best = solution
            self.improved(solution)
        return solution if solution.score < below else None

    def relax(
        self, fixed: Topology, free: Ints, prices: Floats, near: Solution, cutoff: float
    ) -> Relaxed:
        return self.scorer.relax(fixed, free, prices, near, cutoff, self._spend())

    def _spend(self) -> float:
        """Count an evaluation, and return the seconds that it may take."""
        seconds = self.deadline - time.monotonic()
        if self.evaluations >= self.most_evaluations or seconds <= 0:
            raise BudgetSpent
        self.evaluations += 1
        return seconds

    def known_scores(self, at: Solution, moves: Ints) -> Floats:
        """NaN after each move that has not been tried."""
        topologies = map(at.topology.after, moves.tolist())
        return np.array(list(map(self.history.score_of, topologies)), dtype=float)

    def neighbourhood(self, at: Solution, rng: np.random.Generator, up_to: float) -> Neighbourhood:
        """The lower `up_to`, the fewer moves need a close estimate."""
        found = self._neighbourhoods.get(at.topology)
        if found is None or found.up_to < up_to:
            found = self._neighbourhoods[at.topology] = self.estimate(at, rng, up_to)
        return found

    def estimate(
        self, at: Solution, rng: np.random.Generator, up_to: float, among: list[Move] | None = None
    ) -> Neighbourhood:
        if time.monotonic() > self.deadline:
            raise BudgetSpent
        moves = self.moves.single(at.topology)
        moves = moves if among is None else moves[np.isin(moves, among)]
        new_splits = self.moves.new_splits(at.topology) if among is None else None
        wanted = Wanted(moves, new_splits, up_to, rng, self.history.corrections)
        estimates = self.scorer.estimate(at, wanted)
        moves, changes, rough = estimates.moves, estimates.changes, estimates.first_order
        if self.scorer.guesses:
            known = self.known_scores(at, moves)
            changes = rough = np.where(np.isnan(known), changes, known - at.score)
        order = np.argsort(changes, kind="stable")
        ranked = moves[order], changes[order], rough[order]
        return Neighbourhood(*ranked, estimates.interactions, estimates.doubtful, up_to)
