"""Each station left out in turn: its temperatures and radiation from the other stations alone."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import months_of, position
from townmet.common.geodesy import find_others
from townmet.elements.registry import TEMPERATURES
from townmet.evaluation.samples import measuring_sites, rows_where
from townmet.evaluation.statistics import SEASONS, error_scores
from townmet.formulas.radiation.estimator import Residuals
from townmet.formulas.weather import Weather
from townmet.grid.fields import method_and_values
from townmet.grid.methods import Methods
from townmet.ingest.checked_input import CheckedInput
from townmet.interpolation.base import Estimate
from townmet.townships.targets import with_assumed_elevations

_DISTANCES_KM = [0, 10, 20, 40, 60, 80, 100, 150, 200, 640]
_NINETY_PERCENT = 1.6449  # standard deviations either side


def matrices_by_year(
    checked: CheckedInput, variables: list[str]
) -> Iterator[tuple[range, Array, dict[str, Array]]]:
    """For each year: its days, its sites, and each variable on (site, day)."""
    for days in checked.observations.years(checked.days):
        sites = checked.observations.sites_on(days)
        yield days, sites, checked.observations.matrices(variables, days, sites)


def temperature_errors(checked: CheckedInput, methods: Methods) -> pd.DataFrame:
    """A row for each station-day: the error of `tmax`, `tmin` and `range`.

    With each come its C, the km to the closest station, and its deviation if the method gives one.
    """
    frames = []
    for days, sites, observed in matrices_by_year(checked, list(TEMPERATURES)):
        stations = checked.observations.places[sites]
        others = find_others(stations, methods.radius_km)
        columns: dict[str, Any] = {
            "site": sites[:, None].astype("int32"),
            "month": months_of(days).astype("int8"),
        }
        for name, values in observed.items():
            left_out = methods.interpolator(name, np.array(days)).leave_one_out(
                stations, values, others
            )
            columns |= {name: left_out.value - values, f"{name}_c": left_out.c}
            if left_out.sd is not None:
                columns[f"{name}_sd"] = left_out.sd
        columns |= {
            "range": columns["tmax"] - columns["tmin"],
            "range_c": np.fmax(columns["tmax_c"], columns["tmin_c"]),
        }
        usable = ~np.isnan(columns["tmax"]) | ~np.isnan(columns["tmin"])
        frames.append(rows_where(usable, columns))
    return pd.concat(frames, ignore_index=True)


def temperature_scores(errors: pd.DataFrame, ids: Array) -> dict[str, Any]:
    """Scores overall and by station, month and distance, and how often the 90% interval holds."""
    found: dict[str, Any] = {}
    for name in (*TEMPERATURES, "range"):
        rows = errors.dropna(subset=name)
        labels = [f"{low}-{high}" for low, high in pairwise(_DISTANCES_KM)]
        groupings = {
            "by_station": pd.Categorical(ids)[rows["site"].to_numpy()],
            "by_month": rows["month"],
            "by_closest_km": pd.cut(
                rows[f"{name}_c"], _DISTANCES_KM, labels=labels, include_lowest=True
            ),
        }
        found[name] = dict(error_scores(rows[name]))
        for title, keys in groupings.items():
            found[name][title] = {
                str(key): error_scores(part)
                for key, part in rows[name].groupby(keys, observed=True)
            }
        for key, sites in rows["site"].groupby(groupings["by_closest_km"], observed=True):
            found[name]["by_closest_km"][str(key)]["stations"] = len(set(ids[sites.unique()]))
        if f"{name}_sd" in rows:
            inside = rows[name].abs() <= _NINETY_PERCENT * rows[f"{name}_sd"]
            parts = {"all": inside} | {
                season: inside[rows["month"].isin(months)] for season, months in SEASONS.items()
            }
            found[name]["inside_90_percent_interval"] = {
                k: round(float(p.mean()), 4) for k, p in parts.items() if len(p)
            }
    return found


def chain_estimates(checked: CheckedInput, methods: Methods) -> pd.DataFrame:
    """A row for each measured day at a station with another in range: `rs`, and four estimates.

    `own` rests on the station's own weather and `left_out` on that of the others. With `_blended`,
    the other pyranometers correct it.
    """
    sites = measuring_sites(checked)
    own = checked.observations.matrices([*methods.fields, "rs"], checked.days, sites)
    left_out = {
        name: np.full(own["rs"].shape, np.nan, "float32")
        for name in (*methods.fields, "rs", "closest")
    }
    for days, present, observed in matrices_by_year(checked, [*methods.fields, "rs"]):
        here, there = np.isin(sites, present), np.isin(present, sites)
        for name, estimate in _left_out(checked, methods, days, present, observed).items():
            left_out[name][here, position(days, checked.days)] = estimate.value[there]
        left_out["closest"][here, position(days, checked.days)] = (
            estimate.c[there] / methods.radius_km
        )
    residuals = Residuals(left_out["rs"], left_out["closest"])
    places = with_assumed_elevations(checked.observations.places[sites])
    every_day = np.array(checked.days)
    columns = {
        "site": sites[:, None],
        "day": every_day,
        "rs": own["rs"],
        "residual": left_out["rs"],
    }
    for name, fields in (("own", own), ("left_out", left_out)):
        weather = Weather(fields, places, every_day)
        columns |= {"ra": weather["ra"], name: methods.radiation.estimate(weather).rs}
        columns[f"{name}_blended"] = methods.radiation.estimate(weather, residuals).rs
    usable = ~np.isnan(own["rs"] + columns["left_out"])
    return rows_where(usable, columns)


def _left_out(
    checked: CheckedInput,
    methods: Methods,
    days: range,
    sites: Array,
    observed: Mapping[str, Array],
) -> dict[str, Estimate]:
    """The model's fields from the other stations, and last, as `rs`, the model's residuals."""
    stations = checked.observations.places[sites]
    others = find_others(stations, methods.radius_km)
    found = {}
    for name in [*methods.fields, "rs"]:
        method, values = method_and_values(methods, name, stations, observed, np.array(days))
        found[name] = method.leave_one_out(stations, values, others)
    return found
