"""The derivatives that CasADi compiled for Ipopt, as otskit's own solver takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from otskit.backends.casadi.model import CasadiModel
from otskit.network.arrays import Floats, Ints


class _Buffered:
    """A CasADi function that reads and writes fixed arrays, without conversions."""

    def __init__(self, function: Any, *inputs: Floats) -> None:
        self._buffer, self.run = function.buffer()
        self.outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for k, array in enumerate(inputs):
            self._buffer.set_arg(k, array.data)
        for k, array in enumerate(self.outputs):
            self._buffer.set_res(k, array.data)


class Derivatives:
    def __init__(self, model: CasadiModel, functions: Mapping[str, Any]) -> None:
        variables, rows = model.variables, model.constraints
        gradient, jacobian, hessian = (functions[f"nlp_{n}"] for n in ("grad_f", "jac_g", "hess_l"))
        self.lower = np.r_[rows.lower, variables.lower]
        self.upper = np.r_[rows.upper, variables.upper]
        self.jacobian_pattern, self.hessian_pattern = _pattern(jacobian, 1), _pattern(hessian, 0)
        self.closed, self._one = np.zeros(gradient.nnz_in(1)), np.ones(1)
        self._x, self._duals = np.zeros(len(variables.lower)), np.zeros(len(rows.lower))
        self._objective = _Buffered(gradient, self._x, self.closed)
        self._rows = _Buffered(jacobian, self._x, self.closed)
        self._hessian = _Buffered(hessian, self._x, self.closed, self._one, self._duals)
        self._gradient_at = _pattern(gradient, 1)[0]

    def first_order(self, x: Floats) -> tuple[float, Floats, Floats, Floats]:
        self._x[:] = x
        self._objective.run()
        self._rows.run()
        gradient = np.zeros(len(x))
        (objective,), gradient[self._gradient_at] = self._objective.outputs
        return objective, gradient, self._rows.outputs[0], self._rows.outputs[1]

    def hessian(self, duals: Floats) -> Floats:
        self._duals[:] = duals
        self._hessian.run()
        return self._hessian.outputs[0]


def _pattern(function: Any, output: int) -> tuple[Ints, Ints]:
    row, column = function.sparsity_out(output).get_triplet()
    return np.array(row, dtype=int), np.array(column, dtype=int)
