"""What each outage does under a plan, against the same with all branches closed."""

import numpy as np

from otskit.analysis.security import SLACK, Assessment, Fate
from otskit.network.busbars import network_of
from otskit.network.graph import cut_off_buses
from otskit.network.model import Network, Point
from otskit.network.outages import Criterion
from otskit.results.recording import describe_branch, describe_loss
from otskit.results.records import Outage, Outages, Overload, VoltageViolation

_WORSE_LOADING, _WORSE_VOLTAGE = 1e-3, 1e-4

Assessed = tuple[Point, Assessment]


def compare_outages(
    network: Network, criterion: Criterion, plan: Assessed, baseline: Assessed | None
) -> Outages:
    under_plan, opened = outage_records(network, criterion, *plan), network.rows_of(plan[0].plan)
    all_closed = None if opened or plan[0].splits else under_plan
    if all_closed is None and baseline:
        all_closed = outage_records(network, criterion, *baseline)
        for now, before in zip(under_plan, all_closed, strict=True):
            now.worse = _worse(now, before)
        under_plan = sorted(under_plan, key=_severity)
    return Outages(
        plan=[outage for outage in under_plan if outage.row not in opened],
        baseline=all_closed,
        emergency_factor=criterion.emergency_factor,
        voltage_margin=criterion.voltage_margin,
    )


def outage_records(
    network: Network, criterion: Criterion, point: Point, assessment: Assessment
) -> list[Outage]:
    network, records, base = network_of(network, point), list[Outage](), network.base_mva
    for outage, fate in zip(criterion.outages, assessment.fates.tolist(), strict=True):
        is_single = len(outage.branches) == 1 and not outage.generators
        fields = dict(describe_branch(network, outage.branches[0])) if is_single else {}
        fields |= dict(describe_loss(network, outage), status=Fate(fate).name)
        records.append(record := Outage(**fields))
        if fate == Fate.islanding:
            lost = cut_off_buses(network, (*point.plan, *outage.branches))
            record.buses_cut_off = int(lost.sum())
            record.load_cut_off_mw = float(network.buses.p_load[lost].sum() * base)
            record.generation_cut_off_mw = float(
                point.pg[lost[network.generators.bus]].sum() * base
            )
    _add_readings(records, network, criterion, assessment)
    return records


def _add_readings(
    records: list[Outage], network: Network, criterion: Criterion, assessment: Assessment
) -> None:
    """The worst first."""
    found, count = assessment.readings, len(network.branches)
    limit = found.level.clip(*criterion.limits(network)[:, found.element])
    severity = np.where(found.element < count, found.level / limit.clip(min=1e-9), found.excess)
    for k in np.argsort(-severity, kind="stable").tolist():
        record, element, excess = records[found.outage[k]], found.element[k], found.excess[k]
        if element < count:
            row, mva = network.branches.row[element], excess * network.base_mva
            if excess > SLACK:
                record.overloads.append(Overload(row=row, loading=severity[k], excess_mva=mva))
            else:
                record.binding.append(f"row {row}")
        else:
            bus, vm = network.buses.id[element - count], found.level[k]
            if excess > SLACK:
                record.voltages.append(VoltageViolation(bus=bus, vm=vm, limit=limit[k]))
            else:
                record.binding.append(f"bus {bus} at {vm:.4f} pu")


def problems(outage: Outage) -> list[str]:
    """Everything that goes wrong, in words."""
    if outage.status == "islanding":
        buses = f"{outage.buses_cut_off} bus{'es' * (outage.buses_cut_off > 1)}"
        load, generation = outage.load_cut_off_mw, outage.generation_cut_off_mw
        return [f"splits off {buses}: {load:.1f} MW of load, {generation:.1f} MW of generation"]
    if outage.status == "no_convergence":
        return ["the power flow does not converge"]
    if outage.status == "no_reserve":
        return ["the other generators cannot make up for it"]
    overloads = [f"row {overload.row} at {overload.loading:.1%}" for overload in outage.overloads]
    return overloads + [f"bus {each.bus} at {each.vm:.4f} pu" for each in outage.voltages]


def _worse(now: Outage, before: Outage) -> list[str]:
    """Those of its problems that are new or have grown."""
    if now.status == "islanding":
        return problems(now) if now.buses_cut_off > before.buses_cut_off else []
    if before.status != "solved":
        return []
    if now.status != "solved":
        return problems(now)
    loadings = {overload.row: overload.loading for overload in before.overloads}
    voltages = {each.bus: each for each in before.voltages}
    changes = [  # whether it is no worse, and what it was
        (False, "new")
        if o.row not in loadings
        else (o.loading <= loadings[o.row] + _WORSE_LOADING, f"was {loadings[o.row]:.1%}")
        for o in now.overloads
    ]
    for each in now.voltages:
        was = voltages.get(each.bus)
        allowed = abs(was.vm - was.limit) + _WORSE_VOLTAGE if was else -np.inf
        same = abs(each.vm - each.limit) <= allowed
        changes.append((same, f"was {was.vm:.4f}" if was else "new"))
    described = zip(problems(now), changes, strict=True)
    return [f"{text} ({was})" for text, (same, was) in described if not same]


def _severity(outage: Outage) -> tuple[bool, bool, float, float]:
    highest = max((overload.loading for overload in outage.overloads), default=0.0)
    return not outage.worse, outage.status == "solved", -outage.load_cut_off_mw, -highest
