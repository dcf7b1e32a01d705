"""The result of one method on one case. Its JSON form is part of the interface."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from otskit.backends.interface import DcStatus
from otskit.errors import InputError
from otskit.network.model import Ints, Network, Point

FORMAT = 1
Status = Literal["optimal", "feasible", "infeasible", "no_solution", "error"]


class BusValues(BaseModel):
    id: list[int] = []
    vm: list[float] = []
    va_deg: list[float] = []


class GeneratorValues(BaseModel):
    row: list[int] = []
    p_mw: list[float] = []
    q_mvar: list[float] = []


class Opening(BaseModel):
    row: int
    from_bus: int
    to_bus: int


class Candidate(BaseModel):
    open_branches: list[int]
    dc_cost: float
    ac_cost: float | None = None
    ac_status: Literal["feasible", "no_solution", "error", "unchecked"] = "unchecked"
    ac_solver: str | None = None
    ranks: dict[str, int] = {}  # its place, from 1, in the pool of each limit L


class Effort(BaseModel):
    """The MIP and NLP stages are wall time. Building and solving are summed over workers."""

    build_s: float = 0.0
    solver_s: float = 0.0
    verify_s: float = 0.0
    mip_s: float | None = None
    nlp_s: float | None = None
    variables: int = 0
    constraints: int = 0
    peak_memory_mb: float = 0.0
    workers: int = 1


class Result(BaseModel):
    format: int = FORMAT
    case: str = ""
    method: str = ""
    model: Literal["ac", "dc"] = "ac"
    status: Status = "no_solution"
    cost: float | None = None
    baseline_cost: float | None = None
    lower_bound: float | None = None
    open_branches: list[int] = []
    openings: list[Opening] = []
    bus: BusValues = Field(default_factory=BusValues)
    gen: GeneratorValues = Field(default_factory=GeneratorValues)
    candidates: list[Candidate] = []
    dc_status: dict[str, DcStatus] = {}  # of DC OTS under each limit L
    trace: list[tuple[float, float]] = []
    seconds: float = 0.0
    solver: str | None = None  # the one that gave the answer
    error: str | None = None
    notes: list[str] = []
    interrupted: bool = False
    settings: dict[str, Any] = {}
    effort: Effort = Field(default_factory=Effort)
    versions: dict[str, str] = {}
    fingerprint: str = ""

    @property
    def backend(self) -> str:
        """The backends that played the method's roles, such as "scip+ipopt"."""
        names = self.settings.get("backends", {})
        return names.get("minlp") or "+".join(names[role] for role in ("dc", "ac") if role in names)

    @property
    def saving(self) -> float | None:
        """In $/h, against opening nothing."""
        if self.cost is None or self.baseline_cost is None:
            return None
        return self.baseline_cost - self.cost


def record_point(result: Result, network: Network, point: Point) -> None:
    """Put a point into a result, in the user's numbering and units."""
    ids, branches = network.buses.id, network.branches
    result.open_branches = network.rows_of(point.plan)
    result.openings = [
        Opening(
            row=branches.row[k], from_bus=ids[branches.from_bus[k]], to_bus=ids[branches.to_bus[k]]
        )
        for k in point.plan
    ]
    result.bus = BusValues(
        id=ids.tolist(), vm=point.vm.tolist(), va_deg=np.degrees(point.va).tolist()
    )
    result.gen = GeneratorValues(
        row=network.generators.row.tolist(),
        p_mw=(point.pg * network.base_mva).tolist(),
        q_mvar=(point.qg * network.base_mva).tolist(),
    )


def recorded_point(result: Result, network: Network) -> Point:
    """The point that a result holds, whatever the order of its lists."""
    bus, gen = result.bus, result.gen
    if not len(bus.id) == len(bus.vm) == len(bus.va_deg):
        raise InputError("the lists under 'bus' differ in length")
    if not len(gen.row) == len(gen.p_mw) == len(gen.q_mvar):
        raise InputError("the lists under 'gen' differ in length")
    at_bus = _positions(bus.id, network.buses.id, "bus", network.name)
    at_gen = _positions(gen.row, network.generators.row, "generator row", network.name)
    return Point(
        network.plan_of(result.open_branches),
        vm=np.array(bus.vm)[at_bus],
        va=np.radians(bus.va_deg)[at_bus],
        pg=np.array(gen.p_mw)[at_gen] / network.base_mva,
        qg=np.array(gen.q_mvar)[at_gen] / network.base_mva,
    )


def _positions(given: list[int], wanted: Ints, element: str, case: str) -> list[int]:
    position = {number: index for index, number in enumerate(given)}
    if len(position) < len(given):
        raise InputError(f"a {element} is listed twice")
    for number in sorted(position.keys() ^ set(wanted.tolist()))[:1]:
        where = f"is not in service in {case}" if number in position else f"of {case} is missing"
        raise InputError(f"{element} {number} {where}; is this result for another case?")
    return [position[number] for number in wanted.tolist()]
