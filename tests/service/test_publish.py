"""Destinations that are files. tests/systems has PostGIS."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import townmet
from support import settings, synthetic_network, write

ROWS = synthetic_network([(53.5, -113.4), (53.9, -113)], "2021-12-25", "2024-01-05")
SUMS = {"format": "csv", "layout": "tidy", "variable": "gdd", "base_c": -30}


def run(folder, rows, **changes):
    targets = write(folder / "codes.txt", "T053R24W4")
    townmet.run(rows, folder / "archive", targets=targets, settings=settings(**changes))


@pytest.fixture
def folder(tmp_path):
    run(tmp_path, ROWS)
    return tmp_path


def publish(folder, out, **flags):
    entry = flags | {"out": str(folder / out)}
    written = townmet.publish(settings(out=folder / "archive", publish=[entry])).written
    return sorted(Path(path).stem for path in written)


def correct(folder, date):
    rows = ROWS[ROWS["date"] == date]
    run(folder, rows.assign(tmax=rows["tmax"] + 3))


@pytest.mark.parametrize(
    ("out", "flags", "date", "again"),
    [
        ("{date}.csv", {"start": "2023-12-30"}, "2024-01-02", ["2024-01-02"]),
        ("{month}.csv", {"start": "2023-11-01", "period": "month"}, "2023-12-02", ["2023-12"]),
        ("{year}.csv", {"period": "season", "season": "12-28:01-03"}, "2023-01-02", ["2022"]),
        (
            "{date}.csv",
            {"start": "2024-01-01", "season": "12-28:01-02", "accumulate": True},
            "2023-12-29",
            ["2024-01-01", "2024-01-02"],
        ),
        (
            "{date}.csv",
            {"start": "2024-01-03", "period": "month"},
            "2024-01-04",
            ["2024-01-04", "2024-01-05"],
        ),
        ("now.csv", {"latest": True, "normal": "2022-2023"}, "2022-01-05", ["now"]),
        ("now.csv", {"latest": True, "period": "year"}, "2024-01-01", ["now"]),
        ("now.csv", {"latest": True, "period": "year"}, "2023-12-31", []),
        # The last 7 days are 30 December to 5 January.
        ("now.csv", {"last": 7}, "2023-12-30", ["now"]),
        ("now.csv", {"last": 7}, "2023-12-29", []),
        # The normal's last winter starts in 2022 and ends in 2023.
        (
            "now.csv",
            {"latest": True, "period": "season", "season": "12-28:01-03", "normal": "2021-2022"},
            "2023-01-02",
            ["now"],
        ),
    ],
)
def test_only_what_rests_on_a_changed_day_is_written_and_then_equals_a_new_copy(
    folder, out, flags, date, again
):
    assert publish(folder, f"kept/{out}", **SUMS, **flags)
    assert publish(folder, f"kept/{out}", **SUMS, **flags) == []
    correct(folder, date)
    assert publish(folder, f"kept/{out}", **SUMS, **flags) == again
    for name in publish(folder, f"new/{out}", **SUMS, **flags):
        assert (folder / f"kept/{name}.csv").read_text() == (folder / f"new/{name}.csv").read_text()


def test_a_months_file_is_that_months_export(folder):
    publish(folder, "{year}/{month}.csv", format="csv", start="2023-12-01")
    span = {"start": "2023-12-01", "end": "2023-12-31"}
    townmet.export_archive(folder / "archive", folder / "a.csv", format="csv", **span)
    assert (folder / "2023/2023-12.csv").read_text() == (folder / "a.csv").read_text()


def test_a_deleted_file_a_new_variable_and_a_restored_archive_are_caught_up(folder):
    entry = {"out": "{date}.csv", "format": "csv", "layout": "tidy", "start": "2024-01-04"}
    publish(folder, **entry)
    (folder / "2024-01-04.csv").unlink()
    assert publish(folder, **entry) == ["2024-01-04"]
    backup = shutil.copy(folder / "archive/townmet_2024.nc", folder / "backup")
    before = (folder / "2024-01-05.csv").read_text()
    correct(folder, "2024-01-05")
    publish(folder, **entry)
    shutil.copy(backup, folder / "archive/townmet_2024.nc")
    assert (
        publish(folder, **entry) == ["2024-01-05"]
        and (folder / "2024-01-05.csv").read_text() == before
    )
    run(folder, ROWS[-1:], output__extra="et0")
    assert len(publish(folder, **entry)) == 2 and "et0" in pd.read_csv(folder / "2024-01-04.csv")


def test_a_map_follows_the_latest_day_and_out_may_come_from_the_environment(folder, monkeypatch):
    chosen = settings(
        out=folder / "archive", publish=[{"format": "map", "variable": "tmax", "out": "$MAP"}]
    )
    with pytest.raises(townmet.TownmetError, match="no variable 'MAP'"):
        townmet.publish(chosen)
    monkeypatch.setenv("MAP", str(folder / "a.svg"))
    townmet.publish(chosen)
    run(folder, ROWS[-1:].assign(date="2024-01-06"))
    townmet.publish(chosen)
    assert "6 January 2024" in (folder / "a.svg").read_text()


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"format": "csv"}, "needs a format and an out"),
        ({"format": "cvs", "out": "a"}, "Did you mean csv|The formats"),
        ({"format": "csv", "out": "a", "varible": "tmax"}, "Did you mean variable"),
        ({"format": "csv", "out": "{day}.csv"}, "only {date}"),
        ({"format": "map", "out": "a.png", "layout": "tidy"}, "layout is not taken"),
        ({"format": "csv", "out": "a", "start": "May"}, "not a date"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, entry, message):
    with pytest.raises(townmet.InputError, match=f"number 1: .*({message})"):
        townmet.publish(settings(out=tmp_path, publish=[entry]))


@pytest.mark.parametrize("synthetic", [True, False])
def test_synthetic_data_and_the_credit_are_marked_in_all_that_is_made(tmp_path, synthetic):
    rows = ROWS[:3].assign(name="Synthetic farm" if synthetic else "Farm")
    run(tmp_path, rows, output__extra="precip", about__credit="Our service")
    made = [
        tmp_path / "archive/townmet_2021.nc",
        townmet.draw_map(tmp_path / "archive", tmp_path / "a.svg"),
    ]
    for kind, name in (
        ("gpkg", "a.gpkg"),
        ("geotiff", "a.tif"),
        ("netcdf-grid", "a.nc"),
        ("parquet", "a.parquet"),
        ("dssat", "d"),
        ("csv", "a.csv"),
    ):
        chosen = {} if kind == "dssat" else {"variables": "rs"}
        made += townmet.export_archive(tmp_path / "archive", tmp_path / name, format=kind, **chosen)
    assert (tmp_path / "a.csv.synthetic.md").exists() == synthetic
    assert [b"Synthetic data" in Path(path).read_bytes() for path in made[:-1]] == [synthetic] * 7
    assert all(b"Our service" in Path(path).read_bytes() for path in made[1:-2])
