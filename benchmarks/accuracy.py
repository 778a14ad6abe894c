"""Every error figure in the docs, measured on real data.

Usage: python benchmarks/accuracy.py DATA_FOLDER [CASE]...
"""

import logging
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

import townmet
from townmet import radiation
from townmet.common.geodesy import Places, find_others
from townmet.evaluation.statistics import SEASONS, agreement
from townmet.interpolation.inverse_distance import InverseDistance
from townmet.interpolation.kriging import Kriging

FIT_PRAIRIE = Path(__file__).parents[1] / "scripts" / "fit_prairie.py"
PRAIRIE_SOURCES = runpy.run_path(str(FIT_PRAIRIE))["SOURCES"]
NINETY_PERCENT = 1.6449  # standard deviations either side
MJ_PER_WATT_HOUR = 0.0036
DUTCH = "radiation/netherlands_2013_2017.csv"


def settings(**changes: object) -> townmet.Settings:
    """Settings with these changes; `__` in a name stands for a dot."""
    return townmet.load_settings(
        overrides={key.replace("__", "."): value for key, value in changes.items()}
    )


def show(title: str, rows: dict) -> None:
    print(
        f"\n{title}\n{pd.DataFrame.from_dict(rows, orient='index').round(2).to_string(na_rep='')}",
        flush=True,
    )


def temperature(data: Path, work: Path) -> None:
    means = pd.read_csv(data / "alberta/daily_mean_2008_2009.csv").rename(columns={"tmean": "tmax"})
    means.assign(tmin=np.nan).to_csv(work / "means.csv", index=False)
    networks = {
        "Alberta farmland": data / "alberta/daily_2007_2009.csv",
        "Alberta daily mean": work / "means.csv",
    }
    rows = {}
    for title, path in (networks | {"Netherlands": data / DUTCH}).items():
        scores = townmet.validate(path, stations=data / "alberta/stations.csv")["temperature"]
        for name in ("tmax", "tmin"):
            plain, kriged = scores["idw"][name], scores["kriging"][name]
            if plain["n"]:
                row = {
                    "idw": plain["mae"],
                    "kriging": kriged["mae"],
                    "% lower": 100 - 100 * kriged["mae"] / plain["mae"],
                }
                inside = kriged["inside_90_percent_interval"]
                rows[f"{title}, {name}"] = row | {
                    f"% inside, {s}": 100 * inside[s] for s in ("Dec-Feb", "Jun-Aug")
                }
    show("Left-out mean absolute error, C", rows)


def mountains(data: Path, work: Path) -> None:
    """Monthly means in Colorado west of 105 W, 1990 to 1997, and days on a synthetic network."""
    rows = {"Synthetic": left_out(*synthetic_mountains())}
    if (path := data / "COmonthlyMet.rda").exists():
        colorado = rdata.read_rda(path, default_encoding="ascii")
        (lon, lat) = np.asarray(colorado["CO.loc"]).T
        height = np.asarray(colorado["CO.elev"], float)
        for name in ("tmax", "tmin"):
            values = np.asarray(colorado[f"CO.{name}"], float)[-8:].reshape(96, -1).T
            used = (lon < -105) & ~np.isnan(values).all(axis=1)
            month = np.arange(96) % 12 + 1
            seasons = (np.isin(month, SEASONS[season]) for season in ("Dec-Feb", "Jun-Aug"))
            rows[f"Colorado, {used.sum()}, {name}"] = left_out(
                Places(lat, lon, height)[used], values[used], *seasons
            )
    else:
        print(
            f"Colorado is left out: {path} is absent. "
            "It is in the R package fields (Debian's r-cran-fields)."
        )
    show("Left-out mean absolute error in mountains, C", rows)


def left_out(
    places: Places, values: np.ndarray, winter: np.ndarray, summer: np.ndarray
) -> dict[str, float]:
    """Both methods' leave-one-out errors, and how often kriging's 90% interval holds."""
    values, others = values.astype("float32"), find_others(places, 200)
    plain, kriged = (
        method.leave_one_out(places, values, others) for method in (InverseDistance(), Kriging())
    )
    idw, kriging = (np.nanmean(np.abs(estimate.value - values)) for estimate in (plain, kriged))
    covered = np.abs(kriged.value - values) <= NINETY_PERCENT * kriged.sd
    inside = np.where(np.isnan(values), np.nan, 100 * covered)
    row = {"idw": idw, "kriging": kriging, "% lower": 100 - 100 * kriging / idw}
    return row | {
        "% inside, Dec-Feb": np.nanmean(inside[:, winter]),
        "% inside, Jun-Aug": np.nanmean(inside[:, summer]),
    }


def synthetic_mountains() -> tuple[Places, np.ndarray, np.ndarray, np.ndarray]:
    """Forty stations some 20 km apart, from 70 to 2,750 m.

    Valleys have inversions in winter, and there is 1.3 C of local noise.
    """
    rng = np.random.default_rng(3)
    height = 70 + 2680 * np.linspace(0, 1, 40) ** 1.8
    places = Places(rng.uniform(46, 47, 40), rng.uniform(10.5, 12, 40), height)
    winter = np.arange(720) < 360
    lapse = rng.normal(np.where(winter, -4.5, -6.5), 1)
    inversion = rng.exponential(np.where(winter, 3, 0.5))
    values = lapse * height[:, None] / 1000 - inversion * np.exp(-height[:, None] / 500)
    values += np.c_[places.lat - 46, places.lon - 11] @ rng.normal(0, 1, (2, 720))
    noisy = values + rng.normal(0, 0.8, (40, 1)) + rng.normal(0, 1, values.shape)
    return places, noisy, winter, ~winter


def models(data: Path, work: Path) -> None:
    """Each radiation model's error, and that of the whole chain.

    The chain is with and without blending, wherever pyranometers are in range of each other.
    """
    errors: dict[str, dict] = {}
    chains = {}
    for source in (*PRAIRIE_SOURCES, DUTCH, "radiation/germany.csv"):
        metrics = townmet.validate(data / source)
        title = Path(source).stem.split("_")[0]
        for name, scores in metrics["radiation"].items():
            step = "day" if "day" in scores else "month"
            errors.setdefault(f"{name} ({step})", {})[title] = scores[step]["rmse"]
        chains[title] = {
            way: scores["rmse"] for way, scores in metrics["chain"].items() if way != "by_station"
        }
        stations = metrics["radiation"]["hargreaves_samani"]["by_station"].values()
        r2 = sorted(round(station["day"]["r2"], 2) for station in stations)
        print(f"{title}: r2 of hargreaves_samani by station {r2}")
    show("RMSE at stations, MJ/m2 a day", errors)
    show("RMSE of hargreaves_samani from own or left-out weather, plain or blended", chains)


def prairie(data: Path, work: Path) -> None:
    """Six fits. Each is scored on a third of the stations in odd or even years, and saw neither."""
    rows = pd.concat(
        townmet.estimate(data / source).assign(source=Path(source).stem.split("_")[0])
        for source in PRAIRIE_SOURCES
    ).rename(columns={"rs_estimated": "published"})
    rows = rows.set_index(["station_id", "date"]).sort_index()
    group = pd.factorize(rows.index.get_level_values(0))[0] % 3
    parity = rows.index.get_level_values(1).year % 2
    for left_group, left_parity in np.ndindex(3, 2):
        rows[(group != left_group) & (parity != left_parity)].to_csv(work / "seen.csv")
        townmet.calibrate(
            work / "seen.csv", work / "c.toml", settings=settings(radiation__model="prairie")
        )
        unseen = rows[(group == left_group) & (parity == left_parity)]
        for name, hidden in (("temperatures", ["precip"]), ("precipitation", [])):
            unseen.drop(columns=hidden).to_csv(work / "unseen.csv")
            chosen = settings(radiation__coefficients=work / "c.toml")
            found = townmet.estimate(work / "unseen.csv", settings=chosen)
            rows.loc[unseen.index, name] = found["rs_estimated"].to_numpy()
    table = {}
    for title, part in [*rows.groupby("source"), ("all", rows)]:
        rmse = {
            name: agreement(part[name], part["rs"])["rmse"]
            for name in ("published", "temperatures", "precipitation")
        }
        table[title] = rmse | {
            f"% lower, {n}": 100 - 100 * rmse[n] / rmse["published"] for n in list(rmse)[1:]
        }
    show("RMSE of prairie on stations and years left out, MJ/m2 a day", table)


def hours(data: Path, work: Path) -> None:
    """Measured days are split into hours, so that this is the error of the split alone."""
    rows = pd.read_csv(data / "radiation/smith_creek_hourly.csv", parse_dates=["time_hour_ending"])
    starts = rows["time_hour_ending"] - pd.Timedelta("1h")
    table = rows.assign(day=starts.dt.normalize(), hour=starts.dt.hour).pivot(
        index="day", columns="hour"
    )
    lat, lon, found = rows["lat"][0], rows["lon"][0], {}
    rs, temp = table["sw_w_m2"].dropna() * MJ_PER_WATT_HOUR, table["temp"].dropna()
    shares = radiation.hourly_radiation_shares(
        lat, lon, rs.index.day_of_year.to_numpy(), utc_offset=-6
    )
    found["rs, MJ/m2"] = agreement(
        (shares * rs.sum(axis=1).to_numpy()[:, None]).ravel(), rs.to_numpy().ravel()
    )
    extremes = temp.max(axis=1).to_numpy(), temp.min(axis=1).to_numpy()
    split = radiation.hourly_temperatures(
        *extremes, lon, temp.index.day_of_year.to_numpy(), utc_offset=-6
    )
    found["temperature, C"] = agreement(split.ravel(), temp.to_numpy().ravel())
    show(
        "Hours at Smith Creek",
        {k: {n: s[n] for n in ("n", "rmse", "mae", "bias", "r2")} for k, s in found.items()},
    )


if __name__ == "__main__":
    logging.getLogger("townmet").setLevel(logging.ERROR)
    cases = {case.__name__: case for case in (temperature, mountains, models, prairie, hours)}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[2:] or cases:
            cases[name](Path(sys.argv[1]), Path(folder))
