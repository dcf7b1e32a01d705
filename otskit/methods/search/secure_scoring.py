"""The score of a topology under outages: its secure dispatch, with the price of what is left."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from otskit.analysis.security import Sweep
from otskit.backends.interface import Differentiable
from otskit.formulations.guards import FIRST_ROW, Guards
from otskit.methods.search import parameters
from otskit.methods.search.estimates import Estimates, Wanted
from otskit.methods.search.scoring import OpfScorer, Solution
from otskit.network.arrays import Floats, sums
from otskit.network.outages import Criterion
from otskit.network.topology import FIRST_SPLIT, Topology
from otskit.numerics.guarding import choose, first_stiffness, make_guards
from otskit.numerics.outage_screening import flip_effects
from otskit.numerics.outage_splits import GuardedSplits
from otskit.runs.secure_opf import SecureAnswer, Securing
from otskit.runs.solvers import Solvers


class SecureScorer(OpfScorer):
    is_slow = True

    def __init__(
        self,
        criterion: Criterion,
        solvers: Solvers,
        action_cost: float = 0.0,
        ceiling: float = np.inf,
    ) -> None:
        """A plan that leaves any violation must cost less than `ceiling`."""
        super().__init__(solvers, action_cost)
        self._criterion, self.relaxes = criterion, False
        self._ceiling = ceiling

    def score(
        self, topology: Topology, near: Solution, cutoff: float, seconds: float, confirm: bool
    ) -> Solution | float:
        actions, deadline = self._action_cost * len(topology.actions), time.monotonic() + seconds
        solvers, start = self._start(topology, near)
        securing = Securing(solvers, self._criterion, topology.opened, deadline, strict=True)
        answer = securing.from_neighbour(
            replace(near.answer, point=start), cutoff - actions, confirm
        )
        if not (isinstance(answer, SecureAnswer) and answer.point):
            return answer.objective + actions
        is_dear = topology.actions and self._network.cost_of(answer.point) >= self._ceiling
        if is_dear and any(answer.assessment.totals(self._criterion.excused)):
            return np.inf
        return Solution.of(answer, self._action_cost)

    def estimate(self, at: Solution, wanted: Wanted) -> Estimates:
        """The OPF's own screening under the guards, and what each move does to those."""
        assert isinstance(at.answer, SecureAnswer)
        assert at.answer.point
        if self.guesses or not (wanted.moves.size or wanted.new_splits):
            return super().estimate(at, wanted)
        sweep, watch = Sweep(self._network, at.answer.point, self._criterion), set(at.answer.watch)
        survey = sweep.survey(np.unique([outage for outage, _ in watch]).astype(int))
        chosen = choose(sweep, survey, watch)
        guards = make_guards(sweep, survey, chosen, first_stiffness(sweep.network), (), {})
        solver = self._solvers.split(at.topology.splits).guarded(guards)
        point = solver.solve(at.topology.opened, at.answer.point, np.inf).point
        if point is None or not isinstance(solver, Differentiable):
            gain = -parameters.GUESSED_GAIN * abs(at.score)
            return self._guessed(at.answer.point, wanted.moves, gain)
        model = solver.local_model(point)
        prices = sums(guards.owner, model.rows.dual[model.rows.slices[FIRST_ROW]])
        estimator, splitting = self._estimator(at, model), GuardedSplits(sweep, survey, chosen)
        moves = estimator.moves(wanted)
        if wanted.new_splits:
            count = parameters.PROPOSING_OUTAGES
            moves = np.union1d(
                moves, splitting.likeliest(wanted.new_splits, prices, count, wanted.rng)
            )
        flips, splits = moves[moves < FIRST_SPLIT], moves[moves >= FIRST_SPLIT]
        effects = np.hstack([flip_effects(sweep, survey, chosen, flips), splitting.effects(splits)])
        priced = partial(self._priced, guards, self._unit * prices)
        alone = priced(effects)
        found, up_to = estimator.estimate(moves, wanted, alone), wanted.up_to
        promising, interactions = np.flatnonzero(found.changes < min(up_to, 0)), {}
        for k in promising.tolist():  # two moves may relieve the same guard
            added = priced(effects[:, promising] + effects[:, [k]]) - alone[promising] - alone[k]
            own, others = found.interactions.get(moves[k], {}), moves[promising].tolist()
            pairs = zip(others, added.tolist(), strict=True)
            interactions[int(moves[k])] = {
                other: own.get(other, 0.0) + more for other, more in pairs
            }
        return replace(found, interactions=interactions)

    def _priced(self, guards: Guards, prices: Floats, effects: Floats) -> Floats:
        """Relief ends with the violation, or soon after. A new one costs a typical redispatch."""
        excess = np.full(len(prices), -np.inf)
        np.maximum.at(excess, guards.owner, guards.excess)
        is_broken = excess > parameters.BINDING
        most_relief = np.where(is_broken, excess, parameters.MOST_RELIEF)[:, None]
        relief = prices @ effects.clip(-most_relief, 0)
        burden = (effects + excess.clip(max=0)[:, None]).clip(min=0)
        return relief + np.maximum(prices, parameters.NEW_LIMIT_PRICE * self._unit) @ burden
