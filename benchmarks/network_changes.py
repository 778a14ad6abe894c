"""Whether configs/alberta-service.toml mistakes Alberta's changes of network for weather.

Usage: python benchmarks/network_changes.py DATA

The stations and their years are ECCC's real inventory. The weather is synthetic, and the same year
of it comes again under each year's network. So every departure from normal is false.
"""

import runpy
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import townmet
from townmet.common.messages import gathering

ROOT = Path(__file__).parents[1]
SPIN_UP = [1991, 1991]  # soil water is blank for two years
NORMAL = list(range(1992, 2021, 3))  # every third year stands for 1991-2020
# Each of these lasts two years, and the second counts, since snow and soil water carry over.
LATER = {"2023": 2023, "2026": 2026, "2026 with the farm stations": 2026}
FIRST_YEAR = 2002  # of the archive, in which the networks follow each other year by year
TOWNSHIPS = 200
LAPSE_OF_RAIN = 0.5  # its logarithm's rise per km


def one_year(places: pd.DataFrame, chance: np.random.Generator) -> pd.DataFrame:
    """The sample's weather, in which Tmin has a local offset of 0.7 C. Tmax and rain get theirs."""
    make_weather = runpy.run_path(str(ROOT / "data_samples" / "make_sample.py"))["make_weather"]
    rows = make_weather(places, pd.date_range("2001-01-01", "2001-12-31"), chance)
    warmth, wetness = chance.normal(0, [[0.4], [0.08]], (2, len(places))).repeat(365, axis=1)
    wetness += LAPSE_OF_RAIN * (places["elevation_m"].to_numpy().repeat(365) - 700) / 1000
    rows["tmax"] = np.maximum(rows["tmax"] + warmth, rows["tmin"]).round(1)
    rows["precip"] = (rows["precip"] * np.exp(wetness)).round(1)
    rows = rows.merge(places).assign(day=np.tile(np.arange(365), len(places)))
    return rows[["lat", "lon", "day", "tmax", "tmin", "precip"]]


def write_years(data: Path, folder: Path) -> list[Path]:
    """A file for each year. In the last two, the farm stations are back without rain."""
    chance = np.random.default_rng(1)
    stations = pd.read_csv(data / "swob" / "eccc_daily_stations_2026.csv").dropna()
    stations = stations.query("last_year >= 1991 and -121 < lon < -108.5 and lat < 57")
    weather = one_year(stations.drop_duplicates(["lat", "lon"]), chance)
    networks = [
        stations[(stations["first_year"] <= year) & (year <= stations["last_year"])].merge(weather)
        for year in (*SPIN_UP, *NORMAL, *np.repeat(list(LATER.values()), 2))
    ]
    farms = stations[stations["name"].str.contains("AG[CD]M") & (stations["last_year"] == 2024)]
    back = farms.merge(weather).assign(precip=np.nan)
    back["station_id"] = "SYN_" + back["station_id"]
    # The inventory rounds places to 0.01 degrees, and the feed does not.
    back[["lat", "lon"]] += chance.uniform(-0.005, 0.005, (len(farms), 2)).repeat(365, axis=0)
    networks[-2:] = [pd.concat([networks[-1], back])] * 2
    files = []
    for year, rows in enumerate(networks, FIRST_YEAR):
        rows = pd.concat([rows, rows[rows["day"] == 364].assign(day=365)])  # for a leap year
        rows["date"] = np.datetime64(f"{year}-01-01") + rows["day"].to_numpy()
        files.append(folder / f"synthetic_{year}.csv")
        columns = ["station_id", "date", "lat", "lon", "elevation_m", "tmax", "tmin", "precip"]
        rows.loc[rows["date"].dt.year == year, columns].to_csv(files[-1], index=False)
    return files


def false_departures(archive: Path) -> Iterator[str]:
    """Of a year's mean from the normal's: over all townships, and the 90th percentile in size."""
    names = ["tmax", "tmin", "precip", "et0", "swe", "soil_water"]
    days = townmet.summarise(archive, variables=names, start=f"{FIRST_YEAR + len(SPIN_UP)}-01-01")
    years = days[names].where(days["time"].dt.dayofyear < 366).groupby("time.year").mean().load()
    normal = years.isel(year=slice(len(NORMAL))).mean("year")
    for number, network in enumerate(LATER):
        found = []
        for name in names:
            off, unit = years[name].isel(year=len(NORMAL) + 2 * number + 1) - normal[name], " C"
            if name not in ("tmax", "tmin"):
                off, unit = 100 * off / normal[name], "%"
            found.append(f"{name} {off.mean():+.2f} ({abs(off).quantile(0.9):.2f}){unit}")
        yield f"{network}: {', '.join(found)}"


def main(data: Path, folder: Path) -> None:
    farmland = townmet.list_townships().query("lat < 54.5 and lon > -114.5")
    targets = folder / "targets.txt"
    targets.write_text("\n".join(farmland.sample(TOWNSHIPS, random_state=1).index))
    files, config = write_years(data, folder), ROOT / "configs" / "alberta-service.toml"
    settings = townmet.load_settings(config, {"sources": [], "synthetic": True})
    townmet.run(files, folder / "plain", targets=targets, settings=settings)
    print("Without a climatology", *false_departures(folder / "plain"), sep="\n", flush=True)
    before_the_return = f"{FIRST_YEAR + len(files) - 3}-12-31"
    townmet.climatology(archive=folder / "plain", out=folder / "normals.nc", end=before_the_return)
    steady = townmet.load_settings(None, {"interpolation.climatology": folder / "normals.nc"})
    townmet.rebuild(folder / "plain", folder / "steady", settings=steady)
    print("With one", *false_departures(folder / "steady"), sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, gathering(pass_on=False):
        main(Path(sys.argv[1]), Path(scratch))
