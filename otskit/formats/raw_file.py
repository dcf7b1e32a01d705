"""PSS/E RAW files, through the powerio library."""

import io
import logging
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from otskit.errors import InputError
from otskit.formats.m_file import parse_m
from otskit.formats.tables import ISOLATED, Branch, Bus, Tables, unmodelled

_SKIPPED_SECTION = re.compile(r"PSS/E (.+?) section")
_BOOKKEEPING = ("zone", "owner", "area", "inter-area", "multi-section", "substation", "system-wide")


def parse_raw(text: str, name: str, source: str, ignore: Collection[str]) -> Tables:
    try:
        import powerio
    except ImportError:
        raise InputError(f"{source}: RAW files need otskit's 'psse' extra") from None
    try:
        module = powerio.parse(io.BytesIO(text.encode()), format="psse")
        converted = powerio.emit(module, "matpower")
    except (powerio.PowerIOError, ValueError) as error:
        raise InputError(f"{source}: not a readable RAW file: {error}") from None
    grid: Any = module.value
    # powerio gives an HVDC line no converter model, and leaves the others out.
    lost = {"dcline": grid.hvdc, "switch": grid.switches, "svc": grid.static_var_compensators}
    for finding in [*module.diagnostics, *converted.diagnostics]:
        if section := _SKIPPED_SECTION.match(finding.message):
            title = section[1].lower().replace(" ", "-")
            lost[title] = not title.startswith(_BOOKKEEPING)
        elif "3-winding" not in finding.message:
            logging.getLogger("otskit").warning("%s: %s", source, finding.message)
    for table in [table for table, present in lost.items() if present and table not in ignore]:
        raise unmodelled(source, table)
    tables = parse_m(converted.text or "", name, source)
    tables.lines.clear()  # they are the conversion's, not the user's
    for transformer in grid.transformers_3w:
        _add_star(tables, transformer)
    return tables


def _add_star(tables: Tables, transformer: dict[str, Any]) -> None:
    """A three-winding transformer becomes three branches to a new bus, numbered after the rest."""
    buses, in_service = tables.columns("bus", Bus.LAM_P), transformer["in_service"]
    star, base = buses[:, Bus.BUS_I].max() + 1, tables.numbers["baseMVA"].item()
    shunt = transformer["mag_g"] * base, transformer["mag_b"] * base
    row = [star, 1 if in_service else ISOLATED, 0, 0, *shunt, 1, 1, 0, 0, 1, 1.5, 0.5]
    tables.numbers["bus"] = np.vstack([buses, row])
    if isinstance(names := tables.texts.get("bus_name"), list):
        names.append(["star point"])
    # The pairs are windings 1–2, 2–3 and 3–1. Each winding has half their sum, less the far pair.
    pairs = np.array([complex(pair["r"], pair["x"]) for pair in transformer["z"]])
    rows = []
    for winding, z in zip(transformer["windings"], pairs.sum() / 2 - pairs[[1, 2, 0]], strict=True):
        ratings = winding["rate_a"], winding["rate_b"], winding["rate_c"]
        ratio = winding["tap"], winding["shift"]
        rows.append([winding["bus"], star, z.real, z.imag, 0, *ratings, *ratio, in_service, 0, 0])
    tables.numbers["branch"] = np.vstack([tables.columns("branch", Branch.PF), rows])
