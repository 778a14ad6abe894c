"""Working out the values for a block of targets, in two stages.

The first interpolates each day by itself. The second derives radiation and the other formulas from
the interpolated values as they are stored. That split is why any order of runs gives the same
archive, and why a derived variable can be added later.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places, find_neighbours
from townmet.elements.catalogue import in_table_order, variable_named
from townmet.elements.definition import Element, Quality
from townmet.elements.registry import ELEMENTS, TEMPERATURES
from townmet.formulas.radiation.estimator import Residuals
from townmet.formulas.weather import Weather
from townmet.interpolation.base import Method, Predictor
from townmet.townships.targets import with_assumed_elevations
from townmet.update.methods import Methods

if TYPE_CHECKING:
    import xarray as xr

# The model's residual is mostly cloud, which changes over shorter distances than temperature does.
_RESIDUAL_POWER = 2.0


# Interpolation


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


def interpolate_block(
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


# Radiation and the other derived variables


def inputs_of(methods: Methods) -> list[str]:
    """The stored variables that the derived ones are made from."""
    return [*methods.fields, "rs_miss", "rs_c"] if methods.blend else methods.fields


def derive(methods: Methods, stored: "xr.Dataset") -> dict[str, "xr.Variable"]:
    """`methods.derived`, packed, and as lazy as `stored`.

    `stored` holds `inputs_of(methods)` on (township, time), the `lat`, `lon` and `elevation` of the
    townships, and the number of each `day`. A chunk's days are in a row, and see no other chunk's.
    """
    import xarray as xr

    names = inputs_of(methods)
    results = xr.apply_ufunc(
        partial(_derive_block, methods),
        *(stored.variables[name] for name in ("lat", "lon", "elevation", "day", *names)),
        output_core_dims=[[]] * len(methods.derived),
        dask="parallelized",
        dask_gufunc_kwargs={
            "meta": tuple(np.empty((0, 0), variable_named(name).dtype) for name in methods.derived)
        },
    )
    return dict(zip(methods.derived, results, strict=True))


def derive_blocks(
    methods: Methods, fields: Sequence[Mapping[str, Array]], targets: Sequence[Places], days: range
) -> list[dict[str, Array]]:
    """`derive` for some blocks of targets, each a dask chunk, worked out on this thread."""
    import dask
    import dask.array as da
    import xarray as xr

    def chunked(blocks: list[Array]) -> xr.Variable:
        whole = np.concatenate(blocks)
        chunks = (tuple(map(len, blocks)), *whole.shape[1:])
        lazy = da.from_array(whole, chunks, name=False)  # a name would be a checksum of all values
        return xr.Variable(("township", "time")[: whole.ndim], lazy)

    places = list(map(with_assumed_elevations, targets))
    stored = {name: chunked([each[name] for each in fields]) for name in inputs_of(methods)}
    for name in ("lat", "lon", "elevation"):
        stored[name] = chunked([getattr(each, name) for each in places])
    stored["day"] = xr.Variable("time", da.from_array(np.array(days), -1, name=False))
    derived = derive(methods, xr.Dataset(stored))
    lazy = [variable.data for variable in derived.values()]
    wholes = dask.compute(*lazy, scheduler="synchronous", optimize_graph=False)
    edges = np.cumsum([len(each.lat) for each in places])[:-1]
    blocks = zip(*(np.split(whole, edges) for whole in wholes), strict=True)
    return [dict(zip(derived, block, strict=True)) for block in blocks]


def _derive_block(
    methods: Methods, lat: Array, lon: Array, elevation: Array, days: Array, *stored: Array
) -> tuple[Array, ...]:
    fields = {
        name: variable_named(name).unpack(cells)
        for name, cells in zip(inputs_of(methods), stored, strict=True)
    }
    places = Places(lat.ravel(), lon.ravel(), elevation.ravel())
    results = derive_values(methods, Weather(fields, places, days.ravel()))
    return tuple(variable_named(name).pack(results[name]) for name in methods.derived)


def derive_values(methods: Methods, weather: Weather) -> dict[str, Array]:
    adjusted = {
        name: _by_formula(ELEMENTS[name], weather, {})
        for name in methods.derived
        if name in methods.fields
    }
    weather = replace(weather, fields={**weather.fields, **adjusted})
    residuals = None
    if methods.blend:
        residuals = Residuals(weather["rs_miss"], weather["rs_c"] / methods.radius_km)
    rs, above_clear_sky = methods.radiation.estimate(weather, residuals)
    results = {**adjusted, "rs": rs}
    for name in methods.derived:
        if name in ELEMENTS and name not in results:
            results[name] = _by_formula(ELEMENTS[name], weather, {"rs": rs})
    return results | {"quality": _quality(methods, weather, above_clear_sky, results)}


def _by_formula(element: Element, weather: Weather, derived: Mapping[str, Array]) -> Array:
    """A formula sees other derived values as they are stored, so that a user can repeat it."""
    inputs = {}
    for name in element.inputs:
        stored = variable_named(name) if name in derived else None
        inputs[name] = stored.unpack(stored.pack(derived[name])) if stored else weather[name]
    return np.broadcast_to(cast(Callable[..., Array], element.formula)(**inputs), weather.shape)


def _quality(
    methods: Methods, weather: Weather, above_clear_sky: Array, results: Mapping[str, Array]
) -> Array:
    needed = {*TEMPERATURES, *methods.radiation.required_fields}
    lacking = np.logical_or.reduce([np.isnan(weather[name]) for name in needed])
    bright = (
        Quality.radiation_capped if methods.radiation.capped else Quality.radiation_above_clear_sky
    )
    flags = {
        Quality.no_station_in_range: lacking,
        Quality.tmin_above_tmax: weather["tmin"] > weather["tmax"],
        bright: above_clear_sky,
    }
    for name, values in results.items():
        for source, bit in ELEMENTS[name].assumes.items():
            flags[bit] = np.isnan(weather[source]) & ~np.isnan(values)
    bits = [marked.view("int8") * np.int8(bit) for bit, marked in flags.items()]
    return np.bitwise_or.reduce(bits)
