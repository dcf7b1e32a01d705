"""Starting plans for the DC switching problem, from greedy descents on a hot-started LP."""

import time
from collections.abc import Iterator

import numpy as np

from otskit.backends.dc_pricing import Estimate, Pricer
from otskit.backends.interface import DcRequest
from otskit.network.model import Plan

_OPENINGS_TRIED = 30


def starting_plans(pricer: Pricer, request: DcRequest, deadline: float) -> Iterator[Plan]:
    """The end of each of several descents, which open the best branch until none helps.

    The DC-cheapest plans tend to share one opening, and if the AC grid cannot bear it they all
    fail together. So each descent keeps closed the first opening of every earlier one.
    """
    known: dict[Plan, Estimate | None] = {}
    rules = request.rules
    least_gain = max(request.gap / 5, 1e-6)

    def objective(plan: Plan) -> float:
        if plan not in known and time.monotonic() < deadline:
            known[plan] = pricer.estimate(plan, deadline)
        estimate = known.get(plan)
        return estimate.objective if estimate else np.inf

    def best_opening(plan: Plan) -> int | None:
        if objective(plan) == np.inf or (estimate := known[plan]) is None:
            return None
        openable = np.flatnonzero(rules.openable(plan) & ~kept_closed)
        losers = openable[np.argsort(estimate.profit[openable], kind="stable")[:_OPENINGS_TRIED]]
        costs = {k: objective(tuple(sorted((*plan, k)))) for k in losers.tolist()}
        needed = estimate.objective - least_gain * abs(estimate.objective)
        return min((k for k in costs if costs[k] < needed), key=costs.__getitem__, default=None)

    kept_closed = np.zeros(len(rules.switchable), dtype=bool)
    ends: list[Plan] = []
    while len(ends) < request.count:
        openings: list[int] = []
        while (k := best_opening(tuple(sorted(openings)))) is not None:
            openings.append(k)
        if not openings:
            break
        ends.append(tuple(sorted(openings)))
        yield ends[-1]
        kept_closed[openings[0]] = True
        if time.monotonic() > deadline:
            return
    # Runners-up fill what is left of the pool, but for two places for the solver's own plans.
    gainful = [plan for plan in known if objective(plan) < (1 - least_gain) * objective(())]
    yield from sorted(set(gainful) - set(ends), key=objective)[
        : max(request.count - len(ends) - 2, 0)
    ]
