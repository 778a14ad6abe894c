"""The periods that rows stand for: days, months, years, seasons, or running spans of them."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import date_of, dates_of, day_number, overlap, split_days
from townmet.common.errors import InputError

# The names of their layers and tables.
PERIOD_NAMES = {
    "day": "daily",
    "month": "monthly",
    "year": "yearly",
    "season": "seasonal",
    "all": "period",
}
RUNNING_NAME = "running"
NO_DAYS = "no_days"  # the code of the error that the archive has none of a question's days
_LEAP_YEAR = 2000


def cut(days: range, step: int) -> list[range]:
    return [days[start : start + step] for start in range(0, len(days), step)]


@lru_cache(maxsize=2**15)  # a daily normal asks for each day of each of its years
def _day(year: int, month: int, day: int) -> int:
    """Days since 1970. In a year that has no 29 February, the 28th stands for it."""
    return day_number(dt.date(year, month, min(day, calendar.monthrange(year, month)[1])))


def years_later(day: int, count: int) -> int | None:
    """The same calendar day so many years later. None for a 29 February that that year lacks."""
    date = date_of(day)
    same = _day(date.year + count, date.month, date.day)
    return same if date_of(same).day == date.day else None


@dataclass(frozen=True)
class Season:
    """The same span of each year, from one (month, day) to another."""

    first: tuple[int, int]
    last: tuple[int, int]

    @classmethod
    def parse(cls, text: str) -> "Season":
        try:
            first, last = (
                dt.date(_LEAP_YEAR, *map(int, re.split("-", end))) for end in str(text).split(":")
            )
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"--season is {text!r}, but it should be MM-DD:MM-DD, such as 05-01:08-31."
            ) from None
        if (first.month, first.day) == (2, 29):
            raise InputError("--season cannot start on 02-29, which most years lack. Use 03-01.")
        return cls((first.month, first.day), (last.month, last.day))

    def __str__(self) -> str:
        return "{:02}-{:02}:{:02}-{:02}".format(*self.first, *self.last)

    def starting_in(self, year: int) -> range:
        last_year = year + (self.last < self.first)
        return range(_day(year, *self.first), _day(last_year, *self.last) + 1)

    def latest_by(self, day: int) -> range:
        """The season that holds this day, or else the last one before it."""
        year = date_of(day).year
        return self.starting_in(year if self.starting_in(year).start <= day else year - 1)


@dataclass(frozen=True)
class Timeline:
    """The period of each row, in order."""

    kind: str  # a key of PERIOD_NAMES
    periods: Sequence[range]
    season: Season | None = None
    is_running: bool = False  # each period ends on its row's day, and starts where its total does
    to_date: range | None = None  # the period that is still under way, and was cut at the last day
    uncut: range | None = None  # all of that period
    is_last_days: bool = False  # the period was asked for as so many days up to its last

    @property
    def is_daily(self) -> bool:
        """Whether rows hold the days' own values."""
        return self.kind == "day" and not self.is_running

    @property
    def name(self) -> str:
        return RUNNING_NAME if self.is_running else PERIOD_NAMES[self.kind]

    def label(self, period: range) -> str:
        first, last = str(date_of(period[0])), str(date_of(period[-1]))
        if self.is_running:
            return f"{last} since {first}"
        if period == self.to_date:
            return f"{first}/{last} to date"
        kind = "all" if self.is_part_month(period) else self.kind
        return {"day": first, "month": first[:7], "year": first[:4]}.get(kind, f"{first}/{last}")

    def is_part_month(self, period: range) -> bool:
        """Whether a season starts or ends within this month, and so has only some of its days."""
        is_cut = date_of(period.start).day != 1 or date_of(period.stop).day != 1
        return self.kind == "month" and is_cut

    @property
    def key_columns(self) -> tuple[str, ...]:
        """Those of `columns` that tell a place's rows apart.

        A season's end is not among them: its row to date gives way to a later one.
        """
        if self.is_running:
            return ("date", "since")
        return {"day": ("date",), "season": ("date", "season")}.get(self.kind, ("date", "end_date"))

    def key(self, period: range) -> str:
        """The values of a row's `key_columns`, joined by slashes."""
        first, last = date_of(period[0]), date_of(period[-1])
        if self.is_running:
            return f"{last}/{first}"
        if self.is_daily:
            return str(first)
        return f"{first}/{self.season if self.kind == 'season' else last}"

    def columns(self, periods: Sequence[range]) -> dict[str, Array]:
        """A table's columns of time, such as `date` and `days`, each on (period, 1)."""
        first, last = (np.array([[period[end]] for period in periods]) for end in (0, -1))
        if self.is_daily:
            return {"date": dates_of(first)}
        days = (last - first + 1).astype("int32")
        if self.is_running:
            return {"date": dates_of(last), "since": dates_of(first), "days": days}
        found = {"date": dates_of(first), "end_date": dates_of(last), "days": days}
        if self.kind == "season":
            found["season"] = np.full(first.shape, str(self.season), object)
            found["to_date"] = np.array([[period == self.to_date] for period in periods])
        return found

    def same_days(self, period: range, year: int) -> range:
        """The period's calendar days, starting in another year.

        A span holds 29 February in the years that have it. So does a month or season that is
        defined to end with February.
        """
        first = date_of(period[0])
        start = _day(year, first.month, first.day)
        if len(period) == 1 and self.kind == "day":
            return range(start, start + 1)
        last = date_of(period[-1])
        last_day = last.day
        season_end = self.season and self.season.last
        to_leap_day = (self.kind == "month" and season_end != (2, 28)) or (
            self.kind == "season" and season_end == (2, 29)
        )
        is_whole = not self.is_running and period != self.to_date
        if to_leap_day and is_whole and (last + dt.timedelta(1)).month != last.month:
            last_day = 31
        return range(start, _day(year + last.year - first.year, last.month, last_day) + 1)


def whole_periods(kind: str, days: range, season: Season | None) -> list[range]:
    """The months, years or seasons that hold any of these days. A season's months are its own."""
    if season is not None:
        years = range(date_of(days[0]).year - 1, date_of(days[-1]).year + 1)
        around = [season.starting_in(year) for year in years]
        if kind == "month":
            around = [month for whole in around for month in split_days(whole, "M")]
    else:
        around = split_days(range(days.start - 366, days.stop + 366), kind[0].upper())
    found = [whole for whole in around if overlap(whole, days)]
    if not found:
        raise InputError(
            f"--season {season} has no day from {date_of(days[0])} to {date_of(days[-1])}.",
            code=NO_DAYS,
        )
    return found


def timeline_of(
    kind: str,
    season: Season | None,
    running: bool,
    days: range,
    asked: range,
    under_way_on: int | None,
) -> Timeline:
    """The rows for `days`, which are those of `asked` that the archive has.

    A period that holds the day `under_way_on` is cut there.
    """
    if season is None and kind in ("day", "all"):
        wholes = [asked]
    else:
        wholes = whole_periods(kind, days, season)
    if running or kind == "day":
        rows = [
            range(whole.start if running else day, day + 1)
            for whole in wholes
            for day in overlap(whole, days)
        ]
        return Timeline(kind, rows, season, running)
    if under_way_on is not None:
        for number, whole in enumerate(wholes):
            if under_way_on in whole[:-1]:
                so_far = range(whole.start, under_way_on + 1)
                return Timeline(
                    kind, [*wholes[:number], so_far], season, to_date=so_far, uncut=whole
                )
    return Timeline(kind, wholes, season)
