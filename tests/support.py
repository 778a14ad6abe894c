"""What the tests share: real data, small inputs, and plain reference versions."""

import json
import os
import runpy
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import strategies as st
from pyproj import Geod

import townmet

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "data_samples" / "synthetic_daily.csv"
SAMPLE_STATIONS = ROOT / "data_samples" / "synthetic_stations.csv"
GEOD = Geod(ellps="GRS80")
HEADER = "station_id,date,lat,lon,tmax,tmin\n"
OVERRIDES = "station_id,element,start,end,action,value,reason\n"
PASSWORD = "s3cret/Pa55"  # of the tests' own database
FARMS = ["T009R21W4", "T053R24W4", "T053R25W4", "T054R24W4", "T110R19W5"]
TOWNMET = [sys.executable, "-m", "townmet"]


def _absent(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def real(name=""):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        _absent(f"the real data is not at ../shared/data/{name}")
    return path


def program(name, *other_places):
    found = shutil.which(name) or next(
        (str(p) for place in other_places for p in Path("/").glob(place)), None
    )
    return found or _absent(f"{name} is not installed")


def settings(**changes):
    """`radiation__kt=0.19` stands for `radiation.kt`."""
    return townmet.load_settings(
        overrides={key.replace("__", "."): value for key, value in changes.items()}
    )


def cli(*arguments, **options):
    return subprocess.run(
        [*TOWNMET, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def output_of(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=600, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def make(*arguments):
    """A target of the Makefile, in the environment that runs the tests."""
    return output_of(
        "make", "-C", ROOT, f"VENV={sys.prefix}", "-o", f"{sys.prefix}/installed", *arguments
    )


def write(path, content):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def update(folder, rows, out="out", force=False, **changes):
    """Run these rows onto a few townships."""
    inputs = write(folder / "in.csv", rows)
    return townmet.run(
        inputs,
        folder / out,
        targets=few_townships(folder),
        settings=settings(**changes),
        force=force,
    )


def load(folder):
    with townmet.open_archive(folder) as archive:
        return archive.load()


def assert_same_archive(one, other):
    xr.testing.assert_equal(load(one), load(other))


def tidy(folder, *inputs, stations=None, **changes):
    """The accepted values, and the findings."""
    summary = townmet.check(
        inputs, stations=stations, tidy=folder / "townmet_tidy.csv", settings=settings(**changes)
    )
    table = pd.read_csv(
        folder / "townmet_tidy.csv",
        dtype={"station_id": str},
        keep_default_na=False,
        na_values=[""],
    )
    return table, summary.findings[summary.findings["check"] != "out_of_range"]


def watched_days(stamps):
    """The days, as text, with readings in 18 of their hours and no gap of over 3 hours."""
    found = []
    for day, own in stamps.groupby((stamps - pd.Timedelta("1s")).dt.floor("D")):
        times = pd.Series([day, *own.sort_values(), day + pd.Timedelta("1D")])
        hours = (own - pd.Timedelta("1s")).dt.hour.nunique()
        if hours >= 18 and times.diff().max() <= pd.Timedelta("3h"):
            found.append(f"{day:%Y-%m-%d}")
    return found


def sample(start="2023", end="2025"):
    rows = pd.read_csv(SAMPLE).merge(pd.read_csv(SAMPLE_STATIONS))
    return rows[rows["date"].between(start, end)].reset_index(drop=True)


def few_townships(folder, step=400):
    return write(folder / "codes.txt", "\n".join(townmet.list_townships().index[::step]))


def place(km, bearing=0, lat=53.0, lon=-113.0):
    """`lat,lon` of the point that lies so far from a centre."""
    lon, lat, _ = GEOD.fwd(lon, lat, bearing, km * 1000)
    return f"{lat:.9f},{lon:.9f}"


def brute_force(lat, lon, stations, neighbours=8, radius_km=200, power=1):
    """Value, N, C and F at one point, from (id, lat, lon, value) rows, straight from the published
    method.
    """
    found = sorted(
        (round(GEOD.inv(lon, lat, x, y)[2] / 1000, 6), name, value)
        for name, y, x, value in stations
        if value == value
    )
    used = [(km, value) for km, _, value in found if km <= radius_km][:neighbours]
    if not used:
        return np.nan, 0, np.nan, np.nan
    here = [value for km, value in used if km <= 0.001]
    mean = (
        np.mean(here)
        if here
        else sum(v / km**power for km, v in used) / sum(1 / km**power for km, _ in used)
    )
    return mean, len(used), used[0][0], used[-1][0]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def zone_file(path, **rings):
    """GeoJSON with a polygon for each name, from its corners as (lon, lat)."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        }
        for name, ring in rings.items()
    ]
    return write(path, json.dumps({"type": "FeatureCollection", "features": features}))


def box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


@contextmanager
def serving(folder, *flags):
    """The address of `townmet serve` on an archive. It must end well when asked to."""
    command = [*TOWNMET, "serve", folder, "--port", "0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().split()[1]
        finally:
            server.terminate()
    assert server.returncode == 0


def synthetic_network(places, start, end, seed=1):
    """Rows of invented weather at these (lat, lon), by the sample's generator."""
    maker = runpy.run_path(str(ROOT / "data_samples" / "make_sample.py"))
    stations = pd.DataFrame(places, columns=["lat", "lon"]).assign(elevation_m=700)
    stations["station_id"] = [f"SYN{number:03}" for number in range(len(stations))]
    rows = maker["make_weather"](stations, pd.date_range(start, end), np.random.default_rng(seed))
    return rows.merge(stations)


def query(database, text):
    import psycopg

    with psycopg.connect(database) as connection:
        cursor = connection.execute(text)
        return cursor.fetchall() if cursor.description else None


def assert_same_picture(one, other):
    """But for how another machine's fonts and edges are smoothed."""
    from PIL import Image

    small = [np.asarray(Image.open(path).convert("RGB").reduce(10), float) for path in (one, other)]
    assert small[0].shape == small[1].shape and np.abs(small[0] - small[1]).mean() < 1.5, other


# A seed, the bytes that are left of a file, and how many of them are changed.
DAMAGE = st.tuples(
    st.integers(0, 10**9), st.sampled_from([40, 700, 3000, 12_000]), st.integers(0, 30)
)


def check_garbled(folder, whole, damage, stations=None):
    """Cut short and with bytes changed, a file gives a sane result or an error that names it."""
    seed, size, changes = damage
    rng, data = np.random.default_rng(seed), bytearray(whole[:size])
    for at in rng.integers(0, len(data), changes):
        data[at : at + rng.integers(0, 3)] = bytes([rng.choice(list(b',;"\n\t-.e/:09 (\xe9\xff'))])
    stations = stations and write(folder / "stations.csv", stations)
    try:
        summary = townmet.check(write(folder / "in.csv", bytes(data)), stations=stations)
    except townmet.InputError as error:
        assert "in.csv" in str(error)
    else:
        assert summary.rows > 0 and not abs(summary.values["mean"]["tmax"]) > 90


# A reference system, the corner of the first pixel, and the steps in x and y. All are by Edmonton.
DEMS = {
    "utm": ("EPSG:26912", 300_000, 5_980_000, 9000, -8000),
    "degrees": ("EPSG:4326", -114.2, 54.0, 0.15, -0.1),
    "lambert from the south": ("EPSG:3978", -1_250_000, 640_000, 9000, 9000),
}


def synthetic_dem(path, name="utm", width=7, **changes):
    """Invented heights in 9 rows. The first two have no value, nor has one pixel in the middle."""
    import rasterio

    crs, left, top, x_step, y_step = DEMS[name]
    heights = np.random.default_rng(9).integers(500, 1200, (9, width)).astype("int16")
    heights[:2] = heights[4, 3] = -9999
    place = rasterio.Affine(x_step * 7 / width, 0, left, 0, y_step, top)
    profile = {"crs": crs, "transform": place, "nodata": -9999, "count": 1} | changes
    with rasterio.open(path, "w", "GTiff", width, 9, dtype="int16", **profile) as raster:
        raster.write(heights, 1)
    return path


def assert_cf(path):
    """The IOOS checker finds nothing against CF-1.11."""
    from compliance_checker.cf.cf import CF1_11Check
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.checkers["cf:1.11"] = CF1_11Check  # loading all of them is slow
    report = path.with_suffix(".txt")
    passed, failed = ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "strict", output_filename=str(report)
    )
    assert passed and not failed, report.read_text()
