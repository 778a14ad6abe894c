"""From settings to the methods that they name, and the variables that those give."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.climatology_file import CLIMATOLOGY, ClimatologyFile, own_copy
from townmet.archive.verification import recorded_merge_km, recorded_settings
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.geodesy import Places, in_range
from townmet.common.messages import warn
from townmet.elements.catalogue import all_variables, in_table_order, made_from, observed_elements
from townmet.elements.definition import companions, flags_of
from townmet.elements.registry import ELEMENTS, INTERNAL, TEMPERATURES
from townmet.formulas.humidity import dew_point, saturation_vapour_pressure
from townmet.formulas.radiation.estimator import Coefficients, Estimator
from townmet.formulas.radiation.registry import Model, find_model
from townmet.formulas.weather import days_behind, fields_behind
from townmet.interpolation.base import Method
from townmet.interpolation.climatology import Departures, Normals
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.kriging import REACH_KM, Kriging
from townmet.interpolation.precipitation import Conserving, WetDry
from townmet.interpolation.transformed import Transformed
from townmet.settings.coefficient_files import coefficients_of, read_calibration
from townmet.settings.loading import load_settings
from townmet.settings.model import EARLIER_METHODS, RadiationSettings, Settings
from townmet.stations.observations import Observations
from townmet.townships.targets import terrain_at

_DEW_POINT_LAPSE = -2.0  # C per km

_USUAL_KT = RadiationSettings.model_fields["kt"].default
_FITTED_WITHIN_KM = 1000


def kriging_on_terrain(neighbours: int) -> Kriging:
    """Kriging for `run` and `validate` alike: townships' elevations stand in for unknown ones."""
    return Kriging(neighbours, terrain_at)


@dataclass(frozen=True)
class Methods:
    """How observations become the archive's values."""

    temperatures: Method
    others: InverseDistance  # for the elements that have no method of their own
    radius_km: float
    radiation: Estimator
    blend: bool
    extra: tuple[str, ...]
    humidity: str  # see `interpolation.humidity`
    precipitation: str
    climatology: ClimatologyFile | None

    @classmethod
    def of(cls, settings: Settings, radiation: Estimator | None = None) -> "Methods":
        """`radiation` takes the place of the model that the settings name."""
        chosen = settings.interpolation
        plain = InverseDistance(chosen.neighbours, chosen.power)
        method = kriging_on_terrain(chosen.neighbours) if chosen.method == "kriging" else plain
        estimator = radiation or make_estimator(settings.radiation)
        return cls(
            method,
            plain,
            chosen.radius_km,
            estimator,
            settings.radiation.blend,
            settings.output.extra,
            chosen.humidity or "mean",
            chosen.precipitation or "conserving",
            ClimatologyFile.read(chosen.climatology) if chosen.climatology else None,
        )

    @property
    def is_kriging(self) -> bool:
        return isinstance(self.temperatures, Kriging)

    @property
    def reach_km(self) -> float:
        """No station farther than this from every target has any effect."""
        return REACH_KM if self.is_kriging else self.radius_km * (2 if self.blend else 1)

    @property
    def flagged(self) -> list[str]:
        """The interpolated elements that are stored with N, C and F.

        They are the products, what those rest on, and any input of the radiation model that has a
        formula of its own.
        """
        behind_extras = [field for name in self.extra for field in made_from(name)]
        adjusted = [name for name in self.radiation.fields if ELEMENTS[name].formula]
        return in_table_order([*TEMPERATURES, *behind_extras, *adjusted])

    @property
    def fields(self) -> list[str]:
        """Every interpolated element: the products, and what the radiation model needs besides."""
        behind_extras = [fields_behind(ELEMENTS[name].inputs) for name in self.extra]
        internal = [name for name in INTERNAL if any(name in fields for fields in behind_extras)]
        names = in_table_order([*self.flagged, *self.radiation.fields, *internal])
        return [name for name in names if name != "rh_mean" or self.humidity == "mean"]

    @cached_property
    def normals(self) -> dict[str, Normals]:
        """Of the elements whose departures are interpolated."""
        found = {}
        if file := self.climatology:
            kriging = kriging_on_terrain(self.others.neighbours)
            for name, monthly in file.normals.items():
                has_it = np.flatnonzero(np.isfinite(monthly.sum(axis=1)))
                found[name] = Normals(
                    file.stations[has_it], monthly[has_it], kriging, file.successor_km
                )
        return found

    def interpolator(self, name: str, days: Array) -> Method:
        """What is only the radiation model's input, and no product, takes inverse distance."""
        if name in self.normals:
            method = self.temperatures
            level = replace(method, lapse=0) if isinstance(method, Kriging) else method
            return Departures(level, self.normals[name], days)
        return self.product_interpolator(name) if name in self.flagged else self.others

    def is_kriged(self, name: str) -> bool:
        way = observed_elements()[name].interpolation
        return self.is_kriging and name in self.flagged and way in ("temperature", "dew_point")

    def in_words(self, name: str) -> str:
        """How an element's value comes from the stations and their weights."""
        if name == "rs":
            blended = "; the weights are those of what it misses at the pyranometers" * self.blend
            return f"the model {self.radiation.model.name}{blended}"
        way = observed_elements()[name].interpolation if name in self.flagged else None
        if way == "precipitation":
            also = ", and by kriging" * self.is_kriging
            return f"inverse distance{also}, then adjusted by how many of the gauges were wet"
        words = f"inverse distance to the power {self.others.power:g}"
        if self.is_kriged(name):
            words = "kriging with elevation; only the stations that weigh most are given"
        if name in self.normals:
            return f"{words}; the weights apply to departures from each station's normal"
        return f"{words}, on the dew point" if way == "dew_point" else words

    def product_interpolator(self, name: str) -> Method:
        kriging = self.temperatures if isinstance(self.temperatures, Kriging) else None
        match observed_elements()[name].interpolation:
            case "temperature":
                return self.temperatures
            case "precipitation":
                way = Conserving if self.precipitation == "conserving" else WetDry
                level = kriging and replace(
                    kriging, lapse=0, limits=(-np.inf, np.inf), with_deviation=False
                )
                return way(self.others.neighbours, level)
            case "dew_point":
                method = (
                    replace(kriging, lapse=_DEW_POINT_LAPSE, with_deviation=False)
                    if kriging
                    else self.others
                )
                return Transformed(method, dew_point, saturation_vapour_pressure)
        return self.others

    @property
    def observed(self) -> list[str]:
        """The elements whose observations shape the archive."""
        return [*self.fields, "rs"] if self.blend else self.fields

    def interpolated_from(self, name: str) -> list[str]:
        """The variables that interpolating one of `observed` gives."""
        if name == "rs":
            return ["rs_miss", *flags_of(name)]
        if name not in self.flagged:
            return [name]
        has_deviation = self.is_kriging and f"{name}_sd" in ELEMENTS[name].further
        return [name, *(companions(name) if has_deviation else flags_of(name))]

    @property
    def derived(self) -> list[str]:
        """The variables that are worked out from the interpolated ones as they are stored."""
        stored = in_table_order([*self.flagged, *self.extra])
        by_formula = [name for name in stored if ELEMENTS[name].formula]
        return ["rs", *by_formula, "quality"]

    @property
    def variables(self) -> list[str]:
        stored = {variable for name in self.observed for variable in self.interpolated_from(name)}
        stored.update(self.derived)
        return [name for name in all_variables() if name in stored]

    def to_interpolate(self, used: Observations) -> Observations:
        """The observations, with each element worked out from its other measures."""
        if not any(observed_elements()[name].otherwise for name in self.observed):
            return used
        return used.with_other_measures(["rh_mean"] * (self.humidity == "from_vp"))

    def with_extra(self, extra: Iterable[str]) -> "Methods":
        """The same methods with another `output.extra`."""
        return replace(self, extra=tuple(extra))

    def days_needed(self, days: range) -> range:
        """These days, and those around them that their derived values depend on."""
        inputs = [name for extra in self.extra for name in ELEMENTS[extra].inputs]
        return days_behind([*self.radiation.model.inputs, *inputs], days)

    def recorded_settings(self, settings: Settings) -> dict[str, Any]:
        """The settings that shape the values, as they take effect. An archive keeps them."""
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
        chosen = settings.interpolation.model_dump(
            include={"method", "neighbours", "radius_km", "power"}
        )
        chosen |= {"humidity": self.humidity} if "vp" in self.flagged else {}
        chosen |= {"precipitation": self.precipitation} if "precip" in self.flagged else {}
        chosen |= {"climatology": self.climatology.checksum} if self.climatology else {}
        return {f"interpolation.{key}": value for key, value in chosen.items()} | {
            "radiation.model": self.radiation.model.name,
            "radiation.kt": numbers["kt"][0] if only_kt else None,
            "radiation.coefficients": None if only_kt else numbers or None,
            "radiation.cap": "clear_sky" if self.radiation.capped else "none",
            "radiation.blend": self.blend,
            "qc.spatial": "reject" if settings.qc.spatial == "reject" else "report or off",
            "qc.merge_km": settings.qc.merge_km,
            "input.use_estimated": settings.input.use_estimated,
            "output.extra": list(self.extra),
        }


# The radiation model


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
        warn(
            "model_range",
            "The table of the model gago covers 0 to 60 N. Elsewhere radiation is missing.",
        )
    fitted_at = estimator.coefficients.stations
    if fitted_at is not None and not in_range(fitted_at, places, _FITTED_WITHIN_KM).any():
        warn(
            "coefficients_far",
            f"radiation.coefficients holds no station within {_FITTED_WITHIN_KM:,} km of these "
            "places.",
        )
    if model.monthly:
        warn(
            "monthly_model",
            f"The model {model.name} is made for monthly means. "
            "Its values for single days are poor.",
        )


# From what an archive records, back to its settings and methods


def as_recorded(
    folder: Path, recorded: Mapping[str, Any], given: Settings
) -> tuple[Settings, Methods]:
    """An archive's own settings and methods, but for the settings that were `given` outright."""
    chosen = given.model_dump(
        exclude_unset=True, include={"interpolation", "radiation", "qc", "output"}
    )
    chosen = {
        f"{part}.{key}": value for part, keys in chosen.items() for key, value in keys.items()
    }
    own = {key: value for key, value in recorded.items() if value is not None}
    if CLIMATOLOGY in own and CLIMATOLOGY not in chosen:
        own[CLIMATOLOGY] = own_copy(folder, own[CLIMATOLOGY])
    numbers = own.pop("radiation.coefficients", None)
    own["qc.spatial"] = "reject" if own.get("qc.spatial") == "reject" else "report"
    if chosen.keys() & {"radiation.model", "radiation.kt", "radiation.coefficients"}:
        if (
            chosen.get("radiation.model", own["radiation.model"]) != own["radiation.model"]
            or "radiation.coefficients" in chosen
        ):
            own = {k: v for k, v in own.items() if k not in ("radiation.kt", "radiation.cap")}
            numbers = None
        if isinstance(chosen.get("radiation.coefficients"), Path):
            del own["radiation.model"]  # the file names its own
        numbers = None if "radiation.kt" in chosen else numbers
    settings = load_settings(overrides=own | chosen)
    if not numbers:
        return settings, Methods.of(settings)
    lat, lon = (np.array(numbers.get(axis, []), float) for axis in ("lat", "lon"))
    values = {name: tuple(each) for name, each in numbers.items() if name not in ("lat", "lon")}
    by_month = not len(lat) and max(map(len, values.values())) > 1
    coefficients = Coefficients(values, by_month, Places(lat, lon, 0 * lat) if len(lat) else None)
    model = find_model(settings.radiation.model)
    return settings, Methods.of(
        settings, Estimator(model, coefficients, is_capped(model, settings.radiation))
    )


def with_the_archives_own(settings: Settings) -> Settings:
    """Fill in the archive's own method, climatology and `qc.merge_km`, where those are open."""
    folder = settings.output_path(None)
    recorded, chosen = recorded_settings(folder), settings.interpolation
    own = {
        name: recorded[key]
        for key in EARLIER_METHODS.keys() & recorded.keys()
        if getattr(chosen, name := key.removeprefix("interpolation.")) is None
    }
    if CLIMATOLOGY in recorded and not (chosen.climatology and chosen.climatology.exists()):
        own["climatology"] = own_copy(folder, recorded[CLIMATOLOGY])
    qc = settings.qc
    if qc.default_merge_km is not None:
        km = recorded_merge_km(folder) if recorded else qc.merge_km
        qc = qc.model_copy(update={"merge_km": km, "default_merge_km": None})
    return settings.model_copy(update={"interpolation": chosen.model_copy(update=own), "qc": qc})
