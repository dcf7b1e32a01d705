"""The backends by name: the built-in ones, and those that other packages register."""

import logging
import platform
import subprocess
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, entry_points, version

from otskit.backends.interface import Backend
from otskit.errors import InputError, unknown_name

ENTRY_POINT_GROUP = "otskit.backends"

_CASADI, _CVXPY, _GEKKO = (f"otskit.backends.{layer}" for layer in ("casadi", "cvxpy", "gekko"))
_GEKKO_HAS_IPOPT = platform.system() == "Windows" or (
    platform.system() == "Linux" and platform.machine() == "x86_64"
)


def _why_gekko_cannot_run() -> str | None:
    system, machine = platform.system(), platform.machine()
    if system == "Darwin" and machine != "x86_64" and not _has_rosetta():
        return "GEKKO's program for macOS is x86-64 only, and Rosetta is not installed"
    on_linux = system == "Linux" and machine.startswith(("x86_64", "arm", "aarch"))
    if not on_linux and system not in ("Darwin", "Windows"):
        return f"GEKKO has no program for {system} on {machine}"
    return None


def _has_rosetta() -> bool:
    try:
        return not subprocess.run(["arch", "-x86_64", "true"], capture_output=True).returncode
    except OSError:
        return False


_Own = partial(Backend, secures=True)
_Full = partial(_Own, splits=True, adapts=True)
_BUILT_IN = (
    _Own("scip", "CVXPY + SCIP", {"dc": f"{_CVXPY}.dc:Scip"}, ("cvxpy", "pyscipopt", "highspy")),
    _Own("highs", "CVXPY + HiGHS", {"dc": f"{_CVXPY}.dc:Highs"}, ("cvxpy", "highspy")),
    _Own(
        "apopt",
        "GEKKO + APOPT",
        {"ac": f"{_GEKKO}.opf:Apopt", "minlp": f"{_GEKKO}.minlp:ApoptMinlp"},
        ("gekko",),
        fallback="gekko-ipopt" if _GEKKO_HAS_IPOPT else None,
        unavailable=_why_gekko_cannot_run(),
    ),
    _Own(
        "gekko-ipopt",
        "GEKKO + IPOPT",
        {"ac": f"{_GEKKO}.opf:GekkoIpopt"},
        ("gekko",),
        unavailable=None if _GEKKO_HAS_IPOPT else "GEKKO has no local IPOPT on this platform",
    ),
    _Full(
        "newton",
        "CasADi + otskit's interior point",
        {"ac": f"{_CASADI}.newton:Newton"},
        ("casadi", "qdldl", "rslab"),
        fallback="ipopt",
    ),
    _Full("ipopt", "CasADi + Ipopt", {"ac": f"{_CASADI}.ipopt:Ipopt"}, ("casadi",)),
    Backend("bonmin", "CasADi + Bonmin (B-BB)", {"minlp": f"{_CASADI}.bonmin:Bonmin"}, ("casadi",)),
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


def first_that_runs(*names: str) -> str:
    return next(name for name in names if not all_backends()[name].unavailable)


@cache
def package_versions(*packages: str) -> dict[str, str]:
    versions = {}
    for package in packages:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
