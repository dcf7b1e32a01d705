"""Outages as rows of the case in a CSV file, with a header or without."""

import re

from otskit.formats.outages.listing import Entry, Kind, Listing
from otskit.formats.spreadsheet import find_header, read_spreadsheet

_COLUMNS = {
    "branch": r"(branch(es)?|lines?|rows?|branch[ _]rows?)[ _]?\d*",
    "gen": r"(gen(erator)?|unit)s?([ _]rows?)?[ _]?\d*",
    "name": r"name|label|id|outages?|contingency",
    "note": r"(comment|description|note)s?|",
}
_BETWEEN_ROWS = re.compile(r"[\s,;+|]+")
_ROW = re.compile(r"-?\d{1,15}(\.0*)?", re.ASCII)


def read_csv(listing: Listing, text: str) -> None:
    lines = ["" if line.lstrip().startswith("#") else line for line in text.split("\n")]
    header = find_header(lines, lambda cells: bool({"branch", "gen"} & set(map(_role, cells))))
    above, _, names = header or (0, "", ["branch"])
    for line, title in enumerate(lines[: max(above - 1, 0)], start=1):
        if (cells := _cells(title)) and all(map(_ROW.fullmatch, cells)):
            raise listing.error(line, f"rows stand above the header in line {above}")
    if list(map(_role, filter(None, names))) == ["branch"] and names[0]:
        _read_bare(listing, lines, above)
        return
    for name in names:
        if not _role(name):
            cause = f"the column {name[:40]!r} is none of name, branch, generator and note"
            raise listing.error(above, cause)
    titled = [name for name in names if name]
    sheet = read_spreadsheet("\n".join(lines), listing.source, titled, whole_rows=True)
    named: dict[str, Entry] = {}
    for line, cells in sheet.rows:
        # A table's own index, as pandas writes it, comes first and has no title.
        if any(cell and not name for name, cell in zip(names[1:], cells[1:], strict=False)):
            raise listing.error(line, "has a cell in a column without a title")
        roles = list(zip(map(_role, names), cells, strict=False))
        name = next((cell for role, cell in roles if role == "name"), "")
        entry = named[name] = (name and named.get(name)) or listing.begin(name)
        kinds: tuple[Kind, ...] = "branch", "gen"
        parts = [(kind, cell) for role, cell in roles for kind in kinds if role == kind]
        if not sum(_add(listing, entry, line, kind, cell) for kind, cell in parts):
            raise listing.error(line, "names no branch and no generator")


def _cells(text: str) -> list[str]:
    return list(filter(None, _BETWEEN_ROWS.split(text)))


def _role(title: str) -> str | None:
    return next((role for role, form in _COLUMNS.items() if re.fullmatch(form, title)), None)


def _read_bare(listing: Listing, lines: list[str], above: int) -> None:
    """Each line is the branch rows of one outage."""
    for line, text in enumerate(lines[above:], start=above + 1):
        rows = text.partition("#")[0].replace('"', "")
        is_heading = line == 1 and _role(rows.strip().lower())
        if _BETWEEN_ROWS.sub("", rows) and not is_heading:
            _add(listing, listing.begin(""), line, "branch", rows)


def _add(listing: Listing, entry: Entry, line: int, kind: Kind, cell: str) -> int:
    rows = _cells(cell)
    for row in rows:
        if not _ROW.fullmatch(row):
            raise listing.error(line, f"{row[:40]!r} is not the number of a row")
        listing.add(entry, line, kind, float(row))
    return len(rows)
