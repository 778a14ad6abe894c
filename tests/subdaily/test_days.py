"""Readings within the day, made into days."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import townmet
from support import real, tidy, update, watched_days, write

MIDNIGHT = {"input__day_ends": "00:00"}


def synthetic(start="2023-07-01 01:00", hours=72, step="h", zone=None):
    """At the nth reading of a day it is n C, and n tenths of a mm have fallen."""
    times = pd.date_range(start, periods=hours, freq=step, tz=zone).tz_localize(None)
    n = np.arange(hours) % 24 + 1
    place = {"station_id": "A", "lat": 53, "lon": -113}
    values = {"temperature": n, "precip": n / 10, "rh_mean": 30 + n, "wind": 2 + n % 2}
    return pd.DataFrame(place | {"date": times} | values)


def days_of(folder, *tables, **changes):
    files = [write(folder / f"{number}.csv", rows) for number, rows in enumerate(tables)]
    rows, findings = tidy(folder, *files, **(MIDNIGHT | changes))
    return rows.set_index("date"), findings


def test_extremes_sums_and_means(tmp_path):
    days, _ = days_of(tmp_path, synthetic())
    assert list(days.index) == ["2023-07-01", "2023-07-02", "2023-07-03"]
    expected = {
        "tmax": 24,
        "tmin": 1,
        "precip": 30,
        "rh_max": 54,
        "rh_min": 31,
        "rh_mean": 42.5,
        "wind": 2.5,
    }
    assert days.iloc[1][list(expected)].to_dict() == pytest.approx(expected)


def test_without_the_setting_it_stops_and_names_it(tmp_path):
    with pytest.raises(townmet.InputError, match=r"input\.day_ends"):
        townmet.check(write(tmp_path / "a.csv", synthetic()))


def test_a_day_that_ends_in_the_morning_is_dated_by_its_start(tmp_path):
    days, _ = days_of(tmp_path, synthetic("2023-07-01 08:00", 24), input__day_ends="07:00")
    assert days["precip"].to_dict() == {"2023-07-01": 30}


def test_a_day_needs_three_quarters_and_a_sum_needs_all(tmp_path):
    rows = synthetic().drop([2, 3, 6, 7, 10, 11, 26, 27, 30, 31, 34, 35, 38])
    days, findings = days_of(tmp_path, rows)
    assert days["tmax"].dropna().index.tolist() == ["2023-07-01", "2023-07-03"]
    assert days["precip"].dropna().index.tolist() == ["2023-07-03"]
    assert set(findings["check"]) == {"incomplete"}


def test_repeated_rows_and_a_day_split_between_files_count_once(tmp_path):
    rows = synthetic()
    days, findings = days_of(tmp_path, pd.concat([rows[:36], rows[5:9]]), rows[30:])
    assert list(days["precip"]) == [30] * 3 and findings.empty


@pytest.mark.parametrize(("start", "hours"), [("2023-03-12 01:00", 23), ("2023-11-05 00:30", 25)])
def test_the_days_on_which_clocks_change_are_whole(tmp_path, start, hours):
    rows = synthetic(start, hours, zone="America/Edmonton").assign(precip=1.0)
    days, _ = days_of(tmp_path, rows)
    assert days["precip"].to_dict() == {start[:10]: hours}


@pytest.mark.parametrize("zone", [{}, {"input__time_zone": "America/Edmonton"}])
def test_an_hour_that_comes_twice_may_be_sorted_by_its_stamps(tmp_path, zone):
    rows = synthetic("2023-11-05 00:15", 100, "15min", "America/Edmonton")
    rows = rows.assign(temperature=5, precip=0.1).sort_values("date", kind="stable")
    days, _ = days_of(tmp_path, rows, **zone)
    assert days["precip"].to_dict() == {"2023-11-05": 10}


def test_a_loggers_own_extremes_and_its_energy_are_used(tmp_path):
    header = (
        '"TOA5","A","CR1000"\n"TIMESTAMP","RECORD","AirTC_Avg","AirTC_Max","AirTC_Min","SlrW_Avg"\n'
        '"TS","RN","Deg C","Deg C","Deg C","W/m^2"\n"","","Avg","Max","Min","Avg"\n'
    )
    times = pd.date_range("2023-07-01 00:15", periods=96, freq="15min")
    text = header + "".join(
        f'"{time}",{k},15,{16 + (k == 60)},14,250\n' for k, time in enumerate(times)
    )
    stations = write(tmp_path / "stations.csv", "station_id,lat,lon\nA,53,-113\n")
    days, _ = days_of(tmp_path, text, stations=stations)
    assert days.loc["2023-07-01", ["tmax", "tmin", "rs"]].tolist() == pytest.approx([17, 14, 21.6])


def test_ecccs_hourly_csv_gives_wind_at_2_m(tmp_path):
    rows = synthetic()
    eccc = {
        "Longitude (x)": -113,
        "Latitude (y)": 53,
        "Station Name": "SYNTHETIC",
        "Climate ID": "3000001",
        "Date/Time (LST)": rows["date"].dt.strftime("%Y-%m-%d %H:%M"),
        "Year": 2023,
        "Month": 7,
        "Day": rows["date"].dt.day,
        "Time (LST)": rows["date"].dt.strftime("%H:%M"),
        "Temp (°C)": rows["temperature"],
        "Temp Flag": "",
        "Wind Dir (10s deg)": 27,
        "Wind Spd (km/h)": 18,
    }
    days, _ = days_of(tmp_path, pd.DataFrame(eccc))
    assert days.iloc[0][["tmax", "tmin", "wind"]].tolist() == pytest.approx(
        [24, 1, 3.74], abs=0.005
    )


def test_netcdf_in_hours(tmp_path):
    rows = synthetic()
    tas = ("time", rows["temperature"] + 273.15, {"units": "K"})
    xr.Dataset(
        {"tas": tas, "station_id": "A", "lat": 53.0, "lon": -113.0},
        {"time": rows["date"].to_numpy()},
    ).to_netcdf(tmp_path / "a.nc")
    days, _ = tidy(tmp_path, tmp_path / "a.nc", **MIDNIGHT)
    assert list(days["tmax"]) == pytest.approx([24] * 3, abs=1e-3)


def test_a_real_logger_agrees_with_pandas(tmp_path):
    path = real("radiation/smith_creek_hourly.csv")
    titles = {"input__columns__date": "time_hour_ending", "input__columns__rs": "sw_w_m2"}
    days, _ = tidy(tmp_path, path, **MIDNIGHT, **titles, input__units__rs="W/m2")
    days = days.set_index("date")
    hours = pd.read_csv(path, parse_dates=["time_hour_ending"])
    by_day = hours.groupby((hours["time_hour_ending"] - pd.Timedelta("1s")).dt.strftime("%Y-%m-%d"))
    tmax = by_day["temp"].max()[watched_days(hours.dropna(subset="temp")["time_hour_ending"])]
    rs = (by_day["sw_w_m2"].sum() * 0.0036)[days["rs"].dropna().index]
    assert len(tmax) > 700 and len(rs) > 600
    assert days["tmax"].dropna().to_dict() == pytest.approx(tmax.to_dict(), abs=1e-3)
    assert days["rs"].dropna().to_dict() == pytest.approx(rs.to_dict(), abs=1e-3)


def test_each_hours_run_of_wind_becomes_a_mean_speed(tmp_path):
    rows = synthetic(hours=24).drop(columns="wind").assign(**{"wind (km)": 9})
    assert days_of(tmp_path, rows)[0]["wind"].item() == pytest.approx(2.5, abs=0.001)


def flat(start="2023-07-01 01:00", hours=72, step="h", zone=None, **columns):
    """Synthetic readings of 10 C and no rain, but for the columns that are given."""
    rows = synthetic(start, hours, step, zone).drop(columns=["rh_mean", "wind"])
    return rows.assign(**({"temperature": 10.0, "precip": 0.0} | columns))


@pytest.mark.parametrize(
    ("ends", "first_reading", "more", "date"),
    [
        ("23:00", "2023-07-01 00:00", {}, "2023-07-01"),
        ("12:00", "2023-07-01 13:00", {}, "2023-07-01"),
        ("18:00", "2023-07-01 19:00", {}, "2023-07-02"),
        ("23:00", "2023-07-01 00:00", {"input__day_shift": 1}, "2023-07-01"),
        ("07:00", "2023-07-01 08:00", {"input__day_shift": 1}, "2023-07-02"),
        ("06:00Z", "2023-07-01 00:00", {"input__time_zone": "-07:00"}, "2023-07-01"),
        ("14:00", "2023-07-01 15:00", {"input__time_zone": "UTC"}, "2023-07-01"),
    ],
)
def test_a_day_has_the_date_on_which_most_of_it_lies(tmp_path, ends, first_reading, more, date):
    days, _ = days_of(tmp_path, synthetic(first_reading, 24), input__day_ends=ends, **more)
    assert days["precip"].to_dict() == {date: 30}


def test_a_day_in_utc_is_dated_on_the_stations_side_of_the_globe(tmp_path):
    rows = synthetic("2023-07-01 12:00", 24).assign(lat=-41.3, lon=174.8)
    days, _ = days_of(tmp_path, rows, input__day_ends="11:00Z", input__time_zone="UTC")
    assert list(days.index) == ["2023-07-02"]


def test_a_days_end_with_an_offset_needs_the_files_zone(tmp_path):
    with pytest.raises(townmet.InputError, match=r"input\.time_zone"):
        days_of(tmp_path, synthetic(), input__day_ends="06:00Z")


@pytest.mark.parametrize("zone", ["America/Edmonton", None])
def test_with_a_file_for_each_hour_the_autumn_night_keeps_its_rain(tmp_path, zone):
    rows = synthetic("2023-11-05 00:00", 26, zone="America/Edmonton")[1:]
    files = [write(tmp_path / "in" / f"{k:02}.csv", rows[k : k + 1]) for k in range(25)]
    days, _ = tidy(tmp_path, *files, **MIDNIGHT, input__time_zone=zone)
    assert days["precip"].tolist() == pytest.approx([30.2])


def test_an_hour_lost_on_the_spring_night_is_a_gap_in_standard_time(tmp_path):
    rows = synthetic("2023-03-12 01:00", 24).drop(1)
    days, findings = days_of(tmp_path, rows, input__time_zone="-07:00")
    assert days["precip"].isna().all() and list(findings["variable"]) == ["precip"]


def test_standard_time_given_as_a_zone_with_summer_time_stops(tmp_path):
    with pytest.raises(townmet.InputError, match=r"line 3: clocks.*time_zone=-07:00"):
        days_of(tmp_path, synthetic("2023-03-12 01:00"), input__time_zone="America/Edmonton")


def test_a_file_in_local_standard_time_stays_in_it_whatever_the_zones_summer(tmp_path):
    rows = synthetic("2023-07-01 00:00", 24).rename(columns={"date": "Date/Time (LST)"})
    days, _ = days_of(tmp_path, rows, input__day_ends="06:00Z", input__time_zone="America/Edmonton")
    assert days["precip"].to_dict() == {"2023-07-01": 30}


def test_netcdf_that_follows_cf_is_in_utc(tmp_path):
    rows = synthetic("2023-07-01 08:00", 24)
    xr.Dataset(
        {"tas": ("time", rows["temperature"]), "station_id": "A", "lat": 53.0, "lon": -113.0},
        {"time": rows["date"].to_numpy()},
        {"Conventions": "CF-1.8"},
    ).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(townmet.InputError, match="is in UTC"):
        tidy(tmp_path, tmp_path / "a.nc", **MIDNIGHT)
    days, _ = tidy(tmp_path, tmp_path / "a.nc", input__day_ends="07:00Z")
    assert days[["date", "tmax", "tmin"]].to_numpy().tolist() == [["2023-07-01", 24, 1]]


@pytest.mark.parametrize("lost", [range(13, 16), range(0, 4), range(20, 24)])
def test_extremes_need_a_reading_every_three_hours_also_at_the_days_ends(tmp_path, lost):
    days, findings = days_of(tmp_path, flat(hours=48).drop(lost))
    assert days["tmax"].dropna().index.tolist() == ["2023-07-02"]
    assert "hours have no reading" in findings.set_index("variable")["reason"]["tmax"]


def test_a_lone_spike_is_rejected_but_a_chinook_is_not(tmp_path):
    rows = flat("2023-01-10 01:00", temperature=-15.0)
    rows.loc[12, "temperature"], rows.loc[30:33, "temperature"] = -48, 6
    days, findings = days_of(tmp_path, rows)
    assert days[["tmax", "tmin"]].to_numpy().tolist() == [[-15, -15], [6, -15], [-15, -15]]
    assert findings[["check", "value", "line"]].to_numpy().tolist() == [["spike", -48, 14]]


@pytest.mark.parametrize("share_lost", [0.02, 0.15, 0.35])
def test_lost_readings_are_never_taken_for_a_longer_interval(tmp_path, share_lost):
    chance = np.random.default_rng(1)
    rows = flat(hours=24 * 60, precip=chance.choice([0, 0, 0.2, 1.4], 24 * 60))
    kept = rows[chance.random(len(rows)) > share_lost]
    whole = kept.groupby(kept.index // 24)["precip"].agg(["count", "sum"]).query("count == 24")
    days, _ = days_of(tmp_path, kept)
    assert days["precip"].dropna().tolist() == pytest.approx(whole["sum"].tolist())


def test_a_logger_that_adds_readings_while_it_rains_keeps_its_wet_days(tmp_path):
    showers = [
        flat(f"2023-07-02 {h}:05", 59, "5min", precip=[0.2, 0.6, 0] * 19 + [0.4, 0.2])
        for h in (3, 11)
    ]
    rows = pd.concat([flat(), *showers]).drop_duplicates("date", keep="last").sort_values("date")
    assert days_of(tmp_path, rows)[0]["precip"].tolist() == pytest.approx([0, 31.6, 0])


def test_a_weighing_gauge_may_waver_drop_out_and_be_emptied(tmp_path):
    total = np.r_[[412.0] * 30, 414, 417, [417.0] * 28, [150.0] * 36]
    total[[5, 6, 40]], total[45] = [411.9, 411.8, 416.8], 0
    days, _ = days_of(tmp_path, flat(hours=96, precip=total), input__precip_kind="counter")
    # What fell before its first reading is not known, nor what fell as it was emptied.
    assert days["precip"].dropna().to_dict() == {"2023-07-02": 5, "2023-07-04": 0}


def test_heavy_rain_does_not_hide_a_counters_reset(tmp_path):
    since_midnight = np.r_[[0] * 9, [3] * 15, [0] * 20, [1] * 4, [8] * 24, [0] * 24]
    days, _ = days_of(tmp_path, flat(hours=96, precip=since_midnight), input__precip_kind="counter")
    assert days["precip"].tolist() == [3, 1, 8, 0]


@pytest.mark.parametrize(
    ("title", "mm"), [("Rain Rate", 1.5), ("Cumulative rain", 2), ("rain_accum_15min", 6)]
)
def test_a_title_may_say_the_kind(tmp_path, title, mm):
    rows = flat("2023-07-01 00:15", 96, "15min", precip=[0] * 93 + [2] * 3)
    days, _ = days_of(
        tmp_path, rows.rename(columns={"precip": title}), input__columns__precip=title
    )
    assert days["precip"].tolist() == [mm]


def test_three_reports_an_hour_that_repeat_the_hour_so_far_count_once(tmp_path):
    rows = flat("2023-07-01 00:15", 72, "20min")
    rows.loc[30:41, "precip"] = [0.3, 1, 2, 0.5, 0.8, 3, 1, 2, 2.5, 0, 0.3, 0.5]
    assert days_of(tmp_path, rows)[0]["precip"].tolist() == [8]


def test_extra_readings_that_could_be_either_kind_stop_until_the_setting_says(tmp_path):
    rows = flat(hours=24)
    rows.loc[10, "precip"] = 3
    rows = pd.concat([rows, flat("2023-07-01 10:25", 1, precip=1.0)]).sort_values("date")
    with pytest.raises(townmet.InputError, match=r"input\.precip_kind"):
        days_of(tmp_path, rows)
    for kind, mm in (("amount", 4), ("counter", 3)):
        assert days_of(tmp_path, rows, input__precip_kind=kind)[0]["precip"].item() == mm


def test_a_counter_does_not_stop_a_run_that_stores_no_precipitation(tmp_path):
    rows = synthetic().assign(precip=np.arange(72) // 30 * 4 + 11)
    assert update(tmp_path, rows, **MIDNIGHT).days_written == 3
    with pytest.raises(townmet.InputError, match="looks like a counter"):
        update(tmp_path, rows, "wet", **MIDNIGHT, output__extra="precip")


def test_daily_rows_within_an_hourly_file_keep_their_dates(tmp_path):
    dates = ["2023-07-01", "2023-07-02", "2023-07-03"]
    daily = pd.DataFrame({"station_id": "B", "lat": 54, "lon": -113, "date": dates})
    daily = daily.assign(tmax=[21, 22, 23], tmin=5, precip=[1, 2, 3])
    hourly = flat().astype({"date": str})
    days, _ = days_of(tmp_path, pd.concat([hourly, daily, daily.assign(station_id="A", lat=53)]))
    for _, own in days.groupby("station_id"):
        assert own["tmax"].to_dict() == dict(zip(dates, [21, 22, 23], strict=True))
        assert own["precip"].tolist() == [1, 2, 3]


def test_files_of_one_hour_with_only_that_hours_extremes_are_readings(tmp_path):
    rows = synthetic(hours=24).rename(columns={"temperature": "tmax"}).eval("tmin = tmax - 1")
    rows["date"] = rows["date"].dt.strftime("%F %H:%M")
    days, _ = days_of(tmp_path, *(rows[k : k + 1] for k in range(24)))
    assert days[["tmax", "tmin", "precip"]].to_numpy().tolist() == [[24, 0, 30]]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("late_s", [0, 20])
@pytest.mark.parametrize("minutes", [15, 60])
def test_rain_that_two_tables_both_have_counts_once(tmp_path, order, late_s, minutes):
    quarters = synthetic("2023-07-01 00:15", 4 * 96, "15min")
    quarters["precip"] = np.random.default_rng(0).choice([0, 0, 0, 0.2, 0.7], len(quarters))

    def table(minutes):
        ends = quarters["date"].dt.ceil(f"{minutes}min")
        rain = ends.map(quarters.groupby(ends)["precip"].sum().round(1))
        return quarters.assign(precip=rain, temperature=9)[ends == quarters["date"]]

    hours, other = table(60)[:60], table(minutes)
    other = other[other["date"] > "2023-07-01 20:20"]
    other = other.assign(date=other["date"] + pd.Timedelta(seconds=late_s))
    days, _ = days_of(tmp_path, *[hours, other][::order])
    assert days["precip"].tolist() == pytest.approx(quarters["precip"].values.reshape(4, 96).sum(1))


def test_a_day_is_shared_by_a_file_with_a_local_offset_and_one_with_none(tmp_path):
    rows = synthetic()
    stated = rows[:36].assign(date=rows["date"][:36].dt.strftime("%Y-%m-%dT%H:%M-07:00"))
    assert days_of(tmp_path, stated, rows[36:])[0]["precip"].tolist() == pytest.approx([30] * 3)


def test_extremes_of_the_last_24_hours_do_not_carry_yesterday_into_today(tmp_path):
    rows = synthetic()
    rows["temperature"] = 20 - rows.index // 24 * 3 - 6 * np.cos((rows.index - 3) * np.pi / 12)
    last_day = rows["temperature"].rolling(24, min_periods=1)
    days, findings = days_of(tmp_path, rows.assign(tmax=last_day.max(), tmin=last_day.min()))
    assert days["tmax"].tolist() == [26, 23, 20] and "extremes" in set(findings["check"])
