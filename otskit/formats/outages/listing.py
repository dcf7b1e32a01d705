"""A list of outages as a file is read, in the case's own rows."""

from dataclasses import dataclass, field
from typing import Literal

from otskit.errors import InputError
from otskit.formats.tables import Tables

Kind = Literal["branch", "gen"]
Entry = dict[Kind, set[int]]

_NOUNS = {"branch": "branch", "gen": "generator"}


@dataclass
class Listing:
    source: str
    tables: Tables
    entries: list[tuple[str, Entry]] = field(default_factory=list)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.source}{f', line {line}' if line else ''}: {cause}")

    def begin(self, name: str) -> Entry:
        self.entries.append((name, {"branch": set(), "gen": set()}))
        return self.entries[-1][1]

    def add(self, entry: Entry, line: int, kind: Kind, row: float) -> None:
        count = len(self.tables.numbers[kind])
        if not (1 <= row <= count and row % 1 == 0):
            cause = f"has no {_NOUNS[kind]} row {row:.15g}: its rows are 1 to {count}"
            raise self.error(line, f"{self.tables.name} {cause}")
        entry[kind].add(int(row))
