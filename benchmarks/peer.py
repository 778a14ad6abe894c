"""The script that a competent user would write in townmet's place.

It makes no flags and checks nothing.

Usage: python peer.py OBSERVATIONS.csv STATIONS.csv TARGETS.csv OUT
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pyresample import geometry, kd_tree


def interpolate(values: np.ndarray, stations: pd.DataFrame, targets: pd.DataFrame) -> np.ndarray:
    """From (day, station) to (day, target)."""
    lon, lat = stations["lon"].to_numpy(), stations["lat"].to_numpy()
    grid = geometry.SwathDefinition(targets["lon"].to_numpy(), targets["lat"].to_numpy())
    days = []
    with warnings.catch_warnings(action="ignore"):
        for day in values:
            known = ~np.isnan(day)
            source = geometry.SwathDefinition(lon[known], lat[known])
            days.append(
                kd_tree.resample_custom(
                    source,
                    day[known],
                    grid,
                    200_000,
                    lambda d: 1 / np.maximum(d, 1),
                    neighbours=8,
                    fill_value=np.nan,
                )
            )
    return np.array(days)


def extraterrestrial(lat: np.ndarray, dates: pd.DatetimeIndex) -> np.ndarray:
    day = dates.day_of_year.to_numpy()[:, None]
    length = 365 + dates.is_leap_year[:, None]
    phi = np.radians(lat)
    delta = 0.409 * np.sin(2 * np.pi * day / 365 - 1.39)
    sunset = np.arccos(-np.tan(phi) * np.tan(delta))
    height = sunset * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(sunset)
    return 1440 / np.pi * 0.082 * (1 + 0.033 * np.cos(2 * np.pi * day / length)) * height


def main(observations: str, station_list: str, target_list: str, out: str) -> None:
    rows = pd.read_csv(observations, parse_dates=["date"])
    stations = pd.read_csv(station_list, index_col="station_id")
    targets = pd.read_csv(target_list)
    Path(out).mkdir(exist_ok=True)
    for year, part in rows.groupby(rows["date"].dt.year):
        table = part.pivot(index="date", columns="station_id")
        places = stations.loc[table["tmax"].columns]
        tmax, tmin = (
            interpolate(table[name].to_numpy(), places, targets) for name in ("tmax", "tmin")
        )
        spread = np.where(tmax >= tmin, tmax - tmin, np.nan)
        rs = 0.16 * extraterrestrial(targets["lat"].to_numpy(), table.index) * np.sqrt(spread)
        fields = {"tmax": tmax, "tmin": tmin, "rs": rs}
        dataset = xr.Dataset(
            {name: (("time", "township"), cells) for name, cells in fields.items()}
        )
        packing = {
            "dtype": "int16",
            "scale_factor": 0.01,
            "_FillValue": -32768,
            "zlib": True,
            "complevel": 1,
        }
        dataset = dataset.assign_coords(time=table.index.to_numpy())
        dataset.to_netcdf(Path(out) / f"peer_{year}.nc", encoding=dict.fromkeys(fields, packing))


if __name__ == "__main__":
    main(*sys.argv[1:])
