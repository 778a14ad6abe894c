"""townmet's own model for the northern prairie. `scripts/fit_prairie.py` reproduces its coefficients."""

import numpy as np

from townmet.formulas.elementwise import daily_range, known_or
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values, clear_sky_radiation


@model()
def prairie(
    tmax: Values,
    tmin: Values,
    ra: Values,
    elevation: Values,
    precip: Values = np.nan,
    precip_previous: Values = np.nan,
    tmax_previous: Values = np.nan,
    tmax_next: Values = np.nan,
    tmin_next: Values = np.nan,
    range_30_days: Values = np.nan,
    tmax_30_days: Values = np.nan,
    *,
    constant: Values = -2.085,
    root_range: Values = 1.502,
    full_range: Values = -1.608,
    usual_range: Values = -0.516,
    next_range: Values = 0.155,
    warmth: Values = 1.275,
    mild_night: Values = -1.028,
    snow: Values = 1.653,
    warming: Values = 0.113,
    change_ahead: Values = -0.136,
    dry: Values = 0.452,
    dry_range: Values = -0.083,
    wet: Values = -0.431,
    amount: Values = -0.043,
    wet_before: Values = 0.145,
) -> Values:
    """Rs = Rso / (1 + exp(-x)) [MJ m-2 day-1], where x is a weighted sum of signs of a clear sky.

    Temperatures [C], `ra` [MJ m-2 day-1], `elevation` [m], precipitation [mm]. The 30-day inputs are means
    that end today. Where another day's value is unknown, today's stands for it; where today's precipitation is
    unknown, the last five terms drop out. docs/radiation.md explains each term.
    """
    spread = daily_range(tmax, tmin)
    root, sun = np.sqrt(spread), ra / 40
    tomorrow = known_or(daily_range(tmax_next, tmin_next), spread)
    x = (
        constant
        + root_range * root
        + full_range * np.minimum(spread, 25) / 10
        + usual_range * np.sqrt(known_or(range_30_days, spread))
        + next_range * np.sqrt(tomorrow)
        + warmth * np.minimum(np.maximum(tmax - 5, 0), 25) / 10
        + mild_night * np.minimum(np.maximum(tmin, -10), 15) / 10
        + snow * sun / (1 + np.exp(known_or(tmax_30_days, tmax) / 3))
        + warming * sun * known_or(tmax - tmax_previous, 0) / 10
        + change_ahead * known_or(np.abs(tmax_next - tmax), 4) / 10
    )
    from_precip = (
        dry
        + dry_range * root
        + wet * np.minimum(precip, 1)
        + amount * np.log1p(precip) * root
        + wet_before * np.minimum(known_or(precip_previous, precip), 1)
    )
    return clear_sky_radiation(ra, elevation) / (1 + np.exp(-x - known_or(from_precip, 0)))
