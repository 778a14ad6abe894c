"""Models made for monthly means. They give mean daily radiation Rs [MJ m-2 day-1]."""

from typing import NamedTuple

import numpy as np

from townmet.formulas.elementwise import choose, daily_range
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values

_MJ_PER_KWH = 3.6
# Table 10 of Gago et al., as printed: for the band that ends at each latitude, the parabola's constant,
# linear and square terms for January to June and for July to December.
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
def dumas(tmax: Values, tmin: Values, daylight_hours: Values, *, a: Values, b: Values) -> Values:
    """Rs = a + b N0 (Tmax - Tmin), with `daylight_hours` N0 [h] and temperatures [C]. Dumas et al. (2015)."""
    return a + b * daylight_hours * daily_range(tmax, tmin)


@model(monthly=True, a=0.0, b=2.0)
def albrecht(sunshine_h: Values, *, a: Values, b: Values) -> Values:
    """Rs = a + b n, with `sunshine_h` n [h]. Albrecht's formula, as Dumas et al. (2015) describe it."""
    return a + b * sunshine_h


@model(monthly=True, a=2.211, b=0.123, c=0.005, a_late=0.955, b_late=0.078, c_late=0.005)
def gago(
    tmean: Values,
    lat: Values,
    month: Values,
    *,
    a: Values = None,
    b: Values = None,
    c: Values = None,
    a_late: Values = None,
    b_late: Values = None,
    c_late: Values = None,
) -> Values:
    """Rs = 3.6 (a + b Tmean + c Tmean^2), with `tmean` [C], `lat` [degrees] and `month` from 1.

    From July to December the coefficients [kWh m-2] are those named `_late`. Any that are not given come from
    table 10 of Gago et al. (2010); outside 0 to 60 N those are NaN. The parabolas turn upward in hard frost.
    """
    terms = zip(
        (a, b, c), (a_late, b_late, c_late), _coefficients(_KWH_FROM_TMEAN, lat, month), strict=True
    )
    a, b, c = (
        choose(month <= 6, *(table if x is None else x for x in halves)) for *halves, table in terms
    )
    return _MJ_PER_KWH * (a + b * tmean + c * tmean**2)


class MonthlyMeans(NamedTuple):
    rs: Values
    tmax: Values
    tmin: Values


def gago_from_mean_temperature(tmean: Values, lat: Values, month: Values) -> MonthlyMeans:
    """Radiation, Tmax and Tmin from a month's mean temperature alone: figure 1 of Gago et al. (2010).

    Table 10 gives radiation and from it Tmax; Tmin = 2 Tmean - Tmax. Nothing keeps Tmax above Tmean.
    """
    rs = gago(tmean, lat, month)
    a, b, c = _coefficients(_TMAX_FROM_KWH, lat, month)
    tmax = a + b * rs / _MJ_PER_KWH + c * (rs / _MJ_PER_KWH) ** 2
    return MonthlyMeans(rs, tmax, 2 * tmean - tmax)


def _coefficients(table: _Table, lat: Values, month: Values) -> list[Values]:
    found: list[Values] = [np.nan] * 3
    for north, (early, late) in table.items():
        inside = (lat >= north - 20) & (lat <= north)
        found = [choose(inside, choose(month <= 6, early[k], late[k]), found[k]) for k in range(3)]
    return found
