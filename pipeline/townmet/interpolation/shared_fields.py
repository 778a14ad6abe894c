"""Which stations and days share a Gaussian field, and how the fields' estimates are put together.

On a day with up to 1,000 stations, one field holds them all. Days that have most of their stations
in common are solved together.

A larger network is parted into overlapping neighbourhoods, each with a field of its own. The globe
is halved again and again until each cell holds few stations. A cell's neighbourhood is the stations
nearest to it, which reach well beyond its edges. Its estimate has full weight inside the cell, and
fades to none halfway out to the last of them, so that there are no seams. All of this goes by the
stations that report on the day, so no day depends on another.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.geodesy import Places
from townmet.interpolation.gaussian_field import GaussianField, alike_days

_MOST_IN_ONE_FIELD = 1000
_MOST_IN_A_CELL = 320
_IN_A_NEIGHBOURHOOD = 480
_SMALLEST_CELL_KM = 1.0
_FARTHEST_KM = 800.0  # beyond any search radius: a cell with no station this near has no values
_KM_PER_DEGREE = 111.2


class Located(NamedTuple):
    """Places with the best heights to be had, and those heights' standard deviations [m]."""

    places: Places
    height_error: Array

    @property
    def has_height(self) -> Array:
        """A mark for each place, as a column."""
        return ~np.isnan(self.places.elevation)[:, None]

    def levelled(self) -> "Located":
        """The same places at sea level, where height drops out of the covariance."""
        zeros = np.zeros(len(self.places))
        return Located(Places(self.places.lat, self.places.lon, zeros), zeros)


class _Part(NamedTuple):
    field: GaussianField
    stations: Array
    days: Array
    neighbourhood: "Neighbourhood | None"  # for these days; None if the field holds all stations


class _Blend:
    """Values and deviations on (place, day), as weighted means of the parts'."""

    def __init__(self, places: int, days: int) -> None:
        self._totals = np.zeros((2, places, days))
        self._weights = np.zeros((places, days))

    def add(
        self, places: Array, days: Array, estimate: tuple[Array, Array], weights: Array
    ) -> None:
        is_unbroken = days[-1] - days[0] == len(days) - 1  # a slice is several times as fast
        cells: Any = (places, slice(days[0], days[-1] + 1)) if is_unbroken else np.ix_(places, days)
        for total, values in zip(self._totals, estimate, strict=True):
            total[cells] += np.where(weights > 0, weights * values, 0)
        self._weights[cells] += weights

    def result(self) -> Array:
        return (self._totals / np.where(self._weights > 0, self._weights, np.nan)).astype("float32")


class Fields:
    """The Gaussian fields that serve some days.

    `values` are on (station, day). Every station that reports has a height.
    """

    def __init__(
        self, stations: Located, values: Array, lapse: float, with_deviation: bool
    ) -> None:
        self._days = values.shape[1]
        self._parts = []
        for part in _parts(stations, values, lapse):
            part.field.prepare_to_predict(with_deviation)
            self._parts.append(part)

    def predict(self, targets: Located) -> Array:
        """The value and its deviation, on (2, target, day)."""
        if all(part.neighbourhood is None for part in self._parts):
            result = np.full((2, len(targets.places), self._days), np.nan, "float32")
            for part in self._parts:
                result[:, :, part.days] = part.field.predict(*targets)
            return result
        blend = _Blend(len(targets.places), self._days)
        for part in self._parts:
            near, weights = _weights(part, targets.places)
            if len(near):
                estimate = part.field.predict(targets.places[near], targets.height_error[near])
                blend.add(near, part.days, estimate, weights)
        return blend.result()


def left_out(stations: Located, values: Array, lapse: float) -> Array:
    """Each station's value and deviation from the others, on (2, station, day)."""
    blend = _Blend(*values.shape)
    for part in _parts(stations, values, lapse):
        near, weights = _weights(part, part.field.stations)
        value, deviation = part.field.leave_one_out()
        blend.add(part.stations[near], part.days, (value[near], deviation[near]), weights)
    return blend.result()


def station_weights(stations: Located, values: Array, lapse: float, target: Places) -> Array:
    """Each station's weight in one target's value on one day."""
    total = np.zeros(len(values))
    for part in _parts(stations, values, lapse):
        near, share = _weights(part, target)
        if len(near):
            total[part.stations] += share.item() * part.field.station_weights(target)
    return total / (total.sum() or 1)


def _weights(part: _Part, places: Places) -> tuple[Array, Array]:
    if part.neighbourhood is None:
        return np.arange(len(places)), np.ones((1, 1))
    return part.neighbourhood.weights(places)


def _parts(stations: Located, values: Array, lapse: float) -> Iterator[_Part]:
    def solved(used: Array, own_values: Array) -> GaussianField:
        if len(used) > limits.KRIGING_STATIONS:
            raise InputError(
                f"Kriging takes at most {limits.KRIGING_STATIONS:,} stations at one spot, "
                f"not {len(used):,}."
            )
        return GaussianField(
            stations.places[used], stations.height_error[used], own_values.astype(float), lapse
        )

    reported = ~np.isnan(values)
    counts = reported.sum(axis=0)
    for days in _stretches(reported, np.flatnonzero((counts > 0) & (counts <= _MOST_IN_ONE_FIELD))):
        used = np.flatnonzero(reported[:, days].any(axis=1))
        yield _Part(solved(used, values[np.ix_(used, days)]), used, days, None)
    crowded_days = np.flatnonzero(counts > _MOST_IN_ONE_FIELD)
    if not len(crowded_days):
        return
    for around in neighbourhoods(stations.places, reported, crowded_days, Cell()):
        own = np.where(around.belongs, values[np.ix_(around.stations, around.days)], np.nan)
        for some in _stretches(around.belongs, np.arange(len(around.days))):
            rows = np.flatnonzero(around.belongs[:, some].any(axis=1))
            used, days = around.stations[rows], around.days[some]
            on_these_days = around._replace(reach_km=around.reach_km[some])
            yield _Part(solved(used, own[np.ix_(rows, some)]), used, days, on_these_days)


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


class Cell(NamedTuple):
    """Its centre, and half of its height and of its width [degrees]."""

    lat: float = 0.0
    lon: float = 0.0
    half_height: float = 90.0
    half_width: float = 180.0

    def km_to(self, places: Places) -> Array:
        """About how far each place lies outside the cell."""
        north = np.abs(places.lat - self.lat) - self.half_height
        east = np.abs((places.lon - self.lon + 180) % 360 - 180) - self.half_width
        return _KM_PER_DEGREE * np.hypot(
            north.clip(0), east.clip(0) * np.cos(np.radians(places.lat))
        )

    def halves(self) -> list["Cell"]:
        """Cut across its longer side."""
        if self.half_width * np.cos(np.radians(self.lat)) > self.half_height:
            half = self.half_width / 2
            return [self._replace(lon=self.lon + step, half_width=half) for step in (-half, half)]
        half = self.half_height / 2
        return [self._replace(lat=self.lat + step, half_height=half) for step in (-half, half)]


class Neighbourhood(NamedTuple):
    cell: Cell
    days: Array  # those on which the cell is not halved further
    stations: Array  # those that belong to it on any of these days
    belongs: Array  # on (those stations, those days)
    reach_km: Array  # for each day, from the cell to its last station

    def weights(self, places: Places) -> tuple[Array, Array]:
        """Find the places that this neighbourhood reaches, and its weights on (place, day)."""
        km = self.cell.km_to(places)
        near = np.flatnonzero(km < self.reach_km.max() / 2)
        return near, (1 - 2 * km[near, None] / self.reach_km).clip(0)


def neighbourhoods(
    stations: Places, reported: Array, days: Array, cell: Cell
) -> Iterator[Neighbourhood]:
    """Part a cell into neighbourhoods, for days on which many stations report.

    `reported` is on (station, day).
    """
    km = cell.km_to(stations)
    if km.min() > _FARTHEST_KM:
        return
    is_crowded = reported[km == 0][:, days].sum(axis=0) > _MOST_IN_A_CELL
    is_crowded &= 2 * cell.half_height * _KM_PER_DEGREE > _SMALLEST_CELL_KM
    for half in cell.halves() if is_crowded.any() else ():
        yield from neighbourhoods(stations, reported, days[is_crowded], half)
    if len(days := days[~is_crowded]):
        order = np.argsort(km)
        count = reported[order][:, days].cumsum(axis=0, dtype="int32")
        reach_km = km[order][(count >= _IN_A_NEIGHBOURHOOD).argmax(axis=0)].clip(0.001)
        belongs = reported[:, days] & (km[:, None] <= reach_km)
        used = np.flatnonzero(belongs.any(axis=1))
        yield Neighbourhood(cell, days, used, belongs[used], reach_km)
