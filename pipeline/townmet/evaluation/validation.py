"""`validate`: every error that the input allows to be measured, as `metrics.json` and `report.html`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from townmet.common.days import DateLike, date_of
from townmet.common.errors import InputError, require_extra
from townmet.common.files import PathLike, Paths, write_text
from townmet.common.progress import Progress, quietly
from townmet.evaluation.cross_validation import (
    chain_estimates,
    temperature_errors,
    temperature_scores,
)
from townmet.evaluation.fitting import on_years_left_out, predict
from townmet.evaluation.samples import measuring_sites, samples
from townmet.evaluation.statistics import agreement, radiation_scores
from townmet.evaluation.verdict import verdict_of
from townmet.formulas.radiation.estimator import Estimator
from townmet.formulas.radiation.registry import MODELS
from townmet.grid.methods import Methods
from townmet.grid.radiation_choice import is_capped, require_inputs
from townmet.interpolation.base import Method
from townmet.interpolation.kriging import Kriging
from townmet.readers.checked_input import CheckedInput, read_and_check, warn_of
from townmet.settings.coefficient_files import read_calibration
from townmet.settings.model import RadiationSettings, Settings, with_arguments
from townmet.version import __version__

_CHAIN = ("own", "left_out", "own_blended", "left_out_blended")


def validate(
    inputs: Paths | None = None,
    out: PathLike | None = None,
    *,
    stations: Paths | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> dict[str, Any]:
    """Give the metrics. `out` names a folder for them as `metrics.json`, and for `report.html`."""
    if out is not None:
        require_extra("plots", "matplotlib", "jinja2")
    settings = with_arguments(settings, inputs=inputs, stations=stations)
    methods = Methods.of(settings)
    checked = read_and_check(settings, start, end, progress)
    require_inputs(methods.radiation, checked.observations)
    warn_of(checked.findings)
    metrics: dict[str, Any] = {
        "townmet_version": __version__,
        "settings": methods.recorded_settings(settings),
    }
    metrics["input"] = {
        "files": [file.path for file in checked.files],
        "stations": checked.stations,
        "rows": checked.rows,
    }
    metrics["input"] |= {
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
    if not pairs and not metrics["temperature"]:
        raise InputError(
            f"There is nothing to validate. That takes measured radiation (rs), or two stations within "
            f"{methods.radius_km:g} km that report on the same day."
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
    interpolators: dict[str, Method] = {
        "idw": methods.others,
        "kriging": Kriging(methods.others.neighbours),
    }
    found = {}
    for name, method in interpolators.items():
        if len(errors := temperature_errors(checked, method, methods.radius_km)):
            found[name] = temperature_scores(errors, checked.observations.ids)
    return found


def _radiation_pairs(
    checked: CheckedInput, chosen: Estimator
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Measured and estimated radiation for the chosen model, then for each other that the input allows."""
    others = [
        Estimator(m, capped=is_capped(m, RadiationSettings()))
        for m in MODELS.values()
        if m is not chosen.model
    ]
    for estimator in [chosen, *others] if len(measuring_sites(checked)) else []:
        if all(map(checked.observations.has, estimator.required_fields)):
            rows = samples(checked, estimator)
            given = {name: rows[name].to_numpy() for name in estimator.coefficients.values}
            unfitted = estimator.model.required and not given
            rows["estimated"] = (
                on_years_left_out(estimator, rows, {})
                if unfitted
                else predict(estimator, rows, given)
            )
            if len(rows := rows[["site", "day", "ra", "rs", "estimated"]].dropna()):
                yield estimator.model.name, rows


def _radiation(
    name: str, rows: pd.DataFrame, checked: CheckedInput, methods: Methods
) -> dict[str, Any]:
    model = MODELS[name]
    source = (
        "settings"
        if model is methods.radiation.model
        else "fitted, years left out"
        if model.required
        else "default"
    )
    stations = rows.groupby(checked.observations.ids[rows["site"]])
    by_station = {station: radiation_scores(part, model.monthly) for station, part in stations}
    return {
        "coefficients": source,
        **radiation_scores(rows, model.monthly),
        "by_station": by_station,
    }


def _chain(checked: CheckedInput, methods: Methods) -> dict[str, Any]:
    rows = chain_estimates(checked, methods)
    if not len(rows):
        return {}
    ways = _CHAIN if rows["miss"].notna().any() else _CHAIN[:2]
    found: dict[str, Any] = {way: agreement(rows[way], rows["rs"]) for way in ways}
    stations = rows.groupby(checked.observations.ids[rows["site"]])
    return found | {
        "by_station": {
            key: {way: agreement(part[way], part["rs"]) for way in ways} for key, part in stations
        }
    }
