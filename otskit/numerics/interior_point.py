"""A bare primal-dual interior-point method.

Ipopt spends most of its time in its general linear solver and its safeguards. This has neither: it
takes Mehrotra steps with Gondzio's corrections on one fixed KKT pattern, with no line search. So
its failure says little, and callers fall back on Ipopt where that matters.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from otskit.network.arrays import Floats, Mask, sums
from otskit.numerics.kkt_system import KktSystem

_CLOSE, _NEARLY_STEADY = 10, 2e-2  # times the tolerances, and in place of the second
_REFINED_FROM = 1e-4  # of the violation: further out, a rough solve of the linear system will do
_RELAXATION = 1e-8  # of each limit, as in Ipopt
_LONG_STEP = 0.7  # any shorter one is corrected
_PRIMAL_SHIFT, _DUAL_SHIFT = 1e-7, 1e-11  # which let the matrix factorise without pivoting
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e8  # curvature added where the problem has too little
_HELD = 1e20  # the curvature of a fixed variable


class Nlp(Protocol):
    """A nonlinear program whose sparse derivatives keep one pattern."""

    jacobian: sparse.csr_array
    hessian: sparse.csr_array  # the lower triangle

    def evaluate(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The objective, its gradient and the rows. It also fills `jacobian`."""

    def curve(self, duals: Floats) -> None:
        """Fill `hessian` with the Lagrangian's, at the latest x."""


@dataclass(frozen=True)
class Strategy:
    slack: float  # how far inside each limit it starts: a share of the range, or of 1 if less
    centre: float  # the least product of a slack and its multiplier at the start
    iterations: int
    gap: float = 1e-8  # of the objective, at the end
    feasible: float = 1e-7  # the largest violation at the end
    steady: float = 1e-5  # the Lagrangian's gradient at the end, over the largest multiplier
    to_boundary: float = 0.999  # how much of the way to a limit one step may go
    least_shrink: float = 0.0  # the share of the gap that a step must aim to leave
    corrections: int = 2  # of a short step
    undamped: float = 0.1  # the violation below which a saddle will do: damping would only crawl
    softness: float = 0.0  # early steps let a limit give way so much for each unit of force
    rough: float = 0.0  # the violation at which the last iteration's point will do
    runaway: float = np.inf  # it gives up once the multipliers have grown this much


class Iterate(NamedTuple):
    """Duals, like limits, are of the rows and then of the variables; positive at an upper limit."""

    x: Floats
    duals: Floats


@dataclass(frozen=True)
class Ending:
    outcome: str  # "solved", "too dear", or why it gave up
    objective: float  # an estimate from below where it is too dear; else infinite if it gave up
    last: Iterate


class _Step(NamedTuple):
    unknowns: Floats  # x, and then the equations' multipliers
    slack: Floats
    z: Floats
    primal: float  # the lengths that keep the slacks and their multipliers positive
    dual: float


class InteriorPoint:
    def __init__(self, nlp: Nlp, is_equation: Mask, damped: Floats | float = 1.0) -> None:
        """`damped` weighs, for each variable, the curvature added where there is too little."""
        self.nlp, self.equal, self.damped = nlp, np.flatnonzero(is_equation), damped
        self.kkt = KktSystem(nlp.jacobian, nlp.hessian, is_equation)
        self.transposed = nlp.jacobian.T
        self.transposed.data = nlp.jacobian.data

    def solve(
        self,
        start: Iterate,
        lower: Floats,
        upper: Floats,
        strategy: Strategy,
        cutoff: float = np.inf,
        deadline: float = np.inf,
    ) -> Ending:
        with np.errstate(all="ignore"):
            return _Solve(self, start, lower, upper, strategy).run(cutoff, deadline)


class _Solve:
    """Each inequality has a slack and a multiplier z; each equation a multiplier λ."""

    def __init__(
        self, method: InteriorPoint, start: Iterate, lower: Floats, upper: Floats, how: Strategy
    ) -> None:
        self._method, self._how, self._x = method, how, start.x.copy()
        self._count, self._size = len(lower), len(start.x)
        self._rows = rows = self._count - self._size
        self._fixed = np.flatnonzero(lower[rows:] == upper[rows:])
        self._fixed_at = lower[rows + self._fixed]
        self._level = lower[method.equal]
        is_lower, self._limited = np.nonzero(np.isfinite([upper, lower]) & (lower != upper))
        self._side = 1.0 - 2 * is_lower
        self._limit = np.where(is_lower, lower[self._limited], upper[self._limited])
        self._limit += _RELAXATION * self._side * np.maximum(np.abs(self._limit), 1)
        self._evaluate()

        upset = np.clip(np.abs(self._missed).max(initial=0), 0.1, 1.0)
        inside = how.slack * upset * np.minimum((upper - lower)[self._limited], 1.0)
        self._slack = np.maximum(np.abs(self._room), inside)
        z = self._side * start.duals[self._limited]
        self._z, self._lam = (
            np.maximum(z, how.centre * upset / self._slack),
            start.duals[method.equal],
        )
        self._ceiling = how.runaway * max(np.abs(start.duals[:rows]).max(initial=0), 10)
        row_sizes = (abs(method.nlp.jacobian) @ np.ones(self._size))[method.equal]
        self._shift = np.r_[np.zeros(self._size), -_DUAL_SHIFT * row_sizes.clip(min=1)]
        self._damping = 0.0

    def run(self, cutoff: float, deadline: float) -> Ending:
        how, close_calls = self._how, list[Ending]()
        for iteration in range(how.iterations):
            duals = self._duals()
            largest, objective = max(np.abs(duals).max(), 1), self._objective
            least_gap, gap = how.gap * max(abs(objective), 1), self._slack @ self._z
            shortfall = max(self._violation / how.feasible, gap / least_gap)
            drift, now = np.abs(self._stationarity).max() / largest, Iterate(self._x.copy(), duals)
            if shortfall < 1 and drift < how.steady:
                return Ending("solved", objective, now)
            if shortfall < _CLOSE and drift < _NEARLY_STEADY:
                close_calls.append(Ending("solved", objective, now))
            # On the worst-conditioned grids, rounding spoils the last steps.
            if close_calls and (shortfall > 10 * _CLOSE or len(close_calls) > 3):
                return close_calls[-1]
            # After two steps the Lagrangian nearly always lies below the optimum.
            lagrangian = objective + self._lam @ self._missed - self._z @ self._room
            if largest > self._ceiling or not np.isfinite(lagrangian):
                return Ending("it diverged", np.inf, now)
            if iteration >= 2 and lagrangian > cutoff:
                return Ending("too dear", lagrangian, now)
            if time.monotonic() > deadline:
                return Ending("the time ran out", np.inf, now)
            self._factorise(duals)
            self._take(self._next_step(least_gap / 5))
        if self._violation < how.rough:
            return Ending("solved", self._objective, Iterate(self._x, self._duals()))
        return close_calls[-1] if close_calls else Ending("the iterations ran out", np.inf, now)

    def _duals(self) -> Floats:
        """It also works out the Lagrangian's gradient, which a fixed variable's dual cancels."""
        duals = self._spread(self._side * self._z)
        duals[self._method.equal] = self._lam
        self._stationarity = self._gradient + self._pulled(duals)
        duals[self._rows + self._fixed] = -self._stationarity[self._fixed]
        self._stationarity[self._fixed] = 0
        return duals

    def _evaluate(self) -> None:
        self._objective, self._gradient, rows = self._method.nlp.evaluate(self._x)
        self._missed = rows[self._method.equal] - self._level
        self._room = self._side * (self._limit - np.concatenate([rows, self._x])[self._limited])
        self._astray = self._x[self._fixed] - self._fixed_at
        missed = np.abs(np.concatenate([self._missed, self._astray]))
        self._violation = max(missed.max(initial=0), -self._room.min(initial=0))

    def _spread(self, of_limits: Floats) -> Floats:
        return sums(self._limited, of_limits, self._count)

    def _pulled(self, duals: Floats) -> Floats:
        return self._method.transposed @ duals[: self._rows] + duals[self._rows :]

    def _factorise(self, duals: Floats) -> None:
        """With enough curvature added that the step heads for a minimum, and not for a saddle."""
        kkt, equations = self._method.kkt, len(self._lam)
        self._method.nlp.curve(duals[: self._rows])
        self._softness = self._how.softness * min(float(self._slack @ self._z) / len(self._z), 1.0)
        self._give = self._slack + self._softness * self._z
        self._weights = self._z / self._give
        weights = self._spread(self._weights)
        kkt.assemble(weights[: self._rows])
        diagonal = np.concatenate([weights[self._rows :] + _PRIMAL_SHIFT, np.zeros(equations)])
        diagonal[self._fixed] = _HELD
        added, self._damping = 0.0, self._damping / 4 * (self._damping > _LEAST_DAMPING / 10)
        while True:
            diagonal[: self._size] += (self._damping - added) * self._method.damped
            kkt.factorise(diagonal, self._shift)
            is_near = self._violation < self._how.undamped
            if is_near or kkt.negative_pivots() <= equations or self._damping > _MOST_DAMPING:
                return
            added, self._damping = self._damping, max(8 * self._damping, _LEAST_DAMPING)

    def _next_step(self, least_gap: float) -> _Step:
        """A trial step towards slack·z = 0 shows how far to aim, and what to correct for."""
        how, slack, z = self._how, self._slack, self._z
        refine = self._violation < _REFINED_FROM
        excess, gap = slack - self._room, slack @ z
        own_pull = -self._weights * self._room

        def towards(
            target: Floats | float, refine: bool, fraction: float = how.to_boundary
        ) -> _Step:
            pull = target / self._give + own_pull
            pulled = self._stationarity + self._pulled(self._spread(self._side * pull))
            pulled[self._fixed] += _HELD * self._astray
            step = -self._method.kkt.solve(np.concatenate([pulled, self._missed]), refine)
            dx = step[: self._size]
            along = self._side * np.concatenate([self._method.nlp.jacobian @ dx, dx])[self._limited]
            d_z = pull + self._weights * along
            d_slack = self._softness * d_z - excess - along
            return _Step(
                step, d_slack, d_z, _reach(slack, d_slack, fraction), _reach(z, d_z, fraction)
            )

        trial = towards(0.0, False, 1.0)
        left = (slack + trial.primal * trial.slack) @ (z + trial.dual * trial.z)
        shrink = max(min(float(left / gap), 1.0) ** 2, how.least_shrink)
        centre = max(shrink * float(gap), least_gap) / len(z)
        target = centre - min(trial.primal, trial.dual) * trial.slack * trial.z
        step = towards(target, refine)
        for _ in range(how.corrections):
            if min(step.primal, step.dual) > _LONG_STEP:
                break
            # Aim the products that a longer step would leave far from the centre back at it.
            primal, dual = (min(1.5 * length + 0.2, 1.0) for length in (step.primal, step.dual))
            products = (slack + primal * step.slack) * (z + dual * step.z)
            target += (products.clip(centre / 10, 10 * centre) - products).clip(min=-10 * centre)
            other = towards(target, refine)
            if other.primal + other.dual < 1.02 * (step.primal + step.dual):
                break
            step = other
        return step

    def _take(self, step: _Step) -> None:
        self._x += step.primal * step.unknowns[: self._size]
        self._slack += step.primal * step.slack
        self._z += step.dual * step.z
        self._lam += step.dual * step.unknowns[self._size :]
        self._evaluate()


def _reach(value: Floats, change: Floats, fraction: float) -> float:
    """The longest step, up to 1, that uses at most that fraction of the way to zero."""
    return fraction / max(-(change / value).min(), fraction)
