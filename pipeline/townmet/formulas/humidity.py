"""Vapour pressure [kPa] and relative humidity [%], by FAO-56 (Allen et al. 1998), chapter 3."""

import numpy as np

from townmet.formulas.elementwise import choose, known_or
from townmet.formulas.labels import labelled
from townmet.formulas.solar import Values

# Of FAO-56's equation 11.
_AT_FREEZING_KPA, _SLOPE, _OFFSET_C = 0.6108, 17.27, 237.3


@labelled("saturation_vp")
def saturation_vapour_pressure(temperature: Values | float) -> Values:
    """e°(T) = 0.6108 exp(17.27 T / (T + 237.3)): FAO-56 equation 11.

    Parameters
    ----------
    temperature
        Air temperature or dew point [C].

    Returns
    -------
    Vapour pressure at saturation over water [kPa].

    Examples
    --------
    >>> round(float(saturation_vapour_pressure(24.5)), 3)  # FAO-56, example 3
    3.075
    """
    return _AT_FREEZING_KPA * np.exp(_SLOPE * temperature / (temperature + _OFFSET_C))


def dew_point(vp: Values | float) -> Values:
    """The temperature [C] at which `vp` [kPa] saturates the air; NaN unless `vp` is above zero."""
    ratio = np.log(choose(vp > 0, vp, np.nan) / _AT_FREEZING_KPA)
    return _OFFSET_C * ratio / (_SLOPE - ratio)


@labelled("vp")
def vapour_pressure(
    tmax: Values | float,
    tmin: Values | float,
    tdew: Values | float = np.nan,
    rh_max: Values | float = np.nan,
    rh_min: Values | float = np.nan,
    rh_mean: Values | float = np.nan,
) -> Values:
    """The day's vapour pressure from the best measure that there is, in FAO-56's order.

    That is the dew point (equation 14), else both extremes of relative humidity (17), else its
    maximum (18), else its mean (19).

    Parameters
    ----------
    tmax, tmin, tdew
        The day's extremes of temperature, and its dew point [C].
    rh_max, rh_min, rh_mean
        Relative humidity [%]. NaN stands for what is not measured.

    Returns
    -------
    Vapour pressure [kPa]; NaN with no measure of humidity.
    """
    at_tmax, at_tmin = saturation_vapour_pressure(tmax), saturation_vapour_pressure(tmin)
    from_extremes = (at_tmin * rh_max + at_tmax * rh_min) / 200
    from_maximum = at_tmin * rh_max / 100
    from_mean = (at_tmax + at_tmin) * rh_mean / 200
    from_relative = known_or(from_extremes, known_or(from_maximum, from_mean))
    return known_or(saturation_vapour_pressure(tdew), from_relative)


@labelled("rh")
def relative_humidity(vp: Values | float, tmax: Values | float, tmin: Values | float) -> Values:
    """RH = 100 vp / mean(e°(Tmax), e°(Tmin)), at most 100: FAO-56 equation 19, turned round.

    Parameters
    ----------
    vp
        Vapour pressure [kPa].
    tmax, tmin
        The day's extremes of temperature [C].

    Returns
    -------
    The day's mean relative humidity [%].
    """
    saturated = (saturation_vapour_pressure(tmax) + saturation_vapour_pressure(tmin)) / 2
    return np.minimum(100 * vp / saturated, 100)


def mean_relative_humidity(
    tmax: Values | float,
    tmin: Values | float,
    vp: Values | float = np.nan,
    tdew: Values | float = np.nan,
    rh_max: Values | float = np.nan,
    rh_min: Values | float = np.nan,
) -> Values:
    """The day's mean relative humidity at a station that does not measure it.

    It is the middle of the two extremes. Turning them into vapour pressure and back would give
    too little, by 10 points in a desert. Without both extremes, it is `relative_humidity` of the
    best other measure.

    Parameters
    ----------
    tmax, tmin, tdew
        The day's extremes of temperature, and its dew point [C].
    vp
        Vapour pressure [kPa].
    rh_max, rh_min
        Relative humidity [%]. NaN stands for what is not measured.

    Returns
    -------
    Relative humidity [%]; NaN with no measure of humidity.
    """
    best_vp = known_or(vp, vapour_pressure(tmax, tmin, tdew, rh_max))
    return known_or((rh_max + rh_min) / 2, relative_humidity(best_vp, tmax, tmin))


def at_most_saturated(vp: Values | float, tmax: Values | float) -> Values:
    """`vp` [kPa], but not above saturation at `tmax` [C], also once it is rounded to 0.001."""
    ceiling = np.floor(1000 * saturation_vapour_pressure(tmax)) / 1000
    return choose(vp > ceiling, ceiling, vp)
