"""What every reader gives: the rows of one file, and the stations that they name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import PurePath
from typing import NamedTuple, TypeAlias

import numpy as np

from townmet.common.arrays import Array
from townmet.settings.model import InputSettings
from townmet.stations.findings import Action, Findings

ECCC = "eccc"  # as a line of `Records.credit`
SWOB = "SWOB-ML"  # as `Records.format`. Its extremes and totals are those of the past hour
# Totals of precipitation over so many hours, which a report may give beside the past hour's.
LONGER_TOTALS = {"precip_3h": 3, "precip_6h": 6, "precip_24h": 24}
DAY_ENDS_REMEDY = "To make days of them, say when a day ends, as in --set input.day_ends=00:00."
# The readings that a day's extreme is taken from, where a logger gives none of its own.
EXTREMES_FROM = {
    "tmax": "temperature",
    "tmin": "temperature",
    "rh_max": "rh_mean",
    "rh_min": "rh_mean",
}


class Site(NamedTuple):
    """A station at one place. What is unknown is empty or NaN."""

    id: str
    name: str = ""
    lat: float = np.nan
    lon: float = np.nan
    elevation: float = np.nan


class ColumnUse(NamedTuple):
    """How a column was understood."""

    title: str
    role: str
    unit: str = ""
    # Stated: `the file` or `the format`. Set: `the settings`. Inferred: `the format's habit`,
    # `the temperatures`, `the values` or `assumed`.
    unit_from: str = ""

    @property
    def plain_unit(self) -> str:
        """Without the height that follows a wind's unit."""
        return self.unit.partition(" at ")[0]


@dataclass(frozen=True)
class StationList:
    file: str
    sites: list[Site]
    internal_ids: tuple[str, ...] = ()  # ECCC's "Station ID" of each site, where the list has it
    columns: tuple[ColumnUse, ...] = ()
    ignored: tuple[str, ...] = ()
    format: str = "station list"

    @property
    def rows(self) -> int:
        return len(self.sites)


@dataclass(frozen=True)
class Records:
    """Rows as parallel arrays. `values` are float32 in townmet's units, NaN where missing."""

    file: str
    format: str
    sites: list[Site]
    site: Array  # position in `sites`
    day: Array
    line: Array  # 0 in a file that has no lines
    values: dict[str, Array]
    columns: tuple[ColumnUse, ...] = ()
    ignored: tuple[str, ...] = ()  # the columns that have no role
    options: InputSettings = field(default_factory=InputSettings)  # that it was read with
    time: Array | None = None  # seconds, where rows have a time of day; below 0 if unreadable
    zone: Array | None = None  # of `time`, where the file states it; else empty
    version: Array | None = None  # of each reading. Of two for one moment, the higher wins
    files: tuple[str, ...] = ()  # for rows from many small files: their names, by `line` from 1
    stamped_at_end: bool = False  # the format dates a row by the end of its period, as loggers do
    day_settled: bool = False  # a setting or the format says which day a row's time stands for
    is_subdaily: bool = False  # rows are readings within the day, under the dates that they show
    station_names: tuple[str, ...] = ()  # what a station that the rows do not name may be called
    doubts: dict[str, str] = field(default_factory=dict)  # elements left unread, and why
    rows_stand_alone: bool = False  # no row was read in the light of another, or of the file's name
    credit: str = ""  # a line for each one whom all that is made from it must name
    is_stretch: bool = False  # one of several that follow each other in a large file

    @staticmethod
    def name_for(files: Sequence[str]) -> str:
        """What rows from many small files go by together: the folder that those share."""
        first, last = (PurePath(end(files)).parts for end in (min, max))
        shared = takewhile(lambda pair: pair[0] == pair[1], zip(first, last, strict=False))
        return str(PurePath(*(name for name, _ in shared)))

    @property
    def rows(self) -> int:
        return len(self.day)

    def file_and_line(self, lines: Array) -> dict[str, object]:
        """The `file` and `line` of a finding on these lines."""
        if not self.files:
            return {"file": self.file, "line": lines}
        return {"file": [self.files[line - 1] for line in lines], "line": 0}

    @property
    def span(self) -> range:
        """The days that the rows may bear on."""
        first, last = int(self.day.min()), int(self.day.max())
        if self.is_subdaily:
            return span_of_readings(first, last, self.options)
        return range(first, last + 1)

    def values_of(self, name: str) -> Array:
        """All missing, if the file lacks the element."""
        if name in self.values:
            return self.values[name]
        return np.broadcast_to(np.float32("nan"), len(self.day))

    def use_of(self, name: str) -> ColumnUse | None:
        """The column that an element came from."""
        roles = (name, EXTREMES_FROM.get(name))
        uses = (use for role in roles for use in self.columns if use.role == role)
        return next(uses, None)

    def where(self, keep: Array) -> "Records":
        return self if keep.all() else self.take(keep)

    def take(self, keep: Array) -> "Records":
        """Only these rows, with the same sites."""
        values = {name: array[keep] for name, array in self.values.items()}
        time = None if self.time is None else self.time[keep]
        return replace(
            self,
            site=self.site[keep],
            day=self.day[keep],
            line=self.line[keep],
            values=values,
            time=time,
            zone=None if self.zone is None else self.zone[keep],
            version=None if self.version is None else self.version[keep],
        )

    def has_value(self) -> Array:
        filled = np.zeros(len(self.day), bool)
        for array in self.values.values():
            filled |= ~np.isnan(array)
        return filled

    def report(
        self,
        findings: Findings,
        action: Action,
        check: str,
        reason: object,
        rows: Array,
        variable: str = "",
        value: object = None,
    ) -> None:
        if len(rows):
            ids = np.array([site.id or site.name for site in self.sites], object)[self.site[rows]]
            if value is None:
                value = self.values[variable][rows] if variable else ""
            where = self.file_and_line(self.line[rows]) | {"station": ids, "day": self.day[rows]}
            findings.add(action, check, reason, variable=variable, value=value, **where)

    def leave_out(
        self, findings: Findings, variable: str, marked: Array, check: str, reason: str
    ) -> None:
        """Blank the marked values, and report those that there were."""
        rows = np.flatnonzero(marked & ~np.isnan(self.values[variable]))
        self.report(findings, "rejected", check, reason, rows, variable)
        self.values[variable][rows] = np.nan


FileContents: TypeAlias = list[Records | StationList]


def span_of_readings(first: int, last: int, options: InputSettings) -> range:
    """The days that readings of these dates may belong to, which need not be those dates."""
    shift = options.day_shift or 0
    return range(first + shift - 1, last + shift + 2)


def climate_id(station: str) -> str:
    """ECCC's id for a Canadian GHCN id, which has two spellings; any other id as it is."""
    return station[4:] if re.fullmatch(r"CA[0N]0\w{7}", station) else station
