"""A case as MATPOWER lays it out: numeric tables in the user's own rows and units."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from otskit.errors import InputError
from otskit.network.arrays import Floats, Ints, Mask
from otskit.network.model import Label

Bus = IntEnum(
    "Bus",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    start=0,
)
Gen = IntEnum(
    "Gen",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",  # noqa: E501
    start=0,
)
Branch = IntEnum(
    "Branch",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",  # noqa: E501
    start=0,
)
Hvdc = IntEnum(
    "Hvdc",
    "F_BUS T_BUS STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
    start=0,
)
Cost = IntEnum("Cost", "MODEL STARTUP SHUTDOWN NCOST COST", start=0)
REFERENCE, ISOLATED = 3, 4  # bus types


@dataclass
class Tables:
    name: str
    source: str  # where it came from, for messages
    numbers: dict[str, Floats] = field(default_factory=dict)  # a nested field is "outer.inner"
    texts: dict[str, str | list[list[Any]]] = field(default_factory=dict)  # and cell arrays
    lines: dict[str, list[int]] = field(default_factory=dict)  # the file's line of each row
    header: str = ""  # the opening comment, which credits the data's authors
    labels: dict[str, list[Label]] = field(default_factory=dict)  # of each row of a table
    end_shunts: Floats | None = None  # for each branch: g and b at its from end, then its to end

    def error(self, table: str, index: int, cause: str) -> InputError:
        line = f", line {self.lines[table][index]}" if table in self.lines else ""
        label = " ({} {})".format(*self.labels[table][index]) if table in self.labels else ""
        return InputError(f"{self.source}{line}: {table} row {index + 1}{label}: {cause}")

    def refuse(self, table: str, faulty: Mask | np.bool_, cause: str) -> None:
        """Raise for the first faulty row of a table, if there is one."""
        if faulty.any():
            raise self.error(table, int(np.argmax(faulty)), cause)

    def columns(self, table: str, count: int) -> Floats:
        """A copy of a table's first columns, with zeros for those that it lacks."""
        numbers = self.numbers.get(table, np.zeros((0, 0)))[:, :count]
        return np.pad(numbers, ((0, 0), (0, count - numbers.shape[1])))

    def bus_index(self, table: str, column: int, live: Mask) -> Ints:
        """The position among the live buses of each row's bus, or −1 where that bus is not live."""
        ids, wanted = self.numbers["bus"][:, Bus.BUS_I], self.numbers[table][:, column]
        order = np.argsort(ids)
        found = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
        for index in np.flatnonzero(ids[found] != wanted)[:1].tolist():
            raise self.error(table, index, f"bus {wanted[index]:.15g} is not in the bus table")
        return np.where(live, np.cumsum(live) - 1, -1)[found]


def unmodelled(source: str, table: str) -> InputError:
    return InputError(
        f"{source}: '{table}' would change the answer and is not modelled. "
        f"To solve without it, pass --ignore {table}"
    )


def from_struct(name: str, source: str, struct: dict[str, Any]) -> Tables:
    """Tables from the fields of a case struct, in format version 2."""
    tables, pending = Tables(name, source), list(struct.items())
    for key, value in pending:  # grows while it is read
        if isinstance(value, dict):
            pending += [(f"{key}.{inner}", entry) for inner, entry in value.items()]
        elif isinstance(value, np.ndarray):
            tables.numbers[key] = np.atleast_2d(value).astype(float)
        else:
            tables.texts[key] = value
    version = tables.texts.pop("version", None) or tables.numbers.pop("version", np.zeros(1)).sum()
    width = {key: tables.numbers.get(key, np.zeros((0, 0))).shape[1] for key in ("gen", "branch")}
    # Version 1 has results where version 2 has PQ curves and angle limits.
    if version in ("1", 1) or (not version and width["gen"] < 21 and width["branch"] != 13):
        for key, count in (("gen", Gen.PC1), ("branch", Branch.ANGMIN)):
            if key in tables.numbers:
                tables.numbers[key] = tables.numbers[key][:, :count]
    elif version not in ("2", 2, 0):
        raise InputError(f"{source}: case format version {version!s:.20} is not known")
    return tables
