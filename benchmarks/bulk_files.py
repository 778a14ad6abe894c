"""History as ECCC gives it, a file for each station and year; and a pandas loop that reads it.

Usage of the loop: python benchmarks/bulk_files.py FOLDER
"""

import sys
from pathlib import Path

import pandas as pd

_AMOUNTS = ("Max Temp (°C)", "Min Temp (°C)", "Mean Temp (°C)", "Heat Deg Days (°C)")
_AMOUNTS += ("Cool Deg Days (°C)", "Total Rain (mm)", "Total Snow (cm)", "Total Precip (mm)")
_AMOUNTS += ("Snow on Grnd (cm)", "Dir of Max Gust (10s deg)", "Spd of Max Gust (km/h)")
_KEYS = ("Longitude (x)", "Latitude (y)", "Station Name", "Climate ID", "Date/Time")


def write_bulk_files(folder: Path, observations: Path, listing: Path) -> Path:
    """A synthetic network in the layout of ECCC's bulk downloads."""
    if folder.exists():
        return folder
    folder.mkdir()
    titles = [*_KEYS, "Year", "Month", "Day", "Data Quality"]
    titles += [title for name in _AMOUNTS for title in (name, name.partition("(")[0] + "Flag")]
    stations = pd.read_csv(listing, index_col="station_id")
    rows = pd.read_csv(observations, dtype="category", keep_default_na=False)
    for number, (name, days) in enumerate(rows.groupby("station_id", observed=True)):
        code, years = 3010000 + number, {}
        start = f'"{stations.at[name, "lon"]}","{stations.at[name, "lat"]}","{name}","{code}"'
        for date, *values in days[["date", "tmax", "tmin", "precip"]].to_numpy().tolist():
            tmax, tmin, precip = (f'"{value}","{"" if value else "M"}"' for value in values)
            years.setdefault(date[:4], []).append(
                f'{start},"{date}","{date[:4]}","{date[5:7]}","{date[8:]}","",{tmax},{tmin},'
                f'"-1.4","","19.4","","0.0","",{precip},"0.0","",{precip},"15","","25","","46",""'
            )
        for year, lines in years.items():
            text = "\n".join([",".join(f'"{title}"' for title in titles), *lines, ""])
            (folder / f"en_climate_daily_AB_{code}_{year}_P1D.csv").write_text(text, "utf-8-sig")
    return folder


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).iterdir())
    pd.concat(pd.read_csv(path, usecols=[*_KEYS, *_AMOUNTS[:2]]) for path in paths)
