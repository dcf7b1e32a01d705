"""Run `solve --secure`, and set its saving beside that of the best plan that ignores outages."""

from common import kept_costs, parser, percent_above, reference, run_jobs, saving, write_table

import otskit
from otskit.results.result import Result
from otskit.study.single import solve_job


def row(run: Result) -> dict[str, object]:
    its = run.security
    unsecured = kept_costs().get(run.case) if reference(run, "best_known") else None
    above = percent_above(unsecured, its.unsecured_cost)
    return {
        "case": run.case,
        "outages": its.outages,
        "unsolved": len(its.unsolved),
        "secure": its.secure,
        "unsecured_cost": its.unsecured_cost,
        "baseline_cost": run.baseline_cost,
        "cost": run.cost,
        "unsecured_saving_percent": above and -above,
        "saving_percent": saving(run),
        "opened": len(run.open_branches),
        "baseline_overload_mva": its.baseline_overload_mva,
        "overload_mva": its.overload_mva,
        "baseline_voltage_pu": its.baseline_voltage_pu,
        "voltage_pu": its.voltage_pu,
        "seconds": run.seconds,
        "memory_mb": round(run.effort.peak_memory_mb),
    }


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--emergency-factor", type=float, default=1.3)
    command.add_argument("--voltage-margin", type=float, default=0.05)
    command.add_argument("--outages", metavar="FILE")
    command.add_argument("--side-by-side", type=int, help="runs, with a core each")
    given = command.parse_args()
    names = "emergency_factor", "voltage_margin", "outages", "time_limit"
    options = {name: vars(given)[name] for name in names}
    cases = [otskit.load_case(name, case_dir=given.case_dir) for name in given.cases]
    jobs = [solve_job(case, "search", [], secure=True, **options) for case in cases]
    runs = run_jobs(jobs, given.out / "secure", given.side_by_side)
    write_table(given.csv, [row(run) for run in runs if run.security])


if __name__ == "__main__":
    main()
