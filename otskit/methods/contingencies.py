"""Every single-branch outage under a plan, against the same with all branches closed."""

import numpy as np

from otskit.analysis.power_flow import PowerFlow
from otskit.analysis.verify import branch_powers
from otskit.network.graph import bridges, cut_off_buses
from otskit.network.model import Network, Point
from otskit.results.recording import describe_branch
from otskit.results.records import Outage, Outages, Overload, VoltageViolation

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
    in_service = np.flatnonzero(closed).tolist()
    outages = {k: Outage(**dict(describe_branch(network, k))) for k in in_service}
    for k in np.flatnonzero(splits).tolist():
        lost = cut_off_buses(network, (*point.plan, k))
        outages[k].status, outages[k].buses_cut_off = "islanding", int(lost.sum())
        outages[k].load_cut_off_mw = float(network.buses.p_load[lost].sum() * network.base_mva)
        generated = point.pg[lost[network.generators.bus]].sum()
        outages[k].generation_cut_off_mw = float(generated * network.base_mva)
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
    band = (buses.vm_min, buses.vm_max) if network.voltage_band is None else network.voltage_band
    loading, limit = flow / branches.emergency_rating, point.vm.clip(*band)
    overloaded = np.flatnonzero(flow > branches.emergency_rating + _SLACK)
    worst_first = overloaded[np.argsort(-loading[overloaded])]
    outage.overloads = [Overload(row=branches.row[k], loading=loading[k]) for k in worst_first]
    excess = np.abs(point.vm - limit)
    outage.voltages = [
        VoltageViolation(bus=buses.id[k], vm=point.vm[k], limit=limit[k])
        for k in np.argsort(-excess)[: (excess > _SLACK).sum()]
    ]


def problems(outage: Outage) -> list[str]:
    """Everything that goes wrong, in words."""
    if outage.status == "islanding":
        buses = f"{outage.buses_cut_off} bus{'es' * (outage.buses_cut_off > 1)}"
        load, generation = outage.load_cut_off_mw, outage.generation_cut_off_mw
        return [f"splits off {buses}: {load:.1f} MW of load, {generation:.1f} MW of generation"]
    if outage.status == "no_convergence":
        return ["the power flow does not converge"]
    overloads = [f"row {overload.row} at {overload.loading:.1%}" for overload in outage.overloads]
    return overloads + [f"bus {each.bus} at {each.vm:.4f} pu" for each in outage.voltages]


def _worse(now: Outage, before: Outage) -> list[str]:
    """Those of its problems that are new or have grown."""
    if now.status == "islanding":
        return problems(now) if now.buses_cut_off > before.buses_cut_off else []
    if before.status != "solved":
        return []
    if now.status == "no_convergence":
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
