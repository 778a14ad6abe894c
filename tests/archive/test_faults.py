"""Real processes that are killed, starved of disk, or run side by side."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import distributed
import filelock
import h5py
import numpy as np
import pandas as pd
import pytest

import townmet
from support import (
    TOWNMET,
    assert_same_archive,
    cli,
    few_townships,
    free_port,
    is_listening,
    load,
    sample,
    settings,
    wait_for,
    write,
)

YEARS = range(2010, 2020)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Ten short years, in an archive `old`; and other values for them, in `new.csv` and the archive
    `new`.
    """
    folder, month = tmp_path_factory.mktemp("world"), sample("2023-12-01", "2023-12-31")
    rows = pd.concat(month.assign(date=str(year) + month["date"].str[4:]) for year in YEARS)
    for name, shift in (("old", 0), ("new", 1)):
        inputs = write(folder / f"{name}.csv", rows.assign(tmax=rows["tmax"] + shift))
        townmet.run(inputs, folder / name, targets=few_townships(folder, 3))
    return folder


@pytest.fixture
def out(world, tmp_path):
    return shutil.copytree(world / "old", tmp_path / "out")


def arguments(world, out, *more):
    return ["run", world / "new.csv", "--targets", world / "codes.txt", "--out", out, *more]


def start(*command):
    return subprocess.Popen(
        [*TOWNMET, *map(str, command)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )


def partials(folder):
    return list(folder.glob(".*.partial"))


def stored(path):
    """Every value of a year, as the file holds it."""
    with h5py.File(path) as file:
        return {name: cells[:].tobytes() for name, cells in file.items() if cells.ndim == 2}


def states(world, out):
    """For each year, which archive it equals in full."""
    found = []
    for name in (f"townmet_{year}.nc" for year in YEARS):
        data = stored(out / name)
        found.append(next(kind for kind in ("old", "new") if data == stored(world / kind / name)))
    return found


def finish(world, out):
    summary = townmet.run(world / "new.csv", out, targets=world / "codes.txt")
    assert set(states(world, out)) == {"new"} and not partials(out)
    return summary


@pytest.mark.parametrize("seed", range(3))
def test_killed_at_a_random_moment(world, out, seed):
    with start(*arguments(world, out, "--workers", 1)) as process:
        wait_for(lambda: partials(out))
        time.sleep(np.random.default_rng(seed).uniform(0, 0.25 * seed))
        process.kill()
    before = states(world, out)
    assert len(finish(world, out).files) == before.count("old")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interrupted(world, out, number):
    with start(*arguments(world, out, "--workers", 1)) as process:
        wait_for(lambda: partials(out))
        process.send_signal(number)
        message = process.communicate()[1]
    assert process.returncode == 1 and "Interrupted" in message and "Traceback" not in message
    assert "old" in states(world, out) and not partials(out)


@pytest.mark.parametrize("room", [5_000, 250_000], ids=["in the header", "in the values"])
def test_a_full_disk(world, out, room):
    done = cli(
        *arguments(world, out),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert (
        done.returncode == 1
        and "could not be written" in done.stderr
        and "Traceback" not in done.stderr
    )
    assert set(states(world, out)) == {"old"} and not partials(out)
    finish(world, out)


def test_two_runs_at_once_both_land(world, out):
    spans = (["--end", "2014-12-15"], ["--start", "2014-12-16"])
    with (
        start(*arguments(world, out, *spans[0])) as one,
        start(*arguments(world, out, *spans[1])) as other,
    ):
        assert (one.wait(), other.wait()) == (0, 0)
    assert_same_archive(out, world / "new")


def test_a_run_refuses_when_the_lock_is_held_too_long(world, out):
    with (
        filelock.FileLock(out / ".townmet.lock"),
        pytest.raises(townmet.TownmetError, match="Another run"),
    ):
        townmet.run(
            world / "new.csv",
            out,
            targets=world / "codes.txt",
            settings=settings(output__lock_wait_s=0.1),
        )
    assert set(states(world, out)) == {"old"}


def test_a_reader_keeps_its_old_file(world, out):
    script = (
        "import netCDF4, sys; f = netCDF4.Dataset(sys.argv[1]); print(flush=True); input(); "
        "print(f['tmax'][:].mean())"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", script, out / "townmet_2010.nc"], **pipes
    ) as reader:
        reader.stdout.readline()
        finish(world, out)
        seen = float(reader.communicate("\n")[0])
    assert seen == pytest.approx(load(world / "old")["tmax"].sel(time="2010").mean())


def test_data_is_flushed_before_the_rename(world, out, monkeypatch):
    flushed, renamed, fsync, replace = set(), [], os.fsync, type(out).replace
    monkeypatch.setattr(os, "fsync", lambda file: (flushed.add(os.fstat(file).st_ino), fsync(file)))
    monkeypatch.setattr(
        type(out),
        "replace",
        lambda a, b: (renamed.append(a.stat().st_ino in flushed), replace(a, b)),
    )
    finish(world, out)
    assert len(renamed) > len(YEARS) and all(renamed)


def test_a_cluster_gives_identical_values_also_when_a_worker_dies(world, out, tmp_path):
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    scheduler = [
        "scheduler",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    worker = [
        "worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with ExitStack() as stack:
        processes = []
        for command in (scheduler, worker, worker):
            processes.append(
                stack.enter_context(
                    subprocess.Popen([*dask, *command], stderr=subprocess.DEVNULL, cwd=tmp_path)
                )
            )
            stack.callback(processes[-1].kill)
        wait_for(lambda: is_listening(port))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        accurate = settings(
            interpolation__method="kriging", radiation__model="prairie", radiation__blend=True
        )
        for name, where in (("cluster", address), ("local", None)):
            townmet.run(
                world / "new.csv",
                tmp_path / name,
                targets=world / "codes.txt",
                end="2011-12-31",
                settings=accurate,
                scheduler=where,
            )
        assert_same_archive(tmp_path / "cluster", tmp_path / "local")
        with start(*arguments(world, out, "--scheduler", address)) as process:
            wait_for(lambda: partials(out))
            processes[1].kill()
            assert process.poll() is None
            assert process.wait(200) == 0, process.stderr.read()
    assert_same_archive(out, world / "new")
    assert not partials(out)
