"""Buses as pieces that a split shares out, and the network that some splits make of a grid.

A piece is a branch end, a generator, the load or the shunt. Where switches join real sections into
one bus, it is such a section with all that is on it. The last piece of a bus keeps its number:
its largest generator, or else its load, its shunt or a branch.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from otskit.network.arrays import Floats, Ints, Mask, sums
from otskit.network.model import Buses, Network, Point, Split, Splits
from otskit.network.wiring import Cut, cuts

FEWEST_BRANCHES = 2  # closed, on each section
_LAST = 2**62


@dataclass(frozen=True, eq=False)
class Pieces:
    """Bus by bus. A bus with too few branches to split is one piece."""

    network: Network
    bus: Ints
    node: Ints  # its place in the network's wiring, or −1
    demand: Floats  # columns: active and reactive load, shunt conductance and susceptance
    at_ends: Ints  # the piece of each branch's from end, and of its to end
    of_unit: Ints

    @cached_property
    def first(self) -> Ints:
        """The first piece of each bus, and then their count."""
        return np.searchsorted(self.bus, np.arange(len(self.network.buses) + 1))

    @cached_property
    def splittable(self) -> Mask:
        able = np.diff(self.first) > 1
        able[list(self.switched)] = [bool(its) for its in self.switched.values()]
        return able

    @cached_property
    def switched(self) -> dict[int, dict[int, Cut]]:
        """For each bus of real sections: the splits that its switches can make, by their bits."""
        wiring, found = self.network.wiring, {}
        ends = np.bincount(self.at_ends.ravel(), minlength=len(self.bus))
        for bus in np.unique(self.bus[self.node >= 0]).tolist():
            assert wiring
            own = self.of(bus)
            nodes, counts = self.node[own].tolist(), ends[own]
            found[bus] = its = dict[int, Cut]()
            for cut in sorted(cuts(wiring, nodes[-1]), key=lambda cut: len(cut.switches)):
                is_moved = np.isin(nodes, cut.nodes)
                if min(counts[is_moved].sum(), counts[~is_moved].sum()) >= FEWEST_BRANCHES:
                    its.setdefault(sum(1 << k for k in np.flatnonzero(is_moved).tolist()), cut)
        return found

    @cached_property
    def voltage_limits(self) -> Floats:
        """A set voltage narrows only those of the piece whose unit holds it."""
        network = self.network
        limits = np.array([network.buses.vm_min, network.buses.vm_max])[:, self.bus]
        if network.voltage_band is not None:
            is_free = np.diff(self.first)[self.bus] > 1
            is_free[self.of_unit[network.regulates]] = False
            limits[:, is_free] = network.voltage_band[:, self.bus[is_free]]
        return limits

    def why_whole(self, bus: int) -> str:
        if bus in self.switched:
            return "its switches cannot leave two branches on each section"
        return "it has fewer than four branches"

    def of(self, bus: int) -> Ints:
        return np.arange(self.first[bus], self.first[bus + 1])

    def moved(self, split: Split) -> list[int]:
        first = int(self.first[split.bus])
        return [first + k for k in range(split.bits.bit_length()) if split.bits >> k & 1]

    def split_moving(self, bus: int, moved: Ints) -> Split:
        return Split(bus, sum(1 << k for k in set((moved - self.first[bus]).tolist())))

    def sections(self, splits: Splits) -> Ints:
        """The bus of each piece after some splits. The new buses come last, in their order."""
        section = self.bus.copy()
        for new, split in enumerate(splits, len(self.network.buses)):
            section[self.moved(split)] = new
        return section


@lru_cache(maxsize=2)
def _pieces(network: Network) -> Pieces:
    buses, units, branches = network.buses, network.generators, network.branches
    count, wiring = len(buses), network.wiring
    every, ends = np.arange(count), np.r_[branches.from_bus, branches.to_bus]
    demand = np.c_[buses.p_load, buses.q_load, buses.g_shunt, buses.b_shunt]
    # The elements are the branch ends, the shunts, the loads and the units, smallest first.
    bus, order = np.r_[ends, every, every, units.bus], np.argsort(units.p_max, kind="stable")
    key = np.r_[np.arange(len(ends) + 2 * count), len(ends) + 2 * count + np.argsort(order)]
    shunts, loads = len(ends) + every, len(ends) + count + every
    drawn = np.zeros((len(bus), 4))
    drawn[loads, :2], drawn[shunts, 2:] = demand[:, :2], demand[:, 2:]
    if network.load_with_shunt is not None:
        key[shunts] = np.where(network.load_with_shunt, key[loads], key[shunts])
    is_own = np.r_[ends >= 0, drawn[np.r_[shunts, loads]].any(axis=1), ~units.is_terminal]
    node = np.full(len(bus), -1)
    is_whole = np.bincount(ends, minlength=count) < 2 * FEWEST_BRANCHES
    if wiring:
        is_wired = (np.bincount(wiring.bus[wiring.bus >= 0], minlength=count) > 1) & ~is_whole
        homes = np.r_[wiring.at_ends.ravel(), np.full(2 * count, -1), wiring.of_unit]
        node, is_own = np.where(is_wired[bus], homes, -1), is_own & (~is_wired[bus] | (homes >= 0))
        drawn[is_wired[bus]] = 0
        more = np.flatnonzero((wiring.bus >= 0) & is_wired[wiring.bus] & wiring.demand.any(axis=1))
        bus, node = np.r_[bus, wiring.bus[more]], np.r_[node, more]
        key, is_own = np.r_[key, np.full(len(more), -1)], np.r_[is_own, more >= 0]
        drawn, highest = np.vstack([drawn, wiring.demand[more]]), np.full(len(wiring.bus), -1)
        highest -= np.arange(len(highest))
        np.maximum.at(highest, node[node >= 0], key[node >= 0])
        key = np.where(node >= 0, highest[node], key)
    last = np.full(count, -_LAST)
    np.maximum.at(last, bus[is_own], key[is_own])
    key = np.where(is_own & ~is_whole[bus], key, last[bus])
    (of_piece, _), piece = np.unique([bus, key], axis=1, return_inverse=True)
    nodes, total = np.full(len(of_piece), -1), np.zeros((len(of_piece), 4))
    np.maximum.at(nodes, piece, node)
    np.add.at(total, piece, drawn)
    of_unit = piece[len(ends) + 2 * count :][: len(units)]
    return Pieces(network, of_piece, nodes, total, piece[: len(ends)].reshape(2, -1), of_unit)


def pieces_of(network: Network) -> Pieces:
    return _pieces(network.whole or network)


def split_network(network: Network, splits: Splits) -> Network:
    """With these splits in place of any that it has. Branches and units keep their indices."""
    if network.splits == splits:
        return network
    whole = network.whole or network
    return _split_network(whole, splits) if splits else whole


def network_of(network: Network, point: Point) -> Network:
    return split_network(network, point.splits)


@lru_cache(maxsize=16)
def _split_network(network: Network, splits: Splits) -> Network:
    pieces, count = _pieces(network), len(network.buses)
    parent = np.r_[np.arange(count), [split.bus for split in splits]]
    last = max(network.last_bus, int(network.buses.id.max()))
    ids = np.r_[network.buses.id, last + 1 + np.arange(len(splits))]
    names = network.bus_names
    return replace(
        _regrouped(
            pieces,
            pieces.sections(splits),
            ids,
            np.pad(network.buses.is_reference, (0, len(splits))),
        ),
        bus_names=names and (*names, *(names[split.bus] for split in splits)),
        voltage_band=None if network.voltage_band is None else network.voltage_band[:, parent],
        whole=network,
        splits=splits,
    )


def in_pieces(network: Network) -> Network:
    """Each piece as a bus of its own. Every split network is this one, with some buses joined."""
    pieces = pieces_of(network)
    every = np.arange(len(pieces.bus))
    references = pieces.first[1:][pieces.network.buses.is_reference] - 1
    return _regrouped(pieces, every, every, np.isin(every, references))


def _regrouped(pieces: Pieces, section: Ints, ids: Ints, is_reference: Mask) -> Network:
    network = pieces.network
    p, q, g, b = (sums(section, column, len(ids)) for column in pieces.demand.T)
    low, high = np.full(len(ids), -np.inf), np.full(len(ids), np.inf)
    np.maximum.at(low, section, pieces.voltage_limits[0])
    np.minimum.at(high, section, pieces.voltage_limits[1])
    here, there = section[pieces.at_ends]
    return replace(
        network,
        buses=Buses(ids, is_reference, p, q, g, b, low, high),
        branches=replace(network.branches, from_bus=here, to_bus=there),
        generators=replace(network.generators, bus=section[pieces.of_unit]),
    )


def forerunners(network: Network, earlier: Splits) -> Ints:
    """For each bus, the one under other splits that had most of its pieces."""
    pieces, count = pieces_of(network), len(network.buses) - len(network.splits)
    now, before = pieces.sections(network.splits), pieces.sections(earlier)
    found = np.arange(len(network.buses))
    for new, split in enumerate(network.splits, count):
        own = pieces.of(split.bus)
        for bus in (split.bus, new):
            found[bus] = np.bincount(before[own][now[own] == bus]).argmax()
    return found
