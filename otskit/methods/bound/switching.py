"""What follows from deciding one switch."""

from collections import defaultdict

import numpy as np

from otskit.network.arrays import Ints
from otskit.network.graph import label_islands
from otskit.network.region import Region
from otskit.network.rules import Rules


class Switching:
    """Of parallel branches that are alike in everything, the later ones are opened first."""

    def __init__(self, rules: Rules) -> None:
        self._rules, branches = rules, rules.network.branches
        data = [column for name, column in vars(branches).items() if name != "row"]
        alike = defaultdict[tuple[float, ...], list[int]](list)
        self.twins: list[list[int]] = []  # of each branch, with itself
        for branch, key in enumerate(np.array([*data, rules.switchable]).T.tolist()):
            self.twins.append(alike[tuple(key)])
            self.twins[-1].append(branch)

    def undecided(self, region: Region) -> Ints:
        """Of twins, only the first that is."""
        free = region.free
        firsts = {next(k for k in self.twins[one] if free[k]) for one in np.flatnonzero(free)}
        return np.array(sorted(firsts), int)

    def closing(self, region: Region, branch: int) -> Region:
        return region.closing([k for k in self.twins[branch] if k <= branch])

    def opening(self, region: Region, branch: int) -> Region | None:
        return self.allowed(region.opening([k for k in self.twins[branch] if k >= branch]))

    def allowed(self, region: Region) -> Region | None:
        """With every branch closed that the rules now keep so; None if they allow nothing."""
        if region.is_empty or not self._rules.allows(plan := region.plan):
            return None
        return region.closing(region.free & ~self._rules.openable(plan))

    def closes_loop(self, region: Region, branch: int) -> bool:
        network = self._rules.network
        here, there = network.branches.from_bus, network.branches.to_bus
        part = label_islands(len(network.buses), here[region.closed], there[region.closed])
        return bool(part[here[branch]] == part[there[branch]])
