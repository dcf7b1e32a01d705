"""Busbar splits on MATPOWER's plain tables, worked out without otskit."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def with_splits(case: dict, splits: list[dict]) -> dict:
    """Each split has the keys that a result's has."""
    case = {key: np.copy(value) if np.ndim(value) else value for key, value in case.items()}
    for split in splits:
        (old,) = np.flatnonzero(case["bus"][:, 0] == split["bus"])
        case["bus"] = bus = np.vstack([case["bus"], case["bus"][old]])
        bus[-1, :2] = split["new_bus"], 2 if split["generators"] else 1
        bus[old if split["load"] else -1, 2:4] = 0
        bus[old if split["shunt"] else -1, 4:6] = 0
        for ends in (case["branch"][row - 1, :2] for row in split["branches"]):
            ends[ends == split["bus"]] = split["new_bus"]
        case["gen"][[row - 1 for row in split["generators"]], 0] = split["new_bus"]
    return case


def is_whole(case: dict) -> bool:
    ends = np.searchsorted(
        np.sort(case["bus"][:, 0]), case["branch"][case["branch"][:, 10] > 0, :2]
    )
    links = sparse.coo_array((np.ones(len(ends)), ends.T), 2 * (len(case["bus"]),))
    return connected_components(links, directed=False)[0] == 1


def single_splits(case: dict) -> Iterator[dict]:
    """All that leave the grid whole, and two branches on each section. The first element stays."""
    gen, branch = case["gen"], case["branch"]
    for row in case["bus"]:
        meets = (branch[:, :2] == row[0]).any(axis=1) & (branch[:, 10] > 0)
        kinds = {
            "generators": np.flatnonzero((gen[:, 0] == row[0]) & (gen[:, 7] > 0)) + 1,
            "branches": np.flatnonzero(meets) + 1,
            "load": [True] * bool(row[2:4].any()),
            "shunt": [True] * bool(row[4:6].any()),
        }
        elements = [(kind, int(each)) for kind, its in kinds.items() for each in its][1:]
        for chosen in product([False, True], repeat=len(elements)) if meets.sum() >= 4 else ():
            split = {"bus": int(row[0]), "new_bus": int(case["bus"][:, 0].max()) + 1}
            moved = [element for element, moves in zip(elements, chosen, strict=True) if moves]
            split |= {kind: [each for its, each in moved if its == kind] for kind in kinds}
            split |= {kind: bool(split[kind]) for kind in ("load", "shunt")}
            if 2 <= len(split["branches"]) <= meets.sum() - 2 and is_whole(
                with_splits(case, [split])
            ):
                yield split
