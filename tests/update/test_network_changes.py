"""Synthetic stations that leave and come back under another id, and what a map then rests on."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pytest

import townmet
from support import HEADER, ROOT, cli, load, place, settings, synthetic_network, write

PLACES = [(53.6, -113.4), (53.3, -113.9), (54, -113), (53.2, -113), (53.9, -114), (53.5, -112.6)]
CONFIGS = [
    *sorted((ROOT / "configs").glob("alberta*.toml")),
    ROOT / "pipeline" / "townmet" / "service" / "site_files" / "townmet.toml",
]
RETURN = "2003-05-01"


@pytest.fixture(scope="module")
def rows():
    """All share their weather. The first is 3 C warmer, and is away from 2003 until May."""
    rows = synthetic_network(PLACES, "2000-01-01", "2003-06-15")
    is_first = rows["station_id"] == "SYN000"
    for name in ("tmax", "tmin"):
        rows[name] = rows.groupby("date")[name].transform("mean").round(1) + 3 * is_first
    rows = rows[~(is_first & rows["date"].between("2003", RETURN, inclusive="left"))]
    return rows[["station_id", "date", "lat", "lon", "elevation_m", "tmax", "tmin"]]


def with_new_id(rows, km, elevation_m=700.0):
    rows = rows.astype({"elevation_m": float})
    is_back = (rows["station_id"] == "SYN000") & (rows["date"] >= RETURN)
    lat, lon = map(float, place(km, 90, *PLACES[0]).split(","))
    rows.loc[is_back, ["station_id", "lat", "lon", "elevation_m"]] = "NEW", lat, lon, elevation_m
    return rows


def step_at_the_return(folder, rows, method, normals):
    """The change in how much warmer than the other stations a target 3 km from the first is."""
    chosen = {"interpolation__climatology": normals} if normals else {}
    targets = write(folder / "t.csv", f"id,lat,lon,elevation_m\nT,{place(3, 0, *PLACES[0])},700")
    chosen = settings(interpolation__method=method, **chosen)
    townmet.run(rows, folder / "out", targets=targets, start="2003-04-01", settings=chosen)
    weather = rows[rows["station_id"] == "SYN001"].set_index("date")["tmax"]["2003-04-01":]
    excess = load(folder / "out")["tmax"].squeeze().to_numpy() - weather
    return excess[RETURN:].mean() - excess[:"2003-04-30"].mean()


@pytest.mark.parametrize("method", ["idw", "kriging"])
@pytest.mark.parametrize("fitted_to", ["2002-12-31", None], ids=["fitted before", "fitted after"])
@pytest.mark.parametrize("km", [0.45, 1.7])
def test_a_station_that_returns_under_a_new_id_makes_no_step(tmp_path, rows, method, fitted_to, km):
    rows, normals = with_new_id(rows, km), tmp_path / "normals.nc"
    assert townmet.climatology(rows, normals, end=fitted_to).sizes["station"] == len(PLACES)
    assert abs(step_at_the_return(tmp_path, rows, method, normals)) < 0.2


@pytest.mark.parametrize("method", ["idw", "kriging"])
def test_without_a_climatology_the_return_is_a_step(tmp_path, rows, method):
    assert step_at_the_return(tmp_path, with_new_id(rows, 0.45), method, None) > 1


@pytest.mark.parametrize(
    ("km", "elevation_m", "stations"), [(2.5, 700, 7), (1, 900, 7), (1, 750, 6), (1, np.nan, 6)]
)
def test_a_station_far_off_or_far_above_is_another(rows, km, elevation_m, stations):
    assert townmet.climatology(with_new_id(rows, km, elevation_m)).sizes["station"] == stations


def test_a_station_that_reports_beside_an_older_one_has_its_own_normals(rows):
    beside = with_new_id(rows, 1).query("station_id == 'NEW'")
    assert townmet.climatology(pd.concat([rows, beside])).sizes["station"] == 7


def test_normals_of_an_earlier_release_keep_their_rule_and_status_says_so(tmp_path, rows):
    rows, normals = with_new_id(rows, 0.45), tmp_path / "normals.nc"
    rows.loc[(rows["station_id"] == "SYN002") & (rows["date"] >= RETURN), "lat"] += 0.004
    townmet.climatology(rows, normals, end="2002-12-31")
    step_at_the_return(tmp_path / "now", rows, "idw", normals)
    assert "newer than" not in str(townmet.status(settings(out=tmp_path / "now" / "out")))
    with netCDF4.Dataset(normals, "a") as file:
        file.delncattr("successor_km")
    assert step_at_the_return(tmp_path, rows, "idw", normals) > 0.5
    assert "2 of 6 stations are newer" in str(townmet.status(settings(out=tmp_path / "out")))
    with pytest.raises(townmet.InputError, match=r"interpolation\.climatology"):
        step_at_the_return(tmp_path / "now", rows, "idw", normals)


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.stem)
def test_shipped_configs_count_two_ids_of_one_station_once(tmp_path, config):
    lines = [
        f"{name},2021-07-01,{place(km)},20,5,1,60\n"
        for name, km in (("A", 10), ("B", 10.6), ("C", 12))
    ]
    rows = write(tmp_path / "in.csv", HEADER.strip() + ",precip,rh_mean\n" + "".join(lines))
    chosen = townmet.load_settings(config, {"sources": [], "stations": [], "overrides": None})
    targets = write(tmp_path / "t.csv", "id,lat,lon\nT,53,-113")
    townmet.run(rows, tmp_path / "out", targets=targets, settings=chosen)
    assert load(tmp_path / "out")["tmax_n"].item() == 2
    assert townmet.run(rows, tmp_path / "out", targets=targets, settings=chosen).files == ()


@pytest.fixture
def thin_rain(tmp_path):
    """Targets lie 0, 10, 30 and 500 km north of A. B is at 25 km, and only A has a gauge.

    On the latest day the gauge is silent.
    """
    lines = [
        f"{name},2021-07-0{day},{place(km)},20,5,{rain}\n"
        for name, km, day, rain in (("A", 0, 1, 2), ("B", 25, 1, ""), ("A", 0, 2, ""))
    ]
    rows = write(tmp_path / "in.csv", HEADER.strip() + ",precip\n" + "".join(lines))
    points = "".join(f"T{km},{place(km)}\n" for km in (0, 10, 30, 500))
    targets = write(tmp_path / "t.csv", f"id,lat,lon\n{points}")
    chosen = f'inputs = ["{rows.name}"]\ntargets = "{targets.name}"\nout = "out"\n'
    return write(tmp_path / "site.toml", f'{chosen}[output]\nextra = ["precip"]\n')


def test_run_and_status_give_each_elements_stations_and_median_distance(thin_rain):
    chosen = townmet.load_settings(thin_rain)
    summary = townmet.run(settings=chosen, end="2021-07-01")
    # The middle of 0, 5, 10 and out of range; and of 0, 10, 30 and out of range.
    expected = [
        {"element": name, "day": "2021-07-01", "stations": stations, "median_km": km}
        for name, stations, km in (("tmax", 2, 7.5), ("tmin", 2, 7.5), ("precip", 1, 20))
    ]
    assert list(map(vars, summary.coverage)) == expected
    assert json.loads(summary.record.read_text())["summary"]["coverage"] == expected
    assert townmet.status(chosen)["coverage"] == expected
    assert townmet.run(settings=chosen, end="2021-07-01").coverage == summary.coverage


def test_the_commands_say_so_also_of_a_day_without_gauges(thin_rain):
    for command in ("run", "status"):
        said = cli(command, "--config", thin_rain).stdout
        assert "2021-07-02 rests on\n  tmax        1 station; a median of 20.0 km" in said
        assert "  precip      0 stations; half or more of the townships have none in range" in said
    found = json.loads(cli("status", "--json", "--config", thin_rain).stdout)
    assert found["coverage"][-1]["median_km"] is None
