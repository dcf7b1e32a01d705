"""How a grid is switched, and the moves from one topology to another."""

from collections.abc import Iterable
from typing import NamedTuple

from otskit.network.model import Plan

Move = int
"""Move k flips the switch of branch k. Made twice, any move undoes itself."""


class Topology(NamedTuple):
    """The default is the all-closed grid."""

    opened: Plan = ()

    @property
    def actions(self) -> tuple[Move, ...]:
        """The moves that lead here from the all-closed grid, ascending."""
        return self.opened

    def after(self, *moves: Move) -> "Topology":
        return Topology(flipped(self.opened, *moves))

    def moves_to(self, other: "Topology") -> tuple[Move, ...]:
        return flipped(self.opened, *other.opened)


def flipped(plan: Iterable[int], *branches: int) -> Plan:
    return tuple(sorted(set(plan).symmetric_difference(branches)))
