"""How well estimates match measurements. Bias is estimated less measured."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import dates_of, months_of

METHOD_NAMES = {"idw": "inverse distance", "kriging": "kriging"}
Scores: TypeAlias = dict[str, float | None]
SEASONS = {
    "Dec-Feb": (12, 1, 2),
    "Mar-May": (3, 4, 5),
    "Jun-Aug": (6, 7, 8),
    "Sep-Nov": (9, 10, 11),
}
_FEWEST_DAYS = {"week": 5, "month": 20}


def plain_scores(scores: dict[str, float]) -> Scores:
    """Scores as JSON can hold them: rounded, and None where they are not finite."""
    plain: Scores = {}
    for name, score in scores.items():
        if isinstance(score, int):
            plain[name] = score
        else:
            plain[name] = round(float(score), 4) if np.isfinite(score) else None
    return plain


def error_scores(errors: Array) -> Scores:
    errors = np.asarray(errors, float)
    errors = errors[~np.isnan(errors)]
    if not len(errors):
        return {"n": 0, "mae": None, "rmse": None, "bias": None}
    return plain_scores(
        {
            "n": len(errors),
            "mae": np.abs(errors).mean(),
            "rmse": np.sqrt((errors**2).mean()),
            "bias": errors.mean(),
        }
    )


def scores_over_stations(errors: Array, stations: Array) -> Scores:
    """`error_scores`, the number of stations, and 95% intervals of the `mae` and the `bias`.

    A station's errors are alike from day to day, so each station counts as one sample: the standard
    error is that of a ratio of sums over clusters, with Student's t. One station gives no interval.
    """
    from scipy.special import stdtrit

    errors = np.asarray(errors, float)
    is_known = ~np.isnan(errors)
    errors, station = errors[is_known], pd.factorize(np.asarray(stations)[is_known])[0]
    days = np.bincount(station)
    count = len(days)
    found: dict[str, float] = {}
    for name, values in (("mae", np.abs(errors)), ("bias", errors)):
        mean = reach = np.nan
        if count > 1:
            mean = values.mean()
            excess = np.bincount(station, values) - mean * days
            standard_error = np.sqrt((excess**2).sum() * count / (count - 1)) / len(values)
            reach = stdtrit(count - 1, 0.975) * standard_error
        lowest = np.maximum(mean - reach, 0 if name == "mae" else -np.inf)
        found |= {f"{name}_low": lowest, f"{name}_high": mean + reach}
    return error_scores(errors) | plain_scores({"stations": count, **found})


def paired_scores(rows: pd.DataFrame) -> Scores:
    """Scores of rows of `station`, `estimated` and `measured`, with the means of the last two."""
    means = {f"mean_{name}": rows[name].mean() for name in ("measured", "estimated")}
    errors = rows["estimated"] - rows["measured"]
    return scores_over_stations(errors, rows["station"]) | plain_scores(means)


def agreement(estimated: Array, measured: Array) -> Scores:
    """Errors, and the regression of estimated (y) on measured (x); None where data cannot tell."""
    y, x = np.asarray(estimated, float), np.asarray(measured, float)
    paired = ~np.isnan(x + y)
    y, x = y[paired], x[paired]
    with np.errstate(all="ignore"):
        count = np.float64(len(x))
        dx = x - x.sum() / count
        dy = y - y.sum() / count
        squared_error = ((y - x) ** 2).sum()
        slope = (dx * dy).sum() / (dx * dx).sum()
        more = {
            "relative_rmse": np.sqrt(squared_error * count) / x.sum(),
            "efficiency": 1 - squared_error / (dx * dx).sum(),
            "within_15_percent": (np.abs(y - x) <= 0.15 * x).sum() / count,
            "slope": slope,
            "intercept": (y.sum() - slope * x.sum()) / count,
            "r2": slope * (dx * dy).sum() / (dy * dy).sum(),
        }
    return error_scores(y - x) | plain_scores(more)


def means_by(rows: pd.DataFrame, step: str) -> pd.DataFrame:
    """Means for each `site` and week (from Monday) or month that has most of its days.

    `day` becomes the first.
    """
    days = rows["day"].to_numpy()
    if step == "week":
        period = (days + 3) // 7  # day 0 is a Thursday
    else:
        period = dates_of(days).astype("datetime64[M]").astype(int)
    groups = rows.groupby([rows["site"].to_numpy(), period])
    means = groups.mean().assign(site=groups["site"].first(), day=groups["day"].min())
    return means[groups.size() >= _FEWEST_DAYS[step]].reset_index(drop=True)


def radiation_scores(rows: pd.DataFrame, monthly: bool) -> dict[str, Scores]:
    """Scores by time step and season, for rows of `site`, `day`, `ra`, `rs` and `estimated`.

    The rows are already monthly means if `monthly`.
    """
    rows = rows[["site", "day", "ra", "rs", "estimated"]].dropna()
    if monthly:
        return {"month": agreement(rows["estimated"], rows["rs"])}
    months, sunlit = months_of(rows["day"].to_numpy()), rows[rows["ra"] > 1]
    parts = {"day": rows, "week": means_by(rows, "week"), "month": means_by(rows, "month")}
    parts |= {season: rows[np.isin(months, members)] for season, members in SEASONS.items()}
    parts["rs_over_ra"] = sunlit[["rs", "estimated"]].div(sunlit["ra"], axis=0)
    return {name: agreement(part["estimated"], part["rs"]) for name, part in parts.items()}
