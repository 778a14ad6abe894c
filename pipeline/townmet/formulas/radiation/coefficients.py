"""A model's coefficients: one set, a set for each month, or a set for each station."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import months_of
from townmet.common.geodesy import Places, distances_km


@dataclass(frozen=True)
class Coefficients:
    """For each coefficient: one number, twelve if `by_month`, or one for each of `stations`."""

    values: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    by_month: bool = False
    stations: Places | None = None

    def at(self, places: Places, days: Array) -> dict[str, Array]:
        """Arrays that broadcast to (place, day). Between stations, weights are 1 / distance^2."""
        values = {name: np.array(numbers) for name, numbers in self.values.items()}
        if self.by_month:
            return {name: numbers[months_of(days) - 1] for name, numbers in values.items()}
        if self.stations is None:
            return values
        weights = np.maximum(distances_km(places, self.stations), 1e-6) ** -2
        weights /= weights.sum(axis=1, keepdims=True)
        return {
            name: (weights * numbers).sum(axis=1, keepdims=True) for name, numbers in values.items()
        }
