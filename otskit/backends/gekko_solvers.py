"""AC OPF by GEKKO's APOPT or IPOPT, and the switching MINLP by APOPT."""

import re
import time
from collections.abc import Callable

from otskit.backends.gekko_layer import APOPT, IPOPT, GekkoModel, Outcome
from otskit.backends.interface import Answer, Options
from otskit.backends.meter import METER
from otskit.formulations.ac import build_ac, point_of, values_of
from otskit.formulations.algebra import NonlinearModel
from otskit.formulations.common import switches
from otskit.formulations.generation import cost_unit
from otskit.network.model import Network, Plan, Point, opened
from otskit.network.rules import Rules

_ITERATIONS = 250


class _GekkoSolver:
    def __init__(self, network: Network, options: Options, elastic: bool = False) -> None:
        self._network, self._options, self._elastic = network, options, elastic

    def _model(self, build: Callable[[NonlinearModel], None], start: Point) -> GekkoModel:
        """GEKKO writes out its model for every solve, so nothing is gained by keeping one."""
        with METER.phase("build"):
            model = GekkoModel(values_of(self._network, start))
            build(model)
            return model

    def _answer(self, plan: Plan, outcome: Outcome) -> Answer:
        if outcome.values is None:
            return Answer(None, outcome.solver, outcome.log.strip().splitlines()[-1].strip())
        objective = outcome.objective * cost_unit(self._network)
        return Answer(point_of(plan, outcome.values), outcome.solver, objective=objective)


class Apopt(_GekkoSolver):
    solver = APOPT

    def solve(self, plan: Plan, start: Point, seconds: float) -> Answer:
        closed = self._network.closed(plan).astype(float)
        model = self._model(lambda m: build_ac(m, self._network, closed, self._elastic), start)
        return self._answer(plan, model.solve(self.solver, self._options, _ITERATIONS, seconds))


class GekkoIpopt(Apopt):
    solver = IPOPT


class ApoptMinlp(_GekkoSolver):
    def solve(
        self, rules: Rules, start: Point, seconds: float, found: Callable[[Answer], None]
    ) -> None:
        """Branch and bound in rounds of more and more nodes.

        APOPT hands over its incumbent at a node limit, but loses it at a time limit.
        """
        network, deadline = self._network, time.monotonic() + seconds
        nodes = 20
        while (began := time.monotonic()) < deadline:
            model = self._model(lambda m: build_ac(m, network, switches(m, rules)), start)
            options = {
                "minlp_gap_tol": 1e-6,  # the default of 1% exceeds most savings
                "minlp_integer_tol": 1e-4,
                "minlp_branch_method": 1,  # depth first, to have a plan early
                "nlp_maximum_iterations": 50,  # a node that needs more hardly ever converges
                **self._options,
                "minlp_maximum_iterations": nodes,
                "minlp_max_iter_with_int_sol": nodes,
            }
            outcome = model.solve(APOPT, options, _ITERATIONS, deadline - began)
            if outcome.values is not None:
                found(self._answer(opened(outcome.values["closed"]), outcome))
            if len(re.findall(r"^Iter:", outcome.log, re.MULTILINE)) < nodes:
                return  # the tree is exhausted, or the time is
            now = time.monotonic()
            affordable = int(0.8 * nodes * (deadline - now) / (now - began))
            if affordable <= nodes:
                return
            nodes = affordable if affordable < 8 * nodes else 4 * nodes
