"""The cases of speed.py on many files, many stations and many workers."""

import logging
import shutil
from pathlib import Path

import bulk_files
import pandas as pd
from harness import LAST_YEAR, measure, network, run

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

    class Traffic(distributed.SchedulerPlugin):
        """Counts the bytes of the tasks that the scheduler hands out."""

        sent = 0

        def start(self, scheduler: distributed.Scheduler) -> None:
            self.scheduler = scheduler

        def transition(
            self, key: object, start: str, finish: str, *_: object, **__: object
        ) -> None:
            if finish == "processing":
                self.sent += len(
                    distributed.protocol.pickle.dumps(self.scheduler.tasks[key].run_spec)
                )

    files, targets = network(work, 4), ("--targets", ten_times_the_targets(work))
    threads = run(work, files, *targets, "--workers", 2, repeats=2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        local.get_client() as client,
    ):
        on_cluster = (*targets, "--scheduler", local.scheduler_address)
        processes = run(work, files, *on_cluster, repeats=2)

        def passed_on(dask_worker: distributed.Worker) -> int:
            return dask_worker.transfer_outgoing_bytes_total

        before, traffic = sum(client.run(passed_on).values()), Traffic()
        traffic.start(local.scheduler)
        local.scheduler.add_plugin(traffic)
        run(work, files, *on_cluster, repeats=1)
        between = sum(client.run(passed_on).values()) - before
    return (
        f"{processes.seconds / threads.seconds:.2f}x the threads: "
        f"{processes.seconds:.1f} s against "
        f"{threads.seconds:.1f} s; for a year, each worker "
        f"gets {traffic.sent / 8e6:.1f} MB of tasks "
        f"and {between / 8e6:.0f} MB from the other"
    )
