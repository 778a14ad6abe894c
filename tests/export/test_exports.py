import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from matplotlib.image import imread

import townmet
from support import HEADER, load, real, settings, write

EDMONTON, DAY = "T053R24W4", {"start": "2024-01-15", "end": "2024-01-15"}
TO_10TM = pyproj.Transformer.from_crs("EPSG:4269", "EPSG:3400", always_xy=True)


def table(archive, folder, **options):
    townmet.export_archive(archive, folder / "t.csv", format="csv", **options)
    return pd.read_csv(folder / "t.csv")


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    folder = tmp_path_factory.mktemp("points")
    targets = write(folder / "t.csv", 'id,lat,lon\n=1+1,53,-113\n"../é,""x",53.1,-113\nfar,10,10')
    townmet.run(
        write(folder / "in.csv", HEADER + "A,2021-06-01,53,-113,20,5"),
        folder / "out",
        targets=targets,
    )
    return folder / "out"


def test_csv_has_the_titles_of_the_services_own_export(archive, tmp_path):
    ours = table(archive, tmp_path, townships=[EDMONTON])
    theirs = pd.read_csv(
        real("alberta/acis_township_export_2017_2019.csv"), encoding="latin-1", nrows=1
    )
    assert list(ours)[:5] == [*theirs.columns[:4], "Modelled Incoming Rad. Total (MJ/m2)"]


def test_csv_has_the_services_layout(archive, tmp_path):
    ours = table(archive, tmp_path, at=[(53.59, -113.5)], townships=["t1 r1 w4"])
    assert ours["Township"].tolist() == ["T001R01W4"] * 53 + [EDMONTON] * 53
    cell, row = load(archive).sel(township=EDMONTON, time="2024-02-10"), ours.iloc[-1]
    assert (row["Date"], row["Air Temp. Max. (°C)"]) == ("2024-02-10", pytest.approx(cell["tmax"]))
    flags = "N={}, C={:.2f}, F={:.2f}".format(*(cell[f"tmin_{flag}"].item() for flag in "ncf"))
    assert row["Air Temp. Min. Interpolation Flags"] == flags
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbfTownship")
    assert townmet.check(tmp_path / "t.csv").rows == 106


def test_tidy_csv_holds_every_value(archive, tmp_path):
    ours = table(archive, tmp_path, layout="tidy").set_index(["township_id", "date"])
    data = load(archive)
    assert set(ours) == set(data.data_vars)
    for name in ours:
        np.testing.assert_allclose(ours[name], data[name].values.T.ravel(), atol=1e-9)


def test_a_file_for_each_township_and_users_text_stays_text(points, tmp_path):
    files = townmet.export_archive(
        points, tmp_path / "each", format="csv", per_township=True, encoding="latin-1"
    )
    rows = [pd.read_csv(file, encoding="latin-1").iloc[0] for file in files]
    assert [row["Township"] for row in rows] == ["'=1+1", '../é,"x', "far"]
    assert (
        rows[2]["Air Temp. Max. Interpolation Flags"] == "N=0"
        and len(list((tmp_path / "each").iterdir())) == 3
    )


def test_periods_give_means_counts_and_only_whole_sums(archive, tmp_path):
    ours = (
        table(archive, tmp_path, layout="tidy", period="month")
        .set_index(["date", "township_id"])
        .sort_index()
    )
    january = load(archive).sel(time="2024-01").sortby("township")
    np.testing.assert_allclose(
        ours.loc["2024-01-01", "tmax"], january["tmax"].mean("time"), atol=0.0051
    )
    np.testing.assert_allclose(
        ours.loc["2024-01-01", "rs"], january["rs"].sum("time", skipna=False), atol=1e-6
    )
    np.testing.assert_equal(
        ours.loc["2024-01-01", "et0_days"].to_numpy(), january["et0"].count("time").values
    )
    assert 0 < ours.loc["2024-01-01", "rs"].isna().sum() < 7179
    assert (
        ours.loc["2023-12-01", "rs"].isna().all()
        and ours.loc[("2023-12-01", EDMONTON), "rs_days"] == 12
    )
    whole = table(archive, tmp_path, layout="tidy", period="all", townships=EDMONTON).iloc[0]
    assert (whole["days"], whole["rs"]) == (
        53,
        pytest.approx(load(archive)["rs"].sel(township=EDMONTON).sum()),
    )


@pytest.mark.parametrize(
    ("option", "limit", "flag"),
    [("min_stations", 3, "n"), ("max_closest_km", 40, "c"), ("max_farthest_km", 100, "f")],
)
def test_screening(archive, tmp_path, option, limit, flag):
    full, screened = (
        table(archive, tmp_path, layout="tidy", **DAY, **more) for more in ({}, {option: limit})
    )
    fails = {
        name: full[f"{name}_n"] < limit if flag == "n" else full[f"{name}_{flag}"] > limit
        for name in ("tmax", "tmin")
    }
    assert 0 < fails["tmax"].mean() < 1
    pd.testing.assert_series_equal(screened["tmax"], full["tmax"].mask(fails["tmax"]))
    pd.testing.assert_series_equal(screened["rs"], full["rs"].mask(fails["tmax"] | fails["tmin"]))


def test_geopackage(archive, points, tmp_path):
    townmet.export_archive(
        archive, tmp_path / "t.gpkg", format="gpkg", start="2024-01-01", end="2024-02-05"
    )
    assert pyogrio.list_layers(tmp_path / "t.gpkg")[:, 0].tolist() == [
        "daily",
        "townships",
        "layer_styles",
    ]
    assert pyogrio.read_info(tmp_path / "t.gpkg", "daily")["features"] == 36 * 7179
    meta, _, shapes, fields = pyogrio.raw.read(
        tmp_path / "t.gpkg", "daily", where=f"township_id = '{EDMONTON}'"
    )
    fields = dict(zip(meta["fields"], fields, strict=True))
    assert meta["crs"] == "EPSG:4269" and fields["date"].dtype == "datetime64[D]"
    assert shapely.from_wkb(shapes[0]).contains(shapely.Point(-113.5, 53.59))
    np.testing.assert_allclose(
        fields["rs"], load(archive)["rs"].sel(township=EDMONTON, time=fields["date"])
    )
    townmet.export_archive(points, tmp_path / "t.gpkg", format="gpkg")
    assert pyogrio.list_layers(tmp_path / "t.gpkg").tolist()[:2] == [
        ["daily", "Point"],
        ["townships", "Point"],
    ]


def test_a_large_geopackage_holds_what_gdal_would_write(archive, tmp_path, monkeypatch):
    asked = {"format": "gpkg", "period": "season", "season": "01-05:03-01", "accumulate": True}
    asked |= {"variables": "rs", "with_place": True, "end": "2024-01-07", "min_stations": 2}
    townmet.export_archive(archive, tmp_path / "gdal.gpkg", **asked)
    monkeypatch.setattr("townmet.export.vectors._INDEXED_FEATURES", 15_000)
    townmet.export_archive(archive, tmp_path / "own.gpkg", **asked)
    paths = [tmp_path / "gdal.gpkg", tmp_path / "own.gpkg"]
    np.testing.assert_equal(*(pyogrio.raw.read(path, "running")[2:] for path in paths))
    for key in ("features", "total_bounds", "dtypes"):
        np.testing.assert_equal(*(pyogrio.read_info(path, "running")[key] for path in paths))


def test_a_users_own_style_is_never_lost(archive, tmp_path):
    asked = {"latest": True, "townships": EDMONTON, "variables": "rs"}
    own = write(tmp_path / "t.qml", "<qgis/>")
    townmet.export_archive(archive, tmp_path / "t.tif", format="geotiff", **asked)
    assert own.read_text() == "<qgis/>"
    townmet.export_archive(archive, tmp_path / "t.gpkg", format="gpkg", **asked)
    with closing(sqlite3.connect(tmp_path / "t.gpkg")) as database, database:
        database.execute("UPDATE layer_styles SET styleQML = '<qgis/>'")
    with pytest.raises(townmet.InputError, match="would be lost: layer_styles"):
        townmet.export_archive(archive, tmp_path / "t.gpkg", format="gpkg", **asked)


def test_both_rasters_hold_each_townships_value_with_no_seams(archive, tmp_path):
    span = {"start": "2024-01-15", "end": "2024-01-16"}
    townmet.export_archive(
        archive, tmp_path / "t.tif", format="geotiff", variables=["tmax_n"], **span
    )
    townmet.export_archive(
        archive, tmp_path / "t.nc", format="netcdf-grid", variables=["tmax_n"], **span
    )
    wide = townmet.list_townships().query("east - west > 0.04")
    with rasterio.open(tmp_path / "t.tif") as raster:
        assert (raster.crs.to_epsg(), raster.res, raster.dtypes[0], raster.nodata) == (
            3400,
            (1000, 1000),
            "float32",
            -9999,
        )
        assert raster.descriptions == ("tmax_n 2024-01-15", "tmax_n 2024-01-16")
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        image, pixels = (
            raster.read(2),
            rasterio.transform.rowcol(
                raster.transform, *TO_10TM.transform(wide["lon"], wide["lat"])
            ),
        )
    np.testing.assert_equal(
        image[pixels],
        load(archive)["tmax_n"].sel(time="2024-01-16", township=wide.index.to_numpy()).values,
    )
    assert (image[50:650, 100:550] != -9999).all()
    np.testing.assert_equal(
        xr.load_dataset(tmp_path / "t.nc")["tmax_n"][1].fillna(-9999).values, image
    )


def test_several_variables_go_to_a_folder_with_their_counts(archive, tmp_path):
    files = townmet.export_archive(
        archive,
        tmp_path,
        format="geotiff",
        variables=["tmax", "rs"],
        period="month",
        townships=EDMONTON,
    )
    assert sorted(map(str, tmp_path.glob("*.tif"))) == sorted(files) and len(files) == 4
    with (
        rasterio.open(tmp_path / "rs.tif") as sums,
        rasterio.open(tmp_path / "rs_days.tif") as days,
    ):
        assert sums.units[0] == "MJ m-2" and days.read()[:, 5, 5].tolist() == [12, 31, 10]
        assert (sums.read()[:, 5, 5] == -9999).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "geotif"}, "Did you mean geotiff"),
        ({"start": "2030-01-01"}, "between 2023-12-20 and 2024-02-10"),
        ({"townships": ["T200R01W4"]}, "townships run from 1 to 126"),
        ({"townships": ["my farm"]}, "not in the archive"),
        ({"at": [(53.5, 113.5)]}, "negative in Alberta"),
        ({"variables": ["tmx"]}, "Did you mean tmax"),
        ({"period": "week"}, "`period`"),
        ({"encoding": "ascii"}, "`encoding`"),
        ({"min_stations": -1}, "`min_stations`"),
        ({"format": "geotiff", "crs": "EPSG:4326"}, "projection in metres"),
        ({"format": "netcdf-grid", "resolution_m": 5}, "pixels"),
    ],
)
def test_mistakes_are_named_and_leave_no_file(archive, tmp_path, options, message):
    with pytest.raises(townmet.InputError, match=message):
        townmet.export_archive(archive, tmp_path / "t", **{"format": "csv"} | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["geotiff", "netcdf-grid"])
def test_rasters_of_points_are_refused(points, tmp_path, kind):
    with pytest.raises(townmet.InputError, match="no outlines"):
        townmet.export_archive(points, tmp_path / "t", format=kind)


def test_an_export_cannot_replace_a_year_of_the_archive(points):
    with pytest.raises(townmet.InputError, match="a file of an archive"):
        townmet.hourly(points, points / "townmet_2021.nc")


@pytest.mark.parametrize("variable", ["rs", "tmax_n", "quality"])
def test_a_map_shows_townships_without_data_in_grey(tmp_path, variable):
    townmet.run(
        write(tmp_path / "in.csv", HEADER + "A,2021-06-01,53,-113,20,5"),
        tmp_path / "out",
        settings=settings(),
    )
    pixels = imread(townmet.draw_map(tmp_path / "out", tmp_path / "m.png", variable=variable))[
        ..., :3
    ]
    grey, coloured = (
        (np.abs(pixels - 140 / 255).max(axis=2) < 0.01).mean(),
        (np.ptp(pixels, axis=2) > 0.1).mean(),
    )
    assert coloured > 0.05 and (grey > 0.2) == (variable == "rs")


def test_a_map_of_points(points, tmp_path):
    assert imread(townmet.draw_map(points, tmp_path / "m.png", title="$5 or $6")).shape[0] > 1000


def test_a_geopackage_with_other_layers_is_not_replaced(archive, tmp_path):
    path = tmp_path / "project.gpkg"
    for _ in range(2):
        townmet.export_archive(archive, path, format="gpkg", townships=EDMONTON, **DAY)
    point = shapely.to_wkb([shapely.Point(-113, 53)])
    pyogrio.raw.write(path, point, [], [], layer="farms", geometry_type="Point", crs="EPSG:4269")
    with pytest.raises(townmet.InputError, match="would be lost: farms"):
        townmet.export_archive(archive, path, format="gpkg", **DAY)
    assert "farms" in pyogrio.list_layers(path)[:, 0]


@pytest.mark.parametrize(
    "at", [(53.59, -113.5), "53.59,-113.5", ["53.59, -113.5"], np.array([[53.59, -113.5]])]
)
def test_a_place_is_a_pair_or_text_alone_or_in_a_list(archive, tmp_path, at):
    assert table(archive, tmp_path, at=at, **DAY)["Township"].tolist() == [EDMONTON]


def test_an_empty_list_and_the_ending_of_another_format_are_refused(archive, tmp_path):
    with pytest.raises(townmet.InputError, match="townships is empty"):
        table(archive, tmp_path, townships=[])
    with pytest.raises(townmet.InputError, match=r"ends in \.shp"):
        townmet.export_archive(archive, tmp_path / "x.shp", format="gpkg")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", [{"format": "shapefile"}, {"variables": "snow"}])
def test_only_a_close_name_is_suggested(archive, tmp_path, options):
    with pytest.raises(townmet.InputError) as caught:
        townmet.export_archive(archive, tmp_path / "t", **{"format": "csv"} | options)
    assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(("period", "days"), [("month", 10), ("year", 41)])
def test_the_latest_period_is_that_period_so_far(archive, tmp_path, period, days):
    options = {"layout": "tidy", "period": period, "townships": EDMONTON}
    latest = table(archive, tmp_path, latest=True, **options)
    assert latest["tmax_days"].tolist() == [days]
    assert latest.iloc[0].equals(table(archive, tmp_path, **options).iloc[-1])


@pytest.mark.parametrize(("place", "warned"), [("far", True), ("=1+1", False)])
def test_a_selection_with_no_data_gets_a_warning(points, tmp_path, caplog, place, warned):
    table(points, tmp_path, townships=place)
    assert ("Every value is blank" in caplog.text) == warned


def test_a_netcdf_grid_says_what_its_means_and_flags_are(archive, tmp_path):
    options = {"format": "netcdf-grid", "townships": EDMONTON}
    townmet.export_archive(archive, tmp_path / "m.nc", period="month", **options)
    months = xr.load_dataset(tmp_path / "m.nc")
    assert months["tmin"].cell_methods == "time: minimum within days time: mean over days"
    assert months[months["time"].climatology][1, 1] == np.datetime64("2024-02-01")
    townmet.export_archive(archive, tmp_path / "q.nc", variables="quality", **options)
    flags = xr.load_dataset(tmp_path / "q.nc", decode_cf=False)["quality"]
    assert flags.dtype == flags.flag_masks.dtype == "int16"
