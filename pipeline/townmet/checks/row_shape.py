"""Whether rows are days, and the right days. One rule serves all readers."""

import datetime as dt

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.days import date_of, day_number, days_of_year
from townmet.common.errors import InputError
from townmet.parsing.dates import MONTH_LENGTHS
from townmet.stations.findings import Findings
from townmet.stations.records import DAY_ENDS_REMEDY, Records

_CLOCK_FROM_SUN_H = 2.5  # how far a clock, on summer time too, may be from the sun
_LAST_MINUTE_S = 86_340  # 23:59 is as much a plain date as 00:00


def possible_days() -> range:
    today = max(dt.date.today(), dt.datetime.now(dt.UTC).date())
    return range(days_of_year(limits.FIRST_YEAR).start, day_number(today) + 1)


def with_possible_dates(records: Records, findings: Findings) -> Records:
    """Without rows from before records began or after today.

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


def refuse_rows_that_are_not_days(records: Records) -> None:
    """Stop where a file, or a station in it, has a row for each hour or each month."""
    if not records.rows or records.covers is not None:
        return
    offset = records.day - records.day.min()
    span = int(offset.max()) + 1
    station_days = records.site.astype("int64") * span + offset
    if _has_repeats(station_days):
        for values in records.values.values():
            _refuse_hours(records, station_days, ~np.isnan(values), values)
    _refuse_months(records, station_days, span)


def _has_repeats(keys: Array) -> bool:
    if keys.max() < 8 * len(keys):
        seen = np.zeros(keys.max() + 1, bool)
        seen[keys] = True
        return bool(np.count_nonzero(seen) < len(keys))
    return len(np.unique(keys)) < len(keys)


def _refuse_hours(records: Records, station_days: Array, filled: Array, values: Array) -> None:
    """A station's days commonly have several times; or, with no times, three or more values.

    Two values for a day are a correction, and the later one wins.
    """
    rows = pd.DataFrame({"site": records.site, "day": station_days, "value": values})
    signs = {"value": 2.5}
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


def _refuse_months(records: Records, station_days: Array, span: int) -> None:
    """A station's rows follow each other by whole months, nearly always."""
    rows = np.bincount(records.site)
    sparse = (rows >= 3) & (rows <= (span / 28 + 1) * len(records.values))
    if not sparse.any():
        return
    site, day = np.divmod(np.unique(station_days[sparse[records.site]]), span)
    same_site = np.diff(site) == 0
    by_months = np.isin(np.diff(day), MONTH_LENGTHS) & same_site
    steps = np.bincount(site[1:], same_site, len(rows))
    monthly = np.bincount(site[1:], by_months, len(rows))
    at_fault = (monthly >= 2) & (monthly >= 0.75 * steps)
    if at_fault.sum() > np.count_nonzero(rows) / 2 or (monthly[at_fault] >= 6).any():
        first = records.sites[int(at_fault.argmax())]
        raise InputError(
            f"{records.file} has one row a month for {first.id or first.name or 'its station'}: "
            "its rows are months. townmet needs daily values."
        )


def refuse_wrong_utc_day(records: Records) -> None:
    """Stop where rows are stamped in UTC at a time when the station has another date.

    Midnight in UTC is just a date. A stamp on the hour near the station's midnight is the start
    of its day, and one in the minute before is the end.
    """
    if not records.in_utc or records.day_settled or records.time is None or not records.time.any():
        return
    lon = np.array([site.lon for site in records.sites])[records.site]
    local_days = (records.time / 3600 + lon / 15) / 24  # since the written date began, by the sun
    midnight = np.rint(local_days)
    near_midnight = np.abs(local_days - midnight) <= _CLOCK_FROM_SUN_H / 24
    is_end = records.time % 1800 >= 1740
    shift = np.where(near_midnight, midnight - is_end, np.floor(local_days))
    wrong = (shift != 0) & (records.time != 0) & (records.time < _LAST_MINUTE_S)
    if wrong.mean() > 0.25:
        row = int(wrong.argmax())
        day, step = records.day[row], int(shift[row])
        raise InputError(
            f"{records.file}, line {records.line[row]}: the time is in UTC on {date_of(day)}, when "
            f"it is {date_of(day + step)} at the station. Say which day the rows stand for with "
            f"--set input.day_shift={step} (or 0)."
        )
