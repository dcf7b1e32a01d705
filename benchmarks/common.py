"""What the benchmarks share. No method reads any of this."""

import argparse
import csv
import logging
import math
import statistics
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import otskit
from otskit.network.model import Network
from otskit.results.result import Result
from otskit.runs.run import Observer
from otskit.study.jobs import Job
from otskit.study.runner import run_study
from otskit.study.store import open_store

HERE = Path(__file__).parent
PAPER_CASES = tomllib.loads((HERE.parent / "configs" / "paper.toml").read_text())["cases"]
NEAR = 1e-4  # of a cost: so near counts as reaching it

Row = Mapping[str, object]


def parser(
    description: str | None, cases: Sequence[str] = PAPER_CASES, resumes: bool = True
) -> argparse.ArgumentParser:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    common = argparse.ArgumentParser(description=description)
    common.add_argument("cases", nargs="*", default=cases)
    common.add_argument("--case-dir", type=Path)
    common.add_argument("--time-limit", type=float, default=60)
    if resumes:
        common.add_argument("--out", type=Path, default=Path("results/bench"), help="to resume")
    common.add_argument("--csv", type=Path, default=Path("results/bench.csv"), help="the table")
    return common


def load_all(given: argparse.Namespace) -> list[Network]:
    return [otskit.load_case(case, case_dir=given.case_dir).network for case in given.cases]


def reference(run: Result, column: str) -> float | None:
    """A figure from reference.csv, only if it was obtained on this run's very data."""
    with (HERE / "reference.csv").open() as file:
        rows = {row["fingerprint"]: row for row in csv.DictReader(file)}
    figure = rows.get(run.fingerprint, {}).get(column)
    return float(figure) if figure else None


def percent_above(value: float | None, other: float | None) -> float | None:
    return None if value is None or not other else 100 * (value / other - 1)


def saving(run: Result) -> float | None:
    above = percent_above(run.cost, run.baseline_cost)
    return above and -above


def time_to(run: Result, cost: float | None, near: float = NEAR) -> float | None:
    enough = -math.inf if cost is None else cost + near * abs(cost)
    return next((seconds for seconds, found in run.trace if found <= enough), None)


def kept_costs() -> dict[str, float]:
    with (HERE / "plans" / "costs.csv").open() as file:
        return {row["case"]: float(row["cost"]) for row in csv.DictReader(file)}


def keep_plans(runs: Iterable[Result]) -> None:
    """Keep each plan that beats the kept one, for the cases of reference.csv."""
    folder, costs = HERE / "plans", kept_costs()
    for run in runs:
        is_known = reference(run, "best_known") and run.cost and run.open_branches
        if is_known and run.cost < costs.get(run.case, math.inf) - 0.01:
            costs[run.case] = run.cost
            (folder / f"{run.case}.txt").write_text(",".join(map(str, run.open_branches)) + "\n")
    lines = ["case,cost", *(f"{case},{cost:.2f}" for case, cost in costs.items())]
    (folder / "costs.csv").write_text("\n".join(lines) + "\n")


def median_and_worst(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """The highest is the worst, and a missing value is worse than any."""
    ordered = [float("inf") if value is None else value for value in values]
    median, worst = statistics.median(ordered), max(ordered)
    return (median if median < float("inf") else None, worst if worst < float("inf") else None)


def run_jobs(jobs: list[Job], folder: Path, side_by_side: int | None = None) -> list[Result]:
    observer = Observer()
    with open_store(folder) as store:
        runs = run_study(jobs, observer, side_by_side, store=store)
    if observer.stop.is_set():
        raise SystemExit(130)
    return runs


def write_table(path: Path, rows: Sequence[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _rounded(value) for key, value in row.items()} for row in rows)
    logging.info("wrote %s", path)


def _rounded(value: object) -> object:
    return round(value, 3) + 0.0 if isinstance(value, float) else value
