"""Run the paper's comparison, a core for each run: the DC heuristic, Bonmin and APOPT."""

from common import (
    load_all,
    median_and_worst,
    parser,
    percent_above,
    reference,
    run_jobs,
    saving,
    write_table,
)

from otskit.report.published import table_two
from otskit.report.sheet import to_markdown
from otskit.report.study_sheets import study_sheets, table_cost
from otskit.results.result import Result
from otskit.study.single import solve_job
from otskit.workers.pool import core_count

WAYS = {
    "dc-heuristic": ("dc-heuristic", ["scip", "ipopt"]),  # the paper checks with Ipopt
    "bonmin": ("minlp", ["bonmin"]),
    "apopt": ("minlp", ["apopt"]),
}
SAVES = 0.01  # percent


def row(way: str, repeat: int, run: Result) -> dict[str, object]:
    published = table_two().get(run.fingerprint)
    theirs = None
    if published and way != "apopt":
        theirs = published.bonmin_cost if way == "bonmin" else published.heuristic_cost
    return {
        "method": way,
        "case": run.case,
        "run": repeat,
        "status": run.status,
        "all_closed": run.baseline_cost,
        "cost": run.cost,
        "saving_percent": saving(run),
        "above_best_known_percent": percent_above(run.cost, reference(run, "best_known")),
        "above_paper_percent": percent_above(table_cost(run), theirs),
        "opened": len(run.open_branches),
        "seconds": run.seconds,
        "memory_mb": round(run.effort.peak_memory_mb),
    }


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--only", choices=WAYS, action="append")
    command.add_argument("--runs", type=int, default=1)
    given = command.parse_args()
    networks, rows = load_all(given), []
    for way in given.only or WAYS:
        jobs = [solve_job(network, *WAYS[way], time_limit=given.time_limit) for network in networks]
        for repeat in range(1, given.runs + 1):
            runs = run_jobs(jobs, given.out / f"one-core-{repeat}", core_count())
            rows += (its_rows := [row(way, repeat, run) for run in runs])
            median, worst = median_and_worst(r["above_best_known_percent"] for r in its_rows)
            saves = sum((saving(run) or 0) > SAVES for run in runs)
            print(f"{way}, run {repeat}: saves on {saves} of {len(runs)}")
            print(f"percent above the best known cost: median {median}, worst {worst}")
            print(
                *(to_markdown(sheet) for sheet in study_sheets(runs) if "Table I)" in sheet.title)
            )
    write_table(given.csv, rows)


if __name__ == "__main__":
    main()
