"""Days beyond a threshold, spells of them, and the day on which heat reaches a target.

The days are along the first axis, and a missing day is NaN.
"""

import numpy as np

from townmet.common import defaults
from townmet.common.arrays import Array
from townmet.common.days import calendar_of
from townmet.formulas.indices import growing_degree_days


def hot_days(tmax: Array, *, hot_c: float = defaults.HOT_C) -> Array:
    """1 for a day with Tmax at or above the threshold [C]; else 0."""
    return np.where(np.isnan(tmax), np.nan, tmax >= hot_c)


def wet_days(precip: Array, *, wet_mm: float = defaults.WET_MM) -> Array:
    """1 for a day with at least so much precipitation [mm]; else 0."""
    return np.where(np.isnan(precip), np.nan, precip >= wet_mm)


def dry_days(precip: Array, *, wet_mm: float = defaults.WET_MM) -> Array:
    """1 for a day with less precipitation than that [mm]; else 0."""
    return 1 - wet_days(precip, wet_mm=wet_mm)


def spell_lengths(marks: Array, before: Array | int = 0) -> Array:
    """For each day, how many days in a row have been marked with 1. A missing day ends a spell.

    `before` is the length of the spell that was under way on the eve of the first day.
    """
    lengths = np.empty(marks.shape, "int32")
    for day, is_marked in enumerate(marks == 1):
        lengths[day] = before = (before + 1) * is_marked
    return lengths


def gdd_date(
    tmax: Array,
    tmin: Array,
    dates: Array,
    *,
    base_c: float = defaults.BASE_C,
    gdd_target: float = defaults.GDD_TARGET,
) -> Array:
    """The day of the year on which the degree days since the first date reach the target [C days].

    It is NaN if they do not reach it, or if a day is missing before they do.
    """
    # Rounding lets a sum of hundredths reach a target that it equals.
    so_far = np.cumsum(growing_degree_days(tmax, tmin, base_c=base_c), axis=0).round(6)
    has_reached = so_far >= gdd_target
    day_of_year = calendar_of(np.asarray(dates, "datetime64[D]").astype(int))[0]
    return np.where(has_reached.any(axis=0), day_of_year[has_reached.argmax(axis=0)], np.nan)
