"""Least squares for any radiation model, on the rows that `samples` gives."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import years_of
from townmet.common.errors import InputError
from townmet.formulas.radiation.estimator import Estimator
from townmet.formulas.radiation.registry import Model
from townmet.formulas.solar import clear_sky_radiation
from townmet.formulas.weather import fields_behind

_MOST_FOLDS = 10


class NoFit(InputError):
    """The data do not determine the coefficients."""


class TooLittleData(NoFit):
    pass


class Solution(NamedTuple):
    coefficients: dict[str, float]
    standard_errors: dict[str, float]  # of those that were fitted


def _raw(model: Model, rows: Mapping[str, Any], coefficients: Mapping[str, Any]) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(
            model.function(
                **{name: np.asarray(rows[name]) for name in model.inputs}, **coefficients
            )
        )


def predict(estimator: Estimator, rows: pd.DataFrame, coefficients: Mapping[str, Any]) -> Array:
    """The model as it is used: not below zero, and under its cap."""
    ceiling = (
        clear_sky_radiation(rows["ra"], rows["elevation"]).to_numpy()
        if estimator.capped
        else np.inf
    )
    return np.clip(_raw(estimator.model, rows, coefficients), 0, ceiling)


def solve(model: Model, rows: pd.DataFrame, fixed: Mapping[str, float]) -> Solution:
    from scipy.optimize import least_squares

    start, unit = {**model.start, **fixed}, "months" if model.monthly else "days"
    free = [name for name in model.start if name not in fixed]
    fewest = max(6, 3 * len(free)) if model.monthly else max(20, 10 * len(free))
    if len(rows) < fewest:
        raise TooLittleData(
            f"there are {len(rows)} {unit} with measured radiation and the model's inputs; it needs {fewest}"
        )
    data = _with_and_without_precipitation(model, rows)
    columns = {name: data[name].to_numpy() for name in ("rs", *model.inputs)}
    # Terms whose input is absent, such as those for precipitation, have no effect and keep their defaults.
    base = _raw(model, columns, start)
    free = [
        n
        for n in free
        if n in model.required or (_raw(model, columns, start | {n: start[n] + 0.01}) != base).any()
    ]
    if not free or not np.isfinite(base).all():
        raise NoFit("no coefficient that is free has an effect on the estimates")

    def residuals(values: Array) -> Array:
        return _raw(model, columns, start | dict(zip(free, values, strict=True))) - columns["rs"]

    result = least_squares(
        residuals, [start[name] for name in free], x_scale="jac", jac="3-point", max_nfev=200
    )
    if beyond := {
        n: model.at_most[n]
        for n, x in zip(free, result.x, strict=True)
        if x > model.at_most.get(n, np.inf)
    }:
        return solve(model, rows, {**fixed, **beyond})
    sizes = np.linalg.norm(result.jac, axis=0)
    if not result.success or not np.isfinite(sizes).all():
        raise NoFit("the fit does not converge")
    if not sizes.all() or np.linalg.cond(result.jac / sizes) > 1e7:
        raise NoFit("the data cannot tell the coefficients apart; hold some with --fix")
    scaled = result.jac / sizes
    variances = (
        np.diag(np.linalg.inv(scaled.T @ scaled))
        / sizes**2
        * 2
        * result.cost
        / (len(rows) - len(free))
    )
    return Solution(
        start | dict(zip(free, result.x.tolist(), strict=True)),
        dict(zip(free, np.sqrt(variances).tolist(), strict=True)),
    )


def _with_and_without_precipitation(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """A model that can do without precipitation must be good both ways, so it is fitted both ways."""
    hidden = [name for name in model.optional if fields_behind([name]) == ["precip"]]
    if not hidden or rows[hidden].isna().all(axis=None):
        return rows
    return pd.concat([rows, rows.assign(**dict.fromkeys(hidden, np.nan))])


def on_years_left_out(
    estimator: Estimator, rows: pd.DataFrame, fixed: Mapping[str, float]
) -> Array:
    """For each row, the estimate from a fit that saw nothing of its year; NaN where there is no such fit."""
    folds = np.unique(years_of(rows["day"].to_numpy()), return_inverse=True)[1] % _MOST_FOLDS
    estimates = np.full(len(rows), np.nan)
    for fold in np.unique(folds):
        try:
            coefficients = solve(estimator.model, rows[folds != fold], fixed).coefficients
        except NoFit:
            continue
        estimates[folds == fold] = predict(estimator, rows[folds == fold], coefficients)
    return estimates
