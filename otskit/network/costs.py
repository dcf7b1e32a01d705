"""What each unit's output costs, in $/h of power in per unit."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from otskit.network.arrays import Columns, Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Costs(Columns):
    """A polynomial for each unit, plus the highest of the unit's segments if it has any."""

    polynomial: Floats  # one row for each unit, the constant first
    owner: Ints  # the unit of each segment
    slope: Floats
    intercept: Floats

    @classmethod
    def of_polynomials(cls, polynomial: Floats) -> "Costs":
        return cls(polynomial, np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))

    def at(self, output: Floats) -> Floats:
        highest = np.zeros(len(self))
        highest[self.owner] = -np.inf
        np.maximum.at(highest, self.owner, self.slope * output[self.owner] + self.intercept)
        return polyval(output, self.polynomial.T, tensor=False) + highest

    def derivative(self, output: Floats, order: int = 1) -> Floats:
        """Of the polynomials alone."""
        return polyval(output, polyder(self.polynomial.T, order), tensor=False)

    @property
    def is_bent(self) -> Mask:
        return np.asarray(self.polynomial[:, 2:].any(axis=1))

    def bends(self) -> "Costs":
        """The polynomials' terms of second order and above."""
        return Costs.of_polynomials(self.polynomial * (np.arange(self.polynomial.shape[1]) > 1))
