"""Snow water and soil water: two stores that carry water from day to day.

The snow's five constants were chosen on mountain snow pillows and Alberta's modelled snowpack;
docs/accuracy.md has the skill.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from townmet.common import defaults
from townmet.common.arrays import Array
from townmet.common.days import calendar_of
from townmet.formulas.labels import Daily, Dates, along_days, labelled

_HALF_SNOW_C, _MIXED_RANGE_C = 0.5, 4.0
_MELT_MM_PER_DEGREE_DAY, _MELT_SWING, _EQUINOX = 1.0, 0.9, 81
_AUGUST_31 = 243  # its day of the year, in a year of 365 days


@labelled("swe")
def snow_water(
    tmax: Daily | Sequence[float],
    tmin: Daily | Sequence[float],
    precip: Daily | Sequence[float],
    dates: Dates,
    *,
    start_mm: Daily | float = 0.0,
) -> Daily:
    """The water in the snowpack at each day's end, north of the equator.

        pack = max(0, pack before + snowfall - melt)

    The share of precipitation that is snow falls from 1 to 0 as the mean temperature goes from -1.5
    to 2.5 C. Melt is 1 + 0.9 sin(2 pi (day of the year - 81) / 365) mm for each degree day above
    0 C. What is left on 31 August counts as melted, since a glacier is not a season's snow.

    Parameters
    ----------
    tmax, tmin, precip
        Daily extremes [C] and precipitation [mm]: DataArrays with time on any axis, or arrays with
        the days first.
    dates
        Their dates, one after the other.
    start_mm
        The pack before the first day [mm].

    Returns
    -------
    The pack [mm]; NaN from a missing day to the end of August.

    Examples
    --------
    >>> dates = ["2024-03-20", "2024-03-21"]
    >>> snow_water([-5, 6], [-15, 2], [10, 0], dates)
    array([10.,  6.])
    """
    days = np.asarray(dates, "datetime64[D]").astype(int)

    def packs(tmax: Array, tmin: Array, precip: Array, start: Array) -> Array:
        gains = snow_gains(tmax, tmin, precip, days)
        return packs_after(np.broadcast_to(start, gains.shape[1:]), gains, days)

    return along_days(packs, [tmax, tmin, precip], [start_mm], dates=dates, is_daily=True)


@labelled("soil_water")
def soil_water(
    precip: Daily | Sequence[float],
    swe: Daily | Sequence[float],
    et0: Daily | Sequence[float],
    *,
    start_mm: Daily | float,
    start_swe_mm: Daily | float = 0.0,
    soil_capacity_mm: float = defaults.SOIL_CAPACITY_MM,
) -> Daily:
    """The water that plants can draw from the soil at each day's end.

        soil = min(capacity, soil before (1 - ET0 / capacity) + rain + melt)

    So the soil loses ET0 times the share of it that is full, and nothing under snow. What it cannot
    hold drains away.

    Parameters
    ----------
    precip, swe, et0
        Precipitation, the result of `snow_water` and reference evapotranspiration [mm]: DataArrays
        with time on any axis, or arrays with the days first.
    start_mm, start_swe_mm
        The soil's water and the snow's before the first day [mm].
    soil_capacity_mm
        What the soil can hold for plants [mm].

    Returns
    -------
    The water [mm]; NaN from a missing day on.

    Examples
    --------
    >>> soil_water([0, 100], [0, 0], [6, 0], start_mm=75)
    array([ 72., 150.])
    """

    def soils(precip: Array, swe: Array, et0: Array, start: Array, start_swe: Array) -> Array:
        kept, inflow = soil_terms(precip, swe, start_swe, et0, soil_capacity_mm)
        return soils_after(np.broadcast_to(start, kept.shape[1:]), kept, inflow, soil_capacity_mm)

    return along_days(soils, [precip, swe, et0], [start_mm, start_swe_mm], is_daily=True)


def snow_gains(tmax: Array, tmin: Array, precip: Array, days: Array) -> Array:
    """Snowfall less what could melt [mm]."""
    mean = (tmax + tmin) / 2
    snowfall = precip * np.clip(0.5 + (_HALF_SNOW_C - mean) / _MIXED_RANGE_C, 0, 1)
    # The area above 0 C of a day that runs straight from Tmin to Tmax and back.
    partly_thawing = np.maximum(tmax, 0) ** 2 / (2 * np.maximum(tmax - tmin, 0.01))
    degree_days = np.where(tmin >= 0, mean, np.minimum(partly_thawing, np.abs(tmax)))
    sun = np.sin(2 * np.pi * (calendar_of(days)[0] - _EQUINOX) / 365).astype(mean.dtype)
    melt_rate = _MELT_MM_PER_DEGREE_DAY * (1 + _MELT_SWING * sun)
    return snowfall - degree_days * melt_rate.reshape(-1, *[1] * (mean.ndim - 1))


def days_since_bare(days: Array) -> Array:
    """The days since the last 31 August, when the ground is taken to be bare. That day gives 0."""
    day_of_year, year_length = calendar_of(days)
    since = day_of_year - _AUGUST_31 - (year_length - 365)
    return np.where(since >= 0, since, day_of_year + 365 - _AUGUST_31)


def packs_after(start: Array, gains: Array, days: Array) -> Array:
    packs, pack = np.empty((len(days), *start.shape), gains.dtype), start
    for day, is_bare in enumerate(days_since_bare(days) == 0):
        packs[day] = pack = np.zeros_like(pack) if is_bare else np.maximum(pack + gains[day], 0)
    return packs


def soil_terms(
    precip: Array, swe: Array, swe_before: Any, et0: Array, capacity_mm: float
) -> tuple[Array, Array]:
    """The share of its water that the soil keeps each day, and the rain and melt that reach it."""
    before = np.broadcast_to(swe_before, swe.shape[1:]).astype(swe.dtype)
    inflow = precip - np.diff(swe, axis=0, prepend=before[None])
    return np.maximum(1 - et0 * (swe <= 0) / capacity_mm, 0), np.maximum(inflow, 0)


def soils_after(start: Array, kept: Array, inflow: Array, capacity_mm: float) -> Array:
    soils, soil = np.empty((len(kept), *start.shape), kept.dtype), start
    for day in range(len(kept)):
        soils[day] = soil = np.minimum(soil * kept[day] + inflow[day], capacity_mm)
    return soils
