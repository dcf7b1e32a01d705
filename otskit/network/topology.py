"""How a grid is switched, and the moves from one topology to another."""

from collections.abc import Iterable
from typing import NamedTuple

from otskit.network.model import Plan, Point, Split, Splits

Move = int
"""Move k flips the switch of branch k. From `FIRST_SPLIT` on, a move takes some pieces of a bus to
its other section, which may split the bus or make it whole. Made twice, any move undoes itself."""

FIRST_SPLIT = 1 << 20
MOST_PIECES = 43  # of a bus, that a move can take: it must fit in 64 bits


def move_of(split: Split) -> Move:
    return split.bits * FIRST_SPLIT + split.bus


def split_of(move: Move) -> Split:
    return Split(move % FIRST_SPLIT, move // FIRST_SPLIT)


def clash(move: Move, other: Move) -> bool:
    """Whether both take pieces of one bus."""
    return min(move, other) >= FIRST_SPLIT and (move - other) % FIRST_SPLIT == 0


class Topology(NamedTuple):
    """The default is the all-closed grid."""

    opened: Plan = ()
    splits: Splits = ()

    @classmethod
    def of(cls, point: Point) -> "Topology":
        return cls(point.plan, point.splits)

    @property
    def actions(self) -> tuple[Move, ...]:
        """The moves that lead here from the all-closed grid, ascending."""
        return self.opened + tuple(sorted(map(move_of, self.splits)))

    def after(self, *moves: Move) -> "Topology":
        if max(moves, default=0) < FIRST_SPLIT:
            return Topology(flipped(self.opened, *moves), self.splits)
        bits = dict(self.splits)
        for bus, its in (split_of(move) for move in moves if move >= FIRST_SPLIT):
            bits[bus] = bits.get(bus, 0) ^ its
        opened = flipped(self.opened, *(move for move in moves if move < FIRST_SPLIT))
        return Topology(opened, tuple(Split(*each) for each in sorted(bits.items()) if each[1]))

    def moves_to(self, other: "Topology") -> tuple[Move, ...]:
        return self.after(*other.actions).actions


def flipped(plan: Iterable[int], *branches: int) -> Plan:
    return tuple(sorted(set(plan).symmetric_difference(branches)))
