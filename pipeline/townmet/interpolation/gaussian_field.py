"""The algebra of kriging: a Gaussian field of unknown mean, conditioned on each day's stations.

The covariance is fixed up to each day's scale and nugget. One inverse serves all days of a span; a
day's silent stations are taken out of it by a small downdate. Heights z are in km, and ' is the
transpose.

1. The model. A station's anomaly y = T - lapse z, under the usual lapse rate, is an unknown mean
   plus a field of covariance scale (K + nugget I). `covariance` gives K. A station or target whose
   height is only estimated has an error of its own besides, which adds to its nugget.

2. Ordinary kriging, in its dual form. A border of ones makes the mean an unknown of the system:

       A = | K + nugget I   1 |        B = inverse(A)        w = B | y |
           | 1'             0 |                                    | 0 |

   With k a target's covariances with the stations, followed by 1, and k0 its own variance:

       anomaly = k' w        variance = scale (k0 + nugget - k' B k)

3. The downdate. Without the silent stations S, block inversion gives the inverse

       B - B[:, S] inverse(B[S, S]) B[S, :]

   and |det A| is multiplied by det B[S, S]. Only that small block has to be factorised.

4. The scale and the nugget. With the misfit q = y' w of n stations, and a prior scale s0 that
   counts for n0 stations:

       scale = (q + n0 s0) / (n - 1 + n0)
       P(nugget | y) is proportional to prior(nugget) |det A|^(-1/2) scale^(-(n - 1 + n0) / 2)

   The value is the mean over four nuggets, weighted by P. The variance is the likeliest one's.

5. Leave-one-out. Step 3 for the one station i gives, with no new system to solve:

       residual = observed - estimated = w[i] / B[i, i]        variance = scale / B[i, i]

   The misfit falls by w[i] residual, so step 4 too is repeated without the station.

References
----------
Both are for step 5, and are cited as restated; the originals were not consulted.

Dubrule (1983), Cross validation of kriging in a unique neighborhood, Mathematical Geology 15,
687-699, as the manual of the R package DiceKriging restates it.
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, page 117 (the case of a
known mean), as the R package gaussianProcess restates it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Places, distances_km

# Variances are in units of the day's scale.
_RANGE_KM = 800.0
_SILL = 8.0
# The part of the field that changes with height, as in an inversion, and the depth of its layers.
_LAYER_SHARE = 0.1
_LAYER_KM = 0.5
# The prior of the lapse rate, in C per km.
USUAL_LAPSE = -5.0
_LAPSE_VARIANCE = 9.0
_NUGGETS = np.array([0.05, 0.25, 1.0, 4.0])
_NUGGET_PRIOR = np.array([1.0, 1.5, 1.2, 0.7])
# These keep the scale sane when stations are few.
_PRIOR_SCALE = 1.5
_PRIOR_STATIONS = 2
_WIDENING = 1.03  # of deviations, since the scale and the nugget are themselves estimates
_PAIRS_AT_ONCE = 16_000  # stays in the processor's cache
_PATTERNS_AT_ONCE, _BLOCK_CELLS_AT_ONCE = 128, 250_000


def covariance(rows: Places, columns: Places) -> Array:
    """A rough and a smooth horizontal part, a layered part, and a linear drift in elevation.

    For two places at heights z1 and z2 [km], with r their distance over the range:

        horizontal = exp(-r) + (1 + 3 r) exp(-3 r)
        layered = sill / 2 (1 - share + share exp(-|z1 - z2| / depth))
        K = horizontal layered + lapse variance z1 z2
    """
    result = np.empty((len(rows), len(columns)))
    column_height = columns.elevation / 1000
    uniform_sill = _SILL / 2 * (1 - _LAYER_SHARE)
    layer_sill = _SILL / 2 * _LAYER_SHARE
    step = max(1, _PAIRS_AT_ONCE // len(columns))
    for start in range(0, len(rows), step):
        some = rows[start : start + step]
        row_height = some.elevation[:, None] / 1000
        reach = distances_km(some, columns) / _RANGE_KM
        rough = np.exp(-reach)
        horizontal = rough * (1 + (1 + 3 * reach) * rough * rough)
        # The smaller of this ratio and its inverse is exp(-|z1 - z2| / depth). That takes one
        # exponential for each place instead of one for each pair.
        ratio = np.exp(row_height / _LAYER_KM) * np.exp(-column_height / _LAYER_KM)
        layered = uniform_sill + layer_sill * np.minimum(ratio, 1 / ratio)
        result[start : start + step] = (
            horizontal * layered + _LAPSE_VARIANCE * row_height * column_height
        )
    return result


def _variance_from(height_error: Array, lapse: float) -> Array:
    """What an error in height [m] adds to a place's variance, through the lapse rate."""
    mean_square_lapse = lapse**2 / _PRIOR_SCALE + _LAPSE_VARIANCE  # in units of a usual scale
    return mean_square_lapse * (height_error / 1000) ** 2


def _bordered_systems(stations: Places, own_variance: Array) -> Array:
    """The matrix A of step 2 for each nugget, on (nugget, station + 1, station + 1)."""
    count = len(stations)
    systems = np.ones((len(_NUGGETS), count + 1, count + 1))
    nuggets = (_NUGGETS[:, None, None] + own_variance) * np.eye(count)
    systems[:, :-1, :-1] = covariance(stations, stations) + nuggets
    systems[:, -1, -1] = 0
    return systems


def _inverses(systems: Array) -> tuple[Array, Array]:
    """Each B and log |det A|, from the Cholesky factor of the part inside the border."""
    from scipy.linalg.lapack import dpotri

    inverses, log_determinants = np.zeros_like(systems), np.empty(len(systems))
    for k, lower in enumerate(np.linalg.cholesky(systems[:, :-1, :-1])):
        half = dpotri(lower.T)[0]
        inner = np.add(half, half.T, out=inverses[k, :-1, :-1])
        np.fill_diagonal(inner, half.diagonal())
        sums = np.append(inner.sum(axis=1), -1)
        inverses[k] -= np.outer(sums / sums[:-1].sum(), sums)
        log_determinants[k] = 2 * np.log(lower.diagonal()).sum() + np.log(sums[:-1].sum())
    return inverses, log_determinants


def _scale(misfit: Array, count: Array | int) -> Array:
    """The day's scale (step 4), from `count` stations. The mean costs one degree of freedom."""
    return (misfit + _PRIOR_STATIONS * _PRIOR_SCALE) / (count - 1 + _PRIOR_STATIONS)


def _nugget_weights(log_determinant: Array, misfit: Array, count: Array | int) -> Array:
    """Each nugget's posterior weight (step 4), along the first axis."""
    degrees_of_freedom = count - 1 + _PRIOR_STATIONS
    log_likelihood = -0.5 * (log_determinant + degrees_of_freedom * np.log(_scale(misfit, count)))
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=0))
    weights = (likelihood.T * _NUGGET_PRIOR).T
    # Rounding keeps the weights free of the span's own floating-point noise.
    weights = np.round(weights / weights.sum(axis=0), 2)
    return weights / weights.sum(axis=0)


def _beyond_the_others(height: Array) -> Array:
    """How far each station is above (+) or below (-) all the others [km], as a column."""
    second_lowest, second_highest = np.sort(height)[[1, -2]]
    below = np.minimum(height - second_lowest, 0) * (height == height.min())
    above = np.maximum(height - second_highest, 0) * (height == height.max())
    return (below + above)[:, None]


class _Pattern(NamedTuple):
    """Days on which the same stations are silent, solved for each nugget."""

    days: Array
    silent: Array
    factor: Array  # (nugget, silent, silent): factor @ factor.T is B[S, S]
    weights: Array  # w, (nugget, station + 1, day): on each station's covariance, and last the mean
    misfit: Array  # q, (nugget, day)
    log_determinant: Array  # (nugget,)

    def root(self, nugget: int) -> Array:
        """root.T @ root is inverse(B[S, S])."""
        from scipy.linalg.lapack import dtrtri

        lower = self.factor[nugget]
        return dtrtri(lower, lower=True)[0] if lower.size else np.empty((0, 0))


class _Batch(NamedTuple):
    """Patterns that are solved together. Its arrays hold their days, pattern by pattern."""

    patterns: list[_Pattern]
    days: Array
    weights: Array
    posterior: Array  # P, (nugget, day)
    scales: Array  # (nugget, day)


class _Downdate(NamedTuple):
    """The days of a pattern that share their likeliest nugget, and that nugget's `root`."""

    days: Array
    silent: Array
    root: Array


@dataclass
class GaussianField:
    """`values` are (station, day). Every station has an elevation, and every day a station.

    `height_error` is the standard deviation of each elevation [m]: zero where it was given.
    """

    stations: Places
    height_error: Array
    values: Array
    lapse: float = USUAL_LAPSE

    def __post_init__(self) -> None:
        self._height = self.stations.elevation / 1000
        # A silent station's anomaly is 0 here; the downdate removes its effect.
        self._anomaly = np.nan_to_num(self.values - self.lapse * self._height[:, None])
        heights = np.where(np.isnan(self.values), np.nan, self._height[:, None])
        self._height_range = np.nanmin(heights, axis=0), np.nanmax(heights, axis=0)

        self._system = _bordered_systems(
            self.stations, _variance_from(self.height_error, self.lapse)
        )
        self._inverse, self._log_determinant = _inverses(self._system)

    def prepare_to_predict(self, with_deviation: bool = True) -> None:
        """Solve every day, and let go of the large arrays, which only `leave_one_out` needs."""
        station_count, day_count = self.values.shape
        self._weights = np.empty((station_count + 1, day_count))
        self._scales = np.empty(day_count)
        self._downdates: dict[int, list[_Downdate]] = {}  # by the day's likeliest nugget
        for batch in self._batches():
            self._weigh_nuggets(batch, with_deviation)
        self._likeliest_inverses = {k: self._inverse[k].copy() for k in self._downdates}
        del self._system, self._inverse, self._anomaly, self.values

    def _batches(self, every_nugget: bool = False) -> Iterator[_Batch]:
        """Patterns of as many days go together, since numpy takes long over each small call."""
        is_silent = np.isnan(self.values)
        most_silent = max(1, is_silent.sum(axis=0).max())
        size = np.clip(_BLOCK_CELLS_AT_ONCE // most_silent**2, 1, _PATTERNS_AT_ONCE)
        for _, group in groupby(sorted(alike_days(is_silent), key=len), len):
            alike = np.array(list(group))
            for start in range(0, len(alike), size):
                yield self._solve(alike[start : start + size], every_nugget)

    def _solve(self, alike: Array, every_nugget: bool) -> _Batch:
        """Steps 2 to 4 for days on (pattern, day). Nuggets that count for nothing may stay zero."""
        days, border = alike.ravel(), len(self.stations)
        anomalies = np.pad(self._anomaly[:, days], ((0, 1), (0, 0)))
        with_everyone = self._inverse @ anomalies

        # Each pattern's silent stations. A short list is filled up with the border's position,
        # for which its block B[S, S] gets the identity.
        is_silent = np.isnan(self.values[:, alike[:, 0]]).T
        counts = is_silent.sum(axis=1)
        silent = np.sort(np.where(is_silent, np.arange(border), border))[:, : counts.max()]
        is_station = silent < border
        cells = silent[:, :, None] * (border + 1) + silent[:, None]
        blocks = self._inverse.reshape(len(_NUGGETS), -1).take(cells, axis=1)
        blocks *= is_station[:, :, None] & is_station[:, None]
        blocks += np.eye(counts.max()) * ~is_station[:, None]
        factors = np.linalg.cholesky(blocks)

        # Taking stations out is the same as giving them the values that leave them no weight.
        columns = np.arange(len(days)).reshape(alike.shape)
        at = np.s_[:, silent[:, :, None], columns[:, None]]
        filled = np.stack([anomalies] * len(_NUGGETS))
        filled[at] = -np.linalg.solve(blocks, with_everyone[at] * is_station[:, :, None])

        misfit = np.maximum(np.einsum("kij,kij->kj", with_everyone, filled), 0)
        of_blocks = 2 * np.log(np.diagonal(factors, axis1=2, axis2=3)).sum(axis=2)
        log_determinants = self._log_determinant[:, None] + of_blocks
        reporting = (border - counts).repeat(alike.shape[1])
        posterior = _nugget_weights(log_determinants.repeat(alike.shape[1], 1), misfit, reporting)
        weights = np.zeros_like(filled)
        for nugget, needed in enumerate((posterior > 0) | every_nugget):
            weights[nugget][:, needed] = self._refined(nugget, filled[nugget][:, needed])
        patterns = [
            _Pattern(
                alike[k],
                silent[k, :count],
                factors[:, k, :count, :count],
                weights[:, :, own[0] : own[-1] + 1],
                misfit[:, own[0] : own[-1] + 1],
                log_determinants[:, k],
            )
            for k, (count, own) in enumerate(zip(counts, columns, strict=True))
        ]
        return _Batch(patterns, days, weights, posterior, _scale(misfit, reporting))

    def _refined(self, nugget: int, right_side: Array) -> Array:
        """An explicit inverse alone leaves an error that depends on the span."""
        inverse = self._inverse[nugget]
        found = inverse @ right_side
        return found - inverse @ (self._system[nugget] @ found - right_side)

    def _weigh_nuggets(self, batch: _Batch, with_deviation: bool) -> None:
        """Keep what `predict` needs of these days: weights, scales and downdates (step 4)."""
        likeliest = batch.posterior.argmax(axis=0)
        self._weights[:, batch.days] = (batch.posterior[:, None] * batch.weights).sum(axis=0)
        self._scales[batch.days] = batch.scales[likeliest, np.arange(len(batch.days))]
        for pattern, own in zip(
            batch.patterns, np.split(likeliest, len(batch.patterns)), strict=True
        ):
            for nugget in set(own.tolist()) if with_deviation else ():
                downdate = _Downdate(
                    pattern.days[own == nugget], pattern.silent, pattern.root(nugget)
                )
                self._downdates.setdefault(nugget, []).append(downdate)

    def predict(self, targets: Places, height_error: Array) -> tuple[Array, Array]:
        """The value and its standard deviation, NaN unless prepared for, on (target, day)."""
        height = targets.elevation[:, None] / 1000
        links = np.vstack([covariance(self.stations, targets), np.ones(len(targets))])  # k
        # Outside the stations' heights the day's own lapse rate gives way to the usual one.
        beyond = height - np.clip(height, *self._height_range)
        extra_lapse = _LAPSE_VARIANCE * (self._height @ self._weights[:-1])
        value = links.T @ self._weights + self.lapse * height - extra_lapse * beyond

        own_variance = _SILL + _LAPSE_VARIANCE * height[:, 0] ** 2  # k0
        own_variance += _variance_from(height_error, self.lapse)
        variance = np.full((len(self._scales), len(targets)), np.nan)
        for nugget, downdates in self._downdates.items():
            kriging_weights = self._likeliest_inverses[nugget] @ links  # B k
            explained = np.einsum("ij,ij->j", kriging_weights, links)  # k' B k
            with_all_stations = own_variance + _NUGGETS[nugget] - explained
            for days, silent, root in downdates:
                lost = root @ kriging_weights[silent]
                variance[days] = with_all_stations + np.einsum("ij,ij->j", lost, lost)
        return value, np.sqrt(variance.T * (self._scales * _WIDENING**2))

    def station_weights(self, target: Places) -> Array:
        """The weight of each station's anomaly in what `predict` gives, for one target and day."""
        (batch,) = self._batches()
        height = target.elevation / 1000
        beyond = height - np.clip(height, *self._height_range)
        links = covariance(self.stations, target)[:, 0] - _LAPSE_VARIANCE * self._height * beyond
        return (batch.posterior * (self._inverse @ np.append(links, 1))).sum(axis=0)[:-1]

    def leave_one_out(self) -> tuple[Array, Array]:
        """What `predict` would give at each station from the others. NaN where it is silent."""
        value, sd = np.full((2, *self.values.shape), np.nan)
        for pattern in (
            each for batch in self._batches(every_nugget=True) for each in batch.patterns
        ):
            reporting = np.setdiff1d(np.arange(len(self.stations)), pattern.silent)
            if len(reporting) < 2:
                continue
            cells = np.ix_(reporting, pattern.days)
            residual, sd[cells] = self._left_out_residuals(pattern, reporting)
            value[cells] = self.values[cells] - residual
        return value, sd

    @cached_property
    def _pull_of_heights(self) -> Array:
        """B z, on (nugget, station + 1, 1)."""
        return self._inverse[..., :-1] @ self._height[:, None]

    def _left_out_residuals(self, pattern: _Pattern, reporting: Array) -> tuple[Array, Array]:
        """Step 5, in closed form: the residual and its deviation, on (reporting station, day)."""
        height = self._height[reporting]
        others = len(reporting) - 1
        # Arrays below are on (nugget, station, day). The downdated inverse is B - lost' lost.
        roots = np.array([pattern.root(nugget) for nugget in range(len(_NUGGETS))])
        lost = roots @ self._inverse[:, pattern.silent]
        diagonal = self._inverse[:, reporting, reporting]
        lost_diagonal = np.einsum("kij,kij->kj", lost, lost)[:, reporting]
        precision = (diagonal - lost_diagonal)[..., None]  # B[i, i]
        weights = pattern.weights[:, reporting]
        residual = weights / precision

        misfit = np.maximum(pattern.misfit[:, None] - weights * residual, 0)
        log_determinant = pattern.log_determinant[:, None, None] + np.log(precision)
        posterior = _nugget_weights(log_determinant, misfit, others)

        # Without station i the weights are w - B[:, i] residual, and so the day's lapse rate
        # changes. As in `predict`, it holds only within the other stations' heights.
        # The downdated inverse is zero at silent stations, so their heights drop out.
        pull = (self._pull_of_heights - lost.mT @ (lost[..., :-1] @ self._height[:, None]))[
            :, reporting
        ]
        extra_lapse = _LAPSE_VARIANCE * ((height @ weights)[:, None] - pull * residual)
        residual = residual + extra_lapse * _beyond_the_others(height)

        variances = _scale(misfit, others) / precision
        likeliest = posterior.argmax(axis=0)
        variance = np.take_along_axis(variances, likeliest[None], axis=0)[0]
        return (posterior * residual).sum(axis=0), _WIDENING * np.sqrt(variance)


def alike_days(silent: Array) -> list[Array]:
    """The days, grouped by which stations are silent."""
    groups: dict[bytes, list[int]] = {}
    for day, column in enumerate(np.packbits(silent, axis=0).T):
        groups.setdefault(column.tobytes(), []).append(day)
    return [np.array(days) for days in groups.values()]
