"""`validate`: every error that the input can show, as `metrics.json` and `report.html`."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from townmet.common.days import DateLike, date_of
from townmet.common.errors import InputError, require_extra
from townmet.common.files import PathLike, write_text
from townmet.common.progress import Progress, quietly
from townmet.evaluation.cross_validation import (
    chain_estimates,
    temperature_errors,
    temperature_scores,
)
from townmet.evaluation.fitting import on_years_left_out, predict
from townmet.evaluation.other_elements import element_scores
from townmet.evaluation.samples import measuring_sites, samples
from townmet.evaluation.seasons import season_scores
from townmet.evaluation.statistics import agreement, radiation_scores
from townmet.evaluation.verdict import verdict_of
from townmet.formulas.radiation.estimator import Estimator
from townmet.formulas.radiation.registry import MODELS
from townmet.grid.methods import Methods, kriging_on_terrain
from townmet.grid.radiation_choice import is_capped, require_inputs
from townmet.ingest.checked_input import CheckedInput
from townmet.ingest.steps import read_and_check
from townmet.interpolation.base import Method
from townmet.settings.coefficient_files import read_calibration
from townmet.settings.model import Inputs, RadiationSettings, Settings, with_arguments
from townmet.version import __version__

_CHAIN = ("own", "left_out", "own_blended", "left_out_blended")


def validate(
    inputs: Inputs | None = None,
    out: PathLike | None = None,
    *,
    stations: Inputs | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> dict[str, Any]:
    """Measure the errors of interpolation and of the radiation models at the stations.

    Each station is left out in turn and estimated from the others. Each radiation model that the
    input allows is compared with measured radiation. Error = estimated - measured.

    Parameters
    ----------
    inputs
        Files of station observations, or a DataFrame; by default those of `settings`.
    out
        A folder for the metrics as `metrics.json`, and for `report.html`.
    stations
        Files that give the stations' positions; by default those of `settings`.
    start, end
        The first and last day to use [dates]; by default all of the input.
    settings
        The run's settings; `inputs` and `stations` take the place of those in it.
    progress
        Called with the stage's name, the steps done and the steps in all.

    Returns
    -------
    dict
        The metrics: a `verdict` in plain sentences; the errors of `temperature` [C], of `radiation`
        from a station's own weather and of the whole `chain` from the others' [MJ m-2 day-1]; those
        of the other `elements` and of whole `seasons`; and the `townmet_version`, `settings` and
        `input`. With coefficients from a file, also the errors of that `calibration`.

    Raises
    ------
    InputError
        If an argument or the input is faulty, an input of the model is absent, there is nothing to
        validate, or `out` is given without the extra townmet[plots].

    Examples
    --------
    >>> settings = townmet.load_settings("configs/sample.toml")
    >>> metrics = townmet.validate(settings=settings, end="2023-07-31")
    >>> round(metrics["temperature"]["kriging"]["tmax"]["mae"], 1)
    1.0
    """
    if out is not None:
        require_extra("plots", "matplotlib", "jinja2")
    settings = with_arguments(settings, inputs=inputs, stations=stations)
    methods = Methods.of(settings)
    checked = read_and_check(settings, start, end, progress, methods.observed)
    require_inputs(methods.radiation, checked.observations.has)
    metrics: dict[str, Any] = {
        "townmet_version": __version__,
        "settings": methods.recorded_settings(settings),
    }
    metrics["input"] = {
        "files": [file.path for file in checked.files],
        "stations": checked.stations,
        "rows": checked.rows,
        "first_day": str(date_of(checked.days[0])),
        "last_day": str(date_of(checked.days[-1])),
    }
    if isinstance(fitted := settings.radiation.coefficients, Path):
        metrics["calibration"] = read_calibration(fitted).model_dump(
            include={"rmse", "rmse_years_left_out"}
        )
    progress("Validating", 0, 4)
    metrics["temperature"] = _temperature(checked, methods)
    progress("Validating", 1, 4)
    pairs = dict(_radiation_pairs(checked, methods.radiation))
    metrics["radiation"] = {
        name: _radiation(name, rows, checked, methods) for name, rows in pairs.items()
    }
    progress("Validating", 2, 4)
    metrics["chain"] = _chain(checked, methods) if pairs and metrics["temperature"] else {}
    metrics["seasons"] = season_scores(checked, methods)
    metrics["elements"] = element_scores(checked, methods)
    if not (pairs or metrics["temperature"] or metrics["elements"]):
        raise InputError(
            "There is nothing to validate. That takes measured radiation (rs), or two stations "
            f"within {methods.radius_km:g} km that report on the same day."
        )
    progress("Validating", 3, 4)
    metrics = {"verdict": verdict_of(metrics)} | metrics
    if out is not None:
        from townmet.evaluation.report import render

        folder = settings.output_path(out)
        write_text(folder / "report.html", render(metrics, pairs, checked.observations.sites))
        write_text(folder / "metrics.json", json.dumps(metrics, indent=1, allow_nan=False) + "\n")
    return metrics


def _temperature(checked: CheckedInput, methods: Methods) -> dict[str, Any]:
    """Leave-one-out scores for each interpolation method."""
    interpolators: dict[str, Method] = {
        "idw": methods.others,
        "kriging": kriging_on_terrain(methods.others.neighbours),
    }
    found = {}
    for name, method in interpolators.items():
        if len(errors := temperature_errors(checked, replace(methods, temperatures=method))):
            found[name] = temperature_scores(errors, checked.observations.ids)
    return found


def _radiation_pairs(
    checked: CheckedInput, chosen: Estimator
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Measured and estimated radiation: the chosen model, then others that the input allows."""
    others = [
        Estimator(m, capped=is_capped(m, RadiationSettings()))
        for m in MODELS.values()
        if m is not chosen.model
    ]
    if not len(measuring_sites(checked)):
        return
    for estimator in [chosen, *others]:
        if not all(map(checked.observations.has, estimator.required_fields)):
            continue
        rows = samples(checked, estimator)
        given = {name: rows[name].to_numpy() for name in estimator.coefficients.values}
        if estimator.model.required and not given:
            rows["estimated"] = on_years_left_out(estimator, rows, {})
        else:
            rows["estimated"] = predict(estimator, rows, given)
        rows = rows[["site", "day", "ra", "rs", "estimated"]].dropna()
        if len(rows):
            yield estimator.model.name, rows


def _radiation(
    name: str, rows: pd.DataFrame, checked: CheckedInput, methods: Methods
) -> dict[str, Any]:
    """One model's scores, overall and by station, and where its coefficients came from."""
    model = MODELS[name]
    if model is methods.radiation.model:
        source = "settings"
    elif model.required:
        source = "fitted, years left out"
    else:
        source = "default"
    stations = rows.groupby(checked.observations.ids[rows["site"]])
    by_station = {station: radiation_scores(part, model.monthly) for station, part in stations}
    return {
        "coefficients": source,
        **radiation_scores(rows, model.monthly),
        "by_station": by_station,
    }


def _chain(checked: CheckedInput, methods: Methods) -> dict[str, Any]:
    """Scores of radiation from interpolated weather; blended too, if there are residuals."""
    rows = chain_estimates(checked, methods)
    if not len(rows):
        return {}
    ways = _CHAIN if rows["residual"].notna().any() else _CHAIN[:2]
    found: dict[str, Any] = {way: agreement(rows[way], rows["rs"]) for way in ways}
    stations = rows.groupby(checked.observations.ids[rows["site"]])
    return found | {
        "by_station": {
            key: {way: agreement(part[way], part["rs"]) for way in ways} for key, part in stations
        }
    }
