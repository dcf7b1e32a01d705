"""Put a solution into the user's own RAW text: statuses, voltages and dispatch, and no more."""

import logging
import re
from collections import defaultdict

import numpy as np

from otskit.formats.psse.branches import WINDING_OUT
from otskit.formats.psse.fields import Lines, with_fields
from otskit.formats.psse.sections import RawFile, read_sections
from otskit.formats.tables import Branch, Tables
from otskit.formats.text import as_text, verbatim
from otskit.network.model import Network, Point

Changes = dict[tuple[int, str], dict[str, str]]
"""For a line and its kind of record, the new text of some fields."""


def solved_raw(tables: Tables, network: Network, point: Point) -> bytes:
    """The file in its own encoding and line endings."""
    assert tables.raw_file is not None
    raw = read_sections(as_text(tables.raw_file, tables.source), tables.source)
    changes = _voltages(raw, tables, network, point) | _dispatch(raw, network, point)
    changes |= _statuses(raw, tables, network, point)
    text, encoding = verbatim(tables.raw_file)
    pieces = re.split(r"(\r\n|\r|\n|\x1a$)", text)  # each line, then its ending
    for (number, kind), values in changes.items():
        line = Lines(pieces[2 * number - 2], tables.source).next_record()
        assert line is not None
        layout = raw.layout(kind, line)
        places = {layout[name]: value for name, value in values.items()}
        pieces[2 * number - 2] = with_fields(line.text, places)
    return "".join(pieces).encode(encoding)


def _decimal(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:.{places}f}"


def _voltages(raw: RawFile, tables: Tables, network: Network, point: Point) -> Changes:
    buses, units = raw.records["bus"], raw.records["transformer"]
    stars = np.array(raw.records["impedance"].lines)[units["K"] != 0].tolist()
    homes = [((line, "bus"), ("VM", "VA")) for line in buses.lines]
    homes += [((line, "impedance"), ("VMSTAR", "ANSTAR")) for line in stars]
    live = np.flatnonzero(np.isin(tables.numbers["bus"][:, 0], network.buses.id))
    changes = {}
    for row, vm, va in zip(live, point.vm.tolist(), np.degrees(point.va).tolist(), strict=True):
        record, (magnitude, angle) = homes[row]
        changes[record] = {magnitude: _decimal(vm, 8), angle: _decimal(va, 7)}
    return changes


def _dispatch(raw: RawFile, network: Network, point: Point) -> Changes:
    """A unit's VS is the voltage of the bus that it regulates."""
    units, records = network.generators, raw.records["generator"]
    vm_at, regulated = dict(zip(network.buses.id, point.vm, strict=True)), records["IREG"]
    return {
        (records.lines[row - 1], "generator"): {
            "PG": _decimal(point.pg[g] * network.base_mva, 6),
            "QG": _decimal(point.qg[g] * network.base_mva, 6),
            "VS": _decimal(vm_at.get(regulated[row - 1], point.vm[units.bus[g]]), 8),
        }
        for g, row in enumerate(units.row.tolist())
    }


def _statuses(raw: RawFile, tables: Tables, network: Network, point: Point) -> Changes:
    switchable = "branch", "switching device", "transformer"
    kinds = {line: kind for kind in switchable for line in raw.records[kind].lines}
    lines, opened = tables.lines["branch"], [row - 1 for row in network.rows_of(point.plan)]
    is_closed = tables.numbers["branch"][:, Branch.BR_STATUS] > 0
    is_closed[opened] = False
    states = defaultdict(list)  # three rows share the line of a three-winding transformer
    for line, closed in zip(lines, is_closed.tolist(), strict=True):
        states[line].append(closed)
    changes, units = {}, raw.records["transformer"]
    magnetised = set(np.compress((units["MAG1"] != 0) | (units["MAG2"] != 0), units.lines))
    for line in {lines[index] for index in opened}:
        is_one_out = sum(states[line]) == 2  # with two out, the third carries nothing
        status = WINDING_OUT[states[line].index(False)] if is_one_out else 0
        if states[line] == [True, False, False] and line in magnetised:
            logging.getLogger("otskit").warning(
                f"{tables.source}, line {line}: RAW cannot open two windings alone, so the whole "
                "transformer is written as out of service, and its no-load loss goes too"
            )
        changes[line, kinds[line]] = {"STAT": str(status)}
    return changes
