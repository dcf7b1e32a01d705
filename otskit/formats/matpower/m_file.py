"""MATPOWER's `.m` files."""

import re
from typing import Any

import numpy as np

from otskit.errors import InputError
from otskit.formats.matpower.matlab.interpreter import Interpreter
from otskit.formats.matpower.matlab.parser import parse
from otskit.formats.matpower.matlab.tokens import ScriptError
from otskit.formats.tables import Tables, from_struct

_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_HEADER = re.compile(r"(?:[ \t]*+(?:function\b[^\n]*+|[%#][^\n]*+)?+\n)*+")


def parse_m(text: str, name: str, source: str, needs: str = "bus") -> Tables:
    """The case that a file returns or, if it is a script, leaves in its variables."""
    try:
        script = parse(text)
        interpreter = Interpreter(len(script.outputs) if len(script.outputs) >= 4 else 1)
        if script.outputs == ["chgtab"]:
            raise InputError(f"{source}: a table of changes to a case, and not a case")
        interpreter.run(script.statements)
    except ScriptError as error:
        raise InputError(f"{source}, line {error.line}: {error}") from None
    variables, outputs = interpreter.variables, script.outputs
    structs = (key for key in outputs or variables if isinstance(variables.get(key), dict))
    holders = [key for key in structs if needs in variables[key]]
    paths: dict[str, tuple[str, ...]]
    if len(holders) == 1:
        paths = {key: (holders[0], key) for key in variables[holders[0]]}
        struct = variables[holders[0]]
    elif len(outputs) >= 4 or (not outputs and needs in variables):
        names = outputs or _VERSION_1
        keys = (*_VERSION_1[:4], "gencost") if names[4:] == ["gencost"] else _VERSION_1
        paths = {key: (n,) for key, n in zip(keys, names, strict=False) if n in variables}
        struct = {"version": "1"} | {key: variables[path[0]] for key, path in paths.items()}
    else:
        count = "more than one" if holders else "no"
        raise InputError(f"{source}: not a MATPOWER case: it defines {count} '{needs}' table")
    tables = from_struct(name, source, struct)
    for key, path in paths.items():
        lines = interpreter.row_lines.get(path)
        if lines and len(lines) == len(tables.numbers.get(key, ())):
            tables.lines[key] = lines
    opening = _HEADER.match(text)
    comments = [line.strip() for line in opening[0].split("\n")] if opening else []
    tables.header = "\n".join(
        f"%{line[1:]}" for line in comments if line[:1] in ("%", "#") and line[1:] not in ("{", "}")
    )
    return tables


def format_m(tables: Tables, function_name: str) -> str:
    parts = [f"function mpc = {function_name}", tables.header, "mpc.version = '2';"]
    for key, numbers in tables.numbers.items():
        if numbers.shape == (1, 1):
            parts.append(f"mpc.{key} = {_cell(numbers)};")
        else:
            parts.append(f"\nmpc.{key} = [\n{_rows(numbers.tolist())}];")
    for key, text in tables.texts.items():
        value = _cell(text) if isinstance(text, str) else f"{{\n{_rows(text)}}}"
        parts.append(f"\nmpc.{key} = {value};")
    return "\n".join(parts) + "\n"


def _rows(rows: list[list[Any]]) -> str:
    return "".join("\t" + "\t".join(map(_cell, row)) + ";\n" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return "'" + re.sub(r"[\r\n]", " ", value).replace("'", "''") + "'"
    if isinstance(value, np.ndarray):
        return _cell(float(value.item())) if value.size else "[]"
    # The shortest digits that read back as the same number.
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
