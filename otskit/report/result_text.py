"""One result, or one verdict, in words and small tables."""

import math

from rich.console import Console
from rich.text import Text

from otskit.analysis.verify import Verdict
from otskit.methods.result import Result
from otskit.report.sheet import Column, Sheet, number, print_sheet, printable

_STATUS = {
    "optimal": "optimal",
    "feasible": "feasible, verified against the AC equations",
    "infeasible": "proved infeasible",
    "no_solution": "no solution found (which is no proof that none exists)",
    "error": "the solver failed",
}


def summary(result: Result) -> list[tuple[str, str]]:
    """The headline facts, as (label, text)."""
    status = _STATUS[result.status]
    if result.model == "dc" and result.cost is not None and not result.error:
        status = f"{result.status} in the DC model; not checked against the AC equations"
    facts = [("status", f"{status}: {result.error}" if result.error else status)]
    if result.cost is not None:
        facts.append(("cost", f"{result.cost:.2f} $/h"))
    if result.open_branches and result.saving is not None and result.baseline_cost:
        percent = 100 * result.saving / abs(result.baseline_cost)
        facts.append(("all closed", f"{result.baseline_cost:.2f} $/h"))
        facts.append(("saving", f"{result.saving:.2f} $/h ({percent:.2f}%)"))
    elif result.cost is not None and not result.open_branches and "opf" not in result.method:
        facts.append(("plan", "open nothing: no cheaper plan was found"))
    if result.lower_bound is not None and "opf" not in result.method:
        facts.append(("lower bound", f"{result.lower_bound:.2f} $/h"))
    facts.append(
        ("time", f"{result.seconds:.1f} s" + (f", {result.solver}" if result.solver else ""))
    )
    return facts + [("note", note) for note in result.notes]


def openings_sheet(result: Result) -> Sheet:
    openings = result.openings
    columns = [
        Column("row", [str(opening.row) for opening in openings]),
        Column("from bus", [str(opening.from_bus) for opening in openings]),
        Column("to bus", [str(opening.to_bus) for opening in openings]),
    ]
    return Sheet(f"Branches to open: {len(openings)}", columns)


def print_result(console: Console, result: Result) -> None:
    console.print(Text(printable(f"{result.case}: {result.method} on {result.backend}"), "bold"))
    for label, text in summary(result):
        console.print(Text(f"  {label:<12}{printable(text)}"), soft_wrap=True)
    if result.openings:
        console.print()
        print_sheet(console, openings_sheet(result))


def verdict_sheet(verdict: Verdict) -> Sheet:
    checks = [check for check in verdict.checks if check.excess != -math.inf]
    columns = [
        Column("check", [check.kind for check in checks], numeric=False),
        Column("result", ["ok" if check.passed else "VIOLATED" for check in checks], numeric=False),
        Column("worst excess", [f"{check.excess:.2e}" for check in checks]),
        Column("at", [check.place for check in checks], numeric=False),
    ]
    title = f"Verified: {number(verdict.cost, 2)} $/h" if verdict.passed else "Rejected"
    return Sheet(title, columns, ["Per unit or radians; a negative excess is the margin left."])
