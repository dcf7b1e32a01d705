"""The small interface through which every formulation builds its model, on whole vectors."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from otskit.network.arrays import Floats, Ints

Vector = Any
"""A layer's own vector of expressions. It adds and subtracts with vectors and arrays."""

Bound = Floats | float


class LinearModel(Protocol):
    def variable(self, name: str, lower: Floats, upper: Floats) -> Vector:
        """Continuous variables, within bounds that may be infinite or equal."""

    def binary(self, name: str, lower: Floats) -> Vector:
        """Variables that are 0 or 1. A lower bound of 1 fixes one."""

    def linear(self, matrix: sparse.sparray, vector: Vector) -> Vector:
        """The product of a sparse matrix and a vector."""

    def constrain(self, name: str, vector: Vector, lower: Bound, upper: Bound) -> None:
        """Require lower ≤ vector ≤ upper. An infinite side is no requirement."""

    def minimise(self, terms: Vector) -> None:
        """Add the sum of the terms to the objective."""


class NonlinearModel(LinearModel, Protocol):
    """A model whose vectors also multiply entry by entry, with `*`."""

    def take(self, vector: Vector, indices: Ints) -> Vector:
        """The entries at the given positions."""

    def define(self, name: str, vector: Vector) -> Vector:
        """Name expressions that are used often. A layer then works each out once."""

    def cos(self, vector: Vector) -> Vector: ...

    def sin(self, vector: Vector) -> Vector: ...


class ConicModel(LinearModel, Protocol):
    def cone(self, limit: Vector, parts: list[Vector]) -> None:
        """Require, entry by entry, that the length of the parts is at most the limit."""


def scaled(model: LinearModel, factors: Floats, vector: Vector) -> Vector:
    """The product entry by entry, in any layer."""
    return model.linear(sparse.diags_array(factors), vector)


def selection(indices: Ints, size: int, factors: Bound = 1.0) -> sparse.csr_array:
    """The matrix that picks entries of a vector, and scales them."""
    entries = np.broadcast_to(factors, len(indices)), (np.arange(len(indices)), indices)
    return sparse.csr_array(entries, shape=(len(indices), size))
