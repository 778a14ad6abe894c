"""Kriging where some elevations are unknown."""

import numpy as np
import pandas as pd
import pytest

import townmet
from support import GEOD, load, real, sample, settings, update, write
from townmet.common.geodesy import Places, find_neighbours, find_others
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.kriging import Kriging
from townmet.townships.targets import places_of
from townmet.update.methods import Methods

KRIGING = Methods.of(settings(interpolation__method="kriging")).temperatures
CLEARDALE = "3074935"


def krige(stations, values, targets, method=KRIGING):
    return method.fit(stations, values)(targets, find_neighbours(targets, stations, 200))


def across_the_border(count, unknown, seed=0):
    """Synthetic stations in the Rockies, in and outside Alberta, with a fifth of the days lost."""
    rng = np.random.default_rng(seed)
    lat, lon = rng.uniform(50, 52, count), rng.uniform(-118, -113.5, count)
    height = rng.uniform(700, 2500, count)
    values = np.linspace(-8, 3, 6) * height[:, None] / 1000 + rng.normal(0, 0.5, (count, 6))
    values[rng.random(values.shape) < 0.2] = np.nan
    height[:unknown] = np.nan
    return Places(lat, lon, height), values.astype("float32")


def month_of(daily, stations, name, month):
    """A real network's places by station id, and one element on (station, day)."""
    rows = pd.read_csv(real(daily), dtype={"station_id": str})
    rows = rows[rows["date"].str.startswith(month)]
    values = rows.pivot(index="station_id", columns="date", values=name)
    table = pd.read_csv(real(stations), dtype={"station_id": str}).set_index("station_id")
    table = table.loc[values.index].rename(columns={"elevation_m": "elevation"})
    return table, values.to_numpy("float32")


@pytest.mark.parametrize("method", [KRIGING, Kriging()], ids=["terrain", "no terrain"])
def test_blanking_cleardale_leaves_distant_townships_alone(method):
    table, values = month_of(
        "alberta/daily_2007_2009.csv", "alberta/stations.csv", "tmax", "2008-07"
    )
    targets = places_of(townmet.list_townships())
    lon, lat = (np.full(len(targets), table.loc[CLEARDALE, name]) for name in ("lon", "lat"))
    targets = targets[GEOD.inv(lon, lat, targets.lon, targets.lat)[2] > 300_000]
    blanked = table.assign(elevation=table["elevation"].drop(CLEARDALE))
    known, unknown = (krige(places_of(t), values, targets, method) for t in (table, blanked))
    assert np.nanmax(np.abs((unknown.value - known.value).mean(axis=1))) < 0.5
    np.testing.assert_allclose(unknown.sd.mean(axis=1), known.sd.mean(axis=1), rtol=0.1)


def test_one_station_without_elevation_costs_british_columbia_nothing():
    table, values = month_of(
        "networks/british_columbia_2019_2020.csv.gz",
        "networks/british_columbia_stations.csv",
        "tmax",
        "2020-07",
    )
    stations, known = places_of(table), table["elevation"].notna().to_numpy()
    assert (~known).sum() == 1
    with_it = KRIGING.leave_one_out(stations, values, find_others(stations, 200)).value[known]
    stations, values = stations[known], values[known]
    without = KRIGING.leave_one_out(stations, values, find_others(stations, 200)).value
    assert np.nanmean(np.abs(with_it - values)) < 1.01 * np.nanmean(np.abs(without - values))


@pytest.mark.parametrize("method", [KRIGING, Kriging()], ids=["terrain", "no terrain"])
@pytest.mark.parametrize("unknown", [1, 8, 13, 14])
def test_the_closed_form_equals_really_leaving_out(method, unknown):
    stations, values = across_the_border(14, unknown)
    closed = method.leave_one_out(stations, values, find_others(stations, 200))
    for k in range(14):
        others, reported = np.arange(14) != k, ~np.isnan(values[k])
        plain = krige(stations[others], values[others], stations[k : k + 1], method)
        for mine, theirs in zip(closed, plain, strict=True):
            np.testing.assert_allclose(mine[k, reported], theirs[0, reported], atol=1e-4)


@pytest.mark.parametrize("unknown", [3, 16, 20])
def test_a_day_depends_only_on_the_stations_that_report(unknown):
    stations, values = across_the_border(20, unknown)
    targets = across_the_border(30, 10, seed=1)[0]
    whole = krige(stations, values, targets)
    for day in range(6):
        present = ~np.isnan(values[:, day])
        alone = krige(stations[present], values[present, day : day + 1], targets)
        for mine, theirs in zip(alone, whole, strict=True):
            np.testing.assert_allclose(mine[:, 0], theirs[:, day], atol=2e-6)


def test_a_target_takes_its_townships_elevation_and_a_wider_deviation():
    stations, values = across_the_border(20, 0)
    township = townmet.list_townships().loc[["T025R11W5"]]  # at Banff
    given = krige(stations, values, places_of(township))
    assumed = krige(stations, values, places_of(township.assign(elevation=np.nan)))
    np.testing.assert_allclose(assumed.value, given.value, atol=1e-5)
    assert (assumed.sd > given.sd).all()


def test_a_station_counts_for_less_where_its_height_is_the_terrains():
    stations = Places(np.full(2, 51.2), np.full(2, -115.6), np.array([2000, np.nan]))
    method = Kriging(terrain=lambda places: (np.array([2000.0]), np.array([400.0])))
    value = krige(stations, np.array([[10], [14]], "float32"), stations[:1], method).value
    assert 10 < value.item() < 11.5


@pytest.mark.parametrize("known", [0, 1])
def test_a_network_almost_without_heights_is_kriged_level(known):
    rng = np.random.default_rng(0)
    lat, lon = rng.uniform(51.5, 52.5, 20), rng.uniform(4.5, 6, 20)
    stations = Places(lat, lon, np.where(np.arange(20) < known, 10, np.nan))
    values = (4 * (lat[:, None] - 52) + rng.normal(0, 0.1, (20, 5))).astype("float32")
    targets = Places(np.array([51.7, 52.3]), np.full(2, 5.2), np.array([10, np.nan]))
    found = krige(stations, values, targets)
    np.testing.assert_allclose(found.value.mean(axis=1), [-1.2, 1.2], atol=0.15)
    np.testing.assert_array_equal(found.c, krige(stations, values, targets, InverseDistance()).c)


def test_validate_scores_what_run_would_give(tmp_path):
    rows = sample("2023-07-01", "2023-07-01").dropna(subset="tmax").assign(elevation_m=np.nan)
    chosen = settings(interpolation__method="kriging")
    metrics = townmet.validate(write(tmp_path / "all.csv", rows), settings=chosen)
    left_out, others = rows.iloc[:1], write(tmp_path / "others.csv", rows.iloc[1:])
    target = write(tmp_path / "target.csv", left_out[["station_id", "lat", "lon"]])
    townmet.run(others, tmp_path / "out", targets=target, settings=chosen)
    error = load(tmp_path / "out")["tmax"].item() - left_out["tmax"].item()
    scores = metrics["temperature"]["kriging"]["tmax"]["by_station"]
    assert scores[left_out["station_id"].item()]["bias"] == pytest.approx(error, abs=0.01)


def test_the_warnings_say_what_stands_in_for_an_elevation(tmp_path, caplog):
    rows = (
        "station_id,date,lat,lon,elevation_m,tmax,tmin\n"
        "KNOWN,2023-07-01,52,-112,800,20,10\n"
        "ALBERTA,2023-07-01,53,-113,,21,10\n"
        "SASK,2023-07-01,52,-109,,22,10\n"
    )
    update(tmp_path, rows, interpolation__method="kriging")
    assert "ALBERTA. Kriging takes the township's mean elevation" in caplog.text
    assert "SASK. Kriging uses such a station only for targets where" in caplog.text
