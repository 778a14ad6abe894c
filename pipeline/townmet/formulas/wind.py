"""Wind speed at the standard height."""

import numpy as np

from townmet.formulas.elementwise import choose
from townmet.formulas.labels import labelled
from townmet.formulas.solar import Values


@labelled("wind", unit_from="wind")
def wind_at_2_m(wind: Values | float, height_m: Values | float) -> Values:
    """u2 = uz 4.87 / ln(67.8 z - 5.42), for short grass: FAO-56 equation 47.

    Parameters
    ----------
    wind
        Wind speed uz [m s-1, or any unit].
    height_m
        The height z at which it was measured [m].

    Returns
    -------
    Wind speed at 2 m, in the same unit.

    Examples
    --------
    >>> round(float(wind_at_2_m(3.2, 10)), 1)  # FAO-56, example 14
    2.4
    """
    return wind * choose(height_m == 2, 1.0, 4.87 / np.log(67.8 * height_m - 5.42))
