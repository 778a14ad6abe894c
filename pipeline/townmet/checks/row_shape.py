"""Whether rows are days, and the right days. One rule serves all readers."""

import datetime as dt

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array, first_rows
from townmet.common.days import date_of, day_number, days_of_year
from townmet.common.errors import InputError, some
from townmet.common.zones import UTC
from townmet.parsing.dates import MONTH_LENGTHS
from townmet.stations.findings import Findings
from townmet.stations.records import DAY_ENDS_REMEDY, Records

# What rows may be other than days: the days between them, and how many such steps show it.
_PERIODS = {
    "month": (MONTH_LENGTHS, 2),
    "week": ((7,), 3),
    "pentad": ((5, 6), 6),
    "ten-day period": ((8, 9, 10, 11), 5),
    "fortnight": ((13, 14, 15, 16), 4),
}
_CLOCK_FROM_SUN_H = 2.5  # how far a clock, on summer time too, may be from the sun
_LAST_MINUTE_S = 86_340  # 23:59 is as much a plain date as 00:00


def possible_days() -> range:
    today = max(dt.date.today(), dt.datetime.now(dt.UTC).date())
    return range(days_of_year(limits.FIRST_YEAR).start, day_number(today) + 1)


def with_possible_dates(records: Records, findings: Findings) -> Records:
    """Reject rows dated before weather records began, or after today.

    Blank ones, as ECCC pads a year with, go unreported.
    """
    possible = possible_days()
    early, late = records.day < possible.start, records.day >= possible.stop
    if not (early.any() or late.any()):
        return records
    filled = records.has_value()
    for rows, reason in (
        (early, f"the date is before {limits.FIRST_YEAR}"),
        (late, "the date is in the future"),
    ):
        records.report(findings, "rejected", "date", reason, np.flatnonzero(rows & filled))
    return records.where(~early & ~late)


def refuse_rows_that_are_not_days(records: Records, findings: Findings) -> None:
    """Stop where a file, or a station in it, has a row for each hour, week or month."""
    if not records.rows or records.is_subdaily:
        return
    offset = records.day - records.day.min()
    span = int(offset.max()) + 1
    station_days = records.site.astype("int64") * span + offset
    if _has_repeats(station_days):
        for values in records.values.values():
            _refuse_hours(records, station_days, ~np.isnan(values), values)
    _refuse_longer_periods(records, station_days, span, findings)


def _has_repeats(keys: Array) -> bool:
    if keys.max() < 8 * len(keys):
        seen = np.zeros(keys.max() + 1, bool)
        seen[keys] = True
        return bool(np.count_nonzero(seen) < len(keys))
    return len(np.unique(keys)) < len(keys)


def _refuse_hours(records: Records, station_days: Array, filled: Array, values: Array) -> None:
    """Stop if a station's days commonly have several times of day, or three or more values.

    Two values for a day are a correction, and the later one wins.
    """
    rows = pd.DataFrame({"site": records.site, "day": station_days, "value": values})
    # In a file that names no station, an unused column may tell two apart.
    may_be_stations = bool(records.station_names and records.ignored)
    signs = {"value": 1.7 if may_be_stations else 2.5}
    if records.time is not None:
        rows["time"], signs["time"] = records.time, 1.5
    rows = rows[filled]
    days = rows.drop_duplicates("day").groupby("site").size()
    for sign, most_a_day in signs.items():
        distinct = rows.drop_duplicates(["day", sign]).groupby("site").size()
        fewest = 2 if sign == "time" else 4
        at_fault = (distinct > most_a_day * days) & (distinct >= fewest)
        # In a file of many stations, one day given twice is a slip.
        if at_fault.any() and (at_fault.mean() > 0.5 or distinct[at_fault].max() >= 8):
            site = records.sites[at_fault.idxmax()]
            has_one_time = records.time is None or len(np.unique(records.time)) == 1
            if may_be_stations and has_one_time:
                raise InputError(
                    f"{records.file} has several rows a day, and names no station. If one of "
                    f"{some([repr(title) for title in records.ignored])} does, say which with "
                    "input.columns.station_id. Or else they seem to be hours: name the time of "
                    "day with input.columns.time, and set input.day_ends."
                )
            remedy = DAY_ENDS_REMEDY
            if records.time is None or (records.time < 0).all():
                also = "" if records.options.day_ends else ", and set input.day_ends"
                remedy = (
                    f"To make days of them, name the time of day with input.columns.time{also}."
                )
            elif records.options.day_ends:
                remedy = "Put it in a file of its own, apart from the stations with a row a day."
            raise InputError(
                f"{records.file} has several times a day for "
                f"{site.id or site.name or 'its station'}: its rows seem to be hours. {remedy}"
            )


def _refuse_longer_periods(
    records: Records, station_days: Array, span: int, findings: Findings
) -> None:
    """Stop where a station's rows nearly always follow each other by a week, a month or the like.

    Among stations that report daily, one that reports weekly is only suspect.
    """
    rows = np.bincount(records.site)
    sparse = (rows >= 3) & (rows <= (span / 5 + 1) * len(records.values))
    if not sparse.any():
        return
    site, day = np.divmod(np.unique(station_days[sparse[records.site]]), span)
    same_site = np.diff(site) == 0
    steps = np.bincount(site[1:], same_site, len(rows))
    for period, (lengths, fewest) in _PERIODS.items():
        alike = np.bincount(site[1:], np.isin(np.diff(day), lengths) & same_site, len(rows))
        at_fault = (alike >= fewest) & (alike >= 0.75 * steps)
        is_plain = at_fault & (alike >= 6)
        if at_fault.sum() > np.count_nonzero(rows) / 2 or (period == "month" and is_plain.any()):
            first = records.sites[int(at_fault.argmax())]
            raise InputError(
                f"{records.file} has one row a {period} for "
                f"{first.id or first.name or 'its station'}: its rows are {period}s. townmet needs "
                "daily values."
            )
        if is_plain.any():
            reason = f"the station has one row a {period}; each is taken as one day's"
            firsts = first_rows(records.site, len(rows))[is_plain]
            records.report(findings, "suspect", "implausible", reason, firsts)


def refuse_wrong_utc_day(records: Records) -> None:
    """Stop where rows are stamped in UTC at a time when the station has another date.

    Midnight in UTC is just a date. A stamp on the hour near the station's midnight is the start
    of its day, and one in the minute before is the end.
    """
    if (
        records.zone is None
        or records.day_settled
        or records.time is None
        or not records.time.any()
    ):
        return
    lon = np.array([site.lon for site in records.sites])[records.site]
    local_days = (records.time / 3600 + lon / 15) / 24  # since the written date began, by the sun
    midnight = np.rint(local_days)
    near_midnight = np.abs(local_days - midnight) <= _CLOCK_FROM_SUN_H / 24
    is_end = records.time % 1800 >= 1740
    shift = np.where(near_midnight, midnight - is_end, np.floor(local_days))
    wrong = (shift != 0) & (records.time > 0) & (records.time < _LAST_MINUTE_S)
    wrong &= records.zone == UTC
    if wrong.mean() > 0.25:
        row = int(wrong.argmax())
        day, step = records.day[row], int(shift[row])
        raise InputError(
            f"{records.file}, line {records.line[row]}: the time is in UTC on {date_of(day)}, when "
            f"it is {date_of(day + step)} at the station. Say which day the rows stand for with "
            f"--set input.day_shift={step} (or 0)."
        )
