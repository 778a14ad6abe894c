import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import townmet
from support import GEOD, HEADER, brute_force, few_townships, load, place, real, settings, write
from townmet.common.geodesy import Places, distances_km, find_neighbours
from townmet.interpolation.inverse_distance import InverseDistance


def at_centre(folder, rows, lat=53.0, lon=-113.0, **changes):
    """The archive's values at one point.

    Rows are (id, "lat,lon", tmax, tmin) on 1 June 2021, or whole lines.
    """
    lines = [row if isinstance(row, str) else "{},2021-06-01,{},{},{}".format(*row) for row in rows]
    targets = write(folder / "targets.csv", f"id,lat,lon\nP,{lat},{lon}\n")
    observations = write(folder / "in.csv", HEADER + "\n".join(lines))
    townmet.run(observations, folder / "out", targets=targets, settings=settings(**changes))
    return load(folder / "out").squeeze()


def flags(cell, name="tmax"):
    return tuple(cell[f"{name}_{flag}"].item() for flag in "ncf")


def test_the_ninth_station_enters_when_the_nearest_is_silent(tmp_path):
    cell = at_centre(
        tmp_path, [(k, place(10 * k, 40 * k), "" if k == 1 else 20, 5) for k in range(1, 10)]
    )
    assert flags(cell) == pytest.approx((8, 20, 90))
    assert flags(cell, "tmin") == pytest.approx((8, 10, 80))


def test_only_the_three_farthest_of_a_hundred_report(tmp_path):
    cell = at_centre(
        tmp_path, [(k, place(k, 7 * k), 21 if k > 97 else "", 5) for k in range(1, 101)]
    )
    assert (cell["tmax"], *flags(cell)) == pytest.approx((21, 3, 98, 100))


@pytest.mark.parametrize(("neighbours", "expected"), [(8, (3, 10, 30)), (1, (1, 10, 10))])
def test_few_stations(tmp_path, neighbours, expected):
    cell = at_centre(
        tmp_path,
        [(k, place(10 * k), 20, 5) for k in (1, 2, 3)],
        interpolation__neighbours=neighbours,
    )
    assert flags(cell) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("km", "expected"), [(199, (20, 1, 199, 199, 0)), (201, (np.nan, 0, np.nan, np.nan, 1))]
)
def test_the_radius(tmp_path, km, expected):
    cell = at_centre(tmp_path, [("A", place(km), 20, 5)])
    np.testing.assert_allclose([cell["tmax"], *flags(cell), cell["quality"]], expected)


@pytest.mark.parametrize(("values", "expected"), [([20], 20), ([20, 23], 21.5)])
def test_stations_on_the_centre(tmp_path, values, expected):
    cell = at_centre(
        tmp_path, [*((k, place(0), v, 5) for k, v in enumerate(values)), ("far", place(5), 28, 5)]
    )
    assert (cell["tmax"], *flags(cell)) == pytest.approx((expected, len(values) + 1, 0, 5))


def test_a_degree_east_is_nearer_than_most_of_a_degree_north(tmp_path):
    rows = [("A", "55,-112", 20, 5), ("B", "55.7,-113", 25, 5)]
    cell = at_centre(tmp_path, rows, lat=55, interpolation__neighbours=1)
    assert (cell["tmax"], cell["tmax_c"]) == pytest.approx((20, 64), abs=0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_a_tie_for_eighth_place_goes_to_the_lower_id(tmp_path, order):
    rows = [(f"N{k}", place(k), 20, 5) for k in range(1, 8)] + [
        ("A", "53,-112.5", 20, 5),
        ("B", "53,-113.5", 28, 5),
    ]
    assert at_centre(tmp_path, rows[::order])["tmax"] == 20


def test_crossed_temperatures_stay_and_are_flagged(tmp_path):
    cell = at_centre(tmp_path, [("A", place(10), "", 5), ("B", place(100), 0, -10)])
    np.testing.assert_allclose(
        [cell[name] for name in ("tmax", "tmin", "rs", "quality")], [0, 3.64, np.nan, 2]
    )


def test_zeros_are_values(tmp_path):
    cell = at_centre(tmp_path, [("A", place(10), 0.0, 0.0)])
    assert [cell[name].item() for name in ("tmax", "tmin", "rs", "quality")] == [0, 0, 0, 0]


def test_both_ends_of_a_leap_year(tmp_path):
    days = at_centre(tmp_path, [f"A,{day},53,-113,2,-5" for day in ("2024-02-29", "2024-12-31")])
    assert days["rs"].dropna("time")["time"].to_index().day_of_year.tolist() == [60, 366]


def test_nothing_wraps_at_the_widest_settings(tmp_path):
    rows = [(k, place(340 + k, k), 20, 5) for k in range(300)]
    cell = at_centre(
        tmp_path,
        rows,
        interpolation__radius_km=640,
        interpolation__neighbours=1000,
        interpolation__power=8,
    )
    assert (cell["tmax"], *flags(cell)) == pytest.approx((20, 300, 340, 639))


def test_an_impossible_value_never_reaches_a_township(tmp_path):
    rows = [
        ("A", place(1), 75, -99),
        ("B", place(2), 9999.9, "M"),
        *((k, place(50), 20, 5) for k in range(9)),
    ]
    cell = at_centre(tmp_path, rows)
    assert (cell["tmax"], cell["tmin"], cell["tmax_c"]) == pytest.approx((20, 5, 50))


def test_distances_follow_the_ellipsoid_anywhere():
    rng = np.random.default_rng(1)
    lat, lon, km = rng.uniform(-89, 89, 300), rng.uniform(-180, 180, 300), rng.uniform(0, 640, 300)
    x, y, _ = GEOD.fwd(lon, lat, rng.uniform(0, 360, 300), km * 1000)
    assert np.abs(np.diag(distances_km(Places(lat, lon, lat), Places(y, x, y))) - km).max() < 0.001


@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 60),
    silent=st.sampled_from([0, 0.02, 0.3, 0.9, 1]),
    neighbours=st.integers(1, 12),
    radius_km=st.sampled_from([30, 200, 600]),
    power=st.sampled_from([0, 1, 2.5]),
    centre=st.sampled_from([(53, -113), (-20, 179.5), (87, 0)]),
)
def test_any_network_equals_brute_force(seed, count, silent, neighbours, radius_km, power, centre):
    rng = np.random.default_rng(seed)
    lat, lon = (centre + rng.uniform(-1.5, 1.5, (count + 3, 2))).T
    lat[0], lon[0] = lat[3], lon[3]
    targets, stations = Places(lat, lon, lat)[:3], Places(lat, lon, lat)[3:]
    values = np.where(
        rng.random((count, 12)) < silent, np.nan, rng.normal(0, 15, (count, 12))
    ).astype("float32")
    found = InverseDistance(neighbours, power).fit(stations, values)(
        targets, find_neighbours(targets, stations, radius_km)
    )
    for target, day in np.ndindex(3, 12):
        rows = zip(range(count), stations.lat, stations.lon, values[:, day], strict=True)
        expected = brute_force(lat[target], lon[target], rows, neighbours, radius_km, power)
        np.testing.assert_allclose([field[target, day] for field in found[:4]], expected, atol=1e-3)


def test_real_stations_with_gaps_equal_brute_force(tmp_path):
    rows = pd.read_csv(real("alberta/daily_2007_2009.csv")).merge(
        pd.read_csv(real("alberta/stations.csv"))
    )
    rows = rows.sample(frac=0.6, random_state=2)
    townmet.run(
        write(tmp_path / "in.csv", rows), tmp_path / "out", targets=few_townships(tmp_path, 150)
    )
    archive = load(tmp_path / "out")
    for date in sorted(set(rows["date"]))[::90]:
        day = archive.sel(time=date)
        for name in ("tmax", "tmin"):
            stations = rows.loc[rows["date"] == date, ["station_id", "lat", "lon", name]].to_numpy()
            expected = [
                brute_force(*point, stations)
                for point in zip(day["lat"].values, day["lon"].values, strict=True)
            ]
            found = np.transpose([day[name + end] for end in ("", "_n", "_c", "_f")])
            np.testing.assert_allclose(found, expected, atol=0.0051)
