"""An iterated local search that keeps improving a DC plan where the whole MIP cannot."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from otskit.formulations.generation import cost_unit
from otskit.methods.dc_heuristic.cached_lp import CachedLp
from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.model import Plan
from otskit.network.topology import flipped

SmallMip = Callable[[Plan, Ints], Plan | None]
"""A cheaper plan that differs from the given one only in the given switches."""

_OPENINGS_TRIED = 25
_PARTNERS_TRIED = 4  # for an exchange: so many at the closed branch's buses, and so many anywhere
_REGION, _FREE_SWITCHES = 30, 24  # branches in a perturbation, and in a small MIP
_ROUNDS_FOR_EACH_MIP, _ROUNDS_FOR_EACH_RESTART = 10, 5
_SLACK = 0.03  # of the saving so far: by about so much may a round's plan be dearer, and be kept
_DIFFUSIONS = 8


class Improver:
    def __init__(self, lp: CachedLp, small_mip: SmallMip) -> None:
        self._lp, self._rules, self._small_mip = lp, lp.rules, small_mip
        self._openable = lru_cache(maxsize=64)(self._rules.openable)
        self._rng = np.random.default_rng(0)
        incidence = abs(self._rules.network.incidence)
        self._touching = (incidence.T @ incidence).tocsr()  # branches that share a bus
        self._switch_cost = self._rules.switch_cost / cost_unit(self._rules.network)
        self._present: Plan = ()
        self._rounds = 0

    def improvements(self, patience: int) -> Iterator[Plan]:
        """Each new best plan, until `patience` rounds in a row find none or the time is up."""
        lp, stalled = self._lp, 0
        self._present = best = self._descend(lp.best, exchanges=True)
        yield best
        while stalled < patience and not lp.is_late and self._rules.switchable.any():
            plan, least = self._next_round(), lp.merit(best)
            self._rounds, stalled = self._rounds + 1, stalled + 1
            saving = min(lp.merit(()) - least, 0.1 * abs(least))
            slack = _SLACK * saving * self._rng.exponential()
            if lp.merit(plan) < lp.merit(self._present) + slack:
                self._present = plan
            if lp.merit(plan) < least - 0.5 * lp.least_gain:
                self._present = best = self._descend(plan, exchanges=True)
                stalled = 0
                yield best

    def _next_round(self) -> Plan:
        plan = self._present
        if self._rounds % _ROUNDS_FOR_EACH_MIP == _ROUNDS_FOR_EACH_MIP - 1:
            better = self._small_mip(plan, self._promising(plan))
            return plan if better is None else self._descend(better)
        if self._rounds % _ROUNDS_FOR_EACH_RESTART == 2:
            # A fresh descent would end at the same optimum, were the way not barred at first.
            barred = tuple(k for k in plan if self._rng.random() < 0.5)
            return self._descend(self._descend((), self._rules.network.closed(barred)))
        region = self._region(plan, _REGION)
        perturbed = self._perturb(plan, region)
        # At first the perturbation itself may not be undone.
        held = self._rules.network.closed(flipped(plan, *perturbed))
        local = self._descend(self._descend(perturbed, region & held), region)
        return local if local == plan else self._descend(local)

    def _descend(self, plan: Plan, movable: Mask | bool = True, exchanges: bool = False) -> Plan:
        """Take every opening or closing that helps, in passes, and then any exchange."""
        lp = self._lp
        while not lp.is_late:
            before = plan
            for k in self._flips(plan, movable):
                trial, needed = flipped(plan, k), lp.merit(plan)
                if (k in plan or self._openable(plan)[k]) and lp.merit(trial, needed) < needed:
                    plan = trial
            if plan == before and (exchanges or len(plan) >= self._rules.max_open):
                plan = self._exchange(plan, movable)
            if plan == before:
                break
        return plan

    def _flips(self, plan: Plan, movable: Mask | bool) -> list[int]:
        """The flips that the prices favour, most promising first. A closing may gain nothing."""
        gain = np.where(movable, self._gain(plan), -np.inf)
        needed = np.where(self._rules.network.closed(plan), 0.0, -self._lp.least_gain)
        order = np.argsort(-gain, kind="stable")
        return order[(gain > needed)[order]][: _OPENINGS_TRIED + len(plan)].tolist()

    def _gain(self, plan: Plan) -> Floats:
        """What the prices promise for each allowed flip. Noise varies the order of the trials."""
        estimate, gain = self._lp.estimate(plan), np.full(len(self._rules.switchable), -np.inf)
        if estimate is not None:
            gain = np.where(self._openable(plan), -estimate.profit, gain)
            gain[list(plan)] = estimate.profit[list(plan)] + self._switch_cost
        return gain * self._rng.lognormal(size=len(gain))

    def _exchange(self, plan: Plan, movable: Mask | bool) -> Plan:
        """The first exchange of an open branch for a closed one that helps."""
        lp, needed = self._lp, self._lp.merit(plan)
        is_open = ~self._rules.network.closed(plan)
        for closing in self._rng.permutation(np.flatnonzero(is_open & movable)).tolist():
            rest = flipped(plan, closing)
            gain = np.where(is_open, -np.inf, self._gain(rest))
            order = np.argsort(-gain, kind="stable")
            near = order[np.isin(order, self._touching[[closing]].indices)]
            for k in [*near[:_PARTNERS_TRIED].tolist(), *order[:_PARTNERS_TRIED].tolist()]:
                if gain[k] > 0 and lp.merit(flipped(rest, k), needed) < needed:
                    return flipped(rest, k)
        return plan

    def _region(self, plan: Plan, size: int) -> Mask:
        """Switches near an open branch, or near one that the prices single out."""
        switchable = self._rules.switchable
        centres = np.union1d(np.array(plan, int), np.argsort(-self._gain(plan))[:_OPENINGS_TRIED])
        nearness = np.zeros(len(switchable))
        nearness[self._rng.choice(centres)] = 1.0
        for _ in range(_DIFFUSIONS):
            nearness += 0.5 * (self._touching @ nearness) / self._touching.sum(axis=1)
        nearness *= switchable * self._rng.lognormal(size=len(switchable))
        region = np.zeros(len(switchable), dtype=bool)
        region[np.argsort(-nearness)[:size]] = True
        return region & switchable

    def _perturb(self, plan: Plan, region: Mask) -> Plan:
        """Close some of the region's open branches, and open another branch or corridor."""
        share = self._rng.random()
        plan = tuple(k for k in plan if not region[k] or self._rng.random() > share)
        if plan and len(plan) >= self._rules.max_open:
            plan = flipped(plan, int(self._rng.choice(plan)))
        able = np.flatnonzero(self._openable(plan) & region)
        if not able.size:
            return plan
        first = int(self._rng.choice(able))
        plan = flipped(plan, first)
        if self._rng.random() < 0.5:  # a corridor's circuits may help only when all are open
            for k in np.flatnonzero(self._touching[[first]].toarray() == 2).tolist():
                plan = flipped(plan, k) if self._openable(plan)[k] else plan
        return plan

    def _promising(self, plan: Plan) -> Ints:
        """A region, or else some of the plan's openings with the best of the rest."""
        if self._rng.random() < 0.5:
            return np.flatnonzero(self._region(plan, _FREE_SWITCHES))
        openings = self._rng.permutation(np.array(plan, int))[: _FREE_SWITCHES // 2]
        estimate = self._lp.estimate(plan)
        others = np.flatnonzero(self._rules.switchable & self._rules.network.closed(plan))
        if estimate is not None:
            loss = estimate.profit[others] * self._rng.lognormal(size=len(others))
            others = others[np.argsort(loss, kind="stable")]
        return np.union1d(openings, others[: _FREE_SWITCHES - len(openings)])
