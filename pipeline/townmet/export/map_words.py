"""What a map says: its title, the line under it, and the notes for its reader."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from townmet.archive.layout import SYNTHETIC_NOTE
from townmet.common.arrays import Array
from townmet.common.days import months_of
from townmet.common.errors import counted
from townmet.elements.registry import ELEMENTS
from townmet.summaries.captions import (
    calendar_days_in_words,
    day_in_words,
    method_in_words,
    period_in_words,
)
from townmet.summaries.index_table import DAY_OF_YEAR, INDICES
from townmet.summaries.measures import OF_THE_NORMAL_ALONE, split_normal_column
from townmet.summaries.selection import Selection
from townmet.version import __version__

_COMPARISONS = {
    "normal": "Normal of {}",
    "anomaly": "Difference from the normal of {}",
    "percent": "Percent of the normal of {}",
    "percentile": "Rank among the years {}",
    "once_in": "Compared with the same time of year in {}",
    "p10": "One year in ten is {low} than this, in {}",
    "p90": "One year in ten is {high} than this, in {}",
    "short_years": "Years of {} that lack days",
}
_RAIN_MONTHS = {5, 6, 7, 8, 9}
# The codes of remarks: on blank places, and on the period's own values as against its normal's.
_OF_BLANKS = {"store_unknown", "normal_blank", "no_frost"}
_OF_THE_PERIOD = {"store_unknown", "no_frost", "short_sums", "short_spells", "short_means"}
_OF_THE_PERIOD |= {"short_extremes", "period_cut", "other_density", "bridged"}
# The operator is told of dates and counts; the reader needs only why a place is grey.
_PLAINER = {
    "store_unknown": "Some places have no value because of a gap in the stations' records.",
    "normal_blank": "Some places have too few years of records to be compared.",
}


def heading_of(selection: Selection, name: str, found: Mapping[str, Array]) -> list[str]:
    """The title, such as "Rain in the 90 days to 1 August 2002", and what explains it."""
    subject, ending = selection.variables[0], split_normal_column(name)[1]
    measure, column = selection.measures[subject], selection.columns([subject])[subject]
    question, (period,) = selection.question, selection.periods
    what, details = measure.title, []
    if question.statistic or question.until_frost is not None or not measure.short_name:
        what = column.long_name
    elif subject == "precip" and set(months_of(period)) <= _RAIN_MONTHS:
        what = "Rain"
    elif measure.reduction == "mean" and len(period) > 1:
        what = f"Mean {what[0].lower()}{what[1:]}"
    elif subject in INDICES and not measure.is_carried:
        details.append(column.long_name.removesuffix(", running total"))
    if ending:
        low, high = ("earlier", "later") if column.label == DAY_OF_YEAR else ("lower", "higher")
        details.append(_COMPARISONS[ending].format(selection.normal, low=low, high=high))
    when, *lacking = _days_shown(selection, name, found)
    return [f"{what}{when}", *details, *lacking]


def _days_shown(selection: Selection, name: str, found: Mapping[str, Array]) -> list[str]:
    """The title's ending, with the days that the picture rests on; and a note if they are few."""
    timeline, (period,), subject = selection.timeline, selection.periods, selection.variables[0]
    measure = selection.measures[subject]
    if split_normal_column(name)[1] in OF_THE_NORMAL_ALONE:
        whole = timeline.uncut if measure.is_yearly and timeline.uncut else period
        if measure.is_yearly and timeline.kind == "year":
            return [""]
        return [f", {calendar_days_in_words(whole)}"]
    words = period_in_words(timeline, period)
    if len(period) == 1:
        asked = f" on {words}"
    elif timeline.is_last_days:
        asked = f" in the {len(period)} days to {day_in_words(period[-1])}"
    else:
        asked = f" from {words}" if " to " in words else f" in {words}"
    if timeline.is_daily or measure.is_yearly or np.isnan(found[name]).all():
        return [asked]
    counts = found[f"{subject}_days"][~np.isnan(found[name])]
    if counts.min() == len(period):
        return [asked]
    fewest = f"{counts.min()} to " if counts.min() < counts.max() else ""
    note = f"With data for {fewest}{counted(counts.max(), 'day')} of the {len(period)}"
    days = selection.archive.days_with(next((n for n in measure.inputs if n in ELEMENTS), "tmax"))
    days = days[np.isin(days, period)]
    if len(days) and (had := range(days[0], days[-1] + 1)) != period:
        asked = f", {period_in_words(replace(timeline, kind='all', to_date=None), had)}"
    return [asked, note]


def notes_on(selection: Selection, name: str, has_blanks: bool) -> Iterator[str]:
    """The paragraphs under a map: only those remarks that bear on the column shown, and credits."""
    measure = selection.measures[selection.variables[0]]
    if selection.archive.is_synthetic:
        yield f"{SYNTHETIC_NOTE}."
    unsaid = set() if has_blanks else {*_OF_BLANKS}
    unsaid |= _OF_THE_PERIOD if split_normal_column(name)[1] in OF_THE_NORMAL_ALONE else set()
    remarks = [each for each in selection.remarks if each.code not in unsaid]
    plainer = {} if measure.is_yearly else _PLAINER
    notes = [plainer.get(each.code, each.public) for each in remarks]
    if capacity := measure.chosen.get("soil_capacity_mm"):
        notes.append(f"It is modelled for a soil that holds {capacity:g} mm.")
    if name == "swe_once_in":
        notes.append("Bare ground is near normal where it is usually bare.")
    if notes:
        yield " ".join(notes)
    method = method_in_words(selection.settings, bool({"rs", "et0_pm"} & {*measure.inputs}))
    yield f"{method}. Drawn by townmet {__version__}."
    yield from filter(None, map(selection.credits.get, ("credit", "disclaimer")))
