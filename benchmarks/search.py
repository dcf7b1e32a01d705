"""Run search and Bonmin on each case, and write their table."""

import csv
import math
import statistics
import subprocess
import sys
import timeit
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from common import HERE, load_all, parser, percent_above, reference, run_jobs, saving, write_table

from otskit.network.costs import Costs
from otskit.network.model import Network
from otskit.results.result import Result
from otskit.study.single import solve_job
from otskit.workers.pool import core_count

NEAR = 1e-4  # of a cost: so near counts as reaching it


def perturbed(network: Network, seed: int) -> Network:
    """Each load times 0.85 to 1.05, and each generator's prices times 0.5 to 1.5."""
    rng, buses = np.random.default_rng(seed), network.buses
    load = rng.uniform(0.85, 1.05, len(buses))
    prices = network.p_cost.polynomial * rng.uniform(0.5, 1.5, (len(network.p_cost), 1))
    buses = replace(buses, p_load=buses.p_load * load, q_load=buses.q_load * load)
    return replace(network, buses=buses, p_cost=Costs.of_polynomials(prices))


def time_to(run: Result, cost: float | None) -> float | None:
    near = -math.inf if cost is None else cost + NEAR * abs(cost)
    return next((seconds for seconds, found in run.trace if found <= near), None)


def row(run: Result, seed: int, bonmin: Result | None) -> dict[str, object]:
    ours = {
        "case": run.case,
        "seed": seed,
        "cores": run.effort.workers,
        "cost": run.cost,
        "above_best_known_percent": percent_above(run.cost, reference(run, "best_known")),
        "saving_percent": saving(run),
        "opened": len(run.open_branches),
        "seconds": run.seconds,
        "memory_mb": round(run.effort.peak_memory_mb),
    }
    if bonmin is None:
        return ours
    return ours | {
        "bonmin_cost": bonmin.cost,
        "bonmin_seconds": bonmin.seconds,
        "bonmin_has_it_at": time_to(bonmin, bonmin.cost),
        "search_has_it_at": time_to(run, bonmin.cost),
    }


def speed_note(runs: list[Result], bonmin: list[Result], start_up: float) -> str:
    """How much sooner `search` has Bonmin's final cost than Bonmin itself first has it."""
    times = [
        (time_to(other, other.cost) or 0.0, time_to(run, other.cost))
        for run, other in zip(runs, bonmin, strict=True)
        if (saving(other) or 0) > 100 * NEAR
    ]
    reached = [(theirs, ours) for theirs, ours in times if ours]
    if not reached:
        return "search reached no cost of Bonmin's"
    plain, whole = (
        statistics.geometric_mean((theirs + extra) / (ours + extra) for theirs, ours in reached)
        for extra in (0.0, start_up)
    )
    return (
        f"Bonmin saves on {len(times)} cases, and search reaches its cost on {len(reached)}: "
        f"{plain:.1f} times sooner in geometric mean, {whole:.1f} with {start_up:.1f} s of start-up"
    )


def start_up_seconds() -> float:
    """What `otskit solve` takes on a case with next to nothing to solve."""
    command = [sys.executable, "-m", "otskit", "solve", "case3_lmbd", "--max-open", "0"]
    return statistics.median(
        timeit.repeat(lambda: subprocess.run(command, capture_output=True, check=True), number=1)
    )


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
    command.add_argument("--seeds", type=int, default=1, help="how many, from 0 up")
    command.add_argument("--all-cores", action="store_true", help="for each run, and not one")
    command.add_argument("--no-bonmin", action="store_true")
    command.add_argument("--perturb", type=int, metavar="SEED", help="change loads and prices")
    given = command.parse_args()
    networks, rows = load_all(given), []
    if given.perturb is not None:
        networks = [perturbed(network, given.perturb) for network in networks]

    def run_all(method: str, seed: int, all_cores: bool) -> list[Result]:
        jobs = [solve_job(n, method, [], time_limit=given.time_limit, seeds=seed) for n in networks]
        explain = {"explain": method == "search"}  # as `otskit solve` does, within the limit
        jobs = [replace(job, settings=job.settings.model_copy(update=explain)) for job in jobs]
        if all_cores:
            return run_jobs(jobs, given.out / "all-cores")
        return run_jobs(jobs, given.out / "one-core-1", min(core_count(), len(jobs)))

    bonmin = [] if given.no_bonmin else run_all("minlp", 0, all_cores=False)
    start_up = start_up_seconds()
    for seed in range(given.seeds):
        runs = run_all("search", seed, given.all_cores)
        keep_plans([*runs, *bonmin])
        rows += [row(run, seed, other) for run, other in zip_longest(runs, bonmin)]
        if bonmin:
            note = speed_note(runs, bonmin, start_up)
            print(f"seed {seed} on {runs[0].effort.workers} core(s): {note}")
    write_table(given.csv, rows)


if __name__ == "__main__":
    main()
