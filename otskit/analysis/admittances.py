"""The admittance matrix and the power flow's Jacobian, each in one pattern for all topologies.

Unknowns and balances go bus by bus: the angle and the active power, then the logarithm of the
magnitude and the reactive power.
"""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import rslab
from scipy import sparse

from otskit.analysis.verify import Complexes
from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.model import Network, Plan

HELD = 1e30  # on the diagonal, it keeps an unknown where it is


class Admittances:
    def __init__(self, network: Network) -> None:
        buses, branches = network.buses, network.branches
        self._count = count = len(buses)
        series = 1 / (branches.r + 1j * branches.x)
        ratio = branches.tap * np.exp(1j * branches.shift)
        at_from = (series + branches.g_from + 1j * branches.b_from) / branches.tap**2
        at_to = series + branches.g_to + 1j * branches.b_to
        self._stamps = np.c_[at_from, -series / ratio.conj(), -series / ratio, at_to].conj()
        self.ends = here, there = np.array([branches.from_bus, branches.to_bus])
        every = np.arange(count)
        keys = np.c_[here, here, there, there] * count + np.c_[here, there, here, there]
        entries, place = np.unique(np.r_[every * (count + 1), keys.ravel()], return_inverse=True)
        self._row, self._column = np.divmod(entries, count)
        self._row_starts = np.searchsorted(self._row, every)
        self._diagonal, self._stamped_at = place[:count], place[count:].reshape(-1, 4)
        self._shunts = buses.g_shunt - 1j * buses.b_shunt
        self._kept = threading.local()
        self._lay_out_jacobian()

    def _lay_out_jacobian(self) -> None:
        """A term t gives [Im t, Re t; −Re t, Im t]."""
        rows = (2 * self._row + np.array([[0], [0], [1], [1]])).ravel()
        columns = (2 * self._column + np.array([[0], [1], [0], [1]])).ravel()
        order, size = np.lexsort((rows, columns)), len(self._row)
        self._source = (2 * np.arange(size) + np.array([[1], [0], [0], [1]])).ravel()[order]
        self._sign = np.repeat([1.0, 1.0, -1.0, 1.0], size)[order]
        self._own = np.argsort(order).reshape(4, size)[:, self._diagonal]
        self._pattern = rows[order], np.r_[0, np.cumsum(np.bincount(columns))]
        self.transposition = np.lexsort((columns[order], rows[order]))  # of a Jacobian's data

    def entries(self, closed: Mask, lost: Sequence[Plan]) -> Complexes:
        """The conjugates of the matrix's entries, in a row for each set of lost branches."""
        intact = np.zeros(len(self._row), dtype=complex)
        intact[self._diagonal] = self._shunts
        np.add.at(intact, self._stamped_at[closed], self._stamps[closed])
        entries = np.tile(intact, (len(lost), 1))
        pairs = [(place, k) for place, branches in enumerate(lost) for k in branches if closed[k]]
        place, k = np.array(pairs, dtype=int).reshape(-1, 2).T
        np.subtract.at(entries, (place[:, None], self._stamped_at[k]), self._stamps[k])
        return entries

    def powers(self, entries: Complexes, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """What each entry takes from its row's bus, and the sum at each bus."""
        terms = voltage.conj().take(self._column, axis=1)
        terms *= entries
        terms *= voltage.take(self._row, axis=1)
        return terms, np.add.reduceat(terms, self._row_starts, axis=1)

    def jacobians(self, terms: Complexes, power: Complexes, is_slack: Mask, holds: Mask) -> Floats:
        data = terms.view(float).take(self._source, axis=1)
        data *= self._sign
        p, q = power.real, power.imag
        data[:, self._own] += np.stack([HELD * is_slack - q, p, p, HELD * holds + q], axis=1)
        return data

    def factors(self, data: Floats) -> Any:
        return rslab.klu(sparse.csc_matrix((data, *self._pattern)), parallel=False)

    def refillable(self, use: str) -> Any:
        """Factors that pivot on the diagonal: one set for each use, in each thread."""
        if use not in (kept := vars(self._kept)):
            data = np.full(len(self._sign), -1e-3 / self._count)
            data[self._own[::3]] = 1
            kept[use] = self.factors(data)
        return kept[use]

    def end_terms(self, voltage: Complexes, which: Ints | slice) -> tuple[Complexes, Complexes]:
        """The power into each end of closed branches is the sum of these two.

        The first goes with that end's voltage squared. The ends are on the last axis but one.
        """
        near, stamps = voltage[..., self.ends[:, which]], self._stamps[which].T
        own = (near.real**2 + near.imag**2) * stamps[::3]
        return own, near * near[..., ::-1, :].conj() * stamps[1:3]

    def end_powers(self, voltage: Complexes) -> Complexes:
        return np.add(*self.end_terms(voltage, slice(None)))

    def end_slopes(self, voltage: Complexes, which: Ints) -> tuple[Complexes, Complexes, Ints]:
        """For each branch: the power into its two ends, its slopes by four unknowns, and those."""
        own, across = (part.T for part in self.end_terms(voltage, which))
        by_near, by_far = [1j * across, 2 * own + across], [-1j * across, across]
        slopes = np.stack([*by_near, *by_far], axis=2)
        slopes[:, 1] = slopes[:, 1, [2, 3, 0, 1]]
        unknowns = 2 * self.ends[:, which].T.repeat(2, axis=1) + [0, 1, 0, 1]
        return own + across, slopes, unknowns


admittances = lru_cache(maxsize=4)(Admittances)
