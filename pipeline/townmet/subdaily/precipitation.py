"""A gauge's readings as the amount that fell in each interval.

A reading is such an amount, a counter that rises until it is reset, or a rate. An airport gives
the hour's amount in its routine report, and the hour so far in each report between. A rolling
total, such as the rain of the last hour given every 5 minutes, is refused.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY, SECONDS_AN_HOUR
from townmet.subdaily.intervals import Intervals

# A counter holds its value through dry hours. Rain itself is not so even for so long.
_HELD_HOURS, _HELD_HOURS_TO_MIDNIGHT, _PLAINLY_HELD_HOURS = 7, 3, 12
_EVEN_RAIN_MM = 2  # readings that never change are a counter's only above this
_SHOWER_HOURS = 3  # amounts fall again within so long, on average, where a counter would not
_WAVER_MM, _WAVER_SHARE = 0.5, 0.01  # a weighing gauge's total goes down by as much with no reset
_MOST_AFTER_A_RESET_MM = 10  # more is rather what was left in the gauge
_AIRPORTS_FROM_MINUTE = 45  # routine reports are made shortly before the hour
_RISES_THAT_TELL = 6  # within hours, with hardly a fall
_ROLLING_HOURS = (24, 12, 6, 3, 1)  # the periods over which stations give rolling totals
_ROUNDING_MM, _ROUNDING_SHARE = 0.15, 0.1  # how far equal sums may differ; of the largest reading
_SUMS_THAT_TELL = 8  # so many sums do not agree by chance


class OtherKind(Exception):
    """The readings do not look like the kind that they are taken for. The text has the remedy."""


class Gauge(NamedTuple):
    """One station's readings in order of time."""

    moment: Array
    stamp: Array  # on the file's clock
    mm: Array
    intervals: Intervals


def kind_in_title(title: str) -> str:
    """`rate` or `counter`; empty if the title says neither."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", title).lower()
    if re.search(r"\brate\b|rainrate|intensit", words):
        return "rate"
    is_of_an_interval = re.search(r"hour|\d ?h|\bhr|min\b|minute|interval|incr", words)
    is_a_total = re.search(r"cumul|accum|\bcum\b|counter|running|since|today", words)
    is_a_total = is_a_total or re.search(r"(dai|week|month|year)ly ?rain", words)
    return "counter" if is_a_total and not is_of_an_interval else ""


def amounts_of(gauge: Gauge, kind: str, is_checked: bool) -> tuple[Array, Array]:
    """The readings that count, and each one's amount: NaN where a counter does not tell it.

    `kind` is `amount`, `counter`, or empty where nothing says which. Unless `is_checked`, a kind
    that is given is taken whatever the readings look like.
    """
    if (is_checked or not kind) and (hours := _hours_of_a_rolling_total(gauge)):
        raise OtherKind(
            f"its precipitation looks like a rolling total of the last {hours} h, which has the "
            "same rain in several readings. Name a column of amounts or a counter with "
            "input.columns.precip. If each reading is its own interval's amount, set "
            "input.precip_kind=amount and qc.implausible=report"
        )
    everyone, held_hours = np.arange(len(gauge.mm)), _hours_held_by_a_counter(gauge)
    if held_hours and kind != "counter":
        if not kind or (is_checked and held_hours >= _PLAINLY_HELD_HOURS):
            also = "set qc.implausible=report too" if kind else "set it to amount"
            raise OtherKind(
                "its precipitation keeps its value for hours and seldom falls, so it looks like a "
                "counter. If it is one, set input.precip_kind=counter. If each reading is its own "
                f"interval's amount, {also}"
            )
    elif not held_hours and (routine := _routine_reports(gauge, kind)) is not None:
        return routine, gauge.mm[routine]
    return everyone, _rises(gauge, is_checked) if kind == "counter" else gauge.mm


# Rolling totals


def _hours_of_a_rolling_total(gauge: Gauge) -> int:
    """The period that each reading sums, if the periods of successive readings overlap; else 0.

    Readings that lie one period apart then add up to a wet spell's rain, whichever of them comes
    first. Amounts that were spread evenly over a period do so too, but change only as it ends.
    """
    edges = np.flatnonzero(np.diff(gauge.mm > 0)) + 1
    is_unbroken = gauge.intervals.follows
    spells = [
        slice(start, stop)
        for start, stop in pairwise(edges)
        if gauge.mm[start] > 0 and is_unbroken[start : stop + 1].all()
    ]
    if not any(np.ptp(gauge.mm[spell]) for spell in spells):
        return 0
    interval = np.median(gauge.intervals.covers)
    changes = gauge.moment[1:][np.diff(gauge.mm) != 0]
    for hours in _ROLLING_HOURS:
        steps = round(hours * SECONDS_AN_HOUR / interval)
        if steps < 2 or np.ptp(np.rint((changes - changes[0]) / interval) % steps) == 0:
            continue
        agreeing = sum(_has_equal_sums(gauge.mm[spell], steps) for spell in spells)
        if agreeing >= 0.8 * len(spells) and agreeing * (steps - 1) >= _SUMS_THAT_TELL:
            return hours
    return 0


def _has_equal_sums(mm: Array, steps: int) -> bool:
    """Whether readings that lie `steps` apart have the same sum from every starting point."""
    if len(mm) < steps:
        return False
    sums = np.bincount(np.arange(len(mm)) % steps, mm)
    return bool(np.ptp(sums) <= max(_ROUNDING_MM, _ROUNDING_SHARE * mm.max()))


# Counters


def _is_reset(before: Array, after: Array) -> Array:
    waver = np.maximum(_WAVER_MM, _WAVER_SHARE * before)
    return (after < before - waver) | (after < before / 2)


def _hours_held_by_a_counter(gauge: Gauge) -> float:
    """The hours for which the readings keep a value above zero; 0 unless that shows a counter."""
    before, after = gauge.mm[:-1], gauge.mm[1:]
    hours = gauge.intervals.covers[1:] / SECONDS_AN_HOUR
    is_wet = before > 0
    # Against a total of hundreds of mm, a weighing gauge's wavering is no change.
    is_held = is_wet & (np.abs(after - before) <= 1e-3 + _WAVER_SHARE * before)
    falls = np.flatnonzero((after < before) & ~is_held)
    is_even_rain = np.ptp(gauge.mm) == 0 and gauge.mm[0] <= _EVEN_RAIN_MM
    if is_even_rain or hours[is_held].sum() < hours[is_wet].sum() / 3:
        return 0
    by_midnight = (gauge.stamp[falls + 1] % SECONDS_A_DAY) <= gauge.intervals.covers[falls + 1] + 60
    needed = _HELD_HOURS_TO_MIDNIGHT if len(falls) and by_midnight.all() else _HELD_HOURS
    held = float(hours[is_held].sum())
    return held if held >= needed * max(1, len(falls)) else 0


def _rises(gauge: Gauge, is_checked: bool) -> Array:
    """What a counter has gained since the reading before."""
    mm, follows = gauge.mm.copy(), gauge.intervals.follows
    # A large total that drops for one reading and comes back was not reset.
    is_dropout = (mm[:-2] > _MOST_AFTER_A_RESET_MM) & _is_reset(mm[:-2], mm[1:-1])
    is_dropout &= (mm[2:] >= mm[:-2]) & (mm[2:] < mm[:-2] + _MOST_AFTER_A_RESET_MM)
    mm[1:-1][is_dropout] = mm[:-2][is_dropout]
    is_due = _daily_resets(gauge._replace(mm=mm))
    is_sudden = np.append(False, _is_reset(mm[:-1], mm[1:])) & ~is_due
    wet_hours = gauge.intervals.covers[mm > 0].sum() / SECONDS_AN_HOUR
    if is_checked and is_sudden.sum() >= 2 and wet_hours < _SHOWER_HOURS * is_sudden.sum():
        raise OtherKind(
            "its precipitation falls back after each shower, so it looks like amounts and not "
            "like a counter. If so, set input.precip_kind=amount, or else qc.implausible=report"
        )
    is_reset = is_due | is_sudden
    highest = pd.Series(mm).groupby(np.cumsum(is_reset)).cummax().to_numpy()
    rises = np.where(is_reset, mm, np.diff(highest, prepend=0))
    # Rain that fell at some time in a gap cannot be given to one interval.
    is_unknown = (~follows & ~is_due & (rises > 0)) | (is_sudden & (mm > _MOST_AFTER_A_RESET_MM))
    return np.where(is_unknown, np.nan, rises)


def _daily_resets(gauge: Gauge) -> Array:
    """The readings that come just after the hour at which a counter is reset each day, if it is.

    Heavy rain can hide such a reset, by taking the counter above its value of the day before.
    """
    before, after = gauge.mm[:-1], gauge.mm[1:]
    best, most_falls = np.zeros(len(gauge.mm), bool), 0
    if not (after < before).any():
        return best
    covers = np.rint(gauge.intervals.covers / 60).astype("int64")
    for time in (gauge.stamp, gauge.moment):
        minute = (time + 30) // 60
        for hour in range(24):
            since = (minute - 60 * hour) % (SECONDS_A_DAY // 60)
            # The reading on that very hour shows either the old total or the new.
            for is_due in ((since > 0) & (since <= covers), since < covers):
                wet = is_due[1:] & (before > 0)
                falls = int(np.count_nonzero(wet & _is_reset(before, after)))
                is_ever_held = np.count_nonzero(wet & (after == before)) > falls / 10
                if falls > max(most_falls, wet.sum() / 2 - 0.5) and not is_ever_held:
                    best, most_falls = is_due, falls
    return best


# Airports


def _routine_reports(gauge: Gauge, kind: str) -> Array | None:
    """The readings that close an hour, if those between them repeat that hour so far."""
    minute = (gauge.moment + 30) // 60
    counts = np.bincount(minute % 60, minlength=60)
    hours = len(np.unique(minute // 60))
    routine_minutes = np.flatnonzero(counts >= 0.5 * hours)[::-1]
    if counts.max() == len(minute) or not len(routine_minutes):
        return None
    before, after = gauge.mm[:-1], gauge.mm[1:]
    falls = [np.count_nonzero((after < before) & (minute[:-1] % 60 != m)) for m in routine_minutes]
    closing = int(routine_minutes[np.argmin(falls)])
    is_routine = _is_routine(minute, closing)
    same_hour = ~is_routine[:-1] & gauge.intervals.follows[1:]
    rises = np.count_nonzero(same_hour & (after > before))
    drops = np.count_nonzero(same_hour & (after < before))
    next_hour = is_routine[:-1] & (before > 0)
    starts_anew = np.count_nonzero(next_hour & (after < before)) >= next_hour.sum() / 3
    only_rises = drops <= rises / 10 and starts_anew
    routine = np.flatnonzero(is_routine)
    if only_rises and (rises >= _RISES_THAT_TELL or (kind == "counter" and next_hour.any())):
        return routine
    is_extra = ~is_routine & ~gauge.intervals.is_steady
    if is_extra.sum() < np.count_nonzero(~is_routine) / 2:
        return None  # a logger with a shorter interval
    wet_extras = np.count_nonzero(is_extra & (gauge.mm > 0))
    is_airport = closing >= _AIRPORTS_FROM_MINUTE
    if is_airport and (drops <= wet_extras / 4 or kind == "counter"):
        return routine if kind != "counter" or starts_anew else None
    if wet_extras and not kind and (is_airport or not drops):
        raise OtherKind(
            "it has extra readings between its hourly ones. If each has the precipitation of the "
            "hour so far, as at an airport, set input.precip_kind=counter. If each has that since "
            "the reading before, set it to amount"
        )
    return None


def _is_routine(minute: Array, closing: int) -> Array:
    """The readings at each day's commonest minute, since a station may change it over the years."""
    day = np.unique(minute // (SECONDS_A_DAY // 60), return_inverse=True)[1]
    counts = np.bincount(60 * day + minute % 60, minlength=60 * (day[-1] + 1)).reshape(-1, 60)
    has_moved = counts.max(axis=1) >= np.maximum(2 * counts[:, closing], 12)
    return minute % 60 == np.where(has_moved, counts.argmax(axis=1), closing)[day]
