"""Whole runs on a few synthetic rows, whose right values can be worked out on paper."""

import numpy as np
import pandas as pd
import pytest

import townmet
from support import HEADER, load, place, settings, tidy, write
from townmet.summaries.normals import percentile_among


def run(folder, rows, elevation=700, **changes):
    targets = write(folder / "t.csv", f"id,lat,lon,elevation_m\nT,53,-113,{elevation}\n")
    header = "station_id,date,lat,lon,elevation_m,tmax,tmin,tdew,precip\n"
    inputs = write(folder / "in.csv", header + "\n".join(rows))
    summary = townmet.run(inputs, folder / "out", targets=targets, settings=settings(**changes))
    return summary, load(folder / "out").isel(township=0, time=0)


def test_a_corrected_place_redoes_its_days(tmp_path):
    other = "B,2023-07-01,53.1,-113,700,10,5,,"
    assert run(tmp_path, ["A,2023-07-01,52.9,-113,700,20,5,,", other])[1]["tmax"] == 15
    summary, day = run(tmp_path, ["A,2023-07-01,52.7,-113,700,20,5,,", other])
    assert (summary.days_written, day["tmax"]) == (1, 12.5)


def test_kriging_takes_5_degrees_a_km_off_temperature_and_2_off_the_dew_point(tmp_path):
    kriging = {"interpolation__method": "kriging", "output__extra": "vp"}
    _, day = run(tmp_path, ["A,2023-07-01,53.1,-113,700,25,15,12,"], 1700, **kriging)
    assert (day["tmax"], day["vp"]) == (20, pytest.approx(1.228))  # saturation at 10 C


@pytest.mark.parametrize(("tdew", "rejected"), [(21.9, 0), (22.1, 1)])
def test_a_dew_point_may_pass_tmin_but_not_tmax(tmp_path, tdew, rejected):
    summary, _ = run(tmp_path, [f"A,2023-07-01,53,-113,700,20,12,{tdew},"])
    assert summary.rows_rejected == rejected


def test_pcse_has_radiation_in_kilojoules(tmp_path):
    _, day = run(tmp_path, ["A,2023-07-01,53,-113,700,25,9,,2"], output__extra="precip")
    (path,) = townmet.export_archive(tmp_path / "out", tmp_path / "pcse", format="pcse")
    assert day["rs"] == pytest.approx(26.4, abs=0.1)  # 0.16 * 4 * an Ra of 41.3
    row = pd.read_csv(path, skiprows=8).iloc[0]
    assert row["IRRAD"] == round(1000 * day["rs"].item())
    assert row["VAP"] == 1.148  # assumed: saturation at Tmin


def test_aquacrop_has_each_value_under_its_title(tmp_path):
    _, day = run(tmp_path, ["A,2023-07-02,53,-113,700,25,9,,2"], output__extra="precip,et0")
    (path,) = townmet.export_archive(tmp_path / "out", tmp_path / "a", format="aquacrop")
    assert pd.read_csv(path, sep="\t").iloc[0].tolist() == [2, 7, 2023, 9, 25, 2, day["et0"]]


def test_a_season_that_ends_on_the_last_day_is_whole_and_a_frost_has_its_date(tmp_path):
    run(
        tmp_path,
        [f"A,2023-06-0{day},53,-113,700,20,{tmin},," for day, tmin in ((1, 3), (2, -1), (3, 2))],
    )
    season = {"period": "season", "season": "06-01:06-03", "variables": "last_frost"}
    townmet.export_archive(tmp_path / "out", tmp_path / "a.csv", format="csv", **season)
    row = pd.read_csv(tmp_path / "a.csv").iloc[0]
    assert (row["To Date"], row["Last Frost Date"]) == (False, "2023-06-02")


def test_years_that_equal_the_value_count_half_in_its_percentile():
    assert percentile_among(np.array(2.0), np.array([1.0, 2, 2, 5])) == 50


@pytest.mark.parametrize(("way", "mm"), [("conserving", 9), ("wet_dry", 9.45)])
def test_kriged_rain_has_no_lapse_rate(tmp_path, way, mm):
    kriging = {"interpolation__method": "kriging", "output__extra": "precip"}
    _, day = run(
        tmp_path,
        [f"A,2023-07-01,{place(0.01)},700,25,15,,9"],
        1700,
        interpolation__precipitation=way,
        **kriging,
    )
    assert day["precip"] == mm


def test_with_kriging_a_station_out_of_range_still_redoes_its_day(tmp_path):
    near = f"A,2023-07-01,{place(150)},700,25,15,,"
    days = [
        run(
            tmp_path,
            [near, f"B,2023-07-01,{place(250, 180)},700,{tmax},15,,"],
            interpolation__method="kriging",
        )[1]
        for tmax in (25, 30)
    ]
    assert days[0]["tmax"] == 25 and days[1]["tmax"] > 26


def test_blending_weighs_by_squared_distance_and_fades_with_the_cube(tmp_path):
    # Where the range is 0 the model gives nothing, so each pyranometer's miss is its own value.
    rows = [
        f"{n},2023-07-01,{place(km, turn)},9,9,{rs}"
        for n, km, turn, rs in (("A", 100, 90, 10), ("B", 150, 270, 23))
    ]
    targets = write(tmp_path / "t.csv", "id,lat,lon\nT,53,-113\n")
    inputs = write(tmp_path / "in.csv", HEADER.replace("\n", ",rs\n") + "\n".join(rows))
    townmet.run(inputs, tmp_path / "out", targets=targets, settings=settings(radiation__blend=True))
    # (9 * 10 + 4 * 23) / 13 = 14, and 1 - (100 / 200) ** 3 = 0.875.
    assert load(tmp_path / "out")["rs"].item() == pytest.approx(12.25, abs=0.02)


@pytest.mark.parametrize(
    ("title", "kept", "lost"),
    [("vp", 2.68, 2.70), ("rs", 0.45, 0.38), ("precip (in)", 1, 99.99)],
    ids=["15% over saturation at 20 C", "1% of Ra", "a code in inches"],
)
def test_the_edges_of_what_is_believed(tmp_path, title, kept, lost):
    rows = f"A,2023-07-01,53,-113,20,18,{kept}\nA,2023-07-02,53,-113,20,18,{lost}"
    table, findings = tidy(
        tmp_path, write(tmp_path / "a.csv", HEADER.replace("\n", f",{title}\n") + rows)
    )
    assert table[title.split()[0]].notna().tolist() == [True, False]
    assert len(findings) == (title != "precip (in)")


def test_a_longitude_east_of_180_is_west(tmp_path):
    table, _ = tidy(tmp_path, write(tmp_path / "a.csv", HEADER + "A,2023-07-01,53,247,20,5"))
    assert table["lon"].item() == -113
