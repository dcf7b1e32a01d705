"""The methods by name, and the settings of one run."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from otskit.backends.interface import Role
from otskit.errors import unknown_name
from otskit.formulations.dc import Convention
from otskit.network.model import Network
from otskit.network.rules import Rules


@dataclass(frozen=True)
class Method:
    function: str  # "module:function" under otskit.methods
    model: Literal["ac", "dc"]  # whose cost it reports
    roles: tuple[Role, ...]
    reads: tuple[str, ...]  # the settings that can change its answer, besides the time limit


_POOL = ("max_open", "candidates", "pool", "gap", "dc_convention")
METHODS = {
    "search": Method("search.driver:search", "ac", ("ac",), ("max_open", "seed", "evaluations")),
    "dc-ots": Method("dc_ots:dc_ots", "dc", ("dc",), _POOL),
    "dc-heuristic": Method(
        "dc_heuristic:dc_heuristic", "ac", ("dc", "ac"), (*_POOL, "open_limits")
    ),
    "minlp": Method("minlp:minlp", "ac", ("minlp",), ("max_open",)),
    "ac-opf": Method("opf:ac_opf", "ac", ("ac",), ("open",)),
    "dc-opf": Method("opf:dc_opf", "dc", ("dc",), ("open", "dc_convention")),
}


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


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    method: str
    backends: dict[Role, str]
    options: dict[str, SolverOptions] = {}  # by backend name
    time_limit: Seconds = 60.0
    max_open: Limit | None = None  # no limit; or, for dc-heuristic, each of `open_limits`
    open_limits: tuple[Limit, ...] = (3, 5, math.inf)
    candidates: Count = 10
    pool: Literal["found", "exact"] = "found"
    gap: Gap = 0.005
    dc_convention: Convention = "pglib"
    seed: Seed = 0
    evaluations: Count | None = None  # a budget of AC OPFs, which makes a search repeatable
    open: tuple[int, ...] = ()  # branch rows

    def rules(self, network: Network) -> Rules:
        return Rules(network, math.inf if self.max_open is None else self.max_open)

    def effective(self) -> dict[str, Any]:
        """The settings that this run's method reads, as JSON values."""
        names = {"backends", "options", "time_limit", *METHODS[self.method].reads}
        return self.model_dump(mode="json", include=names)
