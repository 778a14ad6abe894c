import datetime as dt
import gzip
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as budget

import townmet
from support import DAMAGE, HEADER, check_garbled, tidy, write
from townmet.common import limits

HEAD = "station_id,date,tmax,tmin,lat,lon,elevation_m,name"


def clean(days):
    dates = pd.date_range("2020-01-05", periods=days)
    return (
        HEAD
        + "".join(
            f"\n0012,{d:%Y-%m-%d},{k % 9 + 0.5},-{k % 7 + 1.5},53.125,-113.5,1084,Léo"
            for k, d in enumerate(dates)
        )
        + "\n"
    )


def dated(form):
    return lambda text: re.sub(
        r"\d{4}-\d\d-\d\d", lambda m: form(dt.date.fromisoformat(m[0])), text
    )


def workbook(text):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    sheet.append(HEAD.split(","))
    for station, date, *numbers, name in (line.split(",") for line in text.splitlines()[1:]):
        sheet.append([int(station), dt.date.fromisoformat(date), *map(float, numbers), name])
        sheet.cell(sheet.max_row, 1).number_format = "0000"
    book.save(out)
    return out.getvalue()


SAVED_AS = {
    **{
        name: lambda t, name=name: t.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "tabs": lambda t: t.replace(",", "\t"),
    "decimal commas": lambda t: (
        "sep=;\n" + t.replace(",", ";").replace(".", ",").replace("1084", "1.084")
    ),
    "thousands": lambda t: t.replace("1084", '"1,084"'),
    "quoted": lambda t: re.sub(r"[^,\n]+", lambda m: f'"{m[0]}"', t),
    "spaces": lambda t: t.replace(",", " , "),
    "header spelling": lambda t: t.replace(
        HEAD, "Station ID,DATE, TMax (°C),tmin_C,Latitude,LON,Elevation [m],Name"
    ),
    "titles": lambda t: "Daily weather\nDate: 2020,,\n\n" + t,
    "units row": lambda t: t.replace(HEAD, HEAD + "\n,,°C,°C,deg,deg,m,"),
    "empty rows": lambda t: t.replace("\n", "\n\n,,,,,,,\n"),
    "joined files": lambda t: t + "\ufeff" + t,
    "trailing separators": lambda t: t.replace("Léo", "Léo,"),
    "minus signs": lambda t: t.replace(",-", ",\u2212"),
    "day first": dated(lambda d: f"{d:%d.%m.%Y}"),
    "month first": dated(lambda d: f"{d.month}/{d.day}/{d:%y} 12:00:00 AM"),
    "month names": dated(lambda d: f'"{d:%B} {d.day}, {d.year}"'),
    "compact": dated(lambda d: f"{d:%Y%m%d}"),
    "serial": dated(lambda d: str((d - dt.date(1899, 12, 30)).days)),
    "stray byte": lambda t: ("°°\n" + t).encode().replace(b"\n", b"\xff\n", 1),
    "gzip": lambda t: gzip.compress(t.encode()),
    "xlsx": workbook,
}


@pytest.mark.parametrize("days", [5, 400], ids=["row by row", "fast path"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(tmp_path, form, days):
    table, findings = tidy(tmp_path, write(tmp_path / "in.dat", SAVED_AS[form](clean(days))))
    pd.testing.assert_frame_equal(
        table, pd.read_csv(io.StringIO(clean(days)), dtype={"station_id": str}), check_dtype=False
    )
    assert "rejected" not in set(findings["action"])


def test_a_large_file_is_read_in_stretches_with_true_line_numbers(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product(
        [[f"S{k}" for k in range(30)], pd.date_range("2000", periods=3000)],
        names=["station_id", "date"],
    ).to_frame(index=False)
    rows = rows.assign(
        lat=53,
        lon=-113,
        tmax=rng.uniform(5, 9, len(rows)).round(5),
        tmin=rng.uniform(0, 4, len(rows)).round(1),
        name='a, "b"',
    )
    rows.loc[80_000, "tmin"] = 20
    table, findings = tidy(tmp_path, write(tmp_path / "in.csv", rows))
    assert set(findings.query("action == 'rejected'")["line"]) == {80_002} and set(
        table["name"]
    ) == {'a, "b"'}
    assert table["tmax"].sum() == pytest.approx(rows["tmax"].drop(80_000).sum())


def rows(*lines):
    return HEADER + "\n".join(lines) + "\n"


GOOD = [f"G,2021-06-{day},53,-113,{day},5" for day in range(13, 23)]


@pytest.mark.parametrize(
    ("line", "check"),
    [
        ("A,2021-06-01,54,-113,2,5", "order"),
        ("A,2021-06-01,54,-113,61,", "limits"),
        ("A,2021-06-01,54,-113,1O.5,", "number"),
        ("A,2021-02-30,54,-113,2,1", "date"),
        ("A,0202-06-01,54,-113,2,1", "date"),
        ("A,2999-06-01,54,-113,2,1", "date"),
        ("A,2021-06-01,0,0,2,1", "place"),
        ("A,2021-06-01,-113,54,2,1", "place"),
        ("A,2021-06-01,,,2,1", "place"),
        ("A,2021-06-01,54,-113,12,5,1", "row"),
        ("A,2021-06-01,54,-113,12,5,", "row"),
        ("A,2021-06-01,54,-113,1", "row"),
        (",2021-06-01,54,-113,2,1", "row"),
    ],
)
def test_a_bad_row_is_rejected_and_reported_and_the_rest_go_on(tmp_path, line, check):
    table, findings = tidy(tmp_path, write(tmp_path / "in.csv", rows(*GOOD[:2], line, *GOOD[2:])))
    assert table.dropna(subset=["tmax", "tmin"], how="all")["station_id"].tolist() == ["G"] * 10
    found = findings.query("action == 'rejected'")
    assert {(row.check, row.line, row.file) for row in found.itertuples()} == {
        (check, 4, str(tmp_path / "in.csv"))
    }
    assert check == "row" or set(found["station_id"]) == {"A"}


@pytest.mark.parametrize("code", ["-99", "-999", "-9999", "9999.9", "M", "NA", "-99.9"])
@pytest.mark.parametrize("unit", ["C", "F"])
def test_codes_for_no_value(tmp_path, code, unit):
    text = (
        f"station_id,date,lat,lon,tmax ({unit}),tmin ({unit})\nA,2021-06-01,53,-113,{code},{code}"
    )
    table, findings = tidy(tmp_path, write(tmp_path / "in.csv", text))
    assert table[["tmax", "tmin"]].isna().all(axis=None) and findings.empty


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("tmax (°F),tmin (°F)", "68,50"),
        ("tmax_K,tmin_K", "293.15,283.15"),
        ("tmax,tmin\n,,,,degF,degF", "68,50"),
    ],
)
def test_units_in_the_header_are_converted(tmp_path, header, values):
    table, _ = tidy(
        tmp_path,
        write(
            tmp_path / "in.csv", f"station_id,date,lat,lon,{header}\nA,2021-06-01,53,-113,{values}"
        ),
    )
    assert table[["tmax", "tmin"]].iloc[0].tolist() == [20, 10]


def series(values, month=6):
    return rows(*(f"A,2021-{month:02}-{day},53,-113,{values}" for day in range(10, 20)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (series("5,20"), "columns look swapped"),
        (series("75,50"), "look like Fahrenheit"),
        (series("38,22", month=1), "look like Fahrenheit"),
        (series("293,283"), "look like kelvin"),
        (series("215,83"), "look like tenths"),
        (series("20,5,10,5"), "decimal commas without quotes"),
        (series("warm,cold"), "line 2: tmax 'warm' is not a number"),
        (rows("A,03/04/2021,53,-113,2,1", "A,07/09/2021,53,-113,2,1"), "line 2.*input.date_order"),
        (rows("A,13/04/2021,53,-113,2,1", "A,04/14/2021,53,-113,2,1"), "input.date_order"),
        (rows("A,yesterday,53,-113,2,1"), "line 2: 'yesterday' is not a date"),
        (
            rows(*(f"A,2021-06-01 {hour}:00,53,-113,2,1" for hour in range(24))),
            "several times a day",
        ),
        (rows('A,2021-06-01,53,-113,"2,1', *GOOD), "line 2: a quotation mark"),
        (
            'station_id,date,lat,lon,tmax,tmin,elevation_m\nA,2021-06-01,53,-113,2,1,"1,084"',
            "line 2.*input.decimal",
        ),
        (
            "station_id,date,tmax,tmin\nA,2021-06-01,2,1",
            "No station has a usable place.*A: no place is known",
        ),
        (
            "station_id,date,tmax,tmin,TMAX \nA,2021-06-01,2,1,3".replace("tmax", "Tmax"),
            "two columns for tmax",
        ),
        ("station_id,date,tmax (psi),tmin\nA,2021-06-01,2,1", "unknown unit"),
        (
            "station_id,when,lat,lon,hi,lo\n" + "A,x,53,-113,2,1\n" * 9,
            "no column for date, tmax, tmin",
        ),
        ("", "is empty"),
        (HEADER, "a header but no rows"),
        ("<!DOCTYPE html><html>502 Bad Gateway", "HTML"),
        ('{"code": "NoApplicableCode"}', "no GeoJSON features"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
        (gzip.compress(series("2,1").encode())[:-12], "cannot be unpacked"),
        (HEADER + "x" * 200_000, "line 2 is over the limit"),
        (gzip.compress(b"0" * (limits.PACKING_ALLOWANCE_BYTES + 1), 9), "limit on unpacked size"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_what_cannot_be_read_safely_stops_with_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(townmet.InputError, match=message) as caught:
        townmet.check(write(tmp_path / "in.csv", content))
    assert "in.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("limit", "message"), [("STATIONS", "stations or places"), ("ROWS", "more rows")]
)
def test_limits_on_size(tmp_path, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(townmet.InputError, match=message):
        townmet.check(write(tmp_path / "in.csv", rows("A,2021-06-01,53,-113,2,1", *GOOD)))


def test_three_ways_to_settle_the_order_of_day_and_month(tmp_path):
    def first_date(text, **changes):
        return tidy(tmp_path, write(tmp_path / "in.csv", text), **changes)[0]["date"][0]

    assert first_date(rows("A,03/04/2021,53,-113,2,1"), input__date_order="mdy") == "2021-03-04"
    assert first_date(rows("A,03/04/2021,53,-113,2,1", "A,04/04/2021,53,-113,2,1")) == "2021-04-03"
    assert (
        first_date("Year,Month,Day," + HEADER + "1921,4,3,A,03/04/21,53,-113,2,1") == "1921-04-03"
    )


def test_the_later_file_wins_and_it_is_reported(tmp_path):
    a = write(
        tmp_path / "in" / "a.csv", rows("A,2021-06-01,53,-113,20,5", "A,2021-06-02,53,-113,21,6")
    )
    b = write(
        tmp_path / "in" / "b.csv", rows("A,2021-06-01,53,-113,20,5", "A,2021-06-02,53,-113,22,")
    )
    table, findings = tidy(tmp_path, tmp_path / "in")
    assert table[["tmax", "tmin"]].to_numpy().tolist() == [[20, 5], [22, 6]]
    assert findings[["check", "value", "file", "line"]].to_numpy().tolist() == [
        ["duplicate", 21, str(a), 3]
    ]
    assert tidy(tmp_path, b, a)[0]["tmax"].tolist() == [20, 21]


def test_shared_moved_and_mirrored_places_are_used_as_given_and_reported(tmp_path):
    lines = [
        "A,2021-06-01,53,-113,20,5",
        "B,2021-06-01,53,-113,21,5",
        "A,2021-06-02,53.5,-113,20,5",
        "C,2021-06-01,53,113.5,20,5",
    ]
    table, findings = tidy(tmp_path, write(tmp_path / "in.csv", rows(*lines)))
    assert table["lat"].tolist() == [53, 53.5, 53, 53]
    expected = {("A", "moved"), ("A", "same_place"), ("B", "same_place"), ("C", "place")}
    assert set(zip(findings["station_id"], findings["check"], strict=True)) == expected
    assert "longitude's sign" in findings.query("station_id == 'C'")["reason"].item()


def test_a_formula_stays_text_and_survives_a_round_trip(tmp_path):
    inputs = write(
        tmp_path / "in.csv", rows("=1+1,2021-06-01,53,-113,2,5", "=1+1,2021-06-02,53,-113,9,5")
    )
    townmet.check(inputs, tidy=tmp_path / "once.csv", findings=tmp_path / "findings.csv")
    townmet.check(tmp_path / "once.csv", tidy=tmp_path / "twice.csv")
    assert (tmp_path / "once.csv").read_text() == (tmp_path / "twice.csv").read_text()
    for name in ("once.csv", "findings.csv"):
        assert (tmp_path / name).read_text().splitlines()[1].startswith("'=1+1,2021-06-01,")
    with pytest.raises(townmet.InputError, match="one of the inputs"):
        townmet.check(inputs, tidy=inputs)


@pytest.mark.parametrize("name", ["xlsx", "gzip", "utf-16"])
@budget(max_examples=40)
@given(damage=DAMAGE)
def test_cut_and_garbled_files_give_a_result_or_a_clear_error(tmp_path, name, damage):
    check_garbled(tmp_path, SAVED_AS[name](clean(200)), damage)


def test_times_of_day_stop_a_file_only_where_one_station_has_several(tmp_path):
    lines = [f"{k},2021-06-01 {k:02}:00,53.{k:02},-113,20,5" for k in range(20)]
    assert len(tidy(tmp_path, write(tmp_path / "in.csv", HEADER + "\n".join(lines)))[0]) == 20
    lines = [f"A,2021-06-01 {hour:02}:00,53,-113,20,5" for hour in (6, 15)]
    with pytest.raises(townmet.InputError, match="several times a day"):
        tidy(tmp_path, write(tmp_path / "in.csv", HEADER + "\n".join(lines)))
