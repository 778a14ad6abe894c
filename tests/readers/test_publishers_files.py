"""Synthetic weather in each publisher's layout: whole, and then cut and garbled."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as budget

from support import DAMAGE, check_garbled, real, tidy, write

DAYS = [
    (date, 2.5 + date.day % 9, -1.5 - date.day % 7)
    for date in pd.date_range("2021-03-01", "2021-04-30")
]
GHCN_ID = "USC00999001"
STATIONS = f"station_id,name,lat,lon\n{GHCN_ID},Synthetic,53,-113"


def old_eccc():
    above = [("Station Name", "SYNTHETIC"), ("Latitude", "53.00"), ("Longitude", "-113.00")]
    above += [("Elevation", "700.00"), ("Climate Identifier", "3019001"), (), ("Legend",), ()]
    titles = ["Date/Time", "Max Temp (°C)", "Max Temp Flag", "Min Temp (°C)", "Min Temp Flag"]
    rows = [(date.date(), tmax, "", tmin, "") for date, tmax, tmin in DAYS]
    lines = [",".join(f'"{cell}"' for cell in row) for row in (*above, titles, *rows)]
    return "\n".join(lines).encode("cp1252")


def french_eccc():
    titles = "Longitude (x),Latitude (y),ID climatologique,Date/Heure,Temp max.(°C),Temp min.(°C)"
    rows = [(-113.5, 53.5, 3019001, date.date(), tmax, tmin) for date, tmax, tmin in DAYS]
    lines = [",".join(f'"{cell}"'.replace(".", ",") for cell in row) for row in rows]
    return "\n".join([titles, *lines]).encode("utf-8-sig")


def geomet_csv():
    lines = [f"-113.5,53.5,3019001,{date},{tmin},,{tmax}," for date, tmax, tmin in DAYS]
    titles = (
        "x,y,CLIMATE_IDENTIFIER,LOCAL_DATE,"
        "MIN_TEMPERATURE,MIN_TEMPERATURE_FLAG,MAX_TEMPERATURE,MAX_TEMPERATURE_FLAG"
    )
    return "\n".join([titles, *lines]).encode()


def geomet_geojson():
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [-113.5, 53.5]},
            "properties": {"CLIMATE_IDENTIFIER": "3019001", "LOCAL_DATE": str(date)}
            | {"MAX_TEMPERATURE": tmax, "MIN_TEMPERATURE": tmin},
        }
        for date, tmax, tmin in DAYS
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def acis():
    titles = (
        "Station Name,Date (Local Standard Time),Air Temp. Min. (°C),Air Temp. Min. Source Flag,"
        "Air Temp. Max. (°C),Air Temp. Max. Source Flag"
    )
    lines = [f"Synthetic,{date:%d-%b-%y},{tmin},ACTUAL,{tmax},ACTUAL" for date, tmax, tmin in DAYS]
    return "\n".join([titles, *lines]).encode("cp1252")


def ghcn_fixed_width():
    lines = []
    for month in (3, 4):
        for column, element in enumerate(("TMAX", "TMIN"), 1):
            tenths = [round(10 * day[column]) for day in DAYS if day[0].month == month]
            cells = "".join(f"{value:5}  6" for value in (*tenths, -9999)[:31])
            lines.append(f"{GHCN_ID}2021{month:02}{element}{cells}")
    return "\n".join(lines).encode()


def ghcn_by_year():
    return "".join(
        f"{GHCN_ID},{date:%Y%m%d},{element},{10 * value:.0f},,,7,\n"
        for date, tmax, tmin in DAYS
        for element, value in (("TMAX", tmax), ("TMIN", tmin))
    ).encode()


LAYOUTS = [old_eccc, french_eccc, geomet_csv, geomet_geojson, acis, ghcn_fixed_width, ghcn_by_year]
REAL_FILES = [
    "eng-daily-01012010-12312010.csv",
    "fr_climat_quotidiennes_QC_7022579_2006_P1D.csv",
    "geomet-climate-daily.csv",
    "Jasper_Daily_Weather_Data.csv",
    "USC00411885.dly",
    "1800.csv",
    "climate-stations.geojson",
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_whole_file_gives_its_values(tmp_path, layout):
    stations = write(tmp_path / "stations.csv", STATIONS)
    table, findings = tidy(tmp_path, write(tmp_path / "in.csv", layout()), stations=stations)
    assert table["date"].tolist() == [f"{day[0]:%Y-%m-%d}" for day in DAYS]
    np.testing.assert_array_equal(table[["tmax", "tmin"]], [day[1:] for day in DAYS])
    assert findings.empty


@pytest.mark.parametrize("layout", LAYOUTS)
@budget(max_examples=20)
@given(damage=DAMAGE)
def test_a_garbled_file_gives_a_result_or_a_clear_error(tmp_path, layout, damage):
    check_garbled(tmp_path, layout(), damage, STATIONS)


@budget(max_examples=40)
@given(damage=DAMAGE)
def test_garbled_real_files_give_a_result_or_a_clear_error(tmp_path, damage):
    stations = "station_id,name,lat,lon\nUSC00411885,Jasper Warden,53,-113\nITE00100554,,54,-113"
    for name in REAL_FILES:
        check_garbled(tmp_path, real(f"formats/{name}").read_bytes(), damage, stations)
