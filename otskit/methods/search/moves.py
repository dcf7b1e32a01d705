"""The moves that a topology allows."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from otskit.methods.search import parameters
from otskit.network.arrays import Ints, Mask
from otskit.network.model import Network, Split
from otskit.network.rules import Rules
from otskit.network.split_choices import SplitChoices
from otskit.network.topology import FIRST_SPLIT, Move, Topology, move_of


class Moves(Protocol):
    @property
    def switches(self) -> int:
        """The size of the problem, by which the search sets its patience."""

    def allows(self, topology: Topology) -> bool: ...

    def single(self, topology: Topology) -> Ints:
        """Every flip that is allowed, and then each change to a split bus; ascending."""

    def new_splits(self, topology: Topology) -> SplitChoices | None:
        """They are too many to be among the single moves, so a scorer chooses the likeliest."""

    def additions(self, topology: Topology) -> Iterator[Move]:
        """Every action that may be added."""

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
class GridMoves:
    """Opening and closing branches, and splitting and joining buses, under the operating rules."""

    rules: Rules
    part: tuple[int, int] = (0, 1)  # which, of how many
    only_splits: tuple[Move, ...] | None = None  # that may be made or undone, and no others

    @property
    def switches(self) -> int:
        flips = int(self.rules.switchable.sum()) if self.rules.max_open else 0
        return flips + parameters.SWITCHES_OF_A_BUS * int(self.rules.splittable.sum())

    @property
    def is_large(self) -> bool:
        """Not under a limit on the actions, for which the parts of a grid would compete."""
        rules = self.rules
        only_splits = not rules.max_open and rules.max_splits >= rules.splittable.sum()
        return (self.switches if only_splits else len(self.relaxable)) > parameters.LARGE

    def allows(self, topology: Topology) -> bool:
        return self.rules.allows(*topology)

    def single(self, topology: Topology) -> Ints:
        able = ~self.rules.network.closed(topology.opened) | self.rules.openable(*topology)
        flips = np.flatnonzero(able & self._own_buses[self.rules.network.branches.from_bus])
        changes = self._changes(topology) if self.only_splits is None else self.only_splits
        return np.r_[flips, np.array(sorted(changes), dtype=int)]

    def _changes(self, topology: Topology) -> Iterator[Move]:
        """Making a bus whole, and moving one piece: the last, by moving all the others."""
        if not (own := [split for split in topology.splits if self._own_buses[split.bus]]):
            return
        choices = self.rules.split_choices(*topology)
        for split in own:
            yield move_of(split)
            single = [1 << k for k in range(choices.movable(split.bus))]
            for bits in {*single, sum(single)} - {split.bits}:
                move = move_of(Split(split.bus, bits))
                if self.rules.allows_sections(*topology.after(move)):
                    yield move

    def new_splits(self, topology: Topology) -> SplitChoices | None:
        if len(topology.splits) >= self.rules.max_splits or self.only_splits is not None:
            return None
        choices = self.rules.split_choices(*topology)
        return replace(choices, buses=choices.buses[self._own_buses[choices.buses]])

    def additions(self, topology: Topology) -> Iterator[Move]:
        yield from np.flatnonzero(self.rules.openable(*topology)).tolist()
        if choices := self.new_splits(topology):
            yield from map(move_of, choices.every())

    @cached_property
    def relaxable(self) -> Collection[Move]:
        """None under a limit on openings, which the relaxation would not see."""
        is_limited = self.rules.max_open < self.rules.switchable.sum()
        return frozenset(() if is_limited else np.flatnonzero(self.rules.switchable).tolist())

    def parts(self, count: int) -> Sequence["Moves"]:
        return [replace(self, part=(index, count)) for index in range(count)]

    def compound(self, topology: Topology) -> list[tuple[Move, ...]]:
        """All circuits of a corridor; and an opening that is allowed only after a closing."""
        branches, openable = self.rules.network.branches, self.rules.openable(*topology)
        corridors = defaultdict(list)
        for k in np.flatnonzero(openable).tolist():
            corridors[frozenset((branches.from_bus[k], branches.to_bus[k]))].append(k)
        sets = [tuple(c) for c in corridors.values() if c[1:] and self.allows(topology.after(*c))]
        for closing in topology.opened:
            freed = self.rules.openable(*topology.after(closing)) & ~openable
            sets += [(closing, k) for k in np.flatnonzero(freed).tolist() if k != closing]
        return sets

    def nearest(self, centre: Move, among: Collection[Move], count: int) -> Sequence[Move]:
        moves, source = np.fromiter(among, int), np.zeros(len(self.rules.network.buses))
        source[self._ends(np.array([centre]))] = 1
        nearness = _diffusion(self.rules.network).solve(source)[self._ends(moves)].sum(axis=0)
        return sorted({centre, *moves[np.argsort(-nearness)[:count]].tolist()})

    def _ends(self, moves: Ints) -> Ints:
        """The two buses of each flip, and twice that of each split."""
        branches, ends = self.rules.network.branches, np.tile(moves % FIRST_SPLIT, (2, 1))
        flips = moves[is_flip := moves < FIRST_SPLIT]
        ends[:, is_flip] = branches.from_bus[flips], branches.to_bus[flips]
        return ends

    @cached_property
    def _own_buses(self) -> Mask:
        """The grid is cut into bands, which go to the parts in turn."""
        network, (index, count) = self.rules.network, self.part
        touching = sparse.csr_matrix(abs(network.incidence) @ abs(network.incidence).T)
        place = np.argsort(reverse_cuthill_mckee(touching, symmetric_mode=True))
        return place * count * parameters.BANDS // len(place) % count == index


@lru_cache(maxsize=1)
def _diffusion(network: Network) -> SuperLU:
    """Heat that leaks a little at each bus fills a well-knit area before it crosses the ties."""
    laplacian = network.incidence @ network.incidence.T
    leak = sparse.diags_array(parameters.LEAK * laplacian.diagonal().clip(min=1))
    return splu(sparse.csc_matrix(laplacian + leak))
