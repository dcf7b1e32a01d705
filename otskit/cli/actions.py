"""What the commands do once their arguments are parsed: call, print, and set the exit code."""

import sys
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic_core import to_json
from rich.console import Console

from otskit.analysis.verify import verify as verify_point
from otskit.backends.registry import all_backends, package_versions
from otskit.errors import InputError
from otskit.methods.result import FORMAT, recorded_point
from otskit.methods.run import Observer
from otskit.network.catalog import find_case
from otskit.network.load import load_network
from otskit.report.export import export_study, study_json
from otskit.report.progress import live_progress
from otskit.report.result_text import print_result, verdict_sheet
from otskit.report.sheet import Column, Sheet, print_sheet
from otskit.report.study_sheets import study_sheets
from otskit.study.config import ROLE_NAMES, Config, override, read_config
from otskit.study.jobs import Job, plan_jobs
from otskit.study.runner import run_one, run_study
from otskit.study.single import opf_job, solve_job
from otskit.study.store import open_store, read_result

_EXIT_CODES = {"optimal": 0, "feasible": 0, "infeasible": 1, "no_solution": 1, "error": 3}
_INTERRUPTED = 130


def _console() -> Console:
    return Console(highlight=False)


def solve(
    case: str,
    method: str,
    backends: list[str],
    as_json: bool,
    case_dir: Path | None,
    jobs: int | None,
    **values: Any,
) -> None:
    network = load_network(find_case(case, case_dir))
    _answer(solve_job(network, method, backends, jobs=jobs, **values), jobs, as_json)


def opf(
    case: str,
    model: str | None,
    backend: str | None,
    rows: list[int],
    as_json: bool,
    case_dir: Path | None,
    **values: Any,
) -> None:
    network = load_network(find_case(case, case_dir))
    _answer(opf_job(network, model, backend, rows, **values), None, as_json)


def _answer(job: Job, workers: int | None, as_json: bool) -> None:
    with live_progress() as progress:
        result = run_one(job, workers, Observer(progress.update))
    if as_json:
        print(result.model_dump_json())
    else:
        print_result(_console(), result)
    sys.exit(_INTERRUPTED if result.interrupted else _EXIT_CODES[result.status])


def compare(
    file: Path | None,
    backends: list[str],
    scheduler: str | None,
    out: Path | None,
    as_json: bool,
    **values: Any,
) -> None:
    config = override(read_config(file) if file else Config(), backends, **values)
    jobs = plan_jobs(config)
    with open_store(out) if out else nullcontext() as store:
        with live_progress(len(jobs)) as progress:
            observer = Observer(progress.update)
            runs = run_study(jobs, observer, progress.finished, config.jobs, scheduler, store)
        if as_json:
            print(study_json(runs))
        else:
            for sheet in study_sheets(runs):
                print_sheet(_console(), sheet)
        if out and runs:
            export_study(out, runs, config.model_dump(mode="json"))
    sys.exit(_INTERRUPTED if observer.stop.is_set() else 0)


def verify(case: str, file: Path, case_dir: Path | None, as_json: bool) -> None:
    network, result = load_network(find_case(case, case_dir)), read_result(file)
    if not result.bus.id:
        print(f"{file}: holds no answer to verify (status {result.status})", file=sys.stderr)
        sys.exit(1)
    if result.model == "dc":
        print(f"{file}: is a DC answer, and the checks are those of AC", file=sys.stderr)
    try:
        verdict = verify_point(network, recorded_point(result, network), result.cost)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if as_json:
        document = {"format": FORMAT, "passed": verdict.passed, "cost": verdict.cost}
        violations = [asdict(check) for check in verdict.violations]
        print(to_json(document | {"violations": violations}, inf_nan_mode="null").decode())
    else:
        print_sheet(_console(), verdict_sheet(verdict))
    sys.exit(0 if verdict.passed else 1)


def list_backends() -> None:
    backends = all_backends().values()
    roles = [", ".join(ROLE_NAMES[role] for role in backend.solvers) for backend in backends]
    states = [
        backend.unavailable
        or ", ".join(
            f"{name} {found}" for name, found in package_versions(*backend.packages[:2]).items()
        )
        for backend in backends
    ]
    columns = [
        Column("backend", [backend.name for backend in backends], numeric=False),
        Column("solver", [backend.description for backend in backends], numeric=False),
        Column("roles", roles, numeric=False),
        Column("installed", states, numeric=False),
    ]
    print_sheet(_console(), Sheet("Backends", columns, keys=len(columns)))
