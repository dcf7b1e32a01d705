"""The AC switching problem handed whole to a MINLP solver."""

from dataclasses import replace

from otskit.backends.interface import Answer
from otskit.errors import SolverError
from otskit.formulations.starts import dc_start, flat_start
from otskit.methods.tasks import solve_minlp
from otskit.network.model import Point
from otskit.network.rules import Rules
from otskit.runs.ac_opf import solve_ac
from otskit.runs.run import OUT_OF_TIME, Run

_SOLVER_SHARE = 0.95  # of the time; the rest is for repairing its plans


def minlp(run: Run) -> None:
    """Start from the all-closed optimum, and once more from elsewhere if that saves nothing.

    If the solver's best plan splits the grid, it is told the cut and runs again.
    """
    run.solve_baseline()
    starts = [run.baseline_point or dc_start(run.network, ()), flat_start(run.network, ())]
    rules, crash = run.rules, None
    while starts:
        points, crash = _attempt(run, rules, starts[0])
        out_of_time = run.remaining <= (1 - _SOLVER_SHARE) * run.limit
        unverified = [p for p in points if run.improves(p, run.network.cost_of(p))]
        _repair(run, unverified)
        cuts = {cut for point in unverified for cut in rules.broken_cuts(point.plan)}
        if out_of_time:
            run.note(OUT_OF_TIME + ("" if points else ", with no plan of its own"))
            break
        if crash or not (points or run.best):
            run.note(f"a MINLP attempt failed: {crash or 'it found no plan'}")
            starts.pop(0)
        elif cuts - set(rules.cuts):
            rules = replace(rules, cuts=tuple(sorted(cuts.union(rules.cuts))))
        elif run.best is None or not run.best.plan:
            starts.pop(0)
        else:
            break
    if crash:
        raise SolverError(str(crash))


def _attempt(run: Run, rules: Rules, start: Point) -> tuple[list[Point], Exception | None]:
    points: list[Point] = []
    crashes: list[Exception] = []

    def found(answer: Answer) -> None:
        if answer.point is not None:
            points.append(answer.point)
            run.offer(answer)

    run.stage("MINLP")
    seconds = _SOLVER_SHARE * run.remaining
    run.submit(solve_minlp, rules, start, seconds, update=found, failed=crashes.append)
    run.wait(seconds)
    return points, crashes[0] if crashes else None


def _repair(run: Run, points: list[Point]) -> None:
    """Solve again, within the rules and with exact switches, the plans that did not verify."""
    for point in sorted({point.plan: point for point in points}.values(), key=run.network.cost_of):
        if run.improves(point, run.network.cost_of(point)):
            plan = run.rules.repaired(point.plan)
            run.offer(run.call(solve_ac, plan, point, run.remaining))
