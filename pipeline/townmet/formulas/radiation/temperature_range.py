"""Radiation Rs [MJ m-2 day-1] from the daily temperature range dT [C] and Ra [MJ m-2 day-1].

Where Tmin is above Tmax the result is NaN.
"""

import numpy as np

from townmet.formulas.elementwise import daily_range, known_or
from townmet.formulas.labels import labelled
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values


@model()
@labelled("rs")
def hargreaves_samani(
    tmax: Values | float, tmin: Values | float, ra: Values | float, *, kt: Values | float = 0.16
) -> Values:
    """Radiation from the daily temperature range: the published Alberta method.

        Rs = Kt Ra sqrt(dT),  dT = Tmax - Tmin

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    kt
        Kt [C^-0.5]: 0.16 inland and 0.19 by the sea.

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Hargreaves and Samani (1982); FAO-56 equation 50.

    Examples
    --------
    >>> round(float(hargreaves_samani(tmax=26.6, tmin=14.8, ra=40.55)), 1)  # FAO-56, example 15
    22.3
    """
    return kt * ra * np.sqrt(daily_range(tmax, tmin))


@model()
@labelled("rs")
def annandale(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    elevation: Values | float,
    *,
    kt: Values | float = 0.16,
) -> Values:
    """Hargreaves-Samani under thinner air.

        Rs = Kt (1 + 2.7e-5 z) Ra sqrt(dT),  dT = Tmax - Tmin

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    elevation
        Height above sea level z [m].
    kt
        Kt at sea level [C^-0.5].

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Annandale et al. (2002), as others restate it.
    """
    return hargreaves_samani(tmax, tmin, ra, kt=kt * (1 + 2.7e-5 * elevation))


@model()
@labelled("rs")
def allen(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    elevation: Values | float,
    *,
    kra: Values | float = 0.17,
) -> Values:
    """Hargreaves-Samani scaled by pressure.

        Rs = Kra sqrt(p/p0) Ra sqrt(dT),  dT = Tmax - Tmin
        p/p0 = ((293 - 0.0065 z) / 293)^5.26

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    elevation
        Height above sea level z [m].
    kra
        Kra, which is Kt at sea level [C^-0.5].

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Allen (1995), as others restate it.
    """
    pressure_ratio = ((293 - 0.0065 * elevation) / 293) ** 5.26
    return hargreaves_samani(tmax, tmin, ra, kt=kra * np.sqrt(pressure_ratio))


@model()
@labelled("rs")
def samani(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    *,
    a: Values | float = 0.00185,
    b: Values | float = -0.0433,
    c: Values | float = 0.4023,
) -> Values:
    """Hargreaves-Samani with Kt as a parabola in the range.

        Rs = (a dT^2 + b dT + c) Ra sqrt(dT),  dT = Tmax - Tmin

    It can exceed Ra where ranges are wide.

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    a, b, c
        The parabola's square [C^-2.5], linear [C^-1.5] and constant [C^-0.5] terms.

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Samani (2000), as others restate it.
    """
    spread = daily_range(tmax, tmin)
    return hargreaves_samani(tmax, tmin, ra, kt=a * spread**2 + b * spread + c)


@model(at_most={"a": 1.0}, b=0.01)
@labelled("rs")
def bristow_campbell(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    tmin_next: Values | float = np.nan,
    range_30_days: Values | float = np.nan,
    *,
    a: Values | float = 0.7,
    b: Values | float | None = None,
    c: Values | float = 2.4,
) -> Values:
    """Radiation that levels off as the temperature range widens.

        Rs = A (1 - exp(-B dT^C)) Ra,  dT = Tmax - (Tmin + tomorrow's Tmin) / 2

    A range below zero counts as zero.

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    tmin_next
        Tomorrow's Tmin [C]. Where it is unknown, today's stands for it.
    range_30_days
        Mean same-day range of the last 30 days [C]. Where it is unknown, today's stands for it.
    a
        A, the transmittance of a clear sky [dimensionless].
    b
        B [C^-c]. Without it, B = 0.036 exp(-0.154 `range_30_days`).
    c
        The exponent C [dimensionless].

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Bristow and Campbell (1984), as Ayyash and Rasas (1988) use it.
    """
    today = daily_range(tmax, tmin)
    spread = np.maximum(today + (tmin - known_or(tmin_next, tmin)) / 2, 0)
    if b is None:
        b = 0.036 * np.exp(-0.154 * known_or(range_30_days, today))
    return a * (1 - np.exp(-b * spread**c)) * ra


@model(at_most={"a": 1.0}, b=0.01)
@labelled("rs")
def bristow_campbell_same_day(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    range_30_days: Values | float = np.nan,
    *,
    a: Values | float = 0.7,
    b: Values | float | None = None,
    c: Values | float = 2.4,
) -> Values:
    """`bristow_campbell` on the same day's range.

        Rs = A (1 - exp(-B dT^C)) Ra,  dT = Tmax - Tmin

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    range_30_days
        Mean same-day range of the last 30 days [C]. Where it is unknown, today's stands for it.
    a
        A, the transmittance of a clear sky [dimensionless].
    b
        B [C^-c]. Without it, B = 0.036 exp(-0.154 `range_30_days`).
    c
        The exponent C [dimensionless].

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Bristow and Campbell (1984), with the other range of Ayyash and Rasas (1988).
    """
    return bristow_campbell(tmax, tmin, ra, tmin, range_30_days, a=a, b=b, c=c)
