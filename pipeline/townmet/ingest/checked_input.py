"""Checked observations: those of one year, and all that an input gave."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.checks.overrides import Override
from townmet.common.arrays import Array
from townmet.common.errors import InputError, some
from townmet.common.files import PathLike, as_path
from townmet.common.spill import SpillStore
from townmet.ingest.input_files import FileRead, InputFile
from townmet.ingest.kept_readings import KeptReadings
from townmet.settings.model import QcSettings, Settings
from townmet.stations.findings import Findings
from townmet.stations.merging import join
from townmet.stations.observations import Observations
from townmet.stations.records import ColumnUse, Records, Site, StationList, climate_id


@dataclass(frozen=True)
class YearObservations:
    given: Observations  # as the readers gave them
    used: Observations  # after the overrides and the checks
    read_findings: pd.DataFrame  # of the readers and the checks of whole files
    value_findings: pd.DataFrame  # of the overrides and the checks of single values
    days: Array  # those for which it has all that the archive's values rest on
    overrides: Sequence[Override]  # the lines that bear on it
    qc: QcSettings

    @property
    def findings(self) -> pd.DataFrame:
        return both(self.read_findings, self.value_findings)

    def on(self, days: Array) -> "YearObservations":
        def rows(observations: Observations) -> Observations:
            is_kept = np.isin(observations.day, days)
            return observations if is_kept.all() else observations.take(is_kept)

        return replace(
            self,
            given=rows(self.given),
            used=rows(self.used),
            read_findings=self.read_findings[self.read_findings["day"].isin(days)],
            value_findings=self.value_findings[self.value_findings["day"].isin(days)],
            days=np.intersect1d(self.days, days),
        )

    def within(self, days: range) -> "YearObservations":
        """Only these days in a row. No value is copied."""
        first, last = days[0], days[-1]
        return replace(
            self,
            given=self.given.take(self.given.rows(days)),
            used=self.used.take(self.used.rows(days)),
            read_findings=self.read_findings[self.read_findings["day"].between(first, last)],
            value_findings=self.value_findings[self.value_findings["day"].between(first, last)],
            days=self.days[(self.days >= first) & (self.days <= last)],
        )

    def only(self, elements: Sequence[str]) -> "YearObservations":
        def columns(observations: Observations) -> Observations:
            values = {name: v for name, v in observations.values.items() if name in elements}
            return replace(observations, values=values)

        return replace(
            self,
            given=columns(self.given),
            used=columns(self.used),
            read_findings=self.read_findings[self.read_findings["variable"].isin(elements)],
            value_findings=self.value_findings[self.value_findings["variable"].isin(elements)],
        )

    def with_added(self, more: "YearObservations") -> "YearObservations":
        """Where both have a value for a station and day, that of `more` stands."""
        return replace(
            more,
            given=join([self.given, more.given]),
            used=join([self.used, more.used]),
            read_findings=both(self.read_findings, more.read_findings),
            value_findings=both(self.value_findings, more.value_findings),
            days=np.union1d(self.days, more.days),
        )

    def with_days_of(self, newer: "YearObservations") -> "YearObservations":
        """Each day that `newer` has is replaced whole."""
        return self.on(np.setdiff1d(self.given.day, newer.days)).with_added(newer)

    def says_the_same(self, other: "YearObservations") -> bool:
        """What is only suspect does not count, since that depends on the span of a run."""

        def rejected(findings: pd.DataFrame) -> set[tuple]:
            rows = findings[(findings["action"] == "rejected") | (findings["check"] == "partial")]
            why = rows["reason"].mask(rows["check"].isin(["duplicate", "partial"]), rows["value"])
            return set(zip(rows["station_id"], rows["day"], rows["variable"], why, strict=True))

        return (
            np.array_equal(self.days, other.days)
            and list(self.overrides) == list(other.overrides)
            and _are_equal(self.given, other.given)
            and _have_one_order_of_files(self.given, other.given)
            and _are_equal(self.used, other.used)
            and rejected(self.read_findings) == rejected(other.read_findings)
        )


def both(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([one, other]) if len(one) and len(other) else one if len(one) else other


def _are_equal(one: Observations, other: Observations) -> bool:
    if not np.array_equal(one.day, other.day) or one.values.keys() != other.values.keys():
        return False
    number = {repr(site): k for k, site in enumerate(one.sites)}
    as_in_one = np.array([number.get(repr(site), -1) for site in other.sites], int)
    return np.array_equal(one.site, as_in_one[other.site]) and all(
        np.array_equal(values, other.values[name], equal_nan=True)
        for name, values in one.values.items()
    )


def _have_one_order_of_files(one: Observations, other: Observations) -> bool:
    """Tell whether equal rows rank alike by file on each day, as `qc.merge_km` ranks them."""

    def ranked(rows: Observations, name: str) -> Array:
        return np.lexsort((rows.file_numbers(name), rows.day))

    return all(np.array_equal(ranked(one, name), ranked(other, name)) for name in one.values)


def store_of_years(on_disk: bool) -> SpillStore[YearObservations]:
    return SpillStore(on_disk, lambda year: len(year.given.day))


class TableRead(NamedTuple):
    """How a file, or a sheet or part of one, was understood."""

    name: str
    format: str
    rows: int
    stations: str
    columns: tuple[ColumnUse, ...]
    ignored: tuple[str, ...]
    credit: str

    @classmethod
    def of(cls, content: Records | StationList) -> "TableRead":
        ids = some(list(dict.fromkeys(site.id for site in content.sites if site.id)), 3)
        return cls(
            content.file,
            content.format,
            content.rows,
            ids,
            content.columns,
            content.ignored,
            getattr(content, "credit", ""),
        )

    @classmethod
    def of_stretches(cls, parts: Iterable[Records]) -> list["TableRead"]:
        """The stretches of a large file count as one table."""
        tables: list[TableRead] = []
        for part in parts:
            if part.is_stretch and tables and tables[-1].name == part.file:
                tables[-1] = tables[-1]._replace(rows=tables[-1].rows + part.rows)
            else:
                tables.append(cls.of(part))
        return tables


class FileSpan(NamedTuple):
    """The days and elements that a file speaks for. A value that it lacks there is withdrawn."""

    days: range
    earlier_starts: dict[str, int]  # of the stations whose rows begin before most others'
    elements: Collection[str] = ()

    @classmethod
    def of(cls, parts: Iterable[Records]) -> "FileSpan":
        """From the parts of one file, with their stations named."""
        firsts, dates = [], []
        for part in parts:
            ids = np.array([climate_id(site.id) for site in part.sites], object)
            own = pd.Series(part.day).groupby(part.site).min()
            firsts.append(pd.Series(own.to_numpy(), ids[own.index]))
            dates.append(np.unique(part.day))
        days = np.unique(np.concatenate(dates))
        # A stray row or two, as from a logger whose clock was reset, span nothing.
        strays = np.flatnonzero(np.diff(days[:3]) > 31)
        starts = pd.concat(firsts).groupby(level=0).min().clip(days[strays.max(initial=-1) + 1])
        # Readings speak only for days that lie within them, in whatever zone those are cut.
        options, margin = part.options, int(part.is_subdaily)
        if margin and (
            options.day_shift
            or options.day_ends_offset_s is not None
            or options.day_ends_s > 43_200
        ):
            margin += 1 + abs(options.day_shift or 0)
        usual = int(starts.quantile(0.5, "lower")) + margin
        earlier = (starts + margin)[starts + margin < usual].to_dict()
        return cls(range(usual, int(days[-1]) + 1 - margin), earlier)

    def holds(self, stations: Array, days: Array) -> Array:
        starts = [self.earlier_starts.get(climate_id(each), self.days.start) for each in stations]
        return (days >= np.array(starts, int)) & (days < self.days.stop)


class Delivery(NamedTuple):
    """What `daily` needs to know of a file."""

    file: InputFile
    days: range | None
    newest: int | None  # the last day with a value
    is_taken_whole: bool  # no station or element of it was left out


class YearsRead(NamedTuple):
    """One or a few years of the input, before their values are checked."""

    days: range
    given: Observations  # also of a few days before and after, which show a stuck sensor
    findings: pd.DataFrame  # see `YearObservations.read_findings`


@dataclass(frozen=True, kw_only=True)
class _Input:
    days: range  # those asked for, from the first that has a row to the last
    asked: range  # the same, out to a start and an end that were given, but not past today
    overrides: Sequence[Override]
    read_at_ns: int  # when the reading began
    files: Sequence[FileRead] = ()
    tables: Sequence[TableRead] = ()
    findings: Findings = field(default_factory=Findings)
    deliveries: Sequence[Delivery] = ()
    # For a run that adds to stored observations.
    spans: Mapping[str, FileSpan] = field(default_factory=dict)  # of the files that were read
    kept: KeptReadings | None = None  # with those that were read


@dataclass(frozen=True, kw_only=True)
class ReadInput(_Input):
    """What `read` gives. `years` can be gone through once."""

    years: Iterator[YearsRead]


@dataclass(frozen=True, kw_only=True)
class CheckedInput(_Input):
    """What `check` gives."""

    years: SpillStore[YearObservations]  # by the year's number
    settings: Settings

    @cached_property
    def measured(self) -> Observations:
        """All years together, with only what the stations measured."""
        return join([year.used for year in self.years.values()])

    @cached_property
    def observations(self) -> Observations:
        """The same, with each element worked out from its other measures."""
        is_from_vp = self.settings.interpolation.humidity == "from_vp"
        return self.measured.with_other_measures(["rh_mean"] if is_from_vp else [])

    @cached_property
    def sites(self) -> list[Site]:
        """Those that have a row."""
        found: dict[str, Site] = {}
        for used in (year.used for year in self.years.values()):
            found |= {repr(used.sites[k]): used.sites[k] for k in used.sites_on(used.span)}
        return list(found.values())

    @property
    def rows(self) -> int:
        return sum(len(year.used.day) for year in self.years.values())

    @property
    def stations(self) -> int:
        return len({site.id for site in self.sites})

    def refuse_overwriting(self, out: PathLike | None, settings: Settings) -> None:
        path = as_path(out or "")
        read = [*(Path(file.path) for file in self.files), *settings.other_files]
        if path.is_file() and any(file.exists() and path.samefile(file) for file in read):
            raise InputError(f"{out} is one of the inputs. Write to another file.")
