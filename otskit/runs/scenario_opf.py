"""The task that solves one topology in some scenarios, each warm from the nearest one before it."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otskit.analysis.verify import bus_surplus
from otskit.backends.interface import Answer
from otskit.errors import OptionError, SolverError
from otskit.formulations.starts import dc_start
from otskit.network.arrays import Floats
from otskit.network.model import Point
from otskit.network.outages import Allowance, Criterion
from otskit.network.scenarios import Scenario
from otskit.network.topology import Topology
from otskit.runs.ac_opf import solve_ac
from otskit.runs.secure_opf import SecureAnswer, solve_secure
from otskit.runs.solvers import Emit, Solvers

_LEAST_IMBALANCE = 0.01  # of the load; less may be only a local optimum of a solvable scenario


class Hour(NamedTuple):
    """A scenario as a task gets it."""

    place: int  # in the file
    scenario: Scenario
    position: Floats  # near that of a scenario that is like it
    allowance: Allowance | None = None  # once its all-closed secure dispatch is known
    all_closed: Point | None = None  # one more start


@dataclass(frozen=True)
class Request:
    topology: Topology
    hours: Sequence[Hour]
    criterion: Criterion | None
    seconds: float
    strict: bool = False  # whether a secure dispatch must be within its allowance
    persist: bool = True  # after a failure, with other starts and the fallback
    needs_all: bool = False  # so that it ends at the first failure


class Violations(NamedTuple):
    """What a secure dispatch leaves after outages, in per unit."""

    is_secure: bool
    unsolved: tuple[int, ...]
    overload: float
    voltage: float


@dataclass(frozen=True)
class Outcome:
    point: Point | None
    seconds: float
    solver: str = ""
    violations: Violations | None = None
    error: str | None = None  # of a solver that crashed

    @classmethod
    def of(cls, answer: Answer, hour: Hour, seconds: float) -> "Outcome":
        point, violations = answer.point and replace(answer.point, duals={}), None
        if isinstance(answer, SecureAnswer):
            found, excused = answer.assessment, hour.allowance.unsolved if hour.allowance else ()
            violations = Violations(found.is_secure, found.unsolved, *found.totals(excused))
        return cls(point, seconds, answer.solver, violations)


def solve_hours(emit: Emit, solvers: Solvers, request: Request) -> None:
    """Emits the place and the outcome of each that the time allows."""
    began = time.monotonic()
    for hour, found in answers(solvers, request):
        seconds, began = time.monotonic() - began, time.monotonic()
        if isinstance(found, SolverError):
            emit((hour.place, Outcome(None, seconds, error=str(found))))
        else:
            emit((hour.place, Outcome.of(found, hour, seconds)))


def answers(solvers: Solvers, request: Request) -> Iterator[tuple[Hour, Answer | SolverError]]:
    chain = _Chain(request, time.monotonic() + request.seconds)
    for hour in request.hours:
        try:
            answer = chain.solve(solvers.under(hour.scenario).split(request.topology.splits), hour)
        except OptionError:
            raise
        except SolverError as error:
            yield hour, error
            continue
        is_cut_short = isinstance(answer, SecureAnswer) and answer.is_cut_short
        if is_cut_short or (not answer.point and chain.seconds < 0):
            return
        yield hour, answer
        if request.needs_all and not answer.point:
            return


class _Chain:
    """A failure takes long, since every start is tried. After one that is far from balance, a
    scenario that is further out still gets no try."""

    def __init__(self, request: Request, deadline: float) -> None:
        self._request, self._plan, self._deadline = request, request.topology.opened, deadline
        self._solved: list[tuple[Floats, Point]] = []
        self._hopeless = np.inf  # the least imbalance of a scenario without a solution
        self._nearest_to_balance: Point | None = None  # of the latest that failed

    @property
    def seconds(self) -> float:
        return self._deadline - time.monotonic()

    def solve(self, solvers: Solvers, hour: Hour) -> Answer:
        request, plain = self._request, self._solve_plain(solvers, hour)
        if not (request.criterion and plain.point):
            return plain
        criterion = replace(request.criterion, allowance=hour.allowance)
        return solve_secure(
            _ignore, solvers, criterion, self._plan, plain, self.seconds, request.strict
        )

    def _solve_plain(self, solvers: Solvers, hour: Hour) -> Answer:
        request, imbalance = self._request, np.nan
        if self._hopeless < np.inf and (imbalance := self._imbalance(solvers)) >= self._hopeless:
            return Answer(None, "", "further from balance than a scenario without a solution")
        near = min(self._solved, key=lambda it: np.abs(it[0] - hour.position).sum(), default=None)
        start = near[1] if near else None
        answer = solve_ac(_ignore, solvers, self._plan, start, self.seconds, request.persist)
        if not answer.point and request.persist and hour.all_closed and not request.topology.splits:
            answer = solve_ac(_ignore, solvers, self._plan, hour.all_closed, self.seconds, False)
        if answer.point:
            self._solved.append((hour.position, answer.point))
        elif request.persist and not request.needs_all:
            imbalance = self._imbalance(solvers) if np.isnan(imbalance) else imbalance
            if imbalance > _LEAST_IMBALANCE * np.abs(solvers.network.buses.p_load).sum():
                self._hopeless = imbalance
        return answer

    def _imbalance(self, solvers: Solvers) -> float:
        """In per unit, by the model that may miss its balances. NaN if that fails too."""
        start = self._nearest_to_balance or dc_start(solvers.network, self._plan)
        point = solvers.own().ac(elastic=True).solve(self._plan, start, self.seconds).point
        self._nearest_to_balance = point
        return float(np.abs(bus_surplus(solvers.network, point)).sum()) if point else np.nan


def _ignore(message: object) -> None:
    pass
