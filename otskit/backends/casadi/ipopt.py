"""AC OPF by Ipopt, through CasADi."""

from dataclasses import replace

import casadi
import numpy as np
from scipy import sparse

from otskit.backends.casadi.derivatives import Derivatives
from otskit.backends.casadi.model import LEAN_ALGEBRA, CasadiModel, check_options, nlpsol
from otskit.backends.interface import Answer, LocalModel, Options
from otskit.formulations.ac import build_ac, point_of, values_of
from otskit.formulations.generation import cost_unit
from otskit.network.arrays import Floats
from otskit.network.model import Network, Plan, Point
from otskit.numerics.interior_point import WarmNewton
from otskit.workers.meter import METER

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
    **LEAN_ALGEBRA,
}
_DERIVATIVES = ("nlp_f", "nlp_g", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
_WARM_START = ("x", "lam_x", "lam_g")


class Ipopt:
    """Compiled once, with the switches as parameters."""

    def __init__(self, network: Network, options: Options, elastic: bool = False) -> None:
        self._network, self._unit = network, cost_unit(network)
        with METER.phase("build"):
            check_options("ipopt", options)
            self._model = CasadiModel()
            closed = casadi.SX.sym("closed", len(network.branches))
            build_ac(self._model, network, closed, elastic)
            problem = {**self._model.problem(), "p": closed}
            self._bounds = self._model.bounds()
            self._newton: WarmNewton | None = None
            self._cold = nlpsol("ipopt", problem, {**_IPOPT, **options})
            self._functions = {name: self._cold.get_function(name) for name in _DERIVATIVES}
            # A warm start that takes long is nearly always heading for infeasibility.
            warm = {**_IPOPT, **_WARM, "max_iter": 35 + len(network.buses) // 40, **options}
            self._warm = nlpsol("ipopt", problem, warm, cache=self._functions)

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
                self._derivatives = Derivatives(self._model, self._functions)
                self._newton = WarmNewton(self._derivatives, len(near.duals["x"]))
        self._derivatives.closed[:] = self._network.closed(plan)
        with METER.phase("solve"), np.errstate(all="ignore"):
            ending = self._newton.solve(near.duals, cutoff / self._unit)
        if ending.objective is None:
            return self.solve(plan, near, seconds)
        point = ending.solution and self._point(plan, ending.solution)
        return Answer(point or None, "warm Newton (CasADi)", "", ending.objective * self._unit)

    def _point(self, plan: Plan, solution: dict[str, Floats]) -> Point:
        return replace(point_of(plan, self._model.variables.split(solution["x"])), duals=solution)

    def local_model(self, point: Point) -> LocalModel:
        variables, rows = self._model.variables, self._model.constraints
        duals, closed = point.duals, self._network.closed(point.plan).astype(float)
        x = duals["x"]
        g, jacobian = self._cold.get_function("nlp_jac_g")(x, closed)
        hessian = self._cold.get_function("nlp_hess_l")(x, closed, 1.0, duals["lam_g"])
        upper = sparse.csr_array(hessian.sparse())
        at_x, at_rows = variables.at(x, duals["lam_x"]), rows.at(g.full().ravel(), duals["lam_g"])
        full = upper + sparse.triu(upper, 1).T
        return LocalModel(at_x, at_rows, sparse.csr_array(jacobian.sparse()), full)
