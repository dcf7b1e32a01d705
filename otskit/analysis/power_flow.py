"""AC power flow, as the grid stands or after each of many outages, by sparse Newton.

The outages of one batch are solved as one block-diagonal system with a fixed pattern and
ordering, which spares nearly all the overhead of solving them one by one.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from otskit.analysis.verify import Complexes
from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.graph import islands
from otskit.network.model import Network, Point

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


class PowerFlow:
    """Units keep their output. Those that regulate keep their voltage, up to a reactive limit.

    They then stay at that limit. One bus of each island is the slack, and has no limits.
    """

    def __init__(self, network: Network, point: Point) -> None:
        self._point, buses, units = point, network.buses, network.generators
        self._count = count = len(buses)
        self._pattern(network)
        at_bus = network.at_buses(units.bus)
        q_min, q_max = reactive_range(network, point.pg)
        regulates = network.regulates & (q_max > q_min + _BEYOND_Q_LIMIT)
        self._injection = at_bus @ (point.pg + 1j * point.qg) - buses.p_load - 1j * buses.q_load
        self._q_min = at_bus @ np.where(regulates, q_min, point.qg) - buses.q_load
        self._q_max = at_bus @ np.where(regulates, q_max, point.qg) - buses.q_load
        capacity = at_bus @ np.where(units.is_terminal, 1e-9, units.p_max.clip(min=1e-6))
        can_hold = at_bus @ network.regulates > 0
        preferred = np.lexsort((-capacity, ~can_hold, ~(buses.is_reference & can_hold)))
        self._is_slack = np.zeros(count, dtype=bool)
        first_of_island = np.unique(islands(network)[preferred], return_index=True)[1]
        self._is_slack[preferred[first_of_island]] = True
        self._holds_voltage = (at_bus @ regulates > 0) | self._is_slack

    def _pattern(self, network: Network) -> None:
        """The admittance matrix's entries, and where each one's four derivatives go."""
        buses, branches, count = network.buses, network.branches, self._count
        series = 1 / (branches.r + 1j * branches.x)
        ratio = branches.tap * np.exp(1j * branches.shift)
        at_from = (series + branches.g_from + 1j * branches.b_from) / branches.tap**2
        at_to = series + branches.g_to + 1j * branches.b_to
        self._stamps = np.c_[at_from, -series / ratio.conj(), -series / ratio, at_to]
        self._stamps *= network.closed(self._point.plan)[:, None]
        here, there, every = branches.from_bus, branches.to_bus, np.arange(count)
        keys = np.c_[here, here, there, there] * count + np.c_[here, there, here, there]
        entries, place = np.unique(np.r_[every * (count + 1), keys.ravel()], return_inverse=True)
        self._row, self._column = np.divmod(entries, count)
        self._row_starts = np.searchsorted(self._row, every)
        self._diagonal, self._stamped_at = place[:count], place[count:].reshape(-1, 4)
        self._admittance = np.zeros(len(entries), dtype=complex)
        shunts = buses.g_shunt + 1j * buses.b_shunt
        np.add.at(self._admittance, place, np.r_[shunts, self._stamps.ravel()])

        dominant = np.where(self._row == self._column, float(count), -1.0)
        shape = sparse.csc_array((dominant, (self._row, self._column)))
        self._position = splu(shape, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
        # Bus by bus in that order: the active balance and angle, then the reactive and magnitude.
        rows = 2 * self._position[self._row] + np.array([[0], [0], [1], [1]])
        columns = 2 * self._position[self._column] + np.array([[0], [1], [0], [1]])
        self._order = np.lexsort((rows.ravel(), columns.ravel()))
        self._indices = rows.ravel()[self._order]
        self._column_sizes = np.bincount(columns.ravel())

    def after(self, outages: Ints) -> Complexes:
        """The voltages after each outage, which must not split the grid; NaN if it diverges."""
        size = max(_BATCH_BUSES // self._count, 1)
        with np.errstate(all="ignore"):
            batches = (outages[k : k + size] for k in range(0, len(outages), size))
            solved = [self._batch(self._without(batch)) for batch in batches]
        return np.vstack([np.zeros((0, self._count), dtype=complex), *solved])

    def intact(self) -> Complexes:
        """The voltages with no outage; NaN if it diverges."""
        with np.errstate(all="ignore"):
            return self._batch(self._admittance[None])[0]

    def _without(self, outages: Ints) -> Complexes:
        admittance, each = np.tile(self._admittance, (len(outages), 1)), np.arange(len(outages))
        admittance[each[:, None], self._stamped_at[outages]] -= self._stamps[outages]
        return admittance

    def _batch(self, admittance: Complexes) -> Complexes:
        count = len(admittance)
        vm, va = np.tile(self._point.vm, (count, 1)), np.tile(self._point.va, (count, 1))
        wanted = np.tile(self._injection, (count, 1))
        holds = np.tile(self._holds_voltage, (count, 1))
        voltages = np.full(vm.shape, np.nan, dtype=complex)
        live, tries = np.arange(count), np.zeros(count)
        while live.size:
            voltage = vm * np.exp(1j * va)
            terms = voltage[:, self._row] * np.conj(admittance * voltage[:, self._column])
            power = np.add.reduceat(terms, self._row_starts, axis=1)
            converged = np.abs(self._mismatch(power, wanted, holds)).max(axis=(1, 2)) < _TOLERANCE
            possible = power.imag.clip(self._q_min, self._q_max)
            limited = converged[:, None] & holds & ~self._is_slack
            limited &= np.abs(power.imag - possible) > _BEYOND_Q_LIMIT
            wanted.imag[limited], holds = possible[limited], holds & ~limited
            done = converged & ~limited.any(axis=1)
            voltages[live[done]] = voltage[done]
            tries = np.where(converged, 0, tries + 1)
            going = ~done & (tries <= _ITERATIONS) & ((vm > 0.05) & (vm < 10)).all(axis=1)
            state = live, tries, admittance, vm, va, wanted, holds, terms, power
            live, tries, admittance, vm, va, wanted, holds, terms, power = (a[going] for a in state)
            if live.size:
                step = self._step(terms, power, holds, self._mismatch(power, wanted, holds))
                va, vm = va - step[:, :, 0], vm * (1 - step[:, :, 1])
        return voltages

    def _mismatch(self, power: Complexes, wanted: Complexes, holds: Mask) -> Floats:
        excess = power - wanted
        return np.stack([excess.real * ~self._is_slack, excess.imag * ~holds], axis=2)

    def _step(self, terms: Complexes, power: Complexes, holds: Mask, mismatch: Floats) -> Floats:
        """Newton's step in the angles and in the relative magnitudes."""
        by_angle, by_magnitude = -1j * terms, terms.copy()
        by_angle[:, self._diagonal] += 1j * power
        by_magnitude[:, self._diagonal] += power
        blocks = np.stack([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag], 1)
        # What a bus holds fixed gets a row of the identity in place of its balance.
        blocks[:, :2] *= ~self._is_slack[self._row]
        blocks[:, 2:] *= ~holds[:, None, self._row]
        blocks[:, 0, self._diagonal] += self._is_slack
        blocks[:, 3, self._diagonal] += holds
        ordered = np.empty_like(mismatch)
        ordered[:, self._position] = mismatch
        step = self._solve(blocks.reshape(len(terms), -1)[:, self._order], ordered)
        return step[:, self._position]

    def _solve(self, entries: Floats, sides: Floats) -> Floats:
        count = len(entries)
        indices = self._indices + 2 * self._count * np.arange(count)[:, None]
        starts = np.r_[0, np.cumsum(np.tile(self._column_sizes, count))]
        matrix = sparse.csc_array((entries.ravel(), indices.ravel(), starts), (sides.size,) * 2)
        try:
            factors = splu(matrix, "NATURAL", diag_pivot_thresh=0.001, relax=1, panel_size=1)
        except RuntimeError:  # one singular block must not fail the others
            if count == 1:
                return np.full_like(sides, np.nan)
            return np.vstack([self._solve(entries[[k]], sides[[k]]) for k in range(count)])
        return factors.solve(sides.ravel()).reshape(sides.shape)
