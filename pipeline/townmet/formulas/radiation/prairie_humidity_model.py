"""`prairie`, corrected by humidity. `scripts/fit_prairie.py` reproduces its coefficients."""

import numpy as np

from townmet.formulas.elementwise import choose, known_or
from townmet.formulas.radiation.prairie_model import prairie
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values, clear_sky_radiation

_TINY = 1e-9  # keeps the odds of a clear sky finite in polar night


@model()
def prairie_humidity(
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
    rh: Values = np.nan,
    rh_previous: Values = np.nan,
    *,
    level: Values = 0.792,
    trust: Values = 0.635,
    humid: Values = -0.794,
    near_saturation: Values = -2.03,
    moistening: Values = -1.875,
) -> Values:
    """Rs = Rso / (1 + exp(-y)), where y adds humidity to the x of `prairie`.

        y = level + trust x + humid h + near_saturation max(h - 0.75, 0) + moistening (h - h')

    h is today's mean relative humidity as a fraction, and h' yesterday's. Where h is unknown the
    result is that of `prairie`. The coefficients were fitted in Alberta.

    Parameters
    ----------
    tmax, tmin, ra, elevation, precip, precip_previous
        As for `prairie`: [C], [MJ m-2 day-1], [m] and [mm].
    tmax_previous, tmax_next, tmin_next, range_30_days, tmax_30_days
        As for `prairie` [C].
    rh, rh_previous
        Mean relative humidity today and yesterday [%]. Today's stands for an unknown yesterday's.
    level, trust, humid, near_saturation, moistening
        The coefficients [1].

    Returns
    -------
    Rs [MJ m-2 day-1], between zero and clear sky; NaN where Tmin is above Tmax.
    """
    without = prairie(
        tmax,
        tmin,
        ra,
        elevation,
        precip=precip,
        precip_previous=precip_previous,
        tmax_previous=tmax_previous,
        tmax_next=tmax_next,
        tmin_next=tmin_next,
        range_30_days=range_30_days,
        tmax_30_days=tmax_30_days,
    )
    clear_sky = clear_sky_radiation(ra, elevation)
    x = np.log((without + _TINY) / (clear_sky - without + _TINY))
    today = rh / 100
    y = (
        level
        + trust * x
        + humid * today
        + near_saturation * np.maximum(today - 0.75, 0)
        + moistening * known_or(today - rh_previous / 100, 0)
    )
    return choose(np.isnan(rh), without, clear_sky / (1 + np.exp(-y)))
