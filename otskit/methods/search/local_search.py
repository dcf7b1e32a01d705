"""Descents by estimated moves, and recoveries from a perturbation."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from otskit.methods.search import parameters
from otskit.methods.search.evaluator import Evaluator
from otskit.methods.search.scoring import Solution
from otskit.network.topology import Move


@dataclass(frozen=True)
class LocalSearch:
    evaluator: Evaluator
    rng: np.random.Generator
    stake: float  # the size of the saving, in $/h

    def descend(
        self,
        current: Solution,
        noise: float = 0.0,
        least_gain: float = 0.0,
        tabu: Collection[Move] = (),
        origin: Solution | None = None,
    ) -> Solution:
        """Make moves that promise `least_gain` until none is left, or it is back at `origin`."""
        mispredictions = self.evaluator.history.mispredictions
        while origin is None or current.topology != origin.topology:
            around = self.evaluator.neighbourhood(current, self.rng, -least_gain)
            moves, changes = around.moves.tolist(), around.changes
            doubt = self.rng.random(len(moves))
            order = np.argsort(changes * self.rng.lognormal(0, noise, len(moves)))
            promising = [
                (moves[i], changes[i])
                for i in order[changes[order] < -least_gain]
                if doubt[i] < parameters.TRUST_LEFT ** mispredictions.get(moves[i], 0)
                and moves[i] not in tabu
            ]
            if (better := self._try_in_batches(current, promising)) is current:
                break
            current = better
        return current

    def _try_in_batches(self, start: Solution, queue: list[tuple[Move, float]]) -> Solution:
        """Work down one list of estimates, in batches that double while the estimates hold."""
        evaluator, history = self.evaluator, self.evaluator.history
        current, misses, size = start, 0.0, 1
        while queue:
            is_fresh = current is start
            if misses >= (parameters.MISSES_FRESH if is_fresh else parameters.MISSES_STALE):
                break
            topology, batch, expected, used = current.topology, list[Move](), 0.0, 0
            for move, change in queue:
                used += 1
                if evaluator.moves.allows(wider := topology.after(move)):
                    topology, batch, expected = wider, [*batch, move], expected + change
                    if len(batch) == size:
                        break
            if not batch:
                break
            # Estimates age with each move. One that has lost most of its worth may now be in
            # the way of a better move, which only fresh estimates would show.
            share = 0.0 if is_fresh else parameters.STALE_SHARE
            needed = current.score + (parameters.BATCH_SHARE if batch[1:] else share) * expected
            is_new = topology not in history.scores
            better = evaluator.evaluate(topology, current, needed, hasty=True)
            for move in batch if is_fresh and is_new else ():
                count = 0 if better else history.mispredictions.get(move, 0) + 1
                history.mispredictions[move] = min(count, parameters.MOST_MISPREDICTIONS)
            if better:
                current, queue, size = better, queue[used:], 2 * size
            elif batch[1:]:
                size, misses = len(batch) // 2, misses + parameters.BATCH_MISS
            else:
                queue, misses = queue[used:], misses + is_new
        return current

    def random_first_move(self, start: Solution) -> Solution:
        """An untried move on the word of the first-order estimate, to restart somewhere new."""
        around = self.evaluator.neighbourhood(start, self.rng, 0.0)
        noise = self.rng.lognormal(0, parameters.FIRST_MOVE_NOISE, len(around.moves))
        moves = around.moves[np.argsort(around.first_order * noise)]
        untried = moves[np.isnan(self.evaluator.known_scores(start, moves))]
        for move in untried[: parameters.FIRST_MOVE_TRIES].tolist():
            if better := self.evaluator.evaluate(start.topology.after(move), start, start.score):
                return better
        return start

    def recover(
        self, origin: Solution, moves: Sequence[Move], least_gain: float
    ) -> Solution | None:
        """Where a perturbation leads: first with its moves tabu, and then with them free."""
        topology = origin.topology.after(*moves)
        if not (perturbed := self.evaluator.evaluate(topology, origin, self.ceiling(origin))):
            return None
        new = self.descend(perturbed, parameters.RECOVERY_NOISE, least_gain, tabu=moves)
        if new is not perturbed or len(moves) > 1:
            new = self.descend(new, least_gain=least_gain, origin=origin)
        if new.score < origin.score + (
            0 if new is perturbed else parameters.NEAR_MISS * least_gain
        ):
            new = self.descend(new, origin=origin)
        return new

    def ceiling(self, origin: Solution) -> float:
        """A perturbation that scores above this is not worth following."""
        of_stake = parameters.MOST_LOSS_OF_STAKE * self.stake
        return origin.score + of_stake + parameters.MOST_LOSS_OF_COST * abs(origin.score)
