"""Resolving a question against an archive: its periods, their keys, and the days that they read.

This is the one place where those are worked out. Exports, maps and the viewer read the values of
the periods found here, and publishing writes a part again when a day found here has changed.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

from townmet.archive.layout import year_paths
from townmet.archive.opening import Archive
from townmet.common.days import (
    DateLike,
    as_date,
    as_span,
    date_of,
    day_number,
    days_of_year,
    overlap,
)
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.formulas.weather import days_behind
from townmet.summaries.index_table import INDICES
from townmet.summaries.measures import is_carried, subjects_asked
from townmet.summaries.normals import REDONE
from townmet.summaries.periods import NO_DAYS, Season, Timeline, timeline_of, whole_periods
from townmet.summaries.question import Question

# The inputs of radiation models that reach farthest before and after their day.
_FARTHEST_INPUTS = ("range_30_days", "tmin_next")


@dataclass(frozen=True)
class Extent:
    """All that resolving needs to know of an archive. Each part is looked up only if needed."""

    days_within: Callable[[range], range]  # from the first stored day of a span to its last
    latest: Callable[[], int]  # the last day with data

    @classmethod
    def of_folder(cls, folder: PathLike) -> "Extent":
        """It opens only the years that it is asked about."""
        return cls(
            lambda wanted: overlap(wanted, Archive.open(folder, wanted).days),
            cache(lambda: latest_day(folder)),
        )

    @classmethod
    def of_archive(cls, archive: Archive) -> "Extent":
        """Of an archive or a Dataset that is open already."""

        def latest() -> int:
            if not len(days := archive.days_with("tmax")):
                raise InputError(f"There is no day with data in {archive.folder}.")
            return int(days[-1])

        def days_within(wanted: range) -> range:
            if not (days := overlap(wanted, archive.days)):
                span = f"{date_of(archive.days[0])} and {date_of(archive.days[-1])}"
                raise InputError(f"The days of {archive.folder} lie between {span}.", code=NO_DAYS)
            return days

        return cls(days_within, cache(latest))

    @classmethod
    def of_spans(cls, stored: Sequence[range], latest: int) -> "Extent":
        def days_within(wanted: range) -> range:
            met = [span for span in stored if span.start < wanted.stop and wanted.start < span.stop]
            if not met:
                raise InputError("The archive has none of those days.", code=NO_DAYS)
            return overlap(wanted, range(met[0].start, met[-1].stop))

        return cls(days_within, lambda: latest)


@dataclass(frozen=True)
class Resolved:
    question: Question  # with dates in place of `latest` and `last`
    days: range  # those asked for, as far as the archive goes
    timeline: Timeline  # the period and the key of each row

    @property
    def reads_other_days(self) -> bool:
        """Whether any day is read that was not asked for."""
        return bool(self._normal_years) or self.timeline.is_running or self._is_carried

    def days_read(self, period: range) -> Iterator[range]:
        """The spans of days that a row's values rest on. They may overlap, or not be stored."""
        timeline = self.timeline
        # A frost's date is compared with that of whole years, also before it has come.
        whole = timeline.uncut if period == timeline.to_date and self._has_frost_date else None
        whole = whole if whole and self._normal_years else period
        spans = [whole if timeline.is_running else overlap(whole, self.days)]
        spans += [timeline.same_days(whole, year) for year in self._normal_years]
        for span in spans:
            days = days_behind(_FARTHEST_INPUTS, span) if self._may_derive_again else span
            yield range(as_span(None, None).start, days.stop) if self._is_carried else days

    @cached_property
    def _normal_years(self) -> range:
        return self.question.normal_years or range(0)

    @cached_property
    def _is_carried(self) -> bool:
        return is_carried(self.question)

    @cached_property
    def _has_frost_date(self) -> bool:
        return any(
            INDICES[name].is_yearly for name in subjects_asked(self.question) & INDICES.keys()
        )

    @cached_property
    def _may_derive_again(self) -> bool:
        """Whether radiation may be worked out anew, to make it comparable with its normal."""
        names = subjects_asked(self.question) or {"rs"}
        names |= {source for name in names & INDICES.keys() for source in INDICES[name].inputs}
        return bool(self._normal_years and names & set(REDONE))


def resolve(
    question: Question, extent: Extent, one_period: bool = False, date: DateLike | None = None
) -> Resolved:
    """Find the periods that a question means. A season that is under way is given to date.

    With `one_period`, as for a map, there is only the period that holds `date`, or the last from
    the question's start to its end, or else the latest with data. Any period is then given to date.
    """
    season, is_last_days = question.season_asked, bool(question.last)
    if one_period:
        question = _of_one_period(question, extent, date)
    if question.last:
        last = extent.latest() if question.end is None else as_span(None, question.end)[-1]
        start, end = date_of(last + 1 - question.last), date_of(last)
        question = replace(question, last=None, latest=False, period="all", start=start, end=end)
    if question.latest:
        period = period_holding(extent.latest(), question.period, season)
        last = min(extent.latest(), period[-1])
        first = last if question.period == "day" and not question.accumulate else period[0]
        question = replace(question, latest=False, start=date_of(first), end=date_of(last))
    wanted = as_span(question.start, question.end)
    days = extent.days_within(wanted)
    asked = range(
        days.start if question.start is None else wanted.start,
        days.stop if question.end is None else wanted.stop,
    )
    is_to_date = question.period == "season" or (one_period and question.period != "all")
    under_way_on = min(wanted[-1], extent.latest()) if is_to_date else None
    timeline = timeline_of(question.period, season, question.accumulate, days, asked, under_way_on)
    if one_period:
        timeline = replace(timeline, periods=timeline.periods[-1:], is_last_days=is_last_days)
    return Resolved(question, days, timeline)


def _of_one_period(question: Question, extent: Extent, date: DateLike | None) -> Question:
    """Give the question the period and the span that its last row, which a map shows, needs."""
    if question.latest and date is not None:
        raise InputError("Give --date or --latest, but not both.")
    question = replace(question, latest=False)  # the default here
    has_span = question.start is not None or question.end is not None
    if has_span and date is not None:
        raise InputError("Give --date, or --start and --end, but not both.")
    if question.last:
        question = replace(question, period="all")
    elif question.period == "day" and not question.accumulate:
        if question.season:
            question = replace(question, period="season")
        elif question.start is not None and question.start != question.end:
            question = replace(question, period="all")
    if has_span or question.period == "all":
        return question if date is None else replace(question, end=as_date(date, "--date"))
    day = extent.latest() if date is None else day_number(as_date(date, "--date"))
    period = period_holding(day, question.period, question.season_asked)
    if question.accumulate and question.period == "day" and question.season is None:
        raise InputError(
            "--accumulate needs a start: --start, --season, or --period month or year."
        )
    last = min(day, period[-1]) if question.accumulate else period[-1]
    return replace(question, start=date_of(period[0]), end=date_of(last))


def latest_day(folder: PathLike) -> int:
    """The last day on which a station in range had Tmax."""
    for year in reversed(year_paths(as_path(folder))):
        if len(days := Archive.open(folder, days_of_year(year)).days_with("tmax")):
            return int(days[-1])
    raise InputError(f"{Archive.open(folder).folder} has no day with data.")


def period_holding(day: int, kind: str, season: Season | None) -> range:
    """The day, month, year or season that holds a day. Between seasons, the one before."""
    if season is not None:
        whole = season.latest_by(day)
        if kind != "month":
            return whole
        day = min(day, whole[-1])
    alone = range(day, day + 1)
    return alone if kind in ("day", "all") else whole_periods(kind, alone, season)[0]
