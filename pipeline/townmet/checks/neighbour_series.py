"""A station's series against its neighbours'. Arrays are (station, day); nothing is edited."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours

NEIGHBOURS = 8
# A wrong unit is likely if, over so many days, a station is on average this far from its
# neighbours, and this near once the unit is undone.
_LIKELY_DAYS, FAR_C, _NEAR_C = 3, 8.0, 4.0
_LIKELY_MISMATCH = 0.9  # as below, but loosely
# It is plain if, over so many days, the two also correlate so well, and their swings match within
# this logarithm of their ratio.
_PLAIN_DAYS, _PLAIN_CORRELATION, _SWING_MISMATCH = 10, 0.85, 0.25
# Days run one off if, over so many, a lag raises the correlation by this much, and above this.
_LAG_DAYS, _LAG_GAIN, _LAG_CORRELATION = 60, 0.15, 0.5


class Misreading(NamedTuple):
    """Values that `scale` and `offset` would bring back to Celsius."""

    name: str
    scale: float
    offset: float


MISREADINGS = (
    Misreading("Fahrenheit", 5 / 9, -160 / 9),
    Misreading("Celsius converted from Fahrenheit twice", 9 / 5, 32),
    Misreading("tenths of a degree", 0.1, 0),
    Misreading("Celsius divided by ten", 10, 0),
)


def mean_of_neighbours(values: Array, others: Neighbours) -> Array:
    """The mean of those of the nearest 8 that reported; NaN where none did."""
    station, rank = np.nonzero(others.index[:, :NEIGHBOURS] >= 0)
    links = csr_array(
        (np.ones(len(station), "float32"), (station, others.index[station, rank])),
        shape=(len(values), len(values)),
    )
    reported = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (links @ np.where(reported, values, 0)) / (links @ reported.astype("float32"))


class Fit(NamedTuple):
    """For each station, on the days that it shares with its neighbours."""

    days: Array
    correlation: Array
    spread_ratio: Array  # its standard deviation over theirs


def fit_of(own: Array, theirs: Array) -> Fit:
    shared = ~np.isnan(own + theirs)
    days = np.count_nonzero(shared, axis=1)
    x, y = np.where(shared, own, 0), np.where(shared, theirs, 0)
    with np.errstate(all="ignore"):
        sum_x, sum_y = x.sum(axis=1), y.sum(axis=1)
        xx = np.einsum("ij,ij->i", x, x) - sum_x**2 / days
        yy = np.einsum("ij,ij->i", y, y) - sum_y**2 / days
        xy = np.einsum("ij,ij->i", x, y) - sum_x * sum_y / days
        return Fit(days, xy / np.sqrt(xx * yy), np.sqrt(xx / yy))


def mean_gap(own: Array, theirs: Array) -> Array:
    gaps = np.abs(own - theirs)
    shared = ~np.isnan(gaps)
    return np.where(shared, gaps, 0).sum(axis=1) / np.maximum(np.count_nonzero(shared, axis=1), 1)


def looks_misread(own: Array, theirs: Array, misreading: Misreading) -> tuple[Array, Array]:
    """Which stations are likely, and which plainly, in this wrong unit.

    It is likely if they are far from their neighbours, and near once it is undone. A chinook or a
    cold pool can do that for some days. It is plain if they also follow their neighbours' ups and
    downs, over 10 days or more, with swings as much larger or smaller as the unit would make them.
    """
    fit, gap = fit_of(own, theirs), mean_gap(own, theirs)
    mended_gap = mean_gap(own * misreading.scale + misreading.offset, theirs)
    is_mended = (mended_gap < _NEAR_C) & (mended_gap < gap / 3)
    with np.errstate(divide="ignore", invalid="ignore"):
        mismatch = np.abs(np.log(fit.spread_ratio * misreading.scale))
    likely = (fit.days >= _LIKELY_DAYS) & (gap > FAR_C) & is_mended & (mismatch < _LIKELY_MISMATCH)
    follows = (fit.days >= _PLAIN_DAYS) & (fit.correlation > _PLAIN_CORRELATION)
    return likely, likely & follows & (mismatch < _SWING_MISMATCH)


def days_off(own: Array, theirs: Array) -> Array:
    """For each station: 1 if its weather comes a day after its neighbours', -1 if before, else 0.

    Changes from day to day are compared, since the values themselves persist.
    """
    own, theirs = np.diff(own), np.diff(theirs)
    same_day = fit_of(own, theirs)
    found = np.zeros(len(own), int)
    unsure = np.flatnonzero((same_day.days >= _LAG_DAYS) & (same_day.correlation < 1 - _LAG_GAIN))
    own, theirs = own[unsure], theirs[unsure]
    to_beat = np.maximum(same_day.correlation[unsure] + _LAG_GAIN, _LAG_CORRELATION)
    found[unsure[fit_of(own[:, 1:], theirs[:, :-1]).correlation > to_beat]] = 1
    found[unsure[fit_of(own[:, :-1], theirs[:, 1:]).correlation > to_beat]] = -1
    return found
