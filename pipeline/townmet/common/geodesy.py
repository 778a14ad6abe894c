"""Places on the GRS80 ellipsoid, the distances between them, and who is whose neighbour."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from townmet.common.arrays import Array

_SEMI_MAJOR_KM = 6378.137
_ECCENTRICITY_SQUARED = 0.00669438002290
_INDEX_BITS = 20  # of a sort key, for the station's position
_MM_PER_KM = 1e6
_KM_PER_MM = 1e-6
_HALF_MM_KM = 5e-7  # what rounding to the millimetre can take off a distance
_TARGETS_AT_ONCE = 128
_PAIRS_AT_ONCE = 2**16
_MOST_PAIRS, _FEWEST_LISTED = 6_000_000, 64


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
        ring = radius * np.cos(lat)  # the distance from the axis
        z = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
        return np.array([ring * np.cos(lon), ring * np.sin(lon), z, 1 / radius])


def distances_km(rows: Places, columns: Places) -> Array:
    """The distance along the ellipsoid for every pair: within 1 cm at 200 km and 1 m at 650 km."""
    return _arcs(rows.cartesian, columns.cartesian)


def _arcs(rows: Array, columns: Array) -> Array:
    """The chord, lengthened to an arc with the ellipsoid's curvature in the chord's direction.

    arc = chord (1 + t^2 / 24 + 3 t^4 / 640), the series of 2 R asin(t / 2), with t = chord / R.
    """
    axial = (rows[2, :, None] - columns[2]) ** 2
    chord_squared = (
        (rows[0, :, None] - columns[0]) ** 2 + (rows[1, :, None] - columns[1]) ** 2 + axial
    )
    # The ellipsoid curves more from north to south than from east to west.
    axial *= 2 * _ECCENTRICITY_SQUARED / (1 - _ECCENTRICITY_SQUARED)
    t_squared = (chord_squared + axial) * (rows[3, :, None] * columns[3])
    return np.sqrt(chord_squared) * (1 + t_squared * (1 / 24 + t_squared * (3 / 640)))


@dataclass(frozen=True)
class Neighbours:
    """For each target (row), every station in range, nearest first.

    Short rows end in index -1 at inf km.
    """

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


def find_neighbours(
    targets: Places, stations: Places, radius_km: float, most: int | None = None
) -> Neighbours:
    """List the stations in range of each target, or only the `most` nearest of them.

    Those equally far, to the millimetre, keep their order.
    """
    beyond = (round(radius_km * _MM_PER_KM) + 1) << _INDEX_BITS  # the first key out of range
    is_cut = most is not None and most < len(stations)
    step = max(32, _PAIRS_AT_ONCE // max(1, most if most and is_cut else len(stations)))
    if is_cut:
        from scipy.spatial import KDTree

        tree = KDTree(stations.cartesian[:3].T)
    parts = []
    for start in range(0, len(targets), step):
        group = targets.cartesian[:, start : start + step]
        if is_cut:
            near = tree.query(group[:3].T, most)[1]
        else:
            near = _may_be_near(stations.cartesian, group, radius_km)
        # Distance in the high bits and station in the low: one plain sort orders by both.
        keys = np.rint(_arcs(group, stations.cartesian[:, near]) * _MM_PER_KM).astype("int64")
        keys <<= _INDEX_BITS
        keys |= near
        keys.sort(axis=1)
        most_in_range = (keys < beyond).sum(axis=1).max()
        keys = keys[:, :most_in_range]
        index = (keys & (2**_INDEX_BITS - 1)).astype("int32")
        km = ((keys >> _INDEX_BITS) * _KM_PER_MM).astype("float32")
        outside = keys >= beyond
        index[outside], km[outside] = -1, np.inf
        parts.append(Neighbours(index, km))

    shape = len(targets), max([1, *(part.km.shape[1] for part in parts)])
    index, km = np.full(shape, -1, "int32"), np.full(shape, np.inf, "float32")
    for start, part in zip(range(0, len(targets), step), parts, strict=True):
        cells = np.s_[start : start + step, : part.km.shape[1]]
        index[cells], km[cells] = part.index, part.km
    return Neighbours(index, km)


def find_others(stations: Places, radius_km: float, among: Array | None = None) -> Neighbours:
    """The stations in range of each station, itself left out; of those marked `among`, if given.

    Of thousands of stations each gets only its nearest, since all pairs would fill the memory.
    """
    chosen = np.arange(len(stations)) if among is None else np.flatnonzero(among)
    near = find_neighbours(stations, stations[chosen], radius_km, _most_in_a_crowd(stations))
    near = Neighbours(np.append(chosen, -1).astype("int32")[near.index], near.km)
    return near.where(near.index != np.arange(len(stations))[:, None])


def _most_in_a_crowd(places: Places) -> int:
    return max(_FEWEST_LISTED, _MOST_PAIRS // max(1, len(places)))


def in_range(stations: Places, targets: Places, radius_km: float) -> Array:
    """Which stations are within the radius of at least one target."""
    found = np.zeros(len(stations), bool)
    for start in range(0, len(targets), _TARGETS_AT_ONCE):
        group = targets.cartesian[:, start : start + _TARGETS_AT_ONCE]
        if not len(unsure := np.flatnonzero(~found)):
            break
        near = unsure[_may_be_near(stations.cartesian[:, unsure], group, radius_km)]
        km = _arcs(stations.cartesian[:, near], group)
        found[near] = (km <= radius_km + _HALF_MM_KM).any(axis=1)
    return found


def _may_be_near(points: Array, group: Array, radius_km: float) -> Array:
    """The points within the radius of the group's box. No arc is shorter than its chord."""
    low, high = group[:3].min(axis=1, keepdims=True), group[:3].max(axis=1, keepdims=True)
    gap = points[:3] - np.clip(points[:3], low, high)
    return np.flatnonzero((gap**2).sum(axis=0) <= (radius_km + 1e-3) ** 2)


def groups_within(places: Places, km: float) -> Array:
    """For each place, the first of those that it is joined to by steps of at most `km`."""
    near = find_neighbours(places, places, km, _most_in_a_crowd(places)).index
    near = np.where(near < 0, np.arange(len(places))[:, None], near)
    groups = np.arange(len(places))
    while not np.array_equal(joined := groups[near].min(axis=1), groups):
        groups = joined
    return groups
