"""Set `dc-ots` beside simulated annealing on congested grids, a core each."""

from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from annealing import anneal
from common import load_all, parser, percent_above, run_jobs, write_table

from otskit.study.single import solve_job
from otskit.workers.pool import core_count

GRIDS = "73_ieee_rts 89_pegase 118_ieee 162_ieee_dtc 179_goc 197_snem 200_activ 240_pserc 300_ieee"


def main() -> None:
    command = parser(__doc__, [f"case{grid}__api" for grid in GRIDS.split()])
    command.add_argument("--runs", type=int, default=1)
    given = command.parse_args()
    networks, rows = load_all(given), []
    jobs = [solve_job(network, "dc-ots", [], time_limit=given.time_limit) for network in networks]
    for seed in range(1, given.runs + 1):
        runs = run_jobs(jobs, given.out / f"one-core-{seed}", core_count())
        with ProcessPoolExecutor(core_count()) as executor:
            annealed = executor.map(anneal, networks, repeat(given.time_limit), repeat(seed))
        rows += [
            {
                "case": run.case,
                "run": seed,
                "all_closed": run.baseline_cost,
                "cost": run.cost,
                "status": run.status,
                "opened": len(run.open_branches),
                "seconds": run.seconds,
                "annealing_cost": cost,
                "annealing_opened": len(plan),
                "above_annealing_percent": percent_above(run.cost, cost),
            }
            for run, (cost, plan) in zip(runs, annealed, strict=True)
        ]
    write_table(given.csv, rows)


if __name__ == "__main__":
    main()
