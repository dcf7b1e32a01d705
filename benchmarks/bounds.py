"""Run `otskit bound` on each case, and set it beside the published bounds."""

from common import kept_costs, load_all, parser, percent_above, reference, run_jobs, write_table

from otskit.results.result import Result
from otskit.study.single import solve_job


def row(run: Result) -> dict[str, object]:
    best, published = reference(run, "best_known"), reference(run, "published_bound")
    ours_above, theirs_above = percent_above(run.lower_bound, best), percent_above(published, best)
    kept_above = percent_above(run.lower_bound, best and kept_costs().get(run.case))
    return {
        "case": run.case,
        "best_known": best,
        "bound": run.lower_bound,
        "below_best_known_percent": ours_above and -ours_above,
        "published_bound": published,
        "published_below_percent": theirs_above and -theirs_above,
        "proved_gap_percent": run.gap and 100 * run.gap,
        "status": run.status,
        "below_kept_plan_percent": kept_above and -kept_above,
        "seconds": run.seconds,
    }


def main() -> None:
    given = parser(__doc__).parse_args()
    networks = load_all(given)
    jobs = [solve_job(network, "bound", [], time_limit=given.time_limit) for network in networks]
    runs = run_jobs(jobs, given.out / "bounds")
    write_table(given.csv, [row(run) for run in runs])


if __name__ == "__main__":
    main()
