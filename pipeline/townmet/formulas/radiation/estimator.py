"""A model with its coefficients, its cap and its correction by measurements."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import months_of
from townmet.common.geodesy import Places, distances_km
from townmet.formulas.radiation.registry import Model
from townmet.formulas.solar import clear_sky_radiation
from townmet.formulas.weather import Weather, fields_behind

_FAINT_RA = 0.5  # below it, Rs/Ra says nothing about the sky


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


class Radiation(NamedTuple):
    rs: Array
    above_clear_sky: Array  # before any cap


class Residuals(NamedTuple):
    """The model's interpolated residuals at pyranometers, as a share of Ra, and their distance."""

    share: Array
    closest: Array  # as a share of the search radius


@dataclass(frozen=True)
class Estimator:
    model: Model
    coefficients: Coefficients = field(default_factory=Coefficients)
    capped: bool = True

    @property
    def fields(self) -> list[str]:
        return fields_behind(self.model.inputs)

    @property
    def required_fields(self) -> list[str]:
        return fields_behind(set(self.model.inputs) - set(self.model.optional))

    def estimate(self, weather: Weather, residuals: Residuals | None = None) -> Radiation:
        """Never below zero, and missing where Tmin is above Tmax."""
        rs = self._modelled(weather)
        if residuals is not None:
            # The correction fades to nothing as the closest pyranometer nears the search radius.
            weight = np.nan_to_num(1 - np.minimum(residuals.closest, 1) ** 3)
            corrected = self._by_itself(weather) + np.nan_to_num(residuals.share) * weather["ra"]
            blended = np.clip(rs + weight * (corrected - rs), 0, weather["ra"])
            rs = np.where(weight > 0, blended, rs)
        clear_sky = clear_sky_radiation(weather["ra"], weather["elevation"])
        return Radiation(np.minimum(rs, clear_sky) if self.capped else rs, rs > clear_sky)

    def residuals(self, weather: Weather, measured: Array) -> Array:
        """Measured less modelled radiation, as a share of Ra."""
        ra = np.where(weather["ra"] > _FAINT_RA, weather["ra"], np.nan)
        return (measured - self._by_itself(weather)) / ra

    def _by_itself(self, weather: Weather) -> Array:
        """The estimate from each day alone, which is all that a daily run knows of a station."""
        return self.estimate(replace(weather, alone=True)).rs

    def _modelled(self, weather: Weather) -> Array:
        inputs = {name: weather[name] for name in self.model.inputs}
        with np.errstate(all="ignore"):  # coefficients are the user's, and may overflow
            rs = self.model.function(**inputs, **self.coefficients.at(weather.places, weather.days))
        rs = np.maximum(np.broadcast_to(rs, weather.shape), 0)
        rs[np.broadcast_to(weather["tmin"] > weather["tmax"], rs.shape)] = np.nan
        return rs
