"""Several synthetic sources, whose files roll over, get cleared away or arrive broken."""

import os
import shutil
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from eccc_server import serving
from simulated_site import Site, dates, days_after

import townmet
from support import assert_same_archive, load, settings, write

SOURCES = """
[[sources]]
path = "rolling"
[[sources]]
path = "dated"
[[sources]]
path = "hourly"
day_ends = "00:00"
"""
COLUMNS = ["station_id", "date", "lat", "lon", "elevation_m", "tmax", "tmin", "precip"]
FIRST, SECOND, LAST = "2023-12-15", "2023-12-22", "2024-01-12"


class Farm(Site):
    """Beside the download, three of the stations are loggers. `delivered` has all that came."""

    def __init__(self, folder, server, seed=1, more=SOURCES):
        super().__init__(folder, server, FIRST, days_after(LAST, 1), more, seed)
        self.chance = np.random.default_rng(seed)
        own = self.rows["station_id"].isin(["SYN004", "SYN005", "SYN006"])
        self.loggers, self.rows = self.rows[own][COLUMNS].copy(), self.rows[~own].copy()
        self.rolling, self.dated, hourly = (rows for _, rows in self.loggers.groupby("station_id"))
        # Tmin is at 02:00, Tmax at 15:00, and the rain falls at 23:00.
        hours = hourly.loc[hourly.index.repeat(24)].assign(hour=np.tile(range(1, 25), len(hourly)))
        warmth = np.interp(hours["hour"], [1, 2, 15, 24], [0.1, 0, 1, 0.4])
        self.hours = hours.assign(
            date=pd.to_datetime(hours["date"]) + pd.to_timedelta(hours["hour"], "h"),
            temperature=(hours["tmin"] + warmth * (hours["tmax"] - hours["tmin"])).round(2),
            precip=hours["precip"] * (hours["hour"] == 23),
        ).drop(columns=["tmax", "tmin", "hour"])

    def deliver(self, date, days=1):
        """The rolling file has a week, and the hourly one from some hour to the next morning."""
        week = self.rolling["date"].between(days_after(date, -max(6, days)), date)
        write(self.folder / "rolling" / "last_week.csv", self.rolling[week])
        for day in dates(days_after(date, 1 - days), date):
            write(self.folder / "dated" / f"{day}.csv", self.dated[self.dated["date"] == day])
        until = pd.Timestamp(date) + pd.Timedelta(hours=31)
        since = until - pd.Timedelta(
            hours=24 * days + (7 if days > 1 else self.chance.integers(31))
        )
        hours = self.hours[(self.hours["date"] > since) & (self.hours["date"] <= until)]
        write(self.folder / "hourly" / "latest.csv", hours)

    def assert_equal_to_one_run(self, date):
        served = self.rows[self.rows["comes"] <= date]
        served = served.assign(station_id="30000" + served["station_id"].str[-2:])
        hourly = self.loggers[self.loggers["station_id"] == "SYN006"]
        rows = pd.concat([served[COLUMNS], self.rolling, self.dated, hourly])
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        townmet.run(rows[rows["date"] <= date], self.folder / "fresh", settings=self.settings)
        assert_same_archive(self.folder / "archive", self.folder / "fresh")


@pytest.fixture
def farm(tmp_path, request):
    with serving() as server:
        farm = Farm(tmp_path, server, getattr(request, "param", 1))
        farm.deliver(SECOND, days=8)
        assert farm.morning(SECOND, start=FIRST) == []
        yield farm


def recent(farm, rows, date):
    """A row that the source's files still hold, but not their first."""
    return farm.chance.choice(
        rows.index[rows["date"].between(days_after(date, -4), days_after(date, -3))]
    )


def correct(farm, date):
    farm.rolling.loc[recent(farm, farm.rolling, date), "tmax"] += 1
    farm.rows.loc[recent(farm, farm.rows, date), "tmin"] -= 1


def withdraw(farm, date):
    farm.rolling.loc[recent(farm, farm.rolling, date), "tmin"] = np.nan
    farm.rows = farm.rows.drop(recent(farm, farm.rows, date))


def withdraw_a_day(farm, date):
    farm.rolling = farm.rolling.drop(recent(farm, farm.rolling, date))
    farm.rows = farm.rows[farm.rows["date"] != days_after(date, -3)]


def correct_in_a_file_that_goes(farm, date):
    row = farm.chance.choice(farm.dated.index[farm.dated["date"] < date])
    farm.dated.loc[row, "tmax"] += 2
    write(farm.folder / "dated" / f"mended_{date}.csv", farm.dated.loc[[row]])


def move_files_away(farm, date):
    for path in (farm.folder / "dated").glob("*.csv"):
        if path.name.startswith("mended") or farm.chance.random() < 0.5:
            write(farm.folder / "done" / path.name, path.read_bytes())
            path.unlink()


def delete_downloads(farm, date):
    for path in (farm.folder / "downloads").glob("*.csv"):
        if path.name < f"eccc_daily_{days_after(date, -14)[:7]}" or "daily" not in path.name:
            path.unlink()


def arrive_empty(farm, date):
    write(farm.folder / "dated" / "empty.csv", "")


def arrive_broken(farm, date):
    write(farm.folder / "dated" / "broken.csv", "<html>Bad gateway</html>")
    return "broken.csv is an HTML"


def kill(farm, date):
    farm.deliver(date)
    farm.killed_morning(date)


EVENTS = [
    *(correct, withdraw, withdraw_a_day, correct_in_a_file_that_goes, move_files_away),
    *(delete_downloads, arrive_empty, arrive_broken, kill),
]


@pytest.mark.parametrize(
    "farm", [1, *(pytest.param(seed, marks=pytest.mark.systems) for seed in (2, 3))], indirect=True
)
def test_after_each_morning_the_archive_equals_one_run_on_all_that_was_delivered(farm):
    mornings = dates(days_after(SECOND, 1), days_after(SECOND, 2 * len(EVENTS)))
    for date, event in zip(mornings, farm.chance.permutation(2 * EVENTS), strict=True):
        (farm.folder / "dated" / "broken.csv").unlink(missing_ok=True)
        alarm = event(farm, date)
        farm.deliver(date)
        mail = farm.morning(date)
        errors = [text for text in mail if text.startswith("error")]
        assert [alarm in text for text in errors] == [True] * bool(alarm), (date, event, mail)
        is_told = any("Removed stored values" in text for text in mail)
        assert is_told == (event in (withdraw, withdraw_a_day)), (date, event, mail)
        farm.assert_equal_to_one_run(date)


def test_one_source_fails_alone_and_is_caught_up(farm):
    farm.server.is_down = True
    farm.deliver("2023-12-23")
    rows = farm.dated[farm.dated["date"] <= "2023-12-23"]
    write(farm.folder / "dated" / "kelvin.csv", rows.eval("tmax = tmax + 273\ntmin = tmin + 273"))
    write(farm.config, farm.config.read_text() + '[[publish]]\nformat = "cvs"\nout = "a.csv"\n')
    for _ in range(2):
        error = farm.morning("2023-12-23")[-1]
        assert all(words in error for words in ("503", "look like kelvin", "cvs"))
    assert load(farm.folder / "archive")["tmax_n"][-1].max() == 3

    farm.server.is_down = False
    write(farm.folder / "dated" / "kelvin.csv", rows)
    write(farm.config, farm.config.read_text().replace("cvs", "csv"))
    farm.deliver("2023-12-24")
    assert farm.morning("2023-12-24") == []
    farm.assert_equal_to_one_run("2023-12-24")


def test_a_source_that_stops_is_an_alarm_unless_its_stale_days_say_otherwise(farm):
    shutil.rmtree(farm.folder / "dated")
    assert farm.morning("2023-12-24") == []
    error = farm.morning("2023-12-25")[-1]
    assert "dated is stale" in error and "rolling is stale" in error and "hourly" not in error
    text = farm.config.read_text().replace('"dated"', '"dated"\nstale_days = 0')
    write(farm.config, text.replace('"rolling"', '"rolling"\nstale_days = 9'))
    assert farm.morning("2023-12-25") == []


def test_keep_days_deletes_only_old_files_that_are_stored(farm):
    write(farm.config, farm.config.read_text().replace('"dated"', '"dated"\nkeep_days = 5'))
    folder = farm.folder / "dated"
    write(folder / "unknown.csv", "station_id,date,tmax,tmin\nNOWHERE,2023-12-20,1,0")
    write(folder / "to_come.csv", farm.dated[farm.dated["date"] == "2023-12-30"])
    for path in [*sorted(folder.iterdir())[:3], folder / "unknown.csv", folder / "to_come.csv"]:
        os.utime(path, (time.time() - 6 * 86400,) * 2)
    farm.deliver("2023-12-23")
    assert "unknown.csv has no station with a usable place" in farm.morning("2023-12-23")[-1]
    left = [*dates("2023-12-18", "2023-12-23"), "to_come", "unknown"]
    assert [path.stem for path in sorted(folder.iterdir())] == left
    with suppress(townmet.TownmetError):
        townmet.daily(farm.settings, "2023-12-23", start=FIRST)
    farm.assert_equal_to_one_run("2023-12-23")


def test_a_rebuilt_archive_that_is_swapped_in_goes_on(farm):
    townmet.rebuild(farm.folder / "archive", farm.folder / "new", settings=settings())
    shutil.rmtree(farm.folder / "archive")
    (farm.folder / "new").rename(farm.folder / "archive")
    farm.deliver("2023-12-23")
    write(
        farm.folder / "hourly" / "latest.csv",
        farm.hours[farm.hours["date"].between("2023-12-23 08:00", "2023-12-24 07:00")],
    )
    assert farm.morning("2023-12-23") == []
    farm.assert_equal_to_one_run("2023-12-23")
