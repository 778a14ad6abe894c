"""The validation report: one HTML file with its pictures inside."""

import base64
import calendar
import io
import warnings
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from townmet.elements.catalogue import variable_named
from townmet.elements.registry import ELEMENTS
from townmet.evaluation.statistics import METHOD_NAMES, SEASONS
from townmet.export.drawing import draw_points, draw_province, point_to_cities, project
from townmet.formulas.radiation.registry import MODELS
from townmet.stations.records import Site
from townmet.townships.survey import township_at

_VARIABLES = {"tmax": "Tmax", "tmin": "Tmin", "range": "Range"}
_SEASON_NAMES = {
    "gdd": "Degree days above 5 °C",
    "chu": "Corn heat units",
    "precip": "Rain, mm",
    "hot_days": "Days of 30 °C or more",
    "frost_days": "Nights of frost",
    "wet_days": "Days with 1 mm or more",
    "dry_spell": "Longest dry spell, days",
    "gdd_date": "Day of the year of 1,000 degree days",
    "monthly_precip": "A month's precipitation, mm",
    "last_frost": "Last frost of spring, day of the year",
    "first_frost": "First frost of autumn, day of the year",
    "frost_free_days": "Frost-free season, days",
}
_COLOURS = {"idw": "#0072b2", "kriging": "#d55e00"}
_MOST_PANELS, _MOST_POINTS = 40, 4000


def render(
    metrics: Mapping[str, Any], pairs: Mapping[str, pd.DataFrame], sites: Sequence[Site]
) -> str:
    pictures, chosen = {}, metrics["settings"]["radiation.model"]
    if temperature := metrics["temperature"]:
        method = metrics["settings"]["interpolation.method"]
        pictures["map"] = _station_map(temperature[method], sites)
        pictures["months"] = _curves(temperature, "by_month", "Month")
        pictures["distances"] = _curves(
            temperature, "by_closest_km", "Closest station, the C flag (km)"
        )
    if radiation := metrics["radiation"]:
        steps = {name: "month" if MODELS[name].monthly else "day" for name in pairs}
        titles = {
            name: name + (" (months)" if step == "month" else "") for name, step in steps.items()
        }
        pictures["models"] = _scatters(
            [(titles[name], pairs[name], radiation[name][steps[name]]) for name in pairs]
        )
        if chosen in pairs:
            ids = np.array([site.id for site in sites], object)[pairs[chosen]["site"]]
            scores = radiation[chosen]["by_station"]
            panels = [
                (key, rows, scores[key][steps[chosen]]) for key, rows in pairs[chosen].groupby(ids)
            ]
            pictures["stations"] = _scatters(panels[:_MOST_PANELS])
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = lambda value, form=".2f": (
        "" if value is None else format(value, form)
    )
    template = environment.from_string(
        (resources.files(__package__) / "report.html").read_text("utf-8")
    )
    names = {site.id: site.name for site in sites if site.name != site.id}
    context = {
        "methods": METHOD_NAMES,
        "variables": _VARIABLES,
        "quarters": SEASONS,
        "season_names": _SEASON_NAMES,
        "subjects": {name: element.subject for name, element in ELEMENTS.items()},
        "most_panels": _MOST_PANELS,
        "units": {name: variable_named(name).label for name in metrics["elements"]},
        "file_names": [Path(path).name for path in metrics["input"]["files"]],
    }
    return template.render(**metrics, **context, pictures=pictures, names=names, chosen=chosen)


def _encoded(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings(
        action="ignore"
    ):  # about letters in station ids that the font lacks
        figure.savefig(image, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _scatters(panels: Sequence[tuple[str, pd.DataFrame, Mapping[str, Any]]]) -> str:
    columns = 4
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(11, 2.75 * rows + 0.4), layout="constrained")
    top = 1.15 * max(frame["rs"].max() for _, frame, _ in panels) + 1
    for number, (title, frame, scores) in enumerate(panels, 1):
        axes, shown = (
            figure.add_subplot(rows, columns, number),
            frame.iloc[:: 1 + len(frame) // _MOST_POINTS],
        )
        axes.plot(
            shown["rs"],
            shown["estimated"],
            ".",
            markersize=3,
            markeredgewidth=0,
            color="#0072b2",
            alpha=0.35 if len(shown) > 400 else 0.9,
        )
        axes.plot([0, top], [0, top], "--", color="#777", linewidth=0.8)
        if scores["r2"] is not None:
            slope, intercept = scores["slope"], scores["intercept"]
            axes.plot(
                [0, top], [intercept, intercept + slope * top], color="#d55e00", linewidth=1.2
            )
            sign = "-" if intercept < 0 else "+"
            text = f"y = {slope:.2f} x {sign} {abs(intercept):.2f}\nr² = {scores['r2']:.2f}"
            axes.text(0.04, 0.96, text, transform=axes.transAxes, va="top", fontsize=9)
        axes.set(xlim=(0, top), ylim=(0, top))
        axes.set_title(title[:30], fontsize=10, parse_math=False)
    figure.supxlabel("Measured (MJ/m² a day)", fontsize=10)
    figure.supylabel("Estimated (MJ/m² a day)", fontsize=10)
    return _encoded(figure)


def _curves(temperature: Mapping[str, Any], grouping: str, label: str) -> str:
    figure = Figure(figsize=(11, 3.3))
    # Fixed margins spare drawing everything twice.
    margins = {"left": 0.06, "right": 0.99, "bottom": 0.24, "top": 0.91, "wspace": 0.04}
    panels = figure.subplots(1, 3, sharey=True, gridspec_kw=margins)
    for axes, (name, title) in zip(panels, _VARIABLES.items(), strict=True):
        for method, scores in temperature.items():
            groups = scores[name][grouping]
            ticks = [
                calendar.month_abbr[int(key)] if grouping == "by_month" else key for key in groups
            ]
            axes.plot(
                ticks,
                [group["mae"] for group in groups.values()],
                "o-",
                color=_COLOURS[method],
                label=METHOD_NAMES[method],
            )
        axes.set(title=title, xlabel=label)
        axes.tick_params("x", labelsize=8, labelrotation=45)
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="Mean absolute error (°C)", ylim=(0, panels[0].get_ylim()[1] * 1.05))
    panels[0].legend(frameon=False, loc="lower right")
    return _encoded(figure)


def _station_map(scores: Mapping[str, Any], sites: Sequence[Site]) -> str:
    errors = pd.DataFrame(
        {
            name: {key: s["mae"] for key, s in scores[name]["by_station"].items()}
            for name in _VARIABLES
        },
        dtype=float,
    )
    places = (
        pd.DataFrame(sites).drop_duplicates("id", keep="last").set_index("id").loc[errors.index]
    )
    in_alberta = (township_at(places["lat"].to_numpy(), places["lon"].to_numpy()) >= 0).mean() > 0.3
    figure = Figure(figsize=(11, 6 if in_alberta else 4), layout="constrained")
    style = {"cmap": "viridis", "vmin": errors.min(axis=None), "vmax": errors.max(axis=None)}
    for axes, (name, title) in zip(figure.subplots(1, 3), _VARIABLES.items(), strict=True):
        if in_alberta:
            draw_province(axes, "#e6e6e6")
            point_to_cities(axes, with_names=axes is figure.axes[0])
            spots = project(places["lon"].to_numpy(), places["lat"].to_numpy())
            drawn = axes.scatter(
                *spots,
                np.clip(6000 / len(places), 12, 70),
                errors[name],
                edgecolors="#333",
                linewidths=0.4,
                zorder=4,
                **style,
            )
        else:
            drawn = draw_points(axes, places, errors[name], **style)
        axes.set_title(title)
    figure.colorbar(drawn, ax=figure.axes, shrink=0.7, label="Mean absolute error (°C)")
    return _encoded(figure)
