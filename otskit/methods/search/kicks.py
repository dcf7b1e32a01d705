"""Ways to throw a plan out of its valley."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from otskit.methods.search.terrain import Spot, Terrain, flipped
from otskit.network.graph import neighbours
from otskit.network.model import Plan
from otskit.network.rules import Rules

_SHARES = {"graft": 0.3, "clear": 0.15, "close": 0.3, "open": 0.25}
_TRIES_FOR_NEW, _TRIES = 12, 20


class Kicks:
    """`mates` are other good plans, to borrow from."""

    def __init__(self, terrain: Terrain, rng: np.random.Generator, mates: Sequence[Plan]) -> None:
        self._terrain, self._rng, self._mates = terrain, rng, mates
        self._links = neighbours(terrain.network)

    def choose(self, spot: Spot, scale: float, highest: float) -> Plan:
        """Flips to an allowed plan: a new one, or else one known to score below `highest`."""
        for attempt in range(_TRIES):
            kind = self._rng.choice(list(_SHARES), p=list(_SHARES.values()))
            if kind == "graft" and self._mates:
                kick = self._graft(
                    spot.plan, self._mates[int(self._rng.integers(len(self._mates)))]
                )
            elif kind in ("graft", "clear"):
                kick = self._graft(spot.plan, ())
            else:
                kick = self._one_flip(spot, scale, closing=kind == "close")
            plan = flipped(spot.plan, *kick)
            known = self._terrain.memory.scores.get(plan)
            is_wanted = known is None or (attempt > _TRIES_FOR_NEW and known < highest)
            if kick and is_wanted and self._terrain.rules.allows(plan):
                return kick
        return ()

    def _graft(self, plan: Plan, mate: Plan) -> Plan:
        """Take over another plan's switches in one neighbourhood."""
        differing = flipped(plan, *mate)
        if not differing:
            return ()
        centre = differing[self._rng.integers(len(differing))]
        wanted = min(int(self._rng.integers(2, 5 + len(differing) // 2)), len(differing))
        kick, buses = {centre}, [int(self._terrain.network.branches.from_bus[centre])]
        seen = set(buses)
        for bus in buses:  # breadth first; grows while it is read
            for other, k in self._links[bus]:
                if k in differing:
                    kick.add(k)
                if other not in seen:
                    seen.add(other)
                    buses.append(other)
            if len(kick) >= wanted:
                break
        return tuple(sorted(kick))

    def _one_flip(self, spot: Spot, scale: float, closing: bool) -> Plan:
        """A flip that matters: one that costs nothing changes nothing else either."""
        outlook = self._terrain.outlook(spot, self._rng, 0.0)
        size = (np.abs(outlook.changes) / scale).clip(1e-6, 10)
        if closing:
            weight = np.sqrt(size.clip(max=0.1))
        elif self._rng.random() < 0.5:  # promising at first order, whatever the screen says
            weight = np.sqrt((-outlook.rough / scale).clip(1e-4, 1))
        else:
            weight = np.sqrt(size) / (1 + (size / 0.02) ** 2)
        weight = np.nan_to_num(weight) * (np.isin(outlook.flips, spot.plan) == closing)
        if not closing:
            weight *= self._terrain.untried(spot, outlook.flips)
        if not weight.any():
            return ()
        return (int(self._rng.choice(outlook.flips, p=weight / weight.sum())),)


def every_opening(rules: Rules, plan: Plan) -> list[Plan]:
    """Each branch that could be opened next, each set of parallel ones, and each exchange.

    An exchange opens a branch that the rules allow only once another is closed.
    """
    branches, openable = rules.network.branches, rules.openable(plan)
    kicks: list[Plan] = [(k,) for k in np.flatnonzero(openable).tolist()]
    corridors = defaultdict(list)
    for (k,) in kicks:
        corridors[frozenset((branches.from_bus[k], branches.to_bus[k]))].append(k)
    kicks += [tuple(ks) for ks in corridors.values() if ks[1:] and rules.allows(flipped(plan, *ks))]
    for closing in plan:
        freed = np.flatnonzero(rules.openable(flipped(plan, closing)) & ~openable).tolist()
        kicks += [(closing, k) for k in freed if k != closing]
    return kicks
