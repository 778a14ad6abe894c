"""Destinations that are files. tests/systems has PostGIS."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import townmet
from support import box, cli, settings, synthetic_network, write, zone_file
from townmet.common.messages import quietly
from townmet.service.destinations import destinations_of
from townmet.service.env_file import variables_in
from townmet.service.publish import destinations_behind, publish_each
from townmet.summaries import measures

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


def test_a_map_of_all_days_is_drawn_again_after_an_early_correction(folder):
    entry = {"out": "all.png", "format": "map", "variable": "tmax", "period": "all"}
    publish(folder, **entry)
    correct(folder, "2022-03-01")
    assert publish(folder, **entry) == ["all"]


def test_a_month_in_which_one_season_ends_and_the_next_begins_keeps_all_its_days(folder):
    publish(
        folder, "{month}.csv", **SUMS, season="03-15:03-14", start="2023-03-01", end="2023-03-31"
    )
    assert len(pd.read_csv(folder / "2023-03.csv")) == 31


def test_a_short_crop_file_follows_the_climate_of_the_whole_archive(tmp_path):
    run(tmp_path, ROWS, output__extra="precip")
    publish(tmp_path, "crop", format="apsim", start="2024-01-01")
    run(tmp_path, ROWS[ROWS["date"] == "2022-07-01"].assign(tmax=33), output__extra="precip")
    assert publish(tmp_path, "crop", format="apsim", start="2024-01-01") == ["T053R24W4"]


def test_parts_that_always_fail_block_no_others(folder):
    for day in range(2, 6):
        (folder / f"2024-01-0{day}.csv").mkdir()
    with pytest.raises(townmet.TownmetError, match="2024-01-05"):
        publish(folder, "{date}.csv", format="csv", start="2024-01-01")
    assert (folder / "2024-01-01.csv").is_file()


def test_values_whose_formula_was_corrected_are_written_again_and_no_others(folder, monkeypatch):
    flags = {"format": "csv", "latest": True, "normal": "2022-2023"}
    names = ("tmax", "tmax_p10")
    assert [publish(folder, f"{name}.csv", variable=name, **flags) for name in names] == [
        ["tmax"],
        ["tmax_p10"],
    ]
    monkeypatch.setitem(measures._CORRECTED, "p10", 99)
    assert [publish(folder, f"{name}.csv", variable=name, **flags) for name in names] == [
        [],
        ["tmax_p10"],
    ]


@pytest.mark.parametrize(
    ("kind", "name"),
    [("csv", "a.csv"), ("parquet", "a.parquet"), ("geotiff", "a.tif"), ("map", "a.png")],
)
def test_verify_mends_a_file_whose_size_and_time_are_as_they_were(folder, kind, name):
    entry = {"format": kind, "out": str(folder / name), "latest": True, "variable": "tmax"}
    chosen, path = settings(out=folder / "archive", publish=[entry]), folder / name
    townmet.publish(chosen)
    assert townmet.publish(chosen, verify=True).written == ()
    right, status = path.read_bytes(), path.stat()
    path.write_bytes(right[:-3] + b"???")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert str(path) in townmet.publish(chosen, verify=True).written
    assert path.read_bytes() == right


TABLE = {"format": "postgis", "out": "$NO_SUCH_DATABASE", "variable": "gdd"}
SUMMER = TABLE | {"period": "season", "season": "05-01:08-31"}
RASTER = {"format": "geotiff", "out": "rasters/", "variable": "tmax"}


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        (
            TABLE | {"township": "53-24-4"},
            TABLE | {"township": "T053R24W4", "base_c": 10},
            "same column",
        ),
        (TABLE, TABLE | {"start": "2023-01-01"}, "same column"),
        (TABLE, TABLE | {"schema": "public"}, "same column"),
        (TABLE | {"variable": "rs"}, {"format": "postgis", "out": TABLE["out"]}, "same column"),
        (
            TABLE | {"last": 7},
            TABLE | {"period": "all", "start": "2023-05-01", "base_c": 10},
            "same column",
        ),
        (SUMMER, SUMMER | {"variable": "chu", "end": "2023-06-30"}, "on different days"),
        (RASTER | {"out": "a.tif"}, RASTER | {"out": "a.tif", "variable": "tmin"}, "both write to"),
        (RASTER, RASTER | {"variable": ["tmax", "tmin"]}, "both write to"),
        (
            {"format": "csv", "out": "{year}.csv"},
            {"format": "csv", "out": "b/../2023.csv"},
            "both write to",
        ),
        (RASTER, RASTER | {"variable": "tmin"}, ""),
        (TABLE | {"end": "2022-12-31"}, TABLE | {"start": "2023-01-01"}, ""),
        (TABLE, TABLE | {"schema": "other"}, ""),
        (TABLE | {"last": 7}, TABLE | {"last": 30}, ""),
        (TABLE | {"last": 7}, TABLE | {"period": "all", "start": "2023-05-01"}, ""),
        (SUMMER, SUMMER | {"variable": "chu", "end": "2023-12-31"}, ""),
    ],
)
def test_entries_conflict_when_their_keys_overlap(unchanged, one, other, words):
    chosen = settings(out=unchanged / "archive", publish=[one, other])
    if words:
        with pytest.raises(townmet.InputError, match=f"numbers 1 and 2 .*{words}"):
            destinations_of(chosen)
    else:
        assert len(destinations_of(chosen)) == 2


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unchanged")
    run(folder, ROWS)
    return folder


def test_zones_of_one_name_and_two_outlines_conflict(folder):
    entries = [
        TABLE
        | {
            "zones": zone_file(folder / f"{period}.geojson", A=box(west, 53.5, -113.3, 53.8)),
            "zone_field": "name",
            "period": period,
        }
        for period, west in (("month", -113.7), ("year", -113.5))
    ]
    with pytest.raises(townmet.InputError, match="zone 'A' different outlines"):
        destinations_of(settings(out=folder / "archive", publish=entries))


def test_wrong_entries_stop_the_command_but_not_the_mornings_other_entries(folder):
    entry = '[[publish]]\nformat = "{}"\nout = "{}"\nlatest = true\n'.format
    entries = [
        ("cvs", "a"),
        ("csv", "b.csv"),
        ("csv", "b.csv"),
        ("csv", "$UNSET"),
        ("csv", "c.csv"),
    ]
    config = write(folder / "site.toml", 'out = "archive"\n' + "".join(entry(*e) for e in entries))
    assert cli("publish", "--verify", "--config", config).returncode == 2
    assert not list(folder.glob("*.csv"))
    chosen = townmet.load_settings(config)
    summary = publish_each(chosen, quietly)
    assert summary.written == (str(folder / "c.csv"),) and list(summary.failures) == [1, 2, 3, 4]
    wrong, conflict, failing = destinations_behind(chosen)
    assert "number 1" in wrong and "2 and 3" in conflict and "UNSET" in failing


def test_out_comes_from_the_file_beside_the_config_unless_the_environment_has_it(
    folder, monkeypatch
):
    config = write(
        folder / "site.toml", 'out = "archive"\n[[publish]]\nformat = "csv"\nout = "$TO"'
    )
    write(folder / "townmet.env", f'TO="{folder}/from file.csv"')
    assert townmet.publish(townmet.load_settings(config)).written == (f"{folder}/from file.csv",)
    monkeypatch.setenv("TO", f"{folder}/set.csv")
    assert townmet.publish(townmet.load_settings(config)).written == (f"{folder}/set.csv",)


def test_the_file_of_variables_is_quoted_as_for_systemd(tmp_path):
    lines = [
        "# A=1",
        "; B=1",
        "  C = a b#c 'd'  ",
        r"D='$x\n'",
        r'E="\"\$\n"',
        "F=a\\",
        "b\\ c",
        "G='1",
        "H=2'",
        "I=",
    ]
    assert variables_in(write(tmp_path / "townmet.env", "\n".join(lines))) == {
        "C": "a b#c 'd'",
        "D": r"$x\n",
        "E": r'"$\n',
        "F": "ab c",
        "G": "1\nH=2",
        "I": "",
    }


def test_a_map_has_the_configs_zones_and_is_drawn_again_when_they_change(folder):
    entry = {"format": "map", "out": str(folder / "map.svg"), "variable": "tmax", "stations": True}
    chosen = {"out": folder / "archive", "publish": [entry]}
    townmet.publish(settings(**chosen))
    pictures = [(folder / "map.svg").read_text()]
    for rings in ({"A": box(-113.5, 53.5, -113.4, 53.6)}, {"AB": box(-113.5, 53.5, -113.45, 53.6)}):
        zones = zone_file(folder / "zones.geojson", **rings)
        with_zones = settings(**chosen, viewer__zones=zones, viewer__zone_field="name")
        assert townmet.publish(with_zones).written and not townmet.publish(with_zones).written
        pictures.append((folder / "map.svg").read_text())
    assert pictures[1].count("<path") > pictures[0].count("<path")
