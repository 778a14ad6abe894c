"""townmet's own models for the northern prairie, without and with humidity.

`scripts/fit_prairie.py` reproduces their coefficients.
"""

import numpy as np

from townmet.formulas.elementwise import choose, daily_range, known_or
from townmet.formulas.labels import labelled
from townmet.formulas.radiation.registry import model
from townmet.formulas.solar import Values, clear_sky_radiation

_TINY = 1e-9  # keeps the odds of a clear sky finite in polar night


@model()
@labelled("rs")
def prairie(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    elevation: Values | float,
    precip: Values | float = np.nan,
    precip_previous: Values | float = np.nan,
    tmax_previous: Values | float = np.nan,
    tmax_next: Values | float = np.nan,
    tmin_next: Values | float = np.nan,
    range_30_days: Values | float = np.nan,
    tmax_30_days: Values | float = np.nan,
    *,
    constant: Values | float = -2.085,
    root_range: Values | float = 1.502,
    full_range: Values | float = -1.608,
    usual_range: Values | float = -0.516,
    next_range: Values | float = 0.155,
    warmth: Values | float = 1.275,
    mild_night: Values | float = -1.028,
    snow: Values | float = 1.653,
    warming: Values | float = 0.113,
    change_ahead: Values | float = -0.136,
    dry: Values | float = 0.452,
    dry_range: Values | float = -0.083,
    wet: Values | float = -0.431,
    amount: Values | float = -0.043,
    wet_before: Values | float = 0.145,
) -> Values:
    """Radiation on the northern prairie, as a share of that under a clear sky.

        Rs = Rso / (1 + exp(-x))

    x is a weighted sum of signs of a clear sky; below, dT = Tmax - Tmin. Where another day's value
    is unknown, today's stands for it (but the change to tomorrow's Tmax counts as 4 C). Where
    today's precipitation is unknown, the last five terms drop out.

    Parameters
    ----------
    tmax, tmin
        The day's highest and lowest air temperature [C].
    ra
        Extraterrestrial radiation Ra [MJ m-2 day-1].
    elevation
        Height above sea level z [m].
    precip, precip_previous
        Today's precipitation P, and yesterday's [mm].
    tmax_previous, tmax_next, tmin_next
        Yesterday's Tmax, and tomorrow's Tmax and Tmin [C].
    range_30_days, tmax_30_days
        Means of dT and Tmax over the 30 days that end today [C].
    constant, dry
        The intercept, and what is added to it where P is known [dimensionless].
    root_range, usual_range, next_range
        Weights of the square root of dT: today's, the 30-day mean and tomorrow's [C^-0.5].
    full_range, warmth, mild_night
        Weights of dT up to 25, of Tmax - 5 within 0 to 25, and of Tmin within -10 to 15 [per 10 C].
    snow
        Weight of (Ra / 40) / (1 + exp(`tmax_30_days` / 3)): sun on likely snow [dimensionless].
    warming, change_ahead
        Weights of the rise in Tmax since yesterday, times Ra / 40, and of the size of its change to
        tomorrow [per 10 C].
    dry_range, amount
        Weights of sqrt(dT) where P is known, and of ln(1 + P) sqrt(dT) [C^-0.5].
    wet, wet_before
        Weights of today's and yesterday's precipitation, up to 1 mm [mm-1].

    Returns
    -------
    rs
        Solar radiation [MJ m-2 day-1]; NaN where Tmin is above Tmax.

    References
    ----------
    townmet's own model. docs/radiation.md explains each term, and scripts/fit_prairie.py reproduces
    the coefficients.
    """
    spread = daily_range(tmax, tmin)
    root = np.sqrt(spread)
    sun = ra / 40  # about 1 at midsummer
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


@model()
@labelled("rs")
def prairie_humidity(
    tmax: Values | float,
    tmin: Values | float,
    ra: Values | float,
    elevation: Values | float,
    precip: Values | float = np.nan,
    precip_previous: Values | float = np.nan,
    tmax_previous: Values | float = np.nan,
    tmax_next: Values | float = np.nan,
    tmin_next: Values | float = np.nan,
    range_30_days: Values | float = np.nan,
    tmax_30_days: Values | float = np.nan,
    rh: Values | float = np.nan,
    rh_previous: Values | float = np.nan,
    *,
    level: Values | float = 0.792,
    trust: Values | float = 0.635,
    humid: Values | float = -0.794,
    near_saturation: Values | float = -2.03,
    moistening: Values | float = -1.875,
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
