"""The tree that a case file is parsed into."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Literal:
    value: float | str


@dataclass(frozen=True)
class Reference:
    """A variable, one of its fields, a part of either, or a call."""

    path: tuple[str, ...]
    arguments: "list[Expression] | None" = None


@dataclass(frozen=True)
class Everything:
    """A colon alone, as an index."""


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Expression"


@dataclass(frozen=True)
class Chain:
    """Operators of one precedence, applied from left to right."""

    first: "Expression"
    rest: "list[tuple[str, Expression]]"


@dataclass(frozen=True)
class Brackets:
    """A matrix or a cell array: each row with its line."""

    rows: "list[tuple[int, list[float] | list[str] | list[Expression]]]"
    is_cell: bool


Expression = Literal | Reference | Everything | Unary | Chain | Brackets


@dataclass(frozen=True)
class Assignment:
    line: int
    targets: list[Reference]  # several for [a, b] = f; none for a bare call
    value: Expression


@dataclass(frozen=True)
class Choice:
    """if, elseif and else; the last has a true condition."""

    line: int
    branches: "list[tuple[Expression, list[Statement]]]"


@dataclass(frozen=True)
class Return:
    line: int


@dataclass(frozen=True)
class Refused:
    """A statement that is not understood, which is an error only if the file reaches it."""

    line: int
    cause: str


Statement = Assignment | Choice | Return | Refused


@dataclass(frozen=True)
class Script:
    outputs: list[str]  # of the function that the file defines, if it does
    statements: list[Statement]
