"""Synthetic networks to time, and a stopwatch for whole processes."""

import os
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

SAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "data_samples" / "make_sample.py"))
LAST_YEAR = 2023
_LAST_RELEASE = "2a73a34"
# A child inherits its parent's peak memory, so a small launcher starts and measures each command.
_LAUNCHER = """import os, subprocess, sys, time
started = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)
sys.exit(os.waitstatus_to_exitcode(status))"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB"


def measure(
    *command: object, repeats: int = 1, clear: Path | None = None, code: Path | None = None
) -> Cost:
    """The best of some runs. townmet's workers are threads, so one process holds all its memory.

    `code` is a folder with another release of townmet, to use in place of this one.
    """
    environment = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }
    environment |= {"PYTHONPATH": str(code)} if code else {}
    costs = []
    for _ in range(repeats):
        if clear:
            shutil.rmtree(clear, ignore_errors=True)
        arguments = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, command)]
        done = subprocess.run(arguments, capture_output=True, text=True, env=environment)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stderr}")
        costs.append(Cost(*map(float, done.stdout.split())))
    return min(costs)


def last_release(work: Path) -> Path:
    """The code of release 1.2.0, from the history of this clone."""
    if not (work / "pipeline").exists():
        command = ["git", "-C", Path(__file__).parents[1], "archive", _LAST_RELEASE, "pipeline"]
        packed = subprocess.run(command, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", work], input=packed, check=True)
    return work / "pipeline"


def run(
    work: Path, files: tuple[Path, Path], *more: object, repeats: int = 3, code: Path | None = None
) -> Cost:
    arguments = ("run", files[0], "--stations", files[1], "--out", work / "archive", *more)
    return measure("-m", "townmet", *arguments, repeats=repeats, clear=work / "archive", code=code)


def best_time(function, repeats: int = 3) -> float:
    """The shortest of some calls, in seconds."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def network(
    folder: Path, years: int, count: int = 500, open_share: float = 1.0, more: tuple[str, ...] = ()
) -> tuple[Path, Path]:
    """Observations and their station list, with 5% of values missing at random.

    With `open_share` under 1, each station is open for one stretch, and that share of them at any
    time. `more` names elements besides the temperatures.
    """
    observations, listing = (
        folder / f"{kind}_{years}_{count}_{len(more)}.csv" for kind in ("daily", "stations")
    )
    if observations.exists():
        return observations, listing
    rng = np.random.default_rng(500)
    stations = SAMPLE["make_stations"](count, rng)
    stations.to_csv(listing, index=False)
    life = 365.25 * years * open_share / max(1 - open_share, 1e-9)
    opens = rng.uniform(-life, 365.25 * years, count) if open_share < 1 else np.zeros(count)
    for number, year in enumerate(range(LAST_YEAR + 1 - years, LAST_YEAR + 1)):
        dates = pd.date_range(f"{year}-01-01", f"{year}-12-31")
        rows = SAMPLE["make_weather"](stations, dates, rng)[
            ["station_id", "date", "tmax", "tmin", *more]
        ]
        for name in ("tmax", "tmin", *more):
            rows.loc[rng.random(len(rows)) < 0.05, name] = np.nan
        age = (365.25 * number + np.arange(len(dates)) - opens[:, None]).ravel()
        rows[(age >= 0) & (age < life)].to_csv(
            observations, index=False, mode="a", header=number == 0
        )
    return observations, listing
