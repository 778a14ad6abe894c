"""Reference evapotranspiration."""

import numpy as np

from townmet.formulas.elementwise import daily_range, known_or
from townmet.formulas.humidity import saturation_vapour_pressure
from townmet.formulas.labels import labelled
from townmet.formulas.solar import Values, clear_sky_radiation

_MM_PER_MJ = 0.408  # the depth of water that 1 MJ m-2 evaporates


_ALBEDO = 0.23  # of the reference grass
_STEFAN_BOLTZMANN = 4.903e-9  # MJ K-4 m-2 day-1
USUAL_WIND = 2.0  # m s-1


@labelled("et0")
def reference_evapotranspiration(
    tmax: Values | float, tmin: Values | float, ra: Values | float
) -> Values:
    """Reference evapotranspiration from temperature alone.

        ET0 = 0.0023 (Tmean + 17.8) sqrt(Tmax - Tmin) 0.408 Ra,  Tmean = (Tmax + Tmin) / 2

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].

    Returns
    -------
    et0
        ET0 [mm day-1], not below zero; NaN where Tmin is above Tmax.

    References
    ----------
    Hargreaves and Samani (1985); FAO-56 equation 52.

    Examples
    --------
    >>> round(float(reference_evapotranspiration(26.6, 14.8, 40.55)), 1)  # FAO-56, example 20
    5.0
    """
    tmean = (tmax + tmin) / 2
    et0 = 0.0023 * (tmean + 17.8) * np.sqrt(daily_range(tmax, tmin)) * _MM_PER_MJ * ra
    return np.maximum(et0, 0)


@labelled("et0_pm")
def penman_monteith(
    tmax: Values | float,
    tmin: Values | float,
    rs: Values | float,
    ra: Values | float,
    elevation: Values | float,
    vp: Values | float = np.nan,
    wind: Values | float = np.nan,
) -> Values:
    """FAO-56 Penman-Monteith evapotranspiration of the grass reference, for a day.

        ET0 = (0.408 D Rn + g 900 / (T + 273) u2 (es - ea)) / (D + g (1 + 0.34 u2))

    This is equation 6 of Allen et al. (1998), with no heat flux into the soil. D is the slope of
    the saturation curve (13), g the psychrometric constant (7, 8) and Rn net radiation (38 to 40).
    Rs/Rso is kept between 0.3 and 1, as ASCE's standardized form keeps it.

    Parameters
    ----------
    tmax, tmin
        The day's extremes of temperature [C].
    rs, ra
        Global and extraterrestrial radiation [MJ m-2 day-1].
    elevation
        Above sea level [m].
    vp
        Vapour pressure ea [kPa]. Where it is NaN, the dew point is taken as Tmin (48).
    wind
        Mean wind speed u2 at 2 m [m s-1]. Where it is NaN, it is taken as 2.

    Returns
    -------
    ET0 [mm day-1], not below zero; NaN where Tmin is above Tmax.
    """
    tmean = tmin + daily_range(tmax, tmin) / 2
    at_tmin = saturation_vapour_pressure(tmin)
    actual = known_or(vp, at_tmin)
    deficit = np.maximum((saturation_vapour_pressure(tmax) + at_tmin) / 2 - actual, 0)
    wind = known_or(wind, USUAL_WIND)
    slope = 4098 * saturation_vapour_pressure(tmean) / (tmean + 237.3) ** 2
    pressure = 101.3 * ((293 - 0.0065 * elevation) / 293) ** 5.26
    psychrometric = 0.000665 * pressure
    clear_sky = clear_sky_radiation(ra, elevation)
    net_radiation = (1 - _ALBEDO) * rs - _net_longwave(tmax, tmin, actual, rs, clear_sky)
    from_radiation = 0.408 * slope * net_radiation
    from_dry_air = psychrometric * 900 / (tmean + 273) * wind * deficit
    return np.maximum(
        (from_radiation + from_dry_air) / (slope + psychrometric * (1 + 0.34 * wind)), 0
    )


def _net_longwave(
    tmax: Values | float,
    tmin: Values | float,
    vp: Values | float,
    rs: Values | float,
    clear_sky: Values | float,
) -> Values:
    """What the surface loses [MJ m-2 day-1]: FAO-56 equation 39."""
    fourth_powers = np.square(np.square(tmax + 273.16)) + np.square(np.square(tmin + 273.16))
    emitted = _STEFAN_BOLTZMANN * fourth_powers / 2
    clearness = np.minimum(np.maximum(rs / np.maximum(clear_sky, 1e-9), 0.3), 1)
    return emitted * (0.34 - 0.14 * np.sqrt(vp)) * (1.35 * clearness - 0.35)
