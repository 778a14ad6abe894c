"""Parting a large network into overlapping neighbourhoods, each small enough to krige.

The globe is halved again and again until each cell holds few stations. A cell's neighbourhood is
the stations nearest to it, which reach well beyond its edges. Its estimate has full weight inside
the cell, and fades to none halfway out to the last of them, so that there are no seams.

All of this goes by the stations that report on the day, so no day depends on another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Places

_MOST_IN_A_CELL = 320
_IN_A_NEIGHBOURHOOD = 480
_SMALLEST_CELL_KM = 1.0
_FARTHEST_KM = 800.0  # beyond any search radius: a cell with no station this near has no values
_KM_PER_DEGREE = 111.2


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
        """The places that it has a say at, and its weights there on (place, day)."""
        km = self.cell.km_to(places)
        near = np.flatnonzero(km < self.reach_km.max() / 2)
        return near, (1 - 2 * km[near, None] / self.reach_km).clip(0)


def neighbourhoods(
    stations: Places, reported: Array, days: Array, cell: Cell
) -> Iterator[Neighbourhood]:
    """Those within a cell. `reported` is on (station, day), with many on each of `days`."""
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
