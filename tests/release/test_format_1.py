"""Releases wrote the files in tests/format_1. Never make them again.

`NAME_updated.csv` holds every value that 1.0.0 gave on adding `synthetic_update.csv` to `NAME/`.
Each later release has a folder, with an archive of 1 to 3 January 2024 from the synthetic sample,
and the values that it gave on adding the next two days.
"""

import shutil

import pandas as pd
import pytest

import townmet
from support import ROOT, assert_same_archive, load


@pytest.mark.parametrize("name", ["published", "fitted", "accurate"])
def test_an_update_of_a_released_archive_gives_the_released_values(tmp_path, name):
    folder = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "kept")
    chosen = townmet.load_settings(folder / f"{name}.toml")
    assert townmet.run(folder / "synthetic_update.csv", settings=chosen).days_written == 2
    found = load(folder / name).reset_coords(drop=True).to_dataframe().reset_index()
    released = pd.read_csv(folder / f"{name}_updated.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(found, released, check_dtype=False, check_like=True, atol=1e-6)


@pytest.mark.parametrize("release", ["release_1_1_0", "release_1_2_0"])
def test_a_later_releases_archive_is_whole_and_goes_on_by_its_own_methods(tmp_path, release):
    kept = ROOT / "tests" / "format_1" / release
    archive = shutil.copytree(kept / "archive", tmp_path / "archive")
    assert len(townmet.verify(archive)) == 1
    chosen = townmet.load_settings(kept / "synthetic.toml")
    townmet.run(out=archive, start="2024-01-04", end="2024-01-05", settings=chosen)
    found = load(archive).reset_coords(drop=True).to_dataframe().reset_index()
    released = pd.read_csv(kept / "updated.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(found, released, check_dtype=False, check_like=True, atol=1e-6)


def test_the_observations_of_release_1_2_0_give_its_values_again(tmp_path):
    archive = ROOT / "tests" / "format_1" / "release_1_2_0" / "archive"
    townmet.rebuild(archive, tmp_path)
    assert_same_archive(archive, tmp_path)
    left_out = townmet.explain(archive, "T053R24W4", "2024-01-02")["tmax"]["left_out"]
    assert "A synthetic fault" in left_out[0]["reason"]
