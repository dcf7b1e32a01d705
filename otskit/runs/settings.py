"""The methods by name, and the settings of one run."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from otskit.backends.interface import Role
from otskit.errors import unknown_name
from otskit.formulations.dc import Convention
from otskit.network.model import Network, opened
from otskit.network.rules import Rules


@dataclass(frozen=True)
class Method:
    function: str  # "module:function" under otskit.methods
    model: Literal["ac", "dc"]  # whose cost it reports
    roles: tuple[Role, ...]
    reads: tuple[str, ...]  # the settings that can change its answer, besides the time limit


_RULES = ("max_open", "switchable", "keep_closed", "lines_only", "switch_cost", "no_new_bridges")
_POOL = (*_RULES, "candidates", "pool", "gap", "dc_convention")
METHODS = {
    "search": Method("search.driver:search", "ac", ("ac",), (*_RULES, "seed", "evaluations")),
    "dc-ots": Method("dc_ots:dc_ots", "dc", ("dc",), _POOL),
    "dc-heuristic": Method(
        "dc_heuristic:dc_heuristic", "ac", ("dc", "ac"), (*_POOL, "open_limits")
    ),
    "minlp": Method("minlp:minlp", "ac", ("minlp",), _RULES),
    "bound": Method("search.driver:search", "ac", ("ac",), (*_RULES, "seed", "gap")),
    "ac-opf": Method("opf:ac_opf", "ac", ("ac",), ("open",)),
    "dc-opf": Method("opf:dc_opf", "dc", ("dc",), ("open", "dc_convention")),
}
_AC_SWITCHING = ("search", "dc-heuristic", "minlp")


def get_method(name: str) -> Method:
    if name not in METHODS:
        raise unknown_name("method", name, METHODS)
    return METHODS[name]


def _read_limit(value: Any) -> float:
    try:
        limit = float(value)
    except (TypeError, ValueError):
        limit = math.nan
    if isinstance(value, bool) or not (limit == math.inf or (limit >= 0 and limit.is_integer())):
        raise ValueError("should be a whole number of branches from 0 up, or inf")
    return limit


def limit_label(limit: float) -> str:
    return f"{limit:.0f}"


Limit = Annotated[
    float,
    BeforeValidator(_read_limit),
    PlainSerializer(lambda limit: "inf" if limit == math.inf else int(limit)),
]
Count = Annotated[int, Field(ge=1)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]
Gap = Annotated[float, Field(ge=0, lt=1)]
Seed = Annotated[int, Field(ge=0)]
SolverOptions = dict[str, bool | int | float | str]


class Choices(BaseModel):
    """The settings that a flag, a config key and a Python argument all give under one name."""

    model_config = ConfigDict(extra="forbid")

    options: dict[str, SolverOptions] = {}  # by backend name
    switchable: tuple[int, ...] | None = None  # branch rows; by default, all
    keep_closed: tuple[int, ...] = ()
    lines_only: bool = False
    switch_cost: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0  # $/h for each opening
    no_new_bridges: bool = False
    open_limits: Annotated[tuple[Limit, ...], Field(min_length=1)] = (3, 5, math.inf)
    pool: Literal["found", "exact"] = "found"
    gap: Gap | None = None
    dc_convention: Convention = "pglib"
    evaluations: Count | None = None  # a budget of AC OPFs, which makes a search repeatable
    bound: bool = False


class Settings(Choices):
    method: str
    backends: dict[Role, str]
    time_limit: Seconds = 60.0
    max_open: Limit | None = None  # no limit; or, for dc-heuristic, each of `open_limits`
    candidates: Count = 10
    seed: Seed = 0
    open: tuple[int, ...] = ()  # branch rows
    explain: bool = False

    @property
    def dc_gap(self) -> float:
        return 0.005 if self.gap is None else self.gap

    @property
    def proof_gap(self) -> float:
        """The gap at which an AC plan is called optimal."""
        return 1e-4 if self.gap is None else self.gap

    @property
    def proves(self) -> bool:
        return self.method == "bound" or (self.bound and self.method in _AC_SWITCHING)

    def rules(self, network: Network) -> Rules:
        free = network.closed(network.plan_of(self.keep_closed))
        if self.switchable is not None:
            free &= ~network.closed(network.plan_of(self.switchable))
        if self.lines_only:
            free &= ~network.branches.is_transformer
        if (
            network.branch_labels and not self.open
        ):  # pandapower cannot take out one of three windings alone
            tables = [network.branch_labels[row - 1][0] for row in network.branches.row]
            free &= np.isin(tables, ["line", "trafo", "impedance"])
        max_open = math.inf if self.max_open is None else self.max_open
        return Rules(network, max_open, opened(free), self.switch_cost, self.no_new_bridges)

    def effective(self) -> dict[str, Any]:
        """The settings that this run's method reads, as JSON values."""
        names = {"backends", "options", "time_limit", *METHODS[self.method].reads}
        return self.model_dump(
            mode="json", include=names | {"bound", "gap"} if self.proves else names
        )
