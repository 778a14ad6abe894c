"""The first stage: stations to targets, each day by itself. Results are packed as the archive stores them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from townmet.archive.variables import VARIABLES, companions
from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places, find_neighbours
from townmet.formulas.weather import Weather
from townmet.grid.methods import TEMPERATURES, Methods
from townmet.interpolation.base import Method, Predictor
from townmet.townships.targets import with_assumed_elevations

# What the model residuals is mostly cloud, which changes over shorter distances than temperature does.
_RESIDUAL_POWER = 2.0


def fit_field(
    methods: Methods, name: str, stations: Places, observed: Mapping[str, Array], days: Array
) -> Predictor:
    method, values = method_and_values(methods, name, stations, observed, days)
    return method.fit(stations, values)


def method_and_values(
    methods: Methods, name: str, stations: Places, observed: Mapping[str, Array], days: Array
) -> tuple[Method, Array]:
    """How an observed variable is interpolated. For measured radiation, it is what the model misses."""
    if name == "rs":
        return replace(methods.others, power=_RESIDUAL_POWER), _residuals(
            methods, stations, observed, days
        )
    return methods.temperatures if name in TEMPERATURES else methods.others, observed[name]


def _residuals(
    methods: Methods, stations: Places, observed: Mapping[str, Array], days: Array
) -> Array:
    """Measured less modelled radiation at each station. What a pyranometer's site lacks is interpolated."""
    residuals = np.full(observed["rs"].shape, np.nan, "float32")
    if len(at := np.flatnonzero(~np.isnan(observed["rs"]).all(axis=1))):
        near = find_neighbours(stations[at], stations, methods.radius_km)
        fields = {
            name: methods.others.fit(stations, observed[name])(stations[at], near).value
            for name in methods.fields
        }
        weather = Weather(fields, with_assumed_elevations(stations[at]), days)
        residuals[at] = methods.radiation.residuals(weather, observed["rs"][at])
    return residuals


def interpolate(
    methods: Methods, targets: Places, near: Neighbours, *predictors: Predictor
) -> dict[str, Array]:
    """`methods.interpolated` on (target, day), from a predictor for each of `methods.observed`."""
    packed = {}
    for name, predictor in zip(methods.observed, predictors, strict=True):
        names = ["rs_miss" if name == "rs" else name, *companions(name)]
        for variable, values in zip(names, predictor(targets, near), strict=True):
            if variable in methods.interpolated and values is not None:
                packed[variable] = VARIABLES[variable].pack(values)
    return packed
