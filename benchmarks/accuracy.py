"""Every error figure in the docs, measured on real data.

Usage: python benchmarks/accuracy.py DATA_FOLDER [CASE]...
"""

import logging
import runpy
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import townmet
from townmet import radiation
from townmet.common.geodesy import Places, groups_within
from townmet.common.messages import quietly
from townmet.evaluation.cross_validation import season_pairs
from townmet.evaluation.statistics import agreement, paired_scores
from townmet.formulas.radiation.registry import find_model
from townmet.ingest.steps import read_and_check
from townmet.settings.model import with_arguments
from townmet.update.methods import Methods

FIT_PRAIRIE = Path(__file__).parents[1] / "scripts" / "fit_prairie.py"
PRAIRIE_SOURCES = runpy.run_path(str(FIT_PRAIRIE))["SOURCES"]
TWIN_KM = 1.0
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
    """Kriging against inverse distance, with each site left out in turn."""
    table = {}
    for title, rows in networks(data):
        rows = without_twins(rows)
        rows.to_csv(work / "network.csv", index=False)
        heights = rows["elevation_m"]
        print(
            f"{title}: {rows['station_id'].nunique()} sites, {heights.min():.0f} to "
            f"{heights.max():.0f} m, {rows['date'].min()} to {rows['date'].max()}"
        )
        scores = townmet.validate(work / "network.csv")["temperature"]
        for name in ("tmax", "tmin"):
            plain, kriged = scores["idw"][name], scores["kriging"][name]
            if plain["n"]:
                row = {
                    "idw": plain["mae"],
                    "kriging": kriged["mae"],
                    "% lower": 100 - 100 * kriged["mae"] / plain["mae"],
                }
                inside = kriged["inside_90_percent_interval"]
                table[f"{title}, {name}"] = row | {
                    f"% inside, {season}": 100 * inside.get(season, np.nan)
                    for season in ("all", "Dec-Feb", "Jun-Aug")
                }
    show("Left-out mean absolute error, C", table)


def networks(data: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each network's title, and its rows with the stations' places."""

    def read(path: Path) -> pd.DataFrame:
        return pd.read_csv(path, dtype={"station_id": str})

    farmland = read(data / "alberta/daily_2007_2009.csv").merge(read(data / "alberta/stations.csv"))
    yield "Alberta farmland", farmland[farmland["date"] >= "2008"]  # its 2007 is a copy of 2008
    means = read(data / "alberta/daily_mean_2008_2009.csv")
    yield "Alberta daily mean", means.assign(tmax=means["tmean"], tmin=np.nan)
    yield "Netherlands", read(data / DUTCH)
    for path in sorted((data / "networks").glob("*.csv.gz")):
        name = path.name.rsplit("_", 2)[0]
        yield name, read(path).merge(read(path.with_name(f"{name}_stations.csv")))


def without_twins(rows: pd.DataFrame) -> pd.DataFrame:
    """The temperatures alone, and of stations within 1 km of each other only the longest record.

    A twin that stayed in would give away the value of the station left out.
    """
    place = ["lat", "lon", "elevation_m"]
    rows = rows[["station_id", "date", *place, "tmax", "tmin"]]
    rows = rows.dropna(subset=["tmax", "tmin"], how="all")
    by_station = rows.groupby("station_id")
    longest_first = by_station.size().sort_values(ascending=False, kind="stable").index
    places = Places(*by_station[place].first().loc[longest_first].to_numpy(float).T)
    first_of_site = np.unique(groups_within(places, TWIN_KM))
    return rows[rows["station_id"].isin(longest_first[first_of_site])]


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


def humidity(data: Path, work: Path) -> None:
    """Each Alberta year is left out of the fits of both `prairie` and its humidity terms."""
    alberta = townmet.estimate(data / PRAIRIE_SOURCES[0])
    plain, others = find_model("prairie"), [data / name for name in PRAIRIE_SOURCES[1:]]
    defaults, years = plain.function.__kwdefaults__, alberta["date"].dt.year
    for year in years.unique():
        alberta[years != year].to_csv(work / "seen.csv", index=False)
        alberta[years == year].to_csv(work / "unseen.csv", index=False)
        for model, seen in (("prairie", others), ("prairie_humidity", [])):
            chosen = settings(radiation__model=model)
            fit = townmet.calibrate([work / "seen.csv", *seen], work / "c.toml", settings=chosen)
            chosen = settings(radiation__coefficients=work / "c.toml")
            found = townmet.estimate(work / "unseen.csv", settings=chosen)
            alberta.loc[years == year, model] = found["rs_estimated"].to_numpy()
            # `prairie_humidity` calls `prairie` with its defaults, which have seen the year.
            refitted = fit.fits[0].coefficients if model == "prairie" else defaults
            plain.function.__kwdefaults__ = refitted
    rmse = {
        name: agreement(alberta[name], alberta["rs"])["rmse"]
        for name in ("rs_estimated", "prairie", "prairie_humidity")
    }
    table = {
        n: {"rmse": e, "% lower": 100 - 100 * e / rmse["rs_estimated"]} for n, e in rmse.items()
    }
    show("RMSE on Alberta years left out, MJ/m2 a day; rs_estimated is hargreaves_samani", table)


def elements(data: Path, work: Path) -> None:
    """Precipitation, humidity, wind and evapotranspiration, with each site left out in turn."""
    table = {}
    for title, rows in networks(data):
        if "precip" not in rows or title == "Netherlands":
            continue
        rows.to_csv(work / "network.csv", index=False)
        for method in ("idw", "kriging"):
            chosen = settings(
                interpolation__method=method,
                radiation__blend=True,
                input__wind_height_m=3 if title == "arizona" else 2,
            )
            found = townmet.validate(work / "network.csv", settings=chosen)["elements"]
            for name, ways in found.items():
                ours, other = ways["product"], ways.get("idw") or ways["et0"]
                table[f"{name}, {title}, {method}"] = {
                    "mae": ours["mae"],
                    "plain idw or et0": other["mae"],
                    "% lower": 100 - 100 * ours["mae"] / other["mae"],
                    **{f"% {key}": 100 * ours[key] for key in ours if key.endswith("ratio")},
                }
    show("Left-out mean absolute error", dict(sorted(table.items())))


def counts(data: Path, work: Path) -> None:
    """Threshold days, dry spells and dates from May to August, with each site left out in turn."""
    table, frosts = {}, {}
    for title, rows in networks(data):
        if title not in ("Alberta farmland", "prairie", "british_columbia", "montana"):
            continue
        given = with_arguments(settings(), inputs=rows)
        checked = read_and_check(given, None, None, quietly, ["tmax", "tmin", "precip"])
        for method in ("idw", "kriging"):
            pairs = season_pairs(checked, Methods.of(settings(interpolation__method=method)))
            for name in ("hot_days", "wet_days", "dry_spell", "gdd_date", "monthly_precip"):
                scores = paired_scores(pairs[name])
                shown = (
                    "n",
                    "mean_measured",
                    "mean_estimated",
                    "bias",
                    "bias_low",
                    "bias_high",
                    "mae",
                )
                percent = 100 * scores["bias"] / scores["mean_measured"]
                table[f"{name}, {title}, {method}"] = {k: scores[k] for k in shown} | {"%": percent}
            if title == "prairie":
                frosts[method] = frozen_by_the_early_date(pairs["first_frost"])
    show("Estimated less measured", dict(sorted(table.items())))
    show("Years with a first frost before the estimates' first_frost_p10", frosts)


def frozen_by_the_early_date(pairs: pd.DataFrame) -> dict[str, float]:
    """At stations with 24 years or more. Each year is judged by the date from the other years."""
    earlier = [
        own.loc[row, ["estimated", "measured"]]
        < np.quantile(own["estimated"].drop(row), 0.1, method="weibull")
        for _, own in pairs.groupby("station")
        if len(own) >= 24
        for row in own.index
    ]
    return {"n": len(earlier), **(100 * pd.DataFrame(earlier).mean()).add_prefix("% ")}


def evapotranspiration(data: Path, work: Path) -> None:
    """An archive whose targets are Arizona's stations, against the network's own values."""
    listing = data / "networks/arizona_stations.csv"
    daily = next(data.glob("networks/arizona_2*.csv.gz"))
    chosen = settings(output__extra="et0_pm", radiation__blend=True, input__wind_height_m=3)
    townmet.run(daily, work / "arizona", stations=listing, targets=listing, settings=chosen)
    rows = pd.read_csv(daily, parse_dates=["date"]).set_index(["date", "station_id"])
    with townmet.open_archive(work / "arizona") as archive:
        ours = archive["et0_pm"].to_series().reindex(rows.index)
    scores = agreement(ours, rows["et_published"])
    show(
        "et0_pm against AZMET's, mm a day",
        {"Arizona": {n: scores[n] for n in ("n", "mae", "bias", "rmse")}},
    )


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
    cases = {
        case.__name__: case
        for case in (
            temperature,
            models,
            prairie,
            humidity,
            elements,
            counts,
            evapotranspiration,
            hours,
        )
    }
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[2:] or cases:
            cases[name](Path(sys.argv[1]), Path(folder))
