"""Which plans are allowed. Whatever else is asked, a plan never adds an island."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from otskit.network.arrays import Ints, Mask
from otskit.network.graph import added_islands, bridges, circulation, islands
from otskit.network.model import Network, Plan
from otskit.network.outages import Criterion, islands_added, needed_after

Cut = tuple[Plan, int]
"""Branches that separate the grid, and how many of them must stay closed."""


@dataclass(frozen=True)
class Rules:
    network: Network
    max_open: float = math.inf
    kept_closed: Plan = ()
    switch_cost: float = 0.0  # $/h for each opening
    no_new_bridges: bool = False
    cuts: tuple[Cut, ...] = ()  # consequences of the above that a solver has to be told
    security: Criterion | None = None  # none of whose outages a plan may let split the grid anew

    @cached_property
    def bridges(self) -> Mask:
        return bridges(self.network)

    @cached_property
    def switchable(self) -> Mask:
        return ~self.bridges & self.network.closed(self.kept_closed)

    def allows(self, plan: Plan) -> bool:
        if len(plan) > self.max_open or not self.switchable[list(plan)].all():
            return False
        if added_islands(self.network, plan):
            return False
        if self.security and (self._islands_added(plan) > self._split_anyway).any():
            return False
        return not (self.no_new_bridges and (bridges(self.network, plan) & ~self.bridges).any())

    def openable(self, plan: Plan) -> Mask:
        """The branches that an allowed plan may open next."""
        if len(plan) >= self.max_open:
            return np.zeros_like(self.switchable)
        able = self.switchable & self.network.closed(plan) & ~bridges(self.network, plan)
        if self.no_new_bridges:
            able &= ~self._in_two_branch_cut(plan)
        if self.security:
            able &= ~needed_after(self.network, plan, self.security.outages)
        return able

    def _islands_added(self, plan: Plan) -> Ints:
        return islands_added(self.network, plan, self.security.outages if self.security else ())

    @cached_property
    def _split_anyway(self) -> Ints:
        return self._islands_added(())

    def _in_two_branch_cut(self, plan: Plan) -> Mask:
        """Opening one branch of such a cut makes a bridge of the other.

        Two branches form a cut when they lie on just the same loops, and then they carry the
        same random circulation. A false match has a chance of 2⁻⁶² for each pair.
        """
        label = circulation(self.network, plan)
        _, group, size = np.unique(label, return_inverse=True, return_counts=True)
        return size[group] > 1

    def broken_cuts(self, plan: Plan) -> list[Cut]:
        """Cuts that every allowed plan respects, and that this one does not."""
        network, needed = self.network, 2 if self.no_new_bridges else 1
        # Without its bridges, each part of the grid must hold together by itself.
        removed = ~network.closed(plan) | self.bridges
        if self.no_new_bridges:
            removed |= bridges(network, plan)
        part = islands(network, tuple(np.flatnonzero(removed).tolist()))
        here, there = part[network.branches.from_bus], part[network.branches.to_bus]
        cuts = []
        for label in np.unique([here, there]):
            leaving = np.flatnonzero(((here == label) != (there == label)) & ~self.bridges)
            if leaving.size and network.closed(plan)[leaving].sum() < needed:
                cuts.append((tuple(leaving.tolist()), needed))
        return list(dict.fromkeys(cuts))

    def repaired(self, plan: Plan) -> Plan:
        """As much of a plan as is allowed."""
        kept: Plan = ()
        for k in plan:
            if self.allows((*kept, k)):
                kept = (*kept, k)
        return kept

    def all_plans(self, at_most: int) -> list[Plan] | None:
        """Every allowed plan, smallest first; None if there are more than `at_most`."""
        plans: list[Plan] = [()]
        for plan in plans:  # grows while it is read
            if len(plan) < self.max_open:
                later = np.flatnonzero(self.openable(plan)).tolist()
                plans.extend((*plan, k) for k in later if not plan or k > plan[-1])
            if len(plans) > at_most:
                return None
        return plans
