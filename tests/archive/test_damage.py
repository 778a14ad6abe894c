"""Single flipped bits, anywhere in a file."""

import shutil
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import townmet
from support import ROOT, cli, load, output_of, sample, update
from townmet.common import files

ROWS = sample("2023-07-01", "2023-07-03")


def flip(path, whole, bit):
    data = bytearray(whole)
    data[bit // 8] ^= 1 << bit % 8
    path.write_bytes(data)


def test_a_run_names_the_file_or_the_values_are_right(tmp_path):
    update(tmp_path, ROWS.head(9))
    path, right = tmp_path / "out" / "townmet_2023.nc", load(tmp_path / "out")
    whole, named = path.read_bytes(), 0
    bits = np.random.default_rng(13).integers(0, 8 * len(whole), 300)
    for bit in [*bits, 8 * len(whole) - 1, 8 * (len(whole) - 20)]:  # the last two are in the seal
        flip(path, whole, bit)
        try:
            townmet.run(tmp_path / "in.csv", tmp_path / "out", targets=tmp_path / "codes.txt")
        except townmet.TownmetError as error:
            assert "townmet_2023.nc is damaged" in str(error)
            named += 1
        else:
            xr.testing.assert_identical(load(tmp_path / "out"), right)
    assert named >= 300


def filter_mask_at(path, name):
    """In a chunk's entry of the index: its size, the mask, three offsets, and its address."""
    with h5py.File(path) as file:
        chunk = file[name].id.get_chunk_info(0)
    entry = chunk.size.to_bytes(4, "little") + bytes(28) + chunk.byte_offset.to_bytes(8, "little")
    return path.read_bytes().index(entry) + 4


@pytest.mark.parametrize("place", ["filter mask", "attribute"])
def test_damage_to_a_file_of_the_release_is_found_though_it_has_no_seal(tmp_path, place):
    folder = shutil.copytree(ROOT / "tests" / "format_1", tmp_path / "kept")
    path = folder / "accurate" / "townmet_2024.nc"
    whole = path.read_bytes()
    at = filter_mask_at(path, "tmax") if place == "filter mask" else whole.index(b"Daily maximum")
    flip(path, whole, 8 * at)
    with pytest.raises(townmet.TownmetError, match=r"townmet_2024\.nc is damaged"):
        townmet.run(
            folder / "synthetic_update.csv",
            settings=townmet.load_settings(folder / "accurate.toml"),
        )


def test_verify_names_every_damaged_file(tmp_path):
    update(tmp_path, sample("2023-12-31", "2024-01-01"))
    assert "2 files" in cli("verify", tmp_path / "out").stdout
    for path in (tmp_path / "out").glob("*.nc"):
        flip(path, path.read_bytes(), 80_000)
    done = cli("verify", tmp_path / "out")
    assert (done.returncode, done.stderr.count("is damaged")) == (1, 2)
    with pytest.raises(townmet.TownmetError, match="is damaged"):
        townmet.open_archive(tmp_path / "out")


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_held_open_as_on_windows_is_waited_for_and_then_named(
    tmp_path, monkeypatch, refusals
):
    path, replace, tries = tmp_path / "held.csv", type(tmp_path).replace, iter(range(99))
    path.write_text("old")

    def held(source, target):
        if next(tries) < refusals:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(type(path), "replace", held)
    monkeypatch.setattr(files.time, "sleep", lambda _: None)
    if refusals == 2:
        files.write_text(path, "new")
    else:
        with pytest.raises(townmet.TownmetError, match="Another program holds it"):
            files.write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]


@pytest.mark.parametrize(
    "encoding", [{}, {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -32768}], ids=str
)
def test_a_file_that_was_unpacked_or_packed_anew_is_refused(tmp_path, encoding):
    update(tmp_path, ROWS)
    path = tmp_path / "out" / "townmet_2023.nc"
    year = xr.load_dataset(path)
    year["tmax"].encoding = encoding
    year.to_netcdf(path)
    for use in (townmet.verify, townmet.open_archive, townmet.summarise):
        with pytest.raises(townmet.TownmetError, match="unpacked tmax, or packed it anew"):
            use(tmp_path / "out")


def test_a_script_in_the_current_folder_is_not_damage(tmp_path):
    (tmp_path / "calendar.py").write_text("raise SystemExit('my own calendar')")
    script = f"import townmet; townmet.verify({str(ROOT / 'tests/format_1/published')!r})"
    assert output_of(sys.executable, "-P", "-c", script, cwd=tmp_path) == ""
