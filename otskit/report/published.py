"""Figures from Li, Dokka and Lulli, "Solving Optimal Transmission Switching Problem via DC Power
Flow Approximation", Tables I and II.

They are looked up by the fingerprint of the PGLib v21.07 data, never by name: later releases
reuse the names for other data.
"""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

# Instances with an AC-feasible candidate among the first K, by L and K.
TABLE_ONE = {
    "inf": {1: 2, 3: 3, 10: 5},
    "5": {1: 4, 3: 11, 10: 15},
    "3": {1: 8, 3: 14, 10: 19},
    "any": {10: 21},
}


@dataclass(frozen=True)
class Published:
    """Costs in $/h; None where the method found nothing."""

    heuristic_cost: float | None
    heuristic_s: float | None
    bonmin_cost: float | None
    bonmin_s: float | None


@cache
def table_two() -> dict[str, Published | None]:
    """By fingerprint. None where the paper's AC OPF disagrees with PGLib's own baseline."""
    text = files(__package__).joinpath("published.csv").read_text(encoding="utf-8")
    return {
        row[0]: Published(*(float(cell) if cell else None for cell in row[3:]))
        if row[2] == "1"
        else None
        for row in list(csv.reader(text.splitlines()))[1:]
    }
