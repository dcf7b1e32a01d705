"""PSS/E's contingency descriptions: named blocks that take out branches and machines."""

import re
from collections import defaultdict
from collections.abc import Iterable

from otskit.formats.outages.listing import Entry, Kind, Listing
from otskit.formats.tables import Branch, Gen, counted, listed

_WORDS = re.compile(r"'[^']*'|\"[^\"]*\"|/|[^\s'\"/]+")
_VERB, _BUS = "(?:OPEN|TRIP|DISCONNECT|REMOVE)", r"BUS (\d{1,15})"
_BRANCH = re.compile(
    rf"{_VERB} (?:BRANCH|LINE|TRANSFORMER) FROM {_BUS} TO {_BUS}(?: TO {_BUS})?"
    r"(?: (?:CIRCUIT|CKT) (\S+))?"
)
_MACHINE = re.compile(rf"{_VERB} (?:MACHINE|UNIT) (\S+) (?:FROM|AT) {_BUS}")
_UNDERSTOOD = "OPEN BRANCH FROM BUS i TO BUS j CIRCUIT c, and REMOVE MACHINE m FROM BUS i"

Place = frozenset[float]
"""The buses that an element is at."""


def read_con(listing: Listing, text: str) -> None:
    elements, entry, began = _Elements(listing), None, 0
    for line, statement in enumerate(text.split("\n"), start=1):
        words = _WORDS.findall(statement)
        words = [word.strip("'\"").strip() for word in words[: [*words, "/"].index("/")]]
        first = words[0].upper() if words else "COM"
        if first == "COM" or first.startswith("@!"):
            continue
        if first in ("CONTINGENCY", "END"):
            if entry is not None and (first != "END" or not any(entry.values())):
                cause = "has no END" if first != "END" else "takes nothing out"
                raise listing.error(began, f"this contingency {cause}")
            entry, began = None if first == "END" else listing.begin(" ".join(words[1:])), line
        elif entry is None:
            raise listing.error(
                line, f"{words[0][:40]!r} is not read; a CONTINGENCY must start here"
            )
        else:
            elements.take_out(entry, line, " ".join(words).upper())
    if entry is not None:
        raise listing.error(began, "this contingency has no END; the file may be cut off")


class _Elements:
    """Where a case has no identifiers, those at one place count from 1 in the file's order."""

    def __init__(self, listing: Listing) -> None:
        self._listing, numbers = listing, listing.tables.numbers
        self._ends = numbers["branch"][:, [Branch.F_BUS, Branch.T_BUS]].tolist()
        self._branches = self._by_place("branch", self._ends)
        self._machines = self._by_place("gen", numbers["gen"][:, [Gen.GEN_BUS]].tolist())
        self._neighbours = defaultdict[float, set[float]](set)
        for here, there in self._ends:
            self._neighbours[here].add(there)

    def _by_place(self, kind: Kind, places: Iterable[list[float]]) -> dict[Place, dict[str, int]]:
        ids, rows = self._listing.tables.ids.get(kind), defaultdict[Place, dict[str, int]](dict)
        for index, buses in enumerate(places):
            its = rows[frozenset(buses)]
            its.setdefault(ids[index].upper() if ids else str(len(its) + 1), index + 1)
        return dict(rows)

    def take_out(self, entry: Entry, line: int, statement: str) -> None:
        if machine := _MACHINE.fullmatch(statement):
            found = self._machines.get(frozenset([float(machine[2])]), {})
            entry["gen"].add(self._pick(found, machine[1], line, "machine", f"at bus {machine[2]}"))
        elif branch := _BRANCH.fullmatch(statement):
            buses, circuit = list(filter(None, branch.groups()[:3])), branch[4] or "1"
            where = f"between buses {' and '.join(buses)}"
            for place in self._places(list(map(float, buses)), circuit):
                found = self._branches.get(place, {})
                entry["branch"].add(self._pick(found, circuit, line, "circuit", where))
        else:
            cause = f"{statement[:80]!r} is not read. Understood are {_UNDERSTOOD}"
            raise self._listing.error(line, cause)

    def _places(self, buses: list[float], circuit: str) -> list[Place]:
        """Of three windings the first stays in, carrying nothing, to keep the star point."""
        if len(buses) == 2:
            return [frozenset(buses)]
        names = self._listing.tables.texts.get("bus_name", [])
        ids = self._listing.tables.numbers["bus"][:, 0]
        for star in set.intersection(*(self._neighbours[bus] for bus in buses)):
            is_star = names and str(names[int((ids == star).argmax())][0]).startswith("star ")
            if is_star and circuit in self._branches[frozenset([buses[0], star])]:
                return [frozenset([bus, star]) for bus in buses[1:]]
        return [frozenset()]

    def _pick(self, rows: dict[str, int], name: str, line: int, noun: str, where: str) -> int:
        for spelling in (name, name.lstrip("0")):
            if spelling in rows:
                return rows[spelling]
        there = f": it has {counted(len(rows), noun)} there, {listed(list(rows))}" if rows else ""
        case = self._listing.tables.name
        raise self._listing.error(line, f"{case} has no {noun} {name[:20]} {where}{there}")
