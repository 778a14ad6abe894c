"""Precipitation in two steps: first wet or dry, then the amount.

Interpolating amounts alone keeps their total, but spreads every shower as drizzle. Here a target is
wet only if enough of the weight around it is on wet gauges. The drizzle that this removes is real
rain that fell somewhere between the gauges, so the wet targets get it back.

The constants were chosen on gauges left out in Alberta, the prairie, British Columbia and Montana.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places
from townmet.interpolation.base import Estimate, Method, Predictor
from townmet.interpolation.inverse_distance import InverseDistance

WET_MM = 0.5
_CONSERVING_POWER = 3.0
# For inverse distance and for kriging: the least share of wet weight, and the exponent.
_CONSERVING, _KRIGED_CONSERVING = (0.45, 0.6), (0.54, 0.76)

# The rest are those of `WetDry`, but for the scales.
_POWER = 2.0  # rain changes over shorter distances than temperature does
_FAR_KM = 100.0  # beyond it, no more is given back
_AT_GAUGE_KM = 0.001
# For inverse distance and for kriging: the share of wet weight that makes a target wet, and what
# the amount is multiplied by beside a gauge and far from one.
_WET_SHARE, _GAIN = 0.40, (1.0, 1.24)
_KRIGED_WET_SHARE, _KRIGED_GAIN = 0.43, (1.05, 1.22)
# These give the kriged fields about the spread of temperatures, for which kriging's prior is made.
_WET_SCALE, _ROOT_SCALE, _AMOUNT_SCALE = 5.0, 2.0, 0.5


@dataclass(frozen=True)
class _InSteps(ABC):
    """With `kriging`, which should expect no lapse rate, both steps also use elevation."""

    neighbours: int = 8
    kriging: Method | None = None

    def fit(self, stations: Places, values: Array) -> Predictor:
        """A method's fields have the same gauges, so they go through it together, as more days."""
        by_method = [list(group) for _, group in groupby(self._fields(values), lambda f: id(f[0]))]
        predictors = [
            group[0][0].fit(
                stations, np.dstack([field for _, field in group]).reshape(len(values), -1)
            )
            for group in by_method
        ]
        return _Fitted(self._combined, predictors, list(map(len, by_method)))

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        fields = self._fields(values)
        return self._combined(
            *(method.leave_one_out(stations, field, others) for method, field in fields)
        )

    def weights(self, stations: Places, values: Array, target: Places, near: Neighbours) -> Array:
        """Those of the amount, before it is decided whether the target is wet."""
        return self._fields(values)[0][0].weights(stations, values, target, near)

    @abstractmethod
    def _fields(self, values: Array) -> list[tuple[Method, Array]]:
        """What is interpolated, and how. The amount by inverse distance comes first."""

    @abstractmethod
    def _combined(self, *fields: Estimate) -> Estimate: ...


class Conserving(_InSteps):
    """Keeps totals at any density of gauges.

        precipitation = amount / s ** exponent, or 0 where s is under a least share

    s is the share of the weight on gauges with any precipitation. A sparser network has more
    targets with a small s, so what is removed and what is given back grow together.
    """

    def _fields(self, values: Array) -> list[tuple[Method, Array]]:
        nearest, root = InverseDistance(self.neighbours, _CONSERVING_POWER), np.sqrt(values)
        wet = np.where(np.isnan(values), np.nan, values > 0).astype("float32")
        if self.kriging is None:
            return [(nearest, values), (nearest, wet)]
        kriged = [_AMOUNT_SCALE * values, _WET_SCALE * wet, _ROOT_SCALE * root]
        return [(nearest, each) for each in (values, wet, root)] + [
            (self.kriging, k) for k in kriged
        ]

    def _combined(self, *fields: Estimate) -> Estimate:
        amount, share = fields[0].value, fields[1].value
        least_share, exponent = _CONSERVING
        if self.kriging is not None:
            root, kriged_amount, kriged_wet, kriged_root = (each.value for each in fields[2:])
            # The root tames downpours. The nearest gauges say how a root becomes an amount.
            by_root = np.maximum(kriged_root, 0) / _ROOT_SCALE * amount / np.maximum(root, 1e-6)
            by_amount = np.maximum(kriged_amount, 0) / _AMOUNT_SCALE
            amount = 0.4 * amount + 0.35 * by_amount + 0.25 * by_root
            share = 0.15 * share + 0.85 * kriged_wet / _WET_SCALE
            least_share, exponent = _KRIGED_CONSERVING
        value = amount * (share >= least_share) / np.clip(share, least_share, 1) ** exponent
        return fields[0]._replace(value=value)


class WetDry(_InSteps):
    """The method of release 1.1.0, which its archives keep. Its totals depend on the network.

    Wet targets get the drizzle back by their distance from the closest gauge.
    """

    def _fields(self, values: Array) -> list[tuple[Method, Array]]:
        """What is interpolated, and how: the amount, being wet, and with kriging the root too."""
        nearest = InverseDistance(self.neighbours, _POWER)
        wet = np.where(np.isnan(values), np.nan, values >= WET_MM).astype("float32")
        if self.kriging is None:
            return [(nearest, values), (nearest, wet)]
        return [
            (nearest, values),
            (self.kriging, _WET_SCALE * wet),
            (self.kriging, _ROOT_SCALE * np.sqrt(values)),
        ]

    def _combined(self, *fields: Estimate) -> Estimate:
        amount, wet, root = fields[0], fields[1], fields[-1]
        if self.kriging is None:
            value = amount.value * _gain(amount.c, *_GAIN) * (wet.value >= _WET_SHARE)
            return amount._replace(value=np.where(amount.c <= _AT_GAUGE_KM, amount.value, value))
        share = wet.value / _WET_SCALE
        # The root tames downpours. Squaring it counts the dry share twice, so one is taken out.
        kriged = (np.maximum(root.value, 0) / _ROOT_SCALE) ** 2 / np.clip(
            share, _KRIGED_WET_SHARE, 1
        )
        value = (kriged + amount.value) / 2 * _gain(amount.c, *_KRIGED_GAIN)
        return amount._replace(value=value * (share >= _KRIGED_WET_SHARE))


def _gain(closest_km: Array, near: float, far: float) -> Array:
    return near + (far - near) / _FAR_KM * np.minimum(closest_km, _FAR_KM)


@dataclass(frozen=True)
class _Fitted:
    combine: Callable[..., Estimate]
    predictors: list[Predictor]
    counts: list[int]  # of the fields that each has, taking turns along the days

    def __call__(self, targets: Places, near: Neighbours) -> Estimate:
        fields = []
        for predict, count in zip(self.predictors, self.counts, strict=True):
            value, n, c, f, _ = predict(targets, near)
            fields += [
                Estimate(*(each[:, k::count] for each in (value, n, c, f))) for k in range(count)
            ]
        return self.combine(*fields)
