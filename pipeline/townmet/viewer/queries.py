"""A visitor's query: the archive it is put to, what it asks, and its refusals and notes.

`View` is what the page is showing, as its address holds it. Errors and warnings reach a visitor
with no path, flag or setting of the server.
"""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from townmet.archive.opening import Archive, state_of
from townmet.checks.thin_days import is_thin
from townmet.common.arrays import Array
from townmet.common.days import date_of, day_number, days_of_year, overlap, position
from townmet.common.errors import InputError, counted
from townmet.common.files import stamp_of
from townmet.common.messages import Message, warn
from townmet.elements.catalogue import products
from townmet.settings.model import Settings
from townmet.summaries.captions import day_in_words
from townmet.summaries.index_table import INDICES, Measure, all_thresholds
from townmet.summaries.measures import has_percent_of_normal, measure_named
from townmet.summaries.periods import Season, Timeline
from townmet.summaries.question import Question
from townmet.summaries.resolving import Extent, resolve
from townmet.summaries.selection import Selection, select_one_period
from townmet.summaries.zones import ZoneFile, Zones, zones_over
from townmet.townships.targets import position_of

_LONGEST_DAYS = 366
_FEW_TARGETS = 150  # whose days are kept for the length of a reply
_SHARE_THAT_MAY_LACK = 0.1  # of a sum's days. The headline says how many do
_EXPECTED = {
    **dict.fromkeys(["date", "start", "end"], "Choose a date."),
    **dict.fromkeys(["last", "period", "season"], "Choose a period from the list."),
    "until_frost": "Give a number from -50 to 30 °C.",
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
    """The archive that a viewer shows, in one state, with the publisher's settings and zones.

    What is known of it is worked out once. A run, or a new file of zones, makes another one.
    """

    folder: Path
    settings: Settings
    state: object

    def now(self) -> "ServedArchive":
        """This one, unless the archive, its last run or the zones' file has changed."""
        beside = (self.folder / "last_run.json", self.settings.viewer.zones)
        stamps = (path and path.exists() and stamp_of(path) for path in beside)
        state = (state_of(self.folder), *stamps)
        return self if state == self.state else replace(self, state=state)

    @cached_property
    def archive(self) -> Archive:
        return Archive.open(self.folder)

    @cached_property
    def recorded(self) -> range:
        """From the archive's first day to the last with data."""
        if not len(days := self.archive.days_with("tmax")):
            raise InputError(f"{self.folder} has no day with data.")
        return range(self.archive.days.start, int(days[-1]) + 1)

    @cached_property
    def offered(self) -> dict[str, Measure]:
        """The variables and indices that the archive can give."""
        contents = self.archive.contents
        names, stored = (*products(contents.extra), *INDICES), set(contents.variables)
        measures = {name: measure_named(name, self.archive, Question()) for name in names}
        return {name: each for name, each in measures.items() if stored.issuperset(each.inputs)}

    @cached_property
    def zones(self) -> tuple[Zones, pd.DataFrame] | None:
        named = self.settings.viewer
        if named.zones is None:
            return None
        given_as = ("viewer.zones", "viewer.zone_field", "viewer.zone_layer")
        file = ZoneFile(named.zones, named.zone_field, named.zone_layer, given_as)
        return zones_over(self.archive.targets, file)

    def zone_named(self, name: str) -> tuple[Zones, pd.DataFrame]:
        if self.zones is None or name not in self.zones[1].index:
            raise refusal("zone", f"No area is known as “{name}”. Choose one from the list.")
        zones, table = self.zones
        which = np.array([table.index.get_loc(name)])
        return zones[which], table.iloc[which]

    @cached_property
    def thin_latest_day(self) -> str:
        """A sentence, if far fewer stations than usual have reported the latest day."""
        counts, latest = self.archive.station_counts, len(self.recorded) - 1
        if not is_thin(counts)[latest]:
            return ""
        fewest = min(counts[name][latest] for name in counts.keys() & {"tmax", "tmin"})
        return (
            f"Few stations have reported {day_in_words(self.recorded[-1])} in full so far "
            f"({counted(int(fewest), 'station')} with temperatures), so that day may yet change."
        )


@dataclass(frozen=True)
class _Remembering(Archive):
    """An archive that keeps what it has read of a few targets, for the length of one reply.

    An answer, its normal and its charts rest on the same days, and each would unpack them anew.
    """

    opened: Archive
    # By variable and targets: the values of all the archive's days, and which have been read.
    _kept: dict[tuple[str, bytes], tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def targets(self) -> pd.DataFrame:
        return self.opened.targets

    @cached_property
    def station_counts(self) -> dict[str, Array]:
        return self.opened.station_counts

    def read(self, names: Iterable[str], days: range, targets: Array) -> dict[str, Array]:
        if len(targets) > _FEW_TARGETS or overlap(days, self.days) != days:
            return self.opened.read(names, days, targets)
        rows, keys = position(days, self.days), {name: (name, targets.tobytes()) for name in names}
        kept = self._kept
        if new := [n for n, key in keys.items() if key not in kept or not kept[key][1][rows].all()]:
            for name, cells in self.opened.read(new, days, targets).items():
                empty = np.empty((len(self.days), len(targets)), cells.dtype)
                values, is_read = kept.setdefault(keys[name], (empty, np.zeros(len(empty), bool)))
                values[rows], is_read[rows] = cells, True
        return {name: kept[key][0][rows].copy() for name, key in keys.items()}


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
        # Another index's threshold has no box on the page, and so no effect.
        index = INDICES.get(given.get("variable", ""))
        own = [known.name for known in (index.thresholds if index else ()) if known.name in query]
        given["thresholds"] = tuple((name, _threshold(name, query[name])) for name in own)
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

    def timeline(self, served: ServedArchive) -> Timeline:
        """The view's one period, for which no value is read."""
        question, day = self.but(township=None)._question(served)
        extent = Extent.of_spans([served.archive.days], served.recorded[-1])
        return resolve(question, extent, True, day).timeline

    def select(self, served: ServedArchive) -> Selection:
        """Select the view's one period, at its place or else everywhere.

        If the archive has too few years for the normal, the normal is left out with a note.
        """
        archive = _Remembering(served.folder, served.archive.files, served.archive)
        question, day = self._question(served)
        is_sum = served.offered[self.variable].reduction == "sum" and not question.statistic
        if is_sum and question.period not in ("day", "month"):
            question = replace(question, until_frost=self.until_frost)
        elif self.until_frost is not None:
            words = "This does not stop at a frost. For that, choose a sum over a season."
            warn("until_frost_unused", words, public=words)
        try:
            selection = select_one_period(archive, question, day)
        except InputError as error:
            if error.code != "no_normal":
                raise
            lacking = (
                f"The record has too few of the years {self.normal} to give a normal for this."
            )
            warn("no_normal", lacking, public=lacking)
            plain = replace(question, normal=None, variables=self.variable)
            selection = select_one_period(archive, plain, day)
        if served.thin_latest_day and served.recorded[-1] in selection.periods[0]:
            warn("thin", served.thin_latest_day, public=served.thin_latest_day)
        may_lack = int(_SHARE_THAT_MAY_LACK * len(selection.periods[0]))
        if selection.measures[self.variable].reduction == "sum":
            selection = replace(
                selection, question=replace(selection.question, allow_missing=may_lack)
            )
        if self.zone is not None:
            selection = in_zone(selection, served.zone_named(self.zone))
        measure = selection.measures[self.variable]
        if measure.is_carried and selection.normal and len(selection.positions) <= _FEW_TARGETS:
            # Snow and soil run through all the normal's years, which are quickest read at once.
            years = selection.normal.years
            days = range(days_of_year(years[0]).start, days_of_year(years[-1]).stop)
            archive.read(measure.inputs, overlap(days, archive.days), selection.positions)
        return selection

    def _question(self, served: ServedArchive) -> tuple[Question, dt.date | None]:
        if (measure := served.offered.get(self.variable)) is None:
            raise refusal("variable", "That is not on record here. Choose one from the list.")
        archive, first, latest = served.archive, served.recorded[0], served.recorded[-1]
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
            if Season.parse(self.season).latest_by(day_number(end))[-1] < first:
                words = f"The record starts on {day_in_words(first)}, after that season."
                raise refusal("period", f"{words} Choose another period.")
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


def code_of(archive: Archive, place: str) -> str:
    with suppress(InputError):
        return archive.targets.index[position_of(archive.targets, place)]
    raise refusal("township", f"“{place}” is not on this map. Search for another place.")


def in_zone(selection: Selection, zone: tuple[Zones, pd.DataFrame]) -> Selection:
    """The same selection, as the mean over one zone."""
    return replace(selection, zones=zone[0], targets=zone[1], positions=zone[0].positions)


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
