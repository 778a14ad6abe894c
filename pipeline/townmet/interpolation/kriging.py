"""Kriging with a drift in elevation.

Each day's lapse rate, scale and nugget come from that day's stations. `gaussian_field` has the
equations and their sources. This module chooses the stations and days that share a field, and
deals with unknown elevations:

- A station or target without one takes the terrain's height, and a wider error of its own.
- Where the terrain is unknown too, a station stays out of the field with heights, since its
  temperature cannot be brought to any other height.
- A level field, of all stations and no heights, serves the targets that the first field cannot:
  those without a height, and those whose nearest stations mostly lack one.

Which field serves a target depends only on which heights are known. The two fields' deviations
come from different models, and so say nothing of which is the better.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.geodesy import Neighbours, Places
from townmet.interpolation.base import Estimate, Predictor
from townmet.interpolation.gaussian_field import USUAL_LAPSE, GaussianField, alike_days
from townmet.interpolation.inverse_distance import InverseDistance

REACH_KM = 1500.0  # stations farther than this from every target are left out
_COLDEST_C, _HOTTEST_C = -90, 60  # kriging can overshoot its stations; estimates stop here

# For some places: the ground's height [m, NaN where unknown] and its standard deviation [m].
Terrain: TypeAlias = Callable[[Places], tuple[Array, Array]]


class _Located(NamedTuple):
    """Places with the best heights to be had, and those heights' standard deviations [m]."""

    places: Places
    height_error: Array

    @property
    def has_height(self) -> Array:
        """A mark for each place, as a column."""
        return ~np.isnan(self.places.elevation)[:, None]

    def levelled(self) -> "_Located":
        """The same places at sea level, where height drops out of the covariance."""
        zeros = np.zeros(len(self.places))
        return _Located(Places(self.places.lat, self.places.lon, zeros), zeros)


def _locate(places: Places, terrain: Terrain | None) -> _Located:
    """The places, with the terrain's height for those that have no elevation."""
    unknown = np.isnan(places.elevation)
    height_error = np.zeros(len(places))
    if terrain is None or not unknown.any():
        return _Located(places, height_error)
    height = places.elevation.copy()
    height[unknown], height_error[unknown] = terrain(places[unknown])
    return _Located(Places(places.lat, places.lon, height), height_error)


@dataclass(frozen=True)
class Kriging:
    """All stations shape the field. `terrain` stands in for unknown elevations.

    N, C and F describe the field's nearest `neighbours` in range; with none, there is no value.
    """

    neighbours: int = 8
    terrain: Terrain | None = None
    lapse: float = USUAL_LAPSE  # the usual change of the values with a km of height

    def fit(self, stations: Places, values: Array) -> Predictor:
        return _Fitted(self, _locate(stations, self.terrain), values)

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        located = _locate(stations, self.terrain)
        nearest = InverseDistance(self.neighbours)
        with_height = np.where(located.has_height, values, np.nan)
        flags = nearest.leave_one_out(stations, with_height, others)
        by_height = _estimate(flags, _Fields(located, with_height, self.lapse).leave_one_out())
        if located.has_height.all():
            return by_height
        flags = nearest.leave_one_out(stations, values, others)
        level = _estimate(flags, _Fields(located.levelled(), values, self.lapse).leave_one_out())
        count = InverseDistance(self.neighbours, power=0)
        lacking = count.leave_one_out(stations, _lacking_height(located, values), others).value
        return _either(_heights_serve(located, lacking), by_height, level)


class _Fitted:
    """The predictor that `Kriging.fit` gives. It solves the level field only if that is needed."""

    def __init__(self, method: Kriging, stations: _Located, values: Array) -> None:
        self._method, self._stations, self._values = method, stations, values
        with_height = np.where(stations.has_height, values, np.nan)
        self._by_height = _Fields(stations, with_height, method.lapse)
        self._flags = InverseDistance(method.neighbours).fit(stations.places, with_height)

    @cached_property
    def _level(self) -> "_Fields":
        return _Fields(self._stations.levelled(), self._values, self._method.lapse)

    @cached_property
    def _level_flags(self) -> Predictor:
        return InverseDistance(self._method.neighbours).fit(self._stations.places, self._values)

    @cached_property
    def _lacking(self) -> Predictor:
        count = InverseDistance(self._method.neighbours, power=0)
        return count.fit(self._stations.places, _lacking_height(self._stations, self._values))

    def __call__(self, targets: Places, near: Neighbours) -> Estimate:
        located = _locate(targets, self._method.terrain)
        by_height = _estimate(self._flags(targets, near), self._by_height.predict(located))
        if located.has_height.all() and self._stations.has_height.all():
            return by_height
        heights_serve = _heights_serve(located, self._lacking(targets, near).value)
        if heights_serve.all():
            return by_height
        level = _estimate(self._level_flags(targets, near), self._level.predict(located.levelled()))
        return _either(heights_serve, by_height, level)


def _lacking_height(stations: _Located, values: Array) -> Array:
    """On (station, day): 1 without a height, 0 with one, and NaN where the station is silent.

    Inverse distance to the power 0 turns this into a share of each target's nearest stations.
    """
    return np.where(np.isnan(values), np.nan, ~stations.has_height).astype("float32")


def _heights_serve(targets: _Located, share_lacking: Array) -> Array:
    """Where the target has a height, unless over half of its nearest stations lack one."""
    mostly_lacking = share_lacking.round(4) > 0.5  # false with no station in range
    return targets.has_height & ~mostly_lacking


def _estimate(flags: Estimate, kriged: Array) -> Estimate:
    """N, C and F with `kriged`, which stacks a value and a deviation on (target, day)."""
    value, sd = np.where(flags.n > 0, kriged, np.nan).astype("float32")
    return flags._replace(value=value.clip(_COLDEST_C, _HOTTEST_C), sd=sd)


def _either(heights_serve: Array, by_height: Estimate, level: Estimate) -> Estimate:
    """For each target and day, the whole estimate of the field that serves it."""
    pairs = zip(by_height, level, strict=True)
    return Estimate._make(np.where(heights_serve, *map(np.asarray, pair)) for pair in pairs)


class _Fields:
    """A field for each stretch of days that shares most of its stations.

    Every station that reports has a height.
    """

    def __init__(self, stations: _Located, values: Array, lapse: float) -> None:
        self._shape = values.shape
        reported = ~np.isnan(values)
        self._parts = []
        for days in _stretches(reported, np.flatnonzero(reported.any(axis=0))):
            used = np.flatnonzero(reported[:, days].any(axis=1))
            if len(used) > limits.KRIGING_STATIONS:
                raise InputError(
                    f"Kriging takes at most {limits.KRIGING_STATIONS:,} stations, "
                    f"not {len(used):,}."
                )
            field = GaussianField(
                stations.places[used],
                stations.height_error[used],
                values[np.ix_(used, days)].astype(float),
                lapse,
            )
            self._parts.append((used, days, field))

    def predict(self, targets: _Located) -> Array:
        result = np.full((2, len(targets.places), self._shape[1]), np.nan, "float32")
        for _, days, field in self._parts:
            result[:, :, days] = field.predict(targets.places, targets.height_error)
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
