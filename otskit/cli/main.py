"""The `otskit` command."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from otskit import __version__
from otskit.cli import options as flag
from otskit.errors import InputError

app = typer.Typer(
    help="Find the branches of a power grid whose opening lowers the cost of generation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"otskit {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def solve(
    case: flag.Case,
    method: Annotated[
        str, Option(metavar="M", help="search, dc-heuristic, dc-ots or minlp.")
    ] = "search",
    backend: flag.Backends = None,
    max_open: flag.MaxOpen = None,
    candidates: flag.Candidates = None,
    pool: flag.PoolKind = None,
    gap: flag.Gap = None,
    dc_convention: flag.Convention = None,
    time_limit: flag.TimeLimit = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Solver processes. Default: one for each core.")
    ] = None,
    seed: flag.Seed = None,
    evaluations: flag.Evaluations = None,
    case_dir: flag.CaseDir = None,
    json: flag.Json = False,
) -> None:
    """Find a switching plan for one case."""
    from otskit.cli import actions

    actions.solve(
        case,
        method,
        backend or [],
        json,
        case_dir=case_dir,
        max_open=max_open,
        candidates=candidates,
        pool=pool,
        gap=gap,
        dc_convention=dc_convention,
        time_limit=time_limit,
        jobs=jobs,
        seeds=seed,
        evaluations=evaluations,
    )


@app.command()
def compare(
    cases: Annotated[
        list[str] | None,
        Argument(metavar="[CASE]...", help="Files, names or patterns. Default: five small cases."),
    ] = None,
    backend: flag.Backends = None,
    method: Annotated[
        list[str] | None, Option(metavar="M", help="Repeat for more. Default: all but dc-ots.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML study. Flags override it.")
    ] = None,
    max_open: flag.MaxOpen = None,
    candidates: flag.Candidates = None,
    pool: flag.PoolKind = None,
    gap: flag.Gap = None,
    dc_convention: flag.Convention = None,
    time_limit: flag.TimeLimit = None,
    seed: flag.Seed = None,
    evaluations: flag.Evaluations = None,
    jobs: Annotated[
        int | None,
        Option(metavar="N", help="Runs side by side, a core each. Default: one on all cores."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the results here, and resume from them.")
    ] = None,
    case_dir: flag.CaseDir = None,
    json: flag.Json = False,
) -> None:
    """Run methods and backends side by side on several cases."""
    from otskit.cli import actions

    actions.compare(
        config,
        backend or [],
        scheduler,
        out,
        json,
        cases=cases,
        methods=method,
        case_dir=case_dir,
        max_open=max_open,
        candidates=candidates,
        pool=pool,
        gap=gap,
        dc_convention=dc_convention,
        time_limit=time_limit,
        jobs=jobs,
        seeds=seed,
        evaluations=evaluations,
    )


@app.command()
def opf(
    case: flag.Case,
    model: Annotated[
        str | None, Option(metavar="ac|dc", help="Default: ac, or dc for a DC backend.")
    ] = None,
    backend: Annotated[str | None, Option(metavar="B", help="Default: ipopt, or scip.")] = None,
    open_rows: Annotated[
        str | None, Option("--open", metavar="ROWS", help="Branch rows to open, such as 3,17.")
    ] = None,
    dc_convention: flag.Convention = None,
    time_limit: Annotated[float, Option(metavar="S", help="Wall time.")] = 600,
    case_dir: flag.CaseDir = None,
    json: flag.Json = False,
) -> None:
    """Solve the optimal power flow on one topology."""
    from otskit.cli import actions

    rows = flag.parse_rows("--open", open_rows) or []
    actions.opf(
        case,
        model,
        backend,
        rows,
        json,
        case_dir=case_dir,
        dc_convention=dc_convention,
        time_limit=time_limit,
    )


@app.command()
def verify(
    case: flag.Case, result: flag.ResultFile, case_dir: flag.CaseDir = None, json: flag.Json = False
) -> None:
    """Check a result against the AC equations and limits of a case."""
    from otskit.cli import actions

    actions.verify(case, result, case_dir, json)


@app.command()
def backends(case_dir: Annotated[Path | None, Option(hidden=True)] = None) -> None:
    """List the backends and their roles."""
    from otskit.cli import actions

    actions.list_backends()


@app.command()
def cases(
    pattern: Annotated[
        str, Argument(metavar="[PATTERN]", help="Part of a name, or a pattern such as '*__api'.")
    ] = "",
    case_dir: flag.CaseDir = None,
) -> None:
    """List the cases that can be given by name."""
    from otskit.network.catalog import search_cases

    print("\n".join(search_cases(pattern, case_dir)))


def main() -> None:
    log = logging.getLogger("otskit")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal cannot show is no failure
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="otskit")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
