"""One place's days and running totals, beside the normal, its range, and what it is compared to."""

from dataclasses import replace
from typing import Any

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import date_of, day_number
from townmet.summaries.measures import measure_named
from townmet.summaries.normals import Normal, mean_of_years
from townmet.summaries.periods import Season, timeline_of
from townmet.summaries.selection import Selection
from townmet.viewer.headlines import NAMES, decimals_known
from townmet.viewer.views import View, as_list

_LAST_OF_AUTUMN = 10  # the month to which a season's chart goes on


def span_of_charts(answer: Selection, view: View) -> range:
    """The answer's own days. One day is shown in its season, or in the winter between two."""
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


def charts_of(
    answer: Selection, span: range, other_year: int | None, other_places: dict[str, Selection]
) -> list[dict[str, Any]]:
    """Running totals come first, for what adds up."""
    (name,) = answer.variables
    measure = answer.measures[name]
    kinds = [(measure.inputs[0] if measure.is_yearly else name, False)]
    kinds = [(name, True)] * (measure.reduction == "sum") + kinds
    charts = []
    for shown, is_running in kinds:
        own = _by_day(answer, shown, span, is_running)
        others = {
            label: _values(_by_day(other, shown, span, is_running))
            for label, other in other_places.items()
        }
        if other_year is not None:
            that_year = replace(own, normal=Normal(range(other_year, other_year + 1)))
            others[str(other_year)] = _years(that_year)[0]
        charts.append(_chart(own, others))
    return charts


def _by_day(answer: Selection, name: str, span: range, is_running: bool) -> Selection:
    """The normal runs to the end of the span, also where the values do not yet."""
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


def _chart(selection: Selection, others: dict[str, Array]) -> dict[str, Any]:
    (name,), is_running = selection.variables, selection.timeline.is_running
    values, yearly, column = _values(selection), _years(selection), selection.columns([name])[name]
    title = NAMES.get(name, selection.measures[name].variable.long_name)
    return {
        "title": f"{title}, {'running total' if is_running else 'by the day'}",
        "unit": column.label,
        "decimals": decimals_known(column, 100 if is_running else 1),
        "as_bars": name in ("precip", "frost_days") and not is_running,
        "values": as_list(values),
        "normal": as_list(mean_of_years(yearly)),
        "lowest": as_list(np.fmin.reduce(yearly)),
        "highest": as_list(np.fmax.reduce(yearly)),
        "others": [{"label": label, "values": as_list(cells)} for label, cells in others.items()],
        "variable": name,
        "is_running": is_running,
    }
