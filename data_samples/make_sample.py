"""Make the synthetic sample: invented stations over Alberta, with invented but plausible weather.

Usage: python data_samples/make_sample.py [FOLDER [--history]]

With --history it makes sixteen years, and four invented counties.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from townmet import list_townships, radiation

SEED = 1905
WAVES = 40  # plane waves that add up to a field of weather systems


def make_stations(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Stations spread over the province, closer together in the farming south."""
    townships = list_townships()
    x, y = townships["lon"].to_numpy() * 0.58, townships["lat"].to_numpy()
    wanted = np.where(y < 54.5, 1.0, 0.6) * rng.uniform(0.6, 1, len(y))
    gap = np.full(len(y), 9.0)
    chosen = []
    # Each new station goes to the township with the widest weighted gap to those before it.
    for _ in range(count):
        chosen.append(int(np.argmax(gap * wanted)))
        gap = np.minimum(gap, np.hypot(x - x[chosen[-1]], y - y[chosen[-1]]))
    sites = townships.iloc[sorted(chosen)]
    return pd.DataFrame(
        {
            "station_id": [f"SYN{number:03}" for number in range(1, count + 1)],
            "name": [f"Synthetic {code}" for code in sites.index],
            "lat": (sites["lat"].to_numpy() + rng.uniform(-0.03, 0.03, count)).round(4),
            "lon": (sites["lon"].to_numpy() + rng.uniform(-0.03, 0.03, count)).round(4),
            "elevation_m": (sites["elevation"].to_numpy() + rng.normal(0, 25, count))
            .round()
            .astype(int),
        }
    )


def _systems(
    stations: pd.DataFrame, days: int, size_km: float, memory: float, rng: np.random.Generator
) -> np.ndarray:
    """Weather systems of about `size_km` that last some days; unit variance, on (station, day)."""
    km = np.c_[stations["lon"] * 65, stations["lat"] * 111]
    wave_numbers = rng.normal(0, 1 / size_km, (2, WAVES))
    phases = rng.uniform(0, 2 * np.pi, WAVES)
    waves = np.cos(km @ wave_numbers + phases) / np.sqrt(WAVES / 2)
    # Each wave's amplitude keeps the share `memory` of the day before's.
    amplitudes = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(WAVES, days)))
    return waves @ amplitudes


def _moisture_and_wind(
    stations: pd.DataFrame,
    summer: np.ndarray,
    clear: np.ndarray,
    luck: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Rain falls in cells under the thickest cloud, most in summer, and the air is moist there."""
    days, shape = len(summer), clear.shape
    cells = _systems(stations, days, 110, 0.2, rng)
    lift = np.maximum(0.46 - clear + 0.08 * cells, 0)
    precip = lift**1.3 * (23 + 16 * summer) * np.exp(0.35 * cells) * (0.75 + 0.25 * luck)
    humidity = 93 - 38 * clear - 6 * summer + 5 * _systems(stations, days, 400, 0.6, rng)
    southern = 1 + 0.05 * (54 - stations[["lat"]].to_numpy())
    wind = (
        2.6
        * southern
        * np.exp(0.35 * _systems(stations, days, 400, 0.4, rng) + rng.normal(0, 0.1, shape))
    )
    return {
        "precip": np.where(precip < 0.2, 0, precip).round(1),
        "rh_mean": np.clip(humidity + rng.normal(0, 2.5, shape), 15, 100).round(),
        "wind": wind.round(1),
    }


def make_weather(
    stations: pd.DataFrame, dates: pd.DatetimeIndex, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for every station and day, with every variable."""
    lat = stations[["lat"]].to_numpy()
    height = stations[["elevation_m"]].to_numpy()
    day, shape = dates.day_of_year.to_numpy(), (len(stations), len(dates))
    summer = -np.cos(2 * np.pi * (day - 15) / 365.25)
    # C per km; inversions in winter.
    lapse = -4.2 - 2.3 * summer + rng.normal(0, 1, len(day)) * (2 - summer)
    mean = (
        5.2
        - 0.85 * (lat - 49)
        + (12.5 + 0.65 * (lat - 49)) * summer
        + lapse * (height - 900) / 1000
    )
    mean += (5 - 2 * summer) * _systems(stations, len(day), 650, 0.75, rng)
    clear = 1 / (1 + np.exp(-0.5 - 1.4 * _systems(stations, len(day), 260, 0.35, rng)))
    spread = np.maximum(1.5, (4 + 13.5 * clear) * (1 + 0.12 * summer) + rng.normal(0, 2, shape))
    ra = radiation.extraterrestrial_radiation(lat, day)
    hours = radiation.daylight_hours(lat, day)
    columns = {
        "station_id": stations[["station_id"]].to_numpy(),
        "date": dates.strftime("%Y-%m-%d").to_numpy(),
        "tmax": (mean + spread / 2).round(1),
        "tmin": (mean - spread / 2 + np.minimum(rng.normal(0, 0.7, (len(lat), 1)), 1)).round(1),
        "precip": rng.exponential(1, shape),  # each gauge's luck, for now
        "rs": (ra * np.clip(0.14 + 0.65 * clear + rng.normal(0, 0.04, shape), 0.05, 0.8)).round(2),
        "cloud_okta": np.clip(8.6 - 8.6 * clear + rng.normal(0, 0.7, shape), 0, 8).round(),
        "sunshine_h": (
            hours * np.clip(1.25 * clear - 0.25 + rng.normal(0, 0.07, shape), 0, 0.97)
        ).round(1),
    }
    columns |= _moisture_and_wind(stations, summer, clear, columns["precip"], rng.spawn(1)[0])
    return pd.DataFrame(
        {name: np.broadcast_to(cells, shape).ravel() for name, cells in columns.items()}
    )


def main(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    stations = make_stations(56, rng)
    weather = make_weather(stations, pd.date_range("2023-07-01", "2024-06-30"), rng)
    measures_sky = weather["station_id"].isin(stations["station_id"][::4])
    weather.loc[~measures_sky, ["rs", "cloud_okta", "sunshine_h"]] = np.nan
    measures_air = weather["station_id"].isin(stations["station_id"][::2])
    weather.loc[~measures_air, ["rh_mean", "wind"]] = np.nan
    for name in ("tmax", "tmin"):
        weather.loc[rng.random(len(weather)) < 0.015, name] = np.nan
    outages = np.concatenate(
        [start + np.arange(rng.integers(3, 30)) for start in rng.choice(len(weather), 25)]
    )
    folder.mkdir(parents=True, exist_ok=True)
    stations.to_csv(folder / "synthetic_stations.csv", index=False, lineterminator="\n")
    weather.drop(outages, errors="ignore").to_csv(
        folder / "synthetic_daily.csv", index=False, lineterminator="\n"
    )


def history(folder: Path) -> None:
    """It ends in March, when there is snow."""
    rng = np.random.default_rng(SEED)
    stations = make_stations(56, rng)
    weather = make_weather(stations, pd.date_range("2008-09-01", "2024-03-15"), rng)
    folder.mkdir(parents=True, exist_ok=True)
    corners = {"South": (-114, 49.5), "East": (-113, 52), "West": (-117, 53.5), "North": (-119, 56)}
    counties = [
        {
            "type": "Feature",
            "properties": {"name": f"Synthetic {name}"},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[(x, y), (x + 2.5, y), (x + 2.5, y + 1.5), (x, y + 1.5), (x, y)]],
            },
        }
        for name, (x, y) in corners.items()
    ]
    (folder / "synthetic_counties.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": counties})
    )
    stations.to_csv(folder / "synthetic_stations.csv", index=False)
    weather[["station_id", "date", "tmax", "tmin", "precip"]].to_csv(
        folder / "synthetic_daily.csv", index=False
    )


if __name__ == "__main__":
    make = history if "--history" in sys.argv else main
    make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
