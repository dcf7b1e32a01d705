"""The methods by name. A new one also joins the tuples of `otskit.options` that it reads."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from otskit.backends.interface import Role
from otskit.methods.dc_heuristic.dc_ots import dc_ots
from otskit.methods.dc_heuristic.driver import dc_heuristic
from otskit.methods.minlp import minlp
from otskit.methods.opf import ac_opf, dc_opf
from otskit.methods.scenarios.driver import judge_plan, search_plans
from otskit.methods.search.driver import search
from otskit.runs.run import Run


@dataclass(frozen=True)
class Method:
    find: Callable[[Run], None]
    model: Literal["ac", "dc"]  # whose cost it reports
    roles: tuple[Role, ...]  # for which it needs a backend
    over_scenarios: Callable[[Run], None] | None = None


METHODS = {
    "search": Method(search, "ac", ("ac",), search_plans),
    "dc-ots": Method(dc_ots, "dc", ("dc",)),
    "dc-heuristic": Method(dc_heuristic, "ac", ("dc", "ac")),
    "minlp": Method(minlp, "ac", ("minlp",)),
    "bound": Method(search, "ac", ("ac",)),  # for the plan to beat; the proof is a later stage
    "ac-opf": Method(ac_opf, "ac", ("ac",), judge_plan),
    "dc-opf": Method(dc_opf, "dc", ("dc",)),
}
