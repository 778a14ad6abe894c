"""From a question and an archive's folder to the days, places and measures that answer it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from townmet.archive.layout import year_paths
from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import (
    DateLike,
    as_date,
    as_span,
    date_of,
    day_number,
    days_of_year,
    overlap,
    years_of,
)
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.formulas.indices import is_spring
from townmet.summaries.index_table import Measure
from townmet.summaries.measures import is_carried, measures_asked
from townmet.summaries.normals import Normal
from townmet.summaries.periods import Season, Timeline, timeline_of, whole_periods
from townmet.summaries.places import lat_lon, position_at, position_of
from townmet.summaries.question import Question, listed
from townmet.summaries.selection import Selection
from townmet.summaries.zones import zones_over


def select(folder: PathLike, question: Question, any_period_to_date: bool = False) -> Selection:
    """A season under way is given to date; with `any_period_to_date`, a month or year too."""
    season = None if question.season is None else Season.parse(question.season)
    normal = Normal(years) if (years := question.normal_years) else None
    points = [lat_lon(point) for point in listed(question.at, "at")]
    if question.last:
        question = _of_last_days(folder, question, question.last)
    if question.latest:
        question = _as_of(question, season, latest_day(folder))
    wanted = as_span(question.start, question.end)
    archive = Archive.open(folder, wanted)
    days = overlap(wanted, archive.days)
    timeline = _timeline(folder, question, season, days, any_period_to_date)
    if normal or timeline.is_running or is_carried(question):
        archive = Archive.open(folder)  # these read beyond the days asked for
    measures = measures_asked(archive, question)
    _check_frost_periods(measures, timeline)
    if question.until_frost is not None and max(map(len, timeline.periods)) > 366:
        raise InputError("--until-frost is of a year at most. Give --period year or season.")
    archive.warn_of_days_not_run(
        {name for measure in measures.values() for name in measure.inputs}, None if normal else days
    )
    if normal:
        normal.check(archive, timeline, measures, question.until_frost is not None)
    targets, zones = archive.targets, None
    if question.zones is None:
        positions = _positions(targets, listed(question.townships, "townships"), points)
        targets = targets.iloc[positions]
    else:
        zones, targets = zones_over(
            targets, as_path(question.zones), question.zone_field, question.zone_layer
        )
        positions = zones.positions
    _refuse_the_south(question, measures, archive.contents.targets.iloc[positions])
    return Selection(archive, question, targets, positions, days, timeline, measures, normal, zones)


def select_one_period(folder: PathLike, question: Question, date: DateLike | None) -> Selection:
    """For a map: the period that holds a date, or the last from `start` to `end`, or the latest."""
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
    if not has_span and question.period != "all":
        day = latest_day(folder) if date is None else day_number(as_date(date, "--date"))
        season = None if question.season is None else Season.parse(question.season)
        period = period_holding(day, question.period, season)
        if question.accumulate and question.period == "day" and season is None:
            raise InputError(
                "--accumulate needs a start: --start, --season, or --period month or year."
            )
        last = min(day, period[-1]) if question.accumulate else period[-1]
        question = replace(question, start=date_of(period[0]), end=date_of(last))
    elif date is not None:
        question = replace(question, end=as_date(date, "--date"))
    selection = select(folder, question, any_period_to_date=True)
    return replace(selection, timeline=replace(selection.timeline, periods=selection.periods[-1:]))


def latest_day(folder: PathLike) -> int:
    """The last day on which a station in range had Tmax."""
    for year in reversed(year_paths(as_path(folder))):
        if len(days := Archive.open(folder, days_of_year(year)).days_with("tmax")):
            return int(days[-1])
    raise InputError(f"{Archive.open(folder).folder} has no day with data.")


def period_holding(day: int, kind: str, season: Season | None) -> range:
    """That day, or its month or year; or its season, or else the last season before it."""
    if season is not None:
        return season.latest_by(day)
    alone = range(day, day + 1)
    return alone if kind in ("day", "all") else whole_periods(kind, alone, None)[0]


def _of_last_days(folder: PathLike, question: Question, count: int) -> Question:
    last = latest_day(folder) if question.end is None else as_span(None, question.end)[-1]
    start, end = date_of(last + 1 - count), date_of(last)
    return replace(question, last=None, latest=False, period="all", start=start, end=end)


def _as_of(question: Question, season: Season | None, day: int) -> Question:
    """The question for this day's period, up to this day."""
    period = period_holding(day, question.period, season)
    last = min(day, period[-1])
    is_one_day = question.period == "day" and not question.accumulate
    first = last if is_one_day else period[0]
    return replace(question, latest=False, start=date_of(first), end=date_of(last))


def _timeline(
    folder: PathLike, question: Question, season: Season | None, days: range, any_to_date: bool
) -> Timeline:
    wanted = as_span(question.start, question.end)
    asked = range(
        days.start if question.start is None else wanted.start,
        days.stop if question.end is None else wanted.stop,
    )
    under_way_on = None
    if question.period == "season" or (any_to_date and question.period != "all"):
        under_way_on = min(wanted[-1], latest_day(folder))
    return timeline_of(question.period, season, question.accumulate, days, asked, under_way_on)


def _positions(
    targets: pd.DataFrame, codes: Sequence[str], points: Sequence[tuple[float, float]]
) -> Array:
    positions = [position_of(targets, code) for code in codes]
    positions += [position_at(targets, *point) for point in points]
    return np.array(list(dict.fromkeys(positions)) or range(len(targets)))


def _check_frost_periods(measures: Mapping[str, Measure], timeline: Timeline) -> None:
    """A period has one last frost only if it meets one spring, and one first only in one autumn."""
    for name in (name for name, measure in measures.items() if measure.is_yearly):
        for period in timeline.periods:
            halves = {"last_frost": is_spring(period), "first_frost": ~is_spring(period)}
            if len(set(years_of(period)[halves.get(name, slice(None))])) > 1:
                raise InputError(
                    f"{name} is found once a year, but {timeline.label(period)} holds parts of "
                    "several years. Give --period year, or a season within one year."
                )


def _refuse_the_south(
    question: Question, measures: Mapping[str, Measure], targets: pd.DataFrame
) -> None:
    southern = targets.index[targets["lat"] < 0]
    frosts = [name for name, measure in measures.items() if measure.is_yearly]
    frosts += ["--until-frost"] * (question.until_frost is not None)
    if frosts and len(southern):
        raise InputError(
            f"{frosts[0]} parts spring from autumn on 15 July, which is midwinter at "
            f"{southern[0]}. South of the equator, use frost_days."
        )
    if is_carried(question) and len(southern):
        raise InputError(
            f"Snow and soil water follow the northern seasons, but {southern[0]} is south of the "
            f"equator."
        )
