"""Optimal power flow on one given topology."""

from dataclasses import replace

from otskit.analysis.verify import verify
from otskit.backends.interface import Answer, DcPool
from otskit.errors import InputError
from otskit.methods.tasks import solve_dc
from otskit.network.graph import cut_off_buses
from otskit.network.model import Network, Plan
from otskit.runs.ac_opf import solve_ac
from otskit.runs.run import Run


def ac_opf(run: Run) -> None:
    plan = _connected_plan(run.network, run.settings.open)

    def done(answer: Answer) -> None:
        if run.offer(answer) is None:
            run.note(f"{answer.solver}: {answer.message}")
        if not plan:
            baseline_done(answer)

    def baseline_done(answer: Answer) -> None:
        if (cost := run.verified_cost(answer)) is not None:
            run.baseline, run.result.baseline_cost = answer, cost

    run.stage("AC OPF")
    run.submit(solve_ac, plan, None, run.remaining, done=done)
    if plan:
        run.submit(solve_ac, (), None, run.remaining, done=baseline_done)
    run.wait()
    nearest = run.locate_trouble(plan, share=1.0) if run.best is None else None
    if nearest and verify(run.network, nearest).passed:  # only the starts were bad
        done(run.call(solve_ac, plan, replace(nearest, duals={}), run.remaining, False))


def dc_opf(run: Run) -> None:
    plan = _connected_plan(run.network, run.settings.open)

    def done(pool: DcPool) -> None:
        for best in pool.plans:
            run.replace(best.point, best.cost, pool.solver)
        run.result.status, run.result.lower_bound = pool.status, pool.lower_bound
        if not plan:
            run.result.baseline_cost = run.result.cost

    run.stage("DC OPF")
    run.submit(solve_dc, plan, run.settings.dc_convention, run.remaining, done=done)
    if plan:
        submit_dc_baseline(run)
    run.wait()


def submit_dc_baseline(run: Run, is_an_answer: bool = False) -> None:
    def done(pool: DcPool) -> None:
        for best in pool.plans[:1]:
            run.result.baseline_cost = best.cost
            if is_an_answer:
                run.replace(best.point, best.cost, pool.solver)

    run.submit(solve_dc, (), run.settings.dc_convention, run.remaining, done=done)


def _connected_plan(network: Network, rows: tuple[int, ...]) -> Plan:
    plan = network.plan_of(rows)
    cut_off = network.buses.id[cut_off_buses(network, plan)].tolist()
    if cut_off:
        listed = ", ".join(map(str, cut_off[:8])) + (", …" if len(cut_off) > 8 else "")
        raise InputError(
            f"{network.name}: opening rows {','.join(map(str, rows))} would split the grid into "
            f"islands, cutting off bus {listed}"
        )
    return plan
