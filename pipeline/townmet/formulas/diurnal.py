"""From a day to its 24 hours, after Gago et al. (2010).

The hour is a new last axis, or dimension `hour`.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr

from townmet.common.arrays import Array
from townmet.formulas.labels import labelled
from townmet.formulas.solar import Values, solar_noon, sunset_angle

# Table 13 (ASHRAE): the share of the daily range at 01:00 to 24:00.
_SHARE_OF_RANGE = np.array(
    [12, 8, 5, 2, 0, 2, 9, 26, 45, 62, 77, 87, 95, 100, 100, 94, 86, 76, 61, 50, 41, 32, 25, 18]
) / 100  # fmt: skip
_HOURS = np.arange(24)


@labelled("radiation_share")
def hourly_radiation_shares(
    lat: Values | float, lon: Values | float, day_of_year: Values | float, utc_offset: float = -7
) -> Values:
    """The share of the day's radiation in each clock hour.

        r = (a + b cos w) (cos w - cos ws)
        a = 0.409 + 0.5016 sin(ws - 1.047),  b = 0.6609 - 0.4767 sin(ws - 1.047)

    w is the hour angle and ws that of sunset. r is integrated over the sunlit part of each hour.

    Parameters
    ----------
    lat
        Latitude [degrees north].
    lon
        Longitude [degrees east].
    day_of_year
        Day of the year J [1 to 366].
    utc_offset
        How far the clock is ahead of UTC [h].

    Returns
    -------
    shares
        A share [dimensionless] for each clock hour from 00:00-01:00 on, along a new last axis or
        dimension `hour`. They sum to 1; in polar night all are 0.

    References
    ----------
    Collares-Pereira and Rabl (1979): equation 5 of Gago et al. (2010).
    """
    return _by_hour(
        _shares, sunset_angle(lat, day_of_year), solar_noon(lon, day_of_year, utc_offset)
    )


@labelled("temperature")
def hourly_temperatures(
    tmax: Values | float,
    tmin: Values | float,
    lon: Values | float,
    day_of_year: Values | float,
    utc_offset: float = -7,
) -> Values:
    """The temperature in each clock hour.

        T = Tmin + Z (Tmax - Tmin)

    Z is the ASHRAE profile, which is in solar time, read at the middle of the hour.

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    lon
        Longitude [degrees east].
    day_of_year
        Day of the year J [1 to 366].
    utc_offset
        How far the clock is ahead of UTC [h].

    Returns
    -------
    temperatures
        T [C] for each clock hour from 00:00-01:00 on, along a new last axis or dimension `hour`.
        NaN where Tmin is above Tmax.

    References
    ----------
    Gago et al. (2010), table 13.
    """
    return _by_hour(_temperatures, tmax, tmin, solar_noon(lon, day_of_year, utc_offset))


def _by_hour(function: Callable[..., Array], *arguments: Values | float) -> Values:
    """Apply a function that adds an axis of 24 hours. Lazy arrays stay lazy."""

    def with_hours(*arrays: Array) -> Array:
        return function(*(np.asarray(array, float)[..., None] for array in arrays))

    sizes = {"output_sizes": {"hour": 24}}
    return xr.apply_ufunc(
        with_hours,
        *arguments,
        output_core_dims=[["hour"]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=True,  # those of the coordinates
        dask_gufunc_kwargs=sizes,
    )


def _shares(sunset: Array, noon: Array) -> Array:
    """The 24 shares, from the sunset angle [radians] and the clock time of solar noon [h]."""
    a = 0.409 + 0.5016 * np.sin(sunset - 1.047)
    b = 0.6609 - 0.4767 * np.sin(sunset - 1.047)
    edge = np.cos(sunset)

    def since_noon(angle: Array) -> Array:
        """The integral of r from solar noon to this hour angle."""
        sine = np.sin(angle)
        return (a - b * edge + b / 2 * np.cos(angle)) * sine + (b / 2 - a * edge) * angle

    hour_edges = np.pi / 12 * (np.arange(25) - noon)  # as hour angles
    # A clock day can reach into the solar day before or after; `turns` counts solar midnights.
    turns, angle = np.divmod(hour_edges + np.pi, 2 * np.pi)
    whole_day = 2 * since_noon(sunset)
    so_far = turns * whole_day + since_noon(np.clip(angle - np.pi, -sunset, sunset))
    return np.maximum(np.diff(so_far), 0) / np.where(whole_day > 0, whole_day, 1)


def _temperatures(tmax: Array, tmin: Array, noon: Array) -> Array:
    solar_time = _HOURS + 0.5 + 12 - noon  # at the middle of each clock hour
    share = np.interp(solar_time, _HOURS + 1, _SHARE_OF_RANGE, period=24)
    return tmin + share * np.where(tmax >= tmin, tmax - tmin, np.nan)
