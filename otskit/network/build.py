"""From MATPOWER's tables to a `Network`: checks, units and numbering, all at this boundary."""

from typing import Any

import numpy as np

from otskit.errors import InputError
from otskit.network.graph import label_islands
from otskit.network.model import (
    Branches,
    Buses,
    Capabilities,
    Floats,
    Generators,
    Ints,
    Mask,
    Network,
)
from otskit.network.tables import Branch, Bus, Case, Cost, Gen

_LEAST_COLUMNS = {"baseMVA": 1, "bus": 13, "gen": 10, "branch": 11, "gencost": 4}
_WITHOUT_EFFECT = {"version", "areas", "f", "et", "success"}
_REFERENCE, _ISOLATED = 3, 4
_POLYNOMIAL = 2


def build_network(case: Case) -> Network:
    _check_tables(case)
    base = float(case.tables["baseMVA"][0, 0])
    if case.tables["baseMVA"].size != 1 or not 0 < base < np.inf:
        raise case.error("baseMVA", 0, "must be one positive number")
    live = case.tables["bus"][:, Bus.BUS_TYPE] != _ISOLATED
    generators = _generators(case, base, live)
    branches = _branches(case, base, live)
    buses = _buses(case, base, live, branches)
    capabilities = _capabilities(case, base, generators)
    rows = len(case.tables["branch"])
    return Network(case.name, base, buses, generators, capabilities, branches, rows)


def _check_tables(case: Case) -> None:
    for name, table in case.tables.items():
        if name not in _LEAST_COLUMNS and name not in _WITHOUT_EFFECT and table.size:
            raise case.error(name, 0, f"the table '{name}' is not modelled")
    for name, columns in _LEAST_COLUMNS.items():
        table = case.tables.get(name, np.empty(0))
        if not table.size:
            raise InputError(f"{case.source}: '{name}' is missing or empty")
        if table.shape[1] < columns:
            raise case.error(name, 0, f"has {table.shape[1]} columns, and needs {columns}")
        case.refuse(name, np.isnan(table[:, :columns]).any(axis=1), "holds NaN")
    ids = case.tables["bus"][:, Bus.BUS_I]
    whole = (ids == np.round(ids)) & (np.abs(ids) < 2**53)
    case.refuse("bus", ~whole, "its bus number is not a whole number")
    repeated = np.ones(len(ids), dtype=bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    case.refuse("bus", repeated, "its bus number is already used by an earlier row")


def _padded(case: Case, name: str, columns: int) -> Floats:
    """A table with its optional columns present, as zeros where the file has none."""
    table = case.tables[name][:, :columns]
    case.refuse(name, np.isnan(table).any(axis=1), "holds NaN")
    return np.pad(table, ((0, 0), (0, columns - table.shape[1])))


def _bus_index(case: Case, name: str, column: int, live: Mask) -> Ints:
    """The position among the live buses of each row's bus, or −1 where that bus is isolated."""
    ids, wanted = case.tables["bus"][:, Bus.BUS_I], case.tables[name][:, column]
    order = np.argsort(ids)
    found = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
    for index in np.flatnonzero(ids[found] != wanted)[:1].tolist():
        raise case.error(name, index, f"bus {wanted[index]:.15g} is not in the bus table")
    return np.where(live, np.cumsum(live) - 1, -1)[found]


def _check_range(case: Case, name: str, used: Mask, low: Floats, high: Floats, of: str) -> None:
    empty = (low > high) | np.isposinf(low) | np.isneginf(high)
    case.refuse(name, used & empty, f"its minimum {of} is above its maximum")


def _buses(case: Case, base: float, live: Mask, branches: Branches) -> Buses:
    table = case.tables["bus"]
    _check_range(case, "bus", live, table[:, Bus.VMIN], table[:, Bus.VMAX], "voltage")
    infinite = np.isinf(table[:, Bus.PD : Bus.BS + 1]).any(axis=1)
    case.refuse("bus", live & infinite, "its load or shunt is infinite")
    table = table[live]
    # Each island keeps its first reference bus, or takes its first bus if it has none.
    island = label_islands(len(table), branches.from_bus, branches.to_bus)
    preferred = np.argsort(table[:, Bus.BUS_TYPE] != _REFERENCE, kind="stable")
    is_reference = np.zeros(len(table), dtype=bool)
    is_reference[preferred[np.unique(island[preferred], return_index=True)[1]]] = True
    return Buses(
        id=table[:, Bus.BUS_I].astype(np.int64),
        is_reference=is_reference,
        p_load=table[:, Bus.PD] / base,
        q_load=table[:, Bus.QD] / base,
        g_shunt=table[:, Bus.GS] / base,
        b_shunt=table[:, Bus.BS] / base,
        vm_min=table[:, Bus.VMIN].clip(min=0),
        vm_max=table[:, Bus.VMAX],
    )


def _generators(case: Case, base: float, live: Mask) -> Generators:
    table = _padded(case, "gen", len(Gen))
    bus = _bus_index(case, "gen", Gen.GEN_BUS, live)
    used = (table[:, Gen.GEN_STATUS] > 0) & (bus >= 0)
    if not used.any():
        raise InputError(f"{case.source}: no generator is in service")
    p_min, p_max, q_min, q_max = table[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T / base
    _check_range(case, "gen", used, p_min, p_max, "active power")
    _check_range(case, "gen", used, q_min, q_max, "reactive power")
    return Generators(
        row=np.flatnonzero(used) + 1,
        bus=bus[used],
        p_min=p_min[used],
        p_max=p_max[used],
        q_min=q_min[used],
        q_max=q_max[used],
        cost=_costs(case, used)[used] * base ** np.arange(3),
    )


def _capabilities(case: Case, base: float, generators: Generators) -> Capabilities:
    table = _padded(case, "gen", len(Gen))[generators.row - 1] / base
    p_min, q_min, q_max = generators.p_min, generators.q_min, generators.q_max
    # Each is a generator, a point's p and q, a direction's p and q, and the sides allowed.
    lines: list[tuple[Any, ...]] = []
    # A dispatchable load has one reactive limit at zero, and moves towards the other. MATPOWER
    # rejects one with neither at zero; PGLib has such units, and means plain generators.
    is_load = (p_min < 0) & (generators.p_max == 0) & ((q_min == 0) != (q_max == 0))
    for g in np.flatnonzero(is_load):
        lines.append((g, 0, 0, -p_min[g], -(q_min[g] + q_max[g]), 0, 0))
    for g in np.flatnonzero(table[:, Gen.PC1] != table[:, Gen.PC2]):
        p1, p2, q1_min, q1_max, q2_min, q2_max = table[g, Gen.PC1 :]
        if p1 > p2:
            raise case.error("gen", generators.row[g] - 1, "its PQ curve needs Pc1 below Pc2")
        lines.append((g, p1, q1_max, p2 - p1, q2_max - q1_max, -np.inf, 0))
        lines.append((g, p1, q1_min, p2 - p1, q2_min - q1_min, 0, np.inf))
    index, p, q, along_p, along_q, lower, upper = np.array(lines, dtype=float).reshape(-1, 7).T
    for g in index[~np.isfinite(np.abs([p, q, along_p, along_q]).max(axis=0, initial=0))][:1]:
        cause = "its power factor or PQ curve rests on an infinite limit"
        raise case.error("gen", generators.row[int(g)] - 1, cause)
    p_factor, q_factor = np.array([-along_q, along_p]) / np.hypot(along_p, along_q)
    level = p_factor * p + q_factor * q
    return Capabilities(index.astype(np.int64), p_factor, q_factor, lower + level, upper + level)


def _costs(case: Case, used: Mask) -> Floats:
    """Constant, linear and quadratic coefficients for power in MW."""
    table = case.tables["gencost"]
    if len(table) == 2 * len(used):
        raise case.error("gencost", len(used), "reactive power costs are not modelled")
    if len(table) != len(used):
        raise InputError(f"{case.source}: gencost has {len(table)} rows for {len(used)} generators")
    case.refuse("gencost", used & (table[:, 0] == 1), "piecewise-linear costs are not modelled")
    case.refuse("gencost", used & (table[:, 0] != _POLYNOMIAL), "its model must be 1 or 2")
    fits = np.isin(table[:, Cost.NCOST], np.arange(table.shape[1] - Cost.COST + 1))
    case.refuse("gencost", used & ~fits, "its number of coefficients does not fit the row")
    costs = np.zeros((len(table), 3))
    for index in np.flatnonzero(used).tolist():
        rising = table[index, Cost.COST :][: int(table[index, Cost.NCOST])][::-1]
        if not np.isfinite(rising).all():
            raise case.error("gencost", index, "a coefficient is NaN or infinite")
        if rising[3:].any():
            raise case.error("gencost", index, "costs above second order are not modelled")
        costs[index, : len(rising[:3])] = rising[:3]
    return costs


def _branches(case: Case, base: float, live: Mask) -> Branches:
    table = _padded(case, "branch", len(Branch))
    from_bus = _bus_index(case, "branch", Branch.F_BUS, live)
    to_bus = _bus_index(case, "branch", Branch.T_BUS, live)
    used = (table[:, Branch.BR_STATUS] > 0) & (from_bus >= 0) & (to_bus >= 0)
    if not used.any():
        raise InputError(f"{case.source}: no branch is in service")
    physical = table[:, [Branch.BR_R, Branch.BR_X, Branch.BR_B, Branch.TAP, Branch.SHIFT]]
    r, x, charging, tap, shift = physical.T
    rating = table[:, Branch.RATE_A]
    case.refuse("branch", used & np.isinf(physical).any(axis=1), "a parameter is infinite")
    case.refuse("branch", used & (r == 0) & (x == 0), "its impedance is zero")
    case.refuse("branch", used & (from_bus == to_bus), "both its ends are the same bus")
    case.refuse("branch", used & (rating < 0), "its rating is negative")
    # A pair of zeros, or a side at or beyond ±360°, is no limit. One zero alone is a limit.
    low, high = table[:, Branch.ANGMIN], table[:, Branch.ANGMAX]
    absent = (low == 0) & (high == 0)
    angle_min = np.where(absent | (low <= -360), -np.inf, np.radians(low))
    angle_max = np.where(absent | (high >= 360), np.inf, np.radians(high))
    _check_range(case, "branch", used, angle_min, angle_max, "angle")
    return Branches(
        row=np.flatnonzero(used) + 1,
        from_bus=from_bus[used],
        to_bus=to_bus[used],
        r=r[used],
        x=x[used],
        charging=charging[used],
        tap=np.where(tap == 0, 1.0, tap)[used],
        shift=np.radians(shift[used]),
        rating=np.where(rating == 0, np.inf, rating / base)[used],
        angle_min=angle_min[used],
        angle_max=angle_max[used],
    )
