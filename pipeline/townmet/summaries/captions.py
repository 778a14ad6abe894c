"""The words that go beside values: their period, method and credits, and remarks on them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from townmet.archive.layout import SYNTHETIC, SYNTHETIC_NOTE
from townmet.archive.opening import Archive
from townmet.common.days import date_of
from townmet.common.errors import counted
from townmet.common.messages import Message
from townmet.formulas.indices import is_spring
from townmet.stations.records import ECCC
from townmet.summaries.index_table import Measure
from townmet.summaries.periods import Timeline
from townmet.summaries.question import Question
from townmet.summaries.totals import Summary
from townmet.version import __version__

_ECCC_CREDIT = "Data Source: Environment and Climate Change Canada."


def day_in_words(day: int) -> str:
    return f"{date_of(day).day} {date_of(day):%B %Y}"


def calendar_days_in_words(period: range) -> str:
    """A period's days without their year, as for a normal."""
    first, last = (f"{date.day} {date:%B}" for date in map(date_of, (period[0], period[-1])))
    return first if len(period) == 1 else f"{first} to {last}"


def period_in_words(timeline: Timeline, period: range) -> str:
    first, last = date_of(period[0]), date_of(period[-1])
    end = day_in_words(period[-1])
    is_whole = period != timeline.to_date and not timeline.is_running
    is_whole &= not timeline.is_part_month(period)
    if is_whole and timeline.kind in ("month", "year"):
        return f"{first:%B %Y}" if timeline.kind == "month" else str(first.year)
    start = f"{first.day} {first:%B}" + (f" {first.year}" if first.year != last.year else "")
    span = end if first == last else f"{start} to {end}"
    return f"{span} ({timeline.kind} to date)" if period == timeline.to_date else span


def method_in_words(settings: Mapping[str, Any], with_radiation: bool = True) -> str:
    if not settings:  # a Dataset has lost them
        return "Estimated by a method that is not on record"
    method = "kriging" if settings["interpolation.method"] == "kriging" else "inverse distance"
    words = f"Estimated from weather stations by {method}"
    words += " of departures from their normals" * ("interpolation.climatology" in settings)
    if with_radiation:
        model = settings["radiation.model"].replace("hargreaves_samani", "Hargreaves-Samani")
        words += f"; radiation by {model}"
        words += ", blended with measurements" if settings.get("radiation.blend") else ""
    return words


def credits_of(archive: Archive, about: Mapping[str, str] | None = None) -> dict[str, str]:
    """The title, credit, disclaimer, method and version that go with every export and map.

    Empty entries are left out. `about` holds the publisher's own words, by default those of the
    archive's last run.
    """
    words = dict(archive.about if about is None else about)
    if ECCC in archive.sources and "Environment and Climate" not in words.get("credit", ""):
        words["credit"] = " ".join(filter(None, [words.get("credit"), _ECCC_CREDIT]))
    for partner in sorted(archive.sources - {ECCC, SYNTHETIC}):
        if partner not in words.get("credit", ""):
            words["credit"] = f"{words.get('credit', '')} {partner}".strip()
    words["synthetic"] = SYNTHETIC_NOTE * archive.is_synthetic
    words["method"] = method_in_words(archive.contents.settings)
    return {key: text for key, text in words.items() if text} | {"townmet_version": __version__}


def remark(code: str, words: str, advice: str = "") -> Message:
    """A message that goes beside values: words for any reader, and advice for the operator."""
    return Message(code, f"{words} {advice}".strip(), words, about=("remark",))


EARLY_FROST = remark(
    "early_frost",
    "Thermometers freeze earlier than these estimates: on the prairie they had frozen before the "
    "date for one year in ten in one year of five or six.",
)


def remarks_on_dates(
    name: str, measure: Measure, summary: Summary, periods: Sequence[range], kind: str
) -> Iterator[Message]:
    advice = "" if kind == "year" else "--period year looks at all days."
    if (np.isnan(summary.value) & summary.is_whole).any():
        event = "such a frost" if measure.is_of_frosts else "that day"
        blank = f"is blank where {event} did not come within the period, or has not come yet."
        yield remark("no_frost", f"{measure.title} {blank}", advice)
    starts_late = (not is_spring(range(days.start - 1, days.start + 1)).any() for days in periods)
    if measure.is_of_frosts and name != "last_frost" and any(starts_late):
        words = "The period starts after 16 July, so an earlier frost would not be seen."
        yield remark("starts_late", words, advice)


def remarks_on_periods(
    measure: Measure, summary: Summary, question: Question, is_cut: bool
) -> Iterator[Message]:
    """Remarks on periods that lack days, and on sums that end at a frost.

    `is_cut` says that `question.start` leaves out days of the first period.
    """
    is_short = (~np.isnan(summary.value) & ~summary.is_whole).any()
    if measure.reduction == "sum" and is_short:
        words = f"Some sums lack up to {counted(question.allow_missing, 'day')}."
        words += " Any normal leaves out the same days." * bool(question.normal)
        yield remark("short_sums", words, "The count of valid days beside each says which.")
    if measure.reduction == "sum" and question.until_frost is not None:
        words = f"Sums end before autumn's first night at or below {question.until_frost:g} °C."
        yield remark(
            "until_frost", words, "The dates and counts of days are those of the whole period."
        )
    if summary.rests_on_a_gap.any():
        gap = counted(question.allow_missing, "day")
        words = (
            f"In places, gaps of up to {gap} were bridged with the weather of the fortnight before."
        )
        yield remark("bridged", words, "The column that ends in _filled says where.")
    if measure.reduction == "mean" and is_short and question.allow_missing and question.normal:
        words = "Some means lack a few days, and are compared with the normal as they are."
        yield remark("short_means", words, "The count of valid days beside each says which.")
    if measure.reduction == "spell" and is_short:
        yield remark("short_spells", "A missing day ends a spell, so some may have been longer.")
    if measure.reduction in ("minimum", "maximum") and is_short:
        yield remark(
            "short_extremes", "Some periods lack days, on which the true extreme may have come."
        )
    if is_cut:
        words = "The first period lacks its days before the start asked for."
        yield remark("period_cut", words, "To have all of it, give an earlier --start.")


def blank_until(measure: Measure, day: int | None) -> Message:
    """The remark that snow or soil water is blank until `day`; with None, to the archive's end."""
    until = "up to the latest day" if day is None else f"until {day_in_words(day)}"
    is_soil = "soil_capacity_mm" in measure.chosen
    wait = "for up to about two years" if is_soil else "up to the end of August"
    return remark(
        "store_unknown",
        f"{measure.title} is blank in some places {until}. After the start of the record or a gap "
        f"in it, the water already there is unknown {wait}.",
    )
