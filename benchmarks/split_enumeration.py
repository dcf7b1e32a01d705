"""Check the best single split against every split, each a case of its own solved by Ipopt.

PYPOWER's power flow then has to reproduce the written case.
"""

import logging
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import parser, percent_above, write_table
from pypower.api import ppoption, runpf
from split_cases import single_splits, with_splits

import otskit
from otskit.backends.casadi.ipopt import Ipopt
from otskit.formulations.starts import dc_start

GRIDS = "3_lmbd 5_pjm 14_ieee 24_ieee_rts 30_as 30_ieee 39_epri 57_ieee 60_c"
CASES = [f"case{grid}{group}" for grid in GRIDS.split() for group in ("", "__api", "__sad")]


def plain(case: otskit.Case) -> dict:
    tables = {name: case.tables.numbers[name] for name in ("bus", "branch", "gencost")}
    gen = case.tables.columns("gen", 21)
    return {"version": "2", "baseMVA": case.network.base_mva, "gen": gen, **tables}


def cold_cost(tables: dict) -> float:
    network = otskit.load_case(tables).network
    return (
        Ipopt(network, {"max_iter": 60, "print_level": 0, "sb": "yes"})
        .solve((), dc_start(network, ()), 60)
        .objective
    )


def voltage_error(case: otskit.Case, result: otskit.Result) -> float:
    """In per unit."""
    with tempfile.TemporaryDirectory() as folder:
        otskit.write_case(case, result, path := Path(folder, "split.m"))
        solved, success = runpf(plain(otskit.load_case(path)), ppoption(VERBOSE=0, OUT_ALL=0))
    theirs = solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8]))
    ours = result.bus.vm * np.exp(1j * np.radians(result.bus.va_deg))
    return float(np.abs(ours - theirs).max()) if success else math.inf


def main() -> None:
    given, rows = parser(__doc__, CASES, resumes=False).parse_args(), []
    logging.getLogger("otskit").setLevel(logging.ERROR)
    for name in given.cases:
        tables = plain(case := otskit.load_case(name, case_dir=given.case_dir))
        every = [tables, *(with_splits(tables, [split]) for split in single_splits(tables))]
        with ProcessPoolExecutor() as pool:
            best = min(pool.map(cold_cost, every, chunksize=8))
        found = otskit.solve(case, max_splits=1, max_open=0, time_limit=given.time_limit)
        row = {"case": name, "splits": len(every) - 1, "enumerated": best, "search": found.cost}
        row |= {"above_ppm": 1e4 * percent_above(found.cost, best), "seconds": found.seconds}
        rows.append(row | {"pypower_error_micro_pu": 1e6 * voltage_error(case, found)})
        print(*rows[-1].values(), flush=True)
    write_table(given.csv, rows)


if __name__ == "__main__":
    main()
