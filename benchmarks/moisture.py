"""The skill of snow water and soil water, at the stations that measure them.

Usage: python benchmarks/moisture.py DATA

The snow's constants were chosen on the earlier years. The soil's were not fitted.
"""

import sys
from pathlib import Path

import pandas as pd

from townmet import indices, radiation

ACIS_TITLES = {
    "Township": "station_id",
    "Date": "date",
    "Air Temp. Min. (°C)": "tmin",
    "Air Temp. Max. (°C)": "tmax",
    "Precip. (mm)": "precip",
    "Modelled Snow Water Equiv. (mm)": "swe_measured",
}


def by_station(rows: pd.DataFrame) -> pd.DataFrame:
    """On (day, station). The few missing temperatures are bridged, and missing rain is none."""
    wide = rows.assign(date=pd.to_datetime(rows["date"])).pivot(index="date", columns="station_id")
    for name in ("tmax", "tmin"):
        wide[name] = wide[name].interpolate(limit_direction="both")
    wide["precip"] = wide["precip"].fillna(0)
    return wide


def snow_explained(wide: pd.DataFrame, start: str, end: str) -> float:
    """The share of the variance, November to April."""
    swe = indices.snow_water(wide["tmax"], wide["tmin"], wide["precip"], wide.index)
    scored = ~wide.index.month.isin(range(5, 11)) & (wide.index >= start) & (wide.index < end)
    measured = wide["swe_measured"].to_numpy()[scored]
    return 1 - ((swe[scored] - measured) ** 2).mean() / measured.var()


def soil_correlation(wide: pd.DataFrame, start: str, end: str) -> float:
    """The median over the stations of r, for May to October's departures from each month's mean."""
    tmax, tmin, precip = (wide[name].to_numpy() for name in ("tmax", "tmin", "precip"))
    day = wide.index.day_of_year.to_numpy()[:, None]
    ra = radiation.extraterrestrial_radiation(wide["lat"].to_numpy(), day)
    et0 = radiation.reference_evapotranspiration(tmax.clip(min=tmin), tmin, ra)
    swe = indices.snow_water(tmax, tmin, precip, wide.index)
    measured = wide["soil_measured"]
    modelled = indices.soil_water(precip, swe, et0, start_mm=75) + 0 * measured
    scored = wide.index.month.isin(range(5, 11)) & (wide.index >= start) & (wide.index < end)
    ours, theirs = (
        each - each.groupby(each.index.month).transform("mean")
        for each in (modelled[scored], measured[scored])
    )
    return ours.corrwith(theirs).median()


def skill(data: Path) -> dict[str, tuple[float, float]]:
    """On the earlier years, and on the later."""
    snotel = by_station(pd.read_csv(data / "moisture/snotel_2004_2007.csv.gz"))
    acis = pd.read_csv(data / "alberta/acis_township_export_2017_2019.csv", encoding="latin-1")
    acis = by_station(acis.rename(columns=ACIS_TITLES))
    uscrn = by_station(pd.read_csv(data / "moisture/uscrn_2009_2016.csv.gz"))
    cases = {
        "snow pillows": (snow_explained, snotel, "2004-09", "2006-09", "2008"),
        "provincial snow model": (snow_explained, acis, "2017-09", "2018-09", "2020"),
        "soil probes": (soil_correlation, uscrn, "2010", "2014", "2017"),
    }
    return {
        name: (score(wide, start, split), score(wide, split, end))
        for name, (score, wide, start, split, end) in cases.items()
    }


if __name__ == "__main__":
    for name, (earlier, later) in skill(Path(sys.argv[1])).items():
        print(f"{name}: {earlier:.3f} on the earlier years, {later:.3f} on the later")
