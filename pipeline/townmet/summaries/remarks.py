"""What must be said beside some values: words for any reader, and advice for the operator."""

from collections.abc import Iterator, Sequence

import numpy as np

from townmet.common.errors import counted
from townmet.formulas.indices import is_spring
from townmet.summaries.captions import day_in_words
from townmet.summaries.index_table import Measure
from townmet.summaries.normals import Normal
from townmet.summaries.question import Question
from townmet.summaries.totals import Summary


def on_frost_dates(
    name: str, measure: Measure, summary: Summary, periods: Sequence[range], kind: str
) -> Iterator[tuple[str, str]]:
    advice = "" if kind == "year" else "--period year looks at all days."
    if (np.isnan(summary.value) & summary.is_whole).any():
        blank = "is blank where such a frost did not come within the period, or has not come yet."
        yield f"{measure.title} {blank}", advice
    starts_late = (not is_spring(range(days.start - 1, days.start + 1)).any() for days in periods)
    if name != "last_frost" and any(starts_late):
        yield "The period starts after 16 July, so an earlier frost would not be seen.", advice


def on_periods(
    measure: Measure, summary: Summary, question: Question, is_cut: bool
) -> Iterator[tuple[str, str]]:
    """`is_cut` says that `question.start` leaves out days of the first period."""
    is_short = (~np.isnan(summary.value) & ~summary.is_whole).any()
    if measure.reduction == "sum" and is_short:
        words = f"Some sums lack up to {counted(question.allow_missing, 'day')}."
        words += " Any normal leaves out the same days." * bool(question.normal)
        yield words, "The count of valid days beside each says which."
    if measure.reduction == "sum" and question.until_frost is not None:
        words = f"Sums end before autumn's first night at or below {question.until_frost:g} °C."
        yield words, "The dates and counts of days are those of the whole period."
    if question.statistic and is_short:
        yield "Some periods lack days, on which the true extreme may have come.", ""
    if is_cut:
        words = "The first period lacks its days before the start asked for."
        yield words, "To have all of it, give an earlier --start."


def blank_until(measure: Measure, day: int | None) -> str:
    """For snow or soil water. With no day, it is unknown to the archive's end."""
    until = "up to the latest day" if day is None else f"until {day_in_words(day)}"
    is_soil = "soil_capacity_mm" in measure.chosen
    wait = "for up to about two years" if is_soil else "up to the end of August"
    return (
        f"{measure.title} is blank in some places {until}. After the start of the record or a gap "
        f"in it, the water already there is unknown {wait}."
    )


def why_no_normal(measure: Measure, normal: Normal) -> str:
    reason = f"fewer than {normal.years_needed} of the years {normal} have every day"
    if measure.is_yearly:
        reason += ", or one of them has no such frost within the period"
    return f"{measure.title} has no normal in some places: {reason}."
