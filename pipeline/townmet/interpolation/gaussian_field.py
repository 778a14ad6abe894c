"""The algebra of kriging: a Gaussian field with an unknown mean, conditioned on each day's stations.

The covariance is fixed up to each day's scale and nugget. One inverse serves all days of a span; a day's
silent stations are taken out of it by a small downdate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Places, distances_km

# Variances are in units of the day's scale.
_RANGE_KM, _SILL = 800.0, 8.0
_LAYER_SHARE, _LAYER_KM = (
    0.1,
    0.5,
)  # the part of the field that changes with height, as in an inversion
_LAPSE, _LAPSE_VARIANCE = -5.0, 9.0  # the prior, in C per km
_NUGGETS, _NUGGET_PRIOR = np.array([0.05, 0.25, 1.0, 4.0]), np.array([1.0, 1.5, 1.2, 0.7])
_PRIOR_SCALE, _PRIOR_STATIONS = 1.5, 2  # keeps the scale sane when stations are few
_WIDENING = 1.03  # of deviations, since the scale and the nugget are themselves estimates
_PAIRS_AT_ONCE = 16_000  # stays in the processor's cache


def covariance(rows: Places, columns: Places) -> Array:
    """A rough and a smooth horizontal part, a layered part, and a linear drift in elevation."""
    result = np.empty((len(rows), len(columns)))
    low, step = columns.elevation / 1000, max(1, _PAIRS_AT_ONCE // len(columns))
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        reach, high = distances_km(some, columns) / _RANGE_KM, some.elevation[:, None] / 1000
        rough = np.exp(-reach)
        horizontal = rough * (1 + (1 + 3 * reach) * rough * rough)
        ratio = np.exp(high / _LAYER_KM) * np.exp(
            -low / _LAYER_KM
        )  # the smaller of it and its inverse is exp(-|dz|)
        layered = _SILL / 2 * (1 - _LAYER_SHARE) + _SILL / 2 * _LAYER_SHARE * np.minimum(
            ratio, 1 / ratio
        )
        result[start : start + step] = horizontal * layered + _LAPSE_VARIANCE * high * low
    return result


def _scale(misfit: Array, count: Array | int) -> Array:
    return (misfit + _PRIOR_STATIONS * _PRIOR_SCALE) / (count - 1 + _PRIOR_STATIONS)


def _nugget_weights(log_determinant: Array, misfit: Array, count: int) -> Array:
    """Each nugget's posterior weight, along the first axis. Rounding keeps it free of the span's own noise."""
    score = -0.5 * (log_determinant + (count - 1 + _PRIOR_STATIONS) * np.log(_scale(misfit, count)))
    weights = (np.exp(score - score.max(axis=0)).T * _NUGGET_PRIOR).T
    weights = np.round(weights / weights.sum(axis=0), 2)
    return weights / weights.sum(axis=0)


class _Pattern(NamedTuple):
    """Days on which the same stations are silent, solved for each nugget."""

    days: Array
    silent: Array
    root: Array  # (nugget, silent, silent): root.T @ root inverts the silent stations' block of the inverse
    weights: Array  # (nugget, station + 1, day): on each station's covariance, and last the mean
    misfit: Array  # (nugget, day)
    log_determinant: Array  # (nugget,)


@dataclass
class GaussianField:
    """`values` are (station, day). Every station has an elevation, and every day a station."""

    stations: Places
    values: Array

    def __post_init__(self) -> None:
        count = len(self.stations)
        self._height = self.stations.elevation / 1000
        self._anomaly = np.nan_to_num(self.values - _LAPSE * self._height[:, None])
        heights = np.where(np.isnan(self.values), np.nan, self._height[:, None])
        self._height_range = np.nanmin(heights, axis=0), np.nanmax(heights, axis=0)
        system = np.ones((len(_NUGGETS), count + 1, count + 1))
        system[:, :-1, :-1] = covariance(self.stations, self.stations) + _NUGGETS[
            :, None, None
        ] * np.eye(count)
        system[:, -1, -1] = 0
        self._system, self._inverse = system, np.linalg.inv(system)
        self._log_determinant = np.linalg.slogdet(system)[1]
        self._weights = np.empty((count + 1, self.values.shape[1]))
        self._scales = np.empty(self.values.shape[1])
        self._downdates: dict[
            int, list[tuple[Array, Array, Array]]
        ] = {}  # by the day's likeliest nugget
        for days, silent, root, weights, misfit, log_determinant in self._patterns():
            shares = _nugget_weights(log_determinant[:, None], misfit, count - len(silent))
            likeliest = shares.argmax(axis=0)
            self._weights[:, days] = (shares[:, None] * weights).sum(axis=0)
            self._scales[days] = _scale(
                misfit[likeliest, np.arange(len(days))], count - len(silent)
            )
            for nugget in set(likeliest.tolist()):
                self._downdates.setdefault(nugget, []).append(
                    (days[likeliest == nugget], silent, root[nugget].copy())
                )

    def _patterns(self) -> Iterator[_Pattern]:
        solved = self._inverse[:, :, :-1] @ self._anomaly
        # One step of refinement: an explicit inverse alone leaves an error that depends on the span.
        solved -= self._inverse @ (self._system @ solved - np.pad(self._anomaly, ((0, 1), (0, 0))))
        for days in alike_days(np.isnan(self.values)):
            silent = np.flatnonzero(np.isnan(self.values[:, days[0]]))
            rows = self._inverse[:, silent]
            factor = np.linalg.cholesky(rows[:, :, silent])
            root = np.linalg.inv(factor)
            weights = solved[:, :, days]
            weights -= rows.mT @ (root.mT @ (root @ weights[:, silent]))
            misfit = np.maximum((weights[:, :-1] * self._anomaly[:, days]).sum(axis=1), 0)
            gained = 2 * np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
            yield _Pattern(days, silent, root, weights, misfit, self._log_determinant + gained)

    def predict(self, targets: Places) -> tuple[Array, Array]:
        """The value and its standard deviation, on (target, day)."""
        height = targets.elevation[:, None] / 1000
        links = np.vstack([covariance(self.stations, targets), np.ones(len(targets))])
        beyond = height - np.clip(height, *self._height_range)
        # Outside the stations' heights the day's own lapse rate gives way to the usual one.
        extra_lapse = _LAPSE_VARIANCE * (self._height @ self._weights[:-1])
        value = links.T @ self._weights + _LAPSE * height - extra_lapse * beyond
        variance = np.empty((self.values.shape[1], len(targets)))
        for nugget, downdates in self._downdates.items():
            shares = self._inverse[nugget] @ links
            base = (
                _SILL
                + _LAPSE_VARIANCE * height[:, 0] ** 2
                + _NUGGETS[nugget]
                - np.einsum("ij,ij->j", shares, links)
            )
            for days, silent, root in downdates:
                lost = root @ shares[silent]
                variance[days] = base + np.einsum("ij,ij->j", lost, lost)
        return value, np.sqrt(variance.T * (self._scales * _WIDENING**2))

    def leave_one_out(self) -> tuple[Array, Array]:
        """What `predict` would give at each station from the others, in closed form. NaN where it is silent."""
        value, sd = np.full((2, *self.values.shape), np.nan)
        for days, silent, root, weights, misfit, log_determinant in self._patterns():
            here = np.setdiff1d(np.arange(len(self.stations)), silent)
            if len(here) < 2:
                continue
            lost = (root @ self._inverse[:, silent])[:, :, here]
            height = self._height[here]
            precision = (self._inverse[:, here, here] - (lost**2).sum(axis=1))[..., None]
            pull = self._inverse[:, here[:, None], here] @ height[:, None] - lost.mT @ (
                lost @ height[:, None]
            )
            own = weights[:, here]
            error = own / precision
            misfit = np.maximum(misfit[:, None] - own * error, 0)
            shares = _nugget_weights(
                log_determinant[:, None, None] + np.log(precision), misfit, len(here) - 1
            )
            extra_lapse = _LAPSE_VARIANCE * ((height @ own)[:, None] - pull * error)
            second_lowest, second_highest = np.sort(height)[[1, -2]]
            beyond = (np.minimum(height - second_lowest, 0) * (height == height.min()))[:, None]
            beyond += (np.maximum(height - second_highest, 0) * (height == height.max()))[:, None]
            cells = np.ix_(here, days)
            value[cells] = self.values[cells] - (shares * (error + extra_lapse * beyond)).sum(
                axis=0
            )
            variance = _scale(misfit, len(here) - 1) / precision
            sd[cells] = _WIDENING * np.sqrt(
                np.take_along_axis(variance, shares.argmax(axis=0)[None], axis=0)[0]
            )
        return value, sd


def alike_days(silent: Array) -> list[Array]:
    """The days, grouped by which stations are silent."""
    groups: dict[bytes, list[int]] = {}
    for day, column in enumerate(np.packbits(silent, axis=0).T):
        groups.setdefault(column.tobytes(), []).append(day)
    return [np.array(days) for days in groups.values()]
