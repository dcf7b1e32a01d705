"""DC OPF, and pools of DC switching plans, through CVXPY."""

import time
from collections.abc import Callable

import numpy as np

from otskit.backends.cvxpy_layer import CvxpyModel, Engine, Program
from otskit.backends.dc_pricing import Pricer, add_tangents, dc_plan, solve_exactly
from otskit.backends.dc_starts import starting_plans
from otskit.backends.highs_engine import HighsEngine
from otskit.backends.interface import DcPool, DcRequest, DcStatus, Options
from otskit.backends.meter import METER
from otskit.backends.scip_engine import ScipEngine
from otskit.formulations.big_m import big_m
from otskit.formulations.dc import Convention, build_dc_opf, build_dc_ots, dc_branches
from otskit.formulations.generation import cost_unit
from otskit.network.arrays import Floats
from otskit.network.model import Network, Plan, opened

_STARTS_SHARE = 0.7  # of the time, at most; on hard grids the solver adds little to them
_TIE = 1e-7  # costs this close, relatively, are equal
_ASSUMED = (
    "some branches have no limit from which a big-M follows, so their angles were assumed to "
    "stay within 360° and nothing is proved"
)


class _CvxpyDc:
    engine_class: type[ScipEngine | HighsEngine]

    def __init__(self, network: Network, options: Options) -> None:
        self._network, self._options = network, options

    def opf(self, plan: Plan, convention: Convention, seconds: float) -> DcPool:
        network, deadline = self._network, time.monotonic() + seconds
        with METER.phase("build"):
            model = CvxpyModel()
            build_dc_opf(model, network, dc_branches(network, convention), plan)
            program = model.compile()
            engine = self._load(program)
        outcome = solve_exactly(engine, network, program, deadline)
        if outcome.status == "infeasible":
            return DcPool("infeasible", [], None, engine.name)
        if outcome.status == "stopped" or outcome.best is None:
            return DcPool("no_solution", [], None, engine.name)
        best = dc_plan(network, program, plan, outcome.best)
        bound = min(outcome.bound * cost_unit(network), best.cost)
        return DcPool("optimal", [best], bound, engine.name)

    def ots(self, request: DcRequest, found: Callable[[DcPool], None]) -> DcPool:
        return _PoolSearch(self._network, request, self._load, found).run()

    def _load(self, program: Program) -> Engine:
        return self.engine_class(program, self._options)


class Scip(_CvxpyDc):
    engine_class = ScipEngine


class Highs(_CvxpyDc):
    engine_class = HighsEngine


class _PoolSearch:
    """Solve, price every topology met, cut those off, and solve again until the pool is proved.

    A solve bounds the cost of all topologies not yet priced. An exact pool is proved when that
    bound reaches its last plan, and a found pool when it reaches its first.
    """

    def __init__(
        self,
        network: Network,
        request: DcRequest,
        load: Callable[[Program], Engine],
        found: Callable[[DcPool], None],
    ) -> None:
        self._network, self._request, self._found = network, request, found
        self._deadline = time.monotonic() + request.seconds
        with METER.phase("build"):
            self._big_m = big_m(request.rules, dc_branches(network, request.convention))
            model = CvxpyModel()
            build_dc_ots(model, request.rules, self._big_m)
            self._program = model.compile()
            self._engine = load(self._program)
            self._pricer = Pricer(network, self._program, self._big_m.closed)
        self._solutions: dict[Plan, Floats] = {}
        self._costs: dict[Plan, float] = {}  # in the objective's unit; infinite if not allowed
        self._cut: set[Plan] = set()
        self._bound = -np.inf

    def run(self) -> DcPool:
        request = self._request
        self._meet(())
        until = min(self._deadline, time.monotonic() + _STARTS_SHARE * request.seconds)
        with METER.phase("solve"):
            for plan in starting_plans(self._pricer, request, until):
                self._meet(plan)
        while (seconds := self._deadline - time.monotonic()) > 0:
            met = len(self._costs)
            if self._cut or request.exact:
                self._cut_off_known()
                outcome = self._engine.solve(seconds, request.gap, self._target(), (), self._take)
            else:
                starts = [self._solutions[plan] for plan in self._ranked()]
                outcome = self._engine.solve(seconds, request.gap, np.inf, starts, self._take)
            if outcome.best is not None:
                self._take(outcome.best)
            self._bound = max(self._bound, outcome.bound)
            if self._bound >= self._target():
                return self._pool(proved=True)
            if outcome.status == "stopped" or (self._cut and len(self._costs) == met):
                break
            self._cut_off_known()
        return self._pool(proved=False)

    def _target(self) -> float:
        """The bound that would prove the pool."""
        ranked, place = self._ranked(), self._request.count if self._request.exact else 1
        if len(ranked) < place:
            return np.inf
        cost = self._costs[ranked[place - 1]]
        return cost - max(self._request.gap, _TIE) * abs(cost)

    def _take(self, x: Floats) -> None:
        plan = opened(x[self._program.columns["closed"]])
        if not self._request.rules.allows(plan):
            self._costs[plan] = np.inf
            plan = self._request.rules.repaired(plan)
        self._meet(plan)

    def _meet(self, plan: Plan) -> None:
        if plan in self._costs:
            return
        x = self._pricer.price(plan, np.inf)
        self._costs[plan] = (
            np.inf if x is None else float(self._program.cost @ x + self._program.offset)
        )
        if x is not None:
            self._solutions[plan] = x
            if plan in self._ranked():
                self._found(self._pool(proved=False))

    def _cut_off_known(self) -> None:
        network, closed = self._network, self._program.columns["closed"]
        ranked = self._ranked()
        for plan in [plan for plan in self._costs if plan not in self._cut]:
            self._cut.add(plan)
            for cut, needed in self._request.rules.broken_cuts(plan):
                self._engine.require(closed[list(cut)], np.ones(len(cut)), needed)
            is_closed = network.closed(plan)  # some switch must differ
            self._engine.require(closed, np.where(is_closed, -1.0, 1.0), 1.0 - is_closed.sum())
            if plan in ranked:
                curved = np.flatnonzero(network.p_cost.is_bent)
                add_tangents(self._engine, network, self._program, self._solutions[plan], curved)

    def _ranked(self) -> list[Plan]:
        """The pool: cheapest first, and of equal plans the one that opens fewest."""

        def rank(plan: Plan) -> tuple[float, int, Plan]:
            return float(f"{self._costs[plan]:.7e}"), len(plan), plan

        return sorted(self._solutions, key=rank)[: self._request.count]

    def _pool(self, proved: bool) -> DcPool:
        network, name = self._network, self._engine.name
        plans = [dc_plan(network, self._program, p, self._solutions[p]) for p in self._ranked()]
        if not self._big_m.proved:
            return DcPool("feasible" if plans else "no_solution", plans, None, name, _ASSUMED)
        if not plans:
            return DcPool("infeasible" if proved else "no_solution", [], None, name)
        # The bound is on cost plus switching, of which the first plan pays its own part.
        switching = self._request.rules.switch_cost * len(plans[0].point.plan)
        bound = min(self._bound * cost_unit(network) - switching, plans[0].cost)
        status: DcStatus = "optimal" if proved else "feasible"
        return DcPool(status, plans, bound if np.isfinite(bound) else None, name)
