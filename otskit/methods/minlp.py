"""The AC switching problem handed whole to a MINLP solver."""

from otskit.backends import tasks
from otskit.backends.interface import Answer
from otskit.errors import SolverError
from otskit.formulations.starts import dc_start, flat_start
from otskit.methods.run import TIE, Run
from otskit.network.graph import added_islands, reconnect
from otskit.network.model import Point

_SOLVER_SHARE = 0.95  # of the time; the rest is for repairing its plans


def minlp(run: Run) -> None:
    """Start from the all-closed optimum, and once more from elsewhere if that fails."""
    network = run.network
    run.solve_baseline(share=0.3)
    proposals: list[Answer] = []
    unverified: list[Point] = []
    crashes: list[Exception] = []

    def found(answer: Answer) -> None:
        proposals.append(answer)
        if answer.point is not None and run.offer(answer) is None:
            unverified.append(answer.point)

    run.stage("MINLP")
    for start in (run.baseline or dc_start(network, ()), flat_start(network, ())):
        crashes.clear()
        seconds = _SOLVER_SHARE * run.remaining
        run.submit(
            tasks.minlp,
            run.settings.open_limit,
            start,
            seconds,
            update=found,
            failed=crashes.append,
        )
        run.wait(seconds)
        out_of_time = run.remaining <= (1 - _SOLVER_SHARE) * run.settings.time_limit
        if out_of_time:
            run.note("stopped at the time limit")
        if out_of_time or (proposals and not crashes):
            break
        run.note(f"a MINLP attempt failed: {crashes[0] if crashes else 'it found no plan'}")
    if not proposals:
        run.note("the MINLP solver found no plan")
    _repair(run, unverified)
    if crashes:
        raise SolverError(str(crashes[0]))


def _repair(run: Run, points: list[Point]) -> None:
    """Solve again, connected and with exact switches, the promising plans that did not verify."""
    network = run.network

    def cost(point: Point) -> float:
        return float(network.generators.cost_at(point.pg).sum())

    for point in sorted({point.plan: point for point in points}.values(), key=cost):
        if run.result.cost is not None and cost(point) >= run.result.cost * (1 - TIE):
            return
        if added_islands(network, point.plan):
            run.note("the MINLP solver split the grid; branches were closed again to join it")
        run.stage("repair")
        run.submit(
            tasks.ac_opf, reconnect(network, point.plan), point, run.remaining, done=run.offer
        )
        run.wait()
