"""Radiation Rs [MJ m-2 day-1] from observed cloud or sunshine, and `ra` [MJ m-2 day-1]."""

import numpy as np

from townmet.formulas.elementwise import daily_range
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values


@model(a=0.07, b=0.45, c=0.0)
def supit_van_kappel(
    tmax: Values, tmin: Values, ra: Values, cloud_okta: Values, *, a: Values, b: Values, c: Values
) -> Values:
    """Rs = Ra (a sqrt(Tmax - Tmin) + b sqrt(1 - cloud / 8)) + c.

    `tmax`, `tmin` [C]; `cloud_okta` [eighths]; `c` [MJ m-2 day-1]. Supit and van Kappel (1998), as
    Al-Shooshan (2001) uses it; his table 2 has coefficients for ten Saudi stations.
    """
    return (
        ra * (a * np.sqrt(daily_range(tmax, tmin)) + b * np.sqrt(np.maximum(1 - cloud_okta / 8, 0)))
        + c
    )


@model()
def angstrom_prescott(
    sunshine_h: Values, daylight_hours: Values, ra: Values, *, a: Values = 0.25, b: Values = 0.50
) -> Values:
    """Rs = Ra (a + b n / N0), with `sunshine_h` n [h] at most `daylight_hours` N0 [h]. FAO-56 equation 35."""
    return ra * (a + b * np.minimum(sunshine_h / np.maximum(daylight_hours, 1e-9), 1))
