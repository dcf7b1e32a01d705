"""What outages do, worked out without otskit."""

import numpy as np
from helpers import is_connected
from outages import pypower_after
from scipy.optimize import linprog

SLACK = 1e-4  # per unit


def meshed_rows(case):
    return [row for row in range(1, len(case["branch"]) + 1) if is_connected(case, [row])]


def stays_whole(case, plan):
    return all(is_connected(case, [*plan, row]) for row in meshed_rows(case))


def at_result(case, result):
    """The case with a result's plan and set points. Every bus with a generator regulates."""
    case = {key: np.copy(value) if np.ndim(value) else value for key, value in case.items()}
    bus, gen = case["bus"], case["gen"]
    at = np.searchsorted(bus[:, 0], gen[:, 0])
    bus[:, 7], bus[:, 8] = result.bus.vm, result.bus.va_deg
    bus[at, 1] = np.maximum(bus[at, 1], 2)
    gen[:, 1], gen[:, 2], gen[:, 5] = result.gen.p_mw, result.gen.q_mvar, bus[at, 7]
    case["branch"][[row - 1 for row in result.open_branches], 10] = 0
    return case


def violations(case, rows, factor=1.0, margin=0.0):
    """Of each branch in MVA and of each bus in per unit, by PYPOWER; None if it diverges."""
    if (solved := pypower_after(case, rows)) is None:
        return None
    branch, bus = solved["branch"], solved["bus"]
    flow = np.maximum(np.hypot(*branch[:, 13:15].T), np.hypot(*branch[:, 15:17].T))
    rating = np.select([branch[:, column] > 0 for column in (7, 6, 5)], branch[:, 7:4:-1].T, np.inf)
    overload = flow - factor * rating
    voltage = np.maximum(bus[:, 7] - bus[:, 11], bus[:, 12] - bus[:, 7]) - margin
    return np.where(overload > 100 * SLACK, overload, 0), np.where(voltage > SLACK, voltage, 0)


def secure_dc(case, plan, factor, price, most=np.inf):
    """The cost and the overload of a linear-cost case, with every outage written out; or None."""
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    unit, rated = np.eye(len(bus)), branch[:, 5] > 0
    across = unit[branch[:, 0].astype(int) - 1] - unit[branch[:, 1].astype(int) - 1]
    at_bus, lost = unit[gen[:, 0].astype(int) - 1].T, meshed_rows(case)
    slacks = np.eye(len(lost) * rated.sum())
    rows, sides = [np.r_[np.zeros(len(gen)), np.ones(len(slacks))][None]], [[min(most, 1e9)]]

    def limit(of_injections, at_most, slack):
        for sign in (1, -1):
            rows.append(np.hstack([sign * of_injections @ at_bus, -slack]))
            sides.append(at_most + sign * of_injections @ bus[:, 2])

    for index, outage in enumerate([None, *lost]):
        closed = ~np.isin(np.arange(1, len(branch) + 1), [*plan, outage or 0])
        b = 100 * closed * branch[:, 3] / (branch[:, 2] ** 2 + branch[:, 3] ** 2)
        angles = across @ np.linalg.pinv(across.T * b @ across)
        flows = (b[:, None] * angles)[rated]
        if outage:
            limit(flows, factor * branch[rated, 5], np.split(slacks, len(lost))[index - 1])
        else:
            limit(flows, branch[rated, 5], np.zeros((len(flows), len(slacks))))
            bounded = closed & (branch[:, 12] > 0)
            none = np.zeros((bounded.sum(), len(slacks)))
            limit(angles[bounded], np.radians(branch[bounded, 12]), none)
    prices = case["gencost"][:, 5]
    solved = linprog(
        np.r_[prices, np.full(len(slacks), price)],
        np.vstack(rows),
        np.concatenate(sides),
        [np.r_[np.ones(len(gen)), np.zeros(len(slacks))]],
        [bus[:, 2].sum()],
        [(row[9], row[8]) for row in gen] + [(0, None)] * len(slacks),
    )
    if solved.status == 2:
        return None
    return prices @ solved.x[: len(gen)] + case["gencost"][:, 6].sum(), solved.x[len(gen) :].sum()


def meshed_case(seed):
    """A ring of five buses with four chords, and one cheap generator behind tight lines."""
    rng, count = np.random.default_rng(seed), 5
    ends = [(bus, (bus + 1) % count) for bus in range(count)]
    ends += [tuple(rng.choice(count, 2, replace=False)) for _ in range(4)]
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.06, 0.94], (count, 1))
    bus[:, 0], bus[:, 1], bus[:, 2] = (
        np.arange(1, count + 1),
        [3, 1, 2, 2, 1],
        rng.uniform(20, 70, count),
    )
    bus[:, 3] = bus[:, 2] / 5
    branch = np.zeros((len(ends), 13))
    branch[:, :2], branch[:, 10], branch[:, 11:] = np.array(ends) + 1, 1, [-30, 30]
    branch[:, 3] = rng.uniform(0.05, 0.25, len(ends))
    branch[:, 2], branch[:, 5] = branch[:, 3] / 10, rng.uniform(25, 130, len(ends))
    gen = np.tile([0.0, 0, 0, 60, -60, 1, 100, 1, 300, 0] + [0] * 11, (3, 1))
    cost = np.tile([2.0, 0, 0, 3, 0, 0, 7], (3, 1))
    gen[:, 0], cost[:, 5] = [1, 3, 4], [10, *rng.uniform(25, 60, 2)]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": cost}
    return {"version": "2", "baseMVA": 100.0, **tables}
