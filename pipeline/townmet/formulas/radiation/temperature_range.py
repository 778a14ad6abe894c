"""Radiation Rs [MJ m-2 day-1] from the daily range dT = `tmax` - `tmin` [C] and `ra` [MJ m-2 day-1].

Where Tmin is above Tmax the result is NaN.
"""

import numpy as np

from townmet.formulas.elementwise import daily_range, known_or
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values


@model()
def hargreaves_samani(tmax: Values, tmin: Values, ra: Values, *, kt: Values = 0.16) -> Values:
    """The published Alberta method: Rs = Kt Ra sqrt(dT).

    `kt` [C^-0.5] is 0.16 inland and 0.19 by the sea. Hargreaves and Samani (1982); FAO-56 equation 50.
    """
    return kt * ra * np.sqrt(daily_range(tmax, tmin))


@model()
def annandale(
    tmax: Values, tmin: Values, ra: Values, elevation: Values, *, kt: Values = 0.16
) -> Values:
    """Hargreaves-Samani under thinner air: Rs = Kt (1 + 2.7e-5 z) Ra sqrt(dT), with `elevation` z [m].

    Annandale et al. (2002), as others restate it.
    """
    return hargreaves_samani(tmax, tmin, ra, kt=kt * (1 + 2.7e-5 * elevation))


@model()
def allen(
    tmax: Values, tmin: Values, ra: Values, elevation: Values, *, kra: Values = 0.17
) -> Values:
    """Hargreaves-Samani scaled by pressure: Rs = Kra sqrt(p/p0) Ra sqrt(dT).

    p/p0 = ((293 - 0.0065 z) / 293)^5.26, with `elevation` z [m]. Allen (1995), as others restate it.
    """
    return hargreaves_samani(
        tmax, tmin, ra, kt=kra * np.sqrt(((293 - 0.0065 * elevation) / 293) ** 5.26)
    )


@model()
def samani(
    tmax: Values,
    tmin: Values,
    ra: Values,
    *,
    a: Values = 0.00185,
    b: Values = -0.0433,
    c: Values = 0.4023,
) -> Values:
    """Kt as a parabola in the range: Rs = (a dT^2 + b dT + c) Ra sqrt(dT).

    It can exceed Ra where ranges are wide. Samani (2000), as others restate it.
    """
    spread = daily_range(tmax, tmin)
    return hargreaves_samani(tmax, tmin, ra, kt=a * spread**2 + b * spread + c)


@model(at_most={"a": 1.0}, b=0.01)
def bristow_campbell(
    tmax: Values,
    tmin: Values,
    ra: Values,
    tmin_next: Values = np.nan,
    range_30_days: Values = np.nan,
    *,
    a: Values = 0.7,
    b: Values = None,
    c: Values = 2.4,
) -> Values:
    """Rs = A (1 - exp(-B dT^C)) Ra, with dT = Tmax less the mean of today's and tomorrow's Tmin.

    Where `tmin_next` [C] is unknown, today's Tmin stands for it; a range below zero counts as zero. Without
    `b`, B = 0.036 exp(-0.154 `range_30_days`), the mean same-day range [C] of the last 30 days, or today's
    where that is unknown. Bristow and Campbell (1984), as Ayyash and Rasas (1988) use it.
    """
    today = daily_range(tmax, tmin)
    spread = np.maximum(today + (tmin - known_or(tmin_next, tmin)) / 2, 0)
    if b is None:
        b = 0.036 * np.exp(-0.154 * known_or(range_30_days, today))
    return a * (1 - np.exp(-b * spread**c)) * ra


@model(at_most={"a": 1.0}, b=0.01)
def bristow_campbell_same_day(
    tmax: Values,
    tmin: Values,
    ra: Values,
    range_30_days: Values = np.nan,
    *,
    a: Values = 0.7,
    b: Values = None,
    c: Values = 2.4,
) -> Values:
    """`bristow_campbell` on the same day's Tmax - Tmin: the other range of Ayyash and Rasas (1988)."""
    return bristow_campbell(tmax, tmin, ra, tmin, range_30_days, a=a, b=b, c=c)
