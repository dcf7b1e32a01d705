"""Run `otskit bound` on each case, a core each, and set it beside the published bounds."""

from common import parser, percent_above, reference, run_jobs

import otskit
from otskit.backends.pool import core_count
from otskit.report.sheet import Column, Sheet, number, to_markdown
from otskit.study.single import solve_job


def main() -> None:
    given = parser(__doc__).parse_args()
    networks = [otskit.load_case(case, case_dir=given.case_dir).network for case in given.cases]
    jobs = [solve_job(network, "bound", [], time_limit=given.time_limit) for network in networks]
    runs = run_jobs(jobs, given.out / "bounds", core_count())
    best = [reference(run, "best_known") for run in runs]
    columns = [
        Column("case", [run.case for run in runs], numeric=False),
        Column("best known", [number(cost, 2) for cost in best]),
    ]
    for group, bounds in (
        ("our", [run.lower_bound for run in runs]),
        ("published", [reference(run, "published_bound") for run in runs]),
    ):
        above = map(percent_above, bounds, best)
        columns.append(Column("bound", [number(bound, 2) for bound in bounds], group))
        columns.append(Column("% below", [number(value and -value, 2) for value in above], group))
    columns.append(Column("proved gap %", [number(run.gap and 100 * run.gap, 2) for run in runs]))
    columns.append(Column("s", [number(run.seconds) for run in runs]))
    print(to_markdown(Sheet("Lower bounds in $/h", columns)))


if __name__ == "__main__":
    main()
