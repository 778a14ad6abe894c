"""Agronomic indices: what each day adds to a season's total, and the dates of frost."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from townmet.common import defaults
from townmet.common.arrays import Array
from townmet.common.days import calendar_of
from townmet.formulas.elementwise import choose
from townmet.formulas.labels import Daily, Dates, along_days, labelled
from townmet.formulas.solar import Values

_JULY_15 = 196  # its day of the year, in a year of 365 days


@labelled("gdd")
def growing_degree_days(
    tmax: Values | float, tmin: Values | float, *, base_c: float = defaults.BASE_C
) -> Values:
    """A day's growing degree days: max(0, (Tmax + Tmin) / 2 - base).

    Parameters
    ----------
    tmax, tmin
        The day's extremes [C].
    base_c
        The temperature below which the crop does not develop [C].

    Returns
    -------
    Degree days [C days]; NaN where a temperature is missing.

    Examples
    --------
    >>> float(growing_degree_days(tmax=24, tmin=10))
    12.0
    """
    return np.maximum((tmax + tmin) / 2 - base_c, 0)


@labelled("chu")
def corn_heat_units(tmax: Values | float, tmin: Values | float) -> Values:
    """A day's corn heat units: (Ymax + Ymin) / 2, where neither term is below zero.

        Ymax = 3.33 (Tmax - 10) - 0.084 (Tmax - 10)^2,  Ymin = 1.8 (Tmin - 4.4)

    Parameters
    ----------
    tmax, tmin
        The day's extremes [C].

    Returns
    -------
    Corn heat units; NaN where a temperature is missing.

    References
    ----------
    Agriculture and Agri-Food Canada's definition. xclim has 4.44 in place of 4.4.

    Examples
    --------
    >>> round(float(corn_heat_units(tmax=30, tmin=14.4)), 1)
    25.5
    """
    above_ten = tmax - 10
    by_day = np.maximum(above_ten * (3.33 - 0.084 * above_ten), 0)
    by_night = np.maximum(1.8 * (tmin - 4.4), 0)
    return (by_day + by_night) / 2


@labelled("frost_days")
def frost_days(tmin: Values | float, *, frost_c: float = defaults.FROST_C) -> Values:
    """1 for a day with Tmin at or below the threshold, as Alberta defines frost; else 0.

    Parameters
    ----------
    tmin
        The day's minimum [C].
    frost_c
        The threshold [C]; -2 is usual for a killing frost.

    Returns
    -------
    1 or 0; NaN where Tmin is missing.

    Examples
    --------
    >>> frost_days(np.array([-1, 0, 1]))
    array([1., 1., 0.])
    """
    return choose(np.isnan(tmin), np.nan, 1.0 * (tmin <= frost_c))


@labelled("frost_chance")
def frost_chance(
    tmin: Values | float, tmin_sd: Values | float, *, frost_c: float = defaults.FROST_C
) -> Values:
    """The chance that a thermometer fell to the threshold: Phi((threshold - Tmin) / deviation).

    Parameters
    ----------
    tmin, tmin_sd
        The estimated minimum, and the standard deviation of its error [C].
    frost_c
        The threshold [C].

    Returns
    -------
    The chance [%]; NaN where either is missing.

    Examples
    --------
    >>> round(float(frost_chance(tmin=1.5, tmin_sd=1.5)))
    16
    """
    from scipy.special import ndtr

    return 100 * ndtr((frost_c - tmin) / np.maximum(tmin_sd, 1e-6))


@labelled("water_balance")
def water_balance(precip: Values | float, et0: Values | float) -> Values:
    """Precipitation less reference evapotranspiration.

    Parameters
    ----------
    precip, et0
        The day's amounts [mm].

    Returns
    -------
    The balance [mm], negative for a deficit; NaN where either is missing.

    Examples
    --------
    >>> water_balance(precip=2.0, et0=5.5)
    -3.5
    """
    return precip - et0


@labelled("last_frost")
def last_frost(
    tmin: Daily | Sequence[float], dates: Dates, *, frost_c: float = defaults.FROST_C
) -> Daily:
    """The last frost of spring: the last up to 15 July.

    Parameters
    ----------
    tmin
        Daily minima [C]: a DataArray with time on any axis, or an array with the days first.
    dates
        Their dates, in order, which meet one spring at most.
    frost_c
        The threshold [C].

    Returns
    -------
    Its day of the year; NaN if there is no such frost, or a missing day could change it.

    Examples
    --------
    >>> float(last_frost([-2, -1, 3], ["2023-05-22", "2023-05-23", "2023-05-24"]))
    143.0
    """
    return along_days(
        partial(_frost_date, dates, frost_c, True), [tmin], dates=dates, is_daily=False
    )


@labelled("first_frost")
def first_frost(
    tmin: Daily | Sequence[float], dates: Dates, *, frost_c: float = defaults.FROST_C
) -> Daily:
    """The first frost of autumn: the first after 15 July.

    Parameters
    ----------
    tmin
        Daily minima [C]: a DataArray with time on any axis, or an array with the days first.
    dates
        Their dates, in order, which meet one autumn at most.
    frost_c
        The threshold [C].

    Returns
    -------
    Its day of the year; NaN if there is no such frost, or a missing day could change it.

    Examples
    --------
    >>> float(first_frost([3, -1, -2], ["2023-09-14", "2023-09-15", "2023-09-16"]))
    258.0
    """
    return along_days(
        partial(_frost_date, dates, frost_c, False), [tmin], dates=dates, is_daily=False
    )


@labelled("frost_free_days")
def frost_free_days(
    tmin: Daily | Sequence[float], dates: Dates, *, frost_c: float = defaults.FROST_C
) -> Daily:
    """The days between the last frost and the first: 23 May and 15 September give 114.

    Parameters
    ----------
    tmin
        Daily minima [C]: a DataArray with time on any axis, or an array with the days first.
    dates
        Their dates, in order, within one calendar year.
    frost_c
        The threshold [C].

    Returns
    -------
    The number of days; NaN if either date is.
    """
    if len(np.unique(np.asarray(dates, "datetime64[Y]"))) > 1:
        raise ValueError("The dates should lie within one calendar year.")
    return first_frost(tmin, dates, frost_c=frost_c) - last_frost(tmin, dates, frost_c=frost_c) - 1


def is_spring(days: Array | range) -> Array:
    """Whether each day [since 1970] lies from 1 January to 15 July."""
    day_of_year, year_length = calendar_of(days)
    return day_of_year <= _JULY_15 + (year_length - 365)


def _frost_date(dates: Dates, frost_c: float, in_spring: bool, tmin: Array) -> Array:
    days = np.asarray(dates, "datetime64[D]").astype(int)
    if len(tmin) != len(days):
        raise ValueError("The first axis of tmin should have one value for each of the dates.")
    in_half = is_spring(days) == in_spring
    day_of_year = calendar_of(days[in_half])[0]
    if (np.diff(day_of_year) <= 0).any():
        raise ValueError(
            "The dates should be in order, and meet one spring and one autumn at most."
        )
    # A frost is given its day of the year, and other days NaN, which fmax and fmin pass over.
    numbers = day_of_year.reshape(-1, *[1] * (tmin.ndim - 1))
    found, if_missing_froze = (
        (np.fmax if in_spring else np.fmin).reduce(
            np.where(froze, numbers, np.nan), axis=0, initial=np.nan
        )
        for froze in (tmin[in_half] <= frost_c, ~(tmin[in_half] > frost_c))
    )
    return np.where((found == if_missing_froze) & (np.diff(days) == 1).all(), found, np.nan)[()]
