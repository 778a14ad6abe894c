import os
import pty
import runpy
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest

import townmet
from support import HEADER, ROOT, SAMPLE, SAMPLE_STATIONS, TOWNMET, cli, output_of, write
from townmet.common.errors import require_extra

ONE_DAY = HEADER + "A,2021-06-01,53,-113,20,5\nB,2021-06-01,54,-113,2,5"


def test_a_run_sums_up_on_stdout_and_warns_on_stderr_with_no_bar_in_a_log(tmp_path):
    done = cli("run", write(tmp_path / "in.csv", ONE_DAY), "--out", tmp_path / "out")
    assert done.returncode == 0
    for phrase in (
        "2021-06-01: 1 written",
        "2, in 2 rows",
        "1 row rejected",
        "% have no station in range",
        "townmet_2021.nc",
    ):
        assert phrase in done.stdout
    assert done.stderr.startswith("warning: Rejected: ") and "line 3: B 2021-06-01" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command, shown = (
        [*TOWNMET, "run", write(tmp_path / "in.csv", ONE_DAY), "--out", tmp_path / "out"],
        b"",
    )
    with subprocess.Popen(
        command, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        with suppress(OSError):
            while block := os.read(ours, 4096):
                shown += block
    assert b"Gridding" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run in.csv", "--out"),
        ("run nowhere.csv --out out", "nowhere.csv does not exist"),
        ("run in.csv --out out --start 2030-01-01", "between 2021-06-01 and 2021-06-01"),
        ("run in.csv --out out --start 1/2/2021", "YYYY-MM-DD"),
        ("run in.csv --out in.csv", "a file is in the way"),
        ("run in.csv --out out --workers 0", "--workers"),
        ("export . --format csv --out out", "not an archive"),
        ("export in.csv --format csv --out out", "Give the archive's folder"),
        ("export . --format csv --out out --at Edmonton", "LAT,LON"),
        ("run --frobnicate", "No such option"),
    ],
)
def test_a_mistake_is_status_2_with_no_traceback_and_no_file(tmp_path, arguments, message):
    write(tmp_path / "in.csv", ONE_DAY)
    done = cli(*arguments.split(), cwd=tmp_path)
    assert (
        (done.returncode, done.stdout) == (2, "")
        and message in done.stderr
        and "Traceback" not in done.stderr
    )
    assert list(tmp_path.iterdir()) == [tmp_path / "in.csv"]


def test_help_and_version_load_no_heavy_library():
    assert cli("--version").stdout == f"townmet {townmet.__version__}\n"
    shown = output_of(sys.executable, "-X", "importtime", "-m", "townmet", "--help")
    assert "calibrate" in shown and "numpy" not in shown


def test_a_missing_extra_gives_the_line_that_installs_it():
    with pytest.raises(townmet.InputError, match=r'pip install "\.\[gis\]"'):
        require_extra("gis", "a_module_that_is_not_there")


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    for module in (townmet, townmet.radiation, townmet.indices):
        assert f"::: {module.__name__}\n" in page
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_the_script_makes_the_shipped_sample(tmp_path):
    folder = tmp_path / "not" / "there"
    runpy.run_path(str(ROOT / "data_samples" / "make_sample.py"))["main"](folder)
    for path in (SAMPLE, SAMPLE_STATIONS):
        pd.testing.assert_frame_equal(pd.read_csv(folder / path.name), pd.read_csv(path))
