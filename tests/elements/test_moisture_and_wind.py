"""Precipitation, humidity, wind and Penman-Monteith, from files to the archive."""

import runpy

import numpy as np
import pandas as pd
import pytest

import townmet
from support import (
    ROOT,
    assert_same_archive,
    load,
    place,
    real,
    sample,
    settings,
    tidy,
    update,
    write,
)
from townmet import radiation

EVERYTHING = {
    "output__extra": "precip,vp,rh,wind,et0_pm",
    "radiation__model": "prairie_humidity",
    "radiation__blend": True,
}


def at_centre(folder, header, *stations, **changes):
    """The archive of one day at a point, from stations given as (km, bearing, cells)."""
    rows = [
        f"S{k},2023-07-01,{place(km, bearing)},{cells}"
        for k, (km, bearing, cells) in enumerate(stations)
    ]
    inputs = write(folder / "in.csv", "\n".join([f"station_id,date,lat,lon,{header}", *rows]))
    targets = write(folder / "t.csv", "id,lat,lon,elevation_m\nT,53,-113,700\n")
    townmet.run(inputs, folder / "out", targets=targets, settings=settings(**changes))
    return load(folder / "out").squeeze()


@pytest.mark.parametrize(
    ("way", "amounts", "expected"),
    [
        ("conserving", (8, 0, 0, 0), 0),
        ("conserving", (8, 8, 8, 0), 6 / 0.75**0.6),
        ("wet_dry", (8, 0, 0, 0), 0),
        ("wet_dry", (8, 8, 8, 0), 6 * 1.12),
    ],
)
def test_wet_or_dry_comes_first_and_rain_only_gauges_count(tmp_path, way, amounts, expected):
    gauges = [(50, 90 * k, f",,{mm}") for k, mm in enumerate(amounts)]
    day = at_centre(
        tmp_path,
        "tmax,tmin,precip",
        (10, 0, "20,10,"),
        *gauges,
        output__extra="precip",
        interpolation__precipitation=way,
    )
    assert day["precip"] == pytest.approx(expected, abs=0.01)
    assert (day["precip_n"], day["precip_c"], day["tmax_n"]) == (4, pytest.approx(50), 1)


def test_vapour_pressure_never_passes_saturation_at_tmax(tmp_path):
    day = at_centre(
        tmp_path,
        "tmax,tmin,tdew",
        (1, 0, "5,0,"),
        (150, 0, "30,20,20"),
        output__extra="vp,rh",
        interpolation__humidity="from_vp",
    )
    assert day["tmax"] == pytest.approx(5.17, abs=0.01)
    assert (day["vp"], day["rh"]) == pytest.approx((0.882, 100), abs=0.001)


@pytest.mark.parametrize(("cells", "bits"), [(",", 48), ("60,", 32), (",3", 16), ("60,3", 0)])
def test_quality_says_what_was_assumed(tmp_path, cells, bits):
    day = at_centre(
        tmp_path, "tmax,tmin,rh_mean,wind", (5, 0, f"24,11,{cells}"), output__extra="et0_pm,ra"
    )
    assert day["quality"] == bits
    inputs = {name: day[name].item() for name in ("tmax", "tmin", "rs", "ra", "vp", "wind")}
    assert day["et0_pm"] == pytest.approx(
        radiation.penman_monteith(**inputs, elevation=700), abs=0.01
    )


def test_winds_height_comes_from_the_title_or_the_settings(tmp_path):
    titled = at_centre(
        tmp_path / "a",
        "tmax,tmin,Wind Speed 10 m Avg. (km/h)",
        (5, 0, "24,11,10"),
        output__extra="wind",
    )
    assert titled["wind"] == pytest.approx(2.08)  # FAO-56, example 18
    untitled = ("tmax,tmin,Wind Speed (km/h)", (5, 0, "24,11,10"))
    at_centre(tmp_path / "b", *untitled)
    with pytest.raises(townmet.InputError, match="wind_height_m"):
        at_centre(tmp_path / "c", *untitled, output__extra="wind")
    told = at_centre(tmp_path / "c", *untitled, output__extra="wind", input__wind_height_m=10)
    assert told["wind"] == pytest.approx(2.08)


@pytest.mark.parametrize("method", ["idw", "kriging"])
def test_updates_in_any_order_equal_one_run(tmp_path, method):
    rows, chosen = (
        sample("2023-12-28", "2024-01-04"),
        EVERYTHING | {"interpolation__method": method},
    )
    update(tmp_path, rows, "whole", **chosen)
    for first, last in (
        ("2024-01-01", "2024-01-04"),
        ("2023-12-28", "2023-12-30"),
        ("2023-12-31",) * 2,
    ):
        update(tmp_path, rows[rows["date"].between(first, last)], **chosen)
    assert_same_archive(tmp_path / "whole", tmp_path / "out")


def test_an_archive_gains_them_in_place(tmp_path):
    rows, extra = sample("2023-12-30", "2024-01-02"), EVERYTHING["output__extra"]
    update(tmp_path, rows, "whole", output__extra=extra)
    update(tmp_path, rows)
    update(tmp_path, rows, output__extra=extra)
    assert_same_archive(tmp_path / "whole", tmp_path / "out")


def test_odd_gauges_are_reported_and_kept(tmp_path):
    dates = pd.date_range("2023-06-01", periods=40).strftime("%Y-%m-%d")
    amounts = np.tile(np.arange(40) % 2 * 6.0, (5, 1))
    amounts[0], amounts[1, 10] = 0, 120
    rows = [
        f"G{k},{date},{place(20, 72 * k)},{mm}"
        for k in range(5)
        for date, mm in zip(dates, amounts[k], strict=True)
    ]
    table, findings = tidy(
        tmp_path, write(tmp_path / "in.csv", "\n".join(["station_id,date,lat,lon,precip", *rows]))
    )
    found = findings[["check", "station_id", "action"]].to_numpy().tolist()
    assert found == [["dry_gauge", "G0", "suspect"], ["lone_amount", "G1", "suspect"]]
    assert table["precip"].max() == 120


def scores_on(network, start, end, **changes):
    daily = next(real("networks").glob(f"{network}_2*.csv.gz"))
    listing = real(f"networks/{network}_stations.csv")
    return townmet.validate(
        daily, stations=listing, start=start, end=end, settings=settings(**changes)
    )["elements"]


@pytest.mark.parametrize(
    ("way", "total", "wet_days"), [("conserving", 0.03, 0.15), ("wet_dry", 0.05, 0.1)]
)
def test_precipitation_on_alberta_farmland(way, total, wet_days):
    found = townmet.validate(
        real("alberta/daily_2007_2009.csv"),
        stations=real("alberta/stations.csv"),
        start="2008-01-01",
        settings=settings(interpolation__precipitation=way),
    )
    ours, plain = found["elements"]["precip"]["product"], found["elements"]["precip"]["idw"]
    assert ours["total_ratio"] == pytest.approx(1, abs=total)
    assert ours["wet_days_ratio"] == pytest.approx(1, abs=wet_days)
    assert ours["mae"] < 0.98 * plain["mae"] and plain["wet_days_ratio"] > 1.2


def test_kriged_precipitation_gains_in_montanas_mountains():
    found = scores_on("montana", "2006-01-01", "2006-12-31", interpolation__method="kriging")[
        "precip"
    ]
    assert found["product"]["mae"] < 0.9 * found["idw"]["mae"]


def test_penman_monteith_in_arizona(tmp_path):
    chosen = {"output__extra": "et0_pm", "radiation__blend": True, "input__wind_height_m": 3}
    daily, listing = (
        real("networks/arizona_2016_2019.csv.gz"),
        real("networks/arizona_stations.csv"),
    )
    townmet.run(
        daily,
        tmp_path,
        stations=listing,
        targets=listing,
        start="2019-01-01",
        settings=settings(**chosen),
    )
    published = pd.read_csv(daily, parse_dates=["date"]).set_index(["date", "station_id"])[
        "et_published"
    ]
    assert (
        load(tmp_path)["et0_pm"].to_series().reindex(published.index) - published
    ).abs().mean() < 0.05
    left_out = scores_on("arizona", "2019-04-01", "2019-09-30", **chosen)["et0_pm"]
    assert left_out["product"]["mae"] < 0.7 * left_out["et0"]["mae"]


def test_the_script_reproduces_the_humidity_coefficients():
    fitted = runpy.run_path(str(ROOT / "scripts/fit_prairie.py"))["fit"](real(), "prairie_humidity")
    assert fitted == pytest.approx(radiation.prairie_humidity.__kwdefaults__, abs=0.002)
