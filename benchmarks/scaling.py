"""How the time for one move of the search grows with the grid."""

import statistics
import sys
import time

import numpy as np

import otskit
from otskit.backends.casadi.ipopt import Ipopt
from otskit.formulations.starts import dc_start
from otskit.network.rules import Rules
from otskit.numerics.screening import first_order, screen
from otskit.report.sheet import Column, Sheet, number, to_markdown

CASES = "30_ieee 118_ieee 300_ieee 793_goc 1354_pegase 2869_pegase"
TITLES = ["buses", "screen one flip", "try one flip", "the same by warm Ipopt"]


def milliseconds(function, *arguments) -> float:
    began = time.perf_counter()
    function(*arguments)
    return 1e3 * (time.perf_counter() - began)


def measure(case: str) -> list[str]:
    network = otskit.load_case(case).network
    solver = Ipopt(network, {})
    point = solver.solve((), dc_start(network, ()), 600).point
    flips, model = np.flatnonzero(Rules(network).switchable), solver.local_model(point)
    closing = np.zeros(len(flips), dtype=bool)
    flips = flips[np.argsort(first_order(network, model, flips, closing))[:300]]
    screening = milliseconds(screen, network, model, flips, closing[: len(flips)], 0.0)
    plans = [
        (k,)
        for k in flips[
            np.argsort(screen(network, model, flips, closing[: len(flips)], 0.0))[:5]
        ].tolist()
    ]
    trying = statistics.median(
        milliseconds(solver.resolve, plan, point, np.inf, 600) for plan in plans
    )
    ipopt = statistics.median(milliseconds(solver.solve, plan, point, 600) for plan in plans)
    return [
        str(len(network.buses)),
        number(screening / len(flips), 2),
        number(trying, 0),
        number(ipopt, 0),
    ]


if __name__ == "__main__":
    cases = sys.argv[1:] or [f"case{name}" for name in CASES.split()]
    cells = zip(*map(measure, cases), strict=True)
    columns = [Column(title, list(column)) for title, column in zip(TITLES, cells, strict=True)]
    print(
        to_markdown(
            Sheet("Milliseconds for one move", [Column("case", cases, numeric=False), *columns])
        )
    )
