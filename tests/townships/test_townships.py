import sys

import numpy as np
import pandas as pd
import pytest
import rasterio

import townmet
from support import GEOD, ROOT, output_of, real, write
from townmet.townships.survey import township_at
from townmet.townships.targets import load_targets


def test_codes_centres_outlines_and_elevations_match_the_survey():
    survey = pd.read_csv(real("survey/townships.csv"), index_col="township_id")
    assert sorted(townmet.list_townships().index) == sorted(survey.index)
    ours = townmet.list_townships().loc[survey.index]
    assert len(ours) == 7179
    assert GEOD.inv(ours["lon"], ours["lat"], survey["lon"], survey["lat"])[2].max() < 450
    assert np.abs(ours["north"] - survey["lat_north"]).quantile(0.99) < 0.005
    assert np.abs(ours["west"] - survey["lon_west"]).quantile(0.99) < 0.01
    assert np.abs(ours["elevation"] - survey["elev_mean_m"]).median() < 15


def test_every_centre_lies_in_its_own_township():
    table = townmet.list_townships()
    assert (township_at(table["lat"].to_numpy(), table["lon"].to_numpy()) == np.arange(7179)).all()
    assert (
        township_at(np.array([48.9, 50, 50, 60.1]), np.array([-112, -109.9, -119, -115])) == -1
    ).all()


def test_the_script_makes_the_shipped_elevations():
    made = output_of(sys.executable, ROOT / "scripts" / "make_elevations.py")
    assert made == (ROOT / "pipeline/townmet/townships/elevations.txt").read_text()


@pytest.mark.parametrize(
    "text", ["T053R24W4\nt1 r1 w4\n", "township\r\nT053R24W4\r\n\r\nT001R01W4"]
)
def test_a_list_of_codes(tmp_path, text):
    assert list(load_targets(write(tmp_path / "t.csv", text)).index) == ["T053R24W4", "T001R01W4"]


def test_points_anywhere(tmp_path):
    targets = load_targets(
        write(tmp_path / "t.csv", "ID;Lat;Lon;Elevation (ft)\n007;-20,5;350;1000\nb;70;10;\n")
    )
    assert list(targets.index) == ["007", "b"]
    np.testing.assert_allclose(targets, [[-20.5, -10, 304.8], [70, 10, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T053R24W4\nT999R01W4\n", "line 2: 'T999R01W4' is not an Alberta township"),
        ("T053R24W4\nT53R24W4\n", "line 2: this township is listed twice"),
        ("id,lat,lon\na,1,2\na,3,4\n", "line 3: this id is used twice"),
        ("id,lat,lon\na,-113,53\n", "line 2: lat is outside"),
        ("id,lat,lon\na,north,53\n", "line 2: lat 'north' is not a number"),
        ("id,lat,lon\na,,53\n", "line 2: a target needs"),
        ("id,lat\na,1\n", "needs the columns"),
    ],
)
def test_bad_targets_are_named(tmp_path, text, message):
    with pytest.raises(townmet.InputError, match=message):
        load_targets(write(tmp_path / "t.csv", text))


def test_elevations_from_a_table_and_from_a_dem(tmp_path, caplog):
    assert (
        load_targets(write(tmp_path / "t.csv", "id,elevation_m\nT053R24W4,712\n"))[
            "elevation"
        ].item()
        == 712
    )
    heights = np.repeat((1000 * (54 - (np.arange(200) + 0.5) * 0.005 - 53))[:, None], 200, axis=1)
    grid = {
        "width": 200,
        "height": 200,
        "transform": rasterio.Affine(0.005, 0, -114, 0, -0.005, 54),
    }
    with rasterio.open(
        tmp_path / "dem.tif", "w", count=1, dtype="float32", crs="EPSG:4269", **grid
    ) as dem:
        dem.write(heights, 1)
    targets = load_targets(write(tmp_path / "t.csv", "T053R24W4\nT001R01W4"), tmp_path / "dem.tif")
    assert targets["elevation"].iloc[0] == pytest.approx(
        1000 * (targets["lat"].iloc[0] - 53), abs=3
    )
    assert targets["elevation"].iloc[1] == townmet.list_townships()["elevation"]["T001R01W4"]
    assert "misses 1 target" in caplog.text
