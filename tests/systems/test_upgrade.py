"""A live site of each release, made by that release's own code, goes on under this one."""

import os
import subprocess

import numpy as np
import pytest
from eccc_server import serving
from random_publishing import ROWS
from simulated_site import Site

import townmet
from support import ROOT, TOWNMET, assert_same_archive, load, output_of, query, write

pytestmark = pytest.mark.systems
RELEASES = {"1.0.0": "8aed200", "1.1.0": "0c9c329", "1.2.0": "2a73a34"}


def command_of(version, tmp_path):
    packed = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASES[version], "pipeline"], capture_output=True
    )
    if packed.returncode:
        pytest.skip(f"this clone's history lacks release {version}")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=packed.stdout, check=True)

    def released(*arguments):
        return output_of(
            *TOWNMET, *arguments, env=os.environ | {"PYTHONPATH": str(tmp_path / "pipeline")}
        )

    assert version in released("--version")
    return released


@pytest.mark.parametrize("version", RELEASES)
def test_its_archive_downloads_and_tables_go_on(version, database, tmp_path, monkeypatch):
    released, prefix = command_of(version, tmp_path), f"release{version.replace('.', '')}_"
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


def test_of_what_1_2_0_published_only_summaries_and_changed_days_are_written_again(
    database, tmp_path
):
    released = command_of("1.2.0", tmp_path)
    rows = ROWS[ROWS["date"].between("2023-12-25", "2024-01-03")].assign(name="Synthetic")
    write(tmp_path / "in.csv", rows)
    write(tmp_path / "codes.txt", "T053R24W4")
    table = f'[[publish]]\nformat = "postgis"\nout = "{database}"\ntable_prefix = "kept_"\n'
    config = write(
        tmp_path / "site.toml",
        f'inputs = "in.csv"\nout = "archive"\ntargets = "codes.txt"\n'
        f'{table}{table}period = "month"\n'
        '[[publish]]\nformat = "csv"\nout = "days/{date}.csv"',
    )
    released("daily", "--config", config, "--date", "2024-01-03")
    chosen = townmet.load_settings(config)
    assert townmet.publish(chosen).written == ("kept_monthly",)
    rows.loc[rows["date"] == "2023-12-26", "tmax"] += 1
    write(tmp_path / "in.csv", rows)
    townmet.run(settings=chosen)  # which records qc.merge_km
    assert "qc.merge_km" in load(tmp_path / "archive").attrs["townmet_settings"]
    written = ("kept_daily", "kept_monthly", str(tmp_path / "days/2023-12-26.csv"))
    assert townmet.publish(chosen).written == written
    again = query(
        database, "SELECT part FROM kept_published WHERE table_name = 'kept_daily' AND revision > 1"
    )
    assert again == [("2023-12-26",)]
    assert query(database, "SELECT count(*) FROM kept_monthly") == [(2,)]
