"""Read the literal assignments of a MATPOWER `.m` file. Any other statement is refused."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from otskit.errors import InputError
from otskit.network.tables import Case
from otskit.network.text import read_text

_ASSIGNMENT = re.compile(r"\w+\.([\w.]+)\s*=\s*(.*)")
_STRING = re.compile(r"""'[^']*'|"[^"]*\"""")
_FRAME = re.compile(r"function\b.*|(end|endfunction|return)\s*;?")

Lines = Iterator[tuple[int, str]]


def read_matpower(path: Path) -> Case:
    case = Case(name=path.stem.removeprefix("pglib_opf_"), source=str(path))
    lines = _code_lines(read_text(path))
    for number, code in lines:
        if _FRAME.fullmatch(code):
            continue
        assignment = _ASSIGNMENT.fullmatch(code)
        if not assignment:
            raise _not_understood(case, number, code)
        name, value = assignment.groups()
        if value.startswith("{"):  # names, which do not change the answer
            list(_enclosed(case, name, number, value, "}", lines))
        elif value.startswith("["):
            _store(case, name, _enclosed(case, name, number, value, "]", lines))
        elif value.rstrip("; ") != "''":
            _store(case, name, iter([(number, value)]))
    return case


def _code_lines(text: str) -> Lines:
    """Numbered lines without comments, with strings emptied and continued lines joined."""
    comment_depth, pending = 0, ""
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if line == "%{":
            comment_depth += 1
        elif line == "%}" and comment_depth:
            comment_depth -= 1
        elif not comment_depth:
            if "'" in line or '"' in line:
                line = _STRING.sub("''", line)
            code, continued, _ = line.partition("%")[0].partition("#")[0].partition("...")
            pending = f"{pending} {code}".strip()
            if pending and not continued:
                yield number, pending
                pending = ""


def _enclosed(case: Case, name: str, first: int, code: str, closer: str, lines: Lines) -> Lines:
    """The text between a bracket that opens `code` and its closer."""
    number, code = first, code[1:]
    while closer not in code:
        yield number, code
        number, code = next(lines, (0, ""))
        if not number:
            raise InputError(
                f"{case.source}, line {first}: '{name}' has no closing {closer}; "
                "the file may be cut off"
            )
    inside, _, after = code.partition(closer)
    if after.strip("; "):
        raise _not_understood(case, number, code)
    yield number, inside


def _store(case: Case, name: str, lines: Lines) -> None:
    rows: list[list[float]] = []
    case.lines[name] = []
    for number, code in lines:
        for text in code.replace(",", " ").split(";"):
            if not (cells := text.split()):
                continue
            case.lines[name].append(number)
            try:
                rows.append(list(map(float, cells)))
            except ValueError as error:
                cell = str(error).rpartition(": ")[2]
                raise case.error(name, len(rows), f"{cell} is not a plain number") from None
    widths = np.array([len(row) for row in rows], dtype=int)
    usual = int(np.bincount(widths, minlength=1).argmax())
    case.refuse(name, widths != usual, f"its length differs from the other rows' {usual} columns")
    case.tables[name] = np.array(rows).reshape(len(rows), usual)


def _not_understood(case: Case, number: int, code: str) -> InputError:
    return InputError(
        f"{case.source}, line {number}: only plain tables and numbers are read, "
        f"and this statement could change them: {code[:60]}"
    )
