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
_NUDGE = 0.01  # added to a coefficient, to see whether it has any effect
_WORST_CONDITION = 1e7  # of the scaled Jacobian; beyond it, coefficients cannot be told apart


class NoFit(InputError):
    """The data do not determine the coefficients."""


class TooLittleData(NoFit):
    pass


class Solution(NamedTuple):
    coefficients: dict[str, float]
    standard_errors: dict[str, float]  # of those that were fitted


def _raw(model: Model, rows: Mapping[str, Any], coefficients: Mapping[str, Any]) -> Array:
    """The model's formula as it stands, with no floor or cap."""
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
    """Fit the coefficients that are not `fixed`; one that passes its ceiling is held there."""
    from scipy.optimize import least_squares

    start, unit = {**model.start, **fixed}, "months" if model.monthly else "days"
    free = [name for name in model.start if name not in fixed]
    fewest = max(6, 3 * len(free)) if model.monthly else max(20, 10 * len(free))
    if len(rows) < fewest:
        raise TooLittleData(
            f"there are {len(rows)} {unit} with measured radiation and the model's inputs; "
            f"it needs {fewest}"
        )
    data = _with_and_without_precipitation(model, rows)
    columns = {name: data[name].to_numpy() for name in ("rs", *model.inputs)}
    base = _raw(model, columns, start)

    def has_effect(name: str) -> bool:
        nudged = start | {name: start[name] + _NUDGE}
        return bool((_raw(model, columns, nudged) != base).any())

    # Terms whose input is absent, such as those for precipitation, keep their defaults.
    free = [name for name in free if name in model.required or has_effect(name)]
    if not free or not np.isfinite(base).all():
        raise NoFit("no coefficient that is free has an effect on the estimates")

    def residuals(values: Array) -> Array:
        return _raw(model, columns, start | dict(zip(free, values, strict=True))) - columns["rs"]

    result = least_squares(
        residuals, [start[name] for name in free], x_scale="jac", jac="3-point", max_nfev=200
    )
    fitted = dict(zip(free, result.x.tolist(), strict=True))
    beyond = {
        name: model.at_most[name]
        for name, value in fitted.items()
        if value > model.at_most.get(name, np.inf)
    }
    if beyond:
        return solve(model, rows, {**fixed, **beyond})
    sizes = np.linalg.norm(result.jac, axis=0)
    if not result.success or not np.isfinite(sizes).all():
        raise NoFit("the fit does not converge")
    if not sizes.all() or np.linalg.cond(result.jac / sizes) > _WORST_CONDITION:
        raise NoFit("the data cannot tell the coefficients apart; hold some with --fix")
    # Variances are s^2 diag(inverse(J' J)), with s^2 the sum of squares (twice scipy's cost) for
    # each degree of freedom. J's columns are scaled to length 1 for the inversion.
    scaled = result.jac / sizes
    unit_variances = np.diag(np.linalg.inv(scaled.T @ scaled)) / sizes**2
    variances = unit_variances * 2 * result.cost / (len(rows) - len(free))
    standard_errors = dict(zip(free, np.sqrt(variances).tolist(), strict=True))
    return Solution(start | fitted, standard_errors)


def _with_and_without_precipitation(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """A model that can do without precipitation must be good both ways, so fit it both ways."""
    hidden = [name for name in model.optional if fields_behind([name]) == ["precip"]]
    if not hidden or rows[hidden].isna().all(axis=None):
        return rows
    return pd.concat([rows, rows.assign(**dict.fromkeys(hidden, np.nan))])


def on_years_left_out(
    estimator: Estimator, rows: pd.DataFrame, fixed: Mapping[str, float]
) -> Array:
    """For each row, the estimate from a fit that saw nothing of its year; NaN if there is none."""
    _, year_numbers = np.unique(years_of(rows["day"].to_numpy()), return_inverse=True)
    folds = year_numbers % _MOST_FOLDS
    estimates = np.full(len(rows), np.nan)
    for fold in np.unique(folds):
        try:
            coefficients = solve(estimator.model, rows[folds != fold], fixed).coefficients
        except NoFit:
            continue
        estimates[folds == fold] = predict(estimator, rows[folds == fold], coefficients)
    return estimates
