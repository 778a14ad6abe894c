"""Each station left out in turn, and estimated from the other stations alone.

In order: temperatures, radiation, the other elements, and the sums, counts and dates of seasons
and months.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import date_of, dates_of, days_of_year, months_of, position, split_days
from townmet.common.geodesy import Places, find_others, groups_within
from townmet.elements.catalogue import in_table_order
from townmet.elements.registry import TEMPERATURES
from townmet.evaluation.samples import measuring_sites, rows_where
from townmet.evaluation.statistics import (
    SEASONS,
    Scores,
    error_scores,
    paired_scores,
    plain_scores,
    scores_over_stations,
)
from townmet.formulas import counts, indices
from townmet.formulas.evapotranspiration import penman_monteith, reference_evapotranspiration
from townmet.formulas.radiation.estimator import Residuals
from townmet.formulas.weather import Weather
from townmet.ingest.checked_input import CheckedInput
from townmet.interpolation.base import Estimate
from townmet.interpolation.precipitation import WET_MM
from townmet.summaries.periods import Season
from townmet.townships.targets import with_assumed_elevations
from townmet.update.compute import method_and_values
from townmet.update.methods import Methods

_DISTANCES_KM = [0, 10, 20, 40, 60, 80, 100, 150, 200, 640]
_NINETY_PERCENT = 1.6449  # standard deviations either side
_SCORED = ("precip", "vp", "wind")
_BEHIND_ET0_PM = (*TEMPERATURES, "rs", "vp", "wind")
_TWIN_KM = 1.0
_GROWING, _FROSTS = Season((5, 1), (8, 31)), Season((4, 15), (10, 15))
_COMPLETE = 0.95  # of its days, for a site's season to count
_TO_RIPEN = Season((5, 1), (10, 15))  # in which degree days may reach their target
_MILD_C = 20  # stands for a missing night, in the estimate and the measurement alike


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
        found[name] = dict(scores_over_stations(rows[name], groupings["by_station"].codes))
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
        for name, estimate in _fields_left_out(checked, methods, days, present, observed).items():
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


def _fields_left_out(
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


def element_scores(checked: CheckedInput, methods: Methods) -> dict[str, Any]:
    """Scores of each element that the input has, as the archive would hold it as a product."""
    has = checked.observations.has
    frames = {name: _element_left_out(checked, methods, name) for name in _SCORED if has(name)}
    if all(map(has, _BEHIND_ET0_PM)):
        frames["et0_pm"] = _evapotranspiration(checked, methods)
    found = {}
    for name, rows in frames.items():
        if len(rows):
            station = pd.factorize(checked.observations.ids)[0][rows["site"]]
            found[name] = {
                way: _scores(name, rows[way], rows["measured"], station) for way in rows.columns[2:]
            }
    return found


def _scores(name: str, estimated: Array, measured: Array, station: Array) -> Scores:
    scores = scores_over_stations(estimated - measured, station)
    if name != "precip":
        return scores
    with np.errstate(all="ignore"):
        ratios = {
            "total_ratio": np.float64(estimated.sum()) / measured.sum(),
            "wet_days_ratio": np.float64((estimated >= WET_MM).sum()) / (measured >= WET_MM).sum(),
            "heavy_days_ratio": np.percentile(estimated, 99) / np.percentile(measured, 99),
        }
    return scores | plain_scores(ratios)


def without_twins(stations: Places, values: Array) -> Array:
    """Blank all but the longest record among stations within 1 km of each other.

    When a station is left out, such a twin would give its values away.
    """
    longest_first = np.argsort(np.isnan(values).sum(axis=1), kind="stable")
    kept = longest_first[np.unique(groups_within(stations[longest_first], _TWIN_KM))]
    return np.where(np.isin(np.arange(len(values)), kept)[:, None], values, np.nan)


def _element_left_out(checked: CheckedInput, methods: Methods, name: str) -> pd.DataFrame:
    """A row for each site and day: `measured`, by the `product`'s method, and by plain `idw`."""
    frames = []
    for _, sites, observed in matrices_by_year(checked, [name]):
        stations = checked.observations.places[sites]
        others = find_others(stations, methods.radius_km)
        columns = {"measured": without_twins(stations, observed[name])}
        for way, method in (
            ("product", methods.product_interpolator(name)),
            ("idw", methods.others),
        ):
            columns[way] = method.leave_one_out(stations, columns["measured"], others).value
        frames.append(_complete_rows(sites, columns))
    return pd.concat(frames)


def _evapotranspiration(checked: CheckedInput, methods: Methods) -> pd.DataFrame:
    """Penman-Monteith from a station's own weather, and `et0_pm` and `et0` from the others'."""
    frames = []
    methods = methods.with_extra([*methods.extra, "et0_pm"])
    names = in_table_order([*methods.fields, "rs"])
    for days, sites, observed in matrices_by_year(checked, names):
        stations = checked.observations.places[sites]
        others = find_others(stations, methods.radius_km)
        left_out = {}
        for name in names:
            method, values = method_and_values(methods, name, stations, observed, np.array(days))
            left_out[name] = method.leave_one_out(stations, without_twins(stations, values), others)
        fields = {name: estimate.value for name, estimate in left_out.items()}
        weather = Weather(fields, with_assumed_elevations(stations), np.array(days))
        residuals = Residuals(fields["rs"], left_out["rs"].c / methods.radius_km)
        rs = methods.radiation.estimate(weather, residuals if methods.blend else None).rs

        sun = {"ra": weather["ra"], "elevation": weather["elevation"]}
        own = {name: observed[name] for name in _BEHIND_ET0_PM}
        theirs = {name: weather[name] for name in _BEHIND_ET0_PM} | {"rs": rs}
        has_all = ~np.isnan(sum(own.values()))
        columns = {
            "measured": np.where(has_all, penman_monteith(**own, **sun), np.nan),
            "product": penman_monteith(**theirs, **sun),
            "et0": reference_evapotranspiration(weather["tmax"], weather["tmin"], weather["ra"]),
        }
        frames.append(_complete_rows(sites, columns))
    return pd.concat(frames)


def _complete_rows(sites: Array, columns: Mapping[str, Array]) -> pd.DataFrame:
    return rows_where(~np.isnan(sum(columns.values())), {"site": sites[:, None], **columns})


def season_scores(checked: CheckedInput, methods: Methods) -> dict[str, Scores]:
    return {name: paired_scores(rows) for name, rows in season_pairs(checked, methods).items()}


def season_pairs(checked: CheckedInput, methods: Methods) -> dict[str, pd.DataFrame]:
    """For each index, rows of `station`, `year`, `estimated` from the others, and `measured`."""
    frames = defaultdict(list)
    for days, sites, observed in matrices_by_year(checked, [*TEMPERATURES, "precip"]):
        year, stations = date_of(days.start).year, checked.observations.places[sites]
        whole, others = days_of_year(year), find_others(stations, methods.radius_km)
        # Each element on (estimated or measured, site, day of the year), where both are known.
        both = {name: np.full((2, len(sites), len(whole)), np.nan) for name in observed}
        for name, values in observed.items():
            if np.isnan(values).all():
                continue
            values = without_twins(stations, values)
            is_rain = name == "precip"
            method = (
                methods.product_interpolator(name)
                if is_rain
                else methods.interpolator(name, np.array(days))
            )
            estimated = method.leave_one_out(stations, values, others).value
            both[name][..., position(days, whole)] = np.array([estimated, values]) + 0 * (
                estimated + values
            )
        both["tmin"][:, stations.lat < 0] = np.nan  # the season and the frost dates are northern
        for name, pair in _of_one_year(both, year).items():
            estimated, measured = pair.reshape(2, len(sites), -1)
            rows = _complete_rows(sites, {"estimated": estimated, "measured": measured})
            station = checked.observations.ids[rows.pop("site")]
            frames[name].append(rows.assign(station=station, year=year))
    found = {name: pd.concat(parts, ignore_index=True) for name, parts in frames.items()}
    return {name: rows for name, rows in found.items() if len(rows)}


def _of_one_year(both: Mapping[str, Array], year: int) -> dict[str, Array]:
    """Each index on (estimated or measured, site); monthly rain also on the month."""
    whole = days_of_year(year)

    def is_complete(cells: Array, season: Season) -> Array:
        return (
            np.isfinite(cells[..., position(season.starting_in(year), whole)]).mean(axis=-1)
            >= _COMPLETE
        )

    daily = {
        "gdd": indices.growing_degree_days(both["tmax"], both["tmin"]),
        "chu": indices.corn_heat_units(both["tmax"], both["tmin"]),
        "precip": both["precip"],
        "hot_days": counts.hot_days(both["tmax"]),
        "frost_days": indices.frost_days(both["tmin"]),
        "wet_days": counts.wet_days(both["precip"]),
    }
    growing = position(_GROWING.starting_in(year), whole)
    found = {
        name: np.where(
            is_complete(cells, _GROWING), np.nansum(cells[..., growing], axis=-1), np.nan
        )
        for name, cells in daily.items()
    }
    # A spell, a date and a month's sum need every day.
    rain = np.moveaxis(both["precip"][..., growing], -1, 0)
    found["dry_spell"] = counts.spell_lengths(counts.dry_days(rain)).max(axis=0) + 0 * rain.sum(0)
    ripening = _TO_RIPEN.starting_in(year)
    tmax, tmin = (np.moveaxis(both[n][..., position(ripening, whole)], -1, 0) for n in TEMPERATURES)
    found["gdd_date"] = counts.gdd_date(tmax, tmin, dates_of(ripening))
    months = [both["precip"][..., position(month, whole)] for month in split_days(whole, "M")]
    found["monthly_precip"] = np.stack([month.sum(axis=-1) for month in months], axis=-1)
    nights = np.moveaxis(np.nan_to_num(both["tmin"], nan=_MILD_C), -1, 0)
    for formula in (indices.last_frost, indices.first_frost, indices.frost_free_days):
        found[formula.__name__] = np.where(
            is_complete(both["tmin"], _FROSTS), formula(nights, dates_of(whole)), np.nan
        )
    return found
