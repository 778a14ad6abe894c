"""Readings within the day, made into days."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import townmet
from support import real, tidy, write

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
    rows = synthetic().drop([*range(2, 8), *range(26, 33)])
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
    tmax = by_day["temp"].max()[by_day["temp"].count() >= 18]
    rs = (by_day["sw_w_m2"].sum() * 0.0036)[days["rs"].dropna().index]
    assert len(tmax) > 700 and len(rs) > 600
    assert days["tmax"].dropna().to_dict() == pytest.approx(tmax.to_dict(), abs=1e-3)
    assert days["rs"].dropna().to_dict() == pytest.approx(rs.to_dict(), abs=1e-3)


def test_each_hours_run_of_wind_becomes_a_mean_speed(tmp_path):
    rows = synthetic(hours=24).drop(columns="wind").assign(**{"wind (km)": 9})
    assert days_of(tmp_path, rows)[0]["wind"].item() == pytest.approx(2.5, abs=0.001)
