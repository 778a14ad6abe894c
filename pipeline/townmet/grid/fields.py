"""The first stage: stations to targets, each day by itself, packed as the archive stores it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places, find_neighbours
from townmet.elements.catalogue import in_table_order, variable_named
from townmet.elements.registry import TEMPERATURES
from townmet.formulas.weather import Weather
from townmet.grid.methods import Methods
from townmet.interpolation.base import Method, Predictor
from townmet.townships.targets import with_assumed_elevations

# The model's residual is mostly cloud, which changes over shorter distances than temperature does.
_RESIDUAL_POWER = 2.0


def fit_field(
    methods: Methods, name: str, stations: Places, observed: Mapping[str, Array], days: Array
) -> Predictor:
    method, values = method_and_values(methods, name, stations, observed, days)
    return method.fit(stations, values)


def method_and_values(
    methods: Methods, name: str, stations: Places, observed: Mapping[str, Array], days: Array
) -> tuple[Method, Array]:
    """How an element is interpolated, and from what: for radiation, the model's residuals."""
    if name == "rs":
        return replace(methods.others, power=_RESIDUAL_POWER), _residuals(
            methods, stations, observed, days
        )
    return methods.interpolator(name, days), observed[name]


def _residuals(
    methods: Methods, stations: Places, observed: Mapping[str, Array], days: Array
) -> Array:
    """Measured less modelled radiation at each station.

    What the model needs and a pyranometer's own site lacks is interpolated.
    """
    residuals = np.full(observed["rs"].shape, np.nan, "float32")
    measuring = np.flatnonzero(~np.isnan(observed["rs"]).all(axis=1))
    if not len(measuring):
        return residuals
    pyranometers = stations[measuring]
    near = find_neighbours(pyranometers, stations, methods.radius_km)
    fields = {}
    for name in in_table_order([*TEMPERATURES, *methods.radiation.fields]):
        predict = methods.others.fit(stations, observed[name])
        fields[name] = predict(pyranometers, near).value
    weather = Weather(fields, with_assumed_elevations(pyranometers), days)
    residuals[measuring] = methods.radiation.residuals(weather, observed["rs"][measuring])
    return residuals


def interpolate(
    methods: Methods, targets: Places, near: Neighbours, *predictors: Predictor
) -> dict[str, Array]:
    """The interpolated variables on (target, day), from a predictor for each observed element."""
    packed = {}
    for name, predict in zip(methods.observed, predictors, strict=True):
        estimate = predict(targets, near)
        # An estimate holds the value, N, C, F and the deviation, in the order of these names.
        for variable, values in zip(methods.interpolated_from(name), estimate, strict=False):
            packed[variable] = variable_named(variable).pack(np.asarray(values))
    return packed
