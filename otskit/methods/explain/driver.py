"""What a plan means: its steps, what each number of openings buys, and where the saving is from."""

import numpy as np

from otskit.analysis.verify import binding_limits
from otskit.backends.interface import Answer
from otskit.methods.explain.ordering import Chain, Prices, close_in_turn, open_in_turn
from otskit.network.model import Plan, Point
from otskit.results.recording import describe_branch
from otskit.results.records import Explanation, Move, Step, TradeOff
from otskit.runs.run import Run

_LEAST_MOVE = 1e-4  # per unit


def explain(run: Run) -> None:
    final, result = run.best, run.result
    if final is None or not final.plan:
        return
    result.explanation = explanation = _differences(run, final)
    costs: dict[Plan, float | None] = {final.plan: result.cost}
    result.steps = _steps(run, final, [], costs)
    _trade_off(run)

    def take(message: Prices | Answer | Chain) -> None:
        if isinstance(message, Prices):
            prices = explanation.price_after if message.plan else explanation.price_before
            prices.extend(message.at_buses.tolist())
        elif isinstance(message, Answer):
            run.verified_cost(message)
        else:
            result.steps = min(result.steps, _steps(run, final, message, costs), key=_shortfall)
        _trade_off(run)

    run.stage("ordering the openings")
    run.solvers = run.solvers.own()  # whatever found the plan, this gives prices and screens moves
    for task in (open_in_turn, close_in_turn):
        run.submit(task, run.rules, final, run.remaining, update=take)
    run.wait()


def _steps(run: Run, final: Point, chain: Chain, costs: dict[Plan, float | None]) -> list[Step]:
    """The chain so far, then the rest of the plan. `costs` remembers what has been verified."""
    answers = dict(chain)
    order = [*answers, *(k for k in final.plan if k not in answers)]
    steps = []
    for count, k in enumerate(order, start=1):
        plan = tuple(sorted(order[:count]))
        if plan not in costs and (answer := answers.get(k)):
            costs[plan] = run.verified_cost(answer)
        step = Step(**describe_branch(run.network, k).model_dump(), cost=costs.get(plan))
        if step.cost is not None:
            step.status, step.saving = "feasible", _saving(run, step.cost)
        elif k in answers:
            step.status = "no_solution"
        steps.append(step)
    return steps


def _saving(run: Run, cost: float) -> float | None:
    return None if run.result.baseline_cost is None else run.result.baseline_cost - cost


def _shortfall(steps: list[Step]) -> tuple[int, int, float]:
    """Fewest steps without a dispatch first, and then the earliest savings."""
    statuses = [step.status for step in steps]
    total = sum(step.cost or 0.0 for step in steps)
    return -statuses.count("feasible"), statuses.count("unchecked"), total


def _trade_off(run: Run) -> None:
    """The cheapest verified plan of each size, where it beats all smaller ones."""
    result, entries = run.result, []
    assert run.best is not None and result.cost is not None
    cheapest = run.cheapest_of_size | {len(run.best.plan): (result.cost, run.best.plan)}
    lowest = np.inf
    for size, (cost, plan) in sorted(cheapest.items()):
        if cost < lowest and size <= len(run.best.plan):
            lowest, rows = cost, run.network.rows_of(plan)
            entries.append(TradeOff(open_branches=rows, cost=cost, saving=_saving(run, cost)))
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
