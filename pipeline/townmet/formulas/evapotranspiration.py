"""Reference evapotranspiration."""

import numpy as np

from townmet.formulas.elementwise import daily_range
from townmet.formulas.solar import Values


def reference_evapotranspiration(tmax: Values, tmin: Values, ra: Values) -> Values:
    """ET0 = 0.0023 (Tmean + 17.8) sqrt(Tmax - Tmin) 0.408 Ra [mm day-1], not below zero.

    `tmax`, `tmin` [C]; `ra` [MJ m-2 day-1]. Hargreaves and Samani (1985); FAO-56 equation 52.
    """
    return np.maximum(
        0.0023 * ((tmax + tmin) / 2 + 17.8) * np.sqrt(daily_range(tmax, tmin)) * 0.408 * ra, 0
    )
