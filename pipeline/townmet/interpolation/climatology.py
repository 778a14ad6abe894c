"""Stations' monthly normals, and interpolating each day's departures from them.

When a station closes, plain interpolation forgets what was particular to its place, and a
township's series steps. Here that knowledge stays in the field of normals:

    value = normal at the target + interpolated (observed - normal at the station)

Fitting. With y = T - lapse z, the normals b of month m make the days' y - b as smooth as they can
be:

    (sum of w P / 10 + Q(K + I) + 0.001 J / n) b = sum of w P y / 10

K is kriging's covariance, Q(C) the inverse of C that ignores a common level, J a matrix of ones,
and P = Q(K + 0.1 I) on the day's reporting stations. So stations are compared only on days that
they share, and a warm decade does not enter a short record's normal. The 10 stands for the
persistence of weather, and w weighs the month and its two neighbours.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import calendar_of, months_of
from townmet.common.geodesy import Neighbours, Places, find_neighbours, find_others
from townmet.interpolation.base import Estimate, Method, Predictor
from townmet.interpolation.gaussian_field import USUAL_LAPSE, covariance
from townmet.interpolation.kriging import Kriging

_EVERY_NTH_DAY = 5
_FEWEST_STATIONS = 4  # on a day that counts
_DAILY_NUGGET, _PERSISTENCE = 0.1, 10
_OWN_MONTH, _NEXT_MONTH = 5 / 6, 1 / 3  # means of a triangle that reaches 1.5 months either way
SAME_SITE_KM = 0.2
# ECCC's inventory and SWOB-ML give one farm station places that are often a kilometre apart.
SUCCESSOR_KM, _SUCCESSOR_HEIGHT_M = 2.0, 100
_REACH_KM = 640.0


def predecessors(stations: Places, older: Places, km: float) -> Array:
    """Find the older station that each station is, or continues. Returns its position, or -1.

    That is the nearest one within `km`. Beyond `SAME_SITE_KM` it must also be at a like height.
    """
    near = find_neighbours(stations, older, km)
    rise = np.abs(stations.elevation[:, None] - np.append(older.elevation, np.nan)[near.index])
    is_elsewhere = (near.km > SAME_SITE_KM) & (rise > _SUCCESSOR_HEIGHT_M)
    return near.where(~is_elsewhere).index[:, 0]


def fit_normals(stations: Places, years: Iterable[tuple[Array, Array]]) -> Array:
    """Normals on (station, month). Every station has an elevation.

    `years` gives some days at a time, with their values on (station, day).
    """
    from scipy.linalg import solve

    count, lapsed = len(stations), USUAL_LAPSE * stations.elevation / 1000
    among_all = covariance(stations, stations)
    left, right = np.zeros((12, count, count)), np.zeros((12, count))
    totals, reports = np.zeros(12), np.zeros((12, count))
    for days, values in years:
        is_used = (days % _EVERY_NTH_DAY == 0) & (
            np.isfinite(values).sum(axis=0) >= _FEWEST_STATIONS
        )
        anomalies, months = values[:, is_used] - lapsed[:, None], months_of(days[is_used]) - 1
        used = np.flatnonzero(np.isfinite(anomalies).any(axis=1))
        if not len(used):
            continue
        pairs = np.ix_(used, used)
        precision = _ignoring_level(among_all[pairs] + _DAILY_NUGGET * np.eye(len(used)))
        for month in np.unique(months):
            own = anomalies[np.ix_(used, months == month)]
            summed, pulled = _sums_over_days(precision, own)
            left[month][pairs] += summed
            right[month, used] += pulled
            totals[month] += np.nansum(own)
            reports[month, used] += np.isfinite(own).sum(axis=1)
    prior = _ignoring_level(among_all + np.eye(count)) + 0.001 / count
    normals = np.empty((count, 12))
    for month in range(12):
        own_left, own_right = (
            (_OWN_MONTH * sums[month] + _NEXT_MONTH * (sums[month - 1] + sums[month - 11]))
            / _PERSISTENCE
            for sums in (left, right)
        )
        pattern = solve(own_left + prior, own_right, assume_a="pos")
        # The common level cancels in use. It is put back so that the normals read as temperatures.
        level = (totals[month] - reports[month] @ pattern) / max(1, reports[month].sum())
        normals[:, month] = pattern + level + lapsed
    return normals


def _ignoring_level(matrix: Array) -> Array:
    inverse = np.linalg.inv(matrix)
    sums = inverse.sum(axis=1)
    return inverse - np.outer(sums, sums) / sums.sum()


def _sums_over_days(precision: Array, anomalies: Array) -> tuple[Array, Array]:
    """The sums of P and of P y. A day's silent stations leave `precision` by a downdate, L' L."""
    from scipy.linalg import cholesky, solve_triangular

    known, downdates = np.nan_to_num(anomalies), []
    pulled = precision @ known.sum(axis=1)
    for day, is_silent in enumerate(np.isnan(anomalies).T):
        rows = precision[is_silent]
        if len(rows):
            factor = cholesky(rows[:, is_silent], lower=True)
            downdates.append(solve_triangular(factor, rows, lower=True))
            pulled -= downdates[-1].T @ (downdates[-1] @ known[:, day])
    stacked = np.vstack([precision[:0], *downdates])
    return anomalies.shape[1] * precision - stacked.T @ stacked, pulled


def on_days(monthly: Array, days: Array) -> Array:
    """From (place, month) to (place, day), along straight lines between the middles of months."""
    month, share = np.divmod(12 * (calendar_of(days)[0] - 0.5) / 365.25 - 0.5, 1)
    before = month.astype(int)
    return (1 - share) * monthly[:, before % 12] + share * monthly[:, (before + 1) % 12]


@dataclass(eq=False)
class Normals:
    """One element's normals at the stations, and from them anywhere."""

    stations: Places
    monthly: Array  # (station, month)
    kriging: Kriging
    successor_km: float = SUCCESSOR_KM
    _at: dict[bytes, Estimate] = field(default_factory=dict, init=False)  # every year asks again

    @cached_property
    def _predict(self) -> Predictor:
        return self.kriging.fit(self.stations, self.monthly)

    def at(self, places: Places) -> Estimate:
        """The kriged normals and their deviations, on (place, month)."""
        key = places.cartesian.tobytes() + places.elevation.tobytes()
        if key not in self._at:
            self._at[key] = self._predict(places, find_neighbours(places, self.stations, _REACH_KM))
        return self._at[key]

    def sites_of(self, stations: Places) -> Array:
        """Each station's position among those that were fitted, by its place; -1 for a new one."""
        return predecessors(stations, self.stations, self.successor_km)

    def of(self, stations: Places) -> Array:
        """A station's own normals, or those of the one it continues. Else the field's."""
        sites = self.sites_of(stations)
        monthly = self.monthly[sites]
        if (sites < 0).any():
            monthly[sites < 0] = self.at(stations[sites < 0]).value
        return monthly

    @cached_property
    def _from_the_others(self) -> Estimate:
        others = find_others(self.stations, _REACH_KM)
        return self.kriging.leave_one_out(self.stations, self.monthly, others)

    def without_their_own(self, stations: Places) -> Estimate:
        """As `at`, as if each station had never been fitted."""
        sites, everyone = self.sites_of(stations)[:, None], self.at(stations)
        pairs = zip(everyone, self._from_the_others, strict=True)
        return Estimate._make(
            np.where(sites < 0, np.asarray(new), np.asarray(own)[sites[:, 0]]) for new, own in pairs
        )


@dataclass(frozen=True)
class Departures:
    """`method`, which should expect no lapse rate, applied to the departures on these days."""

    method: Method
    normals: Normals
    days: Array

    def fit(self, stations: Places, values: Array) -> Predictor:
        return partial(self._predict, self.method.fit(stations, self._departures(stations, values)))

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        departure = self.method.leave_one_out(stations, self._departures(stations, values), others)
        return self._added(departure, self.normals.without_their_own(stations))

    def weights(self, stations: Places, values: Array, target: Places, near: Neighbours) -> Array:
        return self.method.weights(stations, self._departures(stations, values), target, near)

    def _departures(self, stations: Places, values: Array) -> Array:
        return (values - on_days(self.normals.of(stations), self.days)).astype("float32")

    def _predict(self, predict: Predictor, targets: Places, near: Neighbours) -> Estimate:
        return self._added(predict(targets, near), self.normals.at(targets))

    def _added(self, departure: Estimate, normal: Estimate) -> Estimate:
        value = (departure.value + on_days(normal.value, self.days)).astype("float32")
        if departure.sd is None or normal.sd is None:
            return departure._replace(value=value)
        sd = np.sqrt(departure.sd**2 + on_days(normal.sd**2, self.days)).astype("float32")
        return departure._replace(value=value, sd=sd)
