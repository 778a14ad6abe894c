"""A visitor's query: the archive it is put to, what it asks, and its refusals and notes.

`View` is what the page is showing, as its address holds it. Errors and warnings reach a visitor
with no path, flag or setting of the server.
"""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from townmet.archive.opening import Archive, state_of
from townmet.common.arrays import Array
from townmet.common.days import date_of, day_number
from townmet.common.errors import InputError
from townmet.common.files import stamp_of
from townmet.common.messages import Message, warn
from townmet.elements.catalogue import products
from townmet.settings.model import Settings
from townmet.summaries.captions import day_in_words
from townmet.summaries.index_table import INDICES, Measure, all_thresholds
from townmet.summaries.measures import has_percent_of_normal, measure_named
from townmet.summaries.periods import Season
from townmet.summaries.question import Question
from townmet.summaries.resolving import latest_day
from townmet.summaries.selection import Selection, select_one_period
from townmet.summaries.zones import ZoneFile, Zones, zones_over
from townmet.townships.targets import position_of

_LONGEST_DAYS = 366
_SHARE_THAT_MAY_LACK = 0.1  # of a sum's days. The headline says how many do
_EXPECTED = {
    **dict.fromkeys(["date", "start", "end"], "Choose a date."),
    **dict.fromkeys(["last", "period", "season"], "Choose a period from the list."),
    "normal": "Choose the first and the last year of the normal, the earlier first.",
}
_IN_A_WORD = r"[^\s'\"(),;]"
_URL = re.compile(rf"\w+://{_IN_A_WORD}+")
# The folders of what starts as a path does, or ends as a file's name does. `m/s` is neither.
_FOLDERS = re.compile(
    rf"(?<!{_IN_A_WORD})(?:(?:[~.]*|[A-Za-z]:)(?=[/\\]){_IN_A_WORD}*[/\\]|[/\\](?=\w)"
    rf"|{_IN_A_WORD}+[/\\](?={_IN_A_WORD}+\.[A-Za-z]))"
)
_CONTROL = "control."  # before a control's name, in the code of a refusal


@dataclass(frozen=True, eq=False)
class ServedArchive:
    """The archive that a viewer shows, with the publisher's settings and zones."""

    folder: Path
    settings: Settings

    @property
    def state(self) -> object:
        """A key for cached replies.

        It changes with the archive, its last run and the zones' file.
        """
        record = self.folder / "last_run.json"
        return state_of(self.folder), self._zones_stamp, record.exists() and stamp_of(record)

    @property
    def zones(self) -> tuple[Zones, pd.DataFrame] | None:
        return _zones_of(self, self._zones_stamp)

    @property
    def _zones_stamp(self) -> object:
        path = self.settings.viewer.zones
        return path and path.exists() and stamp_of(path)


@lru_cache(maxsize=4)
def _zones_of(served: ServedArchive, stamp: object) -> tuple[Zones, pd.DataFrame] | None:
    named = served.settings.viewer
    if named.zones is None:
        return None
    given_as = ("viewer.zones", "viewer.zone_field", "viewer.zone_layer")
    file = ZoneFile(named.zones, named.zone_field, named.zone_layer, given_as)
    return zones_over(Archive.open(served.folder).targets, file)


class View(BaseModel):
    """What the page is showing.

    Its days are those from `start`, or the `last` so many, or else the `period` that holds `date`.
    """

    model_config = ConfigDict(frozen=True)

    variable: str = "tmax"
    statistic: Literal["min", "max"] | None = None
    until_frost: float | None = Field(None, ge=-50, le=30)
    thresholds: tuple[tuple[str, float], ...] = ()
    period: Literal["day", "month", "season", "year"] = "day"
    date: dt.date | None = None  # by default the latest with data
    season: str = "05-01:08-31"
    start: dt.date | None = None
    end: dt.date | None = None  # by default `date`
    last: int | None = Field(None, ge=1, le=_LONGEST_DAYS)
    normal: str | None = None
    show: Literal["value", "anomaly", "percent", "once_in", "normal"] = "value"  # on the map
    township: str | None = None
    zone: str | None = None
    other_year: int | None = None
    other_place: str | None = None

    @classmethod
    def of(cls, query: Mapping[str, str]) -> "View":
        given: dict[str, Any] = {name: text for name, text in query.items() if text}
        if given.get("anomaly", "").lower() in ("true", "1"):  # as release 1.1.0 has it
            given.setdefault("show", "anomaly")
        given["thresholds"] = tuple(
            (name, _threshold(name, query[name])) for name in all_thresholds() if name in query
        )
        try:
            view = cls.model_validate(given)
        except ValidationError as error:
            control = str(error.errors()[0]["loc"][0])
            raise refusal(control, _EXPECTED.get(control, "Choose one from the list.")) from None
        for control, check in (
            ("season", lambda: Season.parse(view.season)),
            ("normal", lambda: Question(normal=view.normal).normal_years),
        ):
            try:
                check()
            except InputError:
                raise refusal(control, _EXPECTED[control]) from None
        return view

    def but(self, **changes: Any) -> "View":
        return self.model_copy(update=changes)

    def select(self, served: ServedArchive) -> Selection:
        """Select the view's one period, at its place or else everywhere.

        If the archive has too few years for the normal, the normal is left out with a note.
        """
        archive = Archive.open(served.folder)
        if (measure := offered(archive).get(self.variable)) is None:
            raise refusal("variable", "That is not on record here. Choose one from the list.")
        question, day = self._question(archive, measure)
        if (
            measure.reduction == "sum"
            and question.period not in ("day", "month")
            and not question.statistic
        ):
            question = replace(question, until_frost=self.until_frost)
        try:
            selection = select_one_period(served.folder, question, day)
        except InputError as error:
            if error.code != "no_normal":
                raise
            lacking = (
                f"The record has too few of the years {self.normal} to give a normal for this."
            )
            warn("no_normal", lacking, public=lacking)
            plain = replace(question, normal=None, variables=self.variable)
            selection = select_one_period(served.folder, plain, day)
        selection = replace(selection, archive=archive)  # charts read beyond the period
        may_lack = int(_SHARE_THAT_MAY_LACK * len(selection.periods[0]))
        if selection.measures[self.variable].reduction == "sum":
            selection = replace(
                selection, question=replace(selection.question, allow_missing=may_lack)
            )
        return selection if self.zone is None else in_zone(served, selection, self.zone)

    def _question(self, archive: Archive, measure: Measure) -> tuple[Question, dt.date | None]:
        first, latest = archive.days[0], latest_day(archive.folder)
        for control in ("start", "end", "date"):
            if (date := getattr(self, control)) and not first <= day_number(date) <= latest:
                days = f"{day_in_words(first)} to {day_in_words(latest)}"
                raise refusal(control, f"The record runs from {days}. Choose a day within it.")
        endings = ["once_in", "p10", "p90", *["percent"] * has_percent_of_normal(measure)]
        named = [f"{self.variable}_{ending}" for ending in endings] if self.normal else []
        question = Question(
            variables=[self.variable, *named],
            townships=None if self.zone or not self.township else code_of(archive, self.township),
            normal=self.normal,
            thresholds=dict(self.thresholds),
        )
        end = self.end or self.date or date_of(latest)
        if self.period == "season" and not (self.start or self.last):
            question = replace(question, period="season", season=self.season)
        elif measure.is_yearly:
            return replace(question, period="year"), end
        elif self.start or self.last:
            start = self.start or end - dt.timedelta((self.last or 1) - 1)
            if start > end:
                raise refusal("start", "The first day is after the last. Choose an earlier one.")
            if (end - start).days >= _LONGEST_DAYS:
                raise refusal("start", "Choose a year of days at most.")
            if start < end:
                span = replace(question, period="all", start=start, end=end)
                return replace(span, statistic=self.statistic), None
        else:
            question = replace(question, period=self.period)
        has_extreme = question.period != "day" and not measure.is_yearly
        return replace(question, statistic=self.statistic if has_extreme else None), end


def offered(archive: Archive) -> dict[str, Measure]:
    """The variables and indices that the archive can give."""
    names, stored = (*products(archive.contents.extra), *INDICES), set(archive.contents.variables)
    measures = {name: measure_named(name, archive, Question()) for name in names}
    return {name: each for name, each in measures.items() if stored.issuperset(each.inputs)}


def code_of(archive: Archive, place: str, control: str = "township") -> str:
    with suppress(InputError):
        return archive.targets.index[position_of(archive.targets, place)]
    raise refusal(control, f"“{place}” is not on this map.")


def in_zone(served: ServedArchive, selection: Selection, name: str) -> Selection:
    if served.zones is None or name not in served.zones[1].index:
        raise refusal("zone", f"No area is known as “{name}”.")
    zones, table = served.zones
    which = np.array([table.index.get_loc(name)])
    own = zones[which]
    return replace(selection, zones=own, targets=table.iloc[which], positions=own.positions)


def _threshold(name: str, text: str) -> float:
    known = all_thresholds()[name]
    low, high = known.limits
    with suppress(ValueError):
        if low <= (value := float(text.replace("\u2212", "-"))) <= high:
            return value
    raise refusal(name, f"Give a number from {low:g} to {high:g} {known.unit}.")


def as_list(values: Array, decimals: int = 3) -> list[Any]:
    """For JSON, in which a missing value is null."""
    return np.where(np.isnan(values), np.array(None), values.round(decimals)).tolist()


def refusal(control: str, words: str) -> InputError:
    """An error in a visitor's words, which the page shows beside the named control."""
    return InputError(words, code=_CONTROL + control, public=words)


def control_of(error: InputError) -> str | None:
    """The control that a `refusal` names."""
    return error.code.removeprefix(_CONTROL) if error.code.startswith(_CONTROL) else None


def without_paths(message: str, archive: Path, known: Iterable[str] = ()) -> str:
    """Remove folders and web addresses from a message. Files keep their names.

    The `known` paths lose their folders even if those hold spaces.
    """
    message = _URL.sub("the download server", message)
    message = re.sub(re.escape(str(archive)) + r"([/\\]?)", _for_the_archive, message)
    folders = {
        str(folder) for path in known for folder in (PurePath(path), *PurePath(path).parents)
    }
    for folder in sorted(folders, key=len, reverse=True):
        if len(folder) > 1:
            message = re.sub(rf"(?<!{_IN_A_WORD}){re.escape(folder)}[/\\]", "", message)
    return _FOLDERS.sub("", message)


def _for_the_archive(found: re.Match[str]) -> str:
    if found[1]:  # a file in it
        return ""
    return "the archive" if found.start() else "The archive"


def notes_of(messages: Iterable[Message], but: Collection[str] = ()) -> list[str]:
    """The visitor's texts of these messages, each once, except for those with the codes `but`."""
    return list(dict.fromkeys(m.public for m in messages if m.public and m.code not in but))
