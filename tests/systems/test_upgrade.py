"""A live site of each release, made by that release's own code, goes on under this one."""

import os
import subprocess

import numpy as np
import pytest
from eccc_server import serving
from simulated_site import Site

import townmet
from support import ROOT, TOWNMET, assert_same_archive, load, output_of, query, write

pytestmark = pytest.mark.systems
RELEASES = {"1.0.0": "8aed200", "1.1.0": "0c9c329"}


@pytest.mark.parametrize("version", RELEASES)
def test_its_archive_downloads_and_tables_go_on(version, database, tmp_path, monkeypatch):
    packed = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASES[version], "pipeline"], capture_output=True
    )
    if packed.returncode:
        pytest.skip(f"this clone's history lacks release {version}")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=packed.stdout, check=True)
    prefix = f"release{version.replace('.', '')}_"

    def released(*arguments):
        return output_of(
            *TOWNMET, *arguments, env=os.environ | {"PYTHONPATH": str(tmp_path / "pipeline")}
        )

    assert version in released("--version")
    with serving() as server:
        site = Site(tmp_path, server, "2023-12-01", "2024-01-20")
        config = f"""inputs = ["downloads"]
out = "archive"
targets = "codes.txt"
fetch = {{folder = "downloads", url = "{server.url}", window_days = 40}}
"""
        write(site.config, config)
        site.serve("2024-01-09")
        released("daily", "--config", site.config, "--date", "2024-01-09")
        released(
            "export",
            tmp_path / "archive",
            "--format",
            "postgis",
            "--out",
            database,
            "--table-prefix",
            prefix,
        )
        before = load(tmp_path / "archive")

        # The upgrade, with a late correction to a day that the release had loaded.
        entry = f'[[publish]]\nformat = "postgis"\nout = "$DATABASE_URL"\ntable_prefix = "{prefix}"'
        write(site.config, config + entry)
        monkeypatch.setenv("DATABASE_URL", database)
        site.rows.loc[site.of("SYN004", "2023-12-20"), "tmax"] += 2
        for date in ("2024-01-10", "2024-01-11"):
            assert [line for line in site.morning(date) if line.startswith("error")] == []

    after = load(tmp_path / "archive")
    moved = (after["tmax"] != before["tmax"]).any("township").sel(time=slice(None, "2024-01-07"))
    assert moved["time"][moved].dt.strftime("%F").values.tolist() == ["2023-12-20"]
    rows = query(database, f"SELECT tmax, rs FROM {prefix}daily ORDER BY date, township_id")
    np.testing.assert_array_equal(
        rows, after[["tmax", "rs"]].to_dataframe()[["tmax", "rs"]].sort_index()
    )
    townmet.run(out=tmp_path / "fresh", settings=site.settings)
    assert_same_archive(tmp_path / "archive", tmp_path / "fresh")
    assert len(townmet.verify(tmp_path / "archive")) == 2
