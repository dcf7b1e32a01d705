"""Certified bounds on a compiled conic program, with its integers relaxed, by Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from otskit.backends.cvxpy.model import Program
from otskit.network.arrays import Floats
from otskit.workers.meter import METER

_NEGLIGIBLE = 1e-8  # a dual residual on a variable that has no bound to absorb it


class ClarabelEngine:
    def __init__(self, program: Program, cutoff: float = np.inf) -> None:
        """Only points whose objective is at most `cutoff` count."""
        self._program = program
        equal = program.row_lower == program.row_upper
        unit = sparse.eye_array(len(program.cost), format="csr")
        fixed = program.lower == program.upper
        floor, ceiling = np.isfinite(program.lower) & ~fixed, np.isfinite(program.upper) & ~fixed
        zero = [
            (program.matrix[equal], program.row_upper[equal]),
            (unit[fixed], program.lower[fixed]),
        ]
        positive = [
            (program.matrix[~equal], program.row_upper[~equal]),
            (-unit[floor], -program.lower[floor]),
            (unit[ceiling], program.upper[ceiling]),
        ]
        if cutoff < np.inf:
            positive.append((sparse.csr_array([program.cost]), np.array([cutoff - program.offset])))
        blocks = [*zero, *positive, (program.cone_matrix, program.cone_offset)]
        self._matrix = sparse.csc_matrix(sparse.vstack([matrix for matrix, _ in blocks]))
        self._sides = np.concatenate([sides for _, sides in blocks])
        self._zeros, self._positives = (
            sum(len(sides) for _, sides in part) for part in (zero, positive)
        )
        self._cones = [clarabel.ZeroConeT(self._zeros), clarabel.NonnegativeConeT(self._positives)]
        self._cones += [clarabel.SecondOrderConeT(size) for size in program.cone_sizes]

    def least(self, cost: Floats, seconds: float, tolerance: float = 1e-8) -> tuple[float, Floats]:
        """A proved lower bound on cost·x, infinite if there is no x; and the x that it found."""
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.time_limit = False, 1, max(seconds, 0.01)
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        flat = sparse.csc_matrix((len(cost), len(cost)))
        with METER.phase("solve"):
            solution = clarabel.DefaultSolver(
                flat, cost, self._matrix, self._sides, self._cones, settings
            ).solve()
        dual, x = self._into_cones(np.nan_to_num(solution.z)), np.array(solution.x)
        if "PrimalInfeasible" in str(solution.status) and self._certify(0 * cost, dual) > 0:
            return np.inf, x
        return self._certify(cost, dual), x

    def _into_cones(self, dual: Floats) -> Floats:
        first = self._zeros + self._positives
        dual[self._zeros : first] = dual[self._zeros : first].clip(min=0)
        if sizes := self._program.cone_sizes:
            heads = first + np.cumsum([0, *sizes[:-1]])
            tails = dual**2
            tails[heads] = 0
            dual[heads] = np.maximum(dual[heads], np.sqrt(np.add.reduceat(tails, heads)))
        return dual

    def _certify(self, cost: Floats, dual: Floats) -> float:
        """Weak duality, which holds for any dual in the cones, however inexact the solve was.

        What the dual leaves of the cost is minimised over the variables' own bounds.
        """
        residual = cost + self._matrix.T @ dual
        worst = np.where(residual > 0, self._program.lower, self._program.upper)
        worst[np.isinf(worst) & (np.abs(residual) <= _NEGLIGIBLE)] = 0
        return float(residual @ worst - self._sides @ dual)
