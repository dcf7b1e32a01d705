"""Run search and Bonmin on each case, and write their table."""

import csv
import math
import statistics
from dataclasses import replace

import numpy as np
from common import HERE, parser, percent_above, reference, run_jobs

import otskit
from otskit.backends.pool import core_count
from otskit.methods.result import Result
from otskit.network.costs import Costs
from otskit.network.model import Network
from otskit.report.sheet import Column, Sheet, number, to_markdown
from otskit.study.jobs import Job
from otskit.study.single import solve_job


def perturbed(network: Network, seed: int) -> Network:
    """Each load times 0.85 to 1.05, and each generator's prices times 0.5 to 1.5."""
    rng, buses = np.random.default_rng(seed), network.buses
    load = rng.uniform(0.85, 1.05, len(buses))
    prices = network.p_cost.polynomial * rng.uniform(0.5, 1.5, (len(network.p_cost), 1))
    buses = replace(buses, p_load=buses.p_load * load, q_load=buses.q_load * load)
    return replace(network, buses=buses, p_cost=Costs.of_polynomials(prices))


def time_to(run: Result, cost: float | None) -> float | None:
    near = -math.inf if cost is None else cost + 1e-4 * abs(cost)
    return next((seconds for seconds, found in run.trace if found <= near), None)


def cost_columns(runs: list[Result], group: str) -> list[Column]:
    above = [percent_above(run.cost, reference(run, "best_known")) for run in runs]
    columns = [Column("cost", [number(run.cost, 2, run.status) for run in runs], group)]
    if any(value is not None for value in above):
        columns.append(Column("vs best %", [number(value, 3) for value in above], group))
    return columns


def table(runs: list[Result], bonmin: list[Result], one_core: list[Result]) -> Sheet:
    savings = [percent_above(run.cost, run.baseline_cost) for run in runs]
    columns = [
        Column("case", [run.case for run in runs], numeric=False),
        *cost_columns(runs, "search"),
        Column("saving %", [number(value and -value, 2) for value in savings]),
        Column("opened", [str(len(run.open_branches)) for run in runs]),
        Column("s", [number(run.seconds) for run in runs]),
        Column("MB", [number(run.effort.peak_memory_mb, 0) for run in runs]),
    ]
    notes = [f"search ran on {runs[0].effort.workers} core(s)."]
    if one_core:
        columns += cost_columns(one_core, "one core")[-1:]
    if bonmin:
        ours = [time_to(run, other.cost) for run, other in zip(runs, bonmin, strict=True)]
        columns += [
            *cost_columns(bonmin, "Bonmin"),
            Column("s", [number(run.seconds) for run in bonmin], "Bonmin"),
            Column("MB", [number(run.effort.peak_memory_mb, 0) for run in bonmin], "Bonmin"),
            Column("search reaches it in s", [number(seconds, 2, "never") for seconds in ours]),
        ]
        notes += speed_notes(bonmin, ours)
    return Sheet("search against Bonmin" if bonmin else "search", columns, notes)


def speed_notes(bonmin: list[Result], ours: list[float | None]) -> list[str]:
    slow = [
        (run, seconds)
        for run, seconds in zip(bonmin, ours, strict=True)
        if run.seconds >= 5 and run.open_branches
    ]
    reached = [(run, seconds) for run, seconds in slow if seconds]
    if not reached:
        return []
    to_end = statistics.geometric_mean(run.seconds / seconds for run, seconds in reached)
    to_cost = statistics.geometric_mean(
        (time_to(run, run.cost) or 0) / seconds for run, seconds in reached
    )
    return [
        f"Bonmin takes 5 s or more and saves something on {len(slow)} cases. On {len(reached)} of "
        f"them search reaches its final cost within 0.01%: in geometric mean, {to_end:.1f} times "
        f"sooner than Bonmin ends, and {to_cost:.1f} times sooner than Bonmin first has that cost."
    ]


def keep_plans(runs: list[Result]) -> None:
    """Keep each plan that beats the kept one, for the cases of reference.csv."""
    folder = HERE / "plans"
    folder.mkdir(exist_ok=True)
    index = folder / "costs.csv"
    costs = dict(csv.reader(index.read_text().splitlines())) if index.exists() else {"case": "cost"}
    for run in runs:
        is_known = reference(run, "best_known") and run.cost and run.open_branches
        if is_known and run.cost < float(costs.get(run.case, "inf")) - 0.01:
            costs[run.case] = f"{run.cost:.2f}"
            (folder / f"{run.case}.txt").write_text(",".join(map(str, run.open_branches)) + "\n")
    index.write_text("".join(f"{case},{cost}\n" for case, cost in costs.items()))


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--seed", type=int, default=0)
    command.add_argument("--perturb", type=int, metavar="SEED", help="change loads and prices")
    command.add_argument(
        "--skip", action="append", default=[], choices=["all-cores", "one-core", "bonmin"]
    )
    given = command.parse_args()
    networks = [otskit.load_case(case, case_dir=given.case_dir).network for case in given.cases]
    if given.perturb is not None:
        networks = [perturbed(network, given.perturb) for network in networks]

    def jobs(method: str, part: str) -> list[Job]:
        values = {"time_limit": given.time_limit, "seeds": given.seed}
        made = [solve_job(n, method, [], **values) for n in networks if part not in given.skip]
        explain = {"explain": method == "search"}  # as `otskit solve` does, within the limit
        return [replace(job, settings=job.settings.model_copy(update=explain)) for job in made]

    all_cores = run_jobs(jobs("search", "all-cores"), given.out / "all-cores")
    single = jobs("minlp", "bonmin") + jobs("search", "one-core")
    runs = run_jobs(single, given.out / "one-core", min(core_count(), max(len(single), 1)))
    bonmin, one_core = ([r for r in runs if r.method == method] for method in ("minlp", "search"))
    keep_plans([*all_cores, *runs])
    text = to_markdown(table(all_cores or one_core, bonmin, one_core if all_cores else []))
    (given.out / "search.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
