"""Adding variables to an archive that already holds years."""

import json
import re
import shutil

import netCDF4
import pytest
import xarray as xr

import townmet
from support import ROOT, assert_same_archive, load, sample, update

ROWS = sample("2023-12-27", "2024-01-04")
LAST_DAY = ROWS.query("date == '2024-01-04'")


def test_a_derived_variable_is_filled_in_for_all_years(tmp_path):
    update(tmp_path, ROWS, output__extra="ra")
    summary = update(tmp_path, LAST_DAY, output__extra="ra,et0")
    assert (len(summary.files), summary.days_written) == (2, 0)
    update(tmp_path, ROWS, "new", output__extra="ra,et0")
    xr.testing.assert_identical(load(tmp_path / "out"), load(tmp_path / "new"))


def test_the_hint_from_export_works(tmp_path):
    update(tmp_path, ROWS, output__extra="ra")
    with pytest.raises(townmet.InputError) as caught:
        townmet.export_archive(tmp_path / "out", tmp_path / "t.csv", format="csv", variables="et0")
    update(tmp_path, LAST_DAY, output__extra=re.search(r"output.extra=(\S+)", str(caught.value))[1])
    assert load(tmp_path / "out")["et0"].notnull().any("township").all()


def test_a_variable_is_never_dropped(tmp_path):
    update(tmp_path, ROWS, output__extra="et0")
    with pytest.raises(townmet.InputError, match=r"holds et0.*output.extra=et0,ra"):
        update(tmp_path, ROWS, force=True, output__extra="ra")


def test_an_observed_variable_is_filled_in_from_the_stored_observations(tmp_path):
    update(tmp_path, ROWS)
    assert "missing" not in str(update(tmp_path, LAST_DAY, output__extra="precip,rh").warnings)
    update(tmp_path, ROWS, "new", output__extra="precip,rh")
    assert_same_archive(tmp_path / "out", tmp_path / "new")


def test_where_those_lack_it_it_is_missing_with_its_span_until_the_rest_is_run(tmp_path, caplog):
    update(tmp_path, ROWS.drop(columns="precip"))
    before = load(tmp_path / "out")
    summary = update(tmp_path, LAST_DAY, output__extra="precip")
    assert (
        "precip is missing on 8 days stored before it was added: 2023-12-27/2024-01-03"
        in caplog.text
    )
    assert json.loads(summary.record.read_text())["days"]["not_run"] == ["2023-12-27/2024-01-03"]
    grown = load(tmp_path / "out")
    xr.testing.assert_equal(grown[list(before)], before)
    assert grown["precip"].notnull().any("township").values.tolist() == [False] * 8 + [True]

    update(tmp_path, ROWS, output__extra="precip")
    caplog.clear()
    update(tmp_path, ROWS, "new", output__extra="precip")
    assert_same_archive(tmp_path / "out", tmp_path / "new")
    assert "added" not in caplog.text


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("is_new", [False, True])
def test_rain_gauges_alone_add_to_stored_days_and_wipe_nothing(tmp_path, force, is_new):
    update(tmp_path, ROWS.drop(columns="precip") if is_new else ROWS)
    update(tmp_path, ROWS.assign(tmax="", tmin=""), force=force, output__extra="precip")
    update(tmp_path, ROWS, "new", output__extra="precip")
    townmet.rebuild(tmp_path / "out", tmp_path / "rebuilt")
    for name in ("out", "rebuilt"):
        assert_same_archive(tmp_path / name, tmp_path / "new")


def test_growth_that_was_cut_short_opens_says_so_and_is_finished_by_the_next_run(tmp_path, caplog):
    update(tmp_path, ROWS)
    old = shutil.copy(tmp_path / "out" / "townmet_2023.nc", tmp_path / "old")
    update(tmp_path, ROWS, output__extra="et0,precip")
    whole = load(tmp_path / "out")
    shutil.copy(old, tmp_path / "out" / "townmet_2023.nc")
    half = load(tmp_path / "out")
    assert (
        half["et0"].sel(time="2023").isnull().all() and not half["precip_n"].sel(time="2023").any()
    )
    xr.testing.assert_equal(half.sel(time="2024"), whole.sel(time="2024"))
    assert "et0 was added to" in caplog.text and "2023-12-27/2023-12-31" in caplog.text
    update(tmp_path, ROWS, output__extra="et0,precip")
    xr.testing.assert_identical(load(tmp_path / "out"), whole)


def test_growth_that_changes_stored_values_needs_force(tmp_path):
    update(tmp_path, ROWS, radiation__model="prairie")
    before, grown = (
        load(tmp_path / "out"),
        {"radiation__model": "prairie", "output__extra": "precip"},
    )
    with pytest.raises(townmet.InputError, match=r"would change values.*`force`"):
        update(tmp_path, ROWS, **grown)
    xr.testing.assert_identical(load(tmp_path / "out"), before)
    update(tmp_path, LAST_DAY, force=True, **grown)
    update(tmp_path, ROWS, "new", **grown)
    assert_same_archive(tmp_path / "out", tmp_path / "new")


def test_an_archive_of_the_release_grows(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "kept")
    chosen = townmet.load_settings(folder / "accurate.toml", {"output.extra": "et0"})
    townmet.run(folder / "synthetic_update.csv", settings=chosen)
    inputs = [folder / "synthetic_stored.csv", folder / "synthetic_update.csv"]
    townmet.run(inputs, tmp_path / "new", settings=chosen)
    assert_same_archive(folder / "accurate", tmp_path / "new")


def test_a_setting_that_an_archive_does_not_record_counts_as_its_default(tmp_path):
    update(tmp_path, LAST_DAY)
    with netCDF4.Dataset(tmp_path / "out" / "townmet_2024.nc", "a") as file:
        recorded = json.loads(file.townmet_settings)
        del recorded["interpolation.power"]
        file.townmet_settings = json.dumps(recorded)
    with pytest.raises(townmet.InputError, match=r"power is 1.0 there but 2.0 here"):
        update(tmp_path, LAST_DAY, interpolation__power=2)
    assert update(tmp_path, LAST_DAY).days_unchanged == 1


def test_an_opened_archive_gives_the_numbers_as_they_are_written_in_decimals(tmp_path):
    update(tmp_path, ROWS, output__extra="precip")
    data = load(tmp_path / "out")
    for name in ("tmax", "tmin_c", "precip"):
        values = data[name].to_series().dropna().tolist()
        assert any(values) and values == [float(f"{value:.2f}") for value in values]
