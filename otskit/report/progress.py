"""Live progress on standard error: a spinner on a terminal, and plain lines elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from otskit.methods.result import Result
from otskit.report.sheet import number, printable


class LiveProgress:
    def __init__(self, display: Progress, total: int) -> None:
        self._display, self._total, self._done = display, total, 0
        self._line = display.add_task("starting")

    def update(self, result: Result, stage: str) -> None:
        count = f"[{self._done + 1}/{self._total}] " if self._total > 1 else ""
        best = "" if result.cost is None else f", best {result.cost:.2f} $/h"
        text = f"{count}{result.case} {result.method}: {stage}{best}"
        self._display.update(self._line, description=printable(text))

    def finished(self, result: Result) -> None:
        self._done += 1
        text = (
            f"[{self._done}/{self._total}] {result.case} {result.method} {result.backend}: "
            f"{result.status} {number(result.cost)} in {result.seconds:.1f} s"
        )
        self._display.console.print(printable(text), markup=False, emoji=False, soft_wrap=True)


@contextmanager
def live_progress(total: int = 1) -> Iterator[LiveProgress]:
    console = Console(stderr=True, highlight=False)
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as display:
        yield LiveProgress(display, total)
