"""Whether a file's rows are readings within the day, and the slips that their stamps may have."""

from dataclasses import replace

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY, SECONDS_AN_HOUR
from townmet.common.errors import InputError
from townmet.parsing.dates import NO_DAY
from townmet.stations.findings import Findings
from townmet.stations.records import Records

_NOON_S = 12 * SECONDS_AN_HOUR
_LONGEST_STEP_S = 12 * SECONDS_AN_HOUR  # between rows that are not days
_LONGEST_SPOT_STEP_S = 3 * SECONDS_AN_HOUR  # between temperatures that are to show the extremes


def are_readings(records: Records) -> bool:
    """Whether a file's rows are readings within the day, which `input.day_ends` makes into days."""
    if records.options.day_ends is None or records.time is None:
        return False
    if not len(gaps := _gaps(records)):
        # A file of one moment, as a feed may give each hour. The files around it show what it is.
        return bool((records.time >= 0).any())
    return bool(gaps.median() <= _LONGEST_STEP_S or (gaps <= _LONGEST_SPOT_STEP_S).sum() >= 24)


def _gaps(records: Records) -> pd.Series:
    """The seconds between each station's distinct stamps."""
    time = np.asarray(records.time)
    stamp = records.day.astype("int64") * SECONDS_A_DAY + time
    rows = pd.DataFrame({"site": records.site, "stamp": stamp})
    rows = rows[(time >= 0) & (records.day != NO_DAY)].drop_duplicates()
    return rows.sort_values(["site", "stamp"]).groupby("site")["stamp"].diff().dropna()


def as_readings(records: Records, findings: Findings) -> Records:
    """Mark the rows as readings, and reject rows without a time of day. Days are made later."""
    untimed = np.asarray(records.time) < 0
    rows = np.flatnonzero(untimed & records.has_value())
    refuse_unreadable_times(records, rows)
    records.report(findings, "rejected", "date", "not a time of day", rows)
    records = _with_midnight_at_the_days_end(records.where(~untimed), findings)
    _refuse_many_to_a_stamp(records)
    if "temperature" in records.values and "tmax" not in records.values:
        _refuse_few_a_day(records)
    return replace(records, is_subdaily=True, day_settled=True)


def refuse_unreadable_times(records: Records, untimed_rows: Array) -> None:
    """Stop if most rows have a time of day that cannot be read."""
    if len(untimed_rows) > records.rows / 2:
        raise InputError(
            f"{records.file}, line {records.line[untimed_rows[0]]}: its time of day cannot be "
            "read, like most in the file. Write times as 13:30, or name their column with "
            "input.columns.time."
        )


def _with_midnight_at_the_days_end(records: Records, findings: Findings) -> Records:
    """Read 00:00 as 24:00 where a logger writes midnight under the date that has just ended."""
    order = np.argsort(records.site, kind="stable")
    site, day, time = records.site[order], records.day[order], np.asarray(records.time)[order]
    follows_the_evening = (np.diff(site) == 0) & (np.diff(day) == 0) & (time[:-1] >= _NOON_S)
    is_late = np.append(False, follows_the_evening & (time[1:] == 0))
    # In a long table, the other elements of that moment come next.
    starts = np.append(True, (np.diff(site) != 0) | (np.diff(day) != 0) | (np.diff(time) != 0))
    moment = np.cumsum(starts) - 1
    day_goes_on = np.append((np.diff(site[starts]) == 0) & (np.diff(day[starts]) == 0), False)
    is_late = (is_late[starts] & ~day_goes_on)[moment]
    if not is_late.any() or is_late.sum() <= np.count_nonzero(time == 0) / 2:
        return records
    rows, moved = order[is_late], np.array(records.time)
    reason = "00:00 follows the evening of its own date, and is read as 24:00"
    records.report(findings, "note", "date", reason, rows[:1])
    moved[rows] = SECONDS_A_DAY
    return replace(records, time=moved)


def _refuse_few_a_day(records: Records) -> None:
    if (step := _gaps(records).median()) > _LONGEST_SPOT_STEP_S + 60:
        raise InputError(
            f"{records.file} has a temperature only every {step / SECONDS_AN_HOUR:g} hours, "
            f"which misses the day's extremes. It needs one every 3 hours, or each interval's "
            f"highest and lowest."
        )


def _refuse_many_to_a_stamp(records: Records) -> None:
    """Stop if a station commonly has several different rows for one time.

    A few such rows are taken for corrections.
    """
    time = np.asarray(records.time)
    stamps = pd.DataFrame({"site": records.site, "day": records.day, "time": time})
    if records.zone is not None:
        stamps["zone"] = records.zone
    if stamps.duplicated().sum() < 8:
        return
    is_half_a_day = np.ptp(time) < _NOON_S and time.max() < _NOON_S + SECONDS_AN_HOUR
    for values in records.values.values():
        rows = stamps.assign(value=values).dropna().drop_duplicates()
        repeats = rows.duplicated(list(stamps)).sum()
        if repeats <= max(8 if is_half_a_day else 24, 0.3 * len(rows)):
            continue
        if is_half_a_day:
            raise InputError(
                f"{records.file} has each time twice a day, and none after 12:59: am and pm are "
                "lacking. Save it with those, or with a 24-hour clock."
            )
        raise InputError(
            f"{records.file} has several different rows for most of its times. If they are of "
            "several stations, name that column with input.columns.station_id. If they are minutes "
            "apart, give each row its minutes."
        )
