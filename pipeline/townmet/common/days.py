"""Days as whole numbers since 1970, and spans of days as ranges of them."""

import datetime as dt
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError

DateLike: TypeAlias = dt.date | str
SECONDS_A_DAY, SECONDS_AN_HOUR = 86_400, 3600
_EPOCH = dt.date(1970, 1, 1).toordinal()


def day_number(date: dt.date) -> int:
    """Days since 1970-01-01."""
    return date.toordinal() - _EPOCH


def date_of(day: int) -> dt.date:
    return dt.date.fromordinal(int(day) + _EPOCH)


def dates_of(days: Array | range) -> Array:
    return np.asarray(days, dtype="int64").astype("datetime64[D]")


def years_of(days: Array | range) -> Array:
    return dates_of(days).astype("datetime64[Y]").astype(int) + 1970


def months_of(days: Array | range) -> Array:
    return dates_of(days).astype("datetime64[M]").astype(int) % 12 + 1


def calendar_of(days: Array | range) -> tuple[Array, Array]:
    """Each day's number within its year, from 1, and that year's length."""
    dates = dates_of(days)
    years = dates.astype("datetime64[Y]")
    day_of_year = (dates - years).astype(int) + 1
    next_new_year = (years + np.timedelta64(1, "Y")).astype(dates.dtype)
    return day_of_year, (next_new_year - years).astype(int)


def days_of_year(year: int) -> range:
    return range(day_number(dt.date(year, 1, 1)), day_number(dt.date(year, 12, 31)) + 1)


def overlap(one: range, other: range) -> range:
    """The days that both spans hold; empty if there are none."""
    start = max(one.start, other.start)
    return range(start, max(start, min(one.stop, other.stop)))


def position(part: range, whole: range) -> slice:
    """Where the days `part` lie in an array that holds the days `whole`."""
    return slice(part.start - whole.start, part.stop - whole.start)


def as_date(value: DateLike, name: str) -> dt.date:
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    try:
        return dt.date.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(
            f"{name} is {value!r}, which is not a date. Write it as YYYY-MM-DD."
        ) from None


def as_span(start: DateLike | None, end: DateLike | None) -> range:
    """The days from `start` to `end`, both included. An end that is not given is open."""
    first = dt.date.min if start is None else as_date(start, "--start")
    last = dt.date.max if end is None else as_date(end, "--end")
    if first > last:
        raise InputError(f"--start {first} is after --end {last}.")
    return range(day_number(first), day_number(last) + 1)


def split_days(days: range, unit: str) -> list[range]:
    """The days, cut where a month (`M`) or a year (`Y`) begins."""
    _, firsts = np.unique(dates_of(days).astype(f"datetime64[{unit}]"), return_index=True)
    return [days[start:stop] for start, stop in zip(firsts, [*firsts[1:], len(days)], strict=True)]


def runs_of(days: Iterable[int]) -> list[range]:
    """Days in order, as spans of days in a row."""
    numbers = np.fromiter(days, int)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return [range(run[0], run[-1] + 1) for run in runs if len(run)]


def date_spans(days: Iterable[int]) -> list[str]:
    """`2024-01-03` for a day alone, and `2024-01-05/2024-01-09` for days in a row."""
    ends = ((date_of(run[0]), date_of(run[-1])) for run in runs_of(days))
    return [str(first) if first == last else f"{first}/{last}" for first, last in ends]
