"""A model with its coefficients, its cap and its correction by measurements."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.formulas.radiation.coefficients import Coefficients
from townmet.formulas.radiation.registry import Model
from townmet.formulas.solar import clear_sky_radiation
from townmet.formulas.weather import Weather, fields_behind

_FAINT_RA = 0.5  # below it, Rs/Ra says nothing about the sky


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
