"""Check an operating point under outages, and look for ways to relieve those."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from otskit.analysis import verify as verifier
from otskit.analysis.security import Sweep
from otskit.api.results import Reliefs, Result
from otskit.api.solving import CaseLike, as_case, check_names, opf, run_job
from otskit.api.verifying import assess
from otskit.errors import InputError
from otskit.formats.load import Case, load_case
from otskit.formats.outages.read import read_outages
from otskit.formats.set_points import operating_point
from otskit.formats.validation import validated
from otskit.methods.contingencies import compare_outages
from otskit.methods.relieve.driver import find_actions, overloading
from otskit.methods.security import recorded_settings
from otskit.network.model import Point
from otskit.network.outages import Criterion, Outage, single_outages, usual_outages
from otskit.options import MachineOptions, OutageOptions, ReliefOptions
from otskit.report.progress import progress_bar
from otskit.results.recording import describe_loss, record_branches, record_point, recorded_point
from otskit.results.scenarios import first_scenario
from otskit.runs.run import log
from otskit.study.jobs import Job
from otskit.workers.pool import core_count

_LIMITS = "emergency_factor", "voltage_margin"


class _Options(ReliefOptions, MachineOptions, BaseModel):
    pass


def contingencies(
    case: CaseLike, result: Result | None = None, *, progress: bool = False, **options: Any
) -> Result:
    """A copy of the result with `outages`: what each one does, by AC power flow.

    Without a result it starts from the power flow of the case's own set points. The options are
    `outages`, `emergency_factor`, `voltage_margin` and `jobs`. A secure result brings its own.
    """
    check_names(options, OutageOptions, MachineOptions)
    case, result, point = _starting_point(case, result)
    network, given = case.network, _given(result, options)
    every = single_outages(network.closed())
    sweep = _sweep(case, point, result, given, every)
    if result is None:
        result = _power_flow_result(case, point)
    baseline = _all_closed(case, result, progress) if result.actions else None
    before = (baseline, assess(replace(sweep, point=baseline), progress)) if baseline else None
    outages = compare_outages(network, sweep.criterion, (point, assess(sweep, progress)), before)
    # A claim of security is for its own list and limits.
    is_own = not given.outages and all(result.settings.get(n) == vars(given)[n] for n in _LIMITS)
    return result.model_copy(
        update={"outages": outages, "security": result.security if is_own else None}
    )


def relieve(
    case: CaseLike,
    result: Result | None = None,
    *,
    outage: Sequence[int] | None = None,
    progress: bool = False,
    **options: Any,
) -> Reliefs:
    """For each outage that overloads, the actions that relieve it most, with no redispatch.

    `outage` is the branch rows of one outage, in place of the list. The options are those of
    `contingencies`, and `max_open`, `max_splits` and `time_limit`.
    """
    began = time.monotonic()
    check_names(options, ReliefOptions, MachineOptions)
    case, result, point = _starting_point(case, result)
    network, given = case.network, _given(result, options)
    sweep = _sweep(case, point, result, given, usual_outages(network))
    if outage is not None:
        if given.outages or not len(outage):
            raise InputError("--outage needs branch rows, and takes the place of --outages")
        for row in sorted(set(outage).intersection(network.rows_of(point.plan)))[:1]:
            raise InputError(f"--outage: the plan has opened row {row} already")
        only = [Outage(network.plan_of(outage))]
        sweep = replace(sweep, criterion=replace(sweep.criterion, outages=only))
    deadline, outages = began + given.time_limit, sweep.criterion.outages
    found = assess(sweep, progress, deadline)
    sweep = replace(sweep, criterion=replace(sweep.criterion, outages=outages[: len(found.fates)]))
    reliefs = overloading(sweep, found)
    with progress_bar(progress, "reliefs", len(reliefs)) as advance:
        for _ in find_actions(sweep, reliefs, given.max_open, given.max_splits, deadline):
            advance(1)
    return Reliefs(
        case=network.name,
        reliefs=list(reliefs.values()),
        outages=len(outages),
        unsolved=[describe_loss(network, outages[place]) for place in found.unsolved],
        unchecked=len(outages) - len(found.fates),
        seconds=time.monotonic() - began,
    )


def _starting_point(case: CaseLike, result: Result | None) -> tuple[Case, Result | None, Point]:
    if result is None:
        case = case if isinstance(case, Case) else load_case(case, objective="losses")
        return case, None, operating_point(case.tables, case.network)
    case, result = first_scenario(as_case(case, result), result)
    point = recorded_point(result, case.network)
    for violation in verifier.verify(case.network, point, result.cost).violations:
        raise InputError(f"the result is no AC solution of {case.name}: {violation}")
    return case, result, point


def _given(result: Result | None, options: dict[str, Any]) -> _Options:
    own = result.settings if result and result.security else {}
    values = {name: own[name] for name in _LIMITS if name in own}
    return validated(_Options, values | {k: v for k, v in options.items() if v is not None})


def _sweep(
    case: Case, point: Point, result: Result | None, given: _Options, usual: Sequence[Outage]
) -> Sweep:
    network, outages = case.network, usual
    if given.outages:
        outages = read_outages(Path(given.outages), case.tables, network)
    elif result and result.security:
        outages = recorded_settings(result, network).listed or usual_outages(network)
    criterion = Criterion(outages, given.emergency_factor, given.voltage_margin)
    return Sweep(network, point, criterion, given.jobs or core_count())


def _all_closed(case: Case, result: Result, progress: bool) -> Point | None:
    """The dispatch that the result's saving is against."""
    if result.security:
        found = run_job(Job(case.network, recorded_settings(result, case.network)), None, progress)
    else:
        found = opf(case)
    if found.interrupted:
        raise KeyboardInterrupt
    return recorded_point(found, case.network) if found.bus.id else None


def _power_flow_result(case: Case, point: Point) -> Result:
    """It has no cost, and is feasible only if the set points keep every limit."""
    network = case.network
    result = Result(case=network.name, method="power-flow", fingerprint=network.fingerprint)
    result.objective = network.objective
    record_point(result, network, point)
    record_branches(result, network, point, point)
    violations = verifier.verify(network, point).violations
    result.status = "no_solution" if violations else "feasible"
    for violation in violations:
        result.notes.append(f"before any outage, {violation}")
        log.warning("%s: %s", case.tables.source, result.notes[-1])
    return result
