"""Optimal transmission switching with verified AC-feasible plans.

    result = otskit.solve("case30_ieee")
    result.open_branches, result.saving

The names in `__all__` are the public API. They load on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from otskit.version import VERSION

__version__ = VERSION

if TYPE_CHECKING:
    from otskit.analysis.verify import Verdict
    from otskit.api.checking import contingencies, relieve
    from otskit.api.files import apply_plan, open_result, open_study, write_case, write_report
    from otskit.api.results import Result, Study
    from otskit.api.solving import bound, compare, opf, solve
    from otskit.api.verifying import verify
    from otskit.errors import InputError
    from otskit.formats.load import Case, load_case

__all__ = [
    "Case",
    "InputError",
    "Result",
    "Study",
    "Verdict",
    "apply_plan",
    "bound",
    "compare",
    "contingencies",
    "load_case",
    "open_result",
    "open_study",
    "opf",
    "relieve",
    "solve",
    "verify",
    "write_case",
    "write_report",
]
_HOMES = (
    *("errors", "formats.load", "api.results", "api.solving", "api.verifying"),
    *("api.checking", "analysis.verify", "api.files"),
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"otskit.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'otskit' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
