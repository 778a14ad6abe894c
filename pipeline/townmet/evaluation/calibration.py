"""`calibrate`: fit a radiation model to measurements by least squares, and write the fit."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import DateLike, months_of, years_of
from townmet.common.errors import InputError
from townmet.common.files import PathLike
from townmet.common.messages import Progress, quietly, warn
from townmet.evaluation.samples import measuring_sites, samples
from townmet.evaluation.statistics import agreement
from townmet.formulas.radiation.estimator import Estimator
from townmet.formulas.radiation.registry import Model
from townmet.formulas.solar import clear_sky_radiation
from townmet.formulas.weather import fields_behind
from townmet.ingest.steps import read_and_check
from townmet.settings.coefficient_files import FORMAT_VERSION, Calibration, Fit, write_calibration
from townmet.settings.model import Inputs, Settings, with_arguments
from townmet.stations.observations import Observations
from townmet.update.methods import chosen_model, is_capped, require_inputs

_MOST_FOLDS = 10
_NUDGE = 0.01  # added to a coefficient, to see whether it has any effect
_WORST_CONDITION = 1e7  # of the scaled Jacobian; beyond it, coefficients cannot be told apart


def calibrate(
    inputs: Inputs | None = None,
    out: PathLike | None = None,
    *,
    stations: Inputs | None = None,
    by: Literal["pooled", "month", "station"] = "pooled",
    fix: Mapping[str, float] | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> Calibration:
    """Fit `radiation.model` to measured radiation.

    The coefficients minimise sum((modelled - measured)^2). The fit is repeated with years left out,
    to give the error on years that it has not seen.

    Parameters
    ----------
    inputs
        Files of station observations, or a DataFrame; by default those of `settings`. They need
        measured radiation, `rs` [MJ m-2 day-1].
    out
        A TOML file to write, for `radiation.coefficients`.
    stations
        Files that give the stations' positions; by default those of `settings`.
    by
        `pooled` for one set of coefficients, or `station` or `month` for a set for each.
    fix
        Coefficients to hold at the values given [each in its model's unit].
    start, end
        The first and last day to use [dates]; by default all of the input.
    settings
        The run's settings; `inputs` and `stations` take the place of those in it.
    progress
        Called with the stage's name, the steps done and the steps in all.

    Returns
    -------
    Calibration
        The `fits`, with coefficients and standard errors; the names of those held, `fixed`; and
        `rmse` and `rmse_years_left_out` [MJ m-2 day-1].

    Raises
    ------
    InputError
        If an argument or the input is faulty, measured radiation or an input of the model is
        absent, the data do not determine the coefficients, or `out` is an input file.

    Examples
    --------
    >>> settings = townmet.load_settings("configs/sample.toml")
    >>> round(townmet.calibrate(settings=settings).fits[0].coefficients["kt"], 2)
    0.15
    """
    settings = with_arguments(settings, inputs=inputs, stations=stations)
    model = chosen_model(settings.radiation)[0]
    estimator = Estimator(model, capped=is_capped(model, settings.radiation))
    fixed = _fixed_coefficients(fix or {}, by, model.start)
    checked = read_and_check(settings, start, end, progress, [*estimator.fields, "rs"])
    checked.refuse_overwriting(out, settings)
    if not len(measuring_sites(checked)):
        raise InputError(
            "The input has no measured radiation to fit to. It needs a column rs, in MJ/m2 a day."
        )
    require_inputs(estimator, checked.observations.has)
    rows = samples(checked, estimator)
    groups = _groups(by, rows, checked.observations)
    fits = []
    estimates = np.full((2, len(rows)), np.nan)  # from the fit, and with each year left out
    for number, (which, members, label) in enumerate(groups):
        progress("Fitting", number, len(groups))
        try:
            fit, estimates[:, members] = _fit_group(estimator, rows.iloc[members], fixed)
        except NoFit as error:
            message = f"{model.name} cannot be fitted{which}: {error}."
            if by != "station" or not isinstance(error, TooLittleData) or len(groups) == 1:
                raise InputError(message) from None
            warn("station_not_fitted", f"{message} The station is left out.")
            continue
        fits.append(fit.model_copy(update=label))
    if not fits:
        raise InputError(
            f"{model.name} cannot be fitted: every station has too little data. Try --by pooled."
        )
    rmse, left_out = (agreement(values, rows["rs"])["rmse"] for values in estimates)
    if left_out is None:
        warn(
            "few_years",
            "The data span too few years to leave one out, so the error on other years is unknown.",
        )
    held = [name for name in model.start if all(name not in fit.standard_errors for fit in fits)]
    unfitted = [
        name
        for name in model.start
        if name not in fixed and any(name not in fit.standard_errors for fit in fits)
    ]
    if unfitted:
        warn(
            "coefficient_held",
            "Held at a default or a physical limit, since the data do not determine them: "
            f"{', '.join(unfitted)}.",
        )
    calibration = Calibration.model_validate(
        {
            "format_version": FORMAT_VERSION,
            "model": model.name,
            "by": by,
            "fixed": held,
            "fits": fits,
            "rmse": rmse,
            "rmse_years_left_out": left_out,
        }
    )
    if out is not None:
        write_calibration(calibration, settings.output_path(out))
    return calibration


def _fixed_coefficients(
    fix: Mapping[str, float], by: str, known: Mapping[str, float]
) -> dict[str, float]:
    """Check `by` and `fix`, and give `fix` as numbers under the model's own names."""
    if by not in ("pooled", "station", "month"):
        raise InputError(f"--by is {by!r}, but it should be pooled, station or month.")
    fixed = {}
    for name, value in fix.items():
        if name.lower() not in known:
            raise InputError(
                f"--fix names {name}, but the model's coefficients are {', '.join(known)}."
            )
        fixed[name.lower()] = float(pd.to_numeric(value, errors="coerce"))
        if not np.isfinite(fixed[name.lower()]):
            raise InputError(f"--fix {name}={value} should give a number.")
    return fixed


def _groups(
    by: str, rows: pd.DataFrame, observations: Observations
) -> list[tuple[str, Array, dict[str, Any]]]:
    """For each fit: its name in messages, its rows' positions, and its label in the file.

    The label says where or when the fit holds.
    """
    if by == "pooled":
        return [("", np.arange(len(rows)), {})]
    if by == "month":
        months = months_of(rows["day"].to_numpy())
        return [
            (f" for month {month}", np.flatnonzero(months == month), {"month": month})
            for month in range(1, 13)
        ]
    ids = observations.ids[rows["site"]]
    last_site = {site.id: site for site in (observations.sites[k] for k in rows["site"].unique())}
    return [
        (
            f" for station {key}",
            np.flatnonzero(ids == key),
            {"station_id": key, "lat": site.lat, "lon": site.lon},
        )
        for key, site in last_site.items()
    ]


def _fit_group(
    estimator: Estimator, rows: pd.DataFrame, fixed: Mapping[str, float]
) -> tuple[Fit, Array]:
    """The fit; and its estimates, and those with each year left out."""
    solution = solve(estimator.model, rows, fixed)
    fitted = predict(estimator, rows, solution.coefficients)
    scores = agreement(fitted, rows["rs"])
    coefficients, errors = (
        {name: float(f"{value:.7g}") for name, value in part.items()} for part in solution
    )
    fit = Fit(
        count=len(rows),
        r2=scores["r2"],
        rmse=scores["rmse"],
        coefficients=coefficients,
        standard_errors=errors,
    )
    return fit, np.array([fitted, on_years_left_out(estimator, rows, fixed)])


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
    """Estimate radiation as a run does: not below zero, and not above clear sky if capped."""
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
