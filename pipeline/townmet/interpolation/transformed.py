"""Interpolating another quantity than the one that is stored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places
from townmet.interpolation.base import Estimate, Method, Predictor


@dataclass(frozen=True)
class Transformed:
    """`method` applied to `forward(values)`, with `back` applied to what it gives."""

    method: Method
    forward: Callable[[Array], Array]
    back: Callable[[Array], Array]

    def fit(self, stations: Places, values: Array) -> Predictor:
        return partial(self._predict, self.method.fit(stations, self.forward(values)))

    def leave_one_out(self, stations: Places, values: Array, others: Neighbours) -> Estimate:
        return self._turned_back(self.method.leave_one_out(stations, self.forward(values), others))

    def weights(self, stations: Places, values: Array, target: Places, near: Neighbours) -> Array:
        return self.method.weights(stations, self.forward(values), target, near)

    def _predict(self, predict: Predictor, targets: Places, near: Neighbours) -> Estimate:
        return self._turned_back(predict(targets, near))

    def _turned_back(self, estimate: Estimate) -> Estimate:
        return estimate._replace(value=self.back(estimate.value), sd=None)
