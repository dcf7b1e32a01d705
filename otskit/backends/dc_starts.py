"""Starting plans for the DC switching problem, from greedy descents on a hot-started LP."""

import time
from collections.abc import Iterator

import numpy as np

from otskit.backends.dc_pricing import Estimate, Pricer
from otskit.backends.interface import DcRequest
from otskit.network.graph import bridges
from otskit.network.model import Network, Plan

_OPENINGS_TRIED = 30


def starting_plans(
    network: Network, pricer: Pricer, request: DcRequest, deadline: float
) -> Iterator[Plan]:
    """The end of each of several descents, which open the best branch until none helps.

    The DC-cheapest plans tend to share one opening, and if the AC grid cannot bear it they all
    fail together. So each descent keeps closed the first opening of every earlier one.
    """
    known: dict[Plan, Estimate | None] = {}
    least_gain = max(request.gap / 5, 1e-6)

    def objective(plan: Plan) -> float:
        if plan not in known and time.monotonic() < deadline:
            known[plan] = pricer.estimate(plan, deadline)
        estimate = known.get(plan)
        return estimate.objective if estimate else np.inf

    def best_opening(plan: Plan) -> int | None:
        if objective(plan) == np.inf or (estimate := known[plan]) is None:
            return None
        openable = np.flatnonzero(network.closed(plan) & ~bridges(network, plan) & ~kept_closed)
        losers = openable[np.argsort(estimate.profit[openable], kind="stable")[:_OPENINGS_TRIED]]
        costs = {k: objective(tuple(sorted((*plan, k)))) for k in losers.tolist()}
        needed = estimate.objective - least_gain * abs(estimate.objective)
        return min((k for k in costs if costs[k] < needed), key=costs.__getitem__, default=None)

    kept_closed = np.zeros(len(network.branches), dtype=bool)
    for _ in range(request.count):
        openings: list[int] = []
        while len(openings) < request.max_open:
            if (k := best_opening(tuple(sorted(openings)))) is None:
                break
            openings.append(k)
        if not openings:
            return
        yield tuple(sorted(openings))
        kept_closed[openings[0]] = True
        if time.monotonic() > deadline:
            return
