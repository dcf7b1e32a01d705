"""A bare primal-dual interior-point method, for re-solving from a neighbouring solution.

A search solves thousands of small, similar problems, on which Ipopt spends most of its time in
its general linear solver and its safeguards. This has neither: it takes Mehrotra steps on one
fixed, condensed KKT pattern, and gives up as soon as the problem looks infeasible or too dear.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import qdldl
from scipy import sparse

from otskit.network.arrays import Floats, Ints

_ITERATIONS = 50
_START_SLACK, _START_GAP = 0.1, 0.01  # how far inside its limits a solve starts, at most
_TO_BOUNDARY = 0.995
_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-7, 1e-10  # which let the matrix factorise without pivoting
_FEASIBLE, _GAP, _STEADY = 1e-7, 1e-8, 1e-5
_RUNAWAY = 300  # multipliers that grow this much suggest that there is no solution
_NEARLY_FEASIBLE = 1e-3  # after coming this close, a runaway says more about the arithmetic


class Nlp(Protocol):
    """A nonlinear program whose sparse derivatives keep one pattern of rows and columns."""

    lower: Floats  # of the rows, and then of the variables
    upper: Floats
    jacobian_pattern: tuple[Ints, Ints]
    hessian_pattern: tuple[Ints, Ints]  # of the upper triangle

    def first_order(self, x: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The objective, its gradient, the rows, and the entries of their Jacobian."""

    def hessian(self, duals: Floats) -> Floats:
        """The entries of the Lagrangian's Hessian at the latest x."""


@dataclass(frozen=True)
class Ending:
    """A solution; or else what the objective exceeds; or, with neither, a failure to tell."""

    objective: float | None = None
    solution: dict[str, Floats] | None = None


@dataclass(frozen=True)
class _Residuals:
    objective: float
    gradient: Floats
    missed: Floats  # of the equations
    room: Floats  # of the inequalities


_sums: Callable[[Ints, Floats, int], Any] = np.bincount  # of the values with each index


class WarmNewton:
    def __init__(self, nlp: Nlp, size: int) -> None:
        """`size` counts the variables, whose bounds are rows too, after the model's own."""
        self._nlp, self._size, self._x = nlp, size, np.zeros(size)
        lower, upper = nlp.lower, nlp.upper
        self._own_rows = len(lower) - size
        self._equal = np.flatnonzero(lower == upper)
        self._level = lower[self._equal]
        is_lower, self._limited = np.nonzero(np.isfinite([upper, lower]) & (lower != upper))
        self._side = 1.0 - 2 * is_lower
        self._limit = np.where(is_lower, lower[self._limited], upper[self._limited])
        self._limit += 1e-8 * self._side * np.maximum(np.abs(self._limit), 1)  # as Ipopt does
        self._row = np.r_[nlp.jacobian_pattern[0], self._own_rows + np.arange(size)]
        self._column = np.r_[nlp.jacobian_pattern[1], np.arange(size)]
        self._count = len(lower)
        self._entries = np.ones(len(self._row))
        self._lay_out(*nlp.hessian_pattern)
        self._factors: Any = None

    def _lay_out(self, hessian_row: Ints, hessian_column: Ints) -> None:
        """Where each term goes in the upper triangle of [H + Jᵀ·weights·J, Jᵀ; J, 0]."""
        size, order = self._size, self._size + len(self._equal)
        place = np.full(self._count, -1)
        place[self._equal] = size + np.arange(len(self._equal))
        self._held = np.flatnonzero(place[self._row] >= 0)
        free = np.flatnonzero(place[self._row] < 0)
        of_row = sparse.csr_array(
            (np.ones(len(free)), (self._row[free], free)), (self._count, len(self._row))
        )
        one, other = (of_row.T @ of_row).nonzero()
        above = self._column[one] <= self._column[other]
        self._one_entry, self._other_entry = one[above], other[above]
        self._pair_row = self._row[self._one_entry]
        diagonal = np.arange(order)
        rows = np.r_[hessian_row, self._column[self._one_entry], self._column[self._held], diagonal]
        columns = np.r_[
            hessian_column, self._column[self._other_entry], place[self._row[self._held]], diagonal
        ]
        keys, self._slot = np.unique(columns * order + rows, return_inverse=True)
        self._upper = sparse.csc_matrix(
            (np.ones(len(keys)), (keys % order, keys // order)), (order, order)
        )
        self._lower = sparse.csr_matrix(
            (self._upper.data, self._upper.indices, self._upper.indptr), (order, order)
        )
        self._lower.data = self._upper.data
        self._diagonal = self._slot[-order:]

    def _times(self, step: Floats) -> Floats:
        return _sums(self._row, self._entries * step[self._column], self._count)

    def _transposed(self, duals: Floats) -> Floats:
        return _sums(self._column, self._entries * duals[self._row], self._size)

    def _spread(self, values: Floats) -> Floats:
        return _sums(self._limited, values, self._count)

    def _evaluate(self) -> _Residuals:
        objective, gradient, values, entries = self._nlp.first_order(self._x)
        self._entries[: len(entries)] = entries
        values = np.concatenate([values, self._x])
        room = self._side * (self._limit - values[self._limited])
        return _Residuals(objective, gradient, values[self._equal] - self._level, room)

    def _factorise(self, hessian: Floats, weights: Floats) -> None:
        entries = self._entries
        products = weights[self._pair_row] * entries[self._one_entry] * entries[self._other_entry]
        terms = np.concatenate([hessian, products, entries[self._held], self._shift])
        self._upper.data[:] = np.bincount(self._slot, terms)
        if self._factors is None:
            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)
        self._on_diagonal = self._upper.data[self._diagonal] + self._shift * (self._shift < 0)

    def _solve(self, sides: Floats, refine: bool) -> Floats:
        solution = self._factors.solve(sides)
        if refine:
            product = self._upper @ solution + self._lower @ solution - self._on_diagonal * solution
            solution += self._factors.solve(sides - product)
        return solution

    def solve(self, start: Mapping[str, Floats], cutoff: float) -> Ending:
        self._x[:] = start["x"]
        duals, now = np.concatenate([start["lam_g"], start["lam_x"]]), self._evaluate()
        row_sizes = np.sqrt(np.bincount(self._row, self._entries**2, self._count))[self._equal]
        self._shift = np.r_[
            np.full(self._size, _PRIMAL_SHIFT), -_DUAL_SHIFT * row_sizes.clip(min=1)
        ]
        upset = np.clip(np.abs(now.missed).max(), 0.1, 1.0)
        slack = np.maximum(np.abs(now.room), _START_SLACK * upset)
        z = np.maximum(self._side * duals[self._limited], _START_GAP * upset / slack)
        lam, ceiling = duals[self._equal], _RUNAWAY * max(np.abs(duals).max(), 10)
        closest = np.inf
        for iteration in range(_ITERATIONS):
            duals = self._spread(self._side * z)
            duals[self._equal] = lam
            stationarity = now.gradient + self._transposed(duals)
            size, largest = max(abs(now.objective), 1), max(np.abs(duals).max(), 1)
            violation = max(np.abs(now.missed).max(), -now.room.min())
            closest = min(closest, violation)
            if (
                violation < _FEASIBLE
                and slack @ z < _GAP * size
                and np.abs(stationarity).max() < _STEADY * largest
            ):
                lam_g, lam_x = np.split(duals, [self._own_rows])
                return Ending(now.objective, {"x": self._x.copy(), "lam_g": lam_g, "lam_x": lam_x})
            # After two steps the Lagrangian nearly always lies below the optimum.
            lagrangian = now.objective + lam @ now.missed - z @ now.room
            if largest > ceiling:
                return Ending(None if closest < _NEARLY_FEASIBLE else np.inf)
            if iteration >= 2 and lagrangian > cutoff:
                return Ending(lagrangian)
            if not np.isfinite(lagrangian):
                break
            self._factorise(self._nlp.hessian(duals[: self._own_rows]), self._spread(z / slack))
            step, d_slack, d_z = self._mehrotra(now, stationarity, slack, z, _GAP * size / 5)
            primal, dual = _reach(slack, d_slack, _TO_BOUNDARY), _reach(z, d_z, _TO_BOUNDARY)
            self._x += primal * step[: self._size]
            slack, z = slack + primal * d_slack, z + dual * d_z
            lam = lam + dual * step[self._size :]
            now = self._evaluate()
        return Ending()

    def _mehrotra(
        self, now: _Residuals, stationarity: Floats, slack: Floats, z: Floats, least_gap: float
    ) -> tuple[Floats, Floats, Floats]:
        """A trial step towards slack·z = 0 shows how far to aim, and what to correct for."""
        excess, gap = slack - now.room, slack @ z

        def towards(target: Floats | float, refine: bool) -> tuple[Floats, Floats, Floats]:
            pull = (target + z * excess) / slack - z
            pulled = stationarity + self._transposed(self._spread(self._side * pull))
            step = -self._solve(np.concatenate([pulled, now.missed]), refine)
            along = self._side * self._times(step[: self._size])[self._limited]
            return step, -excess - along, pull + z / slack * along

        _, d_slack, d_z = towards(0.0, refine=False)
        primal, dual = _reach(slack, d_slack, 1.0), _reach(z, d_z, 1.0)
        shrink = min(float((slack + primal * d_slack) @ (z + dual * d_z) / gap), 1.0) ** 2
        target = max(shrink * float(gap), least_gap) / len(z)
        return towards(target - min(primal, dual) * d_slack * d_z, refine=True)


def _reach(value: Floats, change: Floats, fraction: float) -> float:
    """The longest step, up to 1, that uses at most that fraction of the way to zero."""
    return fraction / max(-(change / value).min(), fraction)
