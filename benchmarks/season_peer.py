"""A season's degree days against their normal, as one would write it in plain xarray.

Usage: python benchmarks/season_peer.py ARCHIVE OUT.csv
"""

import sys

import xarray as xr

if __name__ == "__main__":
    days = xr.open_mfdataset(
        f"{sys.argv[1]}/townmet_*.nc",
        preprocess=lambda year: year[["tmax", "tmin"]],
        coords="minimal",
        compat="override",
    )
    summers = days.sel(time=days["time"].dt.month.isin([5, 6, 7, 8]))
    daily = ((summers["tmax"] + summers["tmin"]) / 2 - 5).clip(min=0)
    yearly = daily.groupby("time.year").sum(skipna=False).compute()
    (yearly[-1] - yearly.mean("year")).to_series().to_csv(sys.argv[2], header=["gdd_anomaly"])
