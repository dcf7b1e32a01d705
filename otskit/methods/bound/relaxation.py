"""The worker's side of a lower bound: relax, tighten, and then branch.

Plans dearer than `cutoff`, the best one known, are left out of the search. So what is reported
is a bound on the cheaper plans, and the lower of it and the cutoff is a bound on all.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otskit.backends.cvxpy.clarabel import ClarabelEngine
from otskit.backends.cvxpy.model import CvxpyModel, Program
from otskit.backends.cvxpy.scip import ScipEngine
from otskit.formulations.conic import build_relaxation, magnitude_range
from otskit.formulations.generation import cost_unit
from otskit.network.arrays import Floats
from otskit.network.rules import Rules
from otskit.workers.meter import METER

_MARGIN = 1e-5  # on each tightened limit, since a verified point may be that far out
_LEAST_PROGRESS = 0.05  # of the gap, for another round of tightening
_SCIP = {
    "numerics/feastol": 1e-6,
    "nlp/disable": True,
    "separating/maxroundsroot": -1,
    "separating/maxrounds": -1,
}


def raise_bound(
    found: Callable[[float], None], rules: Rules, cutoff: float, seconds: float, tightening_s: float
) -> None:
    """Pass each better bound, in $/h with switching costs, to `found`."""
    began, unit = time.monotonic(), cost_unit(rules.network)
    cutoff, bound = cutoff / unit, -np.inf
    if rules.max_open == 0:
        rules = replace(rules, kept_closed=tuple(range(len(rules.switchable))))
    while True:
        program = _compile(rules)
        left = began + seconds - time.monotonic()
        least = ClarabelEngine(program).least(program.cost, left)[0] + program.offset
        found(least * unit)
        if least >= cutoff:
            return
        gap = min(cutoff, least + abs(least)) - least
        if least - bound <= _LEAST_PROGRESS * gap or time.monotonic() > began + tightening_s:
            break
        bound = least
        tighter = _tighten(rules, program, cutoff, began + tightening_s)
        if tighter is None:
            found(np.inf)
            return
        rules = tighter
    if rules.switchable.any():
        with METER.phase("build"):
            engine = ScipEngine(program, _SCIP)
        engine.follow_bound(lambda value: found(value * unit))
        found(engine.solve(began + seconds - time.monotonic(), cutoff=cutoff).bound * unit)


def _compile(rules: Rules) -> Program:
    with METER.phase("build"):
        model = CvxpyModel()
        build_relaxation(model, rules)
        return model.compile()


def _tighten(rules: Rules, program: Program, cutoff: float, deadline: float) -> Rules | None:
    """Narrow the limits to what the relaxation allows below the cutoff; None if that is nothing."""
    network, engine = rules.network, ClarabelEngine(program, cutoff)
    buses, branches = network.buses, network.branches

    def extremes(name: str, sign: float, known: Floats, wanted: np.ndarray | bool = True) -> Floats:
        """For each entry of a variable, a proved least of sign·entry."""
        least, columns = sign * known, program.columns[name]
        for k in np.flatnonzero(wanted & np.ones(len(known), dtype=bool)):
            reached = any(sign * x[columns[k]] <= least[k] + 1e-4 for x in points)
            if not reached and (seconds := deadline - time.monotonic()) > 0:
                cost = np.zeros(len(program.cost))
                cost[columns[k]] = sign
                value, x = engine.least(cost, seconds, tolerance=1e-6)
                least[k] = max(least[k], value - _MARGIN)
                points.append(x)
        return sign * least

    points: list[Floats] = []  # where one already reaches a limit, a solve would gain nothing
    needed = extremes("closed", 1, np.zeros(len(branches)), rules.switchable) > 0
    w_min, w_max = extremes("w", 1, buses.vm_min**2), extremes("w", -1, buses.vm_max**2)
    wi = program.columns["wi"]
    wi_min, wi_max = extremes("wi", 1, program.lower[wi]), extremes("wi", -1, program.upper[wi])
    if (w_min > w_max).any() or (wi_min > wi_max).any():
        return None
    network = replace(network, buses=replace(buses, vm_min=np.sqrt(w_min), vm_max=np.sqrt(w_max)))

    # On a closed branch sin(angle) = wi / (|V_from|·|V_to|), which is monotonic below 90°.
    sizes = np.maximum(magnitude_range(network), 1e-9)
    low = np.arcsin((wi_min / sizes).min(axis=0).clip(-1, 1))
    high = np.arcsin((wi_max / sizes).max(axis=0).clip(-1, 1))
    is_acute = np.maximum(-branches.angle_min, branches.angle_max) <= np.pi / 2
    low = np.where(is_acute, low.clip(branches.angle_min, branches.angle_max), branches.angle_min)
    high = np.where(is_acute, high.clip(low, branches.angle_max), branches.angle_max)
    network = replace(network, branches=replace(branches, angle_min=low, angle_max=high))
    kept = np.flatnonzero(needed | ~rules.switchable)
    return replace(rules, network=network, kept_closed=tuple(kept.tolist()))
