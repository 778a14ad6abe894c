"""Small made-up files of each kind that was once misread, and real files of hours or finer."""

import json

import pandas as pd
import pytest

import townmet
from support import real, watched_days

BASE = {"07-13": [24.1, 9.3, 6], "07-14": [21.1, 6.3, 1], "07-15": [18.1, 3.3, 0]}
TWO_DAYS = {day: BASE[day] for day in ("07-13", "07-14")}
HI_AND_LOW = {day: [high + 0.6, low - 0.6, mm] for day, (high, low, mm) in BASE.items()}
MIDNIGHT, MOUNTAIN = "day_ends=00:00", "day_ends=00:00-07:00"
# A file, its settings, and Tmax, Tmin and precipitation by day; or what its refusal says.
CASES = [
    ("utc_stamps.csv", [MIDNIGHT], "is in UTC.*day_ends=00:00-07:00"),
    ("utc_stamps.csv", [MOUNTAIN], BASE),
    ("openmeteo_gmt.csv", [MIDNIGHT], "is in UTC"),
    ("openmeteo_gmt.csv", [MOUNTAIN], BASE),
    ("rain_since_midnight.csv", [MIDNIGHT], "precip_kind=counter"),
    ("rain_since_midnight.csv", [MIDNIGHT, "precip_kind=amount"], "looks like a counter"),
    ("rain_since_midnight.csv", [MIDNIGHT, "precip_kind=counter"], BASE),
    ("rate_mm_h.csv", [MIDNIGHT], TWO_DAYS),
    ("rate_mm_h.csv", [MIDNIGHT, "units.precip=mm"], TWO_DAYS),
    ("special_reports.csv", [MIDNIGHT], BASE),
    ("special_reports.csv", [MIDNIGHT, "precip_kind=amount"], BASE),
    ("two_series.csv", [MIDNIGHT], BASE),
    ("hourly_among_5min.csv", [MIDNIGHT], TWO_DAYS),
    ("stamps_drift_seconds.csv", [MIDNIGHT], BASE),
    ("weekly.csv", [], "rows are weeks"),
    ("afternoon_gap.csv", [MIDNIGHT], {day: BASE[day] for day in ("07-13", "07-15")}),
    (
        "spike_winter.csv",
        [MIDNIGHT],
        {"10-20": [6.6, -3.1], "10-21": [6, -3.7], "10-22": [5.4, -4.3]},
    ),
    ("midnight_same_date.csv", [MIDNIGHT], BASE | {"07-14": [21.1, 6.3, 6]}),
    ("daily_2300_after_dst.csv", [], {f"11-0{k + 3}": [10 + k, k - 3] for k in range(7)}),
    ("geomet_hourly.csv", [MIDNIGHT], BASE),
    ("hobo.csv", [MIDNIGHT, "station_id=A"], BASE),
    ("hobo.csv", ["day_ends=07:00Z", "station_id=A"], BASE),
    ("zentra.xlsx", [MIDNIGHT, "station_id=A"], BASE),
    ("zentra.xlsx", [MIDNIGHT, "station_id=A", "columns.temperature=°C Air Temperature"], BASE),
    ("zentra.xlsx", [MIDNIGHT, "station_id=A", "sheet=2"], "beyond the world's records"),
    ("davis.txt", [MIDNIGHT, "station_id=A", "columns.temperature=Out"], HI_AND_LOW),
    ("davis.txt", [MIDNIGHT, "station_id=A", "columns.tmax=Hi Temp"], HI_AND_LOW),
    ("long_hourly.csv", [MIDNIGHT], "air_temp_0200"),
    ("long_hourly.csv", [MIDNIGHT, "units.temperature=F", "units.precip=in"], BASE),
    ("eccc_hours_to_come.csv", [MIDNIGHT], {"07-13": BASE["07-13"]}),
    ("yyyymmddhh.csv", [MIDNIGHT], BASE),
    ("yyyymmddhh.csv", [MIDNIGHT, "precip_kind=counter"], "looks like amounts"),
    ("excel_serial_time.csv", [MIDNIGHT], BASE),
    ("clock12_a_p.csv", [MIDNIGHT], BASE),
    ("clock12_no_ampm.csv", [MIDNIGHT], "am and pm are lacking"),
    ("isd_lite.txt", [MIDNIGHT, "station_id=A"], "ISD-Lite"),
    ("two_stations_unknown_title.csv", [], "'logger'.*input.columns.station_id"),
]


def checked(path, settings, tidy, has_list=True):
    stations = path.with_name("stations.csv") if has_list else None
    chosen = townmet.load_settings(overrides=settings)
    townmet.check(path, stations=stations, settings=chosen, tidy=tidy)
    return pd.read_csv(tidy)


def test_every_case_is_listed():
    files = {path.name for path in real("../cases").iterdir()} - {"README.md", "stations.csv"}
    assert files == {name for name, _, _ in CASES}


@pytest.mark.parametrize(("name", "settings", "right"), CASES)
def test_each_case_has_its_right_result(tmp_path, name, settings, right):
    asked = real(f"../cases/{name}"), [f"input.{each}" for each in settings], tmp_path / "t.csv"
    if isinstance(right, str):
        with pytest.raises(townmet.InputError, match=right):
            checked(*asked)
        return
    days = checked(*asked).set_index("date").filter(["tmax", "tmin", "precip"])
    found = {date[5:]: list(values) for date, values in days.iterrows()}
    assert found == {day: pytest.approx(values, abs=0.03) for day, values in right.items()}


NEW_SETTINGS = {"vlinder.csv": ["input.precip_kind=counter"], "mb_potato.xlsx": ["input.sheet=4"]}
# expected.json asks only for 75% of a day. These files have days that pass that, but have a gap of
# over 3 hours: the stamps and temperatures from which pandas works out the stricter result.
WITH_LONG_GAPS = {
    "iem_lga_2013.csv": lambda rows: (rows["valid"], 5, (pd.to_numeric(rows["tmpf"]) - 32) / 1.8),
    "om_biobio.csv": lambda rows: (rows["date"], 4, rows["temperature_2m"]),
    "geomet_hourly.csv": lambda rows: (rows["LOCAL_DATE"], 0, rows["TEMP"]),
    "eccc_h_ab_2023.csv": lambda rows: (rows["Date/Time (LST)"], 0, rows["Temp (°C)"]),
}


def without_long_gaps(path):
    stamps, day_ends, temperature = WITH_LONG_GAPS[path.name](pd.read_csv(path, na_values="M"))
    stamps = pd.to_datetime(stamps).dt.tz_localize(None) - pd.Timedelta(hours=day_ends)
    by_day = temperature.groupby((stamps - pd.Timedelta("1s")).dt.strftime("%Y-%m-%d"))
    days = watched_days(stamps[temperature.notna()])
    return {
        "tmax": [len(days), by_day.max()[days].sum()],
        "tmin": [len(days), by_day.min()[days].sum()],
    }


def test_every_real_file_has_its_days_and_sums(tmp_path):
    files = json.loads(real("hourly_files/expected.json").read_text())
    assert len(files) >= 16
    for name, about in files.items():
        path, right = real(f"hourly_files/{name}"), about["days_and_sum"]
        if name in WITH_LONG_GAPS:
            right = right | without_long_gaps(path)
        if name == "davis_downld02.txt":  # its second day ends at 19:20
            right = right | {"tmax": [1, 9.3], "tmin": [1, 2.4]}
        settings = about["settings"] + NEW_SETTINGS.get(name, [])
        days = checked(path, settings, tmp_path / "t.csv", about["needs_station_list"])
        days = days.filter(["tmax", "tmin", "precip"]).dropna(axis=1, how="all")
        found = {element: [own.count(), own.sum()] for element, own in days.items()}
        assert found == {e: pytest.approx(pair, abs=0.06) for e, pair in right.items()}, name


@pytest.mark.parametrize(
    ("name", "cause"),
    [("ndawn_jamestown.csv", "rows are weeks"), ("vlinder.csv", "precip_kind=counter")],
)
def test_real_files_that_must_stop_the_work(tmp_path, name, cause):
    about = json.loads(real("hourly_files/expected.json").read_text()).get(name, {})
    with pytest.raises(townmet.InputError, match=cause):
        checked(real(f"hourly_files/{name}"), about.get("settings", []), tmp_path / "t.csv")
