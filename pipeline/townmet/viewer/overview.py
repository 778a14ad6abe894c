"""The replies about the whole archive: what it offers, its last run, and the map."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.coverage import coverage_on
from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import date_of, dates_of, days_of_year, overlap, years_of
from townmet.common.messages import gathering, warn
from townmet.export.crop_models import CROP_MODELS
from townmet.export.drawing import class_edges, class_labels, colour_limits, colour_steps
from townmet.summaries.captions import calendar_days_in_words, credits_of
from townmet.summaries.index_table import DAY_OF_YEAR, INDICES
from townmet.summaries.measures import evapotranspiration_in, frost_year, has_percent_of_normal
from townmet.summaries.normals import Normal
from townmet.summaries.periods import Timeline, whole_periods
from townmet.summaries.resolving import period_holding
from townmet.summaries.selection import Selection
from townmet.townships.rasters import grid_of
from townmet.townships.towns import LANDMARKS, TOWNS
from townmet.viewer.headlines import (
    EXTREMES,
    NAMES,
    days_in_words,
    decimals_by_size,
    is_spring_under_way,
    name_in_words,
    years_in_words,
)
from townmet.viewer.queries import (
    ServedArchive,
    View,
    as_list,
    notes_of,
    refusal,
    without_paths,
)
from townmet.viewer.search import name_to_find

_STANDARD_NORMAL = Normal(range(1991, 2021))
_FEWEST_YEARS = 3
_OUTLINE_DEGREES = 0.003  # finer bends of a zone's outline are left out
_SHOWN = {
    "anomaly": "departure from the normal of",
    "percent": "percent of the normal of",
    "once_in": "how rare among",
    "normal": "normal of",
}


def about_archive(served: ServedArchive) -> dict[str, Any]:
    archive, latest = served.archive, served.recorded[-1]
    stored, et0 = set(archive.contents.variables), evapotranspiration_in(archive)
    return {
        "about": credits_of(archive, served.settings.publishers_words),
        "usual_title": "Weather by township" if "south" in archive.targets else "Daily weather",
        "state": zlib.crc32(repr(served.state).encode()),  # also tells of a correction
        "first_day": str(date_of(archive.days[0])),
        "latest_day": str(date_of(latest)),
        "frost_date": _frost_date(archive, latest),
        "stations": int(archive.station_counts["tmax"][latest - archive.days.start]),
        "coverage": list(map(asdict, coverage_on(archive, latest))),
        "variables": [
            {
                "name": name,
                "title": NAMES.get(name, measure.title),
                "thresholds": [known._asdict() for known in measure.thresholds],
                "is_index": name in INDICES,
                "is_yearly": measure.is_yearly,
                "is_total": measure.reduction == "sum",
                "has_percent": has_percent_of_normal(measure),
                "extremes": {key[1]: title for key, title in EXTREMES.items() if key[0] == name},
            }
            for name, measure in served.offered.items()
        ],
        "crop_models": [
            name
            for name, model in CROP_MODELS.items()
            if stored.issuperset(et0 if need == "et0" else need for need in model.needs)
        ],
        "normal": _usual_normal(archive),
        "run": _last_run(served.folder) if served.settings.viewer.show_warnings else None,
    }


def _frost_date(archive: Archive, latest: int) -> str:
    """The date at which to open an autumn frost; empty for the latest.

    Before autumn, and with no normal, there would be nothing to show of this year.
    """
    last_year = days_of_year(date_of(latest).year - 1)[-1]
    is_too_early = date_of(latest).month < 9 and not _usual_normal(archive)
    return str(date_of(last_year)) if is_too_early and last_year in archive.days else ""


def _usual_normal(archive: Archive) -> str | None:
    """The normal to offer: 1991-2020 if it is there, or else the last 30 whole years or fewer."""
    years, days = np.unique(years_of(archive.days_with("tmax")), return_counts=True)
    whole = years[days >= 365]
    if np.isin(whole, _STANDARD_NORMAL.years).sum() >= _STANDARD_NORMAL.years_needed:
        return str(_STANDARD_NORMAL)
    for first in whole[whole > whole.max(initial=0) - 30]:
        normal = Normal(range(first, whole[-1] + 1))
        if (whole >= first).sum() >= max(normal.years_needed, _FEWEST_YEARS):
            return str(normal)
    return None


def _last_run(folder: Path) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / "last_run.json").read_bytes())
        paths = list(_texts_in(record["settings"]))
        problems = [record["error"]] if "error" in record else []
        return {
            "is_ok": record["status"] == "ok",
            "started": record["started"],
            "warnings": [
                without_paths(text, folder, paths) for text in (*problems, *record["warnings"])
            ],
        }
    except (OSError, ValueError, LookupError, TypeError):
        return None  # an archive is whole without its record


def _texts_in(setting: object) -> Iterator[str]:
    if isinstance(setting, str):
        yield setting
    elif isinstance(setting, dict | list):
        for part in setting.values() if isinstance(setting, dict) else setting:
            yield from _texts_in(part)


def about_targets(served: ServedArchive) -> dict[str, Any]:
    targets = served.archive.targets
    names = [name for name in ("lat", "lon", "south", "north", "east", "west") if name in targets]
    outlines = {} if served.zones is None else served.zones[1]["outline"]
    towns, pixels = TOWNS, {}
    if grid := grid_of(targets):
        lats, lons = grid.corners(targets)
        pixels = {"corners": np.dstack([lats, lons]).round(6).tolist()}
        towns = {
            name: (lat, lon)
            for name, (lat, lon) in TOWNS.items()
            if lats.min() < lat < lats.max() and lons.min() < lon < lons.max()
        }
    return {
        **pixels,
        "ids": targets.index.tolist(),
        **{name: as_list(targets[name].to_numpy(), 6 if grid else 4) for name in names},
        "towns": [
            {"name": name, "lat": lat, "lon": lon, "is_landmark": name in LANDMARKS}
            for name, (lat, lon) in towns.items()
        ],
        "zones": [_outline(name, shape) for name, shape in outlines.items()],
    }


def _outline(name: str, outline: Any) -> dict[str, Any]:
    import shapely

    simple = shapely.segmentize(outline.simplify(_OUTLINE_DEGREES), 0.25)
    rings = shapely.get_rings(shapely.get_parts(simple))
    inside = outline.representative_point()
    return {
        "name": name,
        "to_find": name_to_find(name),
        "lat": inside.y,
        "lon": inside.x,
        "rings": [shapely.get_coordinates(ring)[:, ::-1].round(4).tolist() for ring in rings],
    }


def about_days(served: ServedArchive, view: View) -> dict[str, Any]:
    """A view's days, the periods before and after, and the years that it can be compared with."""
    timeline, recorded = view.timeline(served), served.recorded
    period, whole = timeline.periods[0], timeline.uncut or timeline.periods[0]
    shown, own = overlap(period, recorded), date_of(period[0]).year
    years = range(date_of(recorded[-1]).year, date_of(recorded[0]).year - 1, -1)
    return {
        "first": str(date_of(shown[0])),
        "last": str(date_of(shown[-1])),
        "earlier": _step(timeline, view, recorded, -1),
        "later": _step(timeline, view, recorded, 1),
        "other_years": [
            [str(year), years_in_words(timeline.same_days(whole, year))]
            for year in years
            if year != own or year == view.other_year
        ],
    }


def about_map(served: ServedArchive, view: View) -> dict[str, Any]:
    with gathering(pass_on=False) as messages:
        show = view.show
        if show != "value" and view.normal is None:
            words = "There is no normal to compare with, so the map shows the values."
            warn("no_normal", words, public=words)
        selection, name, values = _layer(served, view, show)
        is_frost = selection.measures[view.variable].is_yearly
        if (
            is_frost
            and view.normal
            and selection.timeline.to_date
            and np.isnan(values).mean() > 0.5
        ):
            selection, name, values = _layer(served, view, show := "normal")
            if selection.normal:
                words = "In most places it has not come yet this year, so the map is of its normal."
                warn("normal_shown", words, public=words)
        selection.warn_of_blanks()
    # The map itself shows that it is blank, and a normal has no frost that is still to come.
    unsaid = {"all_blank", "no_frost"} if show == "normal" else {"all_blank"}
    column, period = selection.columns([view.variable])[name], selection.periods[0]
    title, days = name_in_words(selection), days_in_words(selection)
    if name != view.variable:
        title += f": {_SHOWN[show]} {selection.normal}"
    elif is_spring_under_way(selection):
        title += ": the latest so far"
    if name.endswith("_normal"):
        days = "" if is_frost else calendar_days_in_words(period)
    limits = _steady_limits(selection, name, values)
    year = frost_year(name, period) if column.label == DAY_OF_YEAR else None
    return {
        "title": title,
        "period": days,
        "unit": column.label,
        "is_anomaly": name.endswith("_anomaly"),
        "decimals": decimals_by_size(column),
        "year_of_dates": year,
        "dates": year and _dates_by_number(year, limits),
        "values": as_list(values),
        "limits": limits,
        "colours": colour_steps(column, len(column.classes) + 1 if column.classes else 64),
        "classes": {"edges": class_edges(column), "labels": class_labels(column)}
        if column.classes
        else None,
        "warnings": notes_of(messages, but=unsaid),
        "download": export_flags(selection) | {"variable": name},
    }


def _dates_by_number(year: int, limits: tuple[float, float]) -> dict[int, str]:
    """The date of each day of the year that a value or the legend may have."""
    numbers = np.arange(min(1, int(limits[0])), max(366, int(limits[1])) + 1)
    dates = dates_of(days_of_year(year).start - 1 + numbers).astype(str)
    return dict(zip(numbers.tolist(), dates.tolist(), strict=True))


def _step(timeline: Timeline, view: View, recorded: range, steps: int) -> dict[str, str] | None:
    """The changes of the page's address that give the period before or after; None at the ends.

    A span keeps its length, so its last step may be a short one.
    """
    period, kind = timeline.periods[0], timeline.kind
    room = period[0] - recorded[0] if steps < 0 else recorded[-1] - period[-1]
    shift = steps * min(len(period), room)
    if kind in ("day", "all"):
        beside = range(period.start + shift, period.stop + shift)
    elif timeline.season:
        beside = timeline.season.starting_in(date_of(period[0]).year + steps)
    else:
        beside = period_holding(period[0] - 1 if steps < 0 else period.stop, kind, None)
    if room <= 0 or not (beside := overlap(beside, recorded)):
        return None
    # With no date, the address follows the latest day.
    last = "" if beside[-1] == recorded[-1] else str(date_of(beside[-1]))
    if view.start and kind in ("day", "all"):
        return {"start": str(date_of(beside[0])), "end": last, "date": ""}
    return {"date": last, "end": ""}


def _layer(served: ServedArchive, view: View, show: str) -> tuple[Selection, str, Array]:
    """The map's selection, column name and values. Without a normal, the plain values are shown."""
    selection = view.but(normal=None if show == "value" else view.normal).select(served)
    name = f"{view.variable}_{show}" if selection.normal else view.variable
    if name not in selection.columns([view.variable]):
        raise refusal("show", "This has no percent of normal. Show its departure.")
    selection = replace(selection, question=replace(selection.question, variables=name))
    return selection, name, selection.whole([view.variable]).values[name][0].astype(float)


def _steady_limits(selection: Selection, name: str, values: Array) -> tuple[float, float]:
    """The ends of the colour scale, as round numbers. All days of a month share one scale."""
    if selection.timeline.is_daily and name in selection.variables:
        (month,) = whole_periods("month", selection.periods[0], None)
        values = selection.daily(name, month)
    low, high = colour_limits(name, values)
    power = 10 ** np.floor(np.log10(high - low))
    step = power if high - low > 5 * power else power / 2
    return float(np.floor(low / step) * step), float(np.ceil(high / step) * step)


def export_flags(selection: Selection) -> dict[str, Any]:
    """The flags of `export` that give a selection's numbers."""
    asked, period = selection.question, selection.periods[0]
    is_frost = selection.measures[selection.variables[0]].is_yearly
    is_cut = period == selection.timeline.to_date and asked.period != "season" and not is_frost
    return {
        "variable": selection.variables[0],
        "period": "all" if is_cut else asked.period,
        "start": str(date_of(period[0])),
        "end": str(date_of(period[-1])),
        "season": asked.season,
        "normal": asked.normal,
        "statistic": asked.statistic,
        "until_frost": asked.until_frost,
        "allow_missing": asked.allow_missing or None,
        **(asked.thresholds or {}),
    }
