"""`interpolate` against an archive, the published method by brute force, and the CF checker."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st

import townmet
from support import FARMS, assert_cf, brute_force, load, sample, settings, write
from townmet.update import lazy

ROWS = sample("2023-12-01", "2024-01-20")
ROWS = ROWS[~ROWS["date"].between("2024-01-05", "2024-01-06")]  # two days that nobody reported
PLACES = townmet.list_townships().loc[FARMS]
METHODS = {
    "published": {},
    "neighbouring days": {"radiation__model": "prairie", "output__extra": "precip,et0,ra"},
    "kriging and blending": {
        "interpolation__method": "kriging",
        "radiation__model": "bristow_campbell",
        "radiation__blend": True,
        "output__extra": "precip,et0_pm",
    },
}


@pytest.fixture(scope="module", params=METHODS)
def method(request, tmp_path_factory):
    """Settings, and what `run` stores with them."""
    folder, chosen = tmp_path_factory.mktemp("run"), settings(**METHODS[request.param])
    codes = write(folder / "farms.txt", "\n".join(FARMS))
    townmet.run(ROWS, folder / "out", targets=codes, settings=chosen)
    return chosen, load(folder / "out")


def test_it_is_the_archive_with_all_its_labels(method):
    chosen, stored = method
    found = townmet.interpolate(ROWS, PLACES, settings=chosen).compute()
    xr.testing.assert_identical(found, stored)
    assert dict(found.dtypes) == dict(stored.dtypes)


@trials(max_examples=2)
@given(days=st.integers(18, 40), townships=st.integers(3, 5))
def test_no_value_depends_on_the_chunks(method, days, townships):
    chosen, stored = method
    chunks = {"time": days, "township": townships}
    found = townmet.interpolate(ROWS, PLACES, settings=chosen, chunks=chunks)
    assert (found.chunks["time"][0], found.chunks["township"][0]) == (days, townships)
    xr.testing.assert_equal(found.compute(), stored)


def test_points_get_the_published_method():
    points = pd.DataFrame({"lat": [53.5, 50.2], "lon": [-113.5, -112.1]}, ["home", "=far"])
    found = townmet.interpolate(ROWS, points).sel(time="2024-01-02").compute()
    day = ROWS.loc[ROWS["date"] == "2024-01-02", ["station_id", "lat", "lon", "tmax"]]
    for name, (lat, lon) in points.iterrows():
        own = [found[f"tmax{end}"].sel(township=name) for end in ("", "_n", "_c", "_f")]
        np.testing.assert_allclose(own, brute_force(lat, lon, day.to_numpy()), atol=0.006)


def test_only_the_chunks_asked_for_are_gridded_and_no_file_is_written(tmp_path, monkeypatch):
    gridded, real = [], lazy.interpolate_block
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lazy, "interpolate_block", lambda *a: gridded.append(len(a[1])) or real(*a))
    weather = townmet.interpolate(ROWS, settings=settings(radiation__model="prairie"))
    assert gridded == [] and weather.sizes == {"time": 51, "township": 7179}
    assert weather["rs"].sel(township=FARMS[1], time="2024-01-01").compute() > 0
    assert gridded == [520] and list(tmp_path.iterdir()) == []


def test_a_dataset_of_stations_is_read_in_its_own_units():
    expected = townmet.interpolate(ROWS, PLACES).compute()
    rows = ROWS.rename(columns={"station_id": "station", "date": "time"})
    stations = rows.set_index(["station", "time"]).to_xarray()
    xr.testing.assert_equal(townmet.interpolate(stations, PLACES).compute(), expected)
    kelvin = stations.drop_vars("tmax").assign(tasmax=stations["tmax"] + 273.15).transpose()
    kelvin["time"] = pd.to_datetime(kelvin["time"].to_numpy())
    kelvin["tasmax"].attrs["units"] = "K"
    found = townmet.interpolate(kelvin.chunk(), PLACES)["tmax"]
    np.testing.assert_allclose(found, expected["tmax"], atol=0.011)
    stations["lat"][0, 3] += 1
    with pytest.raises(townmet.InputError, match="lat changes with time"):
        townmet.interpolate(stations, PLACES)


def test_days_without_stations_are_missing_and_told_of(caplog):
    rows = pd.concat([ROWS, ROWS[ROWS["date"] == "2023-12-01"].assign(date="2021-12-31")])
    weather = townmet.interpolate(rows, PLACES).sel(time="2022").compute()
    assert weather["rs"].isnull().all() and (weather["quality"] == 1).all()
    assert "2022-01-01/2023-11-30, 2024-01-05/2024-01-06" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"chunks": {"y": 3}}, "time, township"),
        ({"chunks": {"time": 0}}, "chunks is"),
        ({"targets": FARMS}, "not a list"),
        ({"targets": pd.DataFrame({"lat": [95], "lon": [0]})}, "lat is outside"),
        ({"targets": pd.DataFrame({"id": ["a", "a"], "lat": 50, "lon": 0})}, "used twice"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(townmet.InputError, match=words):
        townmet.interpolate(ROWS, **arguments)


def test_saved_it_follows_cf_and_comes_back(tmp_path):
    weather = townmet.interpolate(ROWS, PLACES, settings=settings(output__extra="precip"))
    weather.to_netcdf(tmp_path / "weather.nc")
    assert_cf(tmp_path / "weather.nc")
    with xr.open_dataset(tmp_path / "weather.nc") as saved:
        xr.testing.assert_equal(saved, weather.compute())


@pytest.mark.systems
def test_a_cluster_gives_the_same_values():
    from distributed import Client

    chosen = settings(**METHODS["kriging and blending"])
    weather = townmet.interpolate(ROWS, PLACES, settings=chosen, chunks={"township": 2})
    with dask.config.set(scheduler="threads"):
        expected = weather.compute()
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        xr.testing.assert_identical(weather.compute(), expected)
