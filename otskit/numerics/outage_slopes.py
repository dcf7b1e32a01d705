"""How the flows and voltages after an outage follow the controls, by the adjoint power flow."""

from typing import Any

import numpy as np

from otskit.analysis.admittances import HELD
from otskit.analysis.power_flow import PowerFlow, States
from otskit.network.arrays import Floats, Ints
from otskit.network.outages import Outage, Sharing


class OutageSlopes:
    """Of one state at a time, in each thread."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow = flow
        self._is_fixed = ~flow.regulating(flow.point.pg)[0]
        self._transposed = flow.matrix.transposition

    def at(self, outage: Outage, state: States) -> None:
        self._outage, self._state = outage, state
        self._jacobian = self._flow.jacobians([outage], state)[0]
        self._solver = self._factorised("slopes", self._jacobian[self._transposed])

    def _factorised(self, use: str, data: Floats) -> Any:
        try:
            (factors := self._flow.matrix.refillable(use)).refactor(data)
        except RuntimeError:
            return self._flow.matrix.factors(data)
        return factors

    def of_flows(self, branches: Ints) -> tuple[Floats, Floats, Floats]:
        """By branch and end, the larger first: each flow, its adjoint, and that of its turn.

        An adjoint is the slopes by what is set at each bus. The turn is the flow's change across
        its own direction, scaled so that its square adds to the flow.
        """
        voltage = self._state.voltage[0]
        power, slopes, unknowns = self._flow.matrix.end_slopes(voltage, branches)
        each, order = np.arange(len(branches))[:, None], np.argsort(-np.abs(power), axis=1)
        power, slopes = power[each, order][..., None], slopes[each, order]
        size = np.abs(power).clip(min=1e-9)
        slopes = slopes * power.conj() / size
        parts = np.hstack([slopes.real, slopes.imag / np.sqrt(2 * size + 1e-3)])
        sides = np.zeros((2 * len(voltage), 4 * len(branches)))
        sides[unknowns[:, None], np.arange(sides.shape[1]).reshape(-1, 4, 1)] = parts
        adjoints = self._solve(sides).reshape(len(branches), 2, 2, len(sides))
        return size[..., 0], adjoints[:, 0], adjoints[:, 1]

    def of_voltages(self, buses: Ints) -> Floats:
        voltage = self._state.voltage[0]
        sides = np.zeros((2 * len(voltage), len(buses)))
        sides[2 * buses + 1, np.arange(len(buses))] = np.abs(voltage[buses])
        return self._solve(sides)

    def _solve(self, sides: Floats) -> Floats:
        return self._solver.solve_many(sides).T if sides.size else sides.T

    def by_controls(self, adjoints: Floats) -> Floats:
        """By each unit's active and reactive output, and each bus's voltage, before the outage."""
        network, point, holds = self._flow.network, self._flow.point, self._state.holds[0]
        at = network.generators.bus
        by_p, by_q = (
            adjoints[..., 2 * at],
            adjoints[..., 2 * at + 1] * (self._is_fixed & ~holds[at]),
        )
        if lost := self._outage.generators:
            by_p, by_q[..., list(lost)] = Sharing(network, point.pg, lost).chained(by_p), 0
        return np.concatenate([by_p, by_q, adjoints[..., 1::2] * (holds * HELD / point.vm)], -1)

    def by_flips(self, adjoints: Floats, branches: Ints) -> Floats:
        """At first order, for taking each branch's flow away, or the flow that it would have."""
        matrix = self._flow.matrix
        moved, at = (
            np.add(*matrix.end_terms(self._state.voltage[0], branches)),
            2 * matrix.ends[:, branches],
        )
        return (adjoints[:, at] * moved.real + adjoints[:, at + 1] * moved.imag).sum(axis=1)

    def responses(self, balances: Ints) -> Floats:
        """Of all the unknowns, in a row for a unit of power put into each of some balances."""
        sides = np.zeros((2 * len(self._state.voltage[0]), len(balances)))
        sides[balances, np.arange(len(balances))] = 1
        return self._factorised("responses", self._jacobian).solve_many(sides).T

    def collapse(self, upset: np.ndarray) -> Floats:
        """Near the end of the power flow's solutions: the slopes of the share of an upset borne.

        That share ends where the voltage that falls fastest with it can fall no more.
        """
        state, side = self._state, upset.copy()
        side.real[state.is_slack[0]], side.imag[state.holds[0]] = 0, 0
        falls = self._solver.solve_transpose(side.view(float))[1::2]
        adjoint = self.of_voltages(np.abs(falls).argmax(keepdims=True))
        return self.by_controls(adjoint)[0] / (adjoint[0] @ side.view(float))
