"""The backends by name: the built-in ones, and those that other packages register."""

import logging
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, entry_points, version

from otskit.backends.interface import Backend
from otskit.errors import InputError, unknown_name

ENTRY_POINT_GROUP = "otskit.backends"

_DC, _GEKKO = "otskit.backends.dc_solvers", "otskit.backends.gekko_solvers"
_CASADI = "otskit.backends.casadi_solvers"
_GEKKO_HAS_IPOPT = platform.system() == "Windows" or (
    platform.system() == "Linux" and platform.machine() == "x86_64"
)

_BUILT_IN = (
    Backend("scip", "CVXPY + SCIP", {"dc": f"{_DC}:Scip"}, ("cvxpy", "pyscipopt", "highspy")),
    Backend("highs", "CVXPY + HiGHS", {"dc": f"{_DC}:Highs"}, ("cvxpy", "highspy")),
    Backend(
        "apopt",
        "GEKKO + APOPT",
        {"ac": f"{_GEKKO}:Apopt", "minlp": f"{_GEKKO}:ApoptMinlp"},
        ("gekko",),
        fallback="gekko-ipopt" if _GEKKO_HAS_IPOPT else None,
    ),
    Backend(
        "gekko-ipopt",
        "GEKKO + IPOPT",
        {"ac": f"{_GEKKO}:GekkoIpopt"},
        ("gekko",),
        unavailable=None if _GEKKO_HAS_IPOPT else "GEKKO has no local IPOPT on this platform",
    ),
    Backend("ipopt", "CasADi + Ipopt", {"ac": f"{_CASADI}:Ipopt"}, ("casadi",)),
    Backend("bonmin", "CasADi + Bonmin (B-BB)", {"minlp": f"{_CASADI}:Bonmin"}, ("casadi",)),
)


@cache
def all_backends() -> dict[str, Backend]:
    backends = {backend.name: backend for backend in _BUILT_IN}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            backend = entry.load()
            backends.setdefault(backend.name, backend)
        except Exception as error:  # someone else's fault must not take the rest down
            logging.getLogger("otskit").warning("backend '%s' did not load: %s", entry.name, error)
    return backends


def get_backend(name: str) -> Backend:
    if name not in all_backends():
        raise unknown_name("backend", name, all_backends())
    backend = all_backends()[name]
    if backend.unavailable:
        raise InputError(f"backend '{name}' cannot run here: {backend.unavailable}")
    return backend


@cache
def package_versions(*packages: str) -> dict[str, str]:
    versions = {}
    for package in packages:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
