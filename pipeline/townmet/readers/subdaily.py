"""Readings within the day, made into days by `input.day_ends`.

Each file's rows first get their day and the time that they stand for. The days are then made from
all files together, since one day may begin in one month's file and end in the next's.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY, date_of
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements, variable_named
from townmet.elements.units import is_amount
from townmet.parsing.dates import NO_DAY
from townmet.stations.findings import Findings
from townmet.stations.records import Records

LEAST_COMPLETE = 0.75  # of a day. With a quarter of it gone, so may its extreme be
_HOUR_S = 3600
_LONGEST_STEP_S = 12 * _HOUR_S  # between rows that are not days
_LONGEST_SPOT_STEP_S = 3 * _HOUR_S  # between temperatures that are to show the day's extremes
_CLOCKS_CHANGE_BY_S = 4 * _HOUR_S  # after midnight
_ZONES = ("America/Edmonton", "America/Denver", "Europe/Paris", "Australia/Sydney")
# A day's extremes: the column of each interval's own, what stands in for it, and which is taken.
_EXTREMES = {
    "tmax": ("temperature", "max"),
    "tmin": ("temperature", "min"),
    "rh_max": ("rh_mean", "max"),
    "rh_min": ("rh_mean", "min"),
}


def are_readings(records: Records, has_spot_temperature: bool = False) -> bool:
    """Whether `input.day_ends` applies. It does not to a file that has a row for each day."""
    if records.options.day_ends is None or records.time is None:
        return False
    gaps = _in_order(records)["gap"].dropna()
    if not len(gaps):  # a file of one moment, as a feed may give each hour
        has_spot_temperature |= "temperature" in records.values
        return has_spot_temperature and "tmax" not in records.values
    return bool(gaps.median() <= _LONGEST_STEP_S)


def _in_order(records: Records) -> pd.DataFrame:
    """Each station's distinct stamps [s since 1970], and the gap before each."""
    time = np.asarray(records.time)
    rows = pd.DataFrame(
        {"site": records.site, "stamp": records.day.astype("int64") * SECONDS_A_DAY + time}
    )
    rows = (
        rows[(time >= 0) & (records.day != NO_DAY)].drop_duplicates().sort_values(["site", "stamp"])
    )
    return rows.assign(gap=rows.groupby("site")["stamp"].diff())


def as_readings(records: Records, findings: Findings) -> Records:
    """The rows with their `day`, a `time` that tells them apart in it, and what each `covers`."""
    untimed = np.asarray(records.time) < 0
    rows = np.flatnonzero(untimed & records.has_value())
    records.report(findings, "rejected", "date", "not a time of day", rows)
    records = records.where(~untimed)
    stamp = records.day.astype("int64") * SECONDS_A_DAY + np.asarray(records.time)
    step = _steps(records, stamp)
    if "temperature" in records.values and "tmax" not in records.values:
        _refuse_few_a_day(records, step)
    _refuse_many_to_a_stamp(records, stamp)
    covers, is_second_time = _across_clock_changes(records, stamp, step)
    day, time = np.divmod(stamp - records.options.day_ends_s - 1, SECONDS_A_DAY)
    values = {name: _for_its_interval(records, name, step, findings) for name in records.values}
    return replace(
        records,
        day=day.astype("int32"),
        time=(2 * time + is_second_time).astype("int32"),  # distinct for each true moment
        covers=covers,
        values=values,
        in_utc=False,
        day_settled=True,
    )


def _steps(records: Records, stamp: Array) -> Array:
    """The interval of each row [s]: its station's usual one, or its own day's if that is
    shorter.
    """
    rows = _in_order(records)
    usual = rows["gap"].median() if rows["gap"].count() else _HOUR_S
    by_site = rows.groupby("site")["gap"].transform("median").fillna(usual)
    by_site = by_site.clip(upper=max(usual, _LONGEST_SPOT_STEP_S))
    of_day = rows.groupby(["site", (rows["stamp"] - 1) // SECONDS_A_DAY])["gap"]
    by_day = of_day.transform("median").where(of_day.transform("count") >= 4)
    rows["step"] = np.fmin(by_site, by_day)
    wanted = pd.DataFrame({"site": records.site, "stamp": stamp})
    return wanted.merge(rows, how="left")["step"].to_numpy(float)


def _refuse_few_a_day(records: Records, step: Array) -> None:
    if np.median(step) > _LONGEST_SPOT_STEP_S:
        raise InputError(
            f"{records.file} has a temperature only every {np.median(step) / _HOUR_S:g} hours, "
            f"which misses the day's extremes. It needs one every 3 hours, or each interval's "
            f"highest and lowest."
        )


def _refuse_many_to_a_stamp(records: Records, stamp: Array) -> None:
    """Rows that differ but share their stamp are corrections, unless that is the rule."""
    for values in records.values.values():
        rows = pd.DataFrame({"site": records.site, "stamp": stamp, "value": values})
        rows = rows.dropna().drop_duplicates()
        if rows.duplicated(["site", "stamp"]).sum() > max(24, 0.4 * len(rows)):
            raise InputError(
                f"{records.file} has several different rows for most of its times. Give each row "
                "its minutes too, and each station its id."
            )


@cache
def _clock_change(day: int) -> int:
    """1 if clocks go forward early on this day, -1 if back, else 0."""
    for zone in map(ZoneInfo, _ZONES):
        before = dt.datetime.combine(date_of(day), dt.time(0), zone)
        after = before.replace(hour=12)
        if change := (after.dst() or dt.timedelta()) - (before.dst() or dt.timedelta()):
            return 1 if change > dt.timedelta() else -1
    return 0


def _across_clock_changes(records: Records, stamp: Array, step: Array) -> tuple[Array, Array]:
    """The share of the clock's day that each row fills [s], and the rows of a repeated hour.

    On the night when clocks go forward, an hour with no rows is no gap. When they go back, an hour
    that comes twice is two hours. A file in standard time shows neither, and is left as it is.
    """
    covers, is_second_time = step.copy(), np.zeros(len(stamp), bool)
    date, time = np.divmod(stamp, SECONDS_A_DAY)
    rows = pd.DataFrame({"site": records.site, "date": date, "time": time})
    changing = [day for day in np.unique(date) if day > 0 and _clock_change(int(day))]
    for (_, day), of_day in rows[np.isin(date, changing)].groupby(["site", "date"]):
        times, own_step = of_day["time"], step[of_day.index[0]]
        night = times[times <= _CLOCKS_CHANGE_BY_S]
        if _clock_change(int(day)) > 0:
            distinct = np.unique(night)
            after_gap = distinct[1:][np.diff(distinct) == own_step + _HOUR_S]
            covers[night.index[night.isin(after_gap[:1])]] += _HOUR_S
            continue
        counts = times.value_counts()
        twice = night[night.map(counts) > counts.median()]
        if twice.nunique() * own_step == _HOUR_S:
            covers[twice.index] /= 2
            is_second_time[twice.index] = twice.groupby(twice).cumcount() % 2 == 1
    return covers, is_second_time


def _for_its_interval(records: Records, name: str, step: Array, findings: Findings) -> Array:
    """Totals as the interval's amount, and all else as a level. Odd readings are rejected."""
    use, observed, is_total = (
        records.use_of(name),
        observed_elements()[name],
        variable_named(name).is_total,
    )
    builds_up = use is not None and is_amount(use.plain_unit, observed.quantity)
    values, share_of_day = records.values[name], step / SECONDS_A_DAY
    if is_total != builds_up:
        values *= share_of_day if is_total else 1 / share_of_day
    low, high = observed.limits
    low = -np.inf if name == "rs" else low  # a pyranometer reads just below zero at night
    is_odd = (values < low) | (values > high)
    # With many, the unit is wrong. They then stay, for the checks of whole files to say so.
    if np.count_nonzero(is_odd) <= max(1, 0.1 * np.count_nonzero(~np.isnan(values))):
        records.leave_out(findings, name, is_odd, "limits", f"{name} is outside {low} to {high}")
    return values


def days_from_readings(parts: Sequence[Records], findings: Findings) -> list[Records]:
    """The parts, with days in place of readings. A day counts as from the last file that has it."""
    numbers = [number for number, part in enumerate(parts) if part.covers is not None]
    if not numbers:
        return list(parts)
    readings = pd.concat([_as_frame(parts[k]).assign(part=k) for k in numbers], ignore_index=True)
    for name, (stand_in, _) in _EXTREMES.items():
        if stand_in in readings:
            readings[name] = (
                readings[name].fillna(readings[stand_in])
                if name in readings
                else readings[stand_in]
            )
    names = [name for name in observed_elements() if name in readings and name != "temperature"]
    days = {name: _days_of(name, readings, parts, findings) for name in names}
    return [_with_days(part, k, days) if k in numbers else part for k, part in enumerate(parts)]


def _as_frame(records: Records) -> pd.DataFrame:
    ids = np.array([site.id for site in records.sites], object)
    where = {"id": ids[records.site], "ends": records.options.day_ends_s, "day": records.day}
    rest = {
        "time": records.time,
        "covers": records.covers,
        "site": records.site,
        "line": records.line,
    }
    return pd.DataFrame(where | rest | records.values)


def _days_of(
    name: str, readings: pd.DataFrame, parts: Sequence[Records], findings: Findings
) -> pd.DataFrame:
    """One element's days that are complete enough, each with its `part`, `site`, `day` and
    `line`.
    """
    key = ["id", "ends", "day"]
    rows = readings.loc[
        readings[name].notna(), [*key, "time", "covers", "part", "site", "line", name]
    ]
    rows = rows.astype({name: float})
    standing = rows.groupby([*key, "time"])[name].transform("last")
    replaced = rows[(rows[name] - standing).abs() > 1e-3]
    _report(replaced, name, "reading", "a later row has the same time", parts, findings)
    rows = rows.drop_duplicates([*key, "time"], keep="last")
    is_total = variable_named(name).is_total
    way = _EXTREMES[name][1] if name in _EXTREMES else "sum" if is_total else "mean"
    days = (
        rows.groupby(key)
        .agg({name: way, "covers": "sum", "part": "last", "site": "last", "line": "last"})
        .reset_index()
    )
    share = (days["covers"] / SECONDS_A_DAY).round(4)
    is_whole = share == 1 if is_total else share >= LEAST_COMPLETE
    need = "a sum needs each interval once" if is_total else f"it needs {LEAST_COMPLETE:.0%}"
    reasons = [f"readings cover {part:.1%} of the day, and {need}" for part in share[~is_whole]]
    _report(days[~is_whole], name, "incomplete", reasons, parts, findings)
    return days[is_whole]


def _report(
    rows: pd.DataFrame,
    name: str,
    check: str,
    reason: object,
    parts: Sequence[Records],
    findings: Findings,
) -> None:
    files = np.array([part.file for part in parts], object)[rows["part"]]
    where = {"file": files, "line": rows["line"], "station": rows["id"], "day": rows["day"]}
    findings.add("rejected", check, reason, variable=name, value=rows[name], **where)


def _with_days(records: Records, number: int, days: dict[str, pd.DataFrame]) -> Records:
    own = {
        name: rows[rows["part"] == number].set_index(["site", "day"]) for name, rows in days.items()
    }
    sources = {name: _EXTREMES.get(name, (name,))[0] for name in own}
    own = {
        name: rows for name, rows in own.items() if {name, sources[name]} & records.values.keys()
    }
    if not own:
        return replace(records.where(np.zeros(records.rows, bool)), time=None, covers=None)
    table = pd.DataFrame({name: rows[name] for name, rows in own.items()})
    lines = pd.DataFrame({name: rows["line"] for name, rows in own.items()}).max(axis=1)
    return replace(
        records,
        site=table.index.get_level_values("site").to_numpy("int32"),
        day=table.index.get_level_values("day").to_numpy("int32"),
        line=lines.to_numpy("uint32"),
        values={name: table[name].round(4).to_numpy("float32", copy=True) for name in own},
        time=None,
        covers=None,
    )
