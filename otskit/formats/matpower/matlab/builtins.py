"""The constants, functions and operators that case files may use."""

from collections.abc import Callable
from typing import Any

import numpy as np

from otskit.formats.tables import Branch, Bus, Cost, Gen

CONSTANTS = {"pi": np.pi, "eps": 2.0**-52, "true": True, "false": False}
CONSTANTS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}


def _numbered(*columns: Any) -> dict[str, int]:
    return {column.name: column + 1 for column in columns}


def _changes(names: str, *numbers: int) -> dict[str, int]:
    return {f"CT_{name}": number for name, number in zip(names.split(), numbers, strict=True)}


_BRANCH, _GEN = list(Branch), list(Gen)
# What MATPOWER's idx_ functions return, in their order, which is not always the columns' own.
INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | _numbered(*Bus),
    "idx_brch": _numbered(*_BRANCH[:11], *_BRANCH[13:19], *_BRANCH[11:13], *_BRANCH[19:]),
    "idx_gen": _numbered(*_GEN[:10], *_GEN[21:], *_GEN[10:21]),
    "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2} | _numbered(*Cost),
    "idx_ct": {
        **_changes("LABEL PROB TABLE", 1, 2, 3),
        **_changes("TBUS TGEN TBRCH TAREABUS TAREAGEN TAREABRCH", *range(1, 7)),
        **_changes("ROW COL CHGTYPE REP REL ADD NEWVAL TLOAD TAREALOAD", 4, 5, 6, 1, 2, 3, 7, 7, 8),
        **_changes("LOAD_ALL_PQ LOAD_FIX_PQ LOAD_DIS_PQ", 1, 2, 3),
        **_changes("LOAD_ALL_P LOAD_FIX_P LOAD_DIS_P", 4, 5, 6),
        **_changes("TGENCOST TAREAGENCOST MODCOST_F MODCOST_X", 9, 10, -1, -2),
    },
}

_SAME_IN_NUMPY = "abs sqrt exp log log10 sin cos tan floor ceil sign isinf isnan isfinite"
ELEMENTWISE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY.split()},
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),  # halves go away from zero
}

OPERATORS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    **dict.fromkeys(("*", ".*"), np.multiply),
    **dict.fromkeys(("/", "./"), np.divide),
    **dict.fromkeys(("^", ".^"), np.power),
    "==": np.equal,
    **dict.fromkeys(("~=", "!="), np.not_equal),
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
}
