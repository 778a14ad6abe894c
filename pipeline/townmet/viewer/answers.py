"""The replies about one chosen place.

They hold its answer and comparisons, its charts beside the normal, and the stations behind it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.archive.history import stored_observations
from townmet.common.arrays import Array
from townmet.common.days import date_of, dates_of, day_number, days_of_year, overlap
from townmet.common.errors import InputError, counted
from townmet.common.geodesy import Places, distances_km
from townmet.common.messages import gathering
from townmet.elements.catalogue import in_table_order, variable_named
from townmet.elements.definition import companions, flags_of
from townmet.elements.registry import ELEMENTS
from townmet.summaries.captions import day_in_words
from townmet.summaries.explaining import explain
from townmet.summaries.measures import measure_named
from townmet.summaries.normals import mean_of_years
from townmet.summaries.periods import Season, timeline_of, years_later
from townmet.summaries.question import screened_by
from townmet.summaries.selection import Selection
from townmet.townships.towns import TOWNS
from townmet.viewer.headlines import (
    NAMES,
    days_counted,
    decimals_by_size,
    headline,
    key_day,
    years_in_words,
)
from townmet.viewer.overview import export_flags
from townmet.viewer.queries import (
    ServedArchive,
    View,
    as_list,
    control_of,
    in_zone,
    notes_of,
    refusal,
)
from townmet.viewer.search import find_place

_TOWN_REACH_KM, _IN_TOWN_KM = 150, 6
_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_LAST_OF_AUTUMN = 10  # the month to which a season's chart goes on
_REDUCTIONS = {"sum": "Total", "mean": "Mean", "min": "Lowest", "max": "Highest"}


class _Compared(NamedTuple):
    """Another year or place, beside the answer."""

    kind: str  # `year`, `place` or `zone`, by which its curve has its colour
    label: str
    selection: Selection


def about_place(served: ServedArchive, view: View) -> dict[str, Any]:
    if view.township is None and view.zone is None:
        raise refusal("township", "Choose a place.")
    with gathering(pass_on=False) as messages:
        answer = view.select(served)
        compared, problem = _comparisons(served, view, answer)
        span = span_of_charts(answer, view)
        charts = charts_of(answer, span, compared)
        if zone := _zone_of(served, answer):
            around = in_zone(answer, served.zone_named(zone))
            compared.append(_Compared("zone", f"All of {zone}", around))
        said = headline(answer)
        others = [{"label": each.label, **headline(each.selection)} for each in compared]
    # The headline already says if a frost has come, or days are missing.
    unsaid = {"no_frost", "until_frost", "short_sums"}
    if not said["against_normal"]:
        unsaid |= {"other_density", "unshared_inputs"}
    target, is_zone = answer.targets.iloc[0], answer.zones is not None
    return {
        "township": None if is_zone else target.name,
        "name": target.name,
        "near": "The mean over its area" if is_zone else _near(target),
        "position": as_list(target[["lat", "lon", "elevation"]].to_numpy(float)),
        "headline": said,
        "others": others,
        "problem": problem,
        "first_day": str(date_of(span[0])),
        "dates": dates_of(span).astype(str).tolist(),
        "label": f"{target.name}, {years_in_words(span)}",
        "charts": charts,
        "trust": [] if is_zone else trust_in_words(answer),
        "warnings": notes_of([*messages, *answer.remarks], but=unsaid),
        "downloads": _downloads(served, view, answer, span),
    }


def _comparisons(
    served: ServedArchive, view: View, answer: Selection
) -> tuple[list[_Compared], dict[str, str] | None]:
    """The year and the place to compare with, and a refusal of either, which spares the answer."""
    found, problem = [], None
    for control, asked in (("other_year", view.other_year), ("other_place", view.other_place)):
        try:
            if isinstance(asked, int):
                whole = answer.timeline.uncut or answer.periods[0]
                moved = _in_year(answer, asked)
                years = years_in_words(answer.timeline.same_days(whole, asked))
                found.append(_Compared("year", f"In {years}", moved))
            elif asked:
                place = {"township": None, "zone": None} | find_place(served, asked)
                other = view.but(**place).select(served)
                target = other.targets.iloc[0]
                near = "" if place["zone"] else _near(target)
                found.append(
                    _Compared("place", ", ".join(filter(None, [target.name, near])), other)
                )
        except InputError as error:
            if not control_of(error):
                raise
            problem = {"control": control, "message": error.public}
    return found, problem


def _in_year(answer: Selection, year: int) -> Selection:
    """Move a selection to the same calendar days of another year.

    A frost is looked for in the whole period, even if this year's is still under way.
    """
    timeline, archive = answer.timeline, answer.archive
    is_frost = answer.measures[answer.variables[0]].is_yearly
    if not date_of(archive.days[0]).year <= year <= date_of(archive.days[-1]).year:
        raise refusal("other_year", f"The record has no {year}. Choose a year from the list.")
    days = timeline.same_days((is_frost and timeline.uncut) or answer.periods[0], year)
    kind = "all" if timeline.to_date and not is_frost else timeline.kind
    moved = replace(timeline, kind=kind, periods=[days], to_date=None, uncut=None)
    return replace(answer, timeline=moved, days=days)


def _zone_of(served: ServedArchive, answer: Selection) -> str | None:
    """The zone that holds the township's centre."""
    if served.zones is None or answer.zones is not None:
        return None
    import shapely

    outlines, target = served.zones[1]["outline"], answer.targets.iloc[0]
    return next(iter(outlines.index[shapely.intersects_xy(outlines, target.lon, target.lat)]), None)


def _near(target: pd.Series) -> str:
    lat, lon = np.array(list(TOWNS.values())).T
    here = Places(*np.array([[target.lat], [target.lon], [0]], float))
    km = distances_km(here, Places(lat, lon, 0 * lat))[0]
    nearest = km.argmin()
    town = list(TOWNS)[nearest]
    if not _IN_TOWN_KM < km[nearest] <= _TOWN_REACH_KM:
        return f"at {town}" if km[nearest] <= _IN_TOWN_KM else ""
    east = (target.lon - lon[nearest]) * np.cos(np.radians(target.lat))
    eighths = round(np.degrees(np.arctan2(east, target.lat - lat[nearest])) / 45)
    return f"{km[nearest]:.0f} km {_COMPASS[eighths % 8]} of {town}"


def _downloads(
    served: ServedArchive, view: View, answer: Selection, span: range
) -> dict[str, dict[str, Any]]:
    """The flags of `export` for each download button.

    If the answer is of one day, the daily files hold all the days of its charts.
    """
    place = {"township" if answer.zones is None else "zone": answer.targets.index[0]}
    period, measure = answer.periods[0], answer.measures[answer.variables[0]]

    def on(days: range) -> dict[str, Any]:
        days = overlap(days, served.recorded)
        return place | {"start": str(date_of(days[0])), "end": str(date_of(days[-1]))}

    own, days = export_flags(answer) | place, period if len(period) > 1 else span
    by_day = own | on(days) | {"period": None, "season": None, "statistic": None}
    by_day["variable"] = measure.inputs[0] if measure.is_yearly else answer.variables[0]
    found = {
        "answer": own,
        "days": by_day | {"until_frost": None},
        "record": place,
    }
    if measure.reduction == "sum":
        found["running"] = by_day | {"accumulate": True}
    if answer.zones is None:
        # A crop model is started before sowing, so it gets whole years unless dates were given.
        first, last = (days_of_year(date_of(days[end]).year) for end in (0, -1))
        found["crop"] = on(period if view.start else range(first.start, last.stop))
    return found


def span_of_charts(answer: Selection, view: View) -> range:
    """The days that the charts show: the answer's period.

    A single day is shown within its season, or within the winter between two seasons.
    """
    period = answer.timeline.uncut or answer.periods[0]
    if len(period) > 1:
        return period
    season, date = Season.parse(view.season), date_of(period[0])
    span = season.latest_by(period[0])
    if period[0] in span:
        return span
    if date.year == date_of(span[0]).year and date.month <= _LAST_OF_AUTUMN:
        return range(span.start, day_number(date.replace(month=_LAST_OF_AUTUMN, day=31)) + 1)
    return range(span.stop, season.starting_in(date_of(span[0]).year + 1).start)


def charts_of(answer: Selection, span: range, compared: list[_Compared]) -> list[dict[str, Any]]:
    """A place's charts: its daily values, after their running total if the measure adds up."""
    (name,) = answer.variables
    measure = answer.measures[name]
    kinds = [(measure.inputs[0] if measure.is_yearly else name, False)]
    kinds = [(name, True)] * (measure.reduction == "sum") + kinds
    charts = []
    for shown, is_running in kinds:
        others = [_curve(answer, other, shown, span, is_running) for other in compared]
        charts.append(_chart(_by_day(answer, shown, span, is_running)) | {"others": others})
    return charts


def _curve(
    answer: Selection, other: _Compared, name: str, span: range, is_running: bool
) -> dict[str, Any]:
    """A compared curve, on the calendar days of the span. Another year's is one unbroken span."""
    years = date_of(other.selection.periods[0][0]).year - date_of(answer.periods[0][0]).year
    moved = replace(answer.timeline, kind="all").same_days(span, date_of(span[0]).year + years)
    cells = _values(_by_day(other.selection, name, moved, is_running))
    values: dict[int | None, float] = dict(zip(moved, cells, strict=True))
    on_span = [values.get(years_later(day, years), np.nan) for day in span]
    label = years_in_words(moved) if other.kind == "year" else other.label
    return {"kind": other.kind, "label": label, "values": as_list(np.array(on_span))}


def _by_day(answer: Selection, name: str, span: range, is_running: bool) -> Selection:
    """Select a measure for each day of a span. The normal also covers the days still to come."""
    question = replace(answer.question, variables=name, statistic=None)
    question = question if is_running else replace(question, until_frost=None)
    return replace(
        answer,
        question=question,
        days=span,
        measures={name: measure_named(name, answer.archive, question)},
        timeline=timeline_of("day", None, is_running, span, span, None),
    )


def _values(selection: Selection) -> Array:
    (name,) = selection.variables
    values = replace(selection, normal=None).whole([name]).values[name][:, 0]
    latest = selection.archive.days_with("tmax")[-1]
    return np.where(np.array(selection.days) <= latest, values, np.nan)


def _years(selection: Selection) -> Array:
    of_all_days = replace(selection, question=replace(selection.question, allow_missing=0))
    yearly = of_all_days.normal_years(selection.variables[0])
    return (yearly if selection.zones is None else selection.zones.mean(yearly))[:, :, 0]


def _chart(selection: Selection) -> dict[str, Any]:
    (name,), is_running = selection.variables, selection.timeline.is_running
    values, yearly, column = _values(selection), _years(selection), selection.columns([name])[name]
    title = NAMES.get(name, selection.measures[name].variable.long_name)
    return {
        "title": f"{title}, {'running total' if is_running else 'by the day'}",
        "unit": column.label,
        "decimals": decimals_by_size(column),
        "as_bars": name in ("precip", "frost_days") and not is_running,
        "values": as_list(values),
        "normal": as_list(mean_of_years(yearly), column.decimals or 1),
        "lowest": as_list(np.fmin.reduce(yearly)),
        "highest": as_list(np.fmax.reduce(yearly)),
        "variable": name,
        "is_running": is_running,
    }


def trust_in_words(selection: Selection) -> list[dict[str, str]]:
    """Say how many stations stand behind each element of an answer, and how far away they are.

    The selection is of one measure, one period and one place.
    """
    archive, inputs = selection.archive, selection.measures[selection.variables[0]].inputs
    found = []
    for element in in_table_order(e for name in inputs for e in screened_by(name, archive)):
        names = [name for name in companions(element) if name in archive.contents.variables]
        stored = archive.read(names, days_counted(selection), selection.positions)
        flags = {name: cells[:, 0] for name, cells in stored.items()}
        is_assumed = any(element in ELEMENTS[name].assumes for name in ELEMENTS.keys() & inputs)
        count, closest_km, farthest_km = (flags[name] for name in flags_of(element))
        is_kriged = f"{element}_sd" in flags
        words = _of_stations(count, closest_km, farthest_km, is_assumed, is_kriged)
        if not np.isnan(deviation := flags.get(f"{element}_sd", np.nan)).all():
            size = f"{np.nanmedian(deviation):.1f} {variable_named(element).label}"
            words += f" Two days in three, the true value is within about {size}."
        subject = ELEMENTS[element].subject
        found.append({"subject": subject[0].upper() + subject[1:], "words": words})
    if "rs" in inputs:
        words = "Estimated from the day's weather, so rough on any one day and better over weeks."
        found.append({"subject": "Radiation", "words": words})
    return found


def _of_stations(
    count: Array, closest_km: Array, farthest_km: Array, is_assumed: bool, is_kriged: bool
) -> str:
    known = count > 0
    outcome = "a usual value is assumed" if is_assumed else "there is no value"
    if not known.any():
        return f"No station in range reported, so {outcome}."
    stations = counted(int(np.median(count[known])), "station")
    closest, farthest = (f"{np.median(km[known]):.0f} km" for km in (closest_km, farthest_km))
    words = (
        f"{'From' if len(count) == 1 else 'On a typical day, from'} {stations}. "
        f"The closest is {closest} away, the farthest {farthest}."
    )
    if is_kriged:  # which also uses stations beyond those that the archive counts
        words = (
            f"Kriged from the whole network. {'That' if len(count) == 1 else 'On a typical'} day "
            f"the closest station is {closest} away, with {stations} within {farthest}."
        )
    if not known.all():
        words += f" On {counted(int((~known).sum()), 'day')} none reported, and {outcome}."
    return words


def about_stations(served: ServedArchive, view: View) -> dict[str, Any]:
    """The table of the stations behind an answer, with their readings.

    They are the stations used on the answer's `key_day`. Each has that day's reading, and its
    total, mean or extreme over the period.
    """
    with gathering(pass_on=False):
        answer = view.select(served)
        (name,), period = answer.variables, days_counted(answer)
        day = min(key_day(answer, answer.whole([name]).values[name].item()), served.recorded[-1])
        try:
            explained = explain(served.folder, answer.targets.index[0], date_of(day))
            observed = stored_observations(served.folder, period, checked=True).table(period)
        except InputError:
            return {
                "words": "The stations' own readings were not kept for this day.",
                "elements": [],
            }
    measure = answer.measures[name]
    behind = in_table_order(e for each in measure.inputs for e in screened_by(each, answer.archive))
    elements = []
    for element in (each for each in behind if explained.get(each, {}).get("stations")):
        variable = variable_named(element)
        reduction = answer.question.statistic or ("sum" if variable.is_total else "mean")
        has_period = len(period) > 1 and element in observed and not measure.is_yearly
        rows = explained[element]["stations"]
        for row in rows if has_period else ():
            own = observed.loc[observed["station_id"] == row["station_id"], element]
            row |= {"over_period": float(own.agg(reduction)), "days": int(own.count())}
        elements.append(
            {
                "title": NAMES.get(element, variable.long_name),
                "unit": variable.label,
                "decimals": decimals_by_size(variable)[0],
                "period_title": _REDUCTIONS[reduction] if has_period else None,
                "stations": rows,
                "note": _of_weights([row["weight"] for row in rows]),
            }
        )
    words = f"The stations that counted most on {day_in_words(day)}, nearest first."
    words += " On other days they may differ." * (len(period) > 1)
    return {"words": words if elements else "", "days": len(period), "elements": elements}


def _of_weights(weights: list[float]) -> str:
    """Explain weights that do not add up to 100%, or are negative, as kriging's may be."""
    words = []
    if rest := round(100 * (1 - sum(weights))):
        words.append(f"All other stations together have the remaining {rest}%.")
    if round(100 * min(weights)) < 0:
        words.append("Kriging gives a negative weight to a station that lies behind a nearer one.")
    return " ".join(words)
