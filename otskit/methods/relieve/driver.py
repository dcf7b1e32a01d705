"""Sweep the outages, and seek relief for each that overloads, the worst first."""

import time
from collections.abc import Iterator

from otskit.analysis.security import Assessment, Sweep
from otskit.methods.contingencies import outage_records
from otskit.methods.relieve.actions import Relieving
from otskit.numerics.opening_effects import OpeningEffects
from otskit.results.recording import describe_branch
from otskit.results.reliefs import Action, Relief


def overloading(sweep: Sweep, assessment: Assessment) -> dict[int, Relief]:
    """By their places in the list, and as yet without actions."""
    records = outage_records(sweep.network, sweep.criterion, sweep.point, assessment)
    return {
        place: Relief(
            outage=record.branches,
            generators=record.generators,
            name=record.name,
            overloads=record.overloads,
            overload_mva=sum(each.excess_mva or 0.0 for each in record.overloads),
            searched=False,
        )
        for place, record in enumerate(records)
        if record.overloads
    }


def find_actions(
    sweep: Sweep, reliefs: dict[int, Relief], max_open: float, deadline: float
) -> Iterator[None]:
    """Fill them in, and yield after each."""
    network, effects = sweep.network, OpeningEffects(sweep.flow)

    def search(place: int) -> None:
        if time.monotonic() < deadline:
            relieving = Relieving(sweep, effects, sweep.criterion.outages[place])
            reliefs[place].actions = [
                Action(
                    open_branches=network.rows_of(trial.opened),
                    overload_mva=trial.overload * network.base_mva,
                    openings=[describe_branch(network, k) for k in trial.opened],
                )
                for trial in relieving.best_actions(max_open)
            ]
            reliefs[place].searched = True

    yield from sweep.map(search, sorted(reliefs, key=lambda place: -reliefs[place].overload_mva))
