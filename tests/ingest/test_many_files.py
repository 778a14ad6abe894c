"""Files that are read together, or passed over, give what each would give by itself."""

import csv
import json
import os
import random

import pandas as pd
import pytest

import townmet
from support import HEADER, assert_same_archive, few_townships, load, sample, tidy, write
from townmet.ingest import day_index, reading

# Each changes one line of a real file.
SLIPS = [
    lambda line: line.replace('.0","",', '.0","A",'),
    lambda line: line.replace('","","', '","?","', 2),
    lambda line: line.replace('","","', '","","oops', 1),
    lambda line: line.replace("2021-", "21/"),
    lambda line: line.replace("BANFF CS", "BANFF, CS"),
    lambda line: line.replace('"-115.55"', '"-115,55"'),
    lambda line: line[:-20] + '"',
    lambda line: line + "\n",
]


def synthetic_eccc_lines():
    """A station's year in the layout of ECCC's bulk files, with some flags."""
    days = sample().query("station_id == 'SYN001'").dropna(subset=["tmax", "tmin"])
    parts = days["date"].str.split("-", expand=True)
    columns = {
        "Longitude (x)": "-115.55",
        "Latitude (y)": "51.19",
        "Station Name": "SYNTHETIC",
        "Climate ID": "3050519",
        "Date/Time": days["date"],
        **dict(zip(("Year", "Month", "Day"), parts.T.to_numpy(), strict=True)),
        "Max Temp (°C)": days["tmax"],
        "Max Temp Flag": (["", "", "", "", "E", "", "M"] * 60)[: len(days)],
        "Min Temp (°C)": days["tmin"],
        "Min Temp Flag": "",
        "Total Precip (mm)": days["precip"],
        "Total Precip Flag": "",
    }
    return pd.DataFrame(columns).to_csv(index=False, quoting=csv.QUOTE_ALL).splitlines()


def outcome(folder):
    values, findings = tidy(folder, folder / "in")
    return values, findings, townmet.check(folder / "in").files


@pytest.mark.parametrize("seed", range(len(SLIPS)))
def test_together_is_as_one_by_one(tmp_path, monkeypatch, seed):
    header, *rows = synthetic_eccc_lines()
    chance = random.Random(seed)
    for number in range(4):
        own = [row.replace("3050519", f"305000{number}") for row in rows[20 * number :][:90]]
        for at in chance.sample(range(90), 2 * (number % 2)):
            own[at] = SLIPS[seed](own[at])
        write(tmp_path / "in" / f"{number}.csv", "\r\n".join([header, *own]))
    joined, read_together = [], reading._read_together
    monkeypatch.setattr(
        reading,
        "_read_together",
        lambda alike: joined.append(read_together(alike)) or joined[-1],
    )
    together = outcome(tmp_path)
    assert joined[0] or seed > 1  # flags are no reason to read files apart
    monkeypatch.setattr(reading, "_read_together", lambda alike: None)
    for one, other in zip(together, outcome(tmp_path), strict=True):
        pd.testing.assert_frame_equal(one, other)


def test_one_file_does_not_settle_anothers_dates_or_decimals(tmp_path):
    for rows, message in [
        (("A,13/06/2021,53,-113,20,5,700.5", "B,01/06/2021,53,-114,20,5,700"), "date_order"),
        (("A,2021-06-01,53,-113,20,5,700.5", 'B,2021-06-01,53,-114,20,5,"1,084"'), "decimal"),
    ]:
        for name, row in zip("ab", rows, strict=True):
            write(tmp_path / "in" / f"{name}.csv", HEADER.replace("\n", ",elevation_m\n") + row)
        with pytest.raises(townmet.InputError, match=rf"b\.csv, line 2.*input\.{message}"):
            townmet.check(tmp_path / "in")


@pytest.fixture
def history(tmp_path, monkeypatch):
    """A file for each of 12 years, and a function that runs 1 June 2021 and names those read."""
    monkeypatch.setattr(day_index, "_SETTLING_NS", 0)
    monkeypatch.setattr(reading, "_BATCH_BYTES", 100)
    for year in range(2010, 2022):
        rows = f"A,{year}-06-01,53,-113,20,5\nA,{year}-06-02,53,-113,5,20\n"
        write(tmp_path / "in" / f"{year}.csv", HEADER + rows)
    targets, load_file, read = few_townships(tmp_path), reading.load, []
    monkeypatch.setattr(reading, "load", lambda path: read.append(path.stem) or load_file(path))

    def run(out="out", **more):
        read.clear()
        townmet.run(tmp_path / "in", tmp_path / out, targets=targets, start="2021-06-01", **more)
        return list(read)

    return run


def test_the_cache_changes_nothing_but_what_is_read(history, tmp_path):
    def record():
        content = json.loads((tmp_path / "out" / "last_run.json").read_text())
        return [content[key] for key in ("inputs", "findings", "warnings")]

    assert len(history()) == 12
    first = record()
    assert history() == ["2021"] and record() == first and len(first[0]) == 12
    write(tmp_path / "out" / "runs" / ".input_cache", "damaged")
    assert len(history()) == 12 and record() == first
    with pytest.raises(townmet.InputError, match="between 2010-06-01 and 2021-06-02"):
        townmet.run(tmp_path / "in", tmp_path / "new", start="2021-06-04")


def test_a_file_rewritten_with_its_size_and_time_or_read_otherwise_is_seen(history, tmp_path):
    history()
    old = tmp_path / "in" / "2010.csv"
    before = old.stat()
    write(old, old.read_text().replace("A,2010", "B,2021").replace(",20,5", ",30,5"))
    os.utime(old, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert history() == ["2010", "2021"] and load(tmp_path / "out")["tmax"].max() == 25
    history("fresh")
    assert_same_archive(tmp_path / "out", tmp_path / "fresh")
    shifted = townmet.load_settings(overrides={"input.day_shift": 1})
    assert len(history(settings=shifted)) == 12
