"""Every single-branch outage under a plan, against the same with all branches closed."""

import numpy as np

from otskit.analysis.power_flow import PowerFlow
from otskit.analysis.verify import branch_powers
from otskit.methods.records import Outage, Outages, Overload, VoltageViolation
from otskit.methods.result import describe_branch
from otskit.network.graph import bridges, cut_off_buses
from otskit.network.model import Network, Point

_SLACK = 1e-4  # per unit: an optimum sits on its limits, and rounding must not count as a violation
_WORSE_LOADING, _WORSE_VOLTAGE = 1e-3, 1e-4
_AT_ONCE = 500  # outages, to keep the voltages of a large grid within memory


def check_outages(network: Network, point: Point, baseline: Point | None) -> Outages:
    under_plan = sweep(network, point)
    if not point.plan:
        return Outages(plan=under_plan, baseline=under_plan)
    if baseline is None:
        return Outages(plan=under_plan, baseline=None)
    all_closed = sweep(network, baseline)
    before = {outage.row: outage for outage in all_closed}
    for outage in under_plan:
        outage.worse = _worse(outage, before[outage.row])
    return Outages(plan=sorted(under_plan, key=_severity), baseline=all_closed)


def sweep(network: Network, point: Point) -> list[Outage]:
    closed, splits = network.closed(point.plan), bridges(network, point.plan)
    outages = {
        k: Outage(**describe_branch(network, k).model_dump())
        for k in np.flatnonzero(closed).tolist()
    }
    for k in np.flatnonzero(splits).tolist():
        lost = cut_off_buses(network, (*point.plan, k))
        outages[k].status, outages[k].buses_cut_off = "islanding", int(lost.sum())
        outages[k].load_cut_off_mw = float(network.buses.p_load[lost].sum() * network.base_mva)
    flow, meshed = PowerFlow(network, point), np.flatnonzero(closed & ~splits)
    for first in range(0, len(meshed), _AT_ONCE):
        batch = meshed[first : first + _AT_ONCE]
        for k, voltage in zip(batch.tolist(), flow.after(batch), strict=True):
            after = Point((*point.plan, k), np.abs(voltage), np.angle(voltage), point.pg, point.qg)
            _record_violations(outages[k], network, after)
    return list(outages.values())


def _record_violations(outage: Outage, network: Network, point: Point) -> None:
    if np.isnan(point.vm).any():
        outage.status = "no_convergence"
        return
    buses, branches = network.buses, network.branches
    flow = np.abs(branch_powers(network, point)).max(axis=0)
    loading, limit = flow / branches.emergency_rating, point.vm.clip(buses.vm_min, buses.vm_max)
    overloaded = np.flatnonzero(flow > branches.emergency_rating + _SLACK)
    outage.overloads = [
        Overload(row=branches.row[k], loading=loading[k])
        for k in overloaded[np.argsort(-loading[overloaded])]
    ]
    outage.voltages = [
        VoltageViolation(bus=buses.id[k], vm=point.vm[k], limit=limit[k])
        for k in np.flatnonzero(np.abs(point.vm - limit) > _SLACK)
    ]


def _worse(now: Outage, before: Outage) -> list[str]:
    if now.status == "islanding":
        if now.buses_cut_off <= before.buses_cut_off:
            return []
        return [f"splits off {now.buses_cut_off} bus(es) with {now.load_cut_off_mw:.1f} MW of load"]
    if before.status != "solved":
        return []
    if now.status == "no_convergence":
        return ["the power flow no longer converges"]
    loadings = {overload.row: overload.loading for overload in before.overloads}
    excesses = {violation.bus: abs(violation.vm - violation.limit) for violation in before.voltages}
    return [
        f"row {o.row} at {o.loading:.0%} (was {f'{loadings[o.row]:.0%}' if o.row in loadings else 'within rating'})"
        for o in now.overloads
        if o.loading > loadings.get(o.row, 0) + _WORSE_LOADING
    ] + [
        f"bus {v.bus} at {v.vm:.3f} pu (limit {v.limit:g})"
        for v in sorted(now.voltages, key=lambda v: -abs(v.vm - v.limit))
        if abs(v.vm - v.limit) > excesses.get(v.bus, 0) + _WORSE_VOLTAGE
    ]


def _severity(outage: Outage) -> tuple[bool, bool, float, float]:
    highest = max((overload.loading for overload in outage.overloads), default=0.0)
    return not outage.worse, outage.status == "solved", -outage.load_cut_off_mw, -highest
