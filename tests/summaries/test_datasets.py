"""Summaries, exports and maps of Datasets: of a user's own variables, and on a raster."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from fastapi.testclient import TestClient
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st
from pyproj import CRS

import townmet
from support import (
    DEMS,
    FARMS,
    assert_cf,
    box,
    load,
    sample,
    settings,
    synthetic_dem,
    synthetic_network,
    zone_file,
)
from townmet.update import lazy

ROWS = sample("2024-01-01", "2024-01-04")


@pytest.fixture(scope="module")
def weather(decades):
    found = load(decades)
    found["Swing"] = (found["tmax"] - found["tmin"]).drop_attrs(deep=False)
    found["Swing"].attrs = {"long_name": "Daily range", "units": "K"}
    found["gdd"] = townmet.indices.growing_degree_days(found["tmax"], found["tmin"], base_c=0)
    return found


@pytest.mark.parametrize(
    "question",
    [
        {"variables": "precip,rs,chu", "period": "year", "normal": "1999-2008"},
        {"variables": "soil_water", "latest": True},
        {"variables": "tmax,tmax_n,quality", "start": "2000-06-29", "end": "2000-07-02"},
        {"variables": "last_frost", "period": "year", "max_closest_km": 30, "townships": FARMS[1]},
    ],
    ids=lambda question: question["variables"],
)
def test_an_open_archive_answers_as_its_folder(decades, question):
    with townmet.open_archive(decades) as opened:
        found = townmet.summarise(opened, **question)
    xr.testing.assert_identical(found, townmet.summarise(decades, **question))


def test_inputs_that_the_normal_lacks_are_left_out_as_for_a_folder(tmp_path, caplog):
    rows = synthetic_network([(53.6, -113.4), (53.3, -113.9)], "2001-01-01", "2004-12-31")
    rows["precip"] = rows["precip"].where(rows["date"] > "2004")
    chosen = settings(radiation__model="prairie", targets=tmp_path / "farm.txt")
    chosen.targets.write_text(FARMS[1])
    townmet.run(rows, tmp_path / "out", settings=chosen)
    question = {"variables": "rs", "period": "year", "start": "2004-01-01", "normal": "2001-2003"}
    found = townmet.summarise(townmet.interpolate(rows, settings=chosen), **question)
    assert "compared as if neither had" in caplog.text
    xr.testing.assert_equal(found, townmet.summarise(tmp_path / "out", **question))


def test_an_own_variable_gets_periods_normals_and_rarity(weather):
    found = townmet.summarise(
        weather, variables="Swing_once_in,gdd", period="year", normal="1999-2008", end="2009-12-31"
    ).sel(township=FARMS[0])
    days = weather.sel(township=FARMS[0], time=slice("1999", "2009")).to_dataframe()
    by_year = days.reset_index().groupby(days.index.year)
    means = by_year["Swing"].mean()
    np.testing.assert_allclose(found["Swing"], means, atol=1e-6)
    np.testing.assert_allclose(found["Swing_normal"], means[:10].mean(), atol=1e-6)
    np.testing.assert_allclose(found["gdd"], by_year["gdd"].sum())  # the user's, with its base
    assert found["Swing_once_in"][means[:10].argmax()] >= 10
    assert (found["Swing"].long_name, found["Swing"].units) == ("Mean daily range", "K")


@trials(max_examples=5)
@given(days=st.integers(25, 200), places=st.integers(1, 5), order=st.permutations(FARMS))
def test_chunks_order_and_absent_days_change_no_month(weather, days, places, order):
    part = weather[["Swing"]].sel(time="2005", township=order).drop_isel(time=[40, 41])
    lazily = part.transpose().chunk(time=days, township=places)
    found = townmet.summarise(lazily, period="month", townships=FARMS[:3])
    expected = part["Swing"].sel(township=FARMS[:3]).to_pandas().resample("MS").mean()
    np.testing.assert_allclose(found["Swing"], expected, atol=1e-6)
    assert found["Swing_days"][1, 0] == 26


def test_borrowed_labels_are_dropped_and_truths_counted(weather, caplog):
    farm = weather.sel(township=FARMS[0], time="2005")
    farm["hot"] = (farm["tmax"] > 25).assign_attrs(farm["tmax"].attrs)
    found = townmet.summarise(farm, variables="hot", period="all")["hot"]
    assert found.item() == (farm["tmax"].to_numpy() > 25).sum() > 0
    assert found.long_name == "Total hot" and "units" not in found.attrs
    assert "still has the attributes" in caplog.text and "counts as false" in caplog.text


@pytest.mark.parametrize(
    ("change", "question", "words"),
    [
        (lambda d: d.resample(time="MS").mean(), {}, "single days"),
        (lambda d: d.mean("time"), {}, r"on \(time, township\)"),
        (lambda d: d["tmax"], {}, "not a DataArray"),
        (lambda d: d.assign(tmax=d.tmax.assign_attrs(units="K")), {"variables": "chu"}, "in K"),
        (lambda d: d.rename(Swing="TMAX"), {"variables": "TMAX"}, "Rename"),
        (lambda d: d, {"variables": "Swing", "min_stations": 3}, "no N, C and F"),
        (lambda d: d, {"start": "2030-01-01"}, "between 2005-01-01 and 2005-12-31"),
        (lambda d: d, {"period": "season"}, '`period="season"` needs'),
    ],
)
def test_a_dataset_in_doubt_is_refused(weather, change, question, words):
    with pytest.raises(townmet.InputError, match=words):
        townmet.summarise(change(weather.sel(time="2005")), **question)


@pytest.mark.parametrize("format_", ["csv", "json", "parquet", "gpkg"])
def test_tables_have_an_own_variable(weather, tmp_path, format_):
    import pyogrio

    day, out = weather.sel(time="2005-06-01"), tmp_path / f"out.{format_}"
    townmet.export_archive(day, out, format=format_, variables="Swing")
    if format_ == "gpkg":
        found = pyogrio.raw.read(out, layer="daily", columns=["Swing"])[3][0]
    elif format_ == "json":
        found = pd.DataFrame(pd.read_json(out, typ="series")["rows"])["Swing"]
    else:
        found = getattr(pd, f"read_{format_}")(out)["Swing"]
    np.testing.assert_allclose(found, day["Swing"])


def test_a_lazy_chunk_is_gridded_once_however_it_is_read(monkeypatch):
    gridded, real = [], lazy.interpolate_block
    monkeypatch.setattr(lazy, "interpolate_block", lambda *a: gridded.append(1) or real(*a))
    monkeypatch.setattr("townmet.summaries.totals.CELLS_AT_ONCE", 7179)  # a day at a time
    townmet.summarise(townmet.interpolate(ROWS), variables="gdd", period="all")
    assert len(gridded) == 14


@pytest.mark.parametrize("name", DEMS)
def test_a_raster_comes_back_pixel_for_pixel(tmp_path, name):
    dem = synthetic_dem(tmp_path / "dem.tif", name)
    grid = townmet.interpolate(ROWS, dem)
    # Each pixel's own height stands for its value, so that a pixel out of place shows.
    grid["height"] = (grid["tmax"] * 0 + grid["elevation"]).drop_attrs(deep=False)
    asked = {"variables": "height", "period": "all"}
    townmet.export_archive(grid, tmp_path / "out.tif", format="geotiff", **asked)
    townmet.export_archive(grid, tmp_path / "out.nc", format="netcdf-grid", **asked)
    with rasterio.open(dem) as given, rasterio.open(tmp_path / "out.tif") as back:
        assert (back.transform, back.crs) == (given.transform, given.crs)
        np.testing.assert_array_equal(back.read(), given.read())
        heights = given.read(1, masked=True).astype(float).filled(np.nan)
        with xr.open_dataset(tmp_path / "out.nc") as saved:
            np.testing.assert_array_equal(saved["height"][0], heights)
            assert (saved["x"][6], saved["y"][8]) == pytest.approx(given.xy(8, 6))
            assert CRS.from_cf(saved["crs"].attrs) == CRS(given.crs)
        np.testing.assert_array_equal(townmet.summarise(grid, **asked)["height"][0], heights)

        townmet.export_archive(
            grid.isel(y=[5, 6], x=[2]), tmp_path / "cut.tif", format="geotiff", **asked
        )
        with rasterio.open(tmp_path / "cut.tif") as cut:
            assert cut.xy(1, 0) == pytest.approx(given.xy(6, 2))
            assert cut.read(1)[1, 0] == heights[6, 2]
    assert_cf(tmp_path / "out.nc")


@pytest.fixture(scope="module")
def raster(tmp_path_factory):
    """An archive on pixels of 0.15 by 0.1 degrees, and a zone over one and a half of row 3."""
    folder = tmp_path_factory.mktemp("raster")
    townmet.run(ROWS, folder / "out", targets=synthetic_dem(folder / "dem.tif", "degrees"))
    zones = zone_file(folder / "zones.geojson", West=box(-114.2, 53.6, -113.975, 53.7))
    return folder / "out", {"zones": zones, "zone_field": "name"}


def test_zones_and_places_are_found_among_pixels(raster, tmp_path):
    out, zones = raster
    tmax = load(out)["tmax"].to_numpy()
    found = townmet.summarise(out, variables="tmax", **zones)["tmax"][:, 0]
    np.testing.assert_allclose(found, (2 * tmax[:, 3, 0] + tmax[:, 3, 1]) / 3, atol=0.006)
    here = townmet.summarise(out, variables="tmax", at=(53.61, -113.91))["tmax"]
    np.testing.assert_array_equal(here[:, 0], tmax[:, 3, 1])
    with pytest.raises(townmet.InputError, match="none of the raster's pixels"):
        townmet.summarise(out, at=(53.95, -114))
    with pytest.raises(townmet.InputError, match="keep its grid"):
        townmet.export_archive(out, tmp_path / "a.tif", format="geotiff", resolution_m=500)


def test_a_map_shows_the_pixels_under_the_zones_outlines(raster, tmp_path, monkeypatch, caplog):
    out, zones = raster
    figures = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda f, to, **_: figures.append(f) or to.touch()
    )
    townmet.draw_map(out, tmp_path / "map.png", variable="tmax", **zones)
    assert "blank" not in caplog.text
    axes = figures[0].axes[0]
    image = axes.images[-1]
    np.testing.assert_array_equal(image.get_array().filled(np.nan), load(out)["tmax"][-1])
    assert image.get_extent() == pytest.approx([-114.2, -113.15, 53.1, 54])
    (outline,) = axes.collections[0].get_paths()
    assert outline.get_extents().extents == pytest.approx([-114.2, 53.6, -113.975, 53.7])


def test_the_viewer_gets_the_pixels_and_speaks_of_no_township(raster):
    from townmet.viewer.app import application

    client = TestClient(application(raster[0], None))
    targets = client.get("/api/targets").json()
    assert targets["ids"][0] == "r2c0"
    assert targets["corners"][0] == [
        [53.8, -114.2],
        [53.8, -114.05],
        [53.7, -114.05],
        [53.7, -114.2],
    ]
    assert "township" not in client.get("/api/archive").text.lower()
