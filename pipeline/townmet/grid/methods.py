"""From settings to the methods that they name. All that can be wrong with them shows here, before any work."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from townmet.archive.variables import VARIABLES, companions, flags_of
from townmet.common.errors import InputError
from townmet.common.geodesy import Places, in_range
from townmet.formulas.radiation.coefficients import Coefficients
from townmet.formulas.radiation.estimator import Estimator
from townmet.formulas.radiation.registry import Model, find_model
from townmet.formulas.weather import days_behind
from townmet.interpolation.base import Method
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.kriging import REACH_KM, Kriging
from townmet.settings.coefficient_files import coefficients_of, read_calibration
from townmet.settings.model import RadiationSettings, Settings
from townmet.stations.observations import Observations

log = logging.getLogger(__name__)

TEMPERATURES = ("tmax", "tmin")
_USUAL_KT = RadiationSettings.model_fields["kt"].default
_FITTED_WITHIN_KM = 1000


def chosen_model(settings: RadiationSettings) -> tuple[Model, Coefficients]:
    """The model, and the coefficients that the settings give it."""
    given = settings.coefficients
    if isinstance(given, Path):
        calibration = read_calibration(given)
        if "model" in settings.model_fields_set and settings.model != calibration.model:
            raise InputError(
                f"{given} holds coefficients for {calibration.model}, but radiation.model is {settings.model}."
            )
        model, coefficients = find_model(calibration.model), coefficients_of(calibration)
    else:
        model = find_model(settings.model)
        coefficients = Coefficients({name: (value,) for name, value in (given or {}).items()})
    if unknown := [name for name in coefficients.values if name not in model.start]:
        raise InputError(
            f"radiation.coefficients has {unknown[0]}, but those of {model.name} are {', '.join(model.start)}."
        )
    if "kt" in model.start and not coefficients.values:
        return model, Coefficients({"kt": (settings.kt,)})
    if settings.kt != _USUAL_KT:
        reason = (
            "radiation.coefficients already gives kt"
            if "kt" in model.start
            else f"{model.name} has no kt"
        )
        raise InputError(f"radiation.kt is {settings.kt}, but {reason}.")
    return model, coefficients


def is_capped(model: Model, settings: RadiationSettings) -> bool:
    return settings.cap == "clear_sky" if settings.cap else model.name != "hargreaves_samani"


def make_estimator(settings: RadiationSettings) -> Estimator:
    model, coefficients = chosen_model(settings)
    if missing := [name for name in model.required if name not in coefficients.values]:
        raise InputError(
            f"The model {model.name} needs the coefficients {', '.join(missing)}. Fit them with townmet calibrate "
            f"and use --set radiation.coefficients=FILE.toml, "
            f"or give each as in --set radiation.coefficients.{missing[0]}=0.1."
        )
    return Estimator(model, coefficients, is_capped(model, settings))


def require_inputs(estimator: Estimator, observations: Observations) -> None:
    if missing := [
        name
        for name in estimator.required_fields
        if name not in TEMPERATURES and not observations.has(name)
    ]:
        raise InputError(
            f"The model {estimator.model.name} needs {missing[0]}, which the input does not have."
        )


def warn_of_poor_use(estimator: Estimator, places: Places) -> None:
    model = estimator.model
    if (
        model.name == "gago"
        and not estimator.coefficients.values
        and ((places.lat < 0) | (places.lat > 60)).any()
    ):
        log.warning("The table of the model gago covers 0 to 60 N. Elsewhere radiation is missing.")
    fitted_at = estimator.coefficients.stations
    if fitted_at is not None and not in_range(fitted_at, places, _FITTED_WITHIN_KM).any():
        log.warning(
            f"radiation.coefficients holds no station within {_FITTED_WITHIN_KM:,} km of these places."
        )
    if model.monthly:
        log.warning(
            f"The model {model.name} is made for monthly means. Its values for single days are poor."
        )


@dataclass(frozen=True)
class Methods:
    """How observations become the archive's values."""

    temperatures: Method
    others: InverseDistance  # for precipitation, cloud, sunshine and what the model misses
    radius_km: float
    radiation: Estimator
    blend: bool
    extra: tuple[str, ...]

    @classmethod
    def of(cls, settings: Settings) -> "Methods":
        chosen = settings.interpolation
        plain = InverseDistance(chosen.neighbours, chosen.power)
        method = Kriging(chosen.neighbours) if chosen.method == "kriging" else plain
        estimator = make_estimator(settings.radiation)
        return cls(
            method,
            plain,
            chosen.radius_km,
            estimator,
            settings.radiation.blend,
            settings.output.extra,
        )

    @property
    def is_kriging(self) -> bool:
        return isinstance(self.temperatures, Kriging)

    @property
    def reach_km(self) -> float:
        """No station farther than this from every target has any effect."""
        return REACH_KM if self.is_kriging else self.radius_km * (2 if self.blend else 1)

    @property
    def fields(self) -> list[str]:
        """The observed variables that are interpolated."""
        return list(dict.fromkeys([*TEMPERATURES, *self.radiation.fields]))

    @property
    def observed(self) -> list[str]:
        return self.fields + ["rs"] * self.blend

    @property
    def interpolated(self) -> list[str]:
        """The archive's variables that depend on their own day alone."""
        described_by = companions if self.is_kriging else flags_of
        names = self.fields + [flag for name in TEMPERATURES for flag in described_by(name)]
        return names + ["rs_miss", *flags_of("rs")] * self.blend

    @property
    def derived(self) -> list[str]:
        return ["rs", *self.extra, "quality"]

    @property
    def variables(self) -> list[str]:
        return [name for name in VARIABLES if name in self.interpolated + self.derived]

    def days_needed(self, days: range) -> range:
        return days_behind(self.radiation.model.inputs, days)

    def recorded_settings(self, settings: Settings) -> dict[str, Any]:
        """The settings that shape the values, as they take effect. An archive holds one set of them."""
        coefficients = self.radiation.coefficients
        numbers: dict[str, Any] = {
            name: list(values) for name, values in coefficients.values.items()
        }
        if coefficients.stations is not None:
            numbers |= {
                "lat": coefficients.stations.lat.tolist(),
                "lon": coefficients.stations.lon.tolist(),
            }
        only_kt = numbers.keys() == {"kt"} and not coefficients.by_month
        return {f"interpolation.{key}": value for key, value in settings.interpolation} | {
            "radiation.model": self.radiation.model.name,
            "radiation.kt": numbers["kt"][0] if only_kt else None,
            "radiation.coefficients": None if only_kt else numbers or None,
            "radiation.cap": "clear_sky" if self.radiation.capped else "none",
            "radiation.blend": self.blend,
            "qc.spatial": "reject" if settings.qc.spatial == "reject" else "report or off",
            "input.use_estimated": settings.input.use_estimated,
            "output.extra": list(self.extra),
        }
