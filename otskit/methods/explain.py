"""What a plan means: its steps, what each number of openings buys, and where the saving is from."""

from dataclasses import replace
from typing import Any

import numpy as np

from otskit.analysis.verify import binding_limits
from otskit.backends.registry import get_backend
from otskit.methods.ordering import Chain, order_openings
from otskit.methods.records import Explanation, Move, Step, TradeOff
from otskit.methods.result import describe_branch
from otskit.methods.run import Run
from otskit.network.model import Point

_LEAST_MOVE = 1e-4  # per unit


def explain(run: Run) -> None:
    final, result = run.best, run.result
    if final is None or not final.plan:
        return
    result.explanation = explanation = _differences(run, final)
    result.steps = _steps(run, final, [])
    _trade_off(run)

    def take(message: tuple[Any, ...]) -> None:
        match message:
            case ("prices", (), prices):
                explanation.price_before = prices.tolist()
            case ("prices", _, prices):
                explanation.price_after = prices.tolist()
            case ("chain", chain):
                result.steps = _steps(run, final, chain)
            case ("other", answer):
                run.verified_cost(answer)
        _trade_off(run)

    run.stage("ordering the openings")
    # Whatever found the plan, Ipopt orders it: it alone gives prices and screens moves.
    run.bench = replace(run.bench, backends={"ac": get_backend("ipopt")}, fallback=None)
    run.call(order_openings, run.rules, final, run.remaining, update=take)


def _steps(run: Run, final: Point, chain: Chain) -> list[Step]:
    """The chain so far, then the rest of the plan unchecked. The last step is the plan itself."""
    result, ordered = run.result, dict(chain)
    steps: list[Step] = []
    for k in [*ordered, *(k for k in final.plan if k not in ordered)]:
        step = Step(**describe_branch(run.network, k).model_dump())
        if len(steps) == len(final.plan) - 1:
            step.cost = result.cost
        elif answer := ordered.get(k):
            step.cost = run.verified_cost(answer)
        if step.cost is not None:
            step.status = "feasible"
            step.saving = None if result.baseline_cost is None else result.baseline_cost - step.cost
        elif k in ordered:
            step.status = "no_solution"
        steps.append(step)
    return steps


def _trade_off(run: Run) -> None:
    """The cheapest verified plan of each size, where it beats all smaller ones."""
    result, entries = run.result, []
    assert run.best is not None and result.cost is not None
    cheapest = run.cheapest_of_size | {len(run.best.plan): (result.cost, run.best.plan)}
    lowest = np.inf
    for size, (cost, plan) in sorted(cheapest.items()):
        if cost < lowest and size <= len(run.best.plan):
            lowest = cost
            saving = None if result.baseline_cost is None else result.baseline_cost - cost
            entries.append(
                TradeOff(open_branches=run.network.rows_of(plan), cost=cost, saving=saving)
            )
    result.trade_off = entries


def _differences(run: Run, after: Point) -> Explanation:
    network, before = run.network, run.baseline_point
    if before is None:
        return Explanation()
    was, now = binding_limits(network, before), binding_limits(network, after)
    units, change = network.generators, after.pg - before.pg
    saved = network.p_cost.at(before.pg) - network.p_cost.at(after.pg)
    moves = [
        Move(
            row=units.row[g],
            bus=network.buses.id[units.bus[g]],
            before_mw=before.pg[g] * network.base_mva,
            after_mw=after.pg[g] * network.base_mva,
            saving=saved[g],
        )
        for g in np.argsort(-np.abs(change))
        if abs(change[g]) > _LEAST_MOVE and not units.is_terminal[g]
    ]
    return Explanation(
        relieved=[limit for limit in was if limit not in now],
        newly_binding=[limit for limit in now if limit not in was],
        moves=moves,
    )
