"""AC power flow, as the grid stands or after each of many outages, by sparse Newton.

The outages of one batch advance together, and every Jacobian refills the same factors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otskit.analysis.admittances import admittances
from otskit.analysis.verify import Complexes
from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.graph import islands
from otskit.network.model import Network, Point
from otskit.network.outages import Outage, Sharing

_TOLERANCE = 1e-8  # per unit
_BEYOND_Q_LIMIT = 1e-6
_ITERATIONS = 15  # between two changes of the buses that hold their voltage
_BATCH_BUSES = 6000


def reactive_range(network: Network, pg: Floats) -> tuple[Floats, Floats]:
    """What each unit can give at this active output, within its PQ curve or power factor."""
    lines, units = network.capabilities, network.generators
    low, high = units.q_min.copy(), units.q_max.copy()
    room = np.array([lines.lower, lines.upper]) - lines.p_factor * pg[lines.generator]
    sides = room / lines.q_factor
    np.maximum.at(low, lines.generator, sides.min(axis=0))
    np.minimum.at(high, lines.generator, sides.max(axis=0))
    return low, high


@dataclass(frozen=True)
class States:
    """A row for each outage, and a column for each bus."""

    voltage: Complexes  # NaN where it diverges
    is_slack: Mask
    holds: Mask  # whether the bus still keeps its voltage

    @classmethod
    def none(cls, outages: int, buses: int) -> "States":
        voltage = np.full((outages, buses), np.nan, dtype=complex)
        return cls(voltage, *np.zeros((2, outages, buses), dtype=bool))

    @property
    def solved(self) -> Mask:
        return np.asarray(np.isfinite(self.voltage[:, 0]))

    def __getitem__(self, rows: Ints | Mask | list[int]) -> "States":
        return States(self.voltage[rows], self.is_slack[rows], self.holds[rows])

    def __setitem__(self, rows: Ints | Mask | slice, other: "States") -> None:
        self.voltage[rows], self.is_slack[rows] = other.voltage, other.is_slack
        self.holds[rows] = other.holds


class _Supply(NamedTuple):
    """At each bus, with its load taken off."""

    injection: Complexes
    q_min: Floats
    q_max: Floats
    is_slack: Mask
    holds: Mask


class PowerFlow:
    """Units keep their output. Those that regulate keep their voltage, up to a reactive limit.

    They then stay at that limit. One bus of each island is the slack, and has no limits.
    """

    def __init__(self, network: Network, point: Point) -> None:
        self.network, self.point, self.matrix = network, point, admittances(network)
        self.closed, self._island = network.closed(point.plan), islands(network)
        self.at_bus = network.at_buses(network.generators.bus)
        self._intact = self._supply(())

    def regulating(self, pg: Floats) -> tuple[Mask, Floats, Floats]:
        """The units whose reactive output follows the voltage, and the range of every unit's."""
        q_min, q_max = reactive_range(self.network, pg)
        regulates = self.network.regulates & (q_max > q_min + _BEYOND_Q_LIMIT)
        low, high = np.where(regulates, [q_min, q_max], self.point.qg)
        return regulates, low, high

    def _supply(self, lost: Sequence[int]) -> _Supply:
        network, point, at_bus = self.network, self.point, self.at_bus
        buses, units = network.buses, network.generators
        pg = Sharing(network, point.pg, lost).output if lost else point.pg
        runs = ~np.isin(np.arange(len(units)), lost)
        regulates, q_min, q_max = self.regulating(pg)
        capacity = np.where(units.is_terminal, 1e-9, units.p_max.clip(min=1e-6))
        capacity, low, high = (
            at_bus @ np.where(runs, each, 0) for each in (capacity, q_min, q_max)
        )
        can_hold = at_bus @ (network.regulates & runs) > 0
        preferred = np.lexsort((-capacity, ~can_hold, ~(buses.is_reference & can_hold)))
        is_slack = np.zeros(len(buses), dtype=bool)
        is_slack[preferred[np.unique(self._island[preferred], return_index=True)[1]]] = True
        injection = at_bus @ (pg + 1j * point.qg * runs) - buses.p_load - 1j * buses.q_load
        holds = (at_bus @ (regulates & runs) > 0) | is_slack
        return _Supply(injection, low - buses.q_load, high - buses.q_load, is_slack, holds)

    def intact(self) -> Complexes:
        """The voltages with no outage; NaN if it diverges."""
        return self.after([Outage()]).voltage[0]

    def after(self, outages: Sequence[Outage], shares: Floats | None = None) -> States:
        """No outage may split the grid. With `shares`, only so much of each upset takes effect."""
        count = len(self.network.buses)
        states, size = States.none(len(outages), count), max(_BATCH_BUSES // count, 1)
        factors = self.matrix.refillable("steps")
        with np.errstate(all="ignore"):
            for part in (slice(k, k + size) for k in range(0, len(outages), size)):
                share = 1.0 if shares is None else shares[part, None]
                states[part] = self._batch(outages[part], share, factors)
            # A pivot on the diagonal may have been to blame.
            if shares is None and (failed := np.flatnonzero(~states.solved)).size:
                for again in np.array_split(failed, 1 + (len(failed) - 1) // size):
                    states[again] = self._batch([outages[k] for k in again], 1.0, None)
        return states

    def upset(self, outage: Outage) -> Complexes:
        """What is out of balance at each bus when an outage comes, before any voltage moves."""
        voltage = (self.point.vm * np.exp(1j * self.point.va))[None]
        power = self.matrix.powers(self.matrix.entries(self.closed, [outage.branches]), voltage)[1]
        return power[0] - self._supply(outage.generators).injection

    def jacobians(self, outages: Sequence[Outage], states: States) -> Floats:
        entries = self.matrix.entries(self.closed, [outage.branches for outage in outages])
        terms, power = self.matrix.powers(entries, states.voltage)
        return self.matrix.jacobians(terms, power, states.is_slack, states.holds)

    def _batch(self, outages: Sequence[Outage], share: Floats | float, factors: Any) -> States:
        matrix, count = self.matrix, len(outages)
        entries = matrix.entries(self.closed, [outage.branches for outage in outages])
        supplies = [self._supply(o.generators) if o.generators else self._intact for o in outages]
        wanted, q_min, q_max, is_slack, holds = map(np.array, zip(*supplies, strict=True))
        vm, va = np.tile(self.point.vm, (count, 1)), np.tile(self.point.va, (count, 1))
        if np.ndim(share):
            spared = (1 - share) * (matrix.powers(entries, vm * np.exp(1j * va))[1] - wanted)
            wanted, q_min, q_max = wanted + spared, q_min + spared.imag, q_max + spared.imag
        states, live, tries = States.none(*vm.shape), np.arange(count), np.zeros(count)
        while live.size:
            voltage = vm * np.exp(1j * va)
            terms, power = matrix.powers(entries, voltage)
            mismatch = _mismatch(power - wanted, is_slack, holds)
            converged = np.abs(mismatch).max(axis=1) < _TOLERANCE
            done = converged
            if converged.any():
                possible = power.imag.clip(q_min, q_max)
                limited = converged[:, None] & holds & ~is_slack
                limited &= np.abs(power.imag - possible) > _BEYOND_Q_LIMIT
                wanted.imag[limited], holds = possible[limited], holds & ~limited
                mismatch = _mismatch(power - wanted, is_slack, holds)
                done = converged & ~limited.any(axis=1)
                states[live[done]] = States(voltage, is_slack, holds)[done]
            tries = np.where(converged, 0, tries + 1)
            going = ~done & (tries <= _ITERATIONS) & ((vm > 0.05) & (vm < 10)).all(axis=1)
            if not going.all():
                own = live, tries, vm, va, entries, terms, power, mismatch
                live, tries, vm, va, entries, terms, power, mismatch = (a[going] for a in own)
                given = wanted, q_min, q_max, is_slack, holds
                wanted, q_min, q_max, is_slack, holds = (a[going] for a in given)
            step = self._solve(matrix.jacobians(terms, power, is_slack, holds), mismatch, factors)
            va, vm = va - step[:, ::2], vm * (1 - step[:, 1::2])
        return states

    def _solve(self, jacobians: Floats, sides: Floats, factors: Any) -> Floats:
        steps = np.empty_like(sides)
        for data, side, step in zip(jacobians, sides, steps, strict=True):
            try:
                if factors:
                    factors.refactor(data)
                step[:] = (factors or self.matrix.factors(data)).solve(side)
            except (RuntimeError, ValueError):  # singular, or not finite
                step[:] = np.nan
        return steps


def _mismatch(excess: Complexes, is_slack: Mask, holds: Mask) -> Floats:
    excess.real[is_slack], excess.imag[holds] = 0, 0
    return excess.view(float)
