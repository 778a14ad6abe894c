"""One synthetic station's three days, in each layout that people have."""

import datetime as dt
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import xlwt

import townmet
from support import tidy, write

LIST = "station_id,name,lat,lon\nK7,Kettle Hill,52.5,-113\nUSC00240001,,48.9,-111"
DAYS = [(1, 25.0, 10.0, 0.0), (2, 20.0, 5.0, 12.7), (3, 15.0, 0.0, 2.54)]
FRAME = pd.DataFrame(DAYS, columns=["date", "tmax", "tmin", "precip"]).assign(
    date=pd.date_range("2021-07-01", periods=3)
)


def lines(head, row):
    """`row` may use the day `d`, Tmax `x`, Tmin `n` and rain `p`, also as F, inches and tenths."""
    rows = [
        row.format(
            d=d,
            doy=181 + d,
            next=d + 1,
            x=x,
            n=n,
            p=p,
            xf=round(x * 1.8 + 32),
            nf=round(n * 1.8 + 32),
            pin=f"{p / 25.4:.2f}",
            x10=round(x * 10),
            n10=round(n * 10),
            p10=round(p * 10),
        )
        for d, x, n, p in DAYS
    ]
    return "\n".join([head, *rows] if head else rows) + "\n"


def saved(method, frame=FRAME, **options):
    out = io.BytesIO()
    getattr(frame, method)(out, **options)
    return out.getvalue()


def xls():
    book, out = xlwt.Workbook(), io.BytesIO()
    sheet, as_date = book.add_sheet("K7"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for column, title in enumerate(FRAME):
        sheet.write(0, column, title)
        for row, value in enumerate(FRAME[title], 1):
            sheet.write(row, column, value, *[as_date] * (title == "date"))
    book.save(out)
    return out.getvalue()


def noleap():
    data = FRAME.rename(columns={"date": "time"}).set_index("time").to_xarray()
    return bytes(data.convert_calendar("noleap").to_netcdf())


API = [
    {
        "date": f"2021-07-0{d}T00:00:00",
        "datatype": kind,
        "station": "GHCND:USC00240001",
        "attributes": ",,7,",
        "value": value + 0.04 * (kind == "TMAX"),
    }
    for d, *values in DAYS
    for kind, value in zip(("TMAX", "TMIN"), values, strict=False)
]
TOA5 = (
    '"TOA5","Kettle '
    'Hill","CR1000","7","OS","CPU:d.CR1","9","Day"\n'
    '"TIMESTAMP","RECORD","AirTC_Max","AirTC_Min","Rain_mm_Tot"\n'
    '"TS","RN","Deg C","Deg C","mm"\n'
    '"","","Max","Min","Tot"'
)
DSSAT = (
    "*WEATHER DATA : Synthetic\n\n@ INSI      LAT     LONG  ELEV\n  KETT   52.500 -113.000   "
    "-99\n@DATE  SRAD  TMAX  TMIN  RAIN"
)
APSIM = (
    "[weather.met.weather]\n! synthetic\nlatitude = 52.5 (DECIMAL DEGREES)\ntav = 3 (oC) ! "
    "mean\n\nyear  day radn maxt mint rain\n() () (MJ/m^2) (oC) (oC) (mm)"
)
DAYMET = (
    "Latitude: 52.5  Longitude: -113.0\nTile: 1\nElevation: "
    "800 meters\nyear,yday,dayl (s),prcp (mm/day),srad (W/m^2),tmax (deg c),tmin (deg c)"
)
NOAA, US = "STATION,NAME,DATE,PRCP,TMAX,TMIN", "USC00240001"
IN_F = {"input__units__temperature": "F"}
LAYOUTS = {
    "the file's name": (lines("date,tmax,tmin,precip", "2021-07-0{d},{x},{n},{p}"), {}),
    "a setting": (
        lines("date,tmax,tmin,rain", "2021-07-0{d},{x},{n},{p}"),
        {"input__station_id": "K7"},
    ),
    "day of year": (lines("year,doy,tmax,tmin,prcp", "2021,{doy},{x},{n},{p}"), {}),
    "yyyyddd": (lines("date,tmax,tmin,prcp", "2021{doy},{x},{n},{p}"), {}),
    "yyddd": (lines("date,tmax,tmin,prcp", "21{doy},{x},{n},{p}"), {"input__date_order": "yyddd"}),
    "an untitled date": (lines(",tmax,tmin,precip", "2021-07-0{d},{x},{n},{p}"), {}),
    "a zone's name": (lines("date,tmax,tmin,precip", "2021-07-0{d} 00:00:00 MDT,{x},{n},{p}"), {}),
    "midnight in UTC": (lines("date,tmax,tmin,precip", "2021-07-0{d}T00:00:00Z,{x},{n},{p}"), {}),
    "local midnight in UTC": (
        lines("date,tmax,tmin,precip", "2021-07-0{d}T06:00:00Z,{x},{n},{p}"),
        {},
    ),
    "the day's end in UTC": (
        lines("date,tmax,tmin,precip", "2021-07-0{next}T06:59:59Z,{x},{n},{p}"),
        {"input__day_shift": -1},
    ),
    "spaces": (lines('date   "Max Temp" tmin precip', " 2021-07-0{d} 00:00  {x}\t{n} {p}"), {}),
    "R's row names": (lines('"date" "tmax" "tmin" "precip"', '"{d}" 2021-07-0{d} {x} {n} {p}'), {}),
    "long, with units": (
        lines(
            "date,variable,value,unit",
            "2021-07-0{d},tmax,{xf},F\n2021-07-0{d},tmin,{n},C\n2021-07-0{d},rain,{pin},in\n2021-07-0{d},snow,1,cm",
        ),
        {},
    ),
    "TOA5": (lines(TOA5, '"2021-07-0{next} 00:00:00",{d},{x},{n},{p}'), {}),
    "TOA5, shifted by hand": (
        lines(TOA5, '"2021-07-0{next} 00:00:00",{d},{x},{n},{p}'),
        {"input__day_shift": -1},
    ),
    "DSSAT": (lines(DSSAT, "21{doy}      {x:6.1f}{n:6.1f}{p:6.2f}"), IN_F),
    "APSIM": (lines(APSIM, "2021 {doy} 20 {x} {n} {p}"), {}),
    "RClimDex": (lines("", "2021\t7\t{d}\t{p}\t{x}\t{n}"), {}),
    "Daymet": (lines(DAYMET, "2021.0,{doy}.0,57600,{p},400,{x},{n}"), {}),
    "meteostat": (
        lines("time,tavg,tmin,tmax,prcp,wspd,wpgt", "2021-07-0{d},1,{n},{x},{p},,"),
        {},
    ),
    "weatherstats": (
        lines(
            "date,max_temperature,avg_hourly_temperature,min_temperature,precipitation,rain,snow",
            "2021-07-0{d},{x},1,{n},{p},0,0",
        ),
        IN_F,
    ),
    "weathercan": (
        lines(
            "station_id,climate_id,date,max_temp,min_temp,total_precip",
            "9,K7,2021-07-0{d},{x},{n},{p}",
        ),
        IN_F,
    ),
    "NOAA standard": (lines(NOAA, US + ",Butte,2021-07-0{d},{pin},{xf},{nf}"), IN_F),
    "NOAA, in lower case": (lines(NOAA.lower(), US + ",Butte,2021-07-0{d},{pin},{xf},{nf}"), IN_F),
    "NOAA access": (
        lines("STATION,DATE,PRCP,TMAX,TMIN", US + ',2021-07-0{d},"{p10:5}","{x10:5}","{n10:5}"'),
        IN_F,
    ),
    "NOAA API": (json.dumps({"results": API}), {}),
    "GSOD": (
        lines(
            "STATION,DATE,MAX,MAX_ATTRIBUTES,MIN,PRCP,PRCP_ATTRIBUTES",
            "K7,2021-07-0{d},{xf},*,{nf},{pin},F",
        ),
        {},
    ),
    "Parquet": (saved("to_parquet", FRAME.set_index("date")), {}),
    "ods": (saved("to_excel", engine="odf", index=False), {}),
    "xls": (xls(), {}),
    "noleap": (noleap(), {}),
}


def read(folder, content, name="K7.dat", **changes):
    return tidy(
        folder, write(folder / name, content), stations=write(folder / "list.csv", LIST), **changes
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_days(tmp_path, layout):
    content, changes = LAYOUTS[layout]
    table, findings = read(
        tmp_path, content, "other.txt" if layout == "a setting" else "K7.dat", **changes
    )
    assert table["date"].tolist() == ["2021-07-01", "2021-07-02", "2021-07-03"]
    assert set(table["station_id"]) == {US if "NOAA" in layout else "K7"} and findings.empty
    names = ["tmax", "tmin"] + ["precip"] * (layout != "NOAA API")
    np.testing.assert_allclose(table[names], FRAME[names], atol=0.045)


def test_daymets_radiation_is_a_mean_over_daylight(tmp_path):
    assert read(tmp_path, LAYOUTS["Daymet"][0])[0]["rs"][0] == pytest.approx(400 * 57600 / 1e6)


def test_langleys(tmp_path):
    text = "date,tmax,tmin,Sun (Lys)\n2021-07-01,20,5,500"
    assert read(tmp_path, text, input__columns__rs="Sun")[0]["rs"][0] == 20.92


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(NOAA, US + ",Butte,2021-01-0{d},{pin},{d}1,{d}"), "input.units.temperature"),
        (lines("date,tmax,tmin", "21{doy},{x},{n}"), "input.date_order=yyddd"),
        (lines("date,tmax,tmin", "2021-07-0{d}T05:59:59Z,{x},{n}"), "input.day_shift=-1"),
        (lines(TOA5, '"2021-07-0{d} 08:00:00",{d},{x},{n},{p}'), "input.day_shift=-1"),
        (lines("date,hour,tmax,tmin", "2021-07-01,{d},{x},{n}"), "seem to be hours"),
        (
            lines("date,slot,tmax,tmin", "2021-07-01,a,{x},{n}\n2021-07-01,b,{x}1,{n}"),
            "seem to be hours",
        ),
        (lines("date,variable,value", "2021-07-01 0{d}:00,tmax,{x}"), "seem to be hours"),
        (lines("date,tmax,tmin", "2021-0{d}-15,{x},{n}"), "rows are months"),
        (lines("date,tmax,tmin", "2021-0{d},{x},{n}"), "seem to be months"),
        (lines("year,month,tmax,tmin", "2021,{d},{x},{n}"), "seem to be months"),
        (
            "date,tmax,tmin\n"
            + "".join(f"01/{k % 12 + 1}/{2020 + k // 12},9,1\n" for k in range(24)),
            "rows are months",
        ),
        (
            lines("date,Olds,Lacombe,Brooks", "2021-07-0{d},{x},{x},{x}"),
            "a column for each station",
        ),
        ("station,2021-07-01,2021-07-02,2021-07-03\nK7,1,2,3", "a column for each date"),
        (lines("date,High,Low,precip", "2021-07-0{d},{x},{n},{p}"), "no column for tmax, tmin"),
        (lines("", "2021 7 {d} -{x} -2{n} {p}"), "not like precipitation"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_is_in_doubt_or_not_daily_stops_and_is_named(tmp_path, content, message):
    with pytest.raises(townmet.InputError, match=rf"K7\.dat.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(("step", "message"), [("12h", "seem to be hours"), ("MS", "are months")])
def test_netcdf_follows_the_same_rule_on_shape(tmp_path, step, message):
    times = {"time": pd.date_range("2021-01-01", periods=6, freq=step)}
    data = xr.Dataset({"tmax": ("time", np.arange(6.0)), "tmin": ("time", np.zeros(6))}, times)
    with pytest.raises(townmet.InputError, match=message):
        read(tmp_path, bytes(data.to_netcdf()))


def test_each_part_of_a_joined_file_has_its_own_header_units_and_station(tmp_path):
    def old_eccc(name, lat, titles, row):
        return f"Station Name,{name}\nLatitude,{lat}\nLongitude,-113\n\nDate/Time,{titles}\n{row}\n"

    text = "station_id,date,tmax,tmean,tmin\nK7,2021-07-01,25,17,10\n"
    text += "DATE;station_id;tmean;tmax;tmin\n;;F;F;F\n2021-07-02;K7;60;68;41\n"
    text += old_eccc("North", 58, "Max Temp,Min Temp", "2021-07-03,15,0")
    text += old_eccc("South", 50, "Max Temp,Min Temp", "2021-07-04,30,15\n2021-07-05,3,15")
    table, findings = read(tmp_path, text)
    assert table.dropna(subset="tmax")[
        ["station_id", "lat", "tmax", "tmin"]
    ].to_numpy().tolist() == [
        ["K7", 52.5, 25, 10],
        ["K7", 52.5, 20, 5],
        ["North", 58, 15, 0],
        ["South", 50, 30, 15],
    ]
    assert set(findings["line"]) == {18}


@pytest.mark.parametrize(
    ("titles", "cells", "kept", "action"),
    [
        ("Rain gauge,Rain gauge Flag", "0,C", False, "rejected"),
        ("Rain gauge,Rain gauge_ATTRIBUTES", '0,"P,,7"', False, "rejected"),
        ("Rain gauge,Rain gauge Flag", "0,B", False, "rejected"),
        ("Rain gauge (mm),Rain gauge Record Completeness (%)", "0,25", False, "rejected"),
        ("Rain gauge,Rain gauge Source Flag", "0,DUBIOUS", True, "suspect"),
    ],
)
def test_flags_and_completeness_follow_a_mapped_title(tmp_path, titles, cells, kept, action):
    text = f"date,tmax,tmin,{titles}\n2021-07-01,20,5,{cells}"
    table, findings = read(
        tmp_path, text, input__columns__precip="Rain gauge", input__use_estimated=False
    )
    assert (table["precip"].count(), findings["action"].tolist()) == (kept, [action])


def test_a_sheet_for_each_station_and_one_under_unknown_titles(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for name, titles in (("Kettle Hill", "Tmax Tmin"), (US, "High Low")):
        sheet = book.create_sheet(name)
        sheet.append(["Date", *titles.split()])
        for day, high, low, _ in DAYS:
            sheet.append([dt.date(2021, 7, day), high, low])
    book.save(path)
    with pytest.raises(townmet.InputError, match=rf"\[{US}\].*'High', 'Low'"):
        read(tmp_path, path.read_bytes(), "book.xlsx")
    table, _ = read(
        tmp_path, path.read_bytes(), "book.xlsx", input__columns={"tmax": "High", "tmin": "Low"}
    )
    assert table["station_id"].tolist() == ["K7"] * 3 + [US] * 3


def test_an_element_in_doubt_stops_only_the_work_that_uses_it(tmp_path):
    text = "station_id,lat,lon,date,tmax (F),tmin (F),prcp\nA,53,-113,2021-07-01,68,50,0.25"
    table, findings = read(tmp_path, text)
    assert "precip" not in table and "may be inches" in findings["reason"].item()
    with pytest.raises(townmet.InputError, match=r"input\.units\.precip=in"):
        townmet.run(
            tmp_path / "K7.dat",
            tmp_path / "out",
            settings=townmet.load_settings(overrides=["output.extra=precip"]),
        )
