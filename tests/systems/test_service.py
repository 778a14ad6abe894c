"""A winter of mornings with real PostGIS, and the units that `init` writes."""

import os
import shlex

import numpy as np
import pandas as pd
import pytest
from eccc_server import serving
from simulated_site import FILES, Site, dates

import townmet
from support import (
    OVERRIDES,
    assert_same_archive,
    few_townships,
    load,
    output_of,
    program,
    query,
    real,
    sample,
    settings,
    update,
    write,
)

pytestmark = pytest.mark.systems

TABLES = """
[[publish]]
format = "postgis"
out = "$DATABASE_URL"
[[publish]]
format = "postgis"
out = "$DATABASE_URL"
period = "month"
variable = "precip"
"""
NAMES = ("daily", "monthly", "published", "days")
# The mornings on which there is something to tell, and some words of it.
EVENTS = {
    "2023-12-08": "is thin",
    "2023-12-15": "too short",
    "2023-12-23": "suspect",
    "2024-01-11": "503",
    "2024-01-12": "503",
    "2024-02-08": "impossible for its place and season",
    **dict.fromkeys(dates("2024-02-20", "2024-02-23"), "PostGIS"),
    "2024-03-07": "has been silent",
    "2024-03-21": "is now at",
}


def assert_tables_equal_the_archive(site, database, date):
    stored = load(site.folder / "archive")
    rows = query(database, "SELECT tmax, rs, precip FROM townmet_daily ORDER BY date, township_id")
    expected = np.stack([stored[name].values.ravel() for name in ("tmax", "rs", "precip")], axis=1)
    np.testing.assert_array_equal(np.array(rows, float), expected)
    sums = query(
        database,
        "SELECT precip FROM townmet_monthly WHERE precip_days = days ORDER BY date, township_id",
    )
    months = stored["precip"].resample(time="MS").sum().values.ravel()
    np.testing.assert_allclose(np.ravel(sums), months[: len(sums)], atol=0.0051)
    assert len(sums) >= len(months) - 3
    changes = townmet.changes(site.folder / "archive")
    days = query(
        database,
        "SELECT max(revision), count(*), count(*) FILTER (WHERE provisional) FROM townmet_days",
    )
    assert days == [(changes["revision"], len(changes["days"]), min(120, len(changes["days"])))], (
        date
    )


def test_a_winter_of_mornings(tmp_path, database, monkeypatch):
    with serving() as server:
        site = Site(tmp_path, server, "2023-11-01", "2024-04-05", FILES + TABLES)
        rows, chance, mail = site.rows, np.random.default_rng(24), {}
        rows.loc[(rows["date"] == "2023-12-08") & (rows["station_id"] > "SYN002"), "comes"] = (
            "2023-12-10"
        )
        rows.loc[site.of("SYN005", "2023-12-22"), "tmin"] -= 25
        rows.loc[site.of("SYN004", "2024-02-05", "2024-02-14"), "tmax"] = 35 + np.arange(10)
        rows.loc[site.of("SYN009", "2024-03-01", "2025"), "comes"] = "2030-01-01"
        monkeypatch.setenv("DATABASE_URL", database)
        assert site.morning("2023-11-25", start="2023-11-01") == []
        mornings = dates("2023-11-26", "2024-01-12") + dates("2024-02-01", "2024-04-05")
        for date in mornings:
            if date < "2024-03-28":  # a correction, up to 90 days old
                recent = rows.index[
                    rows["date"].between(str(np.datetime64(date) - np.timedelta64(90, "D")), date)
                ]
                rows.loc[chance.choice(recent), "tmax"] += 0.5
            if date == "2023-12-27":
                write(
                    tmp_path / "overrides.csv",
                    OVERRIDES + mail["2023-12-23"][0].rpartition(": ")[2],
                )
            if date in ("2024-01-02", "2024-02-29"):
                site.killed_morning(date)
            if date == "2024-03-02":
                query(
                    database, ";".join(f"CREATE TABLE old_{n} AS TABLE townmet_{n}" for n in NAMES)
                )
            if date == "2024-03-11":  # the database is restored from that backup
                query(
                    database,
                    ";".join(
                        f"TRUNCATE townmet_{n}; INSERT INTO townmet_{n} TABLE old_{n}"
                        for n in NAMES
                    ),
                )
            if date == "2024-03-15":
                rows.loc[rows["station_id"] == "SYN001", "elevation_m"] += 30
            server.is_down = date in ("2024-01-11", "2024-01-12")
            is_unreachable = "2024-02-20" <= date <= "2024-02-23"
            monkeypatch.setenv("DATABASE_URL", database + "x" * is_unreachable)
            mail[date] = site.morning(date, share=0.3 if date == "2023-12-15" else 1)
            site.assert_files_equal_the_archive()
            if not is_unreachable:
                assert_tables_equal_the_archive(site, database, date)
        print(*(f"{date}: {text}" for date, texts in mail.items() for text in texts), sep="\n")
        assert len(mornings) >= 100 and [date for date in mail if mail[date]] == list(EVENTS)
        assert all(words in mail[date][0] for date, words in EVENTS.items())
        anew = {
            "out": tmp_path / "fresh",
            "fetch.folder": tmp_path / "new",
            "inputs": tmp_path / "new",
            "publish": [],
        }
        townmet.daily(townmet.load_settings(site.config, anew), mornings[-1], start="2023-11-01")
        assert_same_archive(tmp_path / "archive", tmp_path / "fresh")


def test_sixty_untouched_real_mornings_have_no_alarm_and_little_mail(tmp_path):
    rows = pd.read_csv(next(real("networks").glob("prairie_*.csv.gz")), dtype={"station_id": str})
    chosen = settings(
        inputs=tmp_path / "in",
        stations=real("networks/prairie_stations.csv"),
        targets=few_townships(tmp_path, 100),
        out=tmp_path / "out",
        output__extra="precip",
    )
    write(tmp_path / "in" / "2001.csv", rows[rows["date"].between("2001-01-01", "2001-11-30")])
    townmet.daily(chosen, "2001-11-30", start="2001-01-01")
    mail = {}
    for date in dates("2001-12-01", "2002-01-29"):
        write(tmp_path / "in" / f"{date}.csv", rows[rows["date"] == date])
        mail[date] = townmet.daily(chosen, date).warnings  # an alarm would raise
        assert townmet.status(chosen, date, alarms=True)["ok"]
    print(*(f"{date}: {text}" for date, texts in mail.items() for text in texts), sep="\n")
    assert len(mail) == 60 and 0 < sum(map(bool, mail.values())) <= 12


@pytest.mark.parametrize("order", [1, -1])
def test_synthetic_and_real_data_never_share_a_table(tmp_path, database, order):
    rows = sample(end="2023-07-01")
    update(tmp_path, rows, "synthetic")
    update(tmp_path, rows.assign(name="Stands for a real one", tmax=1, tmin=0), "real")
    first, second = ["synthetic", "real"][::order]
    load_into = {"out": database, "format": "postgis", "table_prefix": f"{first}_"}
    townmet.export_archive(tmp_path / first, **load_into)
    before = query(database, f"TABLE {first}_daily")
    with pytest.raises(townmet.InputError, match=f"is {second}, and .* holds {first} data"):
        townmet.export_archive(tmp_path / second, **load_into)
    assert query(database, f"TABLE {first}_daily") == before


def test_systemd_accepts_the_units(tmp_path):
    site = tmp_path / "a site of 100%"
    townmet.init(site)
    verify = [program("systemd-analyze"), "verify"]
    assert output_of(*verify, *sorted([*site.glob("*.service"), *site.glob("*.timer")])) == ""


def test_the_alarms_unit_mails_the_status(tmp_path):
    townmet.init(tmp_path / "site")
    write(tmp_path / "bin" / "mail", f'#!/bin/sh\n(echo "$@"; cat) > {tmp_path}/sent').chmod(0o755)
    unit = (tmp_path / "site" / "townmet-alarm.service").read_text()
    command = shlex.split(unit.partition("ExecStart=")[2].replace("$$", "$"))
    environment = {"PATH": f"{tmp_path}/bin:/usr/bin:/bin", "ALARM_MAIL": "operator"}
    output_of(*command, cwd=tmp_path / "site", env=os.environ | environment)
    assert "needs you operator\nalarm, archive:" in (tmp_path / "sent").read_text()


def test_the_last_days_in_postgis_make_up_missed_mornings(database, tmp_path):
    entry = {
        "format": "postgis",
        "out": database,
        "table_prefix": "week_",
        "last": 3,
        "variable": "rs",
    }
    chosen = settings(out=tmp_path / "out", publish=[entry])
    for end in ("2023-07-05", "2023-07-08"):
        update(tmp_path, sample(end=end))
        townmet.publish(chosen)
    rows = query(database, "SELECT sum(rs) FROM week_period GROUP BY end_date ORDER BY end_date")
    expected = load(tmp_path / "out")["rs"].sum("township").rolling(time=3).sum()[4:]
    np.testing.assert_allclose(np.ravel(rows), expected, atol=0.001)
    with pytest.raises(townmet.InputError, match="same column"):
        townmet.publish(
            settings(out=tmp_path / "out", publish=[entry, entry | {"statistic": "max"}])
        )
