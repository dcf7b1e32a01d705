"""A proved lower bound on the AC switching optimum."""

import math

from otskit.methods.tasks import raise_bound
from otskit.runs.run import Run

_SOLVER_SHARE = 0.97  # of the time; the rest is for SCIP to stop in good order
_TIGHTENING_SHARE = 0.5


def prove_bound(run: Run) -> None:
    """Bound every allowed plan, and call the run's plan optimal if that closes the gap."""
    result, rules = run.result, run.rules
    switching = rules.switch_cost * len(run.best.plan) if run.best else 0.0
    cutoff = math.inf if result.cost is None else result.cost + switching

    def found(bound: float) -> None:
        if bound == math.inf and result.cost is None:
            result.status = "infeasible"
            run.pool.cancel()
        elif bound > -math.inf:
            # The bound is on cost plus switching, of which the run's plan pays its own part.
            bound = min(bound, cutoff) - switching
            if result.lower_bound is None or bound > result.lower_bound:
                result.lower_bound = bound
            run.stage(f"bound {result.lower_bound:.2f}")
        if result.gap is not None and result.gap <= run.settings.proof_gap:
            result.status = "optimal"
            run.pool.cancel()

    run.stage("bound")
    seconds = _SOLVER_SHARE * run.remaining
    run.submit(raise_bound, rules, cutoff, seconds, _TIGHTENING_SHARE * seconds, update=found)
    if run.pool.size > 1 and rules.max_open > 0:  # on some grids, branching at once does better
        run.submit(raise_bound, rules, cutoff, seconds, 0.0, update=found)
    run.wait()
