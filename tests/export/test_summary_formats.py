"""Each kind of summary reaches every table, layer, raster and map with the same numbers."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet
import pyogrio
import pyproj
import pytest
import rasterio
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

import townmet
from support import box, load, make, write, zone_file
from townmet.cli.commands import app
from townmet.export.maps import map_figure
from townmet.summaries import normals
from townmet.summaries.question import Question
from townmet.summaries.selection import select_one_period

SEASON = {"period": "season", "season": "05-01:08-31", "normal": "1999-2008"}
FARM_IN_METRES = pyproj.Transformer.from_crs(4269, 3400).transform(53.585, -113.47)


@pytest.mark.parametrize("by_zone", [False, True], ids=["townships", "zones"])
@pytest.mark.parametrize("accumulate", [False, True], ids=["seasons", "running"])
def test_every_format_holds_the_same_anomalies(decades, tmp_path, monkeypatch, by_zone, accumulate):
    monkeypatch.setattr(normals, "_CELLS_FOR_THREADS", 0)
    asked = SEASON | {"variables": "gdd", "accumulate": accumulate, "townships": "53-24-4"}
    asked["start"] = "2010-06-18" if accumulate else "2008-01-01"
    if by_zone:
        zones = zone_file(tmp_path / "z.geojson", county=box(-113.7, 53.55, -113.42, 53.68))
        asked |= {"townships": None, "zones": zones, "zone_field": "name"}
    expected = townmet.summarise(decades, **asked)["gdd_anomaly"].values.ravel()
    assert len(expected) == 3 and not np.isnan(expected).any()

    def written(kind, name):
        townmet.export_archive(decades, tmp_path / name, format=kind, layout="tidy", **asked)
        return tmp_path / name

    about, _, _, fields = pyogrio.raw.read(written("gpkg", "a.gpkg"), layer=0)
    with rasterio.open(written("geotiff", "a.tif").with_stem("a_anomaly")) as raster:
        pixels = next(raster.sample([FARM_IN_METRES]))
    grid = xr.load_dataset(written("netcdf-grid", "a.nc"))["gdd_anomaly"]
    for found in (
        pd.read_csv(written("csv", "a.csv"))["gdd_anomaly"],
        pd.read_parquet(written("parquet", "a.parquet"))["gdd_anomaly"],
        fields[list(about["fields"]).index("gdd_anomaly")],
        pixels,
        grid.sel(x=FARM_IN_METRES[0], y=FARM_IN_METRES[1], method="nearest"),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_parquet_is_typed_and_has_units(archive, tmp_path):
    townmet.export_archive(
        archive, tmp_path / "a.parquet", format="parquet", latest=True, with_place=True
    )
    table = pyarrow.parquet.read_table(tmp_path / "a.parquet")
    kinds = [str(table.schema.field(name).type) for name in ("date", "tmax", "tmax_n", "lat")]
    assert kinds == ["date32[day]", "double", "int32", "double"]
    assert table.schema.field("rs").metadata[b"units"] == b"MJ m-2"
    assert json.loads(table.schema.metadata[b"units"])["elevation"] == "m"
    stored = load(archive)["tmax"][-1]
    np.testing.assert_allclose(table["tmax"].to_numpy(), stored, atol=1e-4)
    assert table["tmax"].null_count == stored.isnull().sum() > 0


def figure_of(folder, name, limits=None, **asked):
    selection = select_one_period(folder, Question(variables=name, **asked), None)
    figure = map_figure(selection, name, None, limits)
    figure.draw_without_rendering()
    return figure


def test_a_map_of_departures_diverges_and_names_its_period_and_method(decades):
    figure = figure_of(decades, "gdd_anomaly", **SEASON)
    low, high = figure.axes[1].get_ylim()
    assert low == -high != 0
    assert "1 May to 20 June 2010 (season to date)" in figure.get_suptitle()
    assert "by inverse distance" in figure.get_supxlabel()
    assert figure_of(decades, "tmax", (0, 30)).axes[1].get_ylim() == (0, 30)


def test_a_set_of_maps_has_plain_words_and_one_frame(decades):
    asked = {"end": "2002-08-01", "normal": "1999-2008"}
    rain = figure_of(decades, "precip_once_in", last=90, **asked)
    year = figure_of(decades, "precip_percent", last=365, **asked)
    soil = figure_of(decades, "soil_water_once_in", end="2003-08-15", normal="2002-2009")
    assert [each.get_suptitle() for each in (rain, year, soil)] == [
        "Rain in the 90 days to 1 August 2002",
        "Rain and snow in the 365 days to 1 August 2002",
        "Soil water on 15 August 2003",
    ]
    classes, shares = ([t.get_text() for t in f.axes[1].get_yticklabels()] for f in (rain, year))
    assert classes[0].startswith("Dry") and classes[-1].startswith("Wet")
    assert shares[-1] == "200% or more"
    # The northern township has gaps, and its soil water is unknown for years.
    assert "gap in the stations' records" in soil.get_supxlabel().replace("\n", " ")
    assert "until" not in soil.get_supxlabel() and "Daily" not in year.get_supxlabel()
    assert len({tuple(each.axes[0].get_position().bounds) for each in (rain, year, soil)}) == 1
    one = figure_of(decades, "soil_water", end="2002-08-01", townships="53-24-4")
    assert "gap" not in one.get_supxlabel()


def test_a_map_has_the_configs_zones_and_on_request_its_stations(decades, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        Figure, "savefig", lambda own, path, **_: (figures.append(own), path.touch())
    )
    zone_file(tmp_path / "z.geojson", a=box(-114, 53, -113, 54), b=box(-113, 50, -112, 51))
    config = '[viewer]\nzones = "z.geojson"\nzone_field = "name"\n'
    config += '[about]\ncredit = "From us"\ndisclaimer = "No warranty"'
    command = [
        "map",
        decades,
        "--variable=precip",
        "--out",
        tmp_path / "a.png",
        "--date=2001-06-01",
    ]
    for more in ([], ["--stations", "--config", write(tmp_path / "c.toml", config)]):
        assert CliRunner().invoke(app, list(map(str, command + more))).exit_code == 0
    plain, full = (each.axes[0] for each in figures)
    assert len(full.collections[-1].get_paths()) == 2 and len(full.lines) == len(plain.lines) + 1
    assert len(full.lines[-1].get_xdata()) == 5  # of six, one is out in 2001
    assert figures[1].get_supxlabel().endswith("\nFrom us\nNo warranty")


def test_a_map_shows_dates_as_dates(decades):
    figure = figure_of(decades, "last_frost", period="year", end="2009-12-31")
    assert any(label.get_text().endswith(" May") for label in figure.axes[1].get_yticklabels())


def test_make_season(decades, tmp_path):
    config = write(tmp_path / "c.toml", f'out = "{decades}"')
    make("season", f"CONFIG={config}", "NORMAL=1999-2008", "VARIABLES=precip", f"TO={tmp_path}")
    assert pd.read_csv(tmp_path / "season.csv")["To Date"].all()
    assert (tmp_path / "precip.png").stat().st_size > 20_000
