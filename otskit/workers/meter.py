"""Where a worker process keeps count of the time that it spends building and solving."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

Phase = Literal["build", "solve"]


@dataclass
class Reading:
    """The work done since the last reading."""

    seconds: dict[str, float] = field(default_factory=lambda: {"build": 0.0, "solve": 0.0})
    phase: Phase | None = None  # the one still going on
    variables: int = 0
    constraints: int = 0
    memory: int = 0  # resident bytes


class Meter:
    def __init__(self) -> None:
        self._reading = Reading()
        self._since = time.perf_counter()
        self.on_build: Callable[[], None] = lambda: None

    @contextmanager
    def phase(self, phase: Phase) -> Iterator[None]:
        outer = self._reading.phase
        self._switch(phase)
        # The parent hears when a build starts and ends, to place the time of a killed worker.
        announce = self.on_build if phase == "build" else lambda: None
        announce()
        try:
            yield
        finally:
            self._switch(outer)
            announce()

    def model_size(self, variables: int, constraints: int) -> None:
        self._reading.variables = max(self._reading.variables, variables)
        self._reading.constraints = max(self._reading.constraints, constraints)

    def read(self) -> Reading:
        self._switch(self._reading.phase)
        reading, self._reading = self._reading, Reading(phase=self._reading.phase)
        return reading

    def _switch(self, phase: Phase | None) -> None:
        now = time.perf_counter()
        if self._reading.phase:
            self._reading.seconds[self._reading.phase] += now - self._since
        self._reading.phase, self._since = phase, now


METER = Meter()
