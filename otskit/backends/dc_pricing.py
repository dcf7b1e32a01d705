"""The exact DC cost of one topology after another, by a hot-started LP."""

import time
from dataclasses import dataclass, replace

import numpy as np

from otskit.backends.cvxpy_layer import Engine, Outcome, Program
from otskit.backends.highs_engine import HighsEngine
from otskit.backends.interface import DcPlan
from otskit.formulations.common import IMBALANCE_PRICE
from otskit.formulations.dc import DcBranches
from otskit.formulations.generation import cost_unit, tangents
from otskit.network.arrays import Floats, Ints
from otskit.network.model import Network, Plan, Point

_COST_PRECISION = 1e-9  # relative
_ROW_PRECISION = 2e-7  # just above the solvers' tolerance, below which a tangent cuts nothing


def with_true_cost(network: Network, program: Program, x: Floats) -> Floats:
    """A solution with its costs' bends lifted from the tangents to the curves."""
    lifted = x.copy()
    lifted[program.columns["bend"]] = network.p_cost.bends().at(
        x[program.columns["pg"]]
    ) / cost_unit(network)
    return lifted


def add_tangents(engine: Engine, network: Network, program: Program, x: Floats, at: Ints) -> None:
    """Touch the cost curves of the generators `at` where `x` dispatches them."""
    pg, bend = program.columns["pg"], program.columns["bend"]
    slope, intercept = tangents(network.p_cost.bends(), x[pg], cost_unit(network))
    for g in at:
        engine.require(np.array([bend[g], pg[g]]), np.array([1.0, -slope[g]]), intercept[g])


def solve_exactly(engine: Engine, network: Network, program: Program, deadline: float) -> Outcome:
    """Solve an LP, adding tangents until it sees the true cost."""
    while True:
        outcome = engine.solve(deadline - time.monotonic())
        if outcome.status != "optimal" or outcome.best is None:
            return outcome
        lifted = with_true_cost(network, program, outcome.best)
        missed = (lifted - outcome.best)[program.columns["bend"]]
        loose = np.flatnonzero(missed > _ROW_PRECISION)
        if not loose.size or missed.sum() <= _COST_PRECISION * abs(outcome.bound):
            return replace(outcome, best=lifted)
        add_tangents(engine, network, program, outcome.best, loose)


def dc_plan(network: Network, program: Program, plan: Plan, x: Floats) -> DcPlan:
    pg, va = x[program.columns["pg"]], x[program.columns["va"]]
    point = Point(plan, np.ones_like(va), va, pg, np.zeros_like(pg))
    return DcPlan(float(network.p_cost.at(pg).sum()), point)


@dataclass(frozen=True)
class Estimate:
    objective: float  # on the tangents so far, and with any imbalance priced in
    profit: Floats  # what each branch earns by its flow; losers are worth opening


class Pricer:
    """The switching program with its switches fixed. It uses HiGHS under either backend."""

    def __init__(self, network: Network, program: Program, dc: DcBranches) -> None:
        self._network, self._program, self._dc = network, program, dc
        self._engine = HighsEngine(replace(program, integer=np.zeros_like(program.integer)), {})
        self._imbalance = np.concatenate([program.columns["p_short"], program.columns["p_spare"]])

    def price(self, plan: Plan, deadline: float) -> Floats | None:
        """The optimal solution on a topology, if there is one."""
        self._fix(plan, most_imbalance=0.0)
        outcome = solve_exactly(self._engine, self._network, self._program, deadline)
        return outcome.best if outcome.status == "optimal" else None

    def estimate(self, plan: Plan, deadline: float) -> Estimate | None:
        """A quick cost that also ranks infeasible topologies."""
        self._fix(plan, most_imbalance=np.inf)
        outcome = self._engine.solve(deadline - time.monotonic())
        if outcome.status != "optimal" or outcome.best is None:
            return None
        columns, across = self._program.columns, self._network.incidence.T
        price = IMBALANCE_PRICE - self._engine.reduced_costs()[columns["p_short"]]
        angle = across @ outcome.best[columns["va"]]
        flow = self._dc.susceptance * (angle - self._dc.shift)
        at_limit = (angle < self._dc.angle_min + 1e-7) | (angle > self._dc.angle_max - 1e-7)
        # Opening a branch at its limit lifts that limit, which the prices do not show.
        return Estimate(outcome.bound, np.where(at_limit, -np.inf, -flow * (across @ price)))

    def _fix(self, plan: Plan, most_imbalance: float) -> None:
        closed = self._network.closed(plan).astype(float)
        self._engine.bound(self._program.columns["closed"], closed, closed)
        none = np.zeros(len(self._imbalance))
        self._engine.bound(self._imbalance, none, none + most_imbalance)
