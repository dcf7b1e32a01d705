"""Iterated local search: descend, kick the plan out of its valley, and descend again."""

from collections.abc import Collection

import numpy as np

from otskit.methods.search.kicks import Kicks
from otskit.methods.search.terrain import Spot, Terrain, flipped
from otskit.network.model import Plan

_TRUST_LEFT = 0.4  # in a flip, after each time that its estimate proved wrong
_MISSES_FRESH, _MISSES_STALE = 6, 2  # before a list of estimates is given up
_FINEST = 0.03  # of the saving: the smallest scale that a step works on
_LEAST_GAIN, _TOLERATED_LOSS = 0.004, 0.01  # of a step's scale


class Walk:
    """`saving` is the size of the saving at stake, in $/h."""

    def __init__(self, terrain: Terrain, rng: np.random.Generator, saving: float) -> None:
        self._terrain, self._rng, self._saving = terrain, rng, saving

    def descend(
        self,
        spot: Spot,
        noise: float = 0.0,
        least: float = 0.0,
        held: Collection[int] = (),
        home: Spot | None = None,
    ) -> Spot:
        """Make flips that promise more than `least` until none is left, or it is back `home`."""
        while home is None or spot.plan != home.plan:
            outlook = self._terrain.outlook(spot, self._rng, -least)
            count = len(outlook.flips)
            trust = _TRUST_LEFT ** self._terrain.memory.letdowns[outlook.flips]
            hopeful = (outlook.changes < -least) & (self._rng.random(count) < trust)
            order = np.argsort(outlook.changes * self._rng.lognormal(0, noise, count))
            moves = [(int(outlook.flips[i]), outlook.changes[i]) for i in order if hopeful[i]]
            better = self._follow(spot, [move for move in moves if move[0] not in held])
            if better is spot:
                break
            spot = better
        return spot

    def _follow(self, start: Spot, moves: list[tuple[int, float]]) -> Spot:
        """Work down one list of estimates, in batches that double while the estimates hold."""
        terrain, spot, misses, batch = self._terrain, start, 0.0, 1
        while moves and misses < (_MISSES_FRESH if spot is start else _MISSES_STALE):
            plan, taken, expected, used = spot.plan, list[int](), 0.0, 0
            for k, change in moves:
                used += 1
                if terrain.rules.allows(wider := flipped(plan, k)):
                    plan, taken, expected = wider, [*taken, k], expected + change
                    if len(taken) == batch:
                        break
            if not taken:
                break
            # Estimates age with each move. One that has lost most of its worth may now be in
            # the way of a better flip, which only a fresh look would show.
            share = 0.6 if len(taken) > 1 else 0.0 if spot is start else 0.3
            is_new = plan not in terrain.memory.scores
            better = terrain.visit(plan, spot, spot.score + share * expected, hasty=True)
            if spot is start and is_new:
                letdowns = terrain.memory.letdowns
                letdowns[taken] = 0 if better else np.minimum(letdowns[taken] + 1, 3)
            if better:
                spot, moves, batch = better, moves[used:], 2 * batch
            elif len(taken) > 1:
                batch, misses = len(taken) // 2, misses + 0.5
            else:
                moves, misses = moves[used:], misses + is_new
        return spot

    def leap(self, spot: Spot) -> Spot:
        """An untried first flip on the word of the first-order estimate, to start somewhere new."""
        outlook = self._terrain.outlook(spot, self._rng, 0.0)
        order = np.argsort(outlook.rough * self._rng.lognormal(0, 1.5, len(outlook.flips)))
        flips = outlook.flips[order]
        for k in flips[self._terrain.untried(spot, flips)][:10].tolist():
            if better := self._terrain.visit(flipped(spot.plan, k), spot, spot.score):
                return better
        return spot

    def step(self, spot: Spot, kicks: Kicks) -> Spot:
        """One kick and descent. A slightly worse valley is sometimes taken, to get past it."""
        # Some grids hide their last gains in small flips, and others in large ones.
        scale = self._saving * _FINEST ** self._rng.random()
        if not (kick := kicks.choose(spot, scale, self._highest(spot))):
            self._terrain.evaluations += 1  # so that a walk with nowhere to go still ends
            return spot
        if not (new := self.rebound(spot, kick, _LEAST_GAIN * scale)):
            return spot
        tolerated = _TOLERATED_LOSS * scale * self._rng.exponential()
        return new if new.score < spot.score + tolerated else spot

    def rebound(self, spot: Spot, kick: Plan, least: float) -> Spot | None:
        """Where a kick leads: first with its flips held, and then with them free."""
        if not (
            kicked := self._terrain.visit(flipped(spot.plan, *kick), spot, self._highest(spot))
        ):
            return None
        new = self.descend(kicked, 0.3, least, held=kick)
        if new is not kicked or len(kick) > 1:
            new = self.descend(new, least=least, home=spot)
        if new.score < spot.score + (0 if new is kicked else 10 * least):
            new = self.descend(new, home=spot)
        return new

    def _highest(self, spot: Spot) -> float:
        """A kick that lands above this is not worth following."""
        return spot.score + 0.7 * self._saving + 0.002 * abs(spot.score)
