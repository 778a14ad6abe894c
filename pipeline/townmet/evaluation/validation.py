"""`validate`: every error that the input can show, and the verdict on them in plain sentences.

The results go to `metrics.json` and `report.html`.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from townmet.common.days import DateLike, date_of
from townmet.common.errors import InputError, require_extra
from townmet.common.files import PathLike, write_text
from townmet.common.messages import Progress, quietly
from townmet.evaluation.calibration import on_years_left_out, predict
from townmet.evaluation.cross_validation import (
    chain_estimates,
    element_scores,
    season_scores,
    temperature_errors,
    temperature_scores,
)
from townmet.evaluation.samples import measuring_sites, samples
from townmet.evaluation.statistics import METHOD_NAMES, agreement, radiation_scores
from townmet.formulas.radiation.estimator import Estimator
from townmet.formulas.radiation.registry import MODELS
from townmet.ingest.checked_input import CheckedInput
from townmet.ingest.steps import read_and_check
from townmet.interpolation.base import Method
from townmet.settings.coefficient_files import read_calibration
from townmet.settings.model import Inputs, RadiationSettings, Settings, with_arguments
from townmet.update.methods import Methods, is_capped, kriging_on_terrain, require_inputs
from townmet.version import __version__

_CHAIN = ("own", "left_out", "own_blended", "left_out_blended")
_FEWEST_IN_BAND = 30  # station-days, for a band of distance to be quoted
_FEWEST_STATIONS_IN_BAND = 3
_RIVAL_COVERAGE = 0.9  # of the chosen model's count, for another model to be compared with it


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
        of the other `elements`, of whole `seasons` and of `monthly_precip`; and the
        `townmet_version`, `settings`, `input` and `stations_scored`. With coefficients from a file,
        also the errors of that `calibration`.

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
    metrics["monthly_precip"] = metrics["seasons"].pop("monthly_precip", {})
    metrics["elements"] = element_scores(checked, methods)
    if not (pairs or metrics["temperature"] or metrics["elements"]):
        raise InputError(
            "There is nothing to validate. That takes measured radiation (rs), or two stations "
            f"within {methods.radius_km:g} km that report on the same day."
        )
    progress("Validating", 3, 4)
    metrics["stations_scored"] = _stations_scored(metrics)
    metrics = {"verdict": verdict_of(metrics)} | metrics
    if out is not None:
        from townmet.evaluation.report import render

        folder = settings.output_path(out)
        write_text(folder / "report.html", render(metrics, pairs, checked.observations.sites))
        write_text(folder / "metrics.json", json.dumps(metrics, indent=1, allow_nan=False) + "\n")
    return metrics


def _stations_scored(metrics: Mapping[str, Any]) -> dict[str, int]:
    """For each element, how many of the input's stations could be compared with an estimate."""
    temperature = metrics["temperature"].get(metrics["settings"]["interpolation.method"], {})
    found = {name: temperature[name]["stations"] for name in ("tmax", "tmin") if temperature}
    found |= {name: ways["product"]["stations"] for name, ways in metrics["elements"].items()}
    found["rs"] = len({key for each in metrics["radiation"].values() for key in each["by_station"]})
    return {name: count for name, count in found.items() if count}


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


def verdict_of(metrics: Mapping[str, Any]) -> list[str]:
    return [
        *_of_temperature(metrics),
        *_of_seasons(metrics["seasons"]),
        *_of_months(metrics["monthly_precip"]),
        *_of_radiation(metrics),
        *_of_chain(metrics),
        *_of_elements(metrics["elements"]),
    ]


def _of_temperature(metrics: Mapping[str, Any]) -> Iterator[str]:
    scores, chosen = metrics["temperature"], metrics["settings"]["interpolation.method"]
    if not scores:
        yield (
            "Temperatures are not tested: "
            "no two stations are in range of each other on the same day."
        )
        return

    def errors(method: str) -> str:
        found = {name: scores[method][name]["mae"] for name in ("tmax", "tmin")}
        return " and ".join(
            f"{mae:.2f} °C for {name.capitalize()}"
            for name, mae in found.items()
            if mae is not None
        )

    yield (
        "With each station left out in turn, "
        f"{METHOD_NAMES[chosen]} is off by {errors(chosen)} on average."
    )
    for other in scores.keys() - {chosen}:
        yield f"With {METHOD_NAMES[other]} it would be {errors(other)}."
    bands = [
        (km, band["mae"])
        for km, band in scores[chosen]["tmax"]["by_closest_km"].items()
        if band["n"] >= _FEWEST_IN_BAND and band["stations"] >= _FEWEST_STATIONS_IN_BAND
    ]
    if len(bands) > 1:
        (near, near_error), (far, far_error) = bands[0], bands[-1]
        yield (
            f"Tmax is off by {near_error:.2f} °C where the closest station is {near} km away, "
            f"and by {far_error:.2f} °C at {far} km."
        )


def _of_radiation(metrics: Mapping[str, Any]) -> Iterator[str]:
    scores, chosen = metrics["radiation"], metrics["settings"]["radiation.model"]
    if not scores:
        yield "Radiation is not tested: the input has no measured radiation."
    step = "day" if "day" in scores.get(chosen, {}) else "month"
    if chosen not in scores or scores[chosen][step]["r2"] is None:
        return
    own = scores[chosen][step]
    basis = "" if step == "day" else " on monthly means"
    yield (
        f"From a station's own weather, {chosen} has an RMSE of {own['rmse']:.2f} MJ/m² a day"
        f"{basis}, a bias of {own['bias']:+.2f} and r² of {own['r2']:.2f}."
    )
    if "calibration" in metrics:
        unseen = metrics["calibration"]["rmse_years_left_out"]
        caution = (
            "Its coefficients come from a file. If they were fitted on these days, that flatters it"
        )
        if unseen is None:
            yield f"{caution}."
        else:
            yield f"{caution}: on years left out of the fit, the RMSE was {unseen:.2f}."
    if (sky := scores[chosen].get("rs_over_ra", {}).get("r2")) is not None:
        yield f"On Rs/Ra, which takes the seasons out, r² is {sky:.2f}."
    rivals = {
        name: s[step]["rmse"]
        for name, s in scores.items()
        if step in s and s[step]["n"] >= _RIVAL_COVERAGE * own["n"]
    }
    if (best := min(rivals, key=rivals.__getitem__)) != chosen:
        yield f"The best model here is {best}, with an RMSE of {rivals[best]:.2f}."


def _of_chain(metrics: Mapping[str, Any]) -> Iterator[str]:
    chain = metrics["chain"]
    if chain:
        rmse = chain["left_out"]["rmse"]
        yield (
            "From the other stations' weather, as in a township, "
            f"radiation has an RMSE of {rmse:.2f} MJ/m² a day."
        )
    if "left_out_blended" in chain:
        rmse = chain["left_out_blended"]["rmse"]
        yield f"Corrected by the other pyranometers (radiation.blend), it is {rmse:.2f}."


def _of_elements(scores: Mapping[str, Any]) -> Iterator[str]:
    if "precip" in scores:
        precip = scores["precip"]["product"]
        yield f"Daily precipitation is off by {precip['mae']:.2f} mm on average."
        if precip["total_ratio"] and precip["wet_days_ratio"]:
            yield (
                f"Its total is {precip['total_ratio']:.0%} of the gauges', "
                f"and it has {precip['wet_days_ratio']:.0%} of their wet days."
            )
    for name, subject, unit in (("vp", "Vapour pressure", "kPa"), ("wind", "Wind", "m/s")):
        if name in scores:
            yield f"{subject} is off by {scores[name]['product']['mae']:.2f} {unit} on average."
    if "et0_pm" in scores:
        ours, plain = (scores["et0_pm"][way]["mae"] for way in ("product", "et0"))
        yield (
            f"Against Penman-Monteith from a station's own measurements, et0_pm is off by "
            f"{ours:.2f} mm a day, and et0 by {plain:.2f}."
        )


def _of_months(scores: Mapping[str, Any]) -> Iterator[str]:
    if scores:
        yield (
            f"A month's precipitation is off by {scores['mae']:.0f} mm on average, where the "
            f"gauges had {scores['mean_measured']:.0f} mm."
        )


def _of_seasons(scores: Mapping[str, Any]) -> Iterator[str]:
    words = {
        "gdd": "{:.0f} degree days",
        "chu": "{:.0f} corn heat units",
        "precip": "{:.0f} mm of rain",
    }
    if errors := [
        text.format(scores[name]["mae"]) for name, text in words.items() if name in scores
    ]:
        yield f"From May to August, a season is off by {', '.join(errors)} on average."
    for name, days in (
        ("hot_days", "days of 30 °C or more"),
        ("wet_days", "days with 1 mm or more"),
    ):
        if (count := scores.get(name)) and count["mean_measured"]:
            yield (
                f"From May to August, the estimates have {count['mean_estimated']:.1f} {days} on "
                f"average, where the stations had {count['mean_measured']:.1f}."
            )
    if frost := scores.get("frost_free_days"):
        yield (
            f"The frost-free season is off by {frost['mae']:.0f} days, and on average "
            f"{abs(frost['bias']):.0f} days {'longer' if frost['bias'] > 0 else 'shorter'} than a "
            "thermometer's."
        )
