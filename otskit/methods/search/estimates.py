"""What each move is expected to do to the score, by the local model of a solved OPF."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from otskit.formulations.generation import cost_unit
from otskit.methods.search import parameters
from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.model import Network
from otskit.network.split_choices import SplitChoices
from otskit.network.topology import FIRST_SPLIT, Move, Topology
from otskit.numerics.local_model import LocalModel
from otskit.numerics.screening import first_order, screen
from otskit.numerics.split_terms import PieceTerms


@dataclass(frozen=True)
class Estimates:
    """The change of score that each of some moves is expected to bring."""

    moves: Ints
    changes: Floats
    first_order: Floats  # a rougher estimate, which is right where the other is misled
    # For a promising move: what it adds to its change when made together with each other one
    interactions: dict[Move, dict[Move, float]] = field(default_factory=dict)
    doubtful: frozenset[Move] = frozenset()  # whose estimates are as often wrong as right


Corrections = dict[Move, float]
"""By how much a close estimate last exceeded the first-order one; keyed by ~move for an undoing."""


@dataclass(frozen=True)
class Wanted:
    """The moves to estimate."""

    moves: Ints  # the flips first
    new_splits: SplitChoices | None  # of which the likeliest are to be added
    up_to: float  # above which a rough estimate will do
    rng: Generator
    known: Corrections  # which help to choose among too many, and are updated


@dataclass(frozen=True)
class Estimator:
    network: Network  # with the topology's splits
    model: LocalModel
    topology: Topology
    score: float
    action_cost: float

    @cached_property
    def pieces(self) -> PieceTerms:
        return PieceTerms(self.network, self.model, self.network.closed(self.topology.opened))

    def moves(self, wanted: Wanted) -> Ints:
        """With the likeliest new splits. How fast their gains level off is not known, but drawn."""
        if not wanted.new_splits:
            return wanted.moves
        bend = float(np.exp(wanted.rng.uniform(*np.log(parameters.SPLIT_BENDS))))
        new = self.pieces.flows.likeliest(
            wanted.new_splits, self.pieces.slopes, bend, parameters.MOST_PROPOSED, wanted.rng
        )
        return np.r_[wanted.moves, new]

    def estimate(self, moves: Ints, wanted: Wanted, besides: Floats | float = 0.0) -> Estimates:
        """`besides` is what each move changes that the model does not see."""
        network, unit, up_to = self.network, cost_unit(self.network), wanted.up_to
        is_flip, undoes = moves < FIRST_SPLIT, np.isin(moves, self.topology.actions)
        at_split = ~is_flip & np.isin(moves % FIRST_SPLIT, [s.bus for s in self.topology.splits])
        actions = np.where(undoes, -1, ~at_split) * self.action_cost + besides
        rough = first_order(network, self.model, moves[is_flip], undoes[is_flip])
        if not is_flip.all():
            rough = np.r_[rough, self.pieces.first_order(moves[~is_flip])]
        rough, keys = unit * rough + actions, np.where(undoes, ~moves, moves)
        # An opening seldom does better than at first order, once the rest of the grid has reacted.
        needed = up_to if up_to > 0 else up_to * parameters.FIRST_ORDER_SHARE
        may_gain = undoes | at_split | (rough < needed)
        flips = _likeliest(may_gain & is_flip, parameters.MOST_SCREENED, rough, keys, wanted)
        splits = _likeliest(may_gain & ~is_flip, parameters.MOST_SPLITS, rough, keys, wanted)
        changes, chosen = np.abs(rough), np.r_[flips, splits]
        if not chosen.size:
            return Estimates(moves, changes, rough)
        local_cost = abs(self.score) * min(parameters.HOPELESS_BRANCHES / len(network.branches), 1)
        hopeless = (max(up_to, 0) + parameters.HOPELESS_LOSS * local_cost) / unit
        terms = self.pieces.terms(moves[splits]) if splits.size else None
        try:
            screened = screen(network, self.model, moves[flips], undoes[flips], hopeless, terms)
        except (RuntimeError, np.linalg.LinAlgError):  # singular, at a degenerate optimum
            return Estimates(moves, rough, rough)
        changes[chosen] = unit * screened.changes + actions[chosen]
        wanted.known.update(
            zip(keys[chosen].tolist(), (changes - rough)[chosen].tolist(), strict=True)
        )
        promising = np.flatnonzero(changes[chosen] < min(up_to, 0))
        if len(promising) < parameters.FEWEST_TOGETHER:
            return Estimates(moves, changes, rough)
        names, pairs = moves[chosen[promising]].tolist(), unit * screened.interactions(promising)
        rows = (dict(zip(names, row, strict=True)) for row in pairs.tolist())
        doubtful = frozenset(moves[chosen[screened.left > parameters.DOUBTFUL_FROM]].tolist())
        return Estimates(moves, changes, rough, dict(zip(names, rows, strict=True)), doubtful)


def _likeliest(able: Mask, most: int, rough: Floats, keys: Ints, wanted: Wanted) -> Ints:
    if len(chosen := np.flatnonzero(able)) <= most:
        return chosen
    added = np.array([wanted.known.get(key, 0.0) for key in keys[chosen].tolist()])
    noise = wanted.rng.lognormal(0, parameters.SCREENING_NOISE, len(chosen))
    likelihood = rough[chosen] + parameters.CORRECTION_TRUST * noise * added
    return np.sort(chosen[np.argsort(likelihood)[:most]])
