"""Speed and memory, each as a ratio to a reference timed in the same run.

Usage: python benchmarks/speed.py [CASE]...
"""

import json
import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

# For the cases on one core.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import netCDF4
import numpy as np
import pandas as pd
import peer
import viewer_load
import xarray as xr
from harness import LAST_YEAR, Cost, best_time, last_release, measure, network, run
from mornings import feed, ledger
from scaling import (
    cluster,
    crowd,
    full_kriging,
    large_kriging,
    many_files,
    one_kilometre,
    one_large_file,
    rival,
    ten_times_the_targets,
    validation,
)

import townmet
from townmet.archive.layout import target_blocks
from townmet.common.geodesy import Places, find_neighbours
from townmet.common.messages import quietly
from townmet.ingest.input_files import input_files
from townmet.ingest.reading import ReadOptions, read_files
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.kriging import Kriging
from townmet.townships.targets import places_of

IMPORTS = "import xarray, netCDF4, scipy.spatial, pyproj, dask.array"


def writing_share(work: Path, cost: Cost) -> str:
    record = json.loads((work / "archive" / "last_run.json").read_text())
    seconds = record["timings_s"]["of_which_writing_cpu"]
    return f"compression and writing take {seconds / cost.cpu_seconds:.0%} of the processor time"


def decade(work: Path) -> str:
    """Ten years from 500 stations, against the script in peer.py."""
    files = network(work, 10)
    townmet.list_townships().to_csv(work / "targets.csv")
    released = run(work, files, code=last_release(work))
    ours = run(work, files)
    theirs = measure(Path(peer.__file__), *files, work / "targets.csv", work / "peer")
    with (
        townmet.open_archive(work / "archive") as mine,
        xr.open_mfdataset(f"{work}/peer/*.nc") as other,
    ):
        gaps = np.concatenate(
            [np.abs(mine[name].values - other[name].values).ravel() for name in ("tmax", "tmin")]
        )
    # The peer measures on a sphere, so now and then its eighth station is another one.
    if not (gaps.mean() < 0.01 and (gaps > 0.05).mean() < 0.02):
        raise SystemExit(f"townmet and the peer disagree: by {gaps.mean():.3f} C on average.")
    return (
        f"{theirs.seconds / ours.seconds:.1f}x the peer: {ours} against {theirs}; "
        f"{released.seconds / ours.seconds:.2f}x as fast as release 1.2.0; "
        f"{writing_share(work, ours)}; "
        f"temperatures differ by {gaps.mean():.4f} C on average, "
        f"{(gaps > 0.05).mean():.2%} by over 0.05 C"
    )


def interpolation(work: Path) -> str:
    """A year of Tmax in memory, against pyresample; and kriging against inverse distance."""
    observations, listing = network(work, 1)
    stations, townships = pd.read_csv(listing), townmet.list_townships()
    values = (
        pd.read_csv(observations)
        .pivot(index="station_id", columns="date", values="tmax")
        .to_numpy("float32")
    )

    def ours(method) -> None:
        places = Places(*stations[["lat", "lon", "elevation_m"]].to_numpy().T)
        targets = places_of(townships)
        predict = method.fit(places, values)
        for block in target_blocks(len(targets)):
            predict(targets[block], find_neighbours(targets[block], places, 200))

    plain = best_time(lambda: ours(InverseDistance()), 7)
    kriged = best_time(lambda: ours(Kriging()))
    theirs = best_time(lambda: peer.interpolate(values.T, stations, townships))
    return (
        f"{theirs / plain:.1f}x pyresample: {plain:.3f} s against {theirs:.2f} s; "
        f"kriging takes {kriged / plain:.1f}x as long, {kriged:.2f} s"
    )


def last_day(work: Path) -> str:
    """Adding one day to an archive, against the time that the libraries take to import."""
    observations, listing = network(work, 1)
    rows = pd.read_csv(observations)
    rows[rows["date"] == f"{LAST_YEAR}-12-31"].to_csv(work / "day.csv", index=False)
    run(work, (observations, listing), "--end", f"{LAST_YEAR}-12-30", repeats=1)
    ours, imports = [], []
    for _ in range(7):
        shutil.rmtree(work / "copy", ignore_errors=True)
        shutil.copytree(work / "archive", work / "copy")
        arguments = ("run", work / "day.csv", "--stations", listing, "--out", work / "copy")
        ours.append(measure("-m", "townmet", *arguments))
        imports.append(measure("-c", IMPORTS))
    return (
        f"{min(ours).seconds / min(imports).seconds:.2f}x the imports: "
        f"{min(ours)} against {min(imports)}"
    )


def long_record(work: Path) -> str:
    """Sixty-five years against ten, and reading from the long archive."""
    ten = run(work, network(work, 10), repeats=1)
    many = run(work, network(work, 65), repeats=1)
    with townmet.open_archive(work / "archive") as archive:
        day = best_time(lambda: archive["tmax"].sel(time="1990-06-01").values)
        township = best_time(lambda: archive["tmax"].sel(township="T053R24W4").values)
    opening = best_time(lambda: townmet.open_archive(work / "archive").close(), 1)
    return (
        f"{many}: {many.seconds / 65:.2f} s a year, against {ten.seconds / 10:.2f} over ten years; "
        f"opening takes {opening:.1f} s, one day of Tmax {day * 1000:.0f} ms, "
        f"all years of one township {township * 1000:.0f} ms"
    )


def chunks(work: Path) -> str:
    """A year of Tmax in other chunks of days by townships, read with netCDF4 from an open file."""
    run(work, network(work, 1), repeats=1)
    year = xr.load_dataset(work / "archive" / f"townmet_{LAST_YEAR}.nc", decode_cf=False)
    stored = year["tmax"].variable
    lines = []
    for shape in ((1, 7179), (16, 1795), (61, 898), (122, 449), (365, 128)):
        encoding = {"tmax": {"zlib": True, "complevel": 1, "chunksizes": shape}}
        xr.Dataset({"tmax": (stored.dims, stored.values)}).to_netcdf(
            work / "shape.nc", encoding=encoding
        )
        with netCDF4.Dataset(work / "shape.nc") as file:
            file["tmax"].set_var_chunk_cache(0)
            day, township = (
                best_time(lambda k=k: file["tmax"][k], 9) for k in (np.s_[100], np.s_[:, 3000])
            )
        lines.append(
            f"\n  {shape}: one day {day * 1000:.1f} ms, one township {township * 1000:.1f} ms"
        )
    return "".join(lines)


def many_targets(work: Path) -> str:
    """Ten points in each township, against one."""
    few = run(work, network(work, 1))
    many = run(work, network(work, 1), "--targets", ten_times_the_targets(work), repeats=1)
    return f"{many.seconds / few.seconds:.1f}x the time: {many} against {few}"


def historical(work: Path) -> str:
    """Stations that open and close, against a steady network."""
    steady = run(work, network(work, 10))
    changing = run(work, network(work, 10, 2500, open_share=0.2))
    return (
        f"{changing.seconds / steady.seconds:.2f}x a steady network: {changing}; "
        f"{writing_share(work, changing)}"
    )


def kriging(work: Path) -> str:
    """A whole run with kriging, against one with inverse distance."""
    plain = run(work, network(work, 1))
    kriged = run(work, network(work, 1), "--set", "interpolation.method=kriging")
    return f"{kriged.seconds / plain.seconds:.1f}x inverse distance: {kriged} against {plain}"


def every_element(work: Path) -> str:
    """Ten years with precipitation, humidity, wind and Penman-Monteith, against the default run."""
    plain = run(work, network(work, 10))
    files = network(work, 10, more=("precip", "rh_mean", "wind"))
    extra = ("--set", "output.extra=precip,vp,rh,wind,et0,et0_pm")
    full = run(work, files, *extra)
    modelled = run(work, files, *extra, "--set", "radiation.model=prairie_humidity")
    return (
        f"{full.seconds / plain.seconds:.2f}x the default run: {full} against {plain}; "
        f"with prairie_humidity {modelled.seconds / plain.seconds:.2f}x"
    )


def season(work: Path) -> str:
    """A season's degree days against a 30-year normal, against the script in season_peer.py."""
    run(work, network(work, 30), repeats=1)
    question = ("--variable", "gdd", "--period", "season", "--season", "05-01:08-31", "--latest")
    question += ("--normal", f"{LAST_YEAR - 29}-{LAST_YEAR}", "--layout", "tidy")
    output = ("--format", "csv", "--out", work / "ours.csv")
    ours = measure("-m", "townmet", "export", work / "archive", *question, *output, repeats=3)
    script = Path(__file__).with_name("season_peer.py")
    theirs = measure(script, work / "archive", work / "theirs.csv", repeats=3)
    np.testing.assert_allclose(
        *(pd.read_csv(work / f"{whose}.csv")["gdd_anomaly"] for whose in ("ours", "theirs")),
        atol=0.02,
    )
    return f"{theirs.seconds / ours.seconds:.1f}x plain xarray: {ours} against {theirs}"


def soil(work: Path) -> str:
    """Today's soil water against a 30-year normal, against the question in `season`."""
    run(work, network(work, 33, more=("precip",)), "--set", "output.extra=precip,et0", repeats=1)
    export = ("-m", "townmet", "export", work / "archive", "--latest", "--format", "csv")
    export += ("--normal", f"{LAST_YEAR - 29}-{LAST_YEAR}", "--out", work / "ours.csv")
    ours = measure(*export, "--variable", "soil_water_once_in", repeats=3)
    summer = ("--variable", "gdd", "--period", "season", "--season", "05-01:08-31")
    other = measure(*export, *summer, repeats=3)
    return f"{ours.seconds / other.seconds:.1f} times as long as `season`: {ours} against {other}"


def fields(work: Path) -> str:
    """200 fields by month over 30 years and against normal, against the same for all townships."""
    run(work, network(work, 30), repeats=1)
    return fields_against_all(work, work / "archive", f"{LAST_YEAR - 29}-{LAST_YEAR}")


def fields_against_all(work: Path, archive: Path, normal: str) -> str:
    codes = townmet.list_townships().sample(200, replace=True, random_state=1).index
    pd.DataFrame({"field": range(200), "land": codes}).to_csv(work / "fields.csv", index=False)
    export = ("-m", "townmet", "export", archive, "--variable", "gdd", "--period", "month")
    export += ("--normal", normal, "--format", "csv", "--out", work / "ours.csv")
    ours, other = measure(*export, "--places", work / "fields.csv"), measure(*export)
    share = ours.cpu_seconds / other.cpu_seconds
    return f"{share:.2f} of the CPU time of all townships: {ours} against {other}"


def viewer(work: Path) -> str:
    """The viewer on 30 years: one client, then 20 at once while daily runs replace a file."""
    files = network(work, 30)
    run(work, files, repeats=1)
    return viewer_load.report(work, files[1])


def answers(work: Path) -> str:
    """The viewer's answer for a new township on 30 years, against release 1.2.0."""
    run(
        work,
        network(work, 30, 100, more=("precip",)),
        "--set",
        "output.extra=precip,et0",
        repeats=1,
    )
    return viewer_load.against_release(work, last_release(work))


def reading(work: Path) -> str:
    """Reading observations, against a bare `pandas.read_csv`."""
    observations, listing = network(work, 11)
    ours = best_time(
        lambda: read_files(
            input_files(
                townmet.load_settings(overrides={"inputs": observations, "stations": listing})
            ),
            ReadOptions(),
            quietly,
        )
    )
    bare = best_time(lambda: pd.read_csv(observations))
    return (
        f"{ours / bare:.2f}x pandas.read_csv on 2 million rows: {ours:.2f} s against {bare:.2f} s"
    )


def exports(work: Path) -> str:
    """PostGIS is included where DATABASE_URL names a database to load."""
    run(work, network(work, 1), repeats=1)
    outs = {
        "csv": work / "e.csv",
        "gpkg": work / "e.gpkg",
        "geotiff": work / "e",
        "netcdf-grid": work / "e.nc",
    }
    outs |= {"postgis": os.environ["DATABASE_URL"]} if os.environ.get("DATABASE_URL") else {}
    lines = []
    for name, out in outs.items():
        command = ("-m", "townmet", "export", work / "archive", "--format", name, "--out", out)
        # Each load into PostGIS goes to tables of its own.
        released = measure(*command, f"--table-prefix=old{os.getpid()}_", code=last_release(work))
        if isinstance(out, Path) and out.is_file():
            out.unlink()
        command += (f"--table-prefix=new{os.getpid()}_",)
        year, day = measure(*command), measure(*command, "--latest", repeats=2)
        lines.append(
            f"\n  {name}: a day {day}; a year {year}, "
            f"{year.seconds / released.seconds:.2f}x release 1.2.0"
        )
    return "".join(lines)


def idle_publish(work: Path) -> str:
    """`publish` with nothing changed, against its loading of a year into DATABASE_URL."""
    if not os.environ.get("DATABASE_URL"):
        return "not measured: it needs DATABASE_URL"
    run(work, network(work, 1), repeats=1)
    config = work / "publish.toml"

    def new_tables(name: str) -> None:
        config.write_text(
            'out = "archive"\n[[publish]]\nformat = "postgis"\nout = "$DATABASE_URL"\n'
            f'table_prefix = "{name}{os.getpid()}_"\n'
        )

    new_tables("command")
    command = ("-m", "townmet", "publish", "--config", config)
    year, idle = measure(*command), measure(*command, repeats=3)
    new_tables("call")
    publish = partial(townmet.publish, townmet.load_settings(config))
    year_s, idle_s = best_time(publish, repeats=1), best_time(publish)
    return (
        f"as a command {idle.seconds / year.seconds:.3f}x: {idle} against {year}; "
        f"as a call {idle_s / year_s:.3f}x: {idle_s:.2f} s against {year_s:.1f} s"
    )


CASES = (
    decade,
    rival,
    interpolation,
    last_day,
    long_record,
    chunks,
    one_large_file,
    crowd,
    many_targets,
    one_kilometre,
    historical,
    kriging,
    full_kriging,
    large_kriging,
    validation,
    many_files,
    cluster,
    every_element,
    season,
    soil,
    fields,
    viewer,
    answers,
    reading,
    exports,
    idle_publish,
    feed,
    ledger,
)

if __name__ == "__main__":
    known = {case.__name__: case for case in CASES}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No such case: {', '.join(unknown)}. The cases: {', '.join(known)}.")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or known:
            print(f"{name}: {known[name](Path(folder))}", flush=True)
