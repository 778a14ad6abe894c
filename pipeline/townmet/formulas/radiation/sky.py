"""Radiation Rs [MJ m-2 day-1] from observed cloud or sunshine, and `ra` [MJ m-2 day-1]."""

import numpy as np

from townmet.formulas.elementwise import daily_range
from townmet.formulas.labels import labelled
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values


@model(a=0.07, b=0.45, c=0.0)
@labelled("rs")
def supit_van_kappel(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    cloud_okta: Values | float,
    *,
    a: Values | float,
    b: Values | float,
    c: Values | float,
) -> Values:
    """Radiation from the temperature range and cloud cover.

        Rs = Ra (a sqrt(Tmax - Tmin) + b sqrt(1 - cloud / 8)) + c

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    cloud_okta
        Cloud cover [eighths].
    a, b, c
        The weights of the range [C^-0.5] and of clear sky [dimensionless], and an offset [MJ m-2
        day-1].

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    Supit and van Kappel (1998), as Al-Shooshan (2001) uses it; his table 2 has coefficients for ten
    Saudi stations.
    """
    clear_share = np.maximum(1 - cloud_okta / 8, 0)
    return ra * (a * np.sqrt(daily_range(tmax, tmin)) + b * np.sqrt(clear_share)) + c


@model()
@labelled("rs")
def angstrom_prescott(
    sunshine_h: Values | float,
    daylight_hours: Values | float,
    ra: Values | float,
    *,
    a: Values | float = 0.25,
    b: Values | float = 0.50,
) -> Values:
    """Radiation from hours of sunshine.

        Rs = Ra (a + b n / N0)

    Parameters
    ----------
    sunshine_h
        Sunshine n [h]. At most N0 of it counts.
    daylight_hours
        Day length N0 [h].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    a, b
        The share of Ra on an overcast day, and what a clear day adds [dimensionless].

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1].

    References
    ----------
    FAO-56 equation 35.
    """
    day_length = np.maximum(daylight_hours, 1e-9)  # not zero, even in polar night
    relative_sunshine = np.minimum(sunshine_h / day_length, 1)
    return ra * (a + b * relative_sunshine)
