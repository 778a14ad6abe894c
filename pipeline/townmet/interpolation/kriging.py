"""Kriging with a drift in elevation.

Each day's lapse rate, scale and nugget come from that day's stations. `gaussian_field` has the
equations and their sources. `shared_fields` chooses the stations and days that share a field.
This module deals with unknown elevations:

- A station or target without one takes the terrain's height, and a wider error of its own.
- Where the terrain is unknown too, a station stays out of the field with heights, since its
  temperature cannot be brought to any other height.
- A level field, of all stations and no heights, serves the targets that the first field cannot:
  those without a height, and those whose nearest stations mostly lack one.

Which field serves a target depends only on which heights are known. The two fields' deviations
come from different models, and so say nothing of which is the better.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places
from townmet.interpolation.base import Estimate, Predictor
from townmet.interpolation.gaussian_field import USUAL_LAPSE
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.shared_fields import Fields, Located, left_out, station_weights

REACH_KM = 1500.0  # stations farther than this from every target are left out

# For some places: the ground's height [m, NaN where unknown] and its standard deviation [m].
Terrain: TypeAlias = Callable[[Places], tuple[Array, Array]]


def _locate(places: Places, terrain: Terrain | None) -> Located:
    """The places, with the terrain's height for those that have no elevation."""
    unknown = np.isnan(places.elevation)
    height_error = np.zeros(len(places))
    if terrain is None or not unknown.any():
        return Located(places, height_error)
    height = places.elevation.copy()
    height[unknown], height_error[unknown] = terrain(places[unknown])
    return Located(Places(places.lat, places.lon, height), height_error)


@dataclass(frozen=True)
class Kriging:
    """All stations shape the field. `terrain` stands in for unknown elevations.

    N, C and F describe the field's nearest `neighbours` in range; with none, there is no value.
    """

    neighbours: int = 8
    terrain: Terrain | None = None
    lapse: float = USUAL_LAPSE  # the usual change of the values with a km of height
    limits: tuple[float, float] = (-90, 60)  # kriging can overshoot its stations, but not these
    with_deviation: bool = True  # which takes most of the time of predicting

    def fit(self, stations: Places, values: Array) -> Predictor:
        return _Fitted(self, _locate(stations, self.terrain), values)

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        located = _locate(stations, self.terrain)
        nearest = InverseDistance(self.neighbours)
        with_height = np.where(located.has_height, values, np.nan)
        flags = nearest.leave_one_out(stations, with_height, others)
        by_height = self.estimate(flags, left_out(located, with_height, self.lapse))
        if located.has_height.all():
            return by_height
        flags = nearest.leave_one_out(stations, values, others)
        level = self.estimate(flags, left_out(located.levelled(), values, self.lapse))
        count = InverseDistance(self.neighbours, power=0)
        lacking = count.leave_one_out(stations, _lacking_height(located, values), others).value
        return _either(_heights_serve(located, lacking), by_height, level)

    def estimate(self, flags: Estimate, kriged: Array) -> Estimate:
        """N, C and F with `kriged`, which stacks a value and a deviation on (target, day)."""
        value, sd = np.where(flags.n > 0, kriged, np.nan).astype("float32")
        return flags._replace(value=value.clip(*self.limits), sd=sd)

    def weights(self, stations: Places, values: Array, target: Places, near: Neighbours) -> Array:
        located, at = _locate(stations, self.terrain), _locate(target, self.terrain)
        count = InverseDistance(self.neighbours, power=0)
        lacking = count.fit(stations, _lacking_height(located, values))(target, near).value
        if _heights_serve(at, lacking).all():
            values = np.where(located.has_height, values, np.nan)
        else:
            located, at = located.levelled(), at.levelled()
        is_in_range = count.weights(stations, values, target, near).any()
        return is_in_range * station_weights(located, values, self.lapse, at.places)


class _Fitted:
    """The predictor that `Kriging.fit` gives. It solves the level field only if that is needed."""

    def __init__(self, method: Kriging, stations: Located, values: Array) -> None:
        self._method, self._stations, self._values = method, stations, values
        with_height = np.where(stations.has_height, values, np.nan)
        self._by_height = Fields(stations, with_height, method.lapse, method.with_deviation)
        self._flags = InverseDistance(method.neighbours).fit(stations.places, with_height)

    @cached_property
    def _level(self) -> Fields:
        method = self._method
        return Fields(self._stations.levelled(), self._values, method.lapse, method.with_deviation)

    @cached_property
    def _level_flags(self) -> Predictor:
        return InverseDistance(self._method.neighbours).fit(self._stations.places, self._values)

    @cached_property
    def _lacking(self) -> Predictor:
        count = InverseDistance(self._method.neighbours, power=0)
        return count.fit(self._stations.places, _lacking_height(self._stations, self._values))

    def __call__(self, targets: Places, near: Neighbours) -> Estimate:
        located = _locate(targets, self._method.terrain)
        by_height = self._method.estimate(
            self._flags(targets, near), self._by_height.predict(located)
        )
        if located.has_height.all() and self._stations.has_height.all():
            return by_height
        heights_serve = _heights_serve(located, self._lacking(targets, near).value)
        if heights_serve.all():
            return by_height
        level = self._method.estimate(
            self._level_flags(targets, near), self._level.predict(located.levelled())
        )
        return _either(heights_serve, by_height, level)


def _lacking_height(stations: Located, values: Array) -> Array:
    """On (station, day): 1 without a height, 0 with one, and NaN where the station is silent.

    Inverse distance to the power 0 turns this into a share of each target's nearest stations.
    """
    return np.where(np.isnan(values), np.nan, ~stations.has_height).astype("float32")


def _heights_serve(targets: Located, share_lacking: Array) -> Array:
    """Where the target has a height, unless over half of its nearest stations lack one."""
    mostly_lacking = share_lacking.round(4) > 0.5  # false with no station in range
    return targets.has_height & ~mostly_lacking


def _either(heights_serve: Array, by_height: Estimate, level: Estimate) -> Estimate:
    """For each target and day, the whole estimate of the field that serves it."""
    pairs = zip(by_height, level, strict=True)
    return Estimate._make(np.where(heights_serve, *map(np.asarray, pair)) for pair in pairs)
