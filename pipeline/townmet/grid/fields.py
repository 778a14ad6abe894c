"""The first stage: stations to targets, each day by itself. Results are packed as the archive stores them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from townmet.archive.variables import VARIABLES, companions
from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places, find_neighbours
from townmet.formulas.weather import Weather
from townmet.grid.methods import TEMPERATURES, Recipe
from townmet.interpolation.base import Method, Predictor
from townmet.townships.targets import with_assumed_elevations

# What the model misses is mostly cloud, which changes over shorter distances than temperature does.
_MISS_POWER = 2.0


def fit_field(recipe: Recipe, name: str, stations: Places, observed: Mapping[str, Array], days: Array) -> Predictor:
    method, values = method_and_values(recipe, name, stations, observed, days)
    return method.fit(stations, values)


def method_and_values(
    recipe: Recipe, name: str, stations: Places, observed: Mapping[str, Array], days: Array
) -> tuple[Method, Array]:
    """How an observed variable is interpolated. For measured radiation, it is what the model misses."""
    if name == "rs":
        return replace(recipe.others, power=_MISS_POWER), _misses(recipe, stations, observed, days)
    return recipe.temperatures if name in TEMPERATURES else recipe.others, observed[name]


def _misses(recipe: Recipe, stations: Places, observed: Mapping[str, Array], days: Array) -> Array:
    """Measured less modelled radiation at each station. What a pyranometer's site lacks is interpolated."""
    misses = np.full(observed["rs"].shape, np.nan, "float32")
    if len(at := np.flatnonzero(~np.isnan(observed["rs"]).all(axis=1))):
        near = find_neighbours(stations[at], stations, recipe.radius_km)
        fields = {name: recipe.others.fit(stations, observed[name])(stations[at], near).value for name in recipe.fields}
        weather = Weather(fields, with_assumed_elevations(stations[at]), days)
        misses[at] = recipe.radiation.misses(weather, observed["rs"][at])
    return misses


def interpolate(recipe: Recipe, targets: Places, near: Neighbours, *predictors: Predictor) -> dict[str, Array]:
    """`recipe.interpolated` on (target, day), from a predictor for each of `recipe.observed`."""
    packed = {}
    for name, predictor in zip(recipe.observed, predictors, strict=True):
        names = ["rs_miss" if name == "rs" else name, *companions(name)]
        for variable, values in zip(names, predictor(targets, near), strict=True):
            if variable in recipe.interpolated and values is not None:
                packed[variable] = VARIABLES[variable].pack(values)
    return packed
