"""A row for each scenario: in a CSV file, or in a pandas or xarray table."""

import logging
import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from otskit.errors import InputError
from otskit.formats.limits import MOST_NUMBERS
from otskit.formats.scenarios.places import Places
from otskit.formats.scenarios.times import time_stamps
from otskit.formats.spreadsheet import GROUPED, Spreadsheet, find_header, read_spreadsheet
from otskit.network.scenarios import Change, Edit, Scenario, Scope

_AMOUNT = re.compile(r"(area|zone|bus|gen)_(\d{1,15})_mw", re.ASCII)
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
_COLUMNS = "scenario, weight, load_factor, area_N_mw, zone_N_mw, bus_N_mw and gen_N_mw"

log = logging.getLogger("otskit")


def parse_csv(text: str, source: str) -> tuple[Spreadsheet, str]:
    """The table, and where its header is."""
    lines = text.split("\n")
    if not (found := find_header(lines, _fit)):
        raise InputError(f"{source}: no header line names any of the columns {_COLUMNS}")
    if len(found[2]) * len(lines) > MOST_NUMBERS:
        raise InputError(f"{source}: beyond the limit of {MOST_NUMBERS:,} cells")
    sheet = read_spreadsheet(text, source, list(filter(None, found[2])), whole_rows=True)
    return sheet, f"{source}, line {found[0]}"


def _fit(cells: list[str]) -> int:
    """The header is the line with the most names of columns. A title may be "Scenario" too."""
    return 2 * sum(map(_is_column, cells)) - ("scenario" in cells)


def from_table(table: Any) -> tuple[Spreadsheet, str]:
    """Its index names the scenarios, unless a column does."""
    import pandas

    source = "the table of scenarios"
    if hasattr(table, "dims"):
        if len(table.dims) != 1:
            raise InputError(f"{source}: must have one dimension, and has {len(table.dims)}")
        others = [name for name in table.coords if name not in table.dims]
        kept = {name: table[name].to_numpy() for name in others if _is_column(str(name).lower())}
        data = table.reset_coords(drop=True).to_pandas().rename_axis(None).pipe(_named, table)
        table = pandas.DataFrame(data).assign(**kept)
    frame = pandas.DataFrame(table)
    if frame.empty:
        raise InputError(f"{source}: is empty")
    header = [str(name).strip().lower() for name in frame.columns]
    cells = frame.astype(object).where(frame.notna(), "").map(str).to_numpy().tolist()
    if "scenario" not in header and not frame.index.equals(pandas.RangeIndex(len(frame))):
        header.insert(0, "scenario")
        cells = [[str(name), *row] for name, row in zip(frame.index, cells, strict=True)]
    for name in sorted({name for name in header if header.count(name) > 1})[:1]:
        raise InputError(f"{source}: the column {name} is there twice")
    return Spreadsheet(source, ",", header, list(enumerate(cells, 1)), "row"), source


def _named(data: Any, origin: Any) -> Any:
    """A DataArray's name is that of its one column."""
    return data.rename(origin.name) if data.ndim == 1 else data


def scenarios_in(sheet: Spreadsheet, header_at: str, places: Places) -> list[Scenario]:
    header = [_plain(name) for name in sheet.header]
    if not header[0] and "scenario" not in header:  # a table's own index, as pandas writes it
        header[0] = "scenario"
    sheet = replace(sheet, header=header)
    changes = _changes(sheet, header_at, places)
    if not sheet.rows:
        raise InputError(f"{sheet.source}: lists no scenario")
    _warn_of_grouping(sheet, [name for name in changes if name.endswith("_mw")])
    columns = [*changes, *(["weight"] if "weight" in header else [])]
    numbers = np.array([row for _, row in sheet.numbers(columns)]).reshape(len(sheet.rows), -1)
    for (name, change), values in zip(changes.items(), numbers.T, strict=False):
        if fault := places.check_amounts(change, values):
            raise sheet.error(sheet.rows[fault[0]][0], f"{name} {fault[1]}")
    weights = numbers[:, -1] if "weight" in header else np.ones(len(numbers))
    for k in np.flatnonzero((weights < 0) | (weights > 1e12))[:1]:
        raise sheet.error(sheet.rows[k][0], "weight is negative, or far too large")
    names, times = _names(sheet)
    shared, values = tuple(changes.values()), numbers[:, : len(changes)]
    rows = zip(names, weights.tolist(), values, times, strict=True)
    return [Scenario(name, weight, shared, own, time) for name, weight, own, time in rows]


def _warn_of_grouping(sheet: Spreadsheet, columns: list[str]) -> None:
    """Where semicolons part the cells, a point may as well group thousands."""
    for name in columns if sheet.separator == ";" and sheet.header[1:] else ():
        place = sheet.header.index(name)
        dotted = [(line, row[place]) for line, row in sheet.rows if "." in row[place]]
        if dotted and all(GROUPED.fullmatch(cell) for _, cell in dotted):
            cause = f"took the point in {name}'s {dotted[0][1]!r} for a decimal mark"
            log.warning("%s", sheet.error(dotted[0][0], cause))
            return


def _plain(title: str) -> str:
    return re.sub(r"[\s_]+", "_", title)


def _is_column(title: str) -> bool:
    name = _plain(title)
    return name in ("scenario", "weight", "load_factor") or bool(_AMOUNT.fullmatch(name))


def _changes(sheet: Spreadsheet, header_at: str, places: Places) -> dict[str, Change]:
    """The widest first, so that the narrower take their place."""
    edits: dict[Edit, str] = {}
    for place, name in enumerate(sheet.header):
        if not name:
            for line, _ in [row for row in sheet.rows if place and row[1][place]][:1]:
                raise sheet.error(line, "has a cell in a column without a title")
        elif not _is_column(name):
            raise InputError(f"{header_at}: the column {name[:40]!r} is none of {_COLUMNS}")
        elif name not in ("scenario", "weight"):
            if (edit := _edit(name)) in edits:
                raise InputError(f"{header_at}: the column {name} is there twice")
            edits[edit] = name
    changes = {}
    for edit in sorted(edits, key=lambda edit: get_args(Scope).index(edit.scope)):
        try:
            changes[edits[edit]] = places.change(edit)
        except InputError as error:
            raise InputError(f"{header_at}: {edits[edit]}: {error}") from None
    return changes


def _edit(name: str) -> Edit:
    if not (match := _AMOUNT.fullmatch(name)):
        return Edit("all", 0, "load", "scale")
    scope: Any = match[1]
    return Edit(scope, int(match[2]), "p_max" if scope == "gen" else "load", "share")


def _names(sheet: Spreadsheet) -> tuple[list[str], list[str | None]]:
    count = len(sheet.rows)
    if "scenario" not in sheet.header:
        return [str(number) for number in range(1, count + 1)], [None] * count
    names = [row[sheet.header.index("scenario")] for _, row in sheet.rows]
    for line, _ in [row for row, name in zip(sheet.rows, names, strict=True) if not name][:1]:
        raise sheet.error(line, "scenario is empty")
    if count > 1 and _TOTAL.fullmatch(names[-1]):
        raise sheet.error(sheet.rows[-1][0], f"{names[-1]!r} sums the scenarios up; remove the row")
    times = time_stamps(names, sheet.source, day_first=sheet.separator == ";")
    seen = defaultdict[str, list[int]](list)
    for (line, _), name in zip(sheet.rows, names, strict=True):
        seen[name].append(line)
        if len(seen[name]) > 1 + bool(times and ":" in name):  # twice, when the clocks go back
            first = seen[name][0]
            raise sheet.error(line, f"scenario {name[:40]!r} is in {sheet.noun} {first} too")
    return names, [*times] if times else [None] * count
