"""Backends for all three roles, written against commit fe83fe7. They must not be edited."""

import casadi
import numpy as np

from otskit.backends.interface import Answer, Backend, DcPlan, DcPool, Point, Rules
from otskit.backends.meter import METER
from otskit.formulations.ac import build_ac, point_of, values_of
from otskit.formulations.algebra import NonlinearModel
from otskit.formulations.big_m import big_m
from otskit.formulations.dc import build_dc_ots, dc_branches
from otskit.formulations.generation import cost_unit

AC = Backend(
    "outside", "a test", {"ac": "outside_backend:Opf", "minlp": "outside_backend:Enumeration"}
)
DC = Backend("outside-dc", "a test", {"dc": "outside_backend:Opf"})


class Model(NonlinearModel):
    cos, sin = staticmethod(casadi.cos), staticmethod(casadi.sin)

    def __init__(self, closed):
        self.closed, self.variables, self.rows, self.objective = closed, {}, {}, 0

    def variable(self, name, lower, upper):
        self.variables[name] = casadi.SX.sym(name, len(lower)), lower, upper
        return self.variables[name][0]

    def binary(self, name, lower):
        return self.variable(name, self.closed, self.closed)

    def linear(self, matrix, vector):
        return casadi.DM(matrix.toarray()) @ vector

    def take(self, vector, indices):
        return vector[indices.tolist(), 0]

    def define(self, name, vector):
        return vector

    def constrain(self, name, vector, lower, upper):
        self.rows[name] = vector, lower + np.zeros(vector.numel()), upper + np.zeros(vector.numel())

    def minimise(self, terms):
        self.objective += casadi.sum1(terms)

    def solve(self, start):
        x, lbx, ubx = (casadi.vertcat(*part) for part in zip(*self.variables.values(), strict=True))
        g, lbg, ubg = (casadi.vertcat(*part) for part in zip(*self.rows.values(), strict=True))
        x0 = casadi.vertcat(*(start.get(n, np.zeros(len(v[1]))) for n, v in self.variables.items()))
        METER.model_size(x.numel(), g.numel())
        with METER.phase("solve"):
            solver = casadi.nlpsol("outside", "ipopt", {"x": x, "f": self.objective, "g": g})
            solution = solver(x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)["x"].full().ravel()
        ends = np.cumsum([len(lower) for _, lower, _ in self.variables.values()])
        values = dict(zip(self.variables, np.split(solution, ends[:-1]), strict=True))
        return values if solver.stats()["success"] else None


class Opf:
    def __init__(self, network, options):
        self.network = network

    def solve(self, plan, start, seconds):
        model = Model(self.network.closed(plan).astype(float))
        build_ac(model, self.network, model.closed)
        values = model.solve(values_of(self.network, start))
        return Answer(values and point_of(plan, values), "outside")

    def opf(self, plan, convention, seconds):
        return self.cheapest([plan], Rules(self.network, len(plan)), convention)

    def ots(self, request, found):
        return self.cheapest(request.rules.all_plans(99), request.rules, request.convention)

    def cheapest(self, plans, rules, convention):
        network, solved = self.network, []
        for plan in plans:
            model = Model(network.closed(plan).astype(float))
            build_dc_ots(model, rules, big_m(rules, dc_branches(network, convention)))
            pg, bend = model.variables["pg"][0], model.variables["bend"][0]
            if network.p_cost.is_bent.any():
                square = network.p_cost.polynomial[:, 2] / cost_unit(network)
                model.constrain("bend", bend - square * pg * pg, 0, np.inf)
            if values := model.solve({}):
                va, pg = values["va"], values["pg"]
                point = Point(plan, np.ones_like(va), va, pg, np.zeros_like(pg))
                solved.append(DcPlan(network.cost_of(point), point))
        if not solved:
            return DcPool("infeasible", [], None, "outside")
        best = min(solved, key=lambda each: (round(each.cost, 3), each.point.plan))
        return DcPool("optimal", [best], best.cost, "outside")


class Enumeration(Opf):
    def solve(self, rules, start, seconds, found):
        for plan in rules.all_plans(99):
            found(super().solve(plan, start, seconds))
