"""Time a whole outage sweep beside a loop over PYPOWER's power flow, with and without Q limits."""

import sys
import time

import numpy as np
from pypower.api import ppoption, runpf

import otskit
from otskit.formats.write import solved_tables
from otskit.methods.contingencies import sweep
from otskit.network.graph import bridges
from otskit.results.recording import recorded_point


def pypower_after(tables: dict, row: int, limits: bool = True) -> np.ndarray | None:
    """Branch flows in per unit. Generators other than the slack are held at any limit they pass.

    PYPOWER's own ENFORCE_Q_LIMS would also limit the slack.
    """
    case = {name: np.copy(tables[name]) for name in ("bus", "gen", "branch")}
    case |= {"version": "2", "baseMVA": float(np.squeeze(tables["baseMVA"]))}
    case["branch"][row - 1, 10] = 0
    while True:
        case, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
        gen, at = case["gen"], np.searchsorted(case["bus"][:, 0], case["gen"][:, 0])
        held = gen[:, 2].clip(gen[:, 4], gen[:, 3])
        beyond = (abs(held - gen[:, 2]) > 1e-4) & (case["bus"][at, 1] == 2)
        if not (limits and converged and beyond.any()):
            return case["branch"][:, 13:17] / case["baseMVA"] if converged else None
        gen[beyond, 2], case["bus"][at[beyond], 1] = held[beyond], 1


def main(name: str = "case118_ieee") -> None:
    case = otskit.load_case(name)
    network = case.network
    point = recorded_point(otskit.opf(case), network)
    tables, rows = solved_tables(case, point).numbers, network.branches.row[~bridges(network)]
    seconds = {}
    for label, work in {
        "otskit": lambda: sweep(network, point),
        "PYPOWER with reactive limits": lambda: [pypower_after(tables, row) for row in rows],
        "PYPOWER without": lambda: [pypower_after(tables, row, limits=False) for row in rows],
    }.items():
        began = time.perf_counter()
        work()
        seconds[label] = time.perf_counter() - began
        print(f"{label}: {seconds[label]:.2f} s, {seconds[label] / seconds['otskit']:.1f} times")


if __name__ == "__main__":
    main(*sys.argv[1:])
