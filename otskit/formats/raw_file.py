"""PSS/E RAW files, through the powerio library."""

import io
import logging

from otskit.errors import InputError
from otskit.formats.m_file import parse_m
from otskit.formats.tables import Tables


def parse_raw(text: str, name: str, source: str) -> Tables:
    try:
        import powerio
    except ImportError:
        raise InputError(f"{source}: RAW files need otskit's 'psse' extra") from None
    try:
        module = powerio.parse(io.BytesIO(text.encode()), format="psse")
        converted = powerio.emit(module, "matpower")
    except (powerio.PowerIOError, ValueError) as error:
        raise InputError(f"{source}: not a readable RAW file: {error}") from None
    for finding in [*module.diagnostics, *converted.diagnostics]:
        logging.getLogger("otskit").warning("%s: %s", source, finding.message)
    tables = parse_m(converted.text or "", name, source)
    tables.lines.clear()  # they are the conversion's, not the user's
    return tables
