"""Outages, and what a grid must keep to after each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.graph import bridges, circulation, islands
from otskit.network.model import Network, Plan

MVA_PER_VOLTAGE = 1000.0  # in a price, 0.001 pu beyond a voltage limit counts as 1 MVA


class Outage(NamedTuple):
    """The elements that are lost together, by their indices."""

    branches: Plan = ()
    generators: tuple[int, ...] = ()
    name: str = ""


@dataclass(frozen=True)
class Allowance:
    """What the all-closed secure dispatch leaves, which no plan may exceed. In per unit."""

    unsolved: tuple[int, ...] = ()  # places in the list of outages
    overload: float = math.inf
    voltage: float = math.inf

    def covers(self, overload: float, voltage: float, tolerance: float) -> bool:
        return overload <= self.overload + tolerance and voltage <= self.voltage + tolerance


@dataclass(frozen=True, eq=False)
class Criterion:
    outages: Sequence[Outage]
    emergency_factor: float = 1.0
    voltage_margin: float = 0.0
    violation_cost: float = 0.0  # $/h for each MVA of overload, in each outage
    allowance: Allowance | None = None  # None until that dispatch is known

    @property
    def excused(self) -> tuple[int, ...]:
        """The places of the outages that count in no sum."""
        return self.allowance.unsolved if self.allowance else ()

    def limits(self, network: Network) -> Floats:
        """The lower and the upper limits of each branch's flow, and then of each bus's voltage."""
        buses, flow = network.buses, self.emergency_factor * network.branches.emergency_rating
        band = network.voltage_band
        low, high = (buses.vm_min, buses.vm_max) if band is None else band
        margin = self.voltage_margin
        return np.array(
            [np.r_[np.full(len(flow), -np.inf), low - margin], np.r_[flow, high + margin]]
        )

    def penalty(self, network: Network, overload: float, voltage: float) -> float:
        return self.violation_cost * (overload * network.base_mva + voltage * MVA_PER_VOLTAGE)


def single_outages(branches: Mask) -> list[Outage]:
    return [Outage((k,)) for k in np.flatnonzero(branches).tolist()]


def usual_outages(network: Network) -> list[Outage]:
    """Every branch whose loss leaves the all-closed grid whole."""
    return single_outages(~bridges(network))


def islands_added(network: Network, plan: Plan, outages: Iterable[Outage]) -> Ints:
    """By each outage. Branches cut the grid where their circulations cancel out."""
    label, opened = circulation(network, plan).tolist(), set(plan)
    lost = ([label[k] for k in outage.branches if k not in opened] for outage in outages)
    return np.array([len(labels) - len(_independent(labels)) for labels in lost], dtype=int)


def needed_after(network: Network, plan: Plan, outages: Sequence[Outage]) -> Mask:
    """The branches that lie on a loop, but on none after one of the outages."""
    label = circulation(network, plan)
    alone = np.unique([o.branches[0] for o in outages if len(o.branches) == 1]).astype(int)
    lost = np.sort(label[alone])
    alike = np.searchsorted(lost, label, "right") - np.searchsorted(lost, label, "left")
    alike[alone] -= 1
    needed = alike > 0
    for branches in (list(outage.branches) for outage in outages if outage.branches[1:]):
        rest = label
        for other in _independent(label[branches].tolist()):
            rest = np.minimum(rest, rest ^ other)
        cancels = rest == 0
        cancels[branches] = False
        needed |= cancels
    return needed & (label != 0)


def _independent(labels: list[int]) -> list[int]:
    """A basis under XOR, in which no label has the highest bit of an earlier one."""
    basis: list[int] = []
    for label in labels:
        for other in basis:
            label = min(label, label ^ other)
        if label:
            basis.append(label)
    return basis


class Sharing:
    """Lost output goes to the island's other generators, in proportion to the room in each."""

    def __init__(self, network: Network, pg: Floats, lost: Sequence[int]) -> None:
        units, self.output, self.is_short = network.generators, pg.copy(), False
        is_lost = np.isin(np.arange(len(units)), lost)
        island = islands(network)[units.bus]
        plenty = np.abs(pg).sum()  # stands in for an infinite limit
        self._parts: list[tuple[Mask, Mask, Floats, float]] = []
        for number in np.unique(island[is_lost]):
            gone = is_lost & (island == number)
            takes = ~is_lost & (island == number) & ~units.is_terminal & (units.p_max > 0)
            missing = float(pg[gone].sum())
            room = (units.p_max - pg if missing > 0 else pg - units.p_min)[takes].clip(0, plenty)
            total = max(float(room.sum()), 1e-9)
            self.is_short |= abs(missing) > total + 1e-6
            self.output[gone] = 0
            self.output[takes] += missing * room / total
            self._parts.append((gone, takes, room / total, min(abs(missing) / total, 1.0)))

    def chained(self, slopes: Floats) -> Floats:
        """From slopes by the outputs after the outage, to those by the outputs before."""
        slopes = slopes.copy()
        for gone, takes, shares, used in self._parts:
            mean = (slopes[..., takes] @ shares)[..., None]
            slopes[..., takes] -= used * (slopes[..., takes] - mean)
            slopes[..., gone] = mean
        return slopes
