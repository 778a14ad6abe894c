"""One place's season: its days and running totals, beside the normal and its range."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.days import date_of, day_number, days_of_year, overlap
from townmet.common.errors import InputError
from townmet.common.warning import warn
from townmet.summaries.answering import latest_day, select, select_one_period
from townmet.summaries.captions import period_in_words
from townmet.summaries.normals import mean_of_years
from townmet.summaries.periods import Season, timeline_of
from townmet.summaries.question import Question
from townmet.summaries.selection import Selection
from townmet.viewer.messages import collected_warnings
from townmet.viewer.trust import trust_in_words
from townmet.viewer.views import View, as_list


def about_place(folder: Path, view: View) -> dict[str, Any]:
    if view.township is None:
        raise InputError("Name a township.")
    latest = latest_day(folder)
    day = latest if view.date is None else day_number(view.date)
    with collected_warnings(folder) as warnings:
        on_map = select_one_period(
            folder, replace(view.question(), townships=view.township, normal=None), date_of(day)
        )
        name, span = on_map.variables[0], _span_around(day, view)
        measure = on_map.measures[name]
        days = Question(
            townships=view.township,
            variables=measure.inputs[0] if measure.is_yearly else name,
            start=date_of(span[0]),
            end=date_of(span[-1]),
            normal=view.normal,
            thresholds=dict(view.thresholds),
        )
        # What does not add up is shown beside the total that follows from the temperatures.
        summed = "frost_days" if measure.is_yearly else "gdd"
        totals = replace(
            days, variables=name if measure.variable.is_total else summed, accumulate=True
        )
        charts = [_chart(_select(folder, question), span) for question in (days, totals)]
    target = on_map.targets.iloc[0]
    crop_years = range(
        days_of_year(date_of(span[0]).year).start, days_of_year(date_of(span[-1]).year).stop
    )
    crop_days = overlap(crop_years, range(_first_day(folder), latest + 1))
    return {
        "township": target.name,
        "position": as_list(target[["lat", "lon", "elevation"]].to_numpy(float)),
        "first_day": str(date_of(span[0])),
        "span": period_in_words(replace(on_map.timeline, kind="all", to_date=None), span),
        "charts": charts,
        "trust": trust_in_words(on_map),
        "warnings": list(dict.fromkeys(warnings)),
        "crop_days": {"start": str(date_of(crop_days[0])), "end": str(date_of(crop_days[-1]))},
    }


def _first_day(folder: Path) -> int:
    return Archive.open(folder).files[0].provenance.days[0]


def _span_around(day: int, view: View) -> range:
    """The season; for a day outside it, the time between two seasons; for a year, that year."""
    if view.period == "year":
        return days_of_year(date_of(day).year)
    season = Season.parse(view.season)
    span = season.latest_by(day)
    if view.period == "season" or day in span:
        return span
    return range(span.stop, season.starting_in(date_of(span[0]).year + 1).start)


def _select(folder: Path, question: Question) -> Selection:
    """Where the archive has too few years, the chart is drawn without its normal."""
    try:
        return select(folder, question)
    except InputError as error:
        selection = select(folder, replace(question, normal=None))
        warn(str(error))
        return selection


def _chart(selection: Selection, span: range) -> dict[str, Any]:
    """The normal runs to the end of the span, also where the values do not yet."""
    asked, name = selection.question, selection.variables[0]
    whole = replace(
        selection, timeline=timeline_of("day", None, asked.accumulate, span, span, None)
    )
    values = replace(whole, normal=None).whole([name]).values[name][:, 0]
    yearly = whole.normal_years(name)[:, :, 0]
    for remark in whole.remarks:
        warn(remark, public=remark)
    column = whole.columns([name])[name]
    return {
        "title": column.long_name,
        "unit": column.label,
        "decimals": column.decimals,
        "as_bars": name in ("precip", "frost_days") and not asked.accumulate,
        "values": as_list(values),
        "normal": as_list(mean_of_years(yearly)),
        "lowest": as_list(np.fmin.reduce(yearly)),
        "highest": as_list(np.fmax.reduce(yearly)),
        "download": {
            "township": selection.targets.index[0],
            "variable": name,
            "start": str(asked.start),
            "end": str(asked.end),
            "accumulate": asked.accumulate,
            "normal": asked.normal,
            **(asked.thresholds or {}),
        },
    }
