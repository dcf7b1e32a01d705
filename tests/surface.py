"""Everything that a program may rely on, one line for each.

At a release, `python tests/surface.py > tests/data/format-N/surface.txt` records it.
"""

import dataclasses
import inspect
import tomllib
from importlib import import_module
from pathlib import Path

from typer.main import get_command

import otskit
from otskit.cli.main import app
from otskit.study.config import Config

FOR_BACKENDS = {
    "otskit.backends.interface": "AcSolver Answer Backend Constrained DcPlan DcPool DcRequest "
    "DcSolver Differentiable LocalModel MinlpSolver Network Options Point Role Rules",
    "otskit.formulations.algebra": "Bound ConicModel LinearModel NonlinearModel Vector scaled "
    "selection",
    "otskit.formulations.ac": "build_ac",
    "otskit.formulations.dc": "build_dc_ots",
}


def arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    yield f"{name} needs {' '.join(p.name for p in named if p.default is p.empty)}".strip()
    for place, p in enumerate(named):
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name} takes {p.name}{default}" + f" at {place}" * (p.kind != p.KEYWORD_ONLY)


def members(name, value):
    yield name
    if inspect.isfunction(value) or dataclasses.is_dataclass(value):
        yield from arguments(name, value)
    for owner in value.__mro__ if inspect.isclass(value) else ():
        for key, member in vars(owner).items() if owner.__module__.startswith("otskit") else ():
            if inspect.isfunction(member) and not key.startswith(("_", "model_")):
                yield from arguments(f"{name}.{key}", member)
            elif not key.startswith(("_", "model_")) and hasattr(member, "__get__"):
                yield f"{name}.{key}"


def keys(kind, schema, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for key, inner in schema.get("properties", {}).items():
        yield f"{kind}.{key}"
        yield from keys(f"{kind}.{key}", inner, definitions)
    for inner in [*schema.get("anyOf", ()), *filter(None, [schema.get("items")])]:
        yield from keys(kind, inner, definitions)


def surface():
    for name in otskit.__all__:
        yield from members(f"otskit.{name}", getattr(otskit, name))
    for module, names in FOR_BACKENDS.items():
        for name in names.split():
            yield from members(f"{module}.{name}", getattr(import_module(module), name))
    for name, command in get_command(app).commands.items():
        for flag in command.params:
            if flag.param_type_name == "option":
                value = "" if flag.is_flag else " VALUE..." if flag.multiple else " VALUE"
                yield f"otskit {name} {flag.opts[0]}{value}"
    for kind, model in (("config", Config), ("result", otskit.Result)):
        schema = model.model_json_schema(mode="serialization")
        yield from keys(kind, schema, schema["$defs"])
    project = tomllib.loads((Path(otskit.__file__).parent.parent / "pyproject.toml").read_text())
    yield from (f"extra {name}" for name in project["project"]["optional-dependencies"])


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
