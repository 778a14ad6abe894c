"""Periods and methods in words, for maps and the viewer."""

from collections.abc import Mapping
from typing import Any

from townmet.archive.journal import Journal
from townmet.archive.layout import ECCC, SYNTHETIC_NOTE
from townmet.archive.opening import Archive
from townmet.common.days import date_of
from townmet.summaries.periods import Timeline
from townmet.version import __version__

_ECCC_CREDIT = "Data Source: Environment and Climate Change Canada."


def day_in_words(day: int) -> str:
    return f"{date_of(day).day} {date_of(day):%B %Y}"


def calendar_days_in_words(period: range) -> str:
    """With no year, as for a normal."""
    first, last = (f"{date.day} {date:%B}" for date in map(date_of, (period[0], period[-1])))
    return first if len(period) == 1 else f"{first} to {last}"


def period_in_words(timeline: Timeline, period: range) -> str:
    first, last = date_of(period[0]), date_of(period[-1])
    end = day_in_words(period[-1])
    is_whole = period != timeline.to_date and not timeline.is_running
    if is_whole and timeline.kind in ("month", "year"):
        return f"{first:%B %Y}" if timeline.kind == "month" else str(first.year)
    start = f"{first.day} {first:%B}" + (f" {first.year}" if first.year != last.year else "")
    span = end if first == last else f"{start} to {end}"
    return f"{span} ({timeline.kind} to date)" if period == timeline.to_date else span


def method_in_words(settings: Mapping[str, Any], with_radiation: bool = True) -> str:
    method = "kriging" if settings["interpolation.method"] == "kriging" else "inverse distance"
    words = f"Estimated from weather stations by {method}"
    words += " of departures from their normals" * ("interpolation.climatology" in settings)
    if with_radiation:
        model = settings["radiation.model"].replace("hargreaves_samani", "Hargreaves-Samani")
        words += f"; radiation by {model}"
        words += ", blended with measurements" if settings.get("radiation.blend") else ""
    return words


def credits_of(archive: Archive, about: Mapping[str, str] | None = None) -> dict[str, str]:
    """What goes with anything that is made from an archive. Only what has words is given.

    `about` holds the publisher's own; by default those that the archive's last run had.
    """
    words = dict(Journal.of(archive.folder).about if about is None else about)
    if ECCC in archive.sources and "Environment and Climate" not in words.get("credit", ""):
        words["credit"] = " ".join(filter(None, [words.get("credit"), _ECCC_CREDIT]))
    words["synthetic"] = SYNTHETIC_NOTE * archive.is_synthetic
    words["method"] = method_in_words(archive.contents.settings)
    return {key: text for key, text in words.items() if text} | {"townmet_version": __version__}
