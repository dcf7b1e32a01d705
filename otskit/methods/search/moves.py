"""The moves that a topology allows."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from otskit.methods.search import parameters
from otskit.network.arrays import Ints, Mask
from otskit.network.model import Network
from otskit.network.rules import Rules
from otskit.network.topology import Move, Topology


class Moves(Protocol):
    @property
    def switches(self) -> int:
        """The size of the problem, by which the search sets its patience."""

    def allows(self, topology: Topology) -> bool: ...

    def single(self, topology: Topology) -> Ints:
        """Every move that leads to an allowed topology, ascending."""

    @property
    def relaxable(self) -> Collection[Move]:
        """The actions that a dive may take in part."""

    def parts(self, count: int) -> Sequence["Moves"]:
        """The single moves, shared out so that those of two parts are seldom near each other."""

    def compound(self, topology: Topology) -> list[tuple[Move, ...]]:
        """The sets of moves that may help together, though none does or is allowed alone."""

    def nearest(self, centre: Move, among: Collection[Move], count: int) -> Sequence[Move]:
        """A move, and the `count` of some moves that are nearest to it on the grid."""


@dataclass(frozen=True)
class BranchMoves:
    """Opening and closing branches, under the operating rules."""

    rules: Rules
    part: tuple[int, int] = (0, 1)  # which, of how many

    @property
    def switches(self) -> int:
        return int(self.rules.switchable.sum()) if self.rules.max_open else 0

    def allows(self, topology: Topology) -> bool:
        return self.rules.allows(topology.opened)

    def single(self, topology: Topology) -> Ints:
        plan = topology.opened
        able = ~self.rules.network.closed(plan) | self.rules.openable(plan)
        return np.flatnonzero(able & self._own)

    @cached_property
    def relaxable(self) -> Collection[Move]:
        """None under a limit on openings, which the relaxation would not see."""
        is_limited = self.rules.max_open < self.rules.switchable.sum()
        return frozenset(() if is_limited else np.flatnonzero(self.rules.switchable).tolist())

    def parts(self, count: int) -> Sequence["Moves"]:
        return [replace(self, part=(index, count)) for index in range(count)]

    def compound(self, topology: Topology) -> list[tuple[Move, ...]]:
        """All circuits of a corridor; and an opening that is allowed only after a closing."""
        branches, openable = self.rules.network.branches, self.rules.openable(topology.opened)
        corridors = defaultdict(list)
        for k in np.flatnonzero(openable).tolist():
            corridors[frozenset((branches.from_bus[k], branches.to_bus[k]))].append(k)
        sets = [tuple(c) for c in corridors.values() if c[1:] and self.allows(topology.after(*c))]
        for closing in topology.opened:
            freed = self.rules.openable(topology.after(closing).opened) & ~openable
            sets += [(closing, k) for k in np.flatnonzero(freed).tolist() if k != closing]
        return sets

    def nearest(self, centre: Move, among: Collection[Move], count: int) -> Sequence[Move]:
        branches, moves = self.rules.network.branches, np.fromiter(among, int)
        source = np.zeros(len(self.rules.network.buses))
        source[[branches.from_bus[centre], branches.to_bus[centre]]] = 1
        heat = _diffusion(self.rules.network).solve(source)
        nearness = heat[branches.from_bus[moves]] + heat[branches.to_bus[moves]]
        return sorted({centre, *moves[np.argsort(-nearness)[:count]].tolist()})

    @cached_property
    def _own(self) -> Mask:
        """The grid is cut into bands, which go to the parts in turn."""
        network, (index, count) = self.rules.network, self.part
        touching = sparse.csr_matrix(abs(network.incidence) @ abs(network.incidence).T)
        place = np.argsort(reverse_cuthill_mckee(touching, symmetric_mode=True))
        band = place[network.branches.from_bus] * count * parameters.BANDS // len(place)
        return band % count == index


@lru_cache(maxsize=1)
def _diffusion(network: Network) -> SuperLU:
    """Heat that leaks a little at each bus fills a well-knit area before it crosses the ties."""
    laplacian = network.incidence @ network.incidence.T
    leak = sparse.diags_array(parameters.LEAK * laplacian.diagonal().clip(min=1))
    return splu(sparse.csc_matrix(laplacian + leak))
