"""A solved AC OPF with its derivatives, from which sensitivities follow."""

from collections.abc import Mapping
from dataclasses import dataclass

from scipy import sparse

from otskit.network.arrays import Floats


@dataclass(frozen=True)
class Constrained:
    """Variables or rows at a solution. A dual is positive at the upper bound."""

    value: Floats
    lower: Floats
    upper: Floats
    dual: Floats
    slices: Mapping[str, slice]  # by the formulation's names


@dataclass(frozen=True)
class LocalModel:
    """The AC OPF to second order around a solution, in the objective's own unit."""

    variables: Constrained
    rows: Constrained
    jacobian: sparse.csr_array
    hessian: sparse.csr_array  # of the Lagrangian
