"""The order of evidence: the file, then the user, then a guess. All files here are synthetic."""

import json
import re

import pandas as pd
import pytest

import townmet
from support import tidy, write

STATIONS = "station_id,lat,lon,elevation_m\nA,49.7,-112.8,900\nUSW00000001,47.4,-122.3,100\n"
WARMTH = [0, 2, -1, 3, 1, -2, 4, 1]  # its mean is 1


def table(header, row):
    """Eight days of July 2023. In `row`, {day} runs from 1 and {tx} and {tn} average 24 and 10."""
    rows = [
        row.format(day=day, tx=23 + w, tn=9 + w, fx=74 + w, fn=49 + w, j=181 + day, next=day + 1)
        for day, w in enumerate(WARMTH, 1)
    ]
    return "\n".join([header, *rows, ""])


def read(folder, text, **changes):
    stations = write(folder / "stations.csv", STATIONS)
    return tidy(folder, write(folder / "A.txt", text), stations=stations, **changes)


CDO = "STATION,NAME,DATE,PRCP,TMAX,TMIN,WDF2"
TOA5 = (
    '"TOA5","A","CR1000"\n"TIMESTAMP","RECORD","AirTC_Max","AirTC_Min",{}\n'
    '"TS","RN","Deg C","Deg C",{}\n"","","Max","Min",{}'
)
LOGGED = '"2023-07-{next:02} 00:00:00",{day},{tx},{tn},3'
DSSAT = (
    "*WEATHER DATA : A\n@ INSI      LAT     LONG  ELEV   TAV   AMP REFHT WNDHT\n"
    "  A       49.700 -112.800   900   5.0  24.0   2.0   2.0\n"
)
OWN = "station_id,date,tmax,tmin"
DAY = "A,2023-07-0{day},{tx},{tn}"
F = {"input__units__temperature": "F"}
# A file, its settings, and the mean of every element that it has but for a Tmax of 24 and Tmin of
# 10.
READ_RIGHTLY = {
    "one padded cell makes no access file": (
        table(CDO, 'USW00000001,X,2023-07-0{day},0.10,{fx},{fn},"  190"'),
        F,
        {"tmax": 23.889, "precip": 2.54},
    ),
    "decimals are never tenths": (
        table(CDO, 'USW00000001,X,2023-07-0{day},2.5,{tx}.5,{tn}.0,"  190"'),
        {},
        {"tmax": 24.5, "precip": 2.5},
    ),
    "padded throughout is tenths": (
        table(CDO, 'USW00000001,X,2023-07-0{day},"   25","{tx:4}0","{tn:4}0","  190"'),
        {},
        {"precip": 2.5},
    ),
    "a year of two digits comes first if the user says so": (
        table(OWN, "A,23-07-0{day},{tx},{tn}"),
        {"input__date_order": "ymd"},
        {},
    ),
    "a preamble states the unit": (
        table(
            "-BEGIN HEADER-\nLocation: Latitude 49.7 Longitude -112.8\n"
            "ALLSKY_SFC_SW_DWN  Shortwave (kW-hr/m^2/day)\n-END HEADER-\n"
            "YEAR,MO,DY,T2M_MAX,T2M_MIN,ALLSKY_SFC_SW_DWN",
            "2023,7,{day},{tx},{tn},6.5",
        ),
        {},
        {"rs": 23.4},
    ),
    "Visual Crossing's windspeed is the highest": (
        table(
            "name,datetime,tempmax,tempmin,feelslikemax,windspeed",
            "A,2023-07-0{day},{tx},{tn},20,30",
        ),
        {},
        {},
    ),
    "KNMI's RH is rain": (
        table("# STN,YYYYMMDD,TX,TN,RH", "A,2023070{day},{tx}0,{tn}0,55"),
        {},
        {"precip": 5.5},
    ),
    "one reading is no mean": (table(TOA5.format('"RH"', '"%"', '"Smp"'), LOGGED + "0"), {}, {}),
    "a logger's spelling of a unit": (
        table(TOA5.format('"WS_ms_Avg"', '"meters/second"', '"Avg"'), LOGGED),
        {"input__wind_height_m": 2},
        {"wind": 3},
    ),
    "TOACI1 ends its day as TOA5 does": (
        table(
            '"TOACI1","A","Daily"\n"TMSTAMP","RECNBR","AirTC_Max","AirTC_Min","Rain_mm_Tot"', LOGGED
        ),
        {},
        {"precip": 3},
    ),
    "a depth is not snowfall": (table(f"{OWN},rain,snow_depth", DAY + ",3,0"), {}, {"precip": 3}),
    "rain beside snowfall is only a part": (table(f"{OWN},rain,snow", DAY + ",3,0"), {}, {}),
    "a spelling that is unknown yields to the setting": (
        table(f"{OWN},wind (mls/hr.)", DAY + ",10"),
        {"input__units__wind": "mph"},
        {"wind": 4.470},
    ),
    "the file outranks the setting": (
        table("station_id,date,tmax (C),tmin (C),precip (in)", DAY + ",0.5"),
        F | {"input__units__precip": "mm"},
        {"precip": 12.7},
    ),
    "meteostat's units are not fixed": (
        table("date,tmin,tmax,prcp,wspd,wpgt", "2023-07-0{day},{fn},{fx},0.1,,"),
        F,
        {"tmax": 23.889, "precip": 2.54},
    ),
    "a forecast is no observation": (
        table("date,tmin,tmax,prcp,prcp_source,wspd", "2023-07-0{day},{tn},{tx},4,metno_forecast,"),
        {},
        {},
    ),
    "DSSAT's vapour pressure, flag letters and missing wind": (
        table(
            DSSAT + "@DATE  TMAX  TMIN  RAIN  VAPR  WIND",
            "23{j}{tx:4}.0E{tn:3}.0   0.0N 1.10   -99",
        ),
        {},
        {"precip": 0, "vp": 1.1},
    ),
    "DSSAT's long year beside a blank cell": (
        table(DSSAT + "@  DATE  SRAD  TMAX  TMIN", "2023{j}      {tx:4}.0{tn:4}.0"),
        {},
        {},
    ),
    "Open-Meteo": (
        table(
            "latitude,longitude,elevation,utc_offset_seconds,timezone\n49.7,-112.8,900,0,GMT\n\n"
            "time,temperature_2m_max (°C),temperature_2m_min (°C),precipitation_sum (mm)",
            "2023-07-0{day},{tx},{tn},1.5",
        ),
        {},
        {"precip": 1.5},
    ),
    "an ordinal date": (table(OWN, "A,2023-{j},{tx},{tn}"), {}, {}),
    "year and day": (table("station_id,Year,Day,tmax,tmin", "A,2023,{j},{tx},{tn}"), {}, {}),
    "ids under the title name": (table("name,date,tmax,tmin", DAY), {}, {}),
}


@pytest.mark.parametrize("case", READ_RIGHTLY)
def test_a_file_is_read_as_it_was_meant(tmp_path, case):
    text, changes, means = READ_RIGHTLY[case]
    rows, findings = read(tmp_path, text, **changes)
    assert list(rows["date"]) == [f"2023-07-0{day}" for day in range(1, 9)]
    values = rows.drop(columns=["lat", "lon", "elevation_m"]).select_dtypes("number")
    assert values.dropna(axis=1, how="all").mean().to_dict() == pytest.approx(
        {"tmax": 24, "tmin": 10} | means, abs=0.002
    )
    assert "rejected" not in set(findings.query("check != 'flag'")["action"])


def test_wind_at_a_second_height_fills_in(tmp_path):
    text = table(f"{OWN},Wind Speed 2 m Avg. (m/s),Wind Speed 10 m Avg. (m/s)", DAY + ",,4")
    rows, _ = read(tmp_path, text.replace(",,4", ",2,4", 2))
    assert list(rows["wind"].round(2)) == [2, 2] + [2.99] * 6  # FAO-56 equation 47 gives 0.748


def test_geojson_with_no_geometry_keeps_the_place_of_its_properties(tmp_path):
    row = {"station_id": "B", "date": "2023-07-01", "lat": 52, "lon": -113, "tmax": 20, "tmin": 8}
    features = [{"type": "Feature", "geometry": None, "properties": row}]
    rows, _ = read(tmp_path, json.dumps({"features": features}))
    assert rows.loc[0, ["lat", "lon"]].tolist() == [52, -113]


def needing_everything(folder, text, given):
    """What a run says of a file: its error, or else its warnings."""
    chosen = townmet.load_settings(overrides=["output.extra=precip,vp,wind", *given])
    stations, target = write(folder / "stations.csv", STATIONS), "id,lat,lon\nT,49,-117\n"
    try:
        summary = townmet.run(
            write(folder / "A.txt", text),
            folder / f"out{len(given)}",
            stations=stations,
            targets=write(folder / "target.csv", target),
            settings=chosen,
        )
    except townmet.InputError as error:
        return str(error)
    return " ".join(text for text in summary.warnings if "input." in text)


# A file, and the value that its owner would give where a message leaves that open.
IN_DOUBT = {
    "NOAA's whole numbers": (table(CDO, "USW00000001,X,2023-07-0{day},0.10,{fx},{fn},190"), ""),
    "Fahrenheit": (table(OWN, "A,2023-07-0{day},{fx},{fn}"), ""),
    "kelvin": (table(OWN, "A,2023-07-0{day},29{day}.1,28{day}.1"), ""),
    "an unknown unit": (table(f"{OWN},wind (mls/hr.)", DAY + ",10"), "mph"),
    "wind in km/h": (table(f"{OWN},wind", DAY + ",2{day}"), ""),
    "wind of no height": (table(f"{OWN},Wind Speed (km/h)", DAY + ",20"), "10"),
    "hPa for kPa": (table(f"{OWN},vp", DAY + ",11.{day}"), ""),
    "a fraction for percent": (table(f"{OWN},rh_mean", DAY + ",0.5{day}"), ""),
    "a dew point in Fahrenheit": (table(f"{OWN},tdew", DAY + ",4{day}"), ""),
    "rain beside Fahrenheit": (
        table("station_id,date,tmax (F),tmin (F),prcp", "A,2023-07-0{day},{fx},{fn},0.12"),
        "",
    ),
    "rain under a title of the user's": (
        table(f"{OWN},gauge rain total", DAY + ",3"),
        "gauge rain total",
    ),
}


@pytest.mark.parametrize("case", IN_DOUBT)
def test_following_a_message_ends_it(tmp_path, case):
    text, answer = IN_DOUBT[case]
    given = []
    while message := needing_everything(tmp_path, text, given):
        key, value = re.search(r"(input\.[\w.]*\w)(?:=([\w./]*\w))?", message).groups()
        assert key not in str(given), message
        given.append(f"{key}={value or answer}")
    assert len(given) == 1


def test_a_unit_that_the_file_states_is_not_met_with_a_setting(tmp_path):
    text = table("station_id,date,tmax (C),tmin (C)", "A,2023-07-0{day},{fx},{fn}")
    message = needing_everything(tmp_path, text, [])
    assert "no setting overrules" in message and "input.units" not in message


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("STN--- WBAN   YEARMODA    TEMP\n999999 99999  20230701    60.1 24\n", "as CSV"),
        ("   MONTHLY CLIMATOLOGICAL SUMMARY for JUL. 2023\n\n 1  17.0  24.0\n", "printed summary"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, text, named):
    with pytest.raises(townmet.InputError, match=named):
        read(tmp_path, text)


def test_unknown_titles_are_not_taken_for_stations(tmp_path):
    with pytest.raises(townmet.InputError, match=r"input\.columns\.tmax") as error:
        read(tmp_path, table("date,HI,LO", "2023-07-0{day},{tx},{tn}"))
    assert "for each station" not in str(error.value)


def test_radiation_under_a_users_title_needs_a_unit_unless_its_values_settle_it(tmp_path):
    mapped = {"input__columns__rs": "sun"}
    rows, _ = read(tmp_path, table(f"{OWN},sun", DAY + ",2{day}"), **mapped)
    assert rows["rs"].mean() == 24.5
    with pytest.raises(townmet.InputError, match=r"input\.units\.rs=kWh"):
        read(tmp_path, table(f"{OWN},sun", DAY + ",6.{day}"), **mapped)


@pytest.mark.parametrize(
    ("element", "values", "cause"),
    [
        ("precip", lambda n: [3.0 * (day // 3) + 5 for day in range(n)], "running total"),
        ("precip", lambda n: [0.01 * (day * 7 % 45) for day in range(n)], "looks like in"),
        ("rs", lambda n: [3 + 0.1 * (day % 30) for day in range(n)], "kWh"),
    ],
)
def test_a_series_in_the_wrong_unit_is_named(tmp_path, element, values, cause):
    days = pd.date_range("2023-05-15", periods=90)
    rows = pd.DataFrame(
        {"station_id": "A", "date": days, "tmax": 20 + days.day % 7, "tmin": 5 + days.day % 4}
    )
    rows, findings = read(tmp_path, rows.assign(**{element: values(90)}))
    assert (
        element not in rows and cause in findings.query("check == 'implausible'")["reason"].item()
    )
