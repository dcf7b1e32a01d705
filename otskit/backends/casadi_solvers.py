"""AC OPF by Ipopt, and the switching MINLP by Bonmin, through CasADi."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from otskit.backends.casadi_layer import CasadiModel
from otskit.backends.interface import Answer, Constrained, LocalModel, Options
from otskit.backends.meter import METER
from otskit.backends.warm_newton import WarmNewton
from otskit.errors import SolverError
from otskit.formulations.ac import build_ac, point_of, values_of
from otskit.formulations.common import switches
from otskit.formulations.generation import cost_unit
from otskit.network.arrays import Floats
from otskit.network.model import Network, Plan, Point, opened
from otskit.network.rules import Rules

_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_IPOPT: Options = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-7,
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 500,
}
_WARM: Options = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-4,
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "mu_strategy": "adaptive",
    # Near a solution the linear algebra can do without its safeguards, for a third of the time.
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
_DERIVATIVES = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
_WARM_START = ("x", "lam_x", "lam_g")
_FEASIBLE = 1e-6


def _nlpsol(plugin: str, problem: dict[str, Any], options: Options, **casadi_options: Any) -> Any:
    try:
        settings = {**_QUIET, "no_nlp_grad": True, plugin: dict(options), **casadi_options}
        return casadi.nlpsol("ac", plugin, problem, settings)
    except RuntimeError as error:
        raise SolverError(f"{plugin} could not be set up: {_cause(error)}") from None


def _cause(error: RuntimeError) -> str:
    """CasADi's last word, without the places in its own source."""
    return re.sub(r"^\S+:\d+: ", "", str(error).strip().splitlines()[-1])


class Ipopt:
    """Compiled once, with the switches as parameters."""

    def __init__(self, network: Network, options: Options, elastic: bool = False) -> None:
        self._network, self._unit = network, cost_unit(network)
        with METER.phase("build"):
            self._model = CasadiModel()
            closed = casadi.SX.sym("closed", len(network.branches))
            build_ac(self._model, network, closed, elastic)
            problem = {**self._model.problem(), "p": closed}
            self._bounds = self._model.bounds()
            self._newton: WarmNewton | None = None
            self._cold = _nlpsol("ipopt", problem, {**_IPOPT, **options})
            self._functions = shared = {
                name: self._cold.get_function(name) for name in _DERIVATIVES
            }
            # A warm start that takes long is nearly always heading for infeasibility.
            warm = {**_IPOPT, **_WARM, "max_iter": 35 + len(network.buses) // 40, **options}
            self._warm = _nlpsol("ipopt", problem, warm, cache=shared)

    def solve(self, plan: Plan, start: Point, seconds: float) -> Answer:
        variables = self._model.variables
        arguments = {
            "x0": variables.join(values_of(self._network, start)),
            "p": self._network.closed(plan).astype(float),
        }
        solver = self._cold
        if len(start.duals.get("lam_x", ())) == len(variables.lower):
            solver = self._warm
            arguments |= {f"{name}0": start.duals[name] for name in _WARM_START}
        with METER.phase("solve"):
            solution = solver(**arguments, **self._bounds)
        stats = solver.stats()
        if not stats["success"]:
            return Answer(None, "Ipopt (CasADi)", stats["return_status"].replace("_", " ").lower())
        point = self._point(plan, {name: solution[name].full().ravel() for name in _WARM_START})
        return Answer(point, "Ipopt (CasADi)", objective=float(solution["f"]) * self._unit)

    def resolve(self, plan: Plan, near: Point, cutoff: float, seconds: float) -> Answer:
        if self._newton is None:
            with METER.phase("build"):
                self._newton = WarmNewton(self._model, self._functions)
        closed = self._network.closed(plan).astype(float)
        with METER.phase("solve"), np.errstate(all="ignore"):
            ending = self._newton.solve(closed, near.duals, cutoff / self._unit)
        if ending.objective is None:
            return self.solve(plan, near, seconds)
        point = ending.solution and self._point(plan, ending.solution)
        return Answer(
            point or None, "warm Newton (CasADi)", objective=ending.objective * self._unit
        )

    def _point(self, plan: Plan, solution: dict[str, Floats]) -> Point:
        return replace(point_of(plan, self._model.variables.split(solution["x"])), duals=solution)

    def local_model(self, point: Point) -> LocalModel:
        variables, rows = self._model.variables, self._model.constraints
        x, closed = point.duals["x"], self._network.closed(point.plan).astype(float)
        g, jacobian = self._cold.get_function("nlp_jac_g")(x, closed)
        hessian = self._cold.get_function("nlp_hess_l")(x, closed, 1.0, point.duals["lam_g"])
        upper = sparse.csr_array(hessian.sparse())
        return LocalModel(
            Constrained(
                x, variables.lower, variables.upper, point.duals["lam_x"], variables.slices
            ),
            Constrained(
                g.full().ravel(), rows.lower, rows.upper, point.duals["lam_g"], rows.slices
            ),
            sparse.csr_array(jacobian.sparse()),
            upper + sparse.triu(upper, 1).T,
        )


class Bonmin:
    def __init__(self, network: Network, options: Options) -> None:
        self._network, self._options = network, options

    def solve(
        self, rules: Rules, start: Point, seconds: float, found: Callable[[Answer], None]
    ) -> None:
        network = self._network

        def report(x: Floats) -> None:
            values = model.variables.split(x)
            found(Answer(point_of(opened(values["closed"]), values), "Bonmin (CasADi)"))

        with METER.phase("build"):
            model = CasadiModel()
            build_ac(model, network, switches(model, rules))
            options = {
                "algorithm": "B-BB",
                "honor_original_bounds": "yes",
                "print_level": 0,
                "sb": "yes",
                "bb_log_level": 0,
                "nlp_log_level": 0,
                "nlp_failure_behavior": "fathom",  # one bad node must not end the whole search
                **self._options,
                "time_limit": max(seconds, 0.1),
            }
            watched = _WatchedObjective(model, report)
            solver = _nlpsol(
                "bonmin",
                model.problem(),
                options,
                discrete=model.discrete,
                cache={"nlp_f": watched},
            )
        try:
            with METER.phase("solve"):
                solution = solver(
                    x0=model.variables.join(values_of(network, start)), **model.bounds()
                )
        except RuntimeError as error:
            raise SolverError(f"Bonmin failed: {_cause(error)}") from None
        if solver.stats()["success"]:
            report(solution["x"].full().ravel())


class _WatchedObjective(casadi.Callback):
    """The objective, which reports every cheaper point on it that is integral and feasible.

    Bonmin has no callback for its incumbent, and may overrun its time limit or abort.
    """

    def __init__(self, model: CasadiModel, report: Callable[[Floats], None]) -> None:
        casadi.Callback.__init__(self)
        self._model, self._report = model, report
        x, nothing = model.variables.symbols, casadi.SX(0, 1)
        self._objective = casadi.Function("f", [x, nothing], [model.objective])
        self._rows = casadi.Function("g", [x], [model.constraints.symbols])
        self._switches = np.flatnonzero(model.discrete)
        self._best = np.inf
        self.construct("nlp_f", {})

    def get_n_in(self) -> int:
        return 2

    def get_name_in(self, index: int) -> str:
        return ("x", "p")[index]

    def get_name_out(self, index: int) -> str:
        return "f"

    def get_sparsity_in(self, index: int) -> Any:
        return self._objective.sparsity_in(index)

    def eval(self, arguments: list[Any]) -> list[Any]:
        objective = self._objective(*arguments)
        if float(objective) < self._best:
            x = arguments[0].full().ravel()
            if self._is_plan(x):
                self._best = float(objective) - 1e-7 * abs(float(objective))
                self._report(x)
        return [objective]

    def _is_plan(self, x: Floats) -> bool:
        positions = x[self._switches]
        if np.abs(positions - positions.round()).max() > 1e-4:
            return False
        rows, limits = self._rows(x).full().ravel(), self._model.constraints
        return bool(np.maximum(limits.lower - rows, rows - limits.upper).max() <= _FEASIBLE)
