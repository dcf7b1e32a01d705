"""From a file of outages to those of a network."""

import logging
from pathlib import Path

from otskit.formats.matpower.change_table import BRANCH, GEN, REPLACE, parse_changes
from otskit.formats.outages.con_file import read_con
from otskit.formats.outages.csv_file import read_csv
from otskit.formats.outages.listing import Entry, Kind, Listing
from otskit.formats.tables import Branch, Gen, Tables, counted, listed
from otskit.formats.text import read_text
from otskit.network.model import Network
from otskit.network.outages import Outage

_STATUSES: dict[tuple[float, float], Kind] = {
    (BRANCH, Branch.BR_STATUS + 1): "branch",
    (GEN, Gen.GEN_STATUS + 1): "gen",
}


def read_outages(path: Path, tables: Tables, network: Network) -> tuple[Outage, ...]:
    listing = Listing(str(path), tables)
    reader = {".con": read_con, ".m": _read_contab}.get(path.suffix.lower(), read_csv)
    reader(listing, read_text(path))
    if not listing.entries:
        raise listing.error(0, "lists no outage")
    units = network.generators
    places: dict[Kind, dict[int, int]] = {
        "branch": {row: k for k, row in enumerate(network.branches.row.tolist())},
        "gen": {row: g for g, row in enumerate(units.row[~units.is_terminal].tolist())},
    }
    for kind, noun in zip(places, ("branch", "generator"), strict=True):
        if idle := sorted({r for _, e in listing.entries for r in e[kind]} - places[kind].keys()):
            what = f"{counted(len(idle), noun)} (row{'s' * (len(idle) > 1)} {listed(idle)})"
            logging.getLogger("otskit").warning("%s: already out of service: %s", path, what)

    def indices(entry: Entry, kind: Kind) -> tuple[int, ...]:
        return tuple(places[kind][row] for row in sorted(entry[kind]) if row in places[kind])

    return tuple(Outage(indices(e, "branch"), indices(e, "gen"), n) for n, e in listing.entries)


def _read_contab(listing: Listing, text: str) -> None:
    """The changes of one label are one outage."""
    entries: dict[float, Entry] = {}
    for change in parse_changes(text, listing.source):
        kind = _STATUSES.get((change.table, change.column))
        if kind is None or change.kind != REPLACE or change.value != 0:
            raise listing.error(change.line, "an outage can only set BR_STATUS or GEN_STATUS to 0")
        if change.label not in entries:
            entries[change.label] = listing.begin(f"{change.label:.15g}")
        listing.add(entries[change.label], change.line, kind, change.row)
