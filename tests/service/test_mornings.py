"""Each kind of event, on a few mornings. tests/systems has a whole winter of them."""

import json
import re
import shutil

import numpy as np
import pytest
from eccc_server import serving
from simulated_site import Site, dates

import townmet
from support import (
    HEADER,
    OVERRIDES,
    ROOT,
    assert_same_archive,
    cli,
    load,
    make,
    sample,
    settings,
    tidy,
    update,
    write,
)
from townmet.service.destinations import destinations_of


@pytest.fixture
def site(tmp_path):
    with serving() as server:
        site = Site(tmp_path, server, "2024-01-05", "2024-03-10", more="")
        assert site.morning("2024-01-31", start="2024-01-05") == []
        yield site


def test_an_outage_is_caught_up_and_an_old_correction_comes_with_the_recheck(site):
    site.rows.loc[site.of("SYN004", "2024-01-06"), "tmax"] += 2
    assert site.morning("2024-02-01") == []
    assert "2024-01-06" not in townmet.changes(site.folder / "archive", 1)["days"]
    assert site.open_kinds("2024-02-20") == ["stale", "stale"]  # the archive, and the download
    assert site.morning("2024-02-22") == [] and site.open_kinds("2024-02-22") == []
    fresh = townmet.load_settings(
        site.config,
        {
            "out": site.folder / "fresh",
            "fetch.folder": site.folder / "new",
            "inputs": site.folder / "new",
        },
    )
    townmet.daily(fresh, "2024-02-22", start="2024-01-05")
    assert_same_archive(site.folder / "archive", site.folder / "fresh")


def test_a_failing_thermometer_is_rejected_and_told_of_once_in_the_digest(site):
    site.rows.loc[site.of("SYN004", "2024-02-01", "2024-02-10"), "tmax"] = 35 + np.arange(10)
    mail = [site.morning(f"2024-02-{day:02}") for day in (1, 5, 7, 10, 14)]
    assert list(map(len, mail)) == [0, 0, 1, 0, 0]
    assert mail[2][0].count("3000004,tmax,2024-02-01,2024-02-01,accept") == 1
    assert load(site.folder / "archive")["tmax"].max() < 15


def test_a_suspect_value_is_a_notice_until_its_line_is_added(site):
    site.rows.loc[site.of("SYN004", "2024-02-01"), "tmin"] -= 25
    assert site.morning("2024-02-01") == []
    found = townmet.status(site.settings, "2024-02-01")
    (item,) = found["open"]
    assert (item["level"], item["kind"], found["ok"]) == ("notice", "suspect", False)
    assert (
        cli("status", "--config", site.config, "--date", "2024-02-01", "--alarms").returncode == 0
    )
    write(site.folder / "overrides.csv", OVERRIDES + item["text"].rpartition(": ")[2])
    assert site.morning("2024-02-03") == [] and site.open_kinds("2024-02-03") == []


def test_a_thin_day_is_written_and_a_short_reply_replaces_nothing(site):
    before = load(site.folder / "archive")["tmax"]
    short, thin = site.morning("2024-02-01", share=0.25)
    assert "too short" in short and thin.startswith("2024-02-01 is thin: 3 stations with tmax")
    after = load(site.folder / "archive")
    assert after["tmax"][:-1].equals(before) and after["tmax_n"][-1].max() == 3
    assert json.loads((site.folder / "archive/last_run.json").read_text())["days"]["thin"] == [
        "2024-02-01"
    ]
    assert site.morning("2024-02-02") == [] and site.open_kinds("2024-02-02") == []


def test_a_frozen_feed_is_an_alarm_every_morning_and_is_caught_up(site):
    everything, site.rows = site.rows, site.rows[site.rows["date"] <= "2024-02-01"]
    assert site.morning("2024-02-03") == []
    for date in ("2024-02-04", "2024-02-05", "2024-03-01"):
        assert (
            "The download is stale: it has nothing newer than 2024-02-01" in site.morning(date)[-1]
        )
    assert site.open_kinds("2024-03-01") == ["stale", "stale"]
    site.rows = everything
    assert site.morning("2024-03-02") == [] and site.open_kinds("2024-03-02") == []
    assert load(site.folder / "archive")["tmax"].notnull().all()


def test_stations_that_go_come_back_or_are_new_need_no_override(site):
    is_renumbered = site.of("SYN005", "2024-02-02", "2025")
    site.rows.loc[is_renumbered, "station_id"] = "SYN012"
    site.rows = site.rows[~site.of("SYN004", "2024-02-01", "2024-02-10")]
    site.rows.loc[site.of("SYN011", "2024-02-01", "2025"), "comes"] = "2030-01-01"
    site.rows.loc[site.rows["station_id"] == "SYN011", "lat"] = 45  # out of range
    lines = "3000005,,2024-01-20,,exclude,,Wall\n3000006,,2024-01-20,,exclude,,Wall\n"
    write(site.folder / "overrides.csv", OVERRIDES + lines)
    first, second = (site.morning(f"2024-02-{day:02}", share=2)[0] for day in (8, 15))
    assert "3000004 has been silent since 2024-01-31" in first
    assert "3000012 is new since 2024-02-02. It is at the place of 3000005, whose override" in first
    assert "3000006 is excluded by" in first
    assert second.splitlines()[1:] == ["- Station 3000004 is back since 2024-02-11."]


def test_a_day_that_the_service_withdraws_whole_is_taken_out_and_told_of_once(site):
    site.rows = site.rows[site.rows["date"] != "2024-01-25"]
    removed, gap = site.morning("2024-02-01")
    assert "12 stations from 1 day: 3000000 (2024-01-25)" in removed and "left missing" in gap
    assert load(site.folder / "archive")["tmax"].sel(time="2024-01-25").isnull().all()
    assert site.morning("2024-02-02") == []


@pytest.mark.parametrize("start", [None, "2024-01-05"])
def test_a_new_place_is_announced_and_leaves_the_past_alone(site, start):
    site.rows.loc[site.rows["station_id"] == "SYN004", ["lat", "elevation_m"]] += [0.05, 40]
    before = load(site.folder / "archive")["tmax_c"][:-3]
    assert site.morning("2024-02-01", start=start) == []
    assert "now at 53.3, -113.8 and 740 m" in site.morning("2024-02-09")[0]
    assert load(site.folder / "archive")["tmax_c"][: len(before)].equals(before)
    places = townmet.open_observations(site.folder / "archive").query("station_id == '3000004'")
    assert places["elevation_m"].tolist() == [700] * 27 + [740] * 9


def test_a_lost_archive_is_not_begun_anew(site):
    shutil.rmtree(site.folder / "archive")
    assert "is gone" in site.morning("2024-02-01")[0] and site.open_kinds("2024-02-01") == [
        "archive"
    ]


def test_a_failing_destination_is_an_alarm_each_morning(site):
    entries = '[[publish]]\nformat = "csv"\nout = "{}/all.csv"\n'
    write(site.config, site.config.read_text() + entries.format("blocked") + entries.format("open"))
    write(site.folder / "blocked", "a file in the way")
    site.serve("2024-02-02")
    done = [
        cli("daily", "--config", site.config, "--date", date)
        for date in dates("2024-02-01", "2024-02-02")
    ]
    assert [(each.returncode, bool(each.stderr)) for each in done] == [(1, True), (1, True)]
    assert "2024-02-02" in (site.folder / "open/all.csv").read_text()
    shown = cli("status", "--config", site.config, "--json", "--date", "2024-02-02")
    assert (shown.returncode, json.loads(shown.stdout)["open"][0]["kind"]) == (1, "destination")
    (site.folder / "blocked").unlink()
    assert site.morning("2024-02-03") == [] and site.open_kinds("2024-02-03") == []


def test_a_local_file_that_gains_older_days_is_taken_in(tmp_path):
    rows = sample("2023-07-01", "2023-12-31")
    late = (rows["station_id"] == "SYN030") & (rows["date"] < "2023-07-10")
    update(tmp_path, rows[~late & (rows["date"] < "2023-12-31")])
    write(tmp_path / "in.csv", rows)
    townmet.daily(
        settings(inputs=tmp_path / "in.csv", out=tmp_path / "out", targets=tmp_path / "codes.txt"),
        "2023-12-31",
    )
    update(tmp_path, rows, "fresh")
    assert_same_archive(tmp_path / "out", tmp_path / "fresh")


@pytest.mark.parametrize(
    "config", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem
)
def test_an_uneventful_morning_is_silent_with_every_shipped_config(site, config):
    own = {
        "out": site.folder / "own",
        "targets": site.folder / "codes.txt",
        "sources": [],
        "stations": [],
        "publish": [],
        "overrides": "",
    }
    own |= {
        "inputs": site.folder / "downloads",
        "fetch.folder": site.folder / "downloads",
        "fetch.url": site.server.url,
    }
    site.serve("2024-02-10")
    chosen = townmet.load_settings(config, own)
    mail = [
        townmet.daily(chosen, date).warnings for date in ("2024-01-31", "2024-02-01", "2024-02-08")
    ]
    assert "a new one is begun" in mail[0][0] and mail[1:] == [(), ()]


@pytest.mark.parametrize("others", [0, 4])
def test_ten_impossible_days_stop_nothing_even_in_a_small_file(tmp_path, others):
    rows = [
        f"S{n},2024-02-{day:02},53.{n},-113,{34 + day - 4 if n == 0 and day > 4 else -day},-20"
        for n in range(1 + others)
        for day in range(1, 15)
    ]
    table, findings = tidy(tmp_path, write(tmp_path / "a.csv", HEADER + "\n".join(rows)))
    assert table["tmax"].max() == -1 and table["tmin"].notna().all()
    assert (findings["check"] == "season").sum() == 10


def test_one_station_in_fahrenheit_is_left_out_of_a_file_of_many(tmp_path):
    rows = sample("2023-07-01", "2023-07-20")
    rows.loc[rows["station_id"] == "SYN030", ["tmax", "tmin"]] = rows[["tmax", "tmin"]] * 1.8 + 32
    table, findings = tidy(tmp_path, write(tmp_path / "a.csv", rows))
    assert table.query("station_id == 'SYN030'")[["tmax", "tmin"]].isna().all(axis=None)
    assert set(findings["station_id"]) == {"SYN030"}


def test_a_full_disk_is_named_and_the_last_record_does_not_say_ok(tmp_path, monkeypatch):
    update(tmp_path, sample(end="2023-07-01"))

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(townmet.TownmetError, match=r"the disk that holds .*out.* is full"):
        update(tmp_path, sample(end="2023-07-02"))
    assert json.loads((tmp_path / "out/last_run.json").read_text())["status"] == "failed"


def test_make_says_when_it_uses_the_sample_and_passes_on_its_dates():
    assert "SYNTHETIC" in make("-n", "load") and "SYNTHETIC" not in make(
        "-n", "load", "CONFIG=a.toml"
    )
    shown = make("-n", "daily", "START=2024-01-01", "END=2024-01-05")
    assert (
        "--start 2024-01-01 --date 2024-01-05" in shown
        and "pip" not in make("-n", "-W", "pyproject.toml", "daily").partition("make install")[2]
    )
    assert '--out "elsewhere"' in make("-n", "gis", "TO=elsewhere")


def test_init_writes_a_site_whose_every_example_is_valid(tmp_path):
    townmet.init(tmp_path / "site")
    text = (tmp_path / "site/townmet.toml").read_text()
    uncommented = re.sub(r"(?m)^# (?=\[|\w+ = )", "", text)
    assert len(destinations_of(townmet.load_settings(write(tmp_path / "a.toml", uncommented)))) == 3
    assert "07:30 America/Edmonton" in (tmp_path / "site/townmet.timer").read_text()
    assert "User=root" not in (tmp_path / "site/townmet.service").read_text()
    with pytest.raises(townmet.InputError, match="exists already"):
        townmet.init(tmp_path / "site")


@pytest.mark.parametrize(
    "name", ["a\rb", "a\nb", "a\tb", "a\x1bb", "a\x7fb", "a\x85b", "a\udce9b", "a$b", "site "]
)
def test_init_refuses_a_name_that_would_break_the_units(tmp_path, name):
    with pytest.raises(townmet.InputError, match="systemd cannot take") as caught:
        townmet.init(tmp_path / name)
    assert str(caught.value).isprintable() and not list(tmp_path.iterdir())


def test_init_takes_a_name_with_a_space_and_an_accent(tmp_path):
    site = tmp_path / "météo sud"
    townmet.init(site)
    assert f"WorkingDirectory={site}\n" in (site / "townmet.service").read_text("utf-8")
