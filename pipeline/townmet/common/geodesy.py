"""Places on the GRS80 ellipsoid, the distances between them, and who is whose neighbour."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from townmet.common.arrays import Array

_SEMI_MAJOR_KM = 6378.137
_ECCENTRICITY_SQUARED = 0.00669438002290
_INDEX_BITS = 20
_PAIRS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Places:
    """Latitudes and longitudes [degrees] and elevations [m, NaN where unknown]."""

    lat: Array
    lon: Array
    elevation: Array

    def __len__(self) -> int:
        return len(self.lat)

    def __getitem__(self, which: slice | Array) -> "Places":
        return Places(self.lat[which], self.lon[which], self.elevation[which])

    @cached_property
    def cartesian(self) -> Array:
        """Earth-centred x, y and z [km] and the east-west curvature [1/km], as four rows."""
        lat, lon = np.radians(self.lat), np.radians(self.lon)
        radius = _SEMI_MAJOR_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
        ring, z = radius * np.cos(lat), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
        return np.array([ring * np.cos(lon), ring * np.sin(lon), z, 1 / radius])


def distances_km(rows: Places, columns: Places) -> Array:
    """The distance along the ellipsoid for every pair: within 1 cm at 200 km and 1 m at 650 km."""
    return _arcs(rows.cartesian, columns.cartesian)


def _arcs(rows: Array, columns: Array) -> Array:
    """The chord, lengthened to an arc with the curvature of the ellipsoid in the chord's direction."""
    axial = (rows[2, :, None] - columns[2]) ** 2
    chord = (rows[0, :, None] - columns[0]) ** 2 + (rows[1, :, None] - columns[1]) ** 2 + axial
    axial *= 2 * _ECCENTRICITY_SQUARED / (1 - _ECCENTRICITY_SQUARED)
    angle = (chord + axial) * (rows[3, :, None] * columns[3])
    return np.sqrt(chord) * (1 + angle * (1 / 24 + angle * (3 / 640)))


@dataclass(frozen=True)
class Neighbours:
    """For each target (row), every station in range, nearest first. Short rows end in index -1 at inf km."""

    index: Array
    km: Array

    def __getitem__(self, targets: slice | Array) -> "Neighbours":
        return Neighbours(self.index[targets], self.km[targets])

    def where(self, keep: Array) -> "Neighbours":
        """Only the entries that `keep` marks, closed up."""
        listed = self.index >= 0
        keep = keep & listed
        if np.array_equal(keep, listed):
            return self
        lengths = keep.sum(axis=1)
        slots = np.arange(max(1, lengths.max())) < lengths[:, None]
        index, km = np.full(slots.shape, -1, "int32"), np.full(slots.shape, np.inf, "float32")
        index[slots], km[slots] = self.index[keep], self.km[keep]
        return Neighbours(index, km)


def find_neighbours(targets: Places, stations: Places, radius_km: float) -> Neighbours:
    """List the stations in range of each target. Those equally far, to the millimetre, keep their order."""
    step = max(32, _PAIRS_AT_ONCE // max(1, len(stations)))
    beyond = (round(radius_km * 1e6) + 1) << _INDEX_BITS
    parts = []
    for start in range(0, len(targets), step):
        group = targets.cartesian[:, start : start + step]
        near = _may_be_near(stations.cartesian, group, radius_km)
        # Distance in the high bits and station in the low: one plain sort orders by both.
        keys = (
            np.rint(_arcs(group, stations.cartesian[:, near]) * 1e6).astype("int64") << _INDEX_BITS
            | near
        )
        keys.sort(axis=1)
        parts.append(keys[:, : (keys < beyond).sum(axis=1).max()])
    keys = np.full((len(targets), max([1, *(part.shape[1] for part in parts)])), beyond)
    for start, part in zip(range(0, len(targets), step), parts, strict=True):
        keys[start : start + step, : part.shape[1]] = part
    index = (keys & (2**_INDEX_BITS - 1)).astype("int32")
    km = ((keys >> _INDEX_BITS) * 1e-6).astype("float32")
    outside = keys >= beyond
    index[outside], km[outside] = -1, np.inf
    return Neighbours(index, km)


def find_others(stations: Places, radius_km: float) -> Neighbours:
    """The stations in range of each station, itself left out."""
    near = find_neighbours(stations, stations, radius_km)
    return near.where(near.index != np.arange(len(stations))[:, None])


def in_range(stations: Places, targets: Places, radius_km: float) -> Array:
    """Which stations are within the radius of at least one target."""
    found = np.zeros(len(stations), bool)
    for start in range(0, len(targets), 128):
        group = targets.cartesian[:, start : start + 128]
        unsure = np.flatnonzero(~found)
        near = unsure[_may_be_near(stations.cartesian[:, unsure], group, radius_km)]
        found[near] = (_arcs(stations.cartesian[:, near], group) <= radius_km + 5e-7).any(axis=1)
    return found


def _may_be_near(points: Array, group: Array, radius_km: float) -> Array:
    """The points within the radius of the box around the group. No arc is shorter than its chord."""
    low, high = group[:3].min(axis=1, keepdims=True), group[:3].max(axis=1, keepdims=True)
    gap = points[:3] - np.clip(points[:3], low, high)
    return np.flatnonzero((gap**2).sum(axis=0) <= (radius_km + 1e-3) ** 2)
