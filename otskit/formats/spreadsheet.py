"""CSV files as spreadsheets save them: any separator, decimal commas, a title above the header."""

import csv
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from otskit.errors import InputError

_SEPARATORS = ",;\t|"
_LONGEST_LINE = 100_000  # characters
_HEADER_WITHIN = 50  # lines
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be about one or over a thousand


@dataclass(frozen=True)
class Spreadsheet:
    source: str
    separator: str
    header: list[str]  # in lower case
    rows: list[tuple[int, list[str]]]  # each with its line
    noun: str = "line"

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.noun} {line}: {cause}")

    def numbers(self, columns: Collection[str]) -> list[tuple[int, list[float]]]:
        """The cells of these columns. One file keeps to one decimal mark."""
        places = {name: self.header.index(name) for name in columns}
        cells = [row[place] for _, row in self.rows for place in places.values()]
        with_comma = [cell for cell in cells if "," in cell]
        # Semicolons go with decimal commas. Otherwise 1,234 alone may as well group thousands.
        is_certain = self.separator == ";" or not all(map(GROUPED.fullmatch, with_comma))
        has_point = any("." in cell and "," not in cell for cell in cells)
        mark = "," if with_comma and is_certain and not has_point else "."
        return [
            (line, [self._number(row[at], mark, line, name) for name, at in places.items()])
            for line, row in self.rows
        ]

    def _number(self, cell: str, mark: str, line: int, column: str) -> float:
        try:
            number = float(cell.replace(mark, ".").replace("−", "-"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or "_" in cell:
            cause = f"is {cell[:40]!r}, which is not a number" if cell else "is empty"
            if "," in cell:
                cause += ". Keep to one decimal mark in the file, and do not group thousands"
            raise self.error(line, f"{column} {cause}")
        return number


def read_spreadsheet(
    text: str, source: str, needed: Collection[str], whole_rows: bool = False
) -> Spreadsheet:
    """The table under the first line that names all the needed columns, up to the last of those."""
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{source}: a line is longer than the limit of {_LONGEST_LINE:,}")
    if not (found := find_header(lines, lambda cells: set(cells) >= set(needed))):
        raise InputError(f"{source}: no header line names the columns {','.join(needed)}")
    above, separator, header = found
    if len(header) == 1 and whole_rows:  # any comma is then a decimal one
        separator = ";"
    for name in needed:
        if header.count(name) > 1:
            raise InputError(f"{source}, line {above}: the column {name} is there twice")
    rows, last = [], len(header) - 1 if whole_rows else max(map(header.index, needed))
    for number, line in enumerate(lines[above:], start=above + 1):
        if any(cells := _cells(line, separator)):
            if any(cells[len(header) :]):
                raise InputError(
                    f"{source}, line {number}: has more cells than the header. With decimal "
                    "commas, separate the cells by semicolons; put text with commas in quotes"
                )
            rows.append((number, (cells + [""] * last)[: last + 1]))
    return Spreadsheet(source, separator, header, rows)


def find_header(
    lines: list[str], fit: Callable[[list[str]], int]
) -> tuple[int, str, list[str]] | None:
    """The number, the separator and the cells in lower case of the first line that fits best."""
    best, found = 0, None
    for number, line in enumerate(lines[:_HEADER_WITHIN], start=1):
        separator = max(_SEPARATORS, key=line.count)
        header = [cell.lower() for cell in _cells(line[:_LONGEST_LINE], separator)]
        if fit(header) > best:
            best, found = fit(header), (number, separator, header)
    return found


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]
