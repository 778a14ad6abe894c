"""Time stamps in any common spelling, each split into its date, its time of day and its zone."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY
from townmet.common.zones import UTC, ZONE_PATTERN, zone_named
from townmet.parsing.cells import Words

_CLOCK = (
    r"(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(:(?P<second>\d\d)([.,]\d+)?)?"
    r" ?(?P<half>[ap](\.? ?m\.?)?(?![a-z]))?"
)
_ZONE = rf" ?(?P<zone>z|{ZONE_PATTERN}|[a-z]{{1,3}}t|[+-]\d\d?:?\d*)?"
_TIME_ALONE = re.compile(_CLOCK + _ZONE)
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<date>.*?\d.*?)(t|,? +|_){_CLOCK}{_ZONE}",
        rf"{_CLOCK}{_ZONE},? +(?P<date>.*\d.*)",
        rf"(?P<date>\d{{8}}|\d{{4}}-\d\d-\d\d)[t _](?P<hour>\d\d)(?P<minute>\d\d)?(?P<second>\d\d)?"
        rf"{_ZONE}",
    )
]
_RUN_TOGETHER = re.compile(
    r"(?P<date>(1[89]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01]))"
    r"(?P<hour>[01]\d|2[0-4])(?P<minute>[0-5]\d)?(?P<second>[0-5]\d)?(\.0)?"
)
_UNIX = re.compile(r"(?P<seconds>\d{9,10})(\.\d+|\d{3}(\.0)?)?")  # or in milliseconds
_SERIAL_WITH_TIME = re.compile(r"(?P<date>\d{5})[.,](?P<fraction>\d*[1-9]\d*)")
_MAY_HOLD_A_TIME = re.compile(r":|\d[Tt_h]\d|\d{9}|\d{5}[.,]\d|(-\d\d|\d{8}) \d\d")
_ZONE_IN_A_TITLE = re.compile(rf"(?<![a-z])(?=({ZONE_PATTERN}|(?<=[ (])[+-]\d\d:?\d\d)(?![a-z]))")


class Stamps(NamedTuple):
    dates: Words  # without their times
    seconds: Array | None  # since midnight; None if no row has a time of day
    zones: Array | None  # empty for a row that states none; None if no row does


def split_stamps(column: Words) -> Stamps:
    """Take the times of day out of a column of dates. A date without one is at midnight."""
    if not _MAY_HOLD_A_TIME.search("\n".join(column.texts)):
        return Stamps(column, None, None)
    # 2023071301 is also a Unix time. It is 13 July only if the other numbers are dates too.
    numbers = [text for text in column.texts if _UNIX.fullmatch(text)]
    is_unix = sum(not _RUN_TOGETHER.fullmatch(text) for text in numbers) > len(numbers) / 2
    dates, seconds, zones = zip(*(split_stamp(text, is_unix) for text in column.texts), strict=True)
    distinct = Words.of(dates)
    days = Words(distinct.codes[column.codes], distinct.texts)
    if all(time is None for time in seconds):
        return Stamps(days, None, None)
    times = np.array([time or 0 for time in seconds], "int32")
    return Stamps(days, times[column.codes], _by_row(zones, column))


def split_stamp(text: str, is_unix: bool = False) -> tuple[str, int | None, str]:
    """The text of a stamp's date, its seconds since midnight if it has a time, and its zone."""
    if (match := _RUN_TOGETHER.fullmatch(text)) and not is_unix:
        return match["date"], _seconds_of(match), ""
    if match := _UNIX.fullmatch(text):
        day, seconds = divmod(int(match["seconds"]), SECONDS_A_DAY)
        return str(dt.date(1970, 1, 1) + dt.timedelta(day)), seconds, UTC
    if match := _SERIAL_WITH_TIME.fullmatch(text):
        return match["date"], _seconds_in_fraction(match["fraction"]), ""
    tidy = " ".join(text.lower().split()).strip("'")
    for form in _FORMS if len(tidy) < 80 else ():
        if match := form.fullmatch(tidy):
            return match["date"], _seconds_of(match), zone_named(match["zone"] or "")
    return text, None, ""


def times_of_day(column: Words) -> tuple[Array, Array | None]:
    """Seconds since midnight, and zones, from `13:30`, `1:30 pm`, `1330` or an hour's number.

    Each text that is none of those gets a negative number of its own.
    """
    texts = [" ".join(text.lower().split()).removesuffix(".0") for text in column.texts]
    are_hours = all(len(text) <= 2 and int(text) <= 24 for text in texts if text.isdecimal())
    are_fractions = all(re.fullmatch(r"[01]?|0[.,]\d+", t) for t in texts if t[:1].isdecimal())
    seconds, zones = -1 - np.arange(len(texts), dtype="int32"), [""] * len(texts)
    for number, text in enumerate(texts):
        if are_fractions and re.fullmatch(r"0[.,]\d+", text):  # as a spreadsheet keeps a time
            seconds[number] = _seconds_in_fraction(text[2:])
            continue
        if text.isdecimal() and len(text) <= 4:
            text = f"{text}:00" if are_hours else f"{int(text) // 100}:{int(text) % 100:02}"
        match = _TIME_ALONE.fullmatch(re.sub(r"^(\d\d?)(?= ?[ap]\.?m)", r"\1:00", text))
        if match and _seconds_of(match) <= SECONDS_A_DAY:
            seconds[number], zones[number] = _seconds_of(match), zone_named(match["zone"] or "")
    return seconds[column.codes], _by_row(zones, column)


def zones_in_column(column: Words) -> Array | None:
    """Each row's zone, from a column that names it or gives its hours from UTC."""
    return _by_row([zone_named(text) for text in column.texts], column)


def zone_in_title(title: str) -> str:
    """As in `Time (UTC)` or `Date Time, GMT-07:00`; empty if the title names none."""
    return next(filter(None, map(zone_named, _ZONE_IN_A_TITLE.findall(title.lower()))), "")


def _by_row(zones: list[str] | tuple[str, ...], column: Words) -> Array | None:
    return np.array(zones, object)[column.codes] if any(zones) else None


def _seconds_of(match: re.Match[str]) -> int:
    hour, half = int(match["hour"]), match.groupdict().get("half")
    if half:
        hour = hour % 12 + 12 * half.startswith("p")
    return 3600 * hour + 60 * int(match["minute"] or 0) + int(match["second"] or 0)


def _seconds_in_fraction(digits: str) -> int:
    """The decimals of a day as seconds: a whole minute, if they are too few to tell it from one."""
    seconds = float(f"0.{digits}") * SECONDS_A_DAY
    minute = 60 * round(seconds / 60)
    return minute if abs(seconds - minute) <= SECONDS_A_DAY / 10 ** len(digits) else round(seconds)
