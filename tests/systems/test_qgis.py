"""Exports in real QGIS, off screen."""

import json
import os
import subprocess
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import townmet
from support import ROOT, assert_same_picture, load, program

pytestmark = pytest.mark.systems

DAYS = ["2024-02-08", "2024-02-09", "2024-02-10"]


def qgis(*arguments, zone="America/Edmonton"):
    python = Path(program("gdalinfo")).with_name("python3")
    command = [python, Path(__file__).with_name("qgis_probe.py"), *arguments]
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "TZ": zone}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("zone", ["America/Edmonton", "Europe/Berlin"])
def test_each_frame_of_an_animation_shows_its_own_day(archive, tmp_path, zone):
    townmet.export_archive(
        archive, tmp_path / "t.gpkg", format="gpkg", start=DAYS[0], townships="T053R24W4"
    )
    assert qgis("frames", tmp_path / "t.gpkg", *DAYS, zone=zone) == [[day] for day in DAYS]


@pytest.mark.parametrize(
    ("kind", "name", "renderer"),
    [
        ("gpkg", "t.gpkg", "graduatedSymbol"),
        ("geotiff", "t.tif", "singlebandpseudocolor"),
        ("netcdf-grid", "t.nc", "singlebandpseudocolor"),
    ],
)
def test_a_layer_opens_in_the_colours_of_its_values(archive, tmp_path, kind, name, renderer):
    townmet.export_archive(archive, tmp_path / name, format=kind, variables="tmax", start=DAYS[0])
    # The last feature is drawn on top, and of a raster the first band.
    day = load(archive).sel(time=DAYS[-1] if kind == "gpkg" else DAYS[0])
    whole = townmet.list_townships().query("east - west > 0.14").index.to_numpy()
    some = day.sel(township=whole[::40]).dropna("township", subset=["tmax"])
    places = [
        f"{lat},{lon}" for lat, lon in zip(some["lat"].values, some["lon"].values, strict=True)
    ]
    seen = qgis("picture", tmp_path / name, tmp_path / "seen.png", *places)
    assert seen["renderer"] == renderer
    scale = matplotlib.colormaps["plasma"](np.arange(256))[:, :3]
    distances = np.linalg.norm(np.array(seen["colours"])[:, None] - scale, axis=2)
    assert distances.min(axis=1).max() < 0.05
    assert np.corrcoef(distances.argmin(axis=1), some["tmax"])[0, 1] > 0.93
    if kind == "gpkg":
        assert seen["aliases"]["tmax"] == "Daily maximum air temperature (°C)"


def test_townships_with_no_value_are_grey(archive, tmp_path):
    townmet.export_archive(
        archive, tmp_path / "t.gpkg", format="gpkg", latest=True, max_closest_km=30
    )
    closest = load(archive)["tmax_c"][-1].to_series().filter(like="R10W4")
    far = townmet.list_townships().loc[closest.idxmax()]
    seen = qgis("picture", tmp_path / "t.gpkg", tmp_path / "seen.png", f"{far.lat},{far.lon}")
    assert seen["colours"][0] == pytest.approx(matplotlib.colors.to_rgb("#d4d4d4"), abs=0.01)


def test_the_tutorials_layer_looks_as_shown(tmp_path):
    townmet.run(
        out=tmp_path / "a",
        start="2024-05-01",
        settings=townmet.load_settings(ROOT / "configs/sample.toml"),
    )
    season = {"variables": "gdd", "period": "season", "season": "05-01:08-31", "latest": True}
    townmet.export_archive(tmp_path / "a", tmp_path / "season.gpkg", format="gpkg", **season)
    qgis("picture", tmp_path / "season.gpkg", tmp_path / "layer.png")
    assert_same_picture(tmp_path / "layer.png", ROOT / "docs" / "layer.png")


def test_a_month_stays_through_all_its_frames(archive, tmp_path):
    townmet.export_archive(
        archive, tmp_path / "month.gpkg", format="gpkg", period="month", townships="T053R24W4"
    )
    seen = qgis(
        "frames", tmp_path / "month.gpkg", "2024-01-01", "2024-01-15", "2024-01-31", "2024-02-01"
    )
    assert seen == [["2024-01-01"]] * 3 + [["2024-02-01"]]
