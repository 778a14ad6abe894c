"""Models made for monthly means. They give mean daily radiation Rs [MJ m-2 day-1]."""

from typing import Any, Generic, NamedTuple

import numpy as np

from townmet.formulas.elementwise import choose, daily_range
from townmet.formulas.labels import labelled, relabel
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values

_MJ_PER_KWH = 3.6
_BAND_DEGREES = 20
# Table 10 of Gago et al., as printed: for the band that ends at each latitude, the parabola's
# constant, linear and square terms for January to June and for July to December.
_Table = dict[int, tuple[tuple[float, float, float], ...]]
_KWH_FROM_TMEAN: _Table = {
    20: ((7.52, -0.23, 0.01), (5.837, -0.102, 0.003)),
    40: ((1.636, 0.232, -0.001), (0.511, 0.175, 0.001)),
    60: ((2.211, 0.123, 0.005), (0.955, 0.078, 0.005)),
}
_TMAX_FROM_KWH: _Table = {
    20: ((67.61, -14.81, 1.45), (50.70, -9.39, 1.06)),
    40: ((4.19, 2.83, 0.18), (0.15, 8.80, -0.50)),
    60: ((-2.47, 4.66, -0.04), (-3.06, 10.30, -0.80)),
}


@model(monthly=True, a=0.0, b=0.1)
@labelled("rs")
def dumas(
    tmax: Values | float,
    tmin: Values | float,
    daylight_hours: Values | float,
    *,
    a: Values | float,
    b: Values | float,
) -> Values:
    """A month's radiation from its temperature range and day length.

        Rs = a + b N0 (Tmax - Tmin)

    Parameters
    ----------
    tmax, tmin
        The month's means of the daily highest and lowest temperature [C].
    daylight_hours
        Day length N0 [h].
    a, b
        Intercept [MJ m-2 day-1] and slope [MJ m-2 day-1 h-1 C-1].

    Returns
    -------
    rs
        The month's mean daily radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Dumas et al. (2015).
    """
    return a + b * daylight_hours * daily_range(tmax, tmin)


@model(monthly=True, a=0.0, b=2.0)
@labelled("rs")
def albrecht(sunshine_h: Values | float, *, a: Values | float, b: Values | float) -> Values:
    """A month's radiation from its sunshine.

        Rs = a + b n

    Parameters
    ----------
    sunshine_h
        Mean daily sunshine n [h].
    a, b
        Intercept [MJ m-2 day-1] and slope [MJ m-2 day-1 h-1].

    Returns
    -------
    rs
        The month's mean daily radiation [MJ m-2 day-1].

    References
    ----------
    Albrecht's formula, as Dumas et al. (2015) describe it.
    """
    return a + b * sunshine_h


@model(monthly=True, a=2.211, b=0.123, c=0.005, a_late=0.955, b_late=0.078, c_late=0.005)
@labelled("rs")
def gago(
    tmean: Values | float,
    lat: Values | float,
    month: Values | float,
    *,
    a: Values | float | None = None,
    b: Values | float | None = None,
    c: Values | float | None = None,
    a_late: Values | float | None = None,
    b_late: Values | float | None = None,
    c_late: Values | float | None = None,
) -> Values:
    """A month's radiation from its mean temperature.

        Rs = 3.6 (a + b Tmean + c Tmean^2)

    Coefficients that are not given come from table 10; outside 0 to 60 N those are NaN. The
    parabolas turn upward in hard frost.

    Parameters
    ----------
    tmean
        The month's mean temperature [C].
    lat
        Latitude [degrees north].
    month
        Month of the year [1 to 12].
    a, b, c
        The terms for January to June [kWh m-2 day-1; b per C, c per C^2].
    a_late, b_late, c_late
        The terms for July to December [the same units].

    Returns
    -------
    rs
        The month's mean daily radiation [MJ m-2 day-1].

    References
    ----------
    Gago et al. (2010), table 10.
    """

    def in_season(
        early: Values | float | None, late: Values | float | None, from_table: Values | float
    ) -> Values:
        early = from_table if early is None else early
        late = from_table if late is None else late
        return choose(month <= 6, early, late)

    table_a, table_b, table_c = _coefficients(_KWH_FROM_TMEAN, lat, month)
    a = in_season(a, a_late, table_a)
    b = in_season(b, b_late, table_b)
    c = in_season(c, c_late, table_c)
    return _MJ_PER_KWH * (a + b * tmean + c * tmean**2)


class MonthlyMeans(NamedTuple, Generic[Values]):
    rs: Values
    tmax: Values
    tmin: Values


def gago_from_mean_temperature(
    tmean: Values | float, lat: Values | float, month: Values | float
) -> MonthlyMeans[Values]:
    """Radiation, Tmax and Tmin from a month's mean temperature alone.

        Tmax = a + b (Rs / 3.6) + c (Rs / 3.6)^2,  Tmin = 2 Tmean - Tmax

    Rs is that of `gago`, and a, b and c come from table 10. Nothing keeps Tmax above Tmean.

    Parameters
    ----------
    tmean
        The month's mean temperature [C].
    lat
        Latitude [degrees north].
    month
        Month of the year [1 to 12].

    Returns
    -------
    MonthlyMeans
        `rs` [MJ m-2 day-1], `tmax` and `tmin` [C]; NaN outside 0 to 60 N.

    References
    ----------
    Gago et al. (2010), figure 1 and table 10.
    """
    rs = gago(tmean, lat, month)
    a, b, c = _coefficients(_TMAX_FROM_KWH, lat, month)
    tmax = a + b * rs / _MJ_PER_KWH + c * (rs / _MJ_PER_KWH) ** 2
    return MonthlyMeans(rs, relabel(tmax, "tmax"), relabel(2 * tmean - tmax, "tmin"))


def _coefficients(table: _Table, lat: Values | float, month: Values | float) -> list[Values]:
    """The table's three terms for each latitude and month; NaN outside its bands."""
    found: list[Any] = [np.nan] * 3
    for north, (early, late) in table.items():
        inside = (lat >= north - _BAND_DEGREES) & (lat <= north)
        found = [choose(inside, choose(month <= 6, early[k], late[k]), found[k]) for k in range(3)]
    return found
