"""Set openings, splits and both side by side, each run on one core."""

from common import parser, run_jobs, saving, write_table

import otskit
from otskit.study.single import solve_job

KINDS = {
    "openings": {},
    "splits": {"max_splits": "inf", "max_open": 0},
    "both": {"max_splits": "inf"},
}
SECURE = {"secure": True, "emergency_factor": 1.3, "voltage_margin": 0.05}


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--kind", action="append", choices=KINDS, help="default: all")
    command.add_argument("--secure", action="store_true", help="with F = 1.3 and M = 0.05")
    command.add_argument("--side-by-side", type=int, default=2, help="runs; 1 has all cores")
    given = command.parse_args()
    options = {"time_limit": given.time_limit, **(SECURE if given.secure else {})}
    cases = [otskit.load_case(name, case_dir=given.case_dir) for name in given.cases]
    wanted = [(case, kind) for kind in given.kind or KINDS for case in cases]
    jobs = [solve_job(case, "search", [], **KINDS[kind], **options) for case, kind in wanted]
    runs = run_jobs(jobs, given.out / "splits", given.side_by_side)
    rows = [
        {
            "case": run.case,
            "kind": kind,
            "baseline_cost": run.baseline_cost,
            "cost": run.cost,
            "saving_percent": saving(run),
            "opened": len(run.open_branches),
            "split": len(run.splits),
            "overload_mva": run.security and run.security.overload_mva,
            "seconds": run.seconds,
            "memory_mb": round(run.effort.peak_memory_mb),
        }
        for (_, kind), run in zip(wanted, runs, strict=True)
    ]
    write_table(given.csv, rows)


if __name__ == "__main__":
    main()
