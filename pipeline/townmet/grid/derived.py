"""The second stage: radiation and quality flags, from the interpolated fields as they are stored."""

from functools import partial

import numpy as np
import xarray as xr

from townmet.archive.variables import VARIABLES, Quality
from townmet.common.arrays import Array
from townmet.common.geodesy import Places
from townmet.formulas.evapotranspiration import reference_evapotranspiration
from townmet.formulas.radiation.estimator import Misses
from townmet.formulas.weather import Weather
from townmet.grid.methods import Recipe


def inputs_of(recipe: Recipe) -> list[str]:
    return recipe.fields + ["rs_miss", "rs_c"] * recipe.blend


def derive(recipe: Recipe, stored: xr.Dataset, days: range) -> dict[str, xr.DataArray]:
    """`recipe.derived`, packed, and as lazy as `stored`.

    `stored` holds `inputs_of(recipe)` on (township, time) for `days`, in chunks that span all of them, and the
    `lat`, `lon` and `elevation` of the townships.
    """
    names = inputs_of(recipe)
    results = xr.apply_ufunc(
        partial(_derive_block, recipe, np.array(days)),
        *(stored[name] for name in ("lat", "lon", "elevation", *names)),
        input_core_dims=[[]] * 3 + [["time"]] * len(names),
        output_core_dims=[["time"]] * len(recipe.derived),
        dask="parallelized",
        dask_gufunc_kwargs={"meta": tuple(np.empty((0, 0), VARIABLES[name].dtype) for name in recipe.derived)},
    )
    return dict(zip(recipe.derived, results, strict=True))


def _derive_block(
    recipe: Recipe, days: Array, lat: Array, lon: Array, elevation: Array, *stored: Array
) -> tuple[Array, ...]:
    fields = {name: VARIABLES[name].unpack(cells) for name, cells in zip(inputs_of(recipe), stored, strict=True)}
    results = _derive(recipe, Weather(fields, Places(lat, lon, elevation), days))
    return tuple(VARIABLES[name].pack(results[name]) for name in recipe.derived)


def _derive(recipe: Recipe, weather: Weather) -> dict[str, Array]:
    tmax, tmin = weather["tmax"], weather["tmin"]
    misses = Misses(weather["rs_miss"], weather["rs_c"] / recipe.radius_km) if recipe.blend else None
    rs, above = recipe.radiation.estimate(weather, misses)
    needed = {"tmax", "tmin", *recipe.radiation.required_fields}
    flags = {
        Quality.no_station_in_range: np.logical_or.reduce([np.isnan(weather[name]) for name in needed]),
        Quality.tmin_above_tmax: tmin > tmax,
        Quality.radiation_capped if recipe.radiation.capped else Quality.radiation_above_clear_sky: above,
    }
    bits = [marked.view("int8") * np.int8(bit) for bit, marked in flags.items()]
    results = {"rs": rs, "quality": np.bitwise_or.reduce(bits)}
    if "ra" in recipe.extra:
        results["ra"] = weather["ra"]
    if "et0" in recipe.extra:
        results["et0"] = reference_evapotranspiration(tmax, tmin, weather["ra"])
    return results
