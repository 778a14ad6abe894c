"""From the radiation settings to a model with its coefficients, with their mistakes named."""

from collections.abc import Callable
from pathlib import Path

from townmet.common.errors import InputError
from townmet.common.geodesy import Places, in_range
from townmet.common.warning import warn
from townmet.elements.registry import TEMPERATURES
from townmet.formulas.radiation.estimator import Coefficients, Estimator
from townmet.formulas.radiation.registry import Model, find_model
from townmet.settings.coefficient_files import coefficients_of, read_calibration
from townmet.settings.model import RadiationSettings

_USUAL_KT = RadiationSettings.model_fields["kt"].default
_FITTED_WITHIN_KM = 1000


def chosen_model(settings: RadiationSettings) -> tuple[Model, Coefficients]:
    """The model, and the coefficients that the settings give it."""
    given = settings.coefficients
    if isinstance(given, Path):
        calibration = read_calibration(given)
        if "model" in settings.model_fields_set and settings.model != calibration.model:
            raise InputError(
                f"{given} holds coefficients for {calibration.model}, but radiation.model is "
                f"{settings.model}."
            )
        model, coefficients = find_model(calibration.model), coefficients_of(calibration)
    else:
        model = find_model(settings.model)
        coefficients = Coefficients({name: (value,) for name, value in (given or {}).items()})
    if unknown := [name for name in coefficients.values if name not in model.start]:
        raise InputError(
            f"radiation.coefficients has {unknown[0]}, but those of {model.name} are "
            f"{', '.join(model.start)}."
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
            f"The model {model.name} needs the coefficients {', '.join(missing)}. "
            "Fit them with townmet calibrate "
            f"and use --set radiation.coefficients=FILE.toml, "
            f"or give each as in --set radiation.coefficients.{missing[0]}=0.1."
        )
    return Estimator(model, coefficients, is_capped(model, settings))


def require_inputs(estimator: Estimator, has: Callable[[str], bool]) -> None:
    if missing := [
        name for name in estimator.required_fields if name not in TEMPERATURES and not has(name)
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
        warn("The table of the model gago covers 0 to 60 N. Elsewhere radiation is missing.")
    fitted_at = estimator.coefficients.stations
    if fitted_at is not None and not in_range(fitted_at, places, _FITTED_WITHIN_KM).any():
        warn(
            f"radiation.coefficients holds no station within {_FITTED_WITHIN_KM:,} km of these "
            "places."
        )
    if model.monthly:
        warn(
            f"The model {model.name} is made for monthly means. "
            "Its values for single days are poor."
        )
