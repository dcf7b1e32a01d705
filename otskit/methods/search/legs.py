"""The tasks of a search, each a leg of some dozens of AC OPFs in one worker."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otskit.backends.interface import Answer
from otskit.formulations.starts import dc_start
from otskit.methods.search.kicks import Kicks
from otskit.methods.search.terrain import Memory, Spent, Spot, Terrain, flipped
from otskit.methods.search.walk import Walk
from otskit.network.model import Plan
from otskit.network.rules import Rules
from otskit.runs.solvers import Emit, Solvers

_KICKING_EVALUATIONS = 80
_FEW_PLANS = 100  # among so few, there is time to confirm every failure by the full solver


@dataclass(frozen=True)
class Leg:
    start: Spot
    rules: Rules  # whose switch cost is what an opening must save
    elastic: bool  # balances may be missed at a price, to find any feasible topology
    memory: Memory
    record: float  # a score below this is reported at once
    saving: float  # the size of what is at stake, in $/h
    evaluations: float  # at most
    seconds: float
    seed: int


@dataclass
class Report:
    best: Spot
    memory: Memory
    evaluations: int = 0


@contextlib.contextmanager
def _travel(emit: Emit, solvers: Solvers, leg: Leg) -> Iterator[tuple[Terrain, Report]]:
    report, deadline = Report(leg.start, leg.memory), time.monotonic() + leg.seconds

    def met(spot: Spot) -> None:
        if spot.score < report.best.score:
            report.best = spot
            if spot.score < leg.record:
                emit(spot.answer)

    terrain = Terrain(solvers, leg.rules, leg.elastic, leg.memory, leg.evaluations, deadline, met)
    with contextlib.suppress(Spent):
        yield terrain, report
    report.evaluations = terrain.evaluations


def warm_up(emit: Emit, solvers: Solvers) -> None:
    """Compile the model while another worker solves the baseline."""
    solvers.ac()


def elastic_start(emit: Emit, solvers: Solvers, seconds: float) -> Answer:
    return solvers.ac(elastic=True).solve((), dc_start(solvers.network, ()), seconds)


def descend(emit: Emit, solvers: Solvers, leg: Leg, at_random: bool) -> Report:
    with _travel(emit, solvers, leg) as (terrain, report):
        walk = Walk(terrain, np.random.default_rng(leg.seed), leg.saving)
        walk.descend(walk.leap(leg.start) if at_random else leg.start, noise=float(at_random))
    return report


def kick(emit: Emit, solvers: Solvers, leg: Leg, mates: Sequence[Plan]) -> Report:
    with _travel(emit, solvers, leg) as (terrain, report):
        rng = np.random.default_rng(leg.seed)
        walk, kicks = Walk(terrain, rng, leg.saving), Kicks(terrain, rng, mates)
        spot = walk.descend(leg.start)
        while terrain.evaluations < min(_KICKING_EVALUATIONS, leg.evaluations):
            spot = walk.step(spot, kicks)
    return report


def sweep(emit: Emit, solvers: Solvers, leg: Leg, kicks: Sequence[Plan]) -> Report:
    """Follow up each of the kicks, trusting nothing that was learnt elsewhere on the grid."""
    with _travel(emit, solvers, replace(leg, memory=Memory.empty(solvers.network))) as (
        terrain,
        report,
    ):
        walk = Walk(terrain, np.random.default_rng(leg.seed), leg.saving)
        for each in kicks:
            terrain.memory.letdowns[:] = 0
            walk.rebound(leg.start, each, least=1e-3 * leg.saving)
    return report


def list_plans(emit: Emit, solvers: Solvers, rules: Rules, at_most: int) -> list[Plan] | None:
    """In a worker, where the deadline can end it."""
    return rules.all_plans(at_most)


def enumerate_plans(emit: Emit, solvers: Solvers, leg: Leg, plans: Sequence[Plan]) -> Report:
    """Solve each plan, in dictionary order, from the solution of the one that it extends."""
    with _travel(emit, solvers, leg) as (terrain, report):
        solved = {leg.start.plan: leg.start}
        for plan in sorted(plans):
            if spot := terrain.visit(
                plan, solved.get(plan[:-1], leg.start), sure=len(plans) <= _FEW_PLANS
            ):
                solved[plan] = spot
    return report


def prune(emit: Emit, solvers: Solvers, leg: Leg) -> Report:
    """Close again every branch whose opening saves nothing, by solving and not by estimate."""
    with _travel(emit, solvers, leg) as (terrain, report):
        likeliest = terrain.outlook(leg.start, np.random.default_rng(leg.seed), -np.inf).flips
        before = None
        while report.best is not before:
            before = report.best
            for k in likeliest.tolist():
                if k in report.best.plan:
                    terrain.visit(flipped(report.best.plan, k), report.best)
    return report
