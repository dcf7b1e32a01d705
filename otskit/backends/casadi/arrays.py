"""A modelling layer that holds one formula for a whole array, and not one for each element.

A vector is linear in the variables, plus sparse sums of formulas. The flow of every branch is one
formula in a few scalar symbols, each of which stands for an array. So the symbolic work is the same
for any size of grid.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from otskit.backends.casadi.model import Stack
from otskit.formulations.algebra import Bound, selection
from otskit.network.arrays import Floats, Ints

Formula = Any
"""A scalar expression of CasADi's."""


class Term(NamedTuple):
    formula: Formula
    length: int  # of the arrays that it is worked out over
    matrix: sparse.csr_array | None = None  # that then sums its values into the vector


@dataclass(frozen=True, eq=False)
class ArrayVector:
    model: "ArrayModel"
    linear: sparse.csr_array  # over the variables declared so far
    constant: Floats
    terms: tuple[Term, ...] = ()

    __array_ufunc__ = None  # so that NumPy leaves `array * vector` to this class

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: "ArrayVector | Bound") -> "ArrayVector":
        if not isinstance(other, ArrayVector):
            return replace(self, constant=self.constant + other)
        linear = self.model.widened(self.linear) + self.model.widened(other.linear)
        terms = self.terms + other.terms
        if terms and all(term.matrix is None for term in terms):
            terms = (Term(sum(term.formula for term in terms), len(self)),)
        return ArrayVector(self.model, linear, self.constant + other.constant, terms)

    def __mul__(self, other: "ArrayVector | Bound") -> "ArrayVector":
        if isinstance(other, ArrayVector):
            return self.model.elementwise(self.formula * other.formula, len(self))
        factors = np.broadcast_to(other, len(self))
        if self.terms and all(term.matrix is None for term in self.terms):
            return self.model.elementwise(self.formula * self.model.datum(factors), len(self))
        return self.model.linear(selection(np.arange(len(self)), len(self), factors), self)

    def __truediv__(self, other: "ArrayVector") -> "ArrayVector":
        return self.model.elementwise(self.formula / other.formula, len(self))

    def __sub__(self, other: "ArrayVector | Bound") -> "ArrayVector":
        return self + other * -1.0

    def __rsub__(self, other: Bound) -> "ArrayVector":
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__

    @cached_property
    def formula(self) -> Formula:
        if any(term.matrix is not None for term in self.terms):
            raise NotImplementedError("a sum over nonlinear terms can only be scaled and added")
        own = self.model.argument(self) if self.linear.nnz else self.model.datum(self.constant)
        return sum((term.formula for term in self.terms), own)


@dataclass
class ArrayModel:
    variables: Stack = field(default_factory=Stack)
    constraints: Stack = field(default_factory=Stack)
    rows: list[ArrayVector] = field(default_factory=list)
    objective: list[ArrayVector] = field(default_factory=list)  # to be summed
    arguments: dict[str, ArrayVector] = field(default_factory=dict)  # a symbol for each linear part
    data: dict[str, Floats] = field(default_factory=dict)  # and one for each array of numbers

    def variable(self, name: str, lower: Floats, upper: Floats) -> ArrayVector:
        first, count = len(self.variables.lower), len(lower)
        self.variables.append(name, count, lower, upper)
        return ArrayVector(
            self, selection(first + np.arange(count), first + count), np.zeros(count)
        )

    def binary(self, name: str, lower: Floats) -> ArrayVector:
        """Relaxed, since no solver of this layer branches."""
        return self.variable(name, lower, np.ones_like(lower))

    def parameter(self, values: Floats) -> ArrayVector:
        """Numbers that are read from this very array at each evaluation."""
        return self.elementwise(self._symbol(self.data, values), len(values))

    def linear(self, matrix: sparse.sparray, vector: ArrayVector) -> ArrayVector:
        matrix = sparse.csr_array(matrix)
        terms = tuple(
            term._replace(matrix=matrix if term.matrix is None else matrix @ term.matrix)
            for term in vector.terms
        )
        return ArrayVector(self, matrix @ vector.linear, matrix @ vector.constant, terms)

    def take(self, vector: ArrayVector, indices: Ints) -> ArrayVector:
        return self.linear(selection(indices, len(vector)), vector)

    def define(self, name: str, vector: ArrayVector) -> ArrayVector:
        return vector

    def cos(self, vector: ArrayVector) -> ArrayVector:
        return self.elementwise(casadi.cos(vector.formula), len(vector))

    def sin(self, vector: ArrayVector) -> ArrayVector:
        return self.elementwise(casadi.sin(vector.formula), len(vector))

    def constrain(self, name: str, vector: ArrayVector, lower: Bound, upper: Bound) -> None:
        self.constraints.append(name, len(vector), lower, upper)
        self.rows.append(vector)

    def minimise(self, terms: ArrayVector) -> None:
        self.objective.append(self.linear(sparse.csr_array(np.ones((1, len(terms)))), terms))

    def elementwise(self, formula: Formula, length: int) -> ArrayVector:
        nothing = sparse.csr_array((length, 0))
        return ArrayVector(self, nothing, np.zeros(length), (Term(formula, length),))

    def argument(self, vector: ArrayVector) -> Formula:
        return self._symbol(self.arguments, vector)

    def datum(self, values: Floats) -> Formula:
        if values.size and (values == values[0]).all():
            return casadi.SX(float(values[0]))
        return self._symbol(self.data, np.array(values, dtype=float))

    def widened(self, linear: sparse.csr_array) -> sparse.csr_array:
        shape = linear.shape[0], len(self.variables.lower)
        return sparse.csr_array((linear.data, linear.indices, linear.indptr), shape)

    def _symbol(self, table: dict[str, Any], meaning: object) -> Formula:
        name = f"s{len(self.arguments) + len(self.data)}"
        table[name] = meaning
        return casadi.SX.sym(name)
