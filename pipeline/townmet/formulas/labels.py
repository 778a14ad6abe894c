"""Labelled arrays in formulas: each result's name and CF attributes, and the axis of the days."""

import datetime as dt
import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, Union, cast

import numpy as np
from typing_extensions import TypeVar

from townmet.common.arrays import Array

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Formula = TypeVar("Formula", bound=Callable[..., Any])
# Values with an axis of days. The result is of the same kind, and a list gives a numpy array.
Daily = TypeVar("Daily", bound=Any, default=Array)
Dates: TypeAlias = Union[Sequence[dt.date | str], Array, "pd.DatetimeIndex", "xr.DataArray"]


def _label(long_name: str, units: str, over_a_day: str = "", cf: str = "") -> dict[str, str]:
    found = {"long_name": long_name, "units": units, "standard_name": cf}
    found["cell_methods"] = over_a_day and f"time: {over_a_day}"
    found["units_metadata"] = _TEMPERATURES.get(units, "")
    return {key: text for key, text in found.items() if text}


_TEMPERATURES = {"degC": "temperature: on_scale", "K d": "temperature: difference"}
_SHORTWAVE = "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air"
_VAPOUR = "water_vapor_partial_pressure_in_air"
_FROST = ", at or below {frost_c} °C"
# A name in braces is an argument of the formula.
LABELS = {
    "rs": _label("Daily global solar radiation", "MJ m-2", "sum", _SHORTWAVE),
    "ra": _label("Daily extraterrestrial radiation", "MJ m-2", "sum"),
    "rso": _label("Daily clear-sky radiation", "MJ m-2", "sum"),
    "daylight_hours": _label("Time from sunrise to sunset", "h", "sum"),
    "et0": _label("Daily reference evapotranspiration", "mm", "sum"),
    "et0_pm": _label("Daily Penman-Monteith reference evapotranspiration", "mm", "sum"),
    "vp": _label("Daily mean vapour pressure", "kPa", "mean", _VAPOUR),
    "saturation_vp": _label("Vapour pressure at saturation", "kPa"),
    "rh": _label("Daily mean relative humidity", "%", "mean", "relative_humidity"),
    "wind": _label("Wind speed at 2 m", "m s-1", "", "wind_speed"),
    "tmax": _label("Monthly mean of the daily maximum temperature", "degC", "", "air_temperature"),
    "tmin": _label("Monthly mean of the daily minimum temperature", "degC", "", "air_temperature"),
    "temperature": _label("Air temperature in the hour", "degC", "", "air_temperature"),
    "radiation_share": _label("Share of the day's radiation in the hour", "1"),
    "gdd": _label("Growing degree days above {base_c} °C", "K d", "sum"),
    "chu": _label("Corn heat units", "1", "sum"),
    "frost_days": _label("Frost days" + _FROST, "1", "sum"),
    "frost_chance": _label("Chance of frost" + _FROST, "%"),
    "last_frost": _label("Day of the year of the last frost of spring" + _FROST, "1"),
    "first_frost": _label("Day of the year of the first frost of autumn" + _FROST, "1"),
    "frost_free_days": _label("Days between frosts" + _FROST, "1"),
    "water_balance": _label("Precipitation less reference evapotranspiration", "mm", "sum"),
    "swe": _label("Snow water", "mm", "", "lwe_thickness_of_surface_snow_amount"),
    "soil_water": _label("Soil water, of {soil_capacity_mm} mm when full", "mm"),
}


def labelled(name: str, unit_from: str = "") -> Callable[[Formula], Formula]:
    """Give a formula's xarray results this name and its attributes, in place of the inputs'.

    The result keeps the unit of the argument `unit_from`, if that has one.
    """

    def decorate(formula: Formula) -> Formula:
        @wraps(formula)
        def with_label(*args: Any, **kwargs: Any) -> Any:
            result = formula(*args, **kwargs)
            if not hasattr(result, "dims"):
                return result
            call = inspect.signature(formula).bind(*args, **kwargs)
            call.apply_defaults()
            words = {
                key: f"{value:g}" if isinstance(value, Real) else key
                for key, value in call.arguments.items()
            }
            unit = getattr(call.arguments.get(unit_from), "attrs", {}).get("units")
            return relabel(result, name, words, unit)

        cast(Any, with_label).__kwdefaults__ = formula.__kwdefaults__
        return cast(Formula, with_label)

    return decorate


def relabel(
    result: Any, name: str, words: dict[str, str] | None = None, unit: str | None = None
) -> Any:
    """Label an xarray object as `name`. Anything else is given back as it is."""
    if hasattr(result, "data_vars"):
        return result.assign({key: relabel(own, name, words, unit) for key, own in result.items()})
    if not hasattr(result, "dims"):
        return result
    result = result.copy(deep=False)
    result.attrs = {key: text.format(**words or {}) for key, text in LABELS[name].items()}
    result.attrs |= {"units": unit} if unit else {}
    result.encoding = {}
    if not hasattr(result, "coords"):
        return result
    for key, coordinate in result.coords.items():
        if coordinate.attrs.keys() & {"grid_mapping_name", "crs_wkt"}:
            result.attrs["grid_mapping"] = key
    return result.rename(name)


def along_days(
    formula: Callable[..., Array],
    daily: Sequence[Any],
    others: Sequence[Any] = (),
    *,
    dates: Any = None,
    is_daily: bool,
) -> Any:
    """Apply a formula that needs the days along the first axis of each of the `daily` arrays.

    DataArrays may have their days on any axis, and stay lazy. `is_daily` says that the result has
    the days too, and so carries water from each to the next.
    """
    labelled = [each for each in daily if hasattr(each, "coords")]
    if not labelled:
        return formula(*(np.asarray(each, float) for each in daily), *others)
    import xarray as xr

    dim = _dimension_of_days(labelled[0], dates, is_daily)
    count = labelled[0].sizes[dim]
    # With no places there is nothing to work out, but wrong dates are refused now and not later.
    formula(*[np.empty((count, 0))] * len(daily), *[0.0] * len(others))

    def on_last_axis(*arrays: Array) -> Array:
        series, rest = arrays[: len(daily)], arrays[len(daily) :]
        shapes = [*(each.shape[:-1] for each in series), *map(np.shape, rest)]
        shape = (*np.broadcast_shapes(*shapes), count)
        by_day = (np.moveaxis(np.broadcast_to(each, shape), -1, 0) for each in series)
        result = formula(*(np.asarray(each, float) for each in by_day), *rest)
        return np.moveaxis(result, 0, -1) if is_daily else result

    def whole(each: Any) -> xr.DataArray:
        if not hasattr(each, "coords"):  # it lies as the labelled ones do
            each = xr.DataArray(each, dims=[dim] if np.ndim(each) == 1 else labelled[0].dims)
        return each.chunk({dim: -1}) if each.chunks else each

    def by_place(each: Any) -> Any:
        if hasattr(each, "coords"):
            return each.drop_vars(dim, errors="ignore")
        places = [name for name in labelled[0].dims if name != dim]
        return xr.DataArray(each, dims=places[len(places) - np.ndim(each) :])

    result = xr.apply_ufunc(
        on_last_axis,
        *map(whole, daily),
        *map(by_place, others),
        input_core_dims=[[dim]] * len(daily) + [[]] * len(others),
        output_core_dims=[[dim] * is_daily],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=True,  # those of the coordinates
    )
    return result.transpose(*(name for name in labelled[0].dims if name in result.dims), ...)


def _dimension_of_days(array: Any, dates: Any, in_a_row: bool) -> str:
    """That of `dates`, else the one that is indexed by dates, else `time`, else the first."""
    dated = [dim for dim in array.dims if array[dim].dtype.kind == "M"]
    candidates = [*getattr(dates, "dims", ()), *dated, "time", *array.dims]
    dim = next(name for name in candidates if name in array.dims)
    if dim in dated:
        own = array[dim].to_numpy().astype("datetime64[D]")
        if dates is not None and not np.array_equal(own, np.asarray(dates, "datetime64[D]")):
            raise ValueError(f"dates should be those of the values' own {dim}.")
        if in_a_row and (np.diff(own).astype(int) != 1).any():
            raise ValueError(
                f'{dim} should have every day. Add the rest with .resample({dim}="D").asfreq().'
            )
    return dim
