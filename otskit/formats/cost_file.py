"""Costs from a side file, for cases that have none."""

import re
from pathlib import Path

import numpy as np

from otskit.errors import InputError
from otskit.formats.matpower.m_file import parse_m
from otskit.formats.psse.costs import add_rop_costs
from otskit.formats.spreadsheet import read_spreadsheet
from otskit.formats.tables import POLYNOMIAL, Cost, Gen, Tables
from otskit.formats.text import read_text

_COLUMNS = ("row", "c2", "c1", "c0")


def add_costs(tables: Tables, path: Path) -> None:
    """From a ROP file, a `.m` file's gencost table, or a CSV file with the columns row,c2,c1,c0."""
    text, tables.cost_source = read_text(path), str(path)
    tables.lines.pop("gencost", None)
    if tables.numbers.get("gen", np.zeros((0, 0))).shape[1] < Gen.PC1:
        return  # the case's own checks name that fault
    match path.suffix.lower():
        case ".rop":
            add_rop_costs(tables, text, str(path))
        case ".m":
            costs = parse_m(text, path.stem, str(path), needs="gencost")
            tables.numbers["gencost"] = costs.numbers.get("gencost", np.zeros((0, 0)))
            if "gencost" in costs.lines:
                tables.lines["gencost"] = costs.lines["gencost"]
        case _:
            _add_csv_costs(tables, text, str(path))


def _add_csv_costs(tables: Tables, text: str, source: str) -> None:
    in_service = tables.numbers["gen"][:, Gen.GEN_STATUS] > 0
    gencost = np.tile([POLYNOMIAL, 0, 0, 3, 0, 0, 0.0], (len(in_service), 1))
    lines = [0] * len(gencost)
    sheet = read_spreadsheet(text, source, _COLUMNS)
    for name in sheet.header:
        if re.fullmatch(r"c\d+", name) and name not in _COLUMNS:
            raise InputError(f"{source}: the column {name} is not read; give such costs as .m")
    for line, (row, *coefficients) in sheet.numbers(_COLUMNS):
        is_known = row.is_integer() and 1 <= row <= len(gencost)
        if not is_known or lines[int(row) - 1]:
            cause = "is given twice" if is_known else f"is not among the {len(gencost)} rows"
            raise InputError(f"{source}, line {line}: generator row {row:g} {cause}")
        lines[int(row) - 1], gencost[int(row) - 1, Cost.COST :] = line, coefficients
    for index in np.flatnonzero(in_service & (np.array(lines) == 0))[:1].tolist():
        raise InputError(
            f"{source}: generator row {index + 1}{tables.label('gen', index)} has no cost"
        )
    tables.numbers["gencost"], tables.lines["gencost"] = gencost, lines
