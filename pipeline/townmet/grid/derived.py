"""The second stage: radiation and quality flags, from the interpolated fields as they are stored."""

from functools import partial

import numpy as np
import xarray as xr

from townmet.archive.variables import VARIABLES, Quality
from townmet.common.arrays import Array
from townmet.common.geodesy import Places
from townmet.formulas.evapotranspiration import reference_evapotranspiration
from townmet.formulas.radiation.estimator import Residuals
from townmet.formulas.weather import Weather
from townmet.grid.methods import Methods


def inputs_of(methods: Methods) -> list[str]:
    return methods.fields + ["rs_miss", "rs_c"] * methods.blend


def derive(methods: Methods, stored: xr.Dataset, days: range) -> dict[str, xr.DataArray]:
    """`methods.derived`, packed, and as lazy as `stored`.

    `stored` holds `inputs_of(methods)` on (township, time) for `days`, in chunks that span all of them, and the
    `lat`, `lon` and `elevation` of the townships.
    """
    names = inputs_of(methods)
    results = xr.apply_ufunc(
        partial(_derive_block, methods, np.array(days)),
        *(stored[name] for name in ("lat", "lon", "elevation", *names)),
        input_core_dims=[[]] * 3 + [["time"]] * len(names),
        output_core_dims=[["time"]] * len(methods.derived),
        dask="parallelized",
        dask_gufunc_kwargs={
            "meta": tuple(np.empty((0, 0), VARIABLES[name].dtype) for name in methods.derived)
        },
    )
    return dict(zip(methods.derived, results, strict=True))


def _derive_block(
    methods: Methods, days: Array, lat: Array, lon: Array, elevation: Array, *stored: Array
) -> tuple[Array, ...]:
    fields = {
        name: VARIABLES[name].unpack(cells)
        for name, cells in zip(inputs_of(methods), stored, strict=True)
    }
    results = _derive(methods, Weather(fields, Places(lat, lon, elevation), days))
    return tuple(VARIABLES[name].pack(results[name]) for name in methods.derived)


def _derive(methods: Methods, weather: Weather) -> dict[str, Array]:
    tmax, tmin = weather["tmax"], weather["tmin"]
    residuals = (
        Residuals(weather["rs_miss"], weather["rs_c"] / methods.radius_km)
        if methods.blend
        else None
    )
    rs, above = methods.radiation.estimate(weather, residuals)
    needed = {"tmax", "tmin", *methods.radiation.required_fields}
    flags = {
        Quality.no_station_in_range: np.logical_or.reduce(
            [np.isnan(weather[name]) for name in needed]
        ),
        Quality.tmin_above_tmax: tmin > tmax,
        Quality.radiation_capped
        if methods.radiation.capped
        else Quality.radiation_above_clear_sky: above,
    }
    bits = [marked.view("int8") * np.int8(bit) for bit, marked in flags.items()]
    results = {"rs": rs, "quality": np.bitwise_or.reduce(bits)}
    if "ra" in methods.extra:
        results["ra"] = weather["ra"]
    if "et0" in methods.extra:
        results["et0"] = reference_evapotranspiration(tmax, tmin, weather["ra"])
    return results
