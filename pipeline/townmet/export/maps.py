"""One variable or index, for one day or period, as a picture for a bulletin."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.archive.history import stored_observations
from townmet.common import defaults
from townmet.common.arrays import Array
from townmet.common.days import DateLike
from townmet.common.errors import InputError, require_extra
from townmet.common.files import PathLike, as_path, replacing
from townmet.common.geodesy import Places
from townmet.elements.definition import Quality, Variable
from townmet.export.drawing import (
    NOT_SHOWN,
    ZONE_OUTLINE,
    class_edges,
    class_labels,
    colour_limits,
    colour_steps,
    day_of_year_in_words,
    draw_cities,
    draw_outlines,
    draw_points,
    draw_raster,
    draw_scale_bar,
    draw_townships,
    draw_zones,
    project,
)
from townmet.export.map_words import heading_of, notes_on
from townmet.settings.model import Settings
from townmet.summaries.index_table import DAY_OF_YEAR
from townmet.summaries.measures import frost_year, names_asked, split_normal_column
from townmet.summaries.question import Question, screened_by
from townmet.summaries.selection import Selection, Source, select_one_period
from townmet.summaries.zones import ZoneFile, read_zones
from townmet.townships.rasters import Grid, grid_of
from townmet.townships.survey import list_townships
from townmet.townships.targets import Point

_NO_DATA = "#8c8c8c"  # far darker than "near normal", and of no hue that a scale has
_STATION: dict[str, Any] = {"marker": "o", "markersize": 3.6, "color": "#111", "linestyle": "none"}
_STATION |= {"markeredgecolor": "white", "markeredgewidth": 0.6, "clip_on": False}
_MOST_STEPS = 16  # whole numbers that each get a colour of their own
# The frame, in inches. It is the same whatever the words, so that a set of maps lines up.
_SIZE, _HEAD, _FOOT, _LEGEND, _MARGIN = (6.4, 9.0), 0.95, 1.15, 2.15, 0.25
_LETTER_WIDTH, _LINE_HEIGHT = 0.56, 1.22  # as shares of the size of the type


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
    stations: bool = False,
    settings: Settings | None = None,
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
    stations
        Mark the stations that reported in the period.
    settings
        A config, whose `viewer.zones` are drawn as outlines.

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
    outlines, pixels = _outlines_in(settings), selection.archive.targets
    if grid_of(pixels) and selection.zones is not None:  # the pixels are shown, under the outlines
        outlines = selection.targets["outline"]
        selection = replace(selection, targets=pixels, positions=np.arange(len(pixels)), zones=None)
    figure = map_figure(selection, selection.shown, title, limits, outlines, stations)
    selection.warn_of_blanks()
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
    return path


def _outlines_in(settings: Settings | None) -> pd.Series | None:
    if settings is None or (viewer := settings.viewer).zones is None:
        return None
    names = ("viewer.zones", "viewer.zone_field", "viewer.zone_layer")
    return read_zones(ZoneFile(viewer.zones, viewer.zone_field, viewer.zone_layer, names))


def map_figure(
    selection: Selection,
    name: str,
    title: str | None,
    limits: tuple[float, float] | None,
    outlines: pd.Series | None = None,
    with_stations: bool = False,
) -> Any:
    """A matplotlib figure of the column `name`, with any `outlines` drawn over it."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    grid = grid_of(selection.archive.targets)
    measured, targets = selection.variables[:1], selection.targets
    column = selection.columns(measured)[name]
    found = selection.whole(measured).values
    values = found[name][0].astype(float)
    is_alberta = not grid and (selection.zones is not None or selection.are_townships)
    figure = Figure(figsize=_size_for(grid, targets))
    width, height = figure.get_size_inches()
    left, below = (_MARGIN, _FOOT) if is_alberta else (0.85, _FOOT + 0.5)  # for the axes' labels
    axes = _axes_at(figure, left, below, width - _LEGEND - left, height - _HEAD - below)
    style = _style(name, column, values, limits)
    if grid:
        drawn = draw_raster(axes, grid, targets, values, **style)
    elif selection.zones is not None:
        drawn = draw_zones(axes, targets["outline"], array=values, **style)
    elif selection.are_townships:
        drawn = draw_townships(axes, targets, array=values, **style)
    else:
        drawn = draw_points(axes, targets, values, **style)
        draw_scale_bar(axes, targets["lat"].mean())
    if is_alberta:
        draw_cities(axes)
        draw_scale_bar(axes)

    projection = grid.project if grid else project if is_alberta else lambda lon, lat: (lon, lat)
    keys = _keys_to_blanks(selection, values)
    if outlines is not None and selection.zones is None:
        # A pale line under the dark one shows on the darkest colours.
        for look in ({"edgecolor": "#ffffff80", "linewidth": 1.4}, ZONE_OUTLINE):
            draw_outlines(axes, outlines, projection, facecolors="none", **look)
        keys.append(Patch(label="Zones", facecolor="none", **ZONE_OUTLINE))
    if with_stations:
        places = _stations_behind(selection)
        axes.apply_aspect()  # which settles the limits
        x, y = projection(places.lon, places.lat)
        is_inside = (x == x.clip(*axes.get_xlim())) & (y == y.clip(*axes.get_ylim()))
        spots = x[is_inside], y[is_inside]
        keys += axes.plot(*spots, label="Weather station", scalex=False, scaley=False, **_STATION)
    if not np.isnan(values).all():
        _add_colour_bar(figure, drawn, name, column, frost_year(name, selection.periods[0]))
    if keys:
        corner = (1 - (_LEGEND - 0.2) / width, (_FOOT + 0.1) / height)
        figure.legend(handles=keys, loc=corner, frameon=False, fontsize=9, handlelength=1.4)

    heading, *details = heading_of(selection, name, found)
    publisher = title or selection.credits.get("title", "")
    _fit(figure.text(0, 0, "", color="#444"), [publisher], 10, height - 0.12, 0.2)
    _fit(figure.suptitle("", fontweight="bold"), [heading], 13, height - 0.33, 0.27)
    _fit(figure.text(0, 0, "", color="#222"), details, 10, height - 0.6, _HEAD - 0.58)
    notes = list(notes_on(selection, name, bool(np.isnan(values).any())))
    _fit(figure.supxlabel("", color="#444"), notes, 7.5, _FOOT - 0.03, _FOOT - 0.12)
    return figure


def _size_for(grid: Grid | None, targets: pd.DataFrame) -> tuple[float, float]:
    """In inches. A raster's picture has about its shape."""
    if grid is None:
        return _SIZE
    narrowing = np.cos(np.radians(targets["lat"].mean())) if grid.crs.is_geographic else 1
    shape = abs(grid.height * grid.y_step / (grid.width * grid.x_step * narrowing))
    return 8, float(np.clip(2.6 + 5 * shape, 6.5, 9.5))


def _axes_at(figure: Any, *inches: float) -> Any:
    """Axes with this left edge, lower edge, width and height."""
    return figure.add_axes(np.divide(inches, [*figure.get_size_inches()] * 2))


def _fit(text: Any, paragraphs: list[str], points: float, top: float, room: float) -> None:
    """Set text in a band across the figure [inches]. Long text gets smaller type, not more room."""
    width, height = text.figure.get_size_inches()
    letter = _LETTER_WIDTH * (1.1 if text.get_fontweight() == "bold" else 1)
    while True:
        letters = int((width - 2 * _MARGIN) * 72 / (points * letter))
        lines = [line for each in paragraphs for line in textwrap.wrap(each, letters)]
        if len(lines) * points * _LINE_HEIGHT <= room * 72 or points < 4:
            break
        points -= 0.25
    text.set(text="\n".join(lines), fontsize=points, parse_math=False)
    text.set(x=_MARGIN / width, y=top / height, ha="left", va="top")


def _stations_behind(selection: Selection) -> Places:
    """Those that reported in the period. Where precipitation is among the inputs, only gauges."""
    archive, inputs = selection.archive, selection.measures[selection.variables[0]].inputs
    if not archive.files:
        raise InputError(
            "A Dataset does not hold its stations, so --stations cannot mark them. Draw the map "
            "from an archive's folder, which `run` writes."
        )
    elements = {element for name in inputs for element in screened_by(name, archive)}
    elements = {"precip"} if "precip" in inputs else elements or {"tmax", "tmin"}
    observed = stored_observations(archive.folder, selection.periods[0], checked=True)
    has_reported = np.full(len(observed.sites), False)
    for name in elements & observed.values.keys():
        has_reported[observed.site[~np.isnan(observed.values[name])]] = True
    return observed.places[np.flatnonzero(has_reported)]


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


def _keys_to_blanks(selection: Selection, values: Array) -> list[Any]:
    from matplotlib.patches import Patch

    keys = [Patch(facecolor=_NO_DATA, label="No value")] if np.isnan(values).any() else []
    if selection.zones is not None:
        keys.append(Patch(label="In no zone", **NOT_SHOWN))
    elif selection.are_townships and len(values) < len(list_townships()):
        keys.append(Patch(label="Not shown", **NOT_SHOWN))
    return keys


def _add_colour_bar(figure: Any, drawn: Any, name: str, column: Variable, year: int) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    values = drawn.get_array()
    beyond = (bool(values.min() < drawn.norm.vmin), bool(values.max() > drawn.norm.vmax))
    extend = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(
        beyond, "neither"
    )
    width, height = figure.get_size_inches()
    room = height - _HEAD - _FOOT
    slot = _axes_at(figure, width - _LEGEND + 0.25, _FOOT + 0.25 * room, 0.22, 0.65 * room)
    bar = figure.colorbar(drawn, cax=slot, label=column.label, extend=extend)
    slot.tick_params(labelsize=9)
    if (edges := getattr(drawn.norm, "boundaries", None)) is not None:
        steps = (edges[:-1] + 0.5).astype(int).tolist()
        labels = [_meaning(step) if name == "quality" else str(step) for step in steps]
        if column.classes:
            labels = [label.replace(" in ", " in\n") for label in class_labels(column)]
            slot.tick_params(length=0)
            bar.set_label("")
        bar.set_ticks((edges[:-1] + edges[1:]) / 2, labels=labels)
        bar.minorticks_off()
    elif column.label == DAY_OF_YEAR:
        bar.locator = MaxNLocator(8, integer=True)
        bar.formatter = FuncFormatter(lambda day, _: day_of_year_in_words(day, year))
        bar.set_label("")
    elif split_normal_column(name)[1] == "percent":
        top = drawn.norm.vmax
        bar.formatter = FuncFormatter(
            lambda share, _: f"{share:g}%{' or more' * bool(share == top)}"
        )
        bar.set_label("")
    if column.sides and edges is None:
        for side, (y, edge) in zip(column.sides, ((-0.07, "top"), (1.07, "bottom")), strict=True):
            slot.text(0, y, side, transform=slot.transAxes, va=edge, fontweight="bold", fontsize=10)


def _meaning(flags: int) -> str:
    return ",\n".join(str(flag.name).replace("_", " ") for flag in Quality(flags)) or "no flag"
