"""The shapes and the values of the page's map."""

from pathlib import Path
from typing import Any

from townmet.archive.opening import Archive
from townmet.common.days import date_of
from townmet.common.errors import InputError
from townmet.summaries.answering import select_one_period
from townmet.summaries.captions import period_in_words
from townmet.summaries.index_table import DAY_OF_YEAR
from townmet.summaries.measures import frost_year
from townmet.summaries.scales import colour_limits, colour_steps
from townmet.summaries.selection import Selection
from townmet.townships.towns import LANDMARKS, TOWNS
from townmet.viewer.messages import collected_warnings
from townmet.viewer.views import View, as_list


def about_targets(folder: Path) -> dict[str, Any]:
    targets = Archive.open(folder).targets
    names = [name for name in ("lat", "lon", "south", "north", "east", "west") if name in targets]
    return {
        "ids": targets.index.tolist(),
        **{name: as_list(targets[name].to_numpy(), 4) for name in names},
        "towns": [
            {"name": name, "lat": lat, "lon": lon, "is_landmark": name in LANDMARKS}
            for name, (lat, lon) in TOWNS.items()
        ],
    }


def about_map(folder: Path, view: View) -> dict[str, Any]:
    if view.anomaly and view.normal is None:
        raise InputError("Departures need the years of a normal, such as 1991-2020.")
    with collected_warnings(folder) as warnings:
        selection = select_one_period(folder, view.question(), view.date)
        measured, period = selection.variables[:1], selection.periods[0]
        name = measured[0] + ("_anomaly" if view.anomaly else "")
        values = selection.whole(measured).values[name][0].astype(float)
        selection.warn_of_blanks()
    column = selection.columns(measured)[name]
    return {
        "title": column.long_name,
        "period": period_in_words(selection.timeline, period),
        "unit": column.label,
        "is_anomaly": view.anomaly,
        "decimals": column.decimals,
        "year_of_dates": frost_year(name, period) if column.label == DAY_OF_YEAR else None,
        "values": as_list(values),
        "limits": colour_limits(name, values),
        "colours": colour_steps(column, 64),
        "warnings": warnings,
        "download": _as_export(selection),
    }


def _as_export(selection: Selection) -> dict[str, Any]:
    """The flags of `export` that give this map's numbers."""
    asked, period = selection.question, selection.periods[0]
    is_cut = period == selection.timeline.to_date and asked.period != "season"
    return {
        "variable": selection.variables[0],
        "period": "all" if is_cut else asked.period,
        "start": str(date_of(period[0])),
        "end": str(date_of(period[-1])),
        "season": asked.season,
        "normal": asked.normal,
        **(asked.thresholds or {}),
    }
