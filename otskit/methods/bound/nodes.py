"""What passes between the parent and the workers of a bound."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otskit.network.arrays import Floats
from otskit.network.model import Plan, Point
from otskit.network.region import Region


class Goal(NamedTuple):
    """In $/h, with switching costs. Both are infinite while no plan is known."""

    cutoff: float  # the best plan's cost: whatever is dearer may be left out
    enough: float  # a bound that closes the gap


class Guide(NamedTuple):
    """From the relaxation of a node's plan with all its undecided branches closed."""

    bound: float
    stakes: Floats  # from 0 to 1: what it costs there that each branch's angle must fit its loops


@dataclass(frozen=True)
class Node:
    bound: float  # on everything in the region
    region: Region
    products: Floats | None = None  # the relaxed w_from, w_to, wr and wi; None until it is solved
    switches: Floats | None = None  # relaxed, from 0 to 1 for closed
    guide: Guide | None = None
    pause: int = 0  # branchings, until its ranges are worth tightening again


@dataclass
class Step:
    """What a node has become."""

    children: list[Node]
    gains: list[tuple[int, float]]  # of the bound, by opening a branch
    plan: Plan | None = None  # that may beat the best one
    settled: float = np.inf  # the bound of a part that cannot be refined
    start: Point | None = None  # that part's relaxed point, or None if the solver failed there


class Gains:
    """The mean of what opening each branch has added to a bound; NaN until it has been tried."""

    def __init__(self, count: int) -> None:
        self._total, self._count = np.zeros(count), np.zeros(count)

    def add(self, branch: int, gain: float) -> None:
        self._total[branch] += gain
        self._count[branch] += 1

    @property
    def means(self) -> Floats:
        return self._total / np.where(self._count, self._count, np.nan)
