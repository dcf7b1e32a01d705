"""The power flow of a case's own set points."""

from dataclasses import replace

import numpy as np

from otskit.analysis.power_flow import PowerFlow
from otskit.analysis.verify import Complexes, bus_surplus
from otskit.errors import InputError
from otskit.formats.tables import Bus, Gen, Hvdc, Tables
from otskit.formulations.starts import dc_angles
from otskit.network.model import Network, Point
from otskit.network.outages import Outage


def set_point_flow(tables: Tables, network: Network) -> Complexes:
    """The voltages, or NaN if it diverges."""
    return PowerFlow(network, _start(tables, network)).intact()


def operating_point(tables: Tables, network: Network) -> Point:
    """With the outputs that the slack and the regulating units then have."""
    start, bus = _start(tables, network), tables.numbers["bus"]
    stored = bus[np.isin(bus[:, Bus.BUS_I], network.buses.id)]
    vm = np.where(
        network.at_buses(network.generators.bus) @ network.regulates, start.vm, stored[:, Bus.VM]
    )
    for point in (start, replace(start, vm=vm, va=np.radians(stored[:, Bus.VA]))):
        if (state := (flow := PowerFlow(network, point)).after([Outage()])).solved[0]:
            break
    else:
        raise InputError(
            f"{tables.source}: the power flow of its set points does not converge. "
            "Give a result to start from, such as that of `otskit opf --json`"
        )
    point = replace(point, vm=np.abs(state.voltage[0]), va=np.angle(state.voltage[0]))
    lacking, at = -bus_surplus(network, point), network.generators.bus
    _, low, high = flow.regulating(point.pg)
    room = np.where(lacking.imag[at] > 0, high - point.qg, point.qg - low).clip(1e-9, 1e3)
    by_p, by_q = (each / np.bincount(at, each)[at] for each in (network.regulates + 1e-9, room))
    return replace(
        point, pg=point.pg + by_p * lacking.real[at], qg=point.qg + by_q * lacking.imag[at]
    )


def _start(tables: Tables, network: Network) -> Point:
    units, links, holds = network.generators, network.links, network.regulates
    gen = tables.numbers["gen"][units.row[~units.is_terminal] - 1]
    line = tables.columns("dcline", len(Hvdc))[units.row[links.sending] - 1]
    sent = line[:, Hvdc.PF] / network.base_mva
    pg = np.r_[gen[:, Gen.PG] / network.base_mva, -sent, sent * (1 - links.loss1) - links.loss0]
    qg = np.r_[gen[:, Gen.QG], line[:, Hvdc.QF], line[:, Hvdc.QT]] / network.base_mva
    wanted = np.r_[gen[:, Gen.VG], line[:, Hvdc.VF], line[:, Hvdc.VT]]
    vm = np.full(len(network.buses), wanted[holds].mean() if holds.any() else 1.0)
    vm[units.bus[holds]] = wanted[holds]
    return Point((), vm, dc_angles(network, (), pg), pg, qg.clip(units.q_min, units.q_max))
