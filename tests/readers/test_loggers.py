"""Loggers' own headers and stamps, and titles that were once misread. All files are synthetic."""

import pandas as pd
import pytest

import townmet
from support import tidy, write

STATIONS = "station_id,name,lat,lon\nA,Test Farm,52.1,-113.2\n"
HOURS = pd.date_range("2023-07-13 01:00", periods=24, freq="h")
WARMTH = [10 + min(k, 24 - k) for k in range(24)]  # from 10 to 22


def read(folder, content, name="A.csv", **changes):
    stations = write(folder / "stations.csv", STATIONS)
    return tidy(folder, write(folder / name, content), stations=stations, **changes)[0]


def logged(header, row):
    """In `row`, {t} is the time, {c} and {f} the temperature, and {serial} a spreadsheet's time."""
    rows = [
        row.format(t=t, c=c, f=c * 1.8 + 32, serial=45120 + (k + 1) / 24, unix=t.timestamp())
        for k, (t, c) in enumerate(zip(HOURS, WARMTH, strict=True))
    ]
    return "\n".join([header, *rows, ""])


LOGGERS = {
    "serial numbers": (
        '"Plot Title: A"\n"#","Date Time, GMT-07:00","Temp, °F (LGR S/N: 1, SEN S/N: 2)"',
        "1,{t:%m/%d/%y %I:%M:%S %p},{f:.1f}",
    ),
    "a channel": ("#,Date-Time (MST),Ch: 1 - Temperature   (°F)", "1,{t:%m/%d/%Y %X},{f:.1f}"),
    "a label after the unit": (
        'Line#,Date,"Temperature (S-THB 20012345:20054321-1), *F, north field"',
        "1,{t:%m/%d/%y %H:%M:%S} -0700,{f:.1f}",
    ),
    "the unit first": ("z6-1,Port 1\nTimestamp,°F Air Temperature", "{t},{f:.1f}"),
    "two lines": (
        "\t\tTemp\tIn\tSoil\nDate\tTime\tOut\tTemp\tTemp",
        "{t:%F\t%I:%M %p}\t{c}\t21\t9",
    ),
    "two lines in fixed columns": (
        "                  Temp     In   Soil\n    Date   Time    Out   Temp   Temp\n" + "-" * 36,
        "{t:%d-%b-%y} {t:%I:%M%p} {c:5}     21      9",
    ),
    "a spreadsheet's number": ("timestamp,temp", "{serial:.4f},{c}"),
    "a spreadsheet's time of day": ("date,time,temp", "{t:%F},{serial},{c}"),
    "run together": ("YYYYMMDDHH,temp", "{t:%Y%m%d%H},{c}"),
    "with minutes": ("TIMESTAMP_END,temp", "{t:%Y%m%d%H%M},{c}"),
    "ISO's short form": ("date,temp", "{t:%Y%m%dT%H%M%S}-0700,{c}"),
    "hours alone": ("date,temp", "{t:%F %H},{c}"),
    "the time first": ("date,temp", "{t:%H:%M %d.%m.%Y},{c}"),
    "a time with seconds, run together": ("date,time,temp", "{t:%F,%H%M%S},{c}"),
    "an offset and its name": ("date,temp", "{t} -0700 MST,{c}"),
    "a separator after each row": ("Time,temp,dewp", "{t},{c},4,"),
    "Unix milliseconds": ("time,temp", "{unix:.0f}000,{c}"),
}


@pytest.mark.parametrize("name", LOGGERS)
def test_a_loggers_file_is_an_ordinary_file(tmp_path, name):
    text = logged(*LOGGERS[name]).replace(",45120.", ",0.").replace(",45121.0,", ",0,")
    days = read(tmp_path, text, input__day_ends="00:00Z" if "Unix" in name else "00:00")
    assert days[["date", "tmax", "tmin"]].to_numpy().tolist() == [["2023-07-13", 22, 10]]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("datetime_utc,temp", "{t},{c}"),
        ("Date,Time (GMT),temp", "{t:%F,%H:%M},{c}"),
        ("date,temp\nUTC,degC", "{t},{c}"),
        ("Time zone: UTC\ndate,temp", "{t},{c}"),
        ("date,timezone,temp", "{t},0,{c}"),
        ("date,time,temp", "{t:%F,%H:%M}Z,{c}"),
    ],
)
def test_a_zone_is_found_wherever_the_file_states_it(tmp_path, header, row):
    with pytest.raises(townmet.InputError, match="is in UTC"):
        read(tmp_path, logged(header, row), input__day_ends="00:00", input__time_zone="-07:00")


def test_times_that_cannot_be_read_are_named_as_the_cause(tmp_path):
    with pytest.raises(townmet.InputError, match="line 2: its time of day cannot be read"):
        read(tmp_path, logged("date,time,temp", "{t:%F,at %H},{c}"), input__day_ends="00:00")


def test_a_square_metre_may_be_spelled_out(tmp_path):
    text = logged("date,temp,rs (W/sq.m)", "{t},{c},250")
    assert read(tmp_path, text, input__day_ends="00:00")["rs"][0] == pytest.approx(21.6)


def test_a_sheet_is_chosen_by_name_or_number(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, more in (("North", 0), ("South", 1)):
            rows = pd.DataFrame({"station_id": "A", "date": HOURS, "temp": WARMTH})
            rows.eval(f"temp = temp + {more}").to_excel(book, sheet_name=name, index=False)
    book = (tmp_path / "book.xlsx").read_bytes(), "book.xlsx"
    for sheet, tmax in (("north", 22), (2, 23)):
        assert read(tmp_path, *book, input__day_ends="00:00", input__sheet=sheet)["tmax"][0] == tmax
    with pytest.raises(townmet.InputError, match="'North', 'South'"):
        read(tmp_path, *book, input__sheet="East")


def test_a_long_table_names_a_label_that_may_be_its_temperature(tmp_path):
    text = logged("station,date,element,value", "A,{t},shelter_temp,{c}\nA,{t},ppt,0")
    with pytest.raises(townmet.InputError, match=r"columns\.temperature='shelter_temp'"):
        read(tmp_path, text, input__day_ends="00:00")


def daily(header, row, step=1):
    dates = pd.date_range("2023-07-01", periods=8, freq=f"{step}D")
    return "\n".join([header, *(row.format(date=f"{d:%F}", k=k) for k, d in enumerate(dates))])


@pytest.mark.parametrize(("step", "period"), [(5, "pentad"), (7, "week"), (14, "fortnight")])
def test_rows_of_several_days_stop_the_work(tmp_path, step, period):
    with pytest.raises(townmet.InputError, match=f"rows are {period}s"):
        read(tmp_path, daily("date,tmax,tmin", "{date},2{k},{k}", step))


def test_two_stations_under_an_unknown_title_are_not_taken_for_corrections(tmp_path):
    with pytest.raises(townmet.InputError, match=r"input\.columns\.station_id"):
        read(tmp_path, daily("logger,date,tmax,tmin", "N,{date},2{k},{k}\nS,{date},1{k},{k}"))


def test_a_file_without_titles_is_told_so(tmp_path):
    with pytest.raises(townmet.InputError, match="no line of titles"):
        read(tmp_path, daily("", "{date};2{k};{k};0.0;55"))


@pytest.mark.parametrize("titles", ["srad (W/m2),dayl (s)", "srad..W.m.2.,dayl..s."])
def test_radiation_beside_the_days_length_is_a_mean_over_daylight(tmp_path, titles):
    text = daily(f"date,tmax,tmin,{titles}", "{date},2{k},{k},40{k},57600")
    mapped = {"input__columns__rs": titles.split(",")[0], "input__units__rs": "W/m2"}
    assert read(tmp_path, text, **mapped)["rs"][0] == pytest.approx(400 * 57600 / 1e6, abs=1e-3)


def test_a_title_with_a_unit_outranks_one_without(tmp_path):
    text = daily("date,tmax,tmin,Wind,Wind Speed 10 m (km/h)", "{date},2{k},{k},2{k},18")
    assert read(tmp_path, text)["wind"].tolist() == pytest.approx([3.74] * 8, abs=0.005)


def test_a_column_of_ids_may_hold_names(tmp_path):
    days = read(tmp_path, daily("station,date,tmax,tmin", "Test Farm,{date},2{k},{k}"))
    assert days.loc[0, ["station_id", "name", "lat"]].tolist() == ["A", "Test Farm", 52.1]
