"""DC OPF, and pools of DC switching plans, through CVXPY."""

import time
from collections.abc import Callable

from otskit.backends.cvxpy.highs import HighsEngine
from otskit.backends.cvxpy.model import CvxpyModel, Engine, Program
from otskit.backends.cvxpy.scip import ScipEngine
from otskit.backends.dc_pool import PoolSearch
from otskit.backends.dc_pricing import dc_plan, solve_exactly
from otskit.backends.interface import DcPool, DcRequest, Options
from otskit.formulations.dc import Convention, build_dc_opf, dc_branches
from otskit.formulations.generation import cost_unit
from otskit.network.model import Network, Plan
from otskit.workers.meter import METER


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
        return PoolSearch(self._network, request, self._load, found).run()

    def _load(self, program: Program) -> Engine:
        return self.engine_class(program, self._options)


class Scip(_CvxpyDc):
    engine_class = ScipEngine


class Highs(_CvxpyDc):
    engine_class = HighsEngine
