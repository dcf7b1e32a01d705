"""Time `otskit contingencies` beside an earlier release's, or a loop over PYPOWER's power flow."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection
from pathlib import Path

import numpy as np
from common import HERE, parser
from pypower.api import ppoption, runpf

import otskit
from otskit.formats.write import solved_tables
from otskit.network.graph import bridges
from otskit.results.recording import recorded_point


def pypower_after(tables: dict, rows: Collection[int], limits: bool = True) -> dict | None:
    """The solved case. Generators other than the slack are held at any limit they pass.

    PYPOWER's own ENFORCE_Q_LIMS would also limit the slack.
    """
    case = {name: np.copy(tables[name]) for name in ("bus", "gen", "branch")}
    case |= {"version": "2", "baseMVA": float(np.squeeze(tables["baseMVA"]))}
    case["branch"][[row - 1 for row in rows], 10] = 0
    while True:
        case, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
        gen, at = case["gen"], np.searchsorted(case["bus"][:, 0], case["gen"][:, 0])
        held = gen[:, 2].clip(gen[:, 4], gen[:, 3])
        beyond = (abs(held - gen[:, 2]) > 1e-4) & (case["bus"][at, 1] == 2)
        if not (limits and converged and beyond.any()):
            return case if converged else None
        gen[beyond, 2], case["bus"][at[beyond], 1] = held[beyond], 1


def beside_pypower(case: otskit.Case, result: otskit.Result) -> None:
    network = case.network
    tables = solved_tables(case, recorded_point(result, network)).numbers
    rows, seconds = network.branches.row[~bridges(network)], {}
    for label, work in {
        "otskit on one core": lambda: otskit.contingencies(case, result, jobs=1),
        "PYPOWER with reactive limits": lambda: [pypower_after(tables, [row]) for row in rows],
        "PYPOWER without": lambda: [pypower_after(tables, [row], limits=False) for row in rows],
    }.items():
        began = time.perf_counter()
        work()
        seconds[label] = time.perf_counter() - began
        print(
            f"{label}: {seconds[label]:.2f} s, {seconds[label] / min(seconds.values()):.1f} times"
        )


def beside_earlier(name: str, result: otskit.Result, earlier: Path) -> None:
    """As whole processes, on the same operating point."""
    sweeps = []
    with tempfile.TemporaryDirectory() as folder:
        result.save(file := Path(folder, "result.json"))
        for checkout in (earlier, *[HERE.parent] * 3):
            command = [sys.executable, "-m", "otskit", "contingencies", name, str(file), "--json"]
            began = time.perf_counter()
            output = subprocess.run(command, cwd=checkout, capture_output=True, check=True).stdout
            print(f"{checkout.name}: {time.perf_counter() - began:.1f} s", flush=True)
            sweeps.append(json.loads(output)["outages"]["plan"])
    pairs = [(findings(old), findings(new)) for old, new in zip(*sweeps[:2], strict=True)]
    same = [(old, new) for old, new in pairs if old.keys() == new.keys()]
    apart = max(abs(old[key] - new[key]) for old, new in same for key in old)
    print(f"{len(same)} of {len(pairs)} outages have the same findings, at most {apart:.1g} apart")


def findings(outage: dict) -> dict[object, float]:
    found = {("row", each["row"]): each["loading"] for each in outage["overloads"]}
    found |= {("bus", each["bus"]): each["vm"] for each in outage["voltages"]}
    return found | {(outage["row"], outage["status"]): outage["load_cut_off_mw"]}


def main() -> None:
    command = parser(__doc__, ["case118_ieee"], resumes=False)
    command.add_argument("--earlier", type=Path, metavar="FOLDER", help="the other checkout")
    given = command.parse_args()
    for name in given.cases:
        result = otskit.opf(case := otskit.load_case(name))
        if given.earlier:
            beside_earlier(name, result, given.earlier)
        else:
            beside_pypower(case, result)


if __name__ == "__main__":
    main()
