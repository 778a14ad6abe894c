"""Solar geometry. Arguments are numbers, arrays or xarray objects; latitudes are degrees."""

from typing import Any

import numpy as np
from typing_extensions import TypeVar

from townmet.common.arrays import Array
from townmet.common.days import calendar_of
from townmet.formulas.labels import labelled

# A formula gives the kind that it is given: a numpy array or a DataArray, lazy or not. Numbers may
# stand beside those, and alone give a number. The bound is open for dask's and pandas' arrays.
Values = TypeVar("Values", bound=Any, default=float)

_SOLAR_CONSTANT = 0.082  # MJ m-2 min-1


def declination(day_of_year: Values | float) -> Values:
    """Solar declination [radians]: FAO-56 equation 24."""
    return 0.409 * np.sin(2 * np.pi * day_of_year / 365 - 1.39)


def sunset_angle(lat: Values | float, day_of_year: Values | float) -> Values:
    """Sunset hour angle [radians], 0 in polar night and pi in polar day: FAO-56 equation 25."""
    cosine = -np.tan(np.radians(lat)) * np.tan(declination(day_of_year))
    return np.arccos(np.minimum(np.maximum(cosine, -1), 1))


@labelled("daylight_hours")
def daylight_hours(lat: Values | float, day_of_year: Values | float) -> Values:
    """The time from sunrise to sunset.

        N0 = 24 ws / pi

    ws is the sunset hour angle.

    Parameters
    ----------
    lat
        Latitude [degrees north].
    day_of_year
        Day of the year J [1 to 366].

    Returns
    -------
    daylight_hours
        N0 [h]: 0 in polar night and 24 in polar day.

    References
    ----------
    FAO-56 equation 34.

    Examples
    --------
    >>> round(float(daylight_hours(-20, 246)), 1)  # FAO-56, example 9
    11.7
    """
    return 24 / np.pi * sunset_angle(lat, day_of_year)


@labelled("ra")
def extraterrestrial_radiation(
    lat: Values | float, day_of_year: Values | float, days_in_year: Values | float = 365
) -> Values:
    """Radiation at the top of the atmosphere.

        Ra = (1440 / pi) Gsc dr (ws sin(lat) sin(d) + cos(lat) cos(d) sin(ws))
        dr = 1 + 0.033 cos(2 pi J / days)

    Gsc is the solar constant, 0.082 MJ m-2 min-1, d the declination and ws the sunset hour angle.

    Parameters
    ----------
    lat
        Latitude [degrees north].
    day_of_year
        Day of the year J [1 to 366].
    days_in_year
        Length of the year in dr [days]. The Alberta method takes 366 in leap years.

    Returns
    -------
    ra
        Ra [MJ m-2 day-1].

    References
    ----------
    FAO-56 equations 21 and 23; the Alberta note's equations 2 to 6.

    Examples
    --------
    >>> round(float(extraterrestrial_radiation(-20, 246)), 1)  # FAO-56, example 8
    32.2
    """
    phi = np.radians(lat)
    delta = declination(day_of_year)
    sunset = sunset_angle(lat, day_of_year)
    nearness = 1 + 0.033 * np.cos(2 * np.pi * day_of_year / days_in_year)
    height = sunset * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(sunset)
    return np.maximum(height, 0) * (1440 / np.pi * _SOLAR_CONSTANT * nearness)


def ra_on_days(lat: Array, days: Array) -> Array:
    """Ra for day numbers since 1970."""
    return extraterrestrial_radiation(lat, *calendar_of(days))


@labelled("rso")
def clear_sky_radiation(ra: Values | float, elevation: Values | float) -> Values:
    """Radiation at the ground under a clear sky.

        Rso = (0.75 + 2e-5 z) Ra

    Parameters
    ----------
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    elevation
        Height above sea level z [m].

    Returns
    -------
    rso
        Rso [MJ m-2 day-1].

    References
    ----------
    FAO-56 equation 37.

    Examples
    --------
    >>> round(float(clear_sky_radiation(40.55, 200)), 1)  # FAO-56, example 15
    30.6
    """
    return (0.75 + 2e-5 * elevation) * ra


def solar_noon(lon: Values | float, day_of_year: Values | float, utc_offset: float) -> Values:
    """Clock time [h] of solar noon at `lon` [degrees east], `utc_offset` [h] ahead of UTC.

    FAO-56 equations 31 to 33.
    """
    b = 2 * np.pi * (day_of_year - 81) / 364
    seasonal = 0.1645 * np.sin(2 * b) - 0.1255 * np.cos(b) - 0.025 * np.sin(b)
    return 12 + utc_offset - lon / 15 - seasonal
