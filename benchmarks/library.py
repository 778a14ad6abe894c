"""`townmet.interpolate` against its three targets, each a ratio within this run.

Usage: python benchmarks/library.py. The networks are synthetic, with 500 stations, and the targets
are all townships. The exit status is 1 if a target is missed.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import dask
from harness import measure, network

import townmet

STREAM = """import sys, townmet
townmet.interpolate(sys.argv[1], stations=sys.argv[2]).to_netcdf(sys.argv[3])"""


def timed(*functions, repeats):
    """For each function, its best seconds and processor seconds. They take turns."""
    costs = [[] for _ in functions]
    for _ in range(repeats):
        for own, function in zip(costs, functions, strict=True):
            started, used = time.perf_counter(), time.process_time()
            function()
            own.append((time.perf_counter() - started, time.process_time() - used))
    return [tuple(map(min, zip(*own, strict=True))) for own in costs]


def a_year(work):
    rows, stations = network(work, 1)

    def run():
        shutil.rmtree(work / "archive", ignore_errors=True)
        townmet.run(rows, work / "archive", stations=stations)

    return timed(lambda: townmet.interpolate(rows, stations=stations).compute(), run, repeats=7)


def one_township(work):
    """All townships would take 5 GB, so each of their chunks is dropped once it is made."""
    rows, stations = network(work, 30)
    weather = townmet.interpolate(rows, stations=stations)
    corners = [
        v.data.map_blocks(lambda c: c[:1, :1].copy(), chunks=(1, 1)) for v in weather.values()
    ]
    one = weather.sel(township="T053R24W4")
    return timed(one.compute, lambda: dask.compute(*corners), repeats=2)


def streaming(work):
    costs = [measure("-c", STREAM, *network(work, years), work / "out.nc") for years in (10, 1)]
    return [cost.gigabytes for cost in costs]


def main():
    with tempfile.TemporaryDirectory() as folder:
        year, series, (ten, one) = (f(Path(folder)) for f in (a_year, one_township, streaming))
    met = []
    for name, (own, other), target in (
        ("A year in memory, against run", year, 1),
        ("One township's 30 years, against all", series, 0.1),
    ):
        met.append(own[0] / other[0] <= target)
        print(
            f"{name}: {own[0]:.2f} s / {other[0]:.2f} s = {own[0] / other[0]:.3f} "
            f"(target {target}); processor {own[1]:.2f} s / {other[1]:.2f} s = "
            f"{own[1] / other[1]:.3f}"
        )
    print(
        f"Streaming 10 years, against 1: {ten:.2f} GB / {one:.2f} GB = {ten / one:.2f} (target 1.5)"
    )
    return int(not all(met) or ten / one >= 1.5)


if __name__ == "__main__":
    sys.exit(main())
