"""Release 1.0.0 wrote the files in tests/format_1. Never make them again.

`NAME_updated.csv` holds every value that it gave on adding `synthetic_update.csv` to `NAME/`.
"""

import shutil

import pandas as pd
import pytest

import townmet
from support import ROOT, load


@pytest.mark.parametrize("name", ["published", "fitted", "accurate"])
def test_an_update_of_a_released_archive_gives_the_released_values(tmp_path, name):
    folder = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "kept")
    chosen = townmet.load_settings(folder / f"{name}.toml")
    assert townmet.run(folder / "synthetic_update.csv", settings=chosen).days_written == 2
    found = load(folder / name).reset_coords(drop=True).to_dataframe().reset_index()
    released = pd.read_csv(folder / f"{name}_updated.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(found, released, check_dtype=False, check_like=True, atol=1e-6)
