"""pandapower networks, through pandapower's own converter, and plans applied to them."""

import copy
from collections.abc import Collection
from typing import Any

import numpy as np

from otskit.errors import InputError
from otskit.formats.tables import Branch, Bus, Gen, Tables, unmodelled
from otskit.network.model import Label, Network, Point

_UNMODELLED = (
    "dcline",
    "xward",
    "svc",
    "ssc",
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
)


def parse_json(text: str, name: str, source: str, ignore: Collection[str]) -> Tables:
    try:
        import pandapower
    except ImportError:
        raise InputError(f"{source}: pandapower files need otskit's 'pandapower' extra") from None
    try:
        net = pandapower.from_json_string(text, convert=True)
    except Exception as error:  # it raises many kinds for a damaged file
        raise InputError(f"{source}: not a readable pandapower network: {error}") from None
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{source}: not a pandapower network")
    return from_net(net, name, source, ignore)


def from_net(net: Any, name: str, source: str, ignore: Collection[str]) -> Tables:
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower import idx_brch

    net = _modelled_copy(net, source, ignore)
    try:
        to_ppc(net, init="flat", mode="opf", voltage_depend_loads=False)
        # With the options that it has set, the same step again also gives the outer tables. They
        # keep what is out of service, so that rows stay put.
        outer, inner = _pd2ppc(net)
    except Exception as error:
        raise InputError(f"{source}: pandapower could not convert the network: {error}") from None
    bus, branch = outer["bus"][:, : Bus.LAM_P].copy(), np.real(outer["branch"]).copy()
    gen = np.nan_to_num(inner["gen"][:, : Gen.MU_PMAX])
    gen[gen[:, Gen.PMAX] == 0, Gen.PMAX] = 1e-9  # its loads keep no fixed power factor

    # Buses keep their indices. Those that the converter adds are numbered after them.
    ids = net.bus.index.max() + 1 + np.arange(len(bus))
    own = np.sort(net.bus.index.to_numpy())[::-1]
    ids[net._pd2ppc_lookups["bus"][own]] = own  # of buses fused by a switch, the lowest
    for table, column in ((bus, 0), (gen, 0), (branch, 0), (branch, 1)):
        table[:, column] = ids[table[:, column].astype(int)]

    tables = Tables(name, source)
    tables.numbers = {"baseMVA": np.array([[float(net.sn_mva)]]), "bus": bus, "gen": gen}
    tables.numbers["branch"] = branch[:, : Branch.PF]
    if len(net.poly_cost) or len(net.pwl_cost):
        tables.numbers["gencost"] = inner["gencost"]
    names = net.bus["name"].reindex(ids)
    tables.texts["bus_name"] = [[text if isinstance(text, str) else ""] for text in names]
    tables.labels = {"branch": _branch_labels(net, len(branch)), "gen": _gen_labels(net, inner)}
    uneven = branch[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1)
    tables.refuse("branch", uneven, "an impedance that depends on direction is not modelled")
    g, more_g, more_b = branch[:, [idx_brch.BR_G, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]].T
    tables.end_shunts = np.column_stack([g, np.zeros_like(g), g + more_g, more_b]) / 2
    return tables


def _modelled_copy(net: Any, source: str, ignore: Collection[str]) -> Any:
    net = copy.deepcopy(net)
    for table in _UNMODELLED:
        if table in net and len(net[table]):
            if net[table]["in_service"].any() and table not in ignore:
                raise unmodelled(source, table)
            net[table] = net[table].iloc[:0]
            for costs in ("poly_cost", "pwl_cost"):
                net[costs] = net[costs][net[costs]["et"] != table]
    varying = net.load[net.load["in_service"]].filter(regex="^const_[zi]").fillna(0)
    if varying.to_numpy().any() and "load_model" not in ignore:
        raise unmodelled(source, "load_model")
    return net


def _branch_labels(net: Any, count: int) -> list[Label]:
    labels = [("switch", -1)] * count  # the converter makes branches of switches with impedance
    for table, (first, end) in net._pd2ppc_lookups["branch"].items():
        if table != "switch":
            indices = np.resize(net[table].index.to_numpy(), end - first).tolist()
            labels[first:end] = [(table, index) for index in indices]
    return labels


def _gen_labels(net: Any, inner: dict[str, Any]) -> list[Label]:
    labels = [
        (kind.removesuffix("_controllable"), int(index))
        for kind in net._gen_order
        for index in net[kind.removesuffix("_controllable")].index[net._is_elements[kind]]
    ]
    return [label for label, kept in zip(labels, inner["internal"]["gen_is"], strict=True) if kept]


def apply_point(net: Any, tables: Tables, network: Network, point: Point, dispatch: bool) -> Any:
    """A copy of the network with the plan's branches out of service, and its set points."""
    net = copy.deepcopy(net)
    for row in network.rows_of(point.plan):
        table, index = tables.labels["branch"][row - 1]
        net[table].at[index, "in_service"] = False
    units = network.generators
    for g, row in enumerate(units.row.tolist() if dispatch else []):
        table, index = tables.labels["gen"][row - 1]
        bus, base = units.bus[g], network.base_mva * (-1 if table in ("load", "storage") else 1)
        values = {"p_mw": point.pg[g] * base, "q_mvar": point.qg[g] * base, "scaling": 1.0}
        values |= {"vm_pu": point.vm[bus], "va_degree": np.degrees(point.va[bus])}
        for column in values.keys() & set(net[table].columns):
            net[table].at[index, column] = values[column]
    return net
