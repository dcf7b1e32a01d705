"""Scores and estimates within a budget, with a history that spares repeats."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from otskit.methods.search.moves import Moves
from otskit.methods.search.scoring import Scorer, Solution
from otskit.network.arrays import Floats, Ints
from otskit.network.topology import Move, Topology


class BudgetSpent(Exception):
    """The time or the evaluations are used up."""


@dataclass(frozen=True)
class Neighbourhood:
    """The possible moves, best first, and the change of score that each is expected to bring."""

    moves: Ints
    changes: Floats
    first_order: Floats  # a rougher estimate, which is right where the other is misled
    up_to: float  # changes above this are only guessed


@dataclass(frozen=True)
class History:
    """What a search has learnt, handed from task to task."""

    scores: dict[Topology, float] = field(default_factory=dict)  # or what the score exceeds
    mispredictions: dict[Move, int] = field(default_factory=dict)  # in a row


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
        scores, seconds = self.history.scores, self.deadline - time.monotonic()
        if hasty and scores.get(topology, -np.inf) >= below:
            return None
        if self.evaluations >= self.most_evaluations or seconds <= 0:
            raise BudgetSpent
        self.evaluations += 1
        solution = self.scorer.score(topology, near, below if hasty else np.inf, seconds, confirm)
        if not isinstance(solution, Solution):
            scores[topology] = solution
            return None
        scores[topology] = solution.score
        if solution.score < self.best.score:
            self.best = solution
            self.improved(solution)
        return solution if solution.score < below else None

    def known_scores(self, at: Solution, moves: Ints) -> Floats:
        """NaN after each move that has not been tried."""
        scores, after = self.history.scores, at.topology.after
        return np.array([scores.get(after(move), np.nan) for move in moves.tolist()])

    def neighbourhood(self, at: Solution, rng: np.random.Generator, up_to: float) -> Neighbourhood:
        """The lower `up_to`, the fewer moves need a close estimate."""
        found = self._neighbourhoods.get(at.topology)
        if found is None or found.up_to < up_to:
            if time.monotonic() > self.deadline:
                raise BudgetSpent
            moves = self.moves.single(at.topology)
            changes, rough = self.scorer.estimate(at, moves, up_to, rng)
            if self.scorer.guesses:
                known = self.known_scores(at, moves)
                changes = rough = np.where(np.isnan(known), changes, known - at.score)
            order = np.argsort(changes, kind="stable")
            found = Neighbourhood(moves[order], changes[order], rough[order], up_to)
            self._neighbourhoods[at.topology] = found
        return found
