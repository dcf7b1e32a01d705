"""What each outage does to an operating point. Every claim of security comes from here.

An element is a branch, with its flow, or after all the branches a bus, with its voltage.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TypeVar

import numpy as np

from otskit.analysis.power_flow import PowerFlow, States
from otskit.network.arrays import Columns, Floats, Ints
from otskit.network.busbars import network_of
from otskit.network.model import Network, Plan, Point
from otskit.network.outages import Allowance, Criterion, Outage, Sharing, islands_added

SLACK = 1e-4  # per unit: an optimum sits on its limits, and rounding must not count as a violation
NOISE = 1e-6  # per unit: what a solver leaves, which has no price
_BUSES_AT_ONCE = 50_000  # in the outages of one thread's turn

Item = TypeVar("Item")
Done = TypeVar("Done")


class Fate(IntEnum):
    solved = 0
    islanding = 1
    no_convergence = 2
    no_reserve = 3  # the other generators cannot make up for it


@dataclass(frozen=True, eq=False)
class Readings(Columns):
    """The elements that outages take to a limit or beyond it."""

    outage: Ints
    element: Ints
    level: Floats
    excess: Floats


@dataclass(frozen=True, eq=False)
class Assessment:
    fates: Ints
    readings: Readings
    branches: int

    @classmethod
    def joined(cls, parts: Sequence["Assessment"]) -> "Assessment":
        columns = zip(*(part.readings.columns() for part in parts), strict=True)
        fates = np.concatenate([part.fates for part in parts])
        return cls(fates, Readings(*map(np.concatenate, columns)), parts[0].branches)

    @property
    def is_secure(self) -> bool:
        return not (self.fates.any() or (self.readings.excess > SLACK).any())

    @property
    def unsolved(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.fates).tolist())

    def totals(self, without: Sequence[int], above: float = SLACK) -> tuple[float, float]:
        """The overload and the voltage violation, in per unit, summed over outages."""
        found = self.readings
        excess = found.excess * ((found.excess > above) & ~np.isin(found.outage, without))
        is_flow = found.element < self.branches
        return float(excess[is_flow].sum()), float(excess[~is_flow].sum())

    def allowance(self) -> Allowance:
        return Allowance(self.unsolved, *self.totals(()))

    def is_within(self, allowed: Allowance) -> bool:
        has_new_unsolved = not set(self.unsolved) <= set(allowed.unsolved)
        return allowed.covers(*self.totals(allowed.unsolved), NOISE) and not has_new_unsolved

    def penalty(self, network: Network, criterion: Criterion) -> float:
        """In $/h."""
        return criterion.penalty(network, *self.totals(criterion.excused, NOISE))


def fates_of(network: Network, plan: Plan, pg: Floats, outages: Sequence[Outage]) -> Ints:
    """What is known before any power flow."""
    fates = np.where(islands_added(network, plan, outages), Fate.islanding, Fate.solved)
    for place, outage in enumerate(outages):
        if outage.generators and Sharing(network, pg, outage.generators).is_short:
            fates[place] = fates[place] or Fate.no_reserve
    return fates


def excess_over(limits: Floats, levels: Floats) -> Floats:
    """Beyond the nearer of the lower and the upper limit; negative within them."""
    return np.maximum(levels - limits[1], limits[0] - levels)


def readings_of(outages: Ints, levels: Floats, intact: Floats, limits: Floats) -> Readings:
    """An element that sits on its limit whatever happens is not the outage's doing."""
    excess = excess_over(limits, levels)
    row, element = np.nonzero(excess > -SLACK)
    level, excess = levels[row, element], excess[row, element]
    kept = (excess > NOISE) | (np.abs(level - intact[element]) > 10 * SLACK)
    return Readings(outages[row[kept]], element[kept], level[kept], excess[kept])


@dataclass(frozen=True, eq=False)
class Survey:
    """Some outages in full, each in a row."""

    which: Ints  # their places in the list
    assessment: Assessment
    states: States
    levels: Floats  # of every element; NaN without a power flow

    @classmethod
    def joined(cls, parts: Sequence["Survey"]) -> "Survey":
        which = np.concatenate([part.which for part in parts])
        order, assessment = np.argsort(which), Assessment.joined([p.assessment for p in parts])
        states = zip(*(vars(part.states).values() for part in parts), strict=True)
        return cls(
            which[order],
            replace(assessment, fates=assessment.fates[order]),
            States(*(np.vstack(arrays)[order] for arrays in states)),
            np.vstack([part.levels for part in parts])[order],
        )


@dataclass
class Sweep:
    """The outages of one AC operating point."""

    network: Network
    point: Point
    criterion: Criterion
    threads: int = 1
    flow: PowerFlow = field(init=False)

    def __post_init__(self) -> None:
        self.network = network = network_of(self.network, point := self.point)
        self.flow, self.limits = PowerFlow(network, point), self.criterion.limits(network)
        self._fates = fates_of(network, point.plan, point.pg, self.criterion.outages)
        self._intact = self.levels([Outage()], (point.vm * np.exp(1j * point.va))[None])[0]

    def levels(self, outages: Sequence[Outage], voltage: np.ndarray) -> Floats:
        """Of every element, in a row for each outage."""
        flows = np.abs(self.flow.matrix.end_powers(voltage)).max(axis=1) * self.flow.closed
        for row, outage in zip(flows, outages, strict=True):
            row[list(outage.branches)] = 0
        return np.hstack([flows, np.abs(voltage)])

    def _solve(self, which: Ints) -> Survey:
        outages, fates = [self.criterion.outages[k] for k in which], self._fates[which]
        states, able = States.none(len(which), len(self.network.buses)), np.flatnonzero(fates == 0)
        states[able] = self.flow.after([outages[k] for k in able])
        fates[(fates == 0) & ~states.solved] = Fate.no_convergence
        levels = self.levels(outages, states.voltage)
        levels[fates != 0] = np.nan
        readings = readings_of(which, levels, self._intact, self.limits)
        return Survey(which, Assessment(fates, readings, len(self.flow.closed)), states, levels)

    def map(self, work: Callable[[Item], Done], items: Sequence[Item]) -> Iterator[Done]:
        """In order, on its threads: the factorisations leave Python's lock free."""
        if self.threads == 1 or len(items) == 1:
            yield from map(work, items)
            return
        executor = ThreadPoolExecutor(self.threads)
        try:
            yield from executor.map(work, items)
        finally:
            executor.shutdown(cancel_futures=True)

    def _parts(self, which: Ints) -> list[Ints]:
        count = 1 + len(which) * len(self.network.buses) // _BUSES_AT_ONCE
        return np.array_split(which, min(count, max(len(which), 1)))

    def survey(self, which: Ints) -> Survey:
        return Survey.joined(list(self.map(self._solve, self._parts(which))))

    def assessments(self) -> Iterator[Assessment]:
        """The whole list, part by part."""
        parts = self._parts(np.arange(len(self.criterion.outages)))
        return self.map(lambda which: self._solve(which).assessment, parts)
