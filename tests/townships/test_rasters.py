"""A synthetic DEM as targets. GDAL and PROJ say where each pixel is."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from pyproj import CRS, Transformer

import townmet
from support import DEMS, assert_cf, brute_force, load, sample, settings, synthetic_dem

ROWS = sample("2023-12-30", "2024-01-02")


@pytest.mark.parametrize("name", DEMS)
def test_each_valid_pixel_has_the_weather_of_its_centre(tmp_path, name):
    dem = synthetic_dem(tmp_path / "dem.tif", name)
    weather = townmet.interpolate(ROWS, dem, chunks={"y": 2}).compute()
    day = ROWS.loc[ROWS["date"] == "2024-01-02", ["station_id", "lat", "lon", "tmax"]].to_numpy()
    with rasterio.open(dem) as raster:
        heights = raster.read(1, masked=True)
        to_degrees = Transformer.from_crs(raster.crs, 4326, always_xy=True)
        assert CRS.from_cf(weather[weather["tmax"].grid_mapping].attrs) == CRS(raster.crs)
        for row, column in [(2, 0), (3, 5), (8, 6)]:
            x, y = raster.xy(row, column)
            pixel = weather.isel(time=-1, y=row, x=column)
            assert (float(pixel["x"]), float(pixel["y"])) == pytest.approx((x, y))
            expected = brute_force(*to_degrees.transform(x, y)[::-1], day)[0]
            assert float(pixel["tmax"]) == pytest.approx(expected, abs=0.006)
    assert weather["tmax"].dims == ("time", "y", "x")
    np.testing.assert_array_equal(weather["rs"][0].isnull(), heights.mask)
    np.testing.assert_array_equal(weather["elevation"], heights.astype(float).filled(np.nan))

    townmet.run(ROWS, tmp_path / "out", targets=dem)
    xr.testing.assert_identical(load(tmp_path / "out"), weather)
    weather.to_netcdf(tmp_path / "weather.nc")
    assert_cf(tmp_path / "weather.nc")


def test_an_archive_keeps_its_raster(tmp_path):
    dem, out = synthetic_dem(tmp_path / "dem.tif", width=200), tmp_path / "out"  # in two blocks
    townmet.run(ROWS, out, targets=dem, end="2023-12-31")
    townmet.run(ROWS, out, targets=dem)
    townmet.rebuild(out, tmp_path / "again")
    xr.testing.assert_equal(load(tmp_path / "again"), townmet.interpolate(ROWS, dem).compute())
    with pytest.raises(townmet.InputError, match="made otherwise"):
        townmet.run(ROWS, out, targets=synthetic_dem(dem, "degrees", width=200))


def test_a_dataarray_is_a_raster_too_and_kriging_uses_its_heights():
    coordinates = {"lat": [53.0, 53.001], "lon": [-113.0, -112.999]}
    dem = xr.DataArray([[2000.0, 5000], [2000, np.nan]], coordinates, attrs={"units": "ft"})
    july, kriging = sample("2023-07-01", "2023-07-05"), settings(interpolation__method="kriging")
    weather = townmet.interpolate(july, dem.T, settings=kriging)
    np.testing.assert_allclose(weather["elevation"], [[609.6, 1524], [609.6, np.nan]])
    (low, high), (also_low, _) = weather["tmax"].mean("time").to_numpy()
    assert abs(low - also_low) < 0.1 and 3 < low - high < 9  # 914 m at the usual lapse rates
    again = townmet.interpolate(ROWS, weather["elevation"][:1])
    assert again["y"].item() == pytest.approx(53) and again.sizes["x"] == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"crs": None}, "no coordinate reference system"),
        ({"nodata": None}, "needs metres and a no-data value"),
        ({"transform": rasterio.Affine(1e3, 9, 5e5, 9, -1e3, 59e5)}, "rotated"),
        ({"crs": "EPSG:4326"}, "off the Earth"),
        ({"count": 3}, "3 bands"),
    ],
)
def test_a_raster_in_doubt_is_refused(tmp_path, changes, words):
    with pytest.raises(townmet.InputError, match=words):
        townmet.interpolate(ROWS, synthetic_dem(tmp_path / "dem.tif", **changes))


def test_a_dataarray_in_doubt_is_refused():
    dem = xr.DataArray(np.ones((2, 3)), {"y": [1.0, 2], "x": [1.0, 2, 4]})
    with pytest.raises(townmet.InputError, match="no coordinate reference system"):
        townmet.interpolate(pd.DataFrame(), dem)
    with pytest.raises(townmet.InputError, match="x is not evenly spaced"):
        townmet.interpolate(pd.DataFrame(), dem.assign_attrs(crs="EPSG:3400"))
