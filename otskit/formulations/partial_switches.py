"""Switches that may be partly open, for a relaxation of AC switching.

A branch whose admittance is scaled by z carries z / (1 − r + r·z) of its flow, where r is the share
of a transfer between its ends that it takes itself. Near r = 1 that stays flat until z is almost
zero, which a Newton step cannot follow. So the variable is the share of the flow, and z follows.
"""

import numpy as np
from scipy.sparse.linalg import splu

from otskit.formulations.algebra import Vector
from otskit.network.arrays import Floats
from otskit.network.model import Network

_PROBES = 32
_MOST_OWN_SHARE = 0.99
_LEAST_FACTOR = 1e-7


class PartialSwitches:
    def __init__(self, network: Network) -> None:
        self._admittance = 1 / np.hypot(network.branches.r, network.branches.x)
        self._incidence = network.incidence[np.flatnonzero(~network.buses.is_reference)]
        self._probes = np.random.default_rng(0).choice(
            [-1.0, 1.0], (len(self._admittance), _PROBES)
        )
        self._own = self._own_shares(np.ones_like(self._admittance)).clip(max=_MOST_OWN_SHARE)

    def factor(self, opened: Vector) -> Vector:
        """The z at which each branch loses the share `opened` of its flow, were the rest closed."""
        return (1 - opened) * (1 - self._own) / ((1 - self._own) + opened * self._own)

    def flow_lost(self, opened: Floats) -> Floats:
        """The share that each does lose. It is less where the ways around it are open too."""
        factor = self.factor(opened.clip(0, 1)).clip(min=_LEAST_FACTOR)
        return (1 - factor) * (1 - self._own_shares(factor))

    def _own_shares(self, factor: Floats) -> Floats:
        """A projection's diagonal, from its effect on random vectors (Spielman and Srivastava)."""
        weighted = self._incidence * np.sqrt(factor * self._admittance)
        projected = weighted.T @ splu((weighted @ weighted.T).tocsc()).solve(
            weighted @ self._probes
        )
        own, rest = (np.square(part).sum(axis=1) for part in (projected, self._probes - projected))
        return own / (own + rest)
