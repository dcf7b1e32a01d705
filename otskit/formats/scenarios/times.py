"""Time stamps, however they are spelt."""

import logging
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from dateutil import parser

_LONGEST = 60  # characters
_YEAR_FIRST = re.compile(r"\D*\d{4}")
_DOTTED = re.compile(r"\d\.\s?\d{1,2}\.")
_MIDNIGHT = re.compile(r"(?<=[ T])24(?=:00(?::00)?(?![:.]?\d))")  # that ends a day
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 3)

log = logging.getLogger("otskit")


def time_stamps(names: Sequence[str], source: str, day_first: bool) -> list[str] | None:
    """In ISO 8601, if every name has a whole date.

    The rows are in time order, which mostly tells days from months. `day_first` settles the rest.
    """
    day_first |= bool(_DOTTED.search(names[0]))
    readings = [its for way in (day_first, not day_first) if (its := _reading(names, way))]
    if not readings:
        _warn_of_odd_name(names, source)
        return None
    times = min(readings, key=_disorder)
    if readings[0] != readings[-1] and _disorder(readings[0]) == _disorder(readings[-1]):
        log.warning("%s: took %r for %s", source, names[0], f"{times[0]:%d %B %Y}")
    if _disorder(times)[0]:
        log.warning("%s: the time stamps are not in order; a schedule follows the rows", source)
    return [time.isoformat() for time in times]


def _warn_of_odd_name(names: Sequence[str], source: str) -> None:
    if _parsed(names[0], True) and (odd := next((n for n in names if not _parsed(n, True)), None)):
        log.warning("%s: %r is no date, so no name is taken for a time stamp", source, odd[:40])


def _reading(names: Sequence[str], day_first: bool) -> list[datetime] | None:
    times = []
    for name in names:
        if not (time := _parsed(name, day_first)):
            return None
        times.append(time)
    return times if len({time.tzinfo is None for time in times}) == 1 else None


def _parsed(name: str, day_first: bool) -> datetime | None:
    if len(name) > _LONGEST or (name.isdigit() and len(name) not in (8, 12, 14)):
        return None
    name, ends_day = _MIDNIGHT.subn("00", name)
    with suppress(ValueError, OverflowError):
        return _in_range(datetime.fromisoformat(name) + timedelta(ends_day))
    day_first &= not _YEAR_FIRST.match(name)
    with suppress(ValueError, ArithmeticError), warnings.catch_warnings(action="ignore"):
        # Whatever the name leaves out differs between the two.
        one, other = (parser.parse(name, default=its, dayfirst=day_first) for its in _DEFAULTS)
        return _in_range(one + timedelta(ends_day)) if one == other else None
    return None


def _in_range(time: datetime) -> datetime | None:
    """That of numpy's time stamps in nanoseconds."""
    return time if 1678 < time.astimezone(UTC).year < 2262 else None


def _disorder(times: Sequence[datetime]) -> tuple[int, timedelta]:
    """The steps back, other than the hour of the clocks; and then the longest step."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    return sum(step < timedelta(hours=-1) for step in steps), max(steps, default=timedelta())
