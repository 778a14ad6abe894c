"""One variable or index, for one day or period, as a picture for a bulletin."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.archive.layout import SYNTHETIC_NOTE
from townmet.common import defaults
from townmet.common.arrays import Array
from townmet.common.days import DateLike
from townmet.common.errors import InputError, counted, require_extra
from townmet.common.files import PathLike, as_path, replacing
from townmet.elements.definition import Quality, Variable
from townmet.elements.registry import ELEMENTS
from townmet.export.drawing import (
    NOT_SHOWN,
    ZONE_OUTLINE,
    class_edges,
    class_labels,
    colour_limits,
    colour_steps,
    day_of_year_in_words,
    draw_cities,
    draw_points,
    draw_raster,
    draw_scale_bar,
    draw_townships,
    draw_zones,
)
from townmet.summaries.captions import calendar_days_in_words, method_in_words, period_in_words
from townmet.summaries.index_table import DAY_OF_YEAR
from townmet.summaries.measures import (
    OF_THE_NORMAL_ALONE,
    frost_year,
    names_asked,
    split_normal_column,
)
from townmet.summaries.question import Question
from townmet.summaries.selection import Selection, Source, select_one_period
from townmet.townships.rasters import Grid, grid_of
from townmet.townships.survey import list_townships
from townmet.townships.targets import Point
from townmet.version import __version__

_NO_DATA = "#d4d4d4"
_MOST_STEPS = 16  # whole numbers that each get a colour of their own


def draw_map(
    archive: Source,
    out: PathLike,
    *,
    date: DateLike | None = None,
    variable: str = "rs",
    title: str | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    period: defaults.Period = defaults.PERIOD,
    season: str | None = None,
    accumulate: bool = False,
    normal: str | tuple[int, int] | None = None,
    base_c: float = defaults.BASE_C,
    frost_c: float = defaults.FROST_C,
    townships: Iterable[str] | None = None,
    zones: PathLike | None = None,
    zone_field: str | None = None,
    zone_layer: str | None = None,
    min_stations: int | None = None,
    max_closest_km: float | None = None,
    max_farthest_km: float | None = None,
    colour_range: str | tuple[float, float] | None = None,
    latest: bool = False,
    at: Iterable[Point] | Point | None = None,
    thresholds: Mapping[str, float] | None = None,
    last: int | None = None,
    statistic: defaults.Statistic | None = None,
    until_frost: float | None = None,
    allow_missing: int = 0,
    soil_capacity_mm: float = defaults.SOIL_CAPACITY_MM,
    about: Mapping[str, str] | None = None,
    places: PathLike | pd.DataFrame | None = None,
) -> Path:
    """Draw one variable or index as a map.

    Parameters
    ----------
    archive
        The folder that `run` wrote; or a Dataset from `interpolate` or `open_archive`, with any
        daily variables of your own.
    out
        A .png, .svg or .pdf file.
    date
        The day, or a day of the period, as a date or YYYY-MM-DD. By default the latest with data.
    variable
        A variable, flag or index, such as `tmax`, `tmax_c` or `gdd`. With `normal` the map is of
        its departure, unless you name another column, such as `NAME_once_in`.
    title
        A line above the heading.
    start, end
        In place of `date`: a span to sum or average over. With a `period`, the last one in it.
    period, season, accumulate, normal, base_c, frost_c, thresholds, latest
        As in `summarise`. A month, year or season that is under way is drawn to date.
    last, statistic, until_frost, allow_missing, soil_capacity_mm
        As in `summarise`.
    townships, at, places, min_stations, max_closest_km, max_farthest_km
        As in `summarise`.
    zones, zone_field, zone_layer
        As in `summarise`. On a raster, zones are drawn as outlines over its pixels.
    colour_range
        The ends of the colour scale, as a pair or LOW:HIGH. By default those of the values.
    about
        A `title`, `credit` and `disclaimer`. By default the `[about]` of the archive's last run.

    Returns
    -------
    Path
        The file written.

    Raises
    ------
    InputError
        For days or a variable that the archive lacks, or without the extra `plots`.

    Examples
    --------
    >>> townmet.draw_map("out/sample", "out/snow.png", variable="swe", date="2024-03-01").name
    'snow.png'
    """
    question = Question.of(locals() | {"variables": variable})
    require_extra("plots", "matplotlib")
    path, limits = as_path(out), _limits_given(colour_range)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path} should end in .png, .svg or .pdf.")
    selection = replace(select_one_period(archive, question, date), about=about)
    if (count := len(set(names_asked(question)))) > 1:
        raise InputError(f"A map shows one variable, but --variable names {count}.")
    outlines, pixels = None, selection.archive.targets
    if grid_of(pixels) and selection.zones is not None:  # the pixels are shown, under the outlines
        outlines = selection.targets["outline"]
        selection = replace(selection, targets=pixels, positions=np.arange(len(pixels)), zones=None)
    figure = map_figure(selection, selection.shown, title, limits, outlines)
    selection.warn_of_blanks()
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
    return path


def map_figure(
    selection: Selection,
    name: str,
    title: str | None,
    limits: tuple[float, float] | None,
    outlines: pd.Series | None = None,
) -> Any:
    from matplotlib.figure import Figure

    grid = grid_of(selection.archive.targets)
    measured, targets = selection.variables[:1], selection.targets
    column = selection.columns(measured)[name]
    found = selection.whole(measured).values
    values = found[name][0].astype(float)
    figure = Figure(figsize=_size_for(grid, targets), layout="constrained")
    axes = figure.subplots()
    style = _style(name, column, values, limits)
    if grid:
        drawn = draw_raster(axes, grid, targets, values, outlines, **style)
    elif selection.zones is not None or selection.are_townships:
        if selection.zones is not None:
            drawn = draw_zones(axes, targets["outline"], array=values, **style)
        else:
            drawn = draw_townships(axes, targets, array=values, **style)
        draw_cities(axes)
        draw_scale_bar(axes)
    else:
        drawn = draw_points(axes, targets, values, **style)
        draw_scale_bar(axes, targets["lat"].mean())
    _explain_blanks(axes, selection, values, outlines is not None)
    if not np.isnan(values).all():
        _add_colour_bar(axes, drawn, name, column, frost_year(name, selection.periods[0]))
    title = title or selection.credits.get("title")
    heading = [
        *textwrap.wrap(column.long_name, 52),
        *_days_shown(selection, name, found),
    ]
    figure.suptitle(
        "\n".join([title, *heading] if title else heading), fontsize=12, parse_math=False
    )
    method = method_in_words(
        selection.settings, bool({"rs", "et0_pm"} & {*selection.measures[measured[0]].inputs})
    )
    words = [selection.credits.get(key, "") for key in ("credit", "disclaimer")]
    source = textwrap.fill(
        " ".join([f"{method}.", *filter(None, words), f"Drawn by townmet {__version__}."]), 100
    )
    source = "\n".join([*(textwrap.fill(each.public, 100) for each in selection.remarks), source])
    if selection.archive.is_synthetic:
        source = f"{SYNTHETIC_NOTE}.\n{source}"
    figure.supxlabel(source, fontsize=7.5, color="#555", parse_math=False)
    return figure


def _size_for(grid: Grid | None, targets: pd.DataFrame) -> tuple[float, float]:
    """In inches. A raster's picture has about its shape."""
    if grid is None:
        return 6.2, 8.6
    narrowing = np.cos(np.radians(targets["lat"].mean())) if grid.crs.is_geographic else 1
    shape = abs(grid.height * grid.y_step / (grid.width * grid.x_step * narrowing))
    return 7.2, float(np.clip(1.9 + 5.4 * shape, 4, 9))


def _days_shown(selection: Selection, name: str, found: Mapping[str, Array]) -> list[str]:
    """The days that the picture rests on, which may be fewer than those asked for."""
    timeline, (period,), subject = selection.timeline, selection.periods, selection.variables[0]
    measure = selection.measures[subject]
    if split_normal_column(name)[1] in OF_THE_NORMAL_ALONE:
        whole = timeline.uncut if measure.is_yearly and timeline.uncut else period
        return [calendar_days_in_words(whole)]
    asked = period_in_words(timeline, period)
    if timeline.is_daily or measure.is_yearly or np.isnan(found[name]).all():
        return [asked]
    counts = found[f"{subject}_days"][~np.isnan(found[name])]
    if counts.min() == len(period):
        return [asked]
    fewest = f"{counts.min()} to " if counts.min() < counts.max() else ""
    note = f"From {fewest}{counted(counts.max(), 'day')} of the {len(period)} asked for"
    days = selection.archive.days_with(next((n for n in measure.inputs if n in ELEMENTS), "tmax"))
    days = days[np.isin(days, period)]
    had = range(days[0], days[-1] + 1) if len(days) else period
    return [period_in_words(replace(timeline, kind="all", to_date=None), had), note]


def _limits_given(given: str | tuple[float, float] | None) -> tuple[float, float] | None:
    if given is None:
        return None
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"--colour-range is {given!r}, but it should be LOW:HIGH, such as 0:30.")
    return low, high


def _style(
    name: str, column: Variable, values: Array, limits: tuple[float, float] | None
) -> dict[str, Any]:
    from matplotlib import colormaps, colors

    scale = colormaps[column.colours].with_extremes(bad=_NO_DATA)
    if column.classes and limits is None:
        edges = [-1000, *class_edges(column), 1000]
        steps_of = colors.ListedColormap(colour_steps(column, len(edges) - 1))
        return {
            "cmap": steps_of.with_extremes(bad=_NO_DATA),
            "norm": colors.BoundaryNorm(edges, steps_of.N),
        }
    steps = np.unique(values[~np.isnan(values)])
    is_count = not column.decimals and column.label != DAY_OF_YEAR
    if is_count and limits is None and 0 < len(steps) <= _MOST_STEPS:
        return {
            "cmap": scale,
            "norm": colors.BoundaryNorm(np.append(steps, steps[-1] + 1) - 0.5, scale.N),
        }
    return {"cmap": scale, "norm": colors.Normalize(*(limits or colour_limits(name, values)))}


def _explain_blanks(axes: Any, selection: Selection, values: Array, has_outlines: bool) -> None:
    from matplotlib.patches import Patch

    keys = [Patch(facecolor=_NO_DATA, label="No value")] if np.isnan(values).any() else []
    if selection.zones is not None:
        keys.append(Patch(label="In no zone", **NOT_SHOWN))
    elif selection.are_townships and len(values) < len(list_townships()):
        keys.append(Patch(label="Not shown", **NOT_SHOWN))
    if has_outlines:
        keys.append(Patch(label="Zones", facecolor="none", **ZONE_OUTLINE))
    if keys and grid_of(selection.targets):  # a raster leaves no corner free
        axes.legend(
            handles=keys,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            frameon=False,
            fontsize=9,
            borderaxespad=0,
        )
    elif keys:
        axes.legend(
            handles=keys, loc="lower left", bbox_to_anchor=(0, 0.05), frameon=False, fontsize=9
        )


def _add_colour_bar(axes: Any, drawn: Any, name: str, column: Variable, year: int) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    values = drawn.get_array()
    beyond = (bool(values.min() < drawn.norm.vmin), bool(values.max() > drawn.norm.vmax))
    extend = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(
        beyond, "neither"
    )
    bar = axes.figure.colorbar(drawn, ax=axes, shrink=0.55, label=column.label, extend=extend)
    if (edges := getattr(drawn.norm, "boundaries", None)) is not None:
        steps = (edges[:-1] + 0.5).astype(int).tolist()
        labels = [_meaning(step) if name == "quality" else str(step) for step in steps]
        if column.classes:
            labels = [label.replace(" in ", " in\n") for label in class_labels(column)]
            bar.set_label("")
        bar.set_ticks((edges[:-1] + edges[1:]) / 2, labels=labels)
        bar.minorticks_off()
    elif column.label == DAY_OF_YEAR:
        bar.locator = MaxNLocator(8, integer=True)
        bar.formatter = FuncFormatter(lambda day, _: day_of_year_in_words(day, year))
        bar.set_label("")


def _meaning(flags: int) -> str:
    return ",\n".join(str(flag.name).replace("_", " ") for flag in Quality(flags)) or "no flag"
