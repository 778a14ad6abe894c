"""What a morning of the daily service costs, with the hourly feed and with the ledger."""

import runpy
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import LAST_YEAR, SAMPLE, last_release, measure, network

REPORTS = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "swob_reports.py"))
_PARSE_ALL = """import pathlib, sys, xml.etree.ElementTree as tree
for path in pathlib.Path(sys.argv[1]).rglob("*.xml"): tree.parse(path)"""


def deliver_a_day(folder: Path, stations: pd.DataFrame, day: pd.Timestamp) -> None:
    """Synthetic reports, up to the morning after."""
    for moment in pd.date_range(day + pd.Timedelta(hours=14), periods=24, freq="h"):
        for name, lat, lon in stations[["station_id", "lat", "lon"]].itertuples(index=False):
            weather = REPORTS["farm_weather"](moment, 65 - lat + day.day % 5)
            REPORTS["deliver"](folder, name, moment, lat=lat, lon=lon, **weather)


def feed(work: Path) -> str:
    """A morning with two weeks of 166 stations in the folder, against parsing all of them once."""
    stations = SAMPLE["make_stations"](166, np.random.default_rng(166))
    (config := work / "feed.toml").write_text('out = "fed"\n[[sources]]\npath = "feed"\n')
    days = pd.date_range(f"{LAST_YEAR}-07-01", periods=14)
    daily = ("-m", "townmet", "daily", "--config", config, "--date")
    # Earlier weeks have been cleared away, but the archive still keeps their readings.
    for week in pd.date_range(end=days[0] - pd.Timedelta(days=1), periods=3, freq="7D"):
        for day in pd.date_range(end=week, periods=7):
            deliver_a_day(work / "feed", stations, day)
        measure(*daily, week.date())
        shutil.rmtree(work / "feed")
    for day in days[:-1]:
        deliver_a_day(work / "feed", stations, day)
    time.sleep(2)  # until then, townmet does not trust a file to stay as it is
    first = measure(*daily, days[-2].date())
    deliver_a_day(work / "feed", stations, days[-1])
    ours, theirs = measure(*daily, days[-1].date()), measure("-c", _PARSE_ALL, work / "feed")
    return (
        f"{ours.seconds / theirs.seconds:.2f}x ElementTree: {ours} against {theirs}; "
        f"by processor time {ours.cpu_seconds / theirs.cpu_seconds:.2f}x; "
        f"a morning that finds them all new, {first}"
    )


def ledger(work: Path) -> str:
    """The last morning of a year of 500 stations, with a file a month, against the last release."""
    observations, listing = network(work, 1)
    rows, costs, sizes = pd.read_csv(observations), [], []
    for code in (last_release(work), None):
        site = work / f"site_{len(costs)}"
        (site / "in").mkdir(parents=True)
        config = site / "townmet.toml"
        config.write_text(f'inputs = ["in"]\nstations = ["{listing}"]\nout = "archive"\n')
        for month, own in rows.groupby(rows["date"].str[:7]):
            own[own["date"] < f"{LAST_YEAR}-12-31"].to_csv(
                site / "in" / f"{month}.csv", index=False
            )
        daily = ("-m", "townmet", "daily", "--config", config, "--date")
        time.sleep(2)
        measure(*daily, f"{LAST_YEAR}-12-30", "--start", f"{LAST_YEAR}-01-01", code=code)
        own.to_csv(site / "in" / f"{month}.csv", index=False)
        shutil.copytree(site / "archive", site / "before")
        tries = []
        for _ in range(3):
            shutil.rmtree(site / "archive")
            shutil.copytree(site / "before", site / "archive")
            tries.append(measure(*daily, f"{LAST_YEAR}-12-31", code=code))
        costs.append(min(tries))
        sizes.append(sum(path.stat().st_size for path in (site / "archive").glob("*.nc")))
    released, ours = costs
    return (
        f"{ours.seconds / released.seconds:.2f}x the last release: {ours} against {released}; "
        f"by processor time {ours.cpu_seconds / released.cpu_seconds:.2f}x; "
        f"the year's file is {sizes[1] / sizes[0]:.4f}x as large"
    )
