"""The time that each reading stands for.

A reading covers the time since the one before it, unless readings are missing between them. That
is judged from the readings around it, so that a logger's interval may drift, change or be uneven.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY, SECONDS_AN_HOUR

_GAPS_AROUND = 97  # from which the usual one is taken
_ALIKE = 0.1  # two gaps that differ by no more than this share are the same interval
_STEADY_GAPS = 5  # so many alike in a row are a logger's interval, whatever is usual
_MISSED_FROM = 1.5  # times the interval
# Uneven readings may lie so many usual gaps apart, within these bounds.
_UNEVEN_GAPS, _UNEVEN_BOUNDS_S = 4, (1.1 * SECONDS_AN_HOUR, 3.1 * SECONDS_AN_HOUR)
_LONGEST_S = SECONDS_A_DAY + SECONDS_AN_HOUR


class Intervals(NamedTuple):
    """For each reading of a series, in seconds."""

    gap: Array  # since the reading before; infinite for the first
    follows: Array  # no reading is missing in that gap
    covers: Array  # the gap if it follows, or else the interval that is usual there
    is_steady: Array  # the gap is one of several alike in a row
    reach: Array  # how far back a reading that follows no other may stand for

    def at_most(self, longest_s: Array) -> "Intervals":
        return self._replace(
            follows=self.follows & (self.gap <= longest_s),
            covers=np.minimum(self.covers, longest_s),
            reach=np.minimum(self.reach, longest_s),
        )


def intervals_of(moment: Array, blank: Array | None = None) -> Intervals:
    """`moment` rises. `blank` has the moments, in order, of rows whose cell is empty."""
    gaps = np.diff(moment).astype(float)
    if not len(gaps):
        never, an_hour = np.zeros(len(moment), bool), np.full(len(moment), float(SECONDS_AN_HOUR))
        return Intervals(an_hour * np.inf, never, an_hour, never, an_hour)
    is_steady = _is_steady(gaps)
    usual, longest, is_regular = gaps, np.full(len(gaps), np.inf), np.full(len(gaps), True)
    if gaps.min() < gaps.max():
        usual, longest, is_regular = _usual_and_longest(moment, gaps, is_steady, blank)
    follows = (gaps < longest) & (gaps <= _LONGEST_S)
    covers = np.where(follows, gaps, np.minimum(usual, SECONDS_A_DAY))
    # A reading after a gap is one of those that come after it, if they keep an interval.
    leads = ~follows[:-1] & follows[1:] & is_steady[1:]
    covers[:-1][leads] = gaps[1:][leads]
    reach = np.where(is_regular, covers, 2 * usual)
    return Intervals(
        np.append(np.inf, gaps),
        np.append(False, follows),
        np.append(covers[0], covers),
        np.append(False, is_steady),
        np.append(reach[0], reach),
    )


def _is_steady(gaps: Array) -> Array:
    starts_a_run = np.append(True, np.abs(np.diff(gaps)) > _ALIKE * gaps[1:])
    run = np.cumsum(starts_a_run)
    return np.bincount(run)[run] >= _STEADY_GAPS


def _usual_and_longest(
    moment: Array, gaps: Array, is_steady: Array, blank: Array | None
) -> tuple[Array, Array, Array]:
    """For each gap: the usual one around it, the length that it must be under to be an interval,
    and whether most gaps there are the usual one.
    """

    def around(values: Array) -> "pd.api.typing.Rolling":
        return pd.Series(values).rolling(_GAPS_AROUND, min_periods=1, center=True)

    usual = around(gaps).quantile(0.5, interpolation="lower").to_numpy()
    is_regular = around(np.abs(gaps - usual) <= _ALIKE * usual).mean().to_numpy() > 0.5
    uneven = np.clip(_UNEVEN_GAPS * usual, *_UNEVEN_BOUNDS_S)
    if blank is not None:  # between uneven readings, only its empty cell shows one that is missing
        has_blank = np.searchsorted(blank, moment[1:]) > np.searchsorted(
            blank, moment[:-1], "right"
        )
        uneven[has_blank] = 0
    longest = np.where(is_regular, _MISSED_FROM * usual, uneven)
    steady = np.where(is_steady, gaps, 0)
    if (steady >= longest).any() or not is_regular.all():
        longest = np.maximum(longest, (1 + _ALIKE) * _steady_interval_near(moment[1:], steady))
    return usual, longest, is_regular


def _steady_interval_near(moment: Array, steady: Array) -> Array:
    """The longest steady interval next to each gap, or within a day both before and after it.

    The first allows for an interval that changes, and the second for a logger that adds readings
    while it rains.
    """
    series = pd.Series(steady, pd.to_timedelta(moment - moment[0], unit="s"))
    before = series.rolling("24h").max().to_numpy()
    after = series[::-1].rolling("24h").max().to_numpy()[::-1]
    beside = np.maximum.reduce([steady, np.append(0, steady[:-1]), np.append(steady[1:], 0)])
    return np.maximum(beside, np.minimum(before, after))
