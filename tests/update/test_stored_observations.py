"""What an archive remembers: its observations, overrides and changes.

The stations are synthetic.
"""

import io
import json
import shutil
import zipfile
from contextlib import contextmanager
from unittest import mock

import filelock
import netCDF4
import numpy as np
import pandas as pd
import pytest

import townmet
from support import (
    HEADER,
    OVERRIDES,
    ROOT,
    assert_same_archive,
    cli,
    load,
    place,
    sample,
    settings,
    tidy,
    update,
    write,
)
from townmet.archive.journal import Journal
from townmet.update import run as running
from townmet.update import tasks

ROWS = sample("2023-12-29", "2024-01-03")
LAST_DAY = ROWS.query("date == '2024-01-03'")
# At 10, 20, 30 and 40 km from the target.
FOUR = HEADER + "".join(
    f"{name},{date},{place(km, km * 9)},{tmax},0\n"
    for date in ("2020-07-01", "2023-07-01")
    for name, km, tmax in (("A", 10, 30), ("B", 20, 24), ("C", 30, 75), ("D", 40, 17))
)


def run_four(folder, *lines, rows=FOUR, start=None, **changes):
    overrides = write(folder / "overrides.csv", OVERRIDES + "\n".join(lines))
    return townmet.run(
        write(folder / "in.csv", rows),
        folder / "out",
        targets=write(folder / "t.csv", "id,lat,lon\nT,53,-113"),
        start=start,
        settings=settings(overrides=overrides, **changes),
    )


def tmax_in_2020(folder):
    return load(folder / "out")["tmax"][0].item()


@pytest.mark.parametrize("merge_km", [0, 1])
def test_the_stored_observations_are_those_of_check_to_the_last_bit(tmp_path, merge_km):
    rows = ROWS.assign(tmax=ROWS["tmax"] + np.float32(1 / 3))
    rows = pd.concat([rows, rows[:6].assign(station_id="TWIN", tmin=-33)])
    update(tmp_path, rows, qc__merge_km=merge_km)
    expected, _ = tidy(tmp_path, tmp_path / "in.csv", qc__merge_km=merge_km)
    found = townmet.open_observations(tmp_path / "out")
    found = found.assign(date=found["date"].astype(str))
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-7)
    assert len(townmet.open_observations(tmp_path / "out", checked=False)) == len(rows)


def test_a_zip_reader_finds_them_and_verify_misses_them(tmp_path):
    update(tmp_path, LAST_DAY)
    path = tmp_path / "out" / "townmet_2024.nc"
    assert "precip.npy.gz" in zipfile.ZipFile(io.BytesIO(path.read_bytes()[:-26])).namelist()
    with netCDF4.Dataset(path) as file:
        assert not file.groups
    whole = path.read_bytes()
    for damaged in (whole[:-300] + b"x" + whole[-299:], whole[:-100]):
        write(path, damaged)
        with pytest.raises(townmet.TownmetError, match="damaged"):
            townmet.verify(tmp_path / "out")


def test_a_correction_to_an_unused_element_is_stored_but_is_no_change(tmp_path):
    update(tmp_path, ROWS)
    summary = update(tmp_path, LAST_DAY.assign(precip=7.0))
    assert (len(summary.files), summary.changed, summary.revision) == (1, (), 1)
    assert set(townmet.open_observations(tmp_path / "out", start="2024-01-03")["precip"]) == {7}
    assert update(tmp_path, LAST_DAY.assign(precip=7.0)).files == ()


def test_explain_gives_weights_reasons_and_the_steps_to_radiation(tmp_path):
    run_four(tmp_path, "D,tmax,,,exclude,,beside a wall")
    found = json.loads(
        cli("explain", tmp_path / "out", "--at", "53,-113", "--date", "2020-07-01", "--json").stdout
    )
    used = [
        (s["station_id"], s["distance_km"], s["value"], s["weight"])
        for s in found["tmax"]["stations"]
    ]
    assert used == [("A", 10, 30, pytest.approx(2 / 3)), ("B", 20, 24, pytest.approx(1 / 3))]
    assert found["tmax"]["value"] == 28
    c, d = found["tmax"]["left_out"]
    assert (c["value"], "limits" in c["reason"], "beside a wall" in d["reason"]) == (75, True, True)
    steps = found["rs"]["steps"]
    assert found["rs"]["value"] == pytest.approx(steps["kt"] * steps["ra"] * 28**0.5, abs=0.005)
    assert "left out" in cli("explain", tmp_path / "out", "--township", "T").stdout


def test_krigings_weights_give_its_value(tmp_path):
    rows = sample("2023-07-05", "2023-07-05")[10:18]
    update(
        tmp_path,
        rows,
        interpolation__method="kriging",
        radiation__model="prairie",
        radiation__blend=True,
    )
    stored = load(tmp_path / "out").isel(time=0).dropna("township", subset=["tmax"])
    for code in stored["township"].values[:3]:
        found = townmet.explain(tmp_path / "out", code)["tmax"]
        heights = (
            rows.set_index("station_id")["elevation_m"]
            - stored["elevation"].sel(township=code).item()
        )
        total = sum(
            s["weight"] * (s["value"] + 0.005 * heights[s["station_id"]]) for s in found["stations"]
        )
        assert total == pytest.approx(found["value"], abs=0.006) and "weigh most" in found["method"]


@pytest.mark.parametrize(
    ("lines", "tmax"),
    [
        (["A,,,,exclude,,closed"], 21.67),
        (["A,tmax,2020-07-01,2020-07-01,replace,23,mistyped"], 22.43),
        (["C,,,2020-12-31,accept,,true"], 34.2),
        (["A,,,,exclude,,", "A,tmax,2020-01-01,,accept,,the later line wins"], 26.43),
    ],
)
def test_an_override_reaches_old_days_and_goes_with_its_line(tmp_path, lines, tmax):
    run_four(tmp_path)
    summary = run_four(tmp_path, *lines, start="2023-01-01")
    assert tmax_in_2020(tmp_path) == tmax and "2020-07-01" in summary.changed
    assert run_four(tmp_path, *lines, start="2023-01-01").files == ()
    run_four(tmp_path, start="2023-01-01")
    assert tmax_in_2020(tmp_path) == 26.43


def test_a_flagged_value_can_be_accepted_and_a_flag_elsewhere_is_explained(tmp_path):
    flagged = HEADER.replace("\n", ",tmax_flag\n") + f"A,2020-07-02,{place(10)},30,0,M\n"
    run_four(tmp_path, rows=flagged, input__day_shift=-1)
    later = HEADER + f"B,2023-07-02,{place(10)},20,0\n"
    run_four(tmp_path, "A,tmax,2020-07-01,2020-07-01,accept,,checked", rows=later)
    assert tmax_in_2020(tmp_path) == 30
    files = [
        write(tmp_path / "a.csv", FOUR),
        write(tmp_path / "b.csv", flagged.replace("-02", "-01")),
    ]
    found = townmet.check(files).findings.query("check == 'flagged_elsewhere'")
    assert "A,tmax,2020-07-01,2020-07-01,exclude" in found["reason"].item()


def test_a_line_that_matches_nothing_is_reported(tmp_path):
    summary = run_four(tmp_path, "A,,,,exclude,,", "Z,,,,exclude,,", "B,precip,,,exclude,,")
    assert [text.split(", ")[1][:6] for text in summary.warnings if "nothing" in text] == [
        "line 3",
        "line 4",
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A,tmx,,,exclude,,", "Did you mean tmax"),
        ("A,,,,drop,,", "exclude, accept or replace"),
        ("A,,2020-02-30,,exclude,,", "not a date"),
        ("A,,2021-01-01,2020-01-01,exclude,,", "after the end"),
        ("A,,,,replace,3,", "one element"),
        ("A,tmax,,,replace,300,", "from -90 to 60"),
        ("A,tmax,,,exclude,3,", "takes no value"),
        ("A,,03/04/2020,,exclude,,", "date_order"),
    ],
)
def test_a_faulty_line_is_named(tmp_path, line, message):
    with pytest.raises(townmet.InputError, match=rf"overrides\.csv, line 2.*{message}"):
        run_four(tmp_path, line)


def test_changes_lists_days_changed_through_a_neighbour_and_no_others(tmp_path):
    rows = sample("2023-12-01", "2024-03-15")
    update(tmp_path, rows, radiation__model="prairie")
    before = load(tmp_path / "out")
    rows.loc[rows["date"] == "2023-12-31", "tmax"] += 3
    summary = update(tmp_path, rows.query("date == '2023-12-31'"), radiation__model="prairie")
    differs = (before["rs"] != load(tmp_path / "out")["rs"]).any("township")
    days = before["time"][differs].dt.strftime("%Y-%m-%d").values.tolist()
    found = json.loads(cli("changes", tmp_path / "out", "--since", 1).stdout)
    assert (found["revision"], found["days"]) == (2, days)
    assert list(summary.changed) == days and days[0] == "2023-12-30" and len(days) > 20
    assert json.loads(summary.record.read_text())["days"]["changed"][0].startswith("2023-12-30/")
    update(tmp_path, rows, "new", radiation__model="prairie")
    assert_same_archive(tmp_path / "out", tmp_path / "new")
    with pytest.raises(townmet.InputError, match="at revision 2"):
        townmet.changes(tmp_path / "out", 3)


def test_a_revision_is_not_given_out_while_a_run_is_adding_to_it(tmp_path):
    update(tmp_path, ROWS)
    update(tmp_path, LAST_DAY.assign(tmax=9))
    Journal(revision=1, writing=2).save(tmp_path / "out")
    with filelock.FileLock(tmp_path / "out" / ".townmet.lock"):
        found = townmet.changes(tmp_path / "out", 1)
    assert (found["revision"], found["days"]) == (1, ["2024-01-03"])
    assert townmet.changes(tmp_path / "out", 1)["revision"] == 2


def test_a_slow_run_does_not_undo_a_correction_made_meanwhile(tmp_path):
    update(tmp_path, ROWS)
    corrected, lock = LAST_DAY.assign(tmax=9), running.locked

    def after_another_run(*arguments):
        with mock.patch.object(running, "locked", lock):
            update(tmp_path, corrected)
        return lock(*arguments)

    with mock.patch.object(running, "locked", after_another_run):
        summary = update(tmp_path, ROWS)
    assert load(tmp_path / "out")["tmax"][-1].min() == 9 and "another run" in summary.warnings[-1]


@contextmanager
def stopped_before(year):
    """The run within is interrupted just before it writes this year's file."""
    write_year = tasks.writing_year

    def writing_year(path, *arguments):
        if path.name == f"townmet_{year}.nc":
            raise KeyboardInterrupt
        return write_year(path, *arguments)

    with mock.patch.object(tasks, "writing_year", writing_year), pytest.raises(KeyboardInterrupt):
        yield


@pytest.mark.parametrize(("year", "expected"), [(2023, [8] * 6), (2024, [9, 9, 9, 8, 8, 8])])
def test_a_slow_run_gives_way_only_on_days_that_a_failed_one_has_stored(tmp_path, year, expected):
    rows = ROWS.assign(tmin=-5)
    update(tmp_path, rows.assign(tmax=7))
    lock = running.locked

    def after_a_failed_run(*arguments):
        with mock.patch.object(running, "locked", lock), stopped_before(year):
            update(tmp_path, rows.assign(tmax=9))
        return lock(*arguments)

    with mock.patch.object(running, "locked", after_a_failed_run):
        update(tmp_path, rows.assign(tmax=8))
    assert load(tmp_path / "out")["tmax"].max("township").values.tolist() == expected


def test_rebuild_leaves_another_archive_as_it_is(tmp_path):
    update(tmp_path, ROWS)
    update(tmp_path, ROWS.assign(tmax=9), "other")

    def contents():
        return {path: path.read_bytes() for path in (tmp_path / "other").rglob("*.*")}

    before = contents()
    with pytest.raises(townmet.InputError, match="other holds an archive already"):
        townmet.rebuild(tmp_path / "out", tmp_path / "other")
    assert contents() == before


@pytest.mark.parametrize("goes_on_by", ["rebuild", "run"])
def test_an_interrupted_rebuild_is_its_own_until_it_is_finished(tmp_path, goes_on_by):
    update(tmp_path, ROWS)
    update(tmp_path, ROWS.assign(tmax=9), "other")
    with stopped_before(2024):
        townmet.rebuild(tmp_path / "out", tmp_path / "new")
    with pytest.raises(townmet.InputError, match="holds an archive already"):
        townmet.rebuild(tmp_path / "other", tmp_path / "new")
    if goes_on_by == "rebuild":
        summary = townmet.rebuild(tmp_path / "out", tmp_path / "new")
    else:
        summary = update(tmp_path, ROWS, "new")
    assert [path.name for path in summary.files] == ["townmet_2024.nc"]
    assert_same_archive(tmp_path / "out", tmp_path / "new")
    with pytest.raises(townmet.InputError, match="holds an archive already"):
        townmet.rebuild(tmp_path / "out", tmp_path / "new")


@pytest.mark.parametrize("name", ["published", "fitted", "accurate"])
def test_rebuild_keeps_the_settings_and_released_days_say_that_they_have_no_observations(
    tmp_path, name
):
    folder = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "kept")
    for call in (
        townmet.open_observations,
        lambda a: townmet.rebuild(a, tmp_path / "new"),
        lambda a: townmet.explain(a, load(a)["township"][0].item()),
    ):
        with pytest.raises(townmet.InputError, match="no observations"):
            call(folder / name)
    assert len(townmet.changes(folder / name)["days"]) == len(load(folder / name)["time"])
    inputs = [folder / "synthetic_stored.csv", folder / "synthetic_update.csv"]
    townmet.run(inputs, settings=townmet.load_settings(folder / f"{name}.toml"))
    townmet.rebuild(folder / name, tmp_path / "new")
    assert_same_archive(folder / name, tmp_path / "new")


def test_rebuild_with_other_settings_is_a_run_with_them(tmp_path):
    overrides = write(tmp_path / "o.csv", OVERRIDES + "SYN030,,,,exclude,,closed")
    update(tmp_path, ROWS, overrides=overrides, radiation__kt=0.19)
    other = ["interpolation.method=kriging", "output.extra=precip,rh", "qc.spatial=reject"]
    done = cli(
        "rebuild", tmp_path / "out", "--out", tmp_path / "new", *(f"--set={s}" for s in other)
    )
    assert done.returncode == 0, done.stderr
    chosen = townmet.load_settings(
        overrides=[*other, f"overrides={overrides}", "radiation.kt=0.19"]
    )
    townmet.run(ROWS, tmp_path / "direct", targets=tmp_path / "codes.txt", settings=chosen)
    assert_same_archive(tmp_path / "new", tmp_path / "direct")


def test_a_dataframe_goes_through_the_same_checks(tmp_path):
    rows = ROWS.assign(
        date=pd.to_datetime(ROWS["date"]), tmax=ROWS["tmax"].where(ROWS.index != 3, 75)
    )
    path = write(tmp_path / "in.csv", rows)
    assert "limits" in townmet.check(rows).findings["check"].tolist()
    pd.testing.assert_frame_equal(townmet.estimate(rows.set_index("date")), townmet.estimate(path))
    assert townmet.calibrate(rows) == townmet.calibrate(path)
    assert townmet.validate(rows)["temperature"] == townmet.validate(path)["temperature"]


def test_verify_misses_a_year_that_was_deleted(tmp_path):
    run_four(tmp_path)
    (tmp_path / "out" / "townmet_2020.nc").unlink()
    with pytest.raises(townmet.TownmetError, match=r"lost townmet_2020\.nc"):
        townmet.verify(tmp_path / "out")
    assert run_four(tmp_path).revision == 2 and len(townmet.verify(tmp_path / "out")) == 2
