"""The cases of speed.py on many files, many stations and many workers."""

import importlib.util
import logging
import os
import shutil
from pathlib import Path

import bulk_files
import numpy as np
import pandas as pd
from harness import LAST_YEAR, last_release, measure, network, run

import townmet
from townmet.townships.survey import sample_points

_KRIGING = ("--set", "interpolation.method=kriging")


def many_files(work: Path) -> str:
    """2,000 and 20,000 ECCC bulk files of 500 stations; then a daily run with the 20,000."""
    few, many = (
        bulk_files.write_bulk_files(work / f"bulk_{years}", *network(work, years, more=("precip",)))
        for years in (4, 40)
    )
    archive = work / "archive"
    command = ("-m", "townmet", "run", "--out", archive)
    loop = measure(bulk_files.__file__, few, repeats=3)
    short = measure(*command, few, clear=archive, repeats=3)
    long = measure(*command, many, clear=archive)
    config = work / "daily.toml"
    config.write_text(f'inputs = ["{many}"]\nout = "{archive}"')
    changed, dailies, alone = sorted(many.glob(f"*_{LAST_YEAR}_*"))[:5], [], []
    for amount in range(3):
        for path in changed:
            earlier, last_row = path.read_text("utf-8").rstrip().rsplit("\n", 1)
            cells = last_row.split(",")
            cells[9:11] = f'"{10 + amount}"', '""'
            path.write_text(f"{earlier}\n{','.join(cells)}\n", "utf-8")
        shutil.copytree(archive, work / "copy", dirs_exist_ok=True)
        dailies.append(
            measure("-m", "townmet", "daily", "--config", config, "--date", f"{LAST_YEAR}-12-31")
        )
        window = ("--start", f"{LAST_YEAR}-12-18", "--force")
        alone.append(measure(*command[:-1], work / "copy", *changed, *window))
    return (
        f"2,000 files take {short.seconds / loop.seconds:.2f}x a pandas loop: "
        f"{short} against {loop}; "
        f"20,000 take {long.seconds / short.seconds:.1f}x that: {long}; a daily run takes "
        f"{min(dailies).seconds / min(alone).seconds:.1f}x one on 5 changed files alone: "
        f"{min(dailies)} against {min(alone)}"
    )


def large_kriging(work: Path) -> str:
    """Kriging a year from 5,000 stations, against 500."""
    few = run(work, network(work, 1), *_KRIGING)
    many = run(work, network(work, 1, 5000), *_KRIGING, repeats=1)
    return f"{many.seconds / few.seconds:.1f}x the time: {many} against {few}"


def validation(work: Path) -> str:
    """`validate` on a year of 500 stations, against a run with kriging."""
    observations, listing = network(work, 1)
    kriged = run(work, (observations, listing), *_KRIGING)
    arguments = ("validate", observations, "--stations", listing, "--out", work / "report")
    validated = measure("-m", "townmet", *arguments, repeats=3)
    return f"{validated.seconds / kriged.seconds:.2f}x a kriging run: {validated} against {kriged}"


def ten_times_the_targets(work: Path) -> Path:
    lat, lon = (points[:, :10].ravel() for points in sample_points(townmet.list_townships(), 4))
    pd.DataFrame({"lat": lat, "lon": lon}).round(5).to_csv(work / "points.csv", index_label="id")
    return work / "points.csv"


def cluster(work: Path) -> str:
    """Four years onto ten times the targets: two worker processes, against two threads."""
    import distributed

    files, targets = network(work, 4), ("--targets", ten_times_the_targets(work))
    threads = run(work, files, *targets, "--workers", 2, repeats=2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        processes = run(work, files, *targets, "--scheduler", local.scheduler_address, repeats=2)
    return (
        f"{processes.seconds / threads.seconds:.2f}x the threads: "
        f"{processes.seconds:.1f} s against {threads.seconds:.1f} s"
    )


def one_large_file(work: Path) -> str:
    """The memory for one CSV of 30 years and 1,500 stations, against 3 years."""
    short, long = (run(work, network(work, years, 1500), repeats=1) for years in (3, 30))
    return f"{long.gigabytes / short.gigabytes:.2f}x the memory: {long} against {short}"


def crowd(work: Path) -> str:
    """One day of 50,000 stations in Alberta, against one of 500."""
    costs = []
    for count in (500, 50_000):
        rng = np.random.default_rng(count)
        rows = pd.DataFrame(
            {"lat": rng.uniform(49, 60, count), "lon": rng.uniform(-120, -110, count)}
        )
        rows = rows.round(5).assign(
            date=f"{LAST_YEAR}-07-01", tmax=rng.normal(25, 1, count).round(1), tmin=9
        )
        rows.to_csv(work / "crowd.csv", index_label="station_id")
        arguments = ("run", work / "crowd.csv", "--out", work / "archive")
        costs.append(measure("-m", "townmet", *arguments, clear=work / "archive"))
    return (
        f"{costs[1].gigabytes / costs[0].gigabytes:.1f}x the memory: {costs[1]} against {costs[0]}"
    )


def one_kilometre(work: Path) -> str:
    """A year onto 660,000 points, about a kilometre apart, against the townships."""
    lat, lon = np.meshgrid(np.linspace(49, 60, 1100), np.linspace(-120, -110, 600), indexing="ij")
    points = pd.DataFrame({"lat": lat.ravel(), "lon": lon.ravel()}).round(5)
    points.to_csv(work / "kilometre.csv", index_label="id")
    few = run(work, network(work, 1), repeats=1)
    many = run(work, network(work, 1), "--targets", work / "kilometre.csv", repeats=1)
    return f"{many.gigabytes / few.gigabytes:.1f}x the memory: {many} against {few}"


def full_kriging(work: Path) -> str:
    """Kriging a year of 1,500 stations with every element, against release 1.2.0."""
    files = network(work, 1, 1500, more=("precip", "rh_mean", "wind"))
    extra = ("--set", "output.extra=precip,vp,rh,wind,et0,et0_pm", *_KRIGING)
    released = run(work, files, *extra, repeats=2, code=last_release(work))
    ours = run(work, files, *extra, repeats=2)
    return f"{ours.seconds / released.seconds:.2f}x the release's time: {ours} against {released}"


def rival(work: Path) -> str:
    """Ten years, against the script that RIVAL names. That needs numba, and checks nothing."""
    script = Path(os.environ.get("RIVAL", Path(__file__).parents[2] / "shared/tools/rival.py"))
    if not script.exists() or not importlib.util.find_spec("numba"):
        return "not measured: it needs numba, and RIVAL=FILE"
    os.environ["NUMBA_CACHE_DIR"] = str(work / "numba")
    files, ours, theirs = network(work, 10), [], []
    townmet.list_townships().to_csv(work / "targets.csv")
    (work / "rival").mkdir(exist_ok=True)
    for _ in range(4):  # its first run compiles
        theirs.append(measure(script, *files, work / "targets.csv", work / "rival"))
        ours.append(run(work, files, repeats=1))
    best, its_best = min(ours), min(theirs)
    return f"{best.seconds / its_best.seconds:.2f}x its time: {best} against {its_best}"
