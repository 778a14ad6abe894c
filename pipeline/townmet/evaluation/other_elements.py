"""Precipitation, humidity, wind and evapotranspiration, with each site left out in turn."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.geodesy import Places, find_others, groups_within
from townmet.elements.catalogue import in_table_order
from townmet.elements.registry import TEMPERATURES
from townmet.evaluation.cross_validation import matrices_by_year
from townmet.evaluation.samples import rows_where
from townmet.evaluation.statistics import error_scores, plain_scores
from townmet.formulas.evapotranspiration import penman_monteith, reference_evapotranspiration
from townmet.formulas.radiation.estimator import Residuals
from townmet.formulas.weather import Weather
from townmet.grid.fields import method_and_values
from townmet.grid.methods import Methods
from townmet.ingest.checked_input import CheckedInput
from townmet.interpolation.precipitation import WET_MM
from townmet.townships.targets import with_assumed_elevations

_SCORED = ("precip", "vp", "wind")
_BEHIND_ET0_PM = (*TEMPERATURES, "rs", "vp", "wind")
_TWIN_KM = 1.0


def element_scores(checked: CheckedInput, methods: Methods) -> dict[str, Any]:
    """Scores of each element that the input has, as the archive would hold it as a product."""
    has = checked.observations.has
    frames = {name: _left_out(checked, methods, name) for name in _SCORED if has(name)}
    if all(map(has, _BEHIND_ET0_PM)):
        frames["et0_pm"] = _evapotranspiration(checked, methods)
    found = {}
    for name, rows in frames.items():
        if len(rows):
            found[name] = {
                way: _scores(name, rows[way], rows["measured"]) for way in rows.columns[1:]
            }
    return found


def _scores(name: str, estimated: Array, measured: Array) -> dict[str, float | None]:
    scores = error_scores(estimated - measured)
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
    """Of stations at one site only the longest record stays: a twin would give the answer away."""
    longest_first = np.argsort(np.isnan(values).sum(axis=1), kind="stable")
    kept = longest_first[np.unique(groups_within(stations[longest_first], _TWIN_KM))]
    return np.where(np.isin(np.arange(len(values)), kept)[:, None], values, np.nan)


def _left_out(checked: CheckedInput, methods: Methods, name: str) -> pd.DataFrame:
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
        frames.append(_complete_rows(columns))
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
        frames.append(_complete_rows(columns))
    return pd.concat(frames)


def _complete_rows(columns: Mapping[str, Array]) -> pd.DataFrame:
    return rows_where(~np.isnan(sum(columns.values())), columns)
