"""A record that is read in stretches and waits on disk gives what one read at once does."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import townmet
from support import assert_same_archive, few_townships, settings, synthetic_network, write
from townmet.common import geodesy, spill
from townmet.ingest import long_records, reading

PLACES = [(50 + k % 4, -115 + k // 4) for k in range(12)] + [(53, -95)]


@pytest.fixture(scope="module")
def rows():
    rows = synthetic_network(PLACES, "2001-01-01", "2004-03-31")
    rows = rows[["station_id", "date", "lat", "lon", "tmax", "tmin", "precip"]].copy()
    own = rows["station_id"] == "SYN001"
    rows.loc[own & rows["date"].between("2001-12-29", "2002-01-03"), "tmin"] = -31.5
    rows.loc[own & (rows["date"] == "2002-12-31"), "tmax"] = 99
    copied, original = (
        (rows["station_id"] == "SYN002") & rows["date"].str.startswith(year)
        for year in ("2003", "2001")
    )
    rows.loc[copied, ["tmax", "tmin"]] = rows.loc[original, ["tmax", "tmin"]].to_numpy()
    return pd.concat([rows, rows[rows["date"] == "2002-01-01"].head(1).assign(tmax=9.9)])


def both_ways(folder, text, monkeypatch, **span):
    """The summaries of a run at once and of one in stretches, and how often a table was read."""
    inputs, reads, read_text = write(folder / "in.csv", text), [], reading.read_text
    asked = {"targets": few_townships(folder), "settings": settings(output__extra="precip"), **span}
    whole = townmet.run(inputs, folder / "whole", **asked)
    monkeypatch.setattr(reading, "read_text", lambda *a: reads.append(1) or read_text(*a))
    monkeypatch.setattr(reading, "_MUCH_BYTES", 1000)
    monkeypatch.setattr(reading, "_STRETCH_BYTES", 90_000)
    monkeypatch.setattr(long_records, "_ROWS_AT_ONCE", 1)
    monkeypatch.setattr(spill, "_FEW_ROWS", 1)
    parts = townmet.run(inputs, folder / "parts", **asked)
    assert_same_archive(folder / "whole", folder / "parts")
    pd.testing.assert_frame_equal(
        *(townmet.open_observations(folder / name) for name in ("whole", "parts"))
    )
    return whole, parts, len(reads)


@pytest.mark.parametrize("order", ["station_id", "date"])
def test_values_findings_and_lines_are_the_same(rows, tmp_path, monkeypatch, order):
    *summaries, reads = both_ways(tmp_path, rows.sort_values(order, kind="stable"), monkeypatch)
    whole, parts = (
        pd.read_csv(each.findings).sort_values(["check", "line", "variable"], ignore_index=True)
        for each in summaries
    )
    assert reads > 4 and {"stuck", "limits", "duplicate", "copied_year", "out_of_range"} <= set(
        whole["check"]
    )
    pd.testing.assert_frame_equal(whole, parts)
    files = [json.loads(each.record.read_text())["inputs"] for each in summaries]
    assert files[0] == files[1] and summaries[0].rows == summaries[1].rows


def test_a_station_that_looks_misread_in_one_stretch_is_judged_by_the_whole_file(
    rows, tmp_path, monkeypatch
):
    is_then = (rows["station_id"] == "SYN003") & rows["date"].between("2002-06-01", "2002-08-10")
    in_fahrenheit = rows.copy()
    in_fahrenheit.loc[is_then, ["tmax", "tmin"]] = rows[is_then][["tmax", "tmin"]] * 1.8 + 32
    whole, parts, _ = both_ways(
        tmp_path, in_fahrenheit.sort_values("date", kind="stable"), monkeypatch
    )
    assert 20 < whole.rows_rejected == parts.rows_rejected < 100


def test_a_span_within_it(rows, tmp_path, monkeypatch):
    _, parts, _ = both_ways(tmp_path, rows, monkeypatch, start="2002-12-20", end="2003-01-10")
    assert parts.days_written == 22


def test_a_second_header_in_the_middle_has_it_read_whole(rows, tmp_path, monkeypatch):
    swapped = rows[8000:][["station_id", "date", "lat", "lon", "tmin", "tmax", "precip"]]
    text = rows[:8000].to_csv(index=False) + swapped.to_csv(index=False)
    assert both_ways(tmp_path, text, monkeypatch)[1].rows > 15_000


def test_in_a_crowd_each_station_lists_just_its_nearest(monkeypatch):
    chance = np.random.default_rng(0)
    places = geodesy.Places(
        chance.uniform(50, 52, 400), chance.uniform(-114, -111, 400), np.zeros(400)
    )
    among = chance.random(400) < 0.5
    everyone = geodesy.find_others(places, 300)
    everyone = everyone.where(among[everyone.index])
    monkeypatch.setattr(geodesy, "_MOST_PAIRS", 1)
    nearest = geodesy.find_others(places, 300, among)
    assert nearest.index.shape[1] == 64
    np.testing.assert_array_equal(nearest.index[:, :50], everyone.index[:, :50])
    np.testing.assert_array_equal(nearest.km[:, :50], everyone.km[:, :50])


FAULTS = {
    "none": lambda rows, own: rows,
    "inches": lambda rows, own: rows.assign(precip=(rows["precip"] / 25.4).round(2)),
    "one gauge in inches": lambda rows, own: rows.assign(
        precip=rows["precip"].mask(own, (rows["precip"] / 25.4).round(2))
    ),
    "running totals": lambda rows, own: rows.assign(
        precip=rows.groupby("station_id")["precip"].cumsum().round(1)
    ),
    "km/h": lambda rows, own: rows.assign(wind=11 + rows["tmin"].abs() % 2),
    "one in Fahrenheit": lambda rows, own: rows.assign(
        **{name: rows[name].mask(own, rows[name] * 1.8 + 32) for name in ("tmax", "tmin")}
    ),
    "one column twice": lambda rows, own: rows.assign(tmin=rows["tmin"].mask(own, rows["tmax"])),
    "weeks": lambda rows, own: rows[pd.to_datetime(rows["date"]).dt.weekday == 0],
}


@pytest.mark.parametrize("seed", range(2 * len(FAULTS)))
def test_a_files_size_and_packing_never_change_its_verdict(tmp_path, monkeypatch, seed):
    chance, fault = np.random.default_rng(seed), list(FAULTS)[seed // 2]
    rows = synthetic_network(PLACES[:12], "2001-04-01", "2001-10-31", seed)
    rows = rows[["station_id", "date", "lat", "lon", "tmax", "tmin", "precip"]]
    rows = FAULTS[fault](rows, rows["station_id"] == f"SYN00{chance.integers(10)}")
    text = rows.sort_values(["date", "station_id"][seed % 2], kind="stable").to_csv(index=False)

    def verdict(content):
        try:
            found = townmet.check(write(tmp_path / "in", content), tidy=tmp_path / "t.csv").findings
        except townmet.InputError as error:
            return str(error)
        return (tmp_path / "t.csv").read_text(), sorted(map(str, found.to_numpy().tolist()))

    whole = verdict(text)
    assert (fault == "none") == (isinstance(whole, tuple) and "implaus" not in str(whole[1]))
    monkeypatch.setattr(reading, "_MUCH_BYTES", 1000)
    monkeypatch.setattr(reading, "_STRETCH_BYTES", len(text) // chance.integers(5, 50))
    assert verdict(text) == whole
    assert verdict(gzip.compress(text.encode())) == whole
