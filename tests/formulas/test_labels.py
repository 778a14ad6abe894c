"""Every public formula on lazy DataArrays that carry another quantity's labels."""

import inspect
import typing

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from townmet import indices, radiation
from townmet.elements.catalogue import variable_named
from townmet.formulas.labels import LABELS

TIME = pd.date_range("2023-05-01", "2023-10-31")
USUAL = {"tmax": 22, "tmin": 3, "lat": 53, "lon": -113, "day_of_year": 150, "month": 6, "vp": 1}
UNITS = {
    "K d": "growing_degree_days",
    "%": "frost_chance relative_humidity",
    "1": "corn_heat_units frost_days first_frost last_frost frost_free_days "
    "hourly_radiation_shares",
    "mm": "water_balance snow_water soil_water penman_monteith reference_evapotranspiration",
    "kPa": "vapour_pressure saturation_vapour_pressure",
    "h": "daylight_hours",
    "degC": "hourly_temperatures",
    "furlong": "wind_at_2_m",  # it keeps its input's
}
FORMULAS = {name: getattr(m, name) for m in (indices, radiation) for name in m.__all__}


def lazy(mean, seed):
    values = mean + np.random.default_rng(seed).normal(
        0, 0.4 if mean != 3 else 3, (2, len(TIME), 3)
    )
    coordinates = {"time": TIME, "x": ("x", [1, 2, 3], {"units": "m"})}
    coordinates["crs"] = ((), 0, {"grid_mapping_name": "latitude_longitude"})
    stale = {"units": "furlong", "standard_name": "stale", "ancillary_variables": "stale"}
    return xr.DataArray(values, coordinates, ("y", "time", "x"), "stale", stale).chunk(time=50, x=2)


def refuse(*args, **kwargs):
    raise AssertionError("computed too early")


@pytest.mark.parametrize("name", FORMULAS)
def test_a_result_is_lazy_labelled_and_that_of_plain_arrays(name):
    formula, given = FORMULAS[name], {}
    for seed, (key, parameter) in enumerate(inspect.signature(formula).parameters.items()):
        if parameter.default is parameter.empty:
            is_number = parameter.kind is parameter.KEYWORD_ONLY
            given[key] = 0.3 if is_number else lazy(USUAL.get(key, 5), seed)
    given |= {"dates": given["tmin"]["time"]} if "dates" in given else {}
    with dask.config.set(scheduler=refuse):
        result = formula(**given)
    plain = {
        key: value.transpose("time", ...).to_numpy() if hasattr(value, "dims") else value
        for key, value in given.items()
    }
    expected = formula(**plain)
    if isinstance(result, tuple):
        assert [(each.name, each.units) for each in result[1:]] == [
            ("tmax", "degC"),
            ("tmin", "degC"),
        ]
        result, expected = result.rs, expected.rs
    unit = next((unit for unit, names in UNITS.items() if name in names.split()), "MJ m-2")
    assert (result.units, result.grid_mapping, result["x"].units) == (unit, "crs", "m")
    assert result.chunks and result.long_name and "stale" not in f"{result.name} {result.attrs}"
    assert all(each.name == "stale" for each in given.values() if getattr(each, "ndim", 0) == 3)
    result = result.transpose("time", "y", "x", ..., missing_dims="ignore")
    np.testing.assert_allclose(result, expected)
    assert typing.Any not in formula.__annotations__.values()


@pytest.mark.parametrize("name", ["rs", "ra", "et0", "et0_pm", "vp", "rh"])
def test_what_an_archive_stores_too_has_the_same_labels(name):
    assert LABELS[name] == variable_named(name).description()


def test_xclim_does_not_take_degree_days_for_a_temperature():
    from xclim.core.units import convert_units_to

    tmax = xr.DataArray([20.0], attrs={"units": "degC", "standard_name": "air_temperature"})
    degree_days = indices.growing_degree_days(tmax, 5.6, base_c=5)
    assert degree_days.long_name == "Growing degree days above 5 °C"
    assert convert_units_to(degree_days, "K h").item() == pytest.approx(7.8 * 24)


def test_a_frost_date_is_found_along_any_dimension():
    dates = pd.date_range("2023-05-22", periods=3)
    tmin = xr.DataArray([[-2, -1, 3], [-2, 1, 3], [1, 1, -3]], {"day": dates}, ("field", "day"))
    assert indices.last_frost(tmin, dates).to_numpy().tolist() == [143, 142, 144]


def test_each_place_starts_with_its_own_water():
    dry = xr.DataArray(np.zeros((2, 2)), {"time": TIME[:2]}, ("field", "time"))
    start = xr.DataArray([75.0, 150], dims="field")
    soil = indices.soil_water(dry, dry, dry + 15, start_mm=start)
    np.testing.assert_allclose(soil, [[67.5, 60.75], [135, 121.5]])


def test_wrong_dates_are_refused_at_once():
    values = lazy(3, 0)
    with pytest.raises(ValueError, match="dates should be those"):
        indices.last_frost(values, TIME + pd.Timedelta("1D"))
    with pytest.raises(ValueError, match="in order"):
        indices.last_frost(values[:, ::-1], TIME[::-1])
    with pytest.raises(ValueError, match="every day"):
        indices.soil_water(*[values[:, ::2]] * 3, start_mm=0)
