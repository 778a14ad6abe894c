"""Kriging with a drift in elevation.

Each day's lapse rate, scale and nugget come from that day's stations. `gaussian_field` has the
equations and their sources. This module chooses the stations and days that share a field, and
deals with unknown elevations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.geodesy import Neighbours, Places
from townmet.interpolation.base import Estimate, Predictor
from townmet.interpolation.gaussian_field import GaussianField, alike_days
from townmet.interpolation.inverse_distance import InverseDistance

REACH_KM = 1500.0  # stations farther than this from every target are left out
_COLDEST_C, _HOTTEST_C = -90, 60  # kriging can overshoot its stations; estimates stop here


@dataclass(frozen=True)
class Kriging:
    """All stations shape the field.

    N, C and F describe the nearest `neighbours` in range; with none, there is no value.
    """

    neighbours: int = 8

    def fit(self, stations: Places, values: Array) -> Predictor:
        return _Fitted(stations, values, InverseDistance(self.neighbours).fit(stations, values))

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        flags = InverseDistance(self.neighbours).leave_one_out(stations, values, others)
        unknown = np.isnan(stations.elevation)[:, None] & ~np.isnan(values)
        by_height = _Fields(stations, values).leave_one_out()
        level = _Fields(_levelled(stations), values).leave_one_out() if unknown.any() else None
        return _best(flags, by_height, level, unknown.any(axis=0))


def _levelled(places: Places) -> Places:
    """The same places at sea level, where height drops out of the covariance."""
    return Places(places.lat, places.lon, np.zeros(len(places)))


def _best(
    flags: Estimate, by_height: Array, level: Array | None, level_allowed: Array | np.bool
) -> Estimate:
    """Where an elevation is unknown, a level field competes; the smaller deviation wins.

    `by_height` and `level` each stack a value and a deviation on (target, day).
    """
    if level is not None:
        heights_win = by_height[1] <= level[1]  # false where the field with heights gives NaN
        by_height = np.where(level_allowed & ~heights_win, level, by_height)
    value, sd = np.where(flags.n > 0, by_height, np.nan).astype("float32")
    return flags._replace(value=value.clip(_COLDEST_C, _HOTTEST_C), sd=sd)


class _Fitted:
    """The predictor that `Kriging.fit` gives. It solves the level field only if that is needed."""

    def __init__(self, stations: Places, values: Array, flags: Predictor) -> None:
        self._stations, self._values, self._flags = stations, values, flags
        self._by_height = _Fields(stations, values)
        of_unknown_height = values[np.isnan(stations.elevation)]
        self._days_with_unknown = (~np.isnan(of_unknown_height)).any(axis=0)

    @cached_property
    def _level(self) -> "_Fields":
        return _Fields(_levelled(self._stations), self._values)

    def __call__(self, targets: Places, near: Neighbours) -> Estimate:
        allowed = np.isnan(targets.elevation)[:, None] | self._days_with_unknown
        level = self._level.predict(_levelled(targets)) if allowed.any() else None
        return _best(self._flags(targets, near), self._by_height.predict(targets), level, allowed)


class _Fields:
    """A field for each stretch of days that shares most of its stations of known elevation."""

    def __init__(self, stations: Places, values: Array) -> None:
        self._shape = values.shape
        reported = ~np.isnan(values) & ~np.isnan(stations.elevation)[:, None]
        self._parts = []
        for days in _stretches(reported, np.flatnonzero(reported.any(axis=0))):
            used = np.flatnonzero(reported[:, days].any(axis=1))
            if len(used) > limits.KRIGING_STATIONS:
                raise InputError(
                    f"Kriging takes at most {limits.KRIGING_STATIONS:,} stations, "
                    f"not {len(used):,}."
                )
            field = GaussianField(stations[used], values[np.ix_(used, days)].astype(float))
            self._parts.append((used, days, field))

    def predict(self, targets: Places) -> Array:
        result = np.full((2, len(targets), self._shape[1]), np.nan, "float32")
        for _, days, field in self._parts:
            result[:, :, days] = field.predict(targets)
        return result

    def leave_one_out(self) -> Array:
        result = np.full((2, *self._shape), np.nan, "float32")
        for used, days, field in self._parts:
            result[:, used[:, None], days] = field.leave_one_out()
        return result


def _stretches(reported: Array, days: Array) -> Iterator[Array]:
    """Halve the days for as long as that saves work, as it does where stations open and close."""

    def cost(part: Array) -> int:
        """A rough measure of the work: one inverse, and a downdate for each pattern of silence."""
        in_part = reported[:, part]
        silent = ~in_part[in_part.any(axis=1)]
        inverse = 4 * len(silent) ** 2
        downdates = sum(int(silent[:, alike[0]].sum()) ** 2 for alike in alike_days(silent))
        return inverse + downdates

    halves = np.array_split(days, 2)
    if len(days) > 1 and sum(map(cost, halves)) < cost(days):
        for half in halves:
            yield from _stretches(reported, half)
    elif len(days):
        yield days
