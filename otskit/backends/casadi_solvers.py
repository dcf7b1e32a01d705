"""AC OPF by Ipopt, and the switching MINLP by Bonmin, through CasADi."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import casadi
import numpy as np

from otskit.backends.casadi_layer import CasadiModel
from otskit.backends.interface import Answer, Options
from otskit.backends.meter import METER
from otskit.errors import SolverError
from otskit.formulations.ac import build_ac, point_of, values_of
from otskit.formulations.common import cost_unit, switches
from otskit.network.model import Floats, Network, Plan, Point, opened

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
    "max_iter": 60,
}
_DERIVATIVES = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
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
            self._cold = _nlpsol("ipopt", problem, {**_IPOPT, **options})
            shared = {name: self._cold.get_function(name) for name in _DERIVATIVES}
            self._warm = _nlpsol("ipopt", problem, {**_IPOPT, **_WARM, **options}, cache=shared)

    def solve(self, plan: Plan, start: Point, seconds: float) -> Answer:
        variables = self._model.variables
        arguments = {
            "x0": variables.join(values_of(self._network, start)),
            "p": self._network.closed(plan).astype(float),
        }
        solver = self._cold
        if len(start.duals.get("lam_x", ())) == len(variables.lower):
            solver = self._warm
            arguments.update(lam_x0=start.duals["lam_x"], lam_g0=start.duals["lam_g"])
        with METER.phase("solve"):
            solution = solver(**arguments, **self._bounds)
        stats = solver.stats()
        if not stats["success"]:
            return Answer(None, "Ipopt (CasADi)", stats["return_status"].replace("_", " ").lower())
        point = point_of(plan, variables.split(solution["x"].full().ravel()))
        duals = {name: solution[name].full().ravel() for name in ("lam_x", "lam_g")}
        objective = float(solution["f"]) * self._unit
        return Answer(replace(point, duals=duals), "Ipopt (CasADi)", objective=objective)


class Bonmin:
    def __init__(self, network: Network, options: Options) -> None:
        self._network, self._options = network, options

    def solve(
        self, max_open: float, start: Point, seconds: float, found: Callable[[Answer], None]
    ) -> None:
        network = self._network

        def report(x: Floats) -> None:
            values = model.variables.split(x)
            found(Answer(point_of(opened(values["closed"]), values), "Bonmin (CasADi)"))

        with METER.phase("build"):
            model = CasadiModel()
            build_ac(model, network, switches(model, network, max_open))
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
