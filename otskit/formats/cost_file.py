"""Costs from a side file, for cases that have none."""

import csv
import math
from pathlib import Path

import numpy as np

from otskit.errors import InputError
from otskit.formats.m_file import parse_m
from otskit.formats.tables import Gen, Tables
from otskit.formats.text import read_text

_COLUMNS = ("row", "c2", "c1", "c0")


def add_costs(tables: Tables, path: Path) -> None:
    """From the gencost table of a `.m` file, or from a CSV file with the columns row,c2,c1,c0."""
    text = read_text(path)
    tables.lines.pop("gencost", None)
    if path.suffix.lower() == ".m":
        costs = parse_m(text, path.stem, str(path), needs="gencost")
        tables.numbers["gencost"] = costs.numbers.get("gencost", np.zeros((0, 0)))
        return
    in_service = tables.columns("gen", len(Gen))[:, Gen.GEN_STATUS] > 0
    gencost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(in_service), 1))
    given: set[int] = set()
    for line, (row, *coefficients) in _rows(path, text):
        if row not in range(1, len(gencost) + 1) or row in given:
            cause = "is given twice" if row in given else f"is not among the {len(gencost)} rows"
            raise InputError(f"{path}, line {line}: generator row {row:g} {cause}")
        given.add(int(row))
        gencost[int(row) - 1, 4:] = coefficients
    for row in sorted(set((np.flatnonzero(in_service) + 1).tolist()) - given)[:1]:
        raise InputError(f"{path}: generator row {row} has no cost")
    tables.numbers["gencost"] = gencost


def _rows(path: Path, text: str) -> list[tuple[int, list[float]]]:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;")]
    delimiter = max(",;\t", key=lines[0][1].count) if lines else ","
    cells = [
        (n, [c.strip() for c in next(csv.reader([line[:9999]], delimiter=delimiter))])
        for n, line in lines
    ]
    header = [name.lower() for name in cells[0][1]] if cells else []
    if not set(header) >= set(_COLUMNS):
        raise InputError(f"{path}: the first line must name the columns {','.join(_COLUMNS)}")
    rows = []
    for line, row in cells[1:]:
        try:
            numbers = [float(row[header.index(name)]) for name in _COLUMNS]
        except (ValueError, IndexError):
            numbers = [math.nan]
        if len(row) > len(header) or not all(map(math.isfinite, numbers)):
            cause = "needs one number, with a decimal point, in each of"
            raise InputError(f"{path}, line {line}: {cause} {', '.join(_COLUMNS)}")
        rows.append((line, numbers))
    return rows
