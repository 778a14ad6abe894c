"""From a day to its 24 hours, after Gago et al. (2010). The hour is a new last axis, or dimension `hour`."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from townmet.common.arrays import Array
from townmet.formulas.solar import Values, solar_noon, sunset_angle

# Table 13 (ASHRAE): the share of the daily range at 01:00 to 24:00.
_SHARE_OF_RANGE = np.array(
    [12, 8, 5, 2, 0, 2, 9, 26, 45, 62, 77, 87, 95, 100, 100, 94, 86, 76, 61, 50, 41, 32, 25, 18]
) / 100  # fmt: skip
_HOURS = np.arange(24)


def hourly_radiation_shares(
    lat: Values, lon: Values, day_of_year: Values, utc_offset: float = -7
) -> Values:
    """The share of the day's radiation in each clock hour, from 00:00-01:00 on. The shares sum to 1.

    r = (a + b cos w) (cos w - cos ws), integrated over the sunlit part of each hour, with
    a = 0.409 + 0.5016 sin(ws - 1.047) and b = 0.6609 - 0.4767 sin(ws - 1.047). In polar night all are 0.
    `lat`, `lon` [degrees]; `utc_offset` [h]. Collares-Pereira and Rabl (1979): Gago's equation 5.
    """
    return _by_hour(
        _shares, sunset_angle(lat, day_of_year), solar_noon(lon, day_of_year, utc_offset)
    )


def hourly_temperatures(
    tmax: Values, tmin: Values, lon: Values, day_of_year: Values, utc_offset: float = -7
) -> Values:
    """T = Tmin + Z (Tmax - Tmin) [C] for each clock hour, from 00:00-01:00 on; NaN where Tmin is above Tmax.

    Z is the ASHRAE profile, Gago's table 13, which is in solar time, read at the middle of the hour.
    `lon` [degrees]; `utc_offset` [h].
    """
    return _by_hour(_temperatures, tmax, tmin, solar_noon(lon, day_of_year, utc_offset))


def _by_hour(function: Callable[..., Array], *arguments: Values) -> Values:
    def with_hours(*arrays: Array) -> Array:
        return function(*(np.asarray(array, float)[..., None] for array in arrays))

    sizes = {"output_sizes": {"hour": 24}}
    return xr.apply_ufunc(
        with_hours,
        *arguments,
        output_core_dims=[["hour"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs=sizes,
    )


def _shares(sunset: Array, noon: Array) -> Array:
    a, b = 0.409 + 0.5016 * np.sin(sunset - 1.047), 0.6609 - 0.4767 * np.sin(sunset - 1.047)
    edge = np.cos(sunset)

    def since_noon(angle: Array) -> Array:
        sine = np.sin(angle)
        return (a - b * edge + b / 2 * np.cos(angle)) * sine + (b / 2 - a * edge) * angle

    turns, angle = np.divmod(np.pi / 12 * (np.arange(25) - noon) + np.pi, 2 * np.pi)
    whole_day = 2 * since_noon(sunset)
    so_far = turns * whole_day + since_noon(np.clip(angle - np.pi, -sunset, sunset))
    return np.maximum(np.diff(so_far), 0) / np.where(whole_day > 0, whole_day, 1)


def _temperatures(tmax: Array, tmin: Array, noon: Array) -> Array:
    share = np.interp(_HOURS + 0.5 + 12 - noon, _HOURS + 1, _SHARE_OF_RANGE, period=24)
    return tmin + share * np.where(tmax >= tmin, tmax - tmin, np.nan)
