"""Run search and Bonmin on each case, and write their table."""

import statistics
import subprocess
import sys
import timeit
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from common import (
    NEAR,
    keep_plans,
    load_all,
    parser,
    percent_above,
    reference,
    run_jobs,
    saving,
    time_to,
    write_table,
)

from otskit.network.costs import Costs
from otskit.network.model import Network
from otskit.results.result import Result
from otskit.runs.run import Observer
from otskit.study.jobs import Job
from otskit.study.runner import run_study
from otskit.study.single import solve_job
from otskit.workers.pool import core_count

SLOW = 5  # seconds


def perturbed(network: Network, seed: int) -> Network:
    """Each load times 0.85 to 1.05, and each generator's prices times 0.5 to 1.5."""
    rng, buses = np.random.default_rng(seed), network.buses
    load = rng.uniform(0.85, 1.05, len(buses))
    prices = network.p_cost.polynomial * rng.uniform(0.5, 1.5, (len(network.p_cost), 1))
    buses = replace(buses, p_load=buses.p_load * load, q_load=buses.q_load * load)
    return replace(network, buses=buses, p_cost=Costs.of_polynomials(prices))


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


def speed_note(pairs: list[tuple[Result, Result]], start_up: float) -> str:
    """How much sooner `search` has Bonmin's final cost than Bonmin itself first has it."""
    times = [(time_to(other, other.cost), time_to(run, other.cost)) for run, other in pairs]
    reached = [(theirs, ours) for theirs, ours in times if ours]
    if not reached:
        return f"search reaches its cost on none of {len(times)}"
    plain, whole = (
        statistics.geometric_mean((theirs + extra) / (ours + extra) for theirs, ours in reached)
        for extra in (0.0, start_up)
    )
    return (
        f"search reaches its cost on {len(reached)} of {len(times)}, {plain:.1f} times sooner in "
        f"geometric mean; {whole:.1f} with {start_up:.1f} s of start-up"
    )


def speed_notes(runs: list[Result], bonmin: list[Result], start_up: float) -> list[str]:
    saves = [pair for pair in zip(runs, bonmin, strict=True) if (saving(pair[1]) or 0) > 100 * NEAR]
    groups = {
        "saves": saves,
        f"also runs {SLOW} s or more": [pair for pair in saves if pair[1].seconds >= SLOW],
        "needs that long for its cost": [p for p in saves if time_to(p[1], p[1].cost) >= SLOW],
    }
    return [f"where Bonmin {name}: {speed_note(pairs, start_up)}" for name, pairs in groups.items()]


def race(job: Job, cost: float | None) -> Result:
    """On all cores, until it has that cost."""
    observer = Observer()
    observer.progress = lambda result, _: time_to(result, cost) and observer.stop.set()
    return run_study([job], observer)[0]


def start_up_seconds() -> float:
    """What `otskit solve` takes on a case with next to nothing to solve."""
    command = [sys.executable, "-m", "otskit", "solve", "case3_lmbd", "--max-open", "0"]
    return statistics.median(
        timeit.repeat(lambda: subprocess.run(command, capture_output=True, check=True), number=1)
    )


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--seeds", type=int, default=1, help="how many, from 0 up")
    command.add_argument("--all-cores", action="store_true", help="for each run, and not one")
    rival = command.add_mutually_exclusive_group()
    rival.add_argument("--no-bonmin", action="store_true")
    rival.add_argument(
        "--race", action="store_true", help="on all cores, until it has Bonmin's cost"
    )
    command.add_argument("--perturb", type=int, metavar="SEED", help="change loads and prices")
    given = command.parse_args()
    networks, rows = load_all(given), []
    if given.perturb is not None:
        networks = [perturbed(network, given.perturb) for network in networks]

    def jobs(method: str, seed: int) -> list[Job]:
        plain = [
            solve_job(n, method, [], time_limit=given.time_limit, seeds=seed) for n in networks
        ]
        explain = {"explain": method == "search"}  # as `otskit solve` does, within the limit
        return [replace(job, settings=job.settings.model_copy(update=explain)) for job in plain]

    one_core = given.out / "one-core-1", min(core_count(), len(networks))
    bonmin = [] if given.no_bonmin else run_jobs(jobs("minlp", 0), *one_core)
    start_up = start_up_seconds()
    for seed in range(given.seeds):
        if given.race:
            runs = list(map(race, jobs("search", seed), [other.cost for other in bonmin]))
        elif given.all_cores:
            runs = run_jobs(jobs("search", seed), given.out / "all-cores")
        else:
            runs = run_jobs(jobs("search", seed), *one_core)
        keep_plans([*runs, *bonmin])
        rows += [row(run, seed, other) for run, other in zip_longest(runs, bonmin)]
        if bonmin:
            print(f"seed {seed}", *speed_notes(runs, bonmin, start_up), sep="\n  ", flush=True)
    write_table(given.csv, rows)


if __name__ == "__main__":
    main()
