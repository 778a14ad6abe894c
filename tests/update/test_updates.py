import hashlib
import json
import shutil

import dask
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import settings as budget
from hypothesis import strategies as st

import townmet
from support import (
    HEADER,
    ROOT,
    assert_same_archive,
    few_townships,
    load,
    sample,
    settings,
    update,
    write,
)
from townmet.elements.catalogue import variable_named

ACCURATE = {
    "interpolation__method": "kriging",
    "radiation__model": "prairie",
    "radiation__blend": True,
    "qc__spatial": "reject",
}


def test_the_layout_of_a_file(archive):
    with netCDF4.Dataset(archive / "townmet_2024.nc") as file:
        assert (file.Conventions, file.featureType, file.townmet_format_version) == (
            "CF-1.11",
            "timeSeries",
            1,
        )
        assert json.loads(file.townmet_settings)["interpolation.radius_km"] == 110
        assert file.dimensions["time"].isunlimited() and file["township_id"].dtype == "S1"
        assert file["tmax"].dimensions == ("time", "township") and file["tmax"].filters()["zlib"]
        assert file["tmax"].ancillary_variables == "tmax_n tmax_c tmax_f quality"
        assert (np.diff(file["time_bounds"][:]) == 1).all() and len(file["time"]) == 41


def test_an_archive_opens_lazily_and_selects_by_code(archive):
    with (
        dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")),
        townmet.open_archive(archive) as data,
    ):
        one = data.sel(township="T053R24W4")
        assert one["rs"].chunks and one.sizes["time"] == 53
        assert (one["township_number"], one["range"], one["meridian"]) == (53, 24, 4)


def test_radiation_comes_from_the_temperatures_as_stored(archive):
    data = load(archive)
    day = data["time"].dt
    ra = townmet.radiation.extraterrestrial_radiation(
        data["lat"], day.day_of_year, 365 + day.is_leap_year
    )
    spread = data["tmax"] - data["tmin"]
    np.testing.assert_allclose(
        data["rs"], np.sqrt(spread.where(spread >= 0)) * 0.16 * ra, atol=0.00501
    )
    assert ((data["quality"] & 1 == 1) == (data["tmax"] + data["tmin"]).isnull()).all()


def test_what_does_not_fit_is_missing_and_never_wraps():
    variable = variable_named("rs")
    np.testing.assert_equal(
        variable.unpack(variable.pack(np.array([327.0, 400, -400, np.inf]))), [327, *[np.nan] * 3]
    )


def test_a_day_between_two_others_is_present_missing_and_reported(tmp_path, caplog):
    update(tmp_path, sample("2023-08-01", "2023-08-01"))
    summary = update(tmp_path, sample("2023-08-03", "2023-08-03"))
    assert load(tmp_path / "out")["tmax"].isnull().all("township").values.tolist() == [
        False,
        True,
        False,
    ]
    assert summary.days_empty == 1 and "left missing: 2023-08-02" in caplog.text
    summary = update(
        tmp_path, sample("2023-08-01", "2023-08-03").query("date != '2023-08-02'"), "once"
    )
    assert summary.days_empty == 1
    assert_same_archive(tmp_path / "out", tmp_path / "once")


def test_a_year_without_data_has_no_file(tmp_path):
    update(tmp_path, HEADER + "A,1990-06-01,53,-113,20,5\nA,2020-06-01,53,-113,20,5")
    assert sorted(path.name for path in (tmp_path / "out").glob("*.nc")) == [
        "townmet_1990.nc",
        "townmet_2020.nc",
    ]


@pytest.mark.parametrize(
    "changes",
    [{}, {"radiation__model": "bristow_campbell"}, ACCURATE],
    ids=["published", "bristow", "accurate"],
)
@budget(max_examples=3)
@given(order=st.permutations(range(5)))
def test_any_order_of_runs_equals_one_run_across_new_year(tmp_path_factory, changes, order):
    folder, rows = tmp_path_factory.mktemp("order"), sample("2023-12-20", "2024-01-04")
    spans = [
        ("2023-12-20", "2023-12-30"),
        ("2023-12-31",) * 2,
        ("2024-01-01",) * 2,
        ("2024-01-02", "2024-01-04"),
        ("2023-12-29", "2024-01-02"),
    ]
    update(
        folder,
        rows[rows["date"].between(*spans[4])].assign(tmax=lambda r: r["tmax"] + 3).iloc[20:],
        **changes,
    )
    for k in order:
        update(
            folder, rows[rows["date"].between(*spans[k])].sample(frac=1, random_state=k), **changes
        )
    update(folder, rows, "once", **changes)
    assert_same_archive(folder / "out", folder / "once")


def test_a_year_left_stale_by_a_crash_between_renames_is_mended(tmp_path):
    changes, rows = {"radiation__model": "bristow_campbell"}, sample("2023-12-30", "2024-01-02")
    update(tmp_path, rows.query("date > '2024'"), **changes)
    shutil.copy(tmp_path / "out" / "townmet_2024.nc", tmp_path / "stale")
    update(tmp_path, rows, **changes)
    shutil.copytree(tmp_path / "out", tmp_path / "right")
    shutil.copy(tmp_path / "stale", tmp_path / "out" / "townmet_2024.nc")
    assert [
        path.name for path in update(tmp_path, rows.query("date < '2024'"), **changes).files
    ] == ["townmet_2024.nc"]
    assert_same_archive(tmp_path / "out", tmp_path / "right")


@pytest.mark.parametrize(
    ("stations", "force", "kept"), [(0, False, 1), (19, False, 1), (20, False, 0), (1, True, 0)]
)
def test_a_stray_late_file_does_not_wipe_a_good_day(tmp_path, stations, force, kept, caplog):
    rows = sample("2023-08-01", "2023-08-01").dropna(subset=["tmax", "tmin"]).head(40)
    targets = {"targets": few_townships(tmp_path, 20)}
    townmet.run(write(tmp_path / "a.csv", rows), tmp_path / "out", **targets)
    before = load(tmp_path / "out")
    rows.iloc[stations:, 2:4] = np.nan
    summary = townmet.run(write(tmp_path / "b.csv", rows), tmp_path / "out", force=force, **targets)
    assert (summary.days_kept, summary.days_written) == (kept, 1 - kept)
    assert load(tmp_path / "out").equals(before) == ("`force`" in caplog.text) == bool(kept)


def test_other_settings_or_targets_are_refused_by_name(tmp_path):
    update(tmp_path, sample(end="2023-07-02"))
    later = sample("2024-01-01", "2024-01-01")
    with pytest.raises(townmet.InputError, match=r"interpolation.power is 1.0 there but 2.0 here"):
        update(tmp_path, later, force=True, interpolation__power=2)
    with pytest.raises(townmet.InputError, match="the targets are 18 there and 7,179 here"):
        townmet.run(tmp_path / "in.csv", tmp_path / "out")
    assert json.loads((tmp_path / "out" / "last_run.json").read_text())["status"] == "failed"
    assert update(tmp_path, later, qc__spatial="off").days_written == 1


def test_finished_years_are_not_redone_but_changed_ones_are(tmp_path):
    rows = sample("2023-12-25", "2024-01-05")
    update(tmp_path, rows)
    assert update(tmp_path, rows).files == ()
    rows.loc[rows["date"] == "2024-01-03", "tmin"] -= 0.1
    summary = update(tmp_path, rows)
    assert (
        [path.name for path in summary.files],
        summary.days_written,
        summary.days_unchanged,
    ) == (
        ["townmet_2024.nc"],
        1,
        11,
    )


def spoil(path, how):
    data = bytearray(path.read_bytes())
    if how == "values":
        with h5py.File(path) as file:
            at = file["rs"].id.get_chunk_info(0).byte_offset
        data[at + 10 : at + 40] = bytes(30)
    path.write_bytes({"cut": data[: len(data) // 2], "empty": b"", "text": b"hello"}.get(how, data))
    return path.read_bytes()


@pytest.mark.parametrize("how", ["cut", "empty", "text", "values"])
@pytest.mark.parametrize(
    ("end", "force"), [("2023-07-09", False), ("2023-07-10", False), ("2023-07-10", True)]
)
def test_a_damaged_year_is_named_and_never_replaced(tmp_path, how, end, force):
    update(tmp_path, sample(end="2023-07-09"))
    damaged = spoil(tmp_path / "out" / "townmet_2023.nc", how)
    with pytest.raises(townmet.TownmetError, match=r"townmet_2023\.nc is damaged"):
        update(tmp_path, sample(end=end), force=force)
    assert (tmp_path / "out" / "townmet_2023.nc").read_bytes() == damaged


def test_a_damaged_year_that_the_run_does_not_need_is_a_warning(tmp_path, caplog):
    write(tmp_path / "out" / "townmet_1999.nc", "hello")
    assert update(tmp_path, sample(end="2023-07-01")).days_written == 1
    assert "townmet_1999.nc is damaged" in caplog.text


def test_the_record_of_a_run(tmp_path):
    summary = update(
        tmp_path,
        HEADER + "A,2021-06-01,53,-113,20,5\nA,2021-06-02,53,-113,20,5\nB,2021-06-02,54,-113,2,5",
    )
    record = json.loads(summary.record.read_text())
    assert record == json.loads((tmp_path / "out" / "last_run.json").read_text())
    assert (
        record["inputs"][0]["sha256"]
        == hashlib.sha256((tmp_path / "in.csv").read_bytes()).hexdigest()
    )
    assert (record["status"], record["days"]["written"], record["summary"]["rows_rejected"]) == (
        "ok",
        ["2021-06-01/2021-06-02"],
        1,
    )
    assert (
        record["settings"]["interpolation"]["neighbours"] == 8 and record["timings_s"]["total"] > 0
    )
    assert summary.share_out_of_range == pytest.approx(
        load(tmp_path / "out")["tmax"].isnull().mean()
    )
    assert pd.read_csv(summary.findings)["variable"].dropna().tolist() == ["tmax", "tmin"]


def test_format_version_1_opens_and_takes_updates(tmp_path):
    """The files in tests/format_1 were written by the first release. Never make them again."""
    folder = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "kept")
    for name, tmax, rs in (
        ("published", [-2, -1], [2.70, 2.87]),
        ("fitted", [-2, -1], [3.04, 3.23]),
    ):
        chosen = townmet.load_settings(folder / f"{name}.toml")
        before = load(folder / name)
        np.testing.assert_allclose(
            before[["tmax", "rs"]].sel(township="T053R24W4").to_dataarray(), [tmax, rs], atol=1e-6
        )
        townmet.run(
            write(tmp_path / "in.csv", HEADER + "A,2024-01-02,53.6,-113.5,3,-1"), settings=chosen
        )
        after = load(folder / name)
        xr.testing.assert_equal(after.isel(time=[0, 1]), before)
        assert after["tmax"].sel(township="T053R24W4")[2] == pytest.approx(3)


def test_a_later_format_is_refused(tmp_path):
    update(tmp_path, sample(end="2023-07-01"))
    with netCDF4.Dataset(tmp_path / "out" / "townmet_2023.nc", "a") as file:
        file.townmet_format_version = 2
    with pytest.raises(townmet.InputError, match="needs a newer townmet"):
        townmet.open_archive(tmp_path / "out")


def empty_days(summary):
    return json.loads(summary.record.read_text())["days"]["empty"]


def test_a_feed_that_has_stopped_is_reported(tmp_path, caplog):
    inputs = write(tmp_path / "in.csv", sample("2023-12-10", "2023-12-28"))
    chosen = settings(inputs=inputs, out=tmp_path / "out", targets=few_townships(tmp_path))
    assert (
        empty_days(townmet.daily(chosen, "2023-12-28")) == [] and "left missing" not in caplog.text
    )
    with pytest.raises(townmet.TownmetError, match="ends on 2023-12-28, 5 days behind"):
        townmet.daily(chosen, "2024-01-02")
    record = json.loads((tmp_path / "out" / "last_run.json").read_text())
    assert record["days"]["empty"] == ["2023-12-29/2024-01-02"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_gap_across_new_year_is_reported_when_it_opens(tmp_path, order):
    first, second = [sample("2023-12-09", "2023-12-10"), sample("2024-01-07", "2024-01-08")][
        ::order
    ]
    assert [empty_days(update(tmp_path, rows)) for rows in (first, second, second)] == [
        [],
        ["2023-12-11/2024-01-06"],
        [],
    ]


def test_a_day_replaced_from_fewer_stations_names_those_that_it_loses(tmp_path, caplog):
    lines = [f"{k},2021-06-01,53.{k},-113,2{k},5" for k in range(10)]
    for count in (10, 8):
        update(tmp_path, HEADER + "\n".join(lines[:count]))
    assert "2 stations from 1 day: 8 (2021-06-01), 9 (2021-06-01)." in caplog.text
    assert update(tmp_path, HEADER + "\n".join(lines[:5])).days_written == 1
    assert "3 stations from 1 day: 5 (2021-06-01), 6 (2021-06-01), 7 (2021-06-01)." in caplog.text


def test_an_opened_archive_has_a_row_a_day_and_saves_any_value(archive, tmp_path):
    one = load(archive).sel(township="T053R24W4")
    assert len(one.to_dataframe()) == 53
    one["rs"] *= 1000
    one.to_netcdf(tmp_path / "scaled.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "scaled.nc")["rs"], one["rs"])
