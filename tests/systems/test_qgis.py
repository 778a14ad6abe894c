"""Exports in real QGIS, off screen."""

import json
import os
import subprocess
from pathlib import Path

import pytest

import townmet
from support import program

pytestmark = pytest.mark.systems

DAYS = ["2024-02-08", "2024-02-09", "2024-02-10"]


def qgis(*arguments, zone="America/Edmonton"):
    python = Path(program("gdalinfo")).with_name("python3")
    command = [python, Path(__file__).with_name("qgis_probe.py"), *arguments]
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "TZ": zone}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120)
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("zone", ["America/Edmonton", "Europe/Berlin"])
def test_each_frame_of_an_animation_shows_its_own_day(archive, tmp_path, zone):
    townmet.export_archive(
        archive, tmp_path / "t.gpkg", format="gpkg", start=DAYS[0], townships="T053R24W4"
    )
    assert qgis("frames", tmp_path / "t.gpkg", "time", *DAYS, zone=zone) == [[day] for day in DAYS]
