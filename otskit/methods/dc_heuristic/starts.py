"""Plans of different kinds for a pool, all chosen by their DC cost.

The DC-cheapest plans tend to open many branches and to share the same few. If the AC grid cannot
bear those, the plans all fail together.
"""

from collections.abc import Iterator

import numpy as np

from otskit.methods.dc_heuristic.cached_lp import CachedLp
from otskit.network.arrays import Mask
from otskit.network.model import Plan
from otskit.network.topology import flipped

_OPENINGS_TRIED = 30
_LEAST_SHARE = 0.55  # of the best plan's saving


def starting_plans(lp: CachedLp, count: int, least_gain: float) -> Iterator[Plan]:
    """The ends of greedy descents, each of which keeps closed every earlier one's first opening.

    `least_gain` is the share of the cost that an opening must save.
    """
    kept_closed = np.zeros(len(lp.rules.switchable), dtype=bool)
    ends: list[Plan] = []
    while len(ends) < count:
        openings: list[int] = []
        while (k := _best_opening(lp, flipped((), *openings), kept_closed, least_gain)) >= 0:
            openings.append(k)
        if not openings:
            break
        ends.append(flipped((), *openings))
        yield ends[-1]
        kept_closed[openings[0]] = True
    # Runners-up fill what is left of the pool, but for two places for the solver's own plans.
    needed = lp.cost(()) - least_gain * abs(lp.cost(()))
    gainful = {plan for plan, cost in lp.costs.items() if cost < needed} - set(ends)
    yield from sorted(gainful, key=lp.cost)[: max(count - len(ends) - 2, 0)]


def _best_opening(lp: CachedLp, plan: Plan, kept_closed: Mask, least_gain: float) -> int:
    """−1 if none gains enough."""
    if (estimate := lp.estimate(plan)) is None:
        return -1
    openable = np.flatnonzero(lp.rules.openable(plan) & ~kept_closed)
    losers = openable[np.argsort(estimate.profit[openable], kind="stable")[:_OPENINGS_TRIED]]
    needed = estimate.objective - least_gain * abs(estimate.objective)
    costs = {k: lp.cost(flipped(plan, k), needed) for k in losers.tolist()}
    return min((k for k in costs if costs[k] < needed), key=costs.__getitem__, default=-1)


def lean_plans(lp: CachedLp, count: int) -> list[Plan]:
    """For each of `count` shares of the best plan's saving, the smallest plan that has it."""
    plan = best = lp.best
    while len(plan) > 1 and not lp.is_late:  # visit the best plan's own best parts
        plan = min((flipped(plan, k) for k in plan), key=lp.cost)
    saving = lp.cost(()) - lp.cost(best)
    if not 0 < saving < np.inf:
        return []
    by_size = sorted(lp.costs, key=lambda plan: (len(plan), lp.costs[plan]))
    levels = lp.cost(best) + saving * np.linspace(0, 1 - _LEAST_SHARE, count + 1)[1:]
    lean = (next(plan for plan in by_size if lp.costs[plan] <= level) for level in levels)
    return list(dict.fromkeys(lean))
