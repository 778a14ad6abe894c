"""Dates and time stamps in any common spelling.

A stamp is split into its date, its time of day and its zone. The order of day and month is settled
for a whole file, or not at all.
"""

import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY, day_number
from townmet.common.errors import InputError
from townmet.common.zones import UTC, ZONE_PATTERN, zone_named
from townmet.parsing.cells import TextColumn

NO_DAY = -(2**30)
MONTH_LENGTHS = (28, 29, 30, 31)
ORDERS = ("dmy", "mdy", "ymd")
# How each month's name begins, in English or French.
_MONTHS = (
    "jan",
    "fe[bv]",
    "mar",
    "a[pv]r",
    "ma[yi]",
    "jui?n",
    "jui?l",
    "aug|aou",
    "sep",
    "oct",
    "nov",
    "dec",
)
_PLAIN_DATES = re.compile(r"(?:[12][0-9]{3}-[0-9]{2}-[0-9]{2},)++")
_SERIAL_OF_2000 = 36526
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_SERIAL = re.compile(r"\d{5}([.,]0*)?")
_SERIAL_OF_1970 = 25569

_CLOCK = (
    r"(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(:(?P<second>\d\d)([.,]\d+)?)?"
    r" ?(?P<half>[ap](\.? ?m\.?)?(?![a-z]))?"
)
# An offset may have its zone's name after it, as in `-0700 MST`.
_ZONE = rf" ?(?P<zone>z|{ZONE_PATTERN}|[a-z]{{1,3}}t|[+-]\d\d?:?\d*)?(?:(?<=\d{{4}}) [a-z]{{3,4}})?"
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


# Dates


def _day(year: int, month: int, day: int) -> int:
    try:
        return day_number(dt.date(year, month, day))
    except (ValueError, OverflowError):
        return NO_DAY


def _day_of_year(year: int, number: int) -> int:
    first, last = _day(year, 1, 1), _day(year, 12, 31)
    return first + number - 1 if first != NO_DAY and 1 <= number <= last - first + 1 else NO_DAY


def _year(text: str) -> int:
    """Read a year. Two digits mean the latest such year that is not in the future."""
    if len(text) != 2:
        return int(text) if len(text) == 4 else 0
    now = dt.date.today().year
    return now - (now - int(text)) % 100


@lru_cache(maxsize=2**16)
def _readings(text: str) -> tuple[int, int, int]:
    """The day that the text means in each of `ORDERS`, or `NO_DAY`."""
    if match := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", text, re.ASCII):
        return _certain(_day(int(match[1]), int(match[2]), int(match[3])))
    text = (
        unicodedata.normalize("NFKD", text).encode("ascii", "replace").decode().lower().strip("' ")
    )
    text = _WEEKDAY.sub("", split_stamp(re.sub(r"(?<=[a-z])\?", "", text))[0])
    if _SERIAL.fullmatch(text):
        return _certain(int(text[:5]) - _SERIAL_OF_1970)
    if re.fullmatch(r"\d{7}(\.0)?", text):
        return _certain(_day_of_year(int(text[:4]), int(text[4:7])))
    if re.fullmatch(r"\d{8}(\.0)?", text):
        if (day := _day(int(text[:4]), int(text[4:6]), int(text[6:8]))) != NO_DAY:
            return _certain(day)
        if text[4:6] in ("19", "20"):
            text = f"{text[:2]}/{text[2:4]}/{text[4:8]}"
    if match := re.fullmatch(r"(\d{4})[-/. ](\d{3})", text):
        return _certain(_day_of_year(int(match[1]), int(match[2])))
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", text))
    if len(parts) != 3 or len(text) > 40:
        return _certain(NO_DAY)
    if words := [part for part in parts if part.isalpha()]:
        months = [n for n, start in enumerate(_MONTHS, 1) if re.match(start, words[0])]
        if len(words) > 1 or not months:
            return _certain(NO_DAY)
        first, second = (part for part in parts if part.isdigit())
        year_last = _day(_year(second), months[0], int(first))
        year_first = _day(_year(first), months[0], int(second))
        if len(first) == len(second) == 2 and parts[1].isalpha():  # as in 22-Aug-03
            return year_last, year_last, year_first
        return _certain(year_first if len(first) == 4 else year_last)
    a, b, c = parts
    if len(a) == 4:
        return _certain(_day(int(a), int(b), int(c)))
    return (
        _day(_year(c), int(b), int(a)),
        _day(_year(c), int(a), int(b)),
        _day(_year(a), int(b), int(c)),
    )


def _certain(day: int) -> tuple[int, int, int]:
    return day, day, day


def is_date(text: str) -> bool:
    """Whether the text is a date beyond doubt, as a bare number of a few digits is not."""
    return len(text) > 5 and max(_readings(text)) != NO_DAY


def plain_days(texts: list[str]) -> Array | None:
    """Day numbers, if every text is a true date written YYYY-MM-DD. It spares parsing each."""
    if not _PLAIN_DATES.fullmatch(",".join(texts) + ","):
        return None
    try:
        return np.array(texts, "datetime64[D]").astype("int32")
    except ValueError:
        return None


def day_of_yyddd(text: str) -> int:
    """A date written as a year of two or four digits and the day's number in it."""
    digits = text.removesuffix(".0").zfill(5)
    if not (digits.isascii() and digits.isdigit()):
        return NO_DAY
    return _day_of_year(_year(digits[:-3]), int(digits[-3:]))


def five_digit_form(column: TextColumn, order: str | None, file: str) -> str:
    """Decide whether five-digit dates are `serial` or `yyddd`; empty for other dates.

    23152 is a spreadsheet's 21 May 1963, and a crop model's 1 June 2023.
    """
    if order == "yyddd" and any(text.isdigit() and len(text) < 8 for text in column.texts[:50]):
        return order
    if not any(map(_SERIAL.fullmatch, column.texts[:50])):
        return ""
    numbers = np.unique([int(text[:5]) for text in column.texts if _SERIAL.fullmatch(text)])
    within_year = numbers % 1000
    if order == "serial" or ((within_year < 1) | (within_year > 366)).mean() > 0.02:
        return "serial"
    turns_the_year = (within_year[:-1] >= 365) & (np.diff(numbers) > 600) & (within_year[1:] == 1)
    if turns_the_year.any() or numbers[0] - _SERIAL_OF_1970 > day_number(dt.date.today()) + 366:
        return "yyddd"
    if numbers[0] >= _SERIAL_OF_2000:  # as yyddd these are 1936 or later, before crop models
        return "serial"
    raise InputError(
        f"{file}: the date {numbers[0]:05} may be a year and a day of the year, or a "
        "spreadsheet's day number. Say which with --set input.date_order=yyddd (or serial)."
    )


def days_from_day_of_year(year: Array, number: Array) -> Array:
    ones = np.ones(len(year))
    first, last = days_from_parts(year, ones, ones), days_from_parts(year, 12 * ones, 31 * ones)
    valid = (
        (first != NO_DAY)
        & (number == np.rint(number))
        & (number >= 1)
        & (number <= last - first + 1)
    )
    return np.where(valid, first + np.where(valid, number, 1) - 1, NO_DAY).astype("int32")


def days_from_parts(year: Array, month: Array, day: Array) -> Array:
    """Day numbers from three columns of numbers."""
    parts = np.array([year, month, day], float)
    whole = ((parts == np.rint(parts)) & (parts >= 1) & (parts <= [[9999], [12], [31]])).all(axis=0)
    year, month, day = np.where(whole, parts, 1).astype(int)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    return np.where(
        whole & (days.astype("datetime64[M]") == months), days.astype(int), NO_DAY
    ).astype("int32")


def parse_days(
    column: TextColumn, order: str | None, file: str, lines: Array, known: Array | None = None
) -> Array:
    """Day numbers for a column of dates.

    `known` holds those that Year, Month and Day columns give.
    """
    if (plain := plain_days(column.texts)) is not None:
        return plain[column.codes] if known is None else _agreed(plain[column.codes], known)
    readings = np.array([_readings(text) for text in column.texts], "int32").reshape(-1, 3).T
    certain = (readings == readings[0]).all(axis=0)
    if known is not None:
        full = certain & np.array([bool(re.search(r"\d{4}", text)) for text in column.texts], bool)
        return _agreed(np.where(full, readings[0], NO_DAY)[column.codes], known)
    order = order if order in ORDERS else None
    if order is None and not certain.all():
        order = _settle(readings[:, ~certain], readings)
        if order is None and all(
            re.search("[A-Za-z]{3}", column.texts[k]) for k in np.flatnonzero(~certain)
        ):
            order = "dmy"  # as spreadsheets write a month's name
        if order is None:
            row = int(np.argmax(~certain[column.codes]))
            raise InputError(
                f"{file}, line {lines[row]}: "
                f"the date {column.texts[column.codes[row]]!r} does not show which "
                "number is the day, and the other dates do not settle it. "
                "Say which with --set input.date_order=dmy (or mdy, or ymd)."
            )
    return readings[ORDERS.index(order or "ymd")][column.codes]


def _agreed(stated: Array, known: Array) -> Array:
    """Combine two readings of each row's day. A row whose readings differ gets `NO_DAY`."""
    agreed = np.where((stated == NO_DAY) | (stated == known), known, NO_DAY)
    return np.where(known == NO_DAY, stated, agreed)


def _settle(doubtful: Array, everything: Array) -> str | None:
    """Decide the order of day, month and year; None if the dates do not show it.

    The order must fit every date. Of several that do, the one that gives consecutive days wins.
    """
    valid = doubtful != NO_DAY
    fitting = [k for k in range(3) if valid[k].sum() == valid.any(axis=0).sum()]
    if len({doubtful[k].tobytes() for k in fitting}) > 1:
        steps = {k: np.diff(np.unique(everything[k][everything[k] != NO_DAY])) for k in fitting}
        # A year of months, read the other way, would pass for the first twelve days of January.
        monthly = [
            k for k in fitting if len(steps[k]) > 11 and np.isin(steps[k], MONTH_LENGTHS).all()
        ]
        fitting = monthly or [k for k in fitting if (steps[k] == 1).sum() > len(steps[k]) / 2]
    return ORDERS[fitting[0]] if len({doubtful[k].tobytes() for k in fitting}) == 1 else None


# Times and zones


class Stamps(NamedTuple):
    dates: TextColumn  # without their times
    seconds: Array | None  # since midnight; None if no row has a time of day
    zones: Array | None  # empty for a row that states none; None if no row does


def split_stamps(column: TextColumn) -> Stamps:
    """Take the times of day out of a column of dates. A date without one is at midnight."""
    if not _MAY_HOLD_A_TIME.search("\n".join(column.texts)):
        return Stamps(column, None, None)
    # 2023071301 is also a Unix time. It is 13 July only if the other numbers are dates too.
    numbers = [text for text in column.texts if _UNIX.fullmatch(text)]
    is_unix = sum(not _RUN_TOGETHER.fullmatch(text) for text in numbers) > len(numbers) / 2
    dates, seconds, zones = zip(*(split_stamp(text, is_unix) for text in column.texts), strict=True)
    distinct = TextColumn.of(dates)
    days = TextColumn(distinct.codes[column.codes], distinct.texts)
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


def times_of_day(column: TextColumn) -> tuple[Array, Array | None]:
    """Seconds since midnight, and zones, from `13:30`, `1:30 pm`, `1330`, `133000` or `13`.

    Each text that is none of those gets a negative number of its own.
    """
    texts = [" ".join(text.lower().split()).removesuffix(".0") for text in column.texts]
    are_hours = all(len(text) <= 2 and int(text) <= 24 for text in texts if text.isdecimal())
    are_fractions = all(re.fullmatch(r"[01]?|0[.,]\d+", t) for t in texts if t[:1].isdecimal())
    numbers = [text for text in texts if text.isdecimal()]
    has_seconds = sum(len(text) in (5, 6) for text in numbers) > len(numbers) / 2
    seconds, zones = -1 - np.arange(len(texts), dtype="int32"), [""] * len(texts)
    for number, text in enumerate(texts):
        if are_fractions and re.fullmatch(r"0[.,]\d+", text):  # as a spreadsheet keeps a time
            seconds[number] = _seconds_in_fraction(text[2:])
            continue
        if has_seconds and text.isdecimal() and len(text) <= 6:
            text = ":".join(re.findall("..", text.zfill(6)))
        elif text.isdecimal() and len(text) <= 4:
            text = f"{text}:00" if are_hours else f"{int(text) // 100}:{int(text) % 100:02}"
        match = _TIME_ALONE.fullmatch(re.sub(r"^(\d\d?)(?= ?[ap]\.?m)", r"\1:00", text))
        if match and _seconds_of(match) <= SECONDS_A_DAY:
            seconds[number], zones[number] = _seconds_of(match), zone_named(match["zone"] or "")
    return seconds[column.codes], _by_row(zones, column)


def zones_in_column(column: TextColumn) -> Array | None:
    """Each row's zone, from a column that names it or gives its hours from UTC."""
    return _by_row([zone_named(text) for text in column.texts], column)


def zone_in_title(title: str) -> str:
    """As in `Time (UTC)` or `Date Time, GMT-07:00`; empty if the title names none."""
    return next(filter(None, map(zone_named, _ZONE_IN_A_TITLE.findall(title.lower()))), "")


def _by_row(zones: list[str] | tuple[str, ...], column: TextColumn) -> Array | None:
    return np.array(zones, object)[column.codes] if any(zones) else None


def _seconds_of(match: re.Match[str]) -> int:
    hour, half = int(match["hour"]), match.groupdict().get("half")
    if half:
        hour = hour % 12 + 12 * half.startswith("p")
    return 3600 * hour + 60 * int(match["minute"] or 0) + int(match["second"] or 0)


def _seconds_in_fraction(digits: str) -> int:
    """Convert the decimals of a day to seconds, rounded to a minute if the decimals are too few."""
    seconds = float(f"0.{digits}") * SECONDS_A_DAY
    minute = 60 * round(seconds / 60)
    return minute if abs(seconds - minute) <= SECONDS_A_DAY / 10 ** len(digits) else round(seconds)
