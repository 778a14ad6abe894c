"""`run --add`, what a plain run removes, and the token of `changes`. All data are synthetic."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import townmet
from support import ROOT, assert_same_archive, cli, few_townships, sample, settings, update, write

# Without the two stations that are out of range of the few townships.
WEEK = sample("2023-07-01", "2023-07-07").query("station_id not in ('SYN028', 'SYN053')")
ONE = WEEK[WEEK["station_id"] == "SYN030"]


def add(folder, *names, **changes):
    chosen, targets = settings(**changes), few_townships(folder)
    files = [folder / name for name in names]
    return townmet.run(files, folder / "out", targets=targets, settings=chosen, add=True)


def stored(folder, element="tmax", station="SYN030"):
    rows = townmet.open_observations(folder / "out", checked=False)
    return rows[rows["station_id"] == station][element].dropna().tolist()


def test_a_station_is_added_to_stored_days_by_the_command(tmp_path):
    update(tmp_path, WEEK.drop(ONE.index))
    asked = ["--out", tmp_path / "out", "--targets", few_townships(tmp_path), "--add"]
    assert cli("run", write(tmp_path / "one.csv", ONE), *asked).stderr == ""
    update(tmp_path, WEEK, "fresh")
    assert_same_archive(tmp_path / "out", tmp_path / "fresh")


def test_a_correction_outlives_its_file_until_the_first_file_changes_that_value(tmp_path):
    write(tmp_path / "a.csv", ONE), write(tmp_path / "b.csv", ONE[2:3].assign(tmax=30.5))
    add(tmp_path, "a.csv", "b.csv")
    for _ in range(2):
        add(tmp_path, "a.csv")
        assert stored(tmp_path)[2] == 30.5
    write(tmp_path / "a.csv", ONE.assign(tmax=ONE["tmax"] + 1))
    add(tmp_path, "a.csv")
    assert stored(tmp_path) == pytest.approx((ONE["tmax"] + 1).tolist())


def test_files_of_one_name_in_two_folders_do_not_withdraw_each_others_values(tmp_path):
    (
        write(tmp_path / "a" / "data.csv", ONE),
        write(tmp_path / "b" / "data.csv", WEEK.drop(ONE.index)),
    )
    add(tmp_path, "a/data.csv")
    assert add(tmp_path, "b/data.csv").warnings == () and len(stored(tmp_path)) == 7


def test_a_site_that_is_moved_still_knows_its_files(tmp_path):
    write(tmp_path / "site" / "a.csv", WEEK)
    add(tmp_path / "site", "a.csv")
    site = (tmp_path / "site").rename(tmp_path / "elsewhere")
    write(site / "a.csv", WEEK.drop(ONE.index[-1]))
    assert "SYN030 (2023-07-07)" in add(site, "a.csv").warnings[0]


@pytest.mark.parametrize(
    "stray", [ONE[:1].assign(date="2000-01-01"), WEEK[:1].assign(station_id="OLD")]
)
def test_a_stray_old_row_in_a_rolling_file_withdraws_nothing(tmp_path, stray):
    write(tmp_path / "a.csv", WEEK)
    add(tmp_path, "a.csv")
    write(tmp_path / "a.csv", pd.concat([stray, WEEK[WEEK["date"] >= "2023-07-05"]]))
    add(tmp_path, "a.csv")
    assert len(stored(tmp_path)) >= 7


def test_a_file_that_loses_a_column_or_its_station_list_withdraws_nothing(tmp_path):
    write(tmp_path / "a.csv", WEEK)
    add(tmp_path, "a.csv")
    write(tmp_path / "a.csv", WEEK[["station_id", "date", "tmax", "tmin"]])
    assert add(tmp_path, "a.csv").changed == () and len(stored(tmp_path, "precip")) == 7


def test_with_merged_stations_a_file_that_has_gone_keeps_its_turn(tmp_path):
    twin = ONE.assign(station_id="TWIN", lat=ONE["lat"] + 0.001, tmax=ONE["tmax"] + 3)
    write(tmp_path / "a.csv", WEEK), write(tmp_path / "b.csv", twin)
    add(tmp_path, "a.csv", "b.csv", qc__merge_km=1)
    assert add(tmp_path, "a.csv", qc__merge_km=1).changed == ()


def hours(first, last):
    times = pd.date_range(first, last, freq="h")
    place = {"station_id": "SYN030", "lat": 53, "lon": -113, "date": times}
    return pd.DataFrame(place | {"temperature": np.where(times.hour == 1, 0.6, 4), "precip": 0.1})


@pytest.mark.parametrize("starts", ["02:00", "07:00"])
def test_a_part_of_a_day_never_replaces_the_whole(tmp_path, starts):
    midnight = {"input__day_ends": "00:00"}
    update(tmp_path, hours("2023-07-01 01:00", "2023-07-04"), **midnight)  # it keeps no readings
    write(tmp_path / "in.csv", hours(f"2023-07-02 {starts}", "2023-07-05"))
    add(tmp_path, "in.csv", **midnight)
    assert stored(tmp_path, "tmin") == [0.6] * 4 and stored(tmp_path, "precip") == [2.4] * 4


def test_a_day_split_between_two_runs_is_completed_and_a_blanked_reading_withdrawn(tmp_path):
    midnight = {"input__day_ends": "00:00"}
    for rows in (
        hours("2023-07-01 01:00", "2023-07-02 07:00"),
        hours("2023-07-02 08:00", "2023-07-06"),
    ):
        write(tmp_path / "in.csv", rows)
        add(tmp_path, "in.csv", **midnight)
    assert stored(tmp_path, "tmin") == [0.6] * 5 and stored(tmp_path, "precip") == [2.4] * 5
    write(tmp_path / "in.csv", rows.assign(precip=rows["precip"].mask(rows.index == 50)))
    assert "SYN030 (2023-07-04)" in add(tmp_path, "in.csv", **midnight).warnings[-1]


def test_a_plain_run_names_every_station_that_it_removes(tmp_path):
    update(tmp_path, WEEK)
    gone = WEEK["station_id"].value_counts().loc[lambda days: days == 7].index[:8]
    summary = update(tmp_path, WEEK[~WEEK["station_id"].isin(gone)])
    assert all(f"{name} (2023-07-01/2023-07-07)" in summary.warnings[0] for name in gone)
    assert json.loads(summary.record.read_text())["days"]["thinned"] == ["2023-07-01/2023-07-07"]


def test_a_rerun_from_temperatures_keeps_rain_that_the_archive_does_not_use_yet(tmp_path):
    update(tmp_path, WEEK)
    assert update(tmp_path, WEEK.drop(columns="precip")).warnings == ()
    assert stored(tmp_path, "precip") == ONE["precip"].tolist()


def test_a_day_of_an_early_release_is_not_replaced_by_one_station(tmp_path):
    released = ROOT / "tests" / "format_1"
    shutil.copytree(released / "accurate", tmp_path / "out")
    rows = pd.read_csv(released / "synthetic_stored.csv")
    write(tmp_path / "a.csv", rows[rows["station_id"] == "SYN027"])
    chosen = townmet.load_settings(released / "accurate.toml")
    summary = townmet.run(tmp_path / "a.csv", tmp_path / "out", settings=chosen, add=True)
    assert summary.changed == () and summary.days_kept == rows["date"].nunique()


@pytest.mark.parametrize("seed", range(3))
def test_a_copy_that_follows_the_token_survives_restores_and_swaps(tmp_path, seed):
    chance, rows = np.random.default_rng(seed), sample("2023-12-28", "2024-01-04")
    out, copy, token = tmp_path / "out", {}, 0
    update(tmp_path, rows[rows["date"] < "2024-01-03"])
    shutil.copytree(out, tmp_path / "backup")
    for event in [
        "none",
        *chance.permutation(["run", "run", "restore", "one year", "swap", "run"]),
    ]:
        day = chance.choice(rows["date"].unique())
        if event in ("restore", "swap"):
            shutil.rmtree(out)
        if event == "restore":
            shutil.copytree(tmp_path / "backup", out)
        if event == "one year":
            shutil.copy(tmp_path / "backup" / "townmet_2023.nc", out)
        if event == "swap":
            update(tmp_path, rows.eval("tmax = tmax + 1"))
        if event in ("run", "restore"):  # after a restore, the revision's number comes again
            update(tmp_path, rows[rows["date"] == day].eval(f"tmax = tmax + {chance.random() + 1}"))
        found = townmet.changes(out, token)
        with townmet.open_archive(out) as archive:
            now = {
                str(t)[:10]: list(v)
                for t, v in zip(
                    archive["time"].values, archive["tmax"].fillna(99).values, strict=True
                )
            }
        copy = {d: v for d, v in (copy | {d: now.get(d) for d in found["days"]}).items() if v}
        assert copy == now
        assert event != "run" or (day in found["days"] and len(found["days"]) <= 2)
        token = found["token"]
    assert json.loads(cli("changes", out, "--since", token).stdout)["days"] == []
    with pytest.raises(townmet.InputError, match="no token"):
        townmet.changes(out, token[:-6])
