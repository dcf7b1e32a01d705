"""A case as MATPOWER lays it out: numeric tables in the user's own rows and units."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from otskit.errors import InputError
from otskit.network.model import Floats, Mask

Bus = IntEnum("Bus", "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN", start=0)
Gen = IntEnum(
    "Gen",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX",
    start=0,
)
Branch = IntEnum(
    "Branch",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    start=0,
)
Cost = IntEnum("Cost", "MODEL STARTUP SHUTDOWN NCOST COST", start=0)


@dataclass
class Case:
    name: str
    source: str  # where it came from, for messages
    tables: dict[str, Floats] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)  # the file's line of each row

    def error(self, table: str, index: int, cause: str) -> InputError:
        line = f", line {self.lines[table][index]}" if table in self.lines else ""
        return InputError(f"{self.source}{line}: {table} row {index + 1}: {cause}")

    def refuse(self, table: str, faulty: Mask | np.bool_, cause: str) -> None:
        """Raise for the first faulty row of a table, if there is one."""
        if faulty.any():
            raise self.error(table, int(np.argmax(faulty)), cause)
