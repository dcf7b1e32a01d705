"""What the benchmarks share. No method reads any of this."""

import argparse
import csv
import logging
import tomllib
from pathlib import Path

from otskit.methods.result import Result
from otskit.methods.run import Observer
from otskit.study.jobs import Job
from otskit.study.runner import run_study
from otskit.study.store import open_store

HERE = Path(__file__).parent
PAPER_CASES = tomllib.loads((HERE.parent / "configs" / "paper.toml").read_text())["cases"]


def parser(description: str | None) -> argparse.ArgumentParser:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    common = argparse.ArgumentParser(description=description)
    common.add_argument("cases", nargs="*", default=PAPER_CASES, help="default: the paper's 30")
    common.add_argument("--case-dir", type=Path)
    common.add_argument("--time-limit", type=float, default=60)
    common.add_argument("--out", type=Path, default=Path("results/bench"), help="resumes from here")
    return common


def reference(run: Result, column: str) -> float | None:
    """A figure from reference.csv, only if it was obtained on this run's very data."""
    with (HERE / "reference.csv").open() as file:
        rows = {row["fingerprint"]: row for row in csv.DictReader(file)}
    figure = rows.get(run.fingerprint, {}).get(column)
    return float(figure) if figure else None


def percent_above(value: float | None, other: float | None) -> float | None:
    return None if value is None or not other else 100 * (value / other - 1)


def run_jobs(jobs: list[Job], folder: Path, side_by_side: int | None = None) -> list[Result]:
    observer = Observer()
    with open_store(folder) as store:
        runs = run_study(jobs, observer, side_by_side, store=store)
    if observer.stop.is_set():
        raise SystemExit(130)
    return runs
