"""Reference evapotranspiration."""

import numpy as np

from townmet.formulas.elementwise import daily_range
from townmet.formulas.solar import Values

_MM_PER_MJ = 0.408  # the depth of water that 1 MJ m-2 evaporates


def reference_evapotranspiration(tmax: Values, tmin: Values, ra: Values) -> Values:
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
    """
    tmean = (tmax + tmin) / 2
    et0 = 0.0023 * (tmean + 17.8) * np.sqrt(daily_range(tmax, tmin)) * _MM_PER_MJ * ra
    return np.maximum(et0, 0)
