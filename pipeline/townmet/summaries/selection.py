"""Answering a question from an archive.

`select` resolves the question and finds its places and measures, but reads no values. The
`Selection` that it returns then gives the values, a bounded number at a time, to an export, a map
or the viewer.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import numpy as np
import pandas as pd

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import (
    DateLike,
    years_of,
)
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.common.messages import Message, tell, warn
from townmet.elements.definition import Variable, companions
from townmet.formulas.indices import is_spring
from townmet.summaries.captions import (
    EARLY_FROST,
    blank_until,
    credits_of,
    remark,
    remarks_on_dates,
    remarks_on_periods,
)
from townmet.summaries.index_table import Measure
from townmet.summaries.measures import (
    ON_REQUEST,
    coverage_column,
    days_column,
    filled_column,
    is_carried,
    measure_named,
    measures_asked,
    names_asked,
    normal_columns,
    split_normal_column,
    value_column,
)
from townmet.summaries.normals import (
    Comparability,
    Normal,
    against_normal,
    on_missing_days,
    remark_on_no_normal,
    remark_on_short_years,
    remark_on_unshared_inputs,
)
from townmet.summaries.periods import Timeline
from townmet.summaries.question import Question, listed
from townmet.summaries.resolving import Extent, resolve
from townmet.summaries.stores import WaterStore
from townmet.summaries.totals import CELLS_AT_ONCE, MeasureReader, Summary
from townmet.summaries.zones import ZoneFile, Zones, zones_over
from townmet.townships.place_lists import distinct_names, read_place_list
from townmet.townships.targets import lat_lon, position_at, position_of

if TYPE_CHECKING:
    import xarray as xr

# What holds the daily values.
Source: TypeAlias = Union[PathLike, "xr.Dataset", Archive]

_YEARLY_CELLS_AT_ONCE = 12_000_000  # of a normal's years, which are held together


def select(source: Source, question: Question) -> "Selection":
    """Find the days, places and measures that answer a question."""
    return _selection(source, question, False, None)


def select_one_period(source: Source, question: Question, date: DateLike | None) -> "Selection":
    """Select the one period that a map shows, as `resolve` describes it."""
    return _selection(source, question, True, date).each_township_once()


def _opened(source: Source, within: range | None) -> Archive:
    """An archive's years that hold these days, or a Dataset as an archive."""
    if isinstance(source, Archive):
        return source
    if isinstance(source, str | os.PathLike):
        return Archive.open(source, within)
    if not hasattr(source, "data_vars"):
        raise InputError(f"archive should be a folder or a Dataset, not a {type(source).__name__}.")
    from townmet.archive.in_memory import DatasetArchive

    return DatasetArchive.of(source)


def _selection(
    source: Source, question: Question, one_period: bool, date: DateLike | None
) -> "Selection":
    normal = Normal(years) if (years := question.normal_years) else None
    points = [lat_lon(point) for point in listed(question.at, "at")]
    if isinstance(source, str | os.PathLike):
        extent = Extent.of_folder(source)
    else:
        extent = Extent.of_archive(source := _opened(source, None))
    resolved = resolve(replace(question, at=points or None), extent, one_period, date)
    question, days, timeline = resolved.question, resolved.days, resolved.timeline
    archive = _opened(source, None if resolved.reads_other_days else days)
    measures = measures_asked(archive, question)
    _check_frost_periods(measures, timeline)
    if question.until_frost is not None and max(map(len, timeline.periods)) > 366:
        raise InputError("--until-frost is of a year at most. Give --period year or season.")
    archive.warn_of_days_not_run(
        {name for measure in measures.values() for name in measure.inputs}, None if normal else days
    )
    if normal:
        normal.check(
            archive, timeline, measures, question.until_frost is not None, question.allow_missing
        )
    if question.places is None:
        own_columns, (targets, positions, zones) = None, places_asked(question, archive.targets)
    else:
        fields = read_place_list(question.places)
        own_columns, positions = fields.columns, fields.positions_in(archive.targets)
        targets, zones = archive.targets.iloc[positions], None
    _refuse_southern_hemisphere(question, measures, archive.contents.targets.iloc[positions])
    return Selection(
        archive,
        question,
        targets,
        positions,
        days,
        timeline,
        measures,
        normal,
        zones,
        own_columns=own_columns,
    )


def places_asked(
    question: Question, targets: pd.DataFrame
) -> tuple[pd.DataFrame, Array, Zones | None]:
    """The table of a question's places, the positions of the `targets` read, and any zones."""
    if question.zones is not None:
        file = ZoneFile(as_path(question.zones), question.zone_field, question.zone_layer)
        zones, table = zones_over(targets, file)
        return table, zones.positions, zones
    named = [position_of(targets, code) for code in listed(question.townships, "townships")]
    named += [position_at(targets, *lat_lon(point)) for point in listed(question.at, "at")]
    positions = np.array(list(dict.fromkeys(named)) or range(len(targets)))
    return targets.iloc[positions], positions, None


def _check_frost_periods(measures: Mapping[str, Measure], timeline: Timeline) -> None:
    """Refuse a date for a period that holds parts of several springs, autumns or years."""
    for name in (name for name, measure in measures.items() if measure.is_yearly):
        for period in timeline.periods:
            halves = {"last_frost": is_spring(period), "first_frost": ~is_spring(period)}
            if len(set(years_of(period)[halves.get(name, slice(None))])) > 1:
                raise InputError(
                    f"{name} is found once a year, but {timeline.label(period)} holds parts of "
                    "several years. Give --period year, or a season within one year."
                )


def _refuse_southern_hemisphere(
    question: Question, measures: Mapping[str, Measure], targets: pd.DataFrame
) -> None:
    southern = targets.index[targets["lat"] < 0]
    frosts = [name for name, measure in measures.items() if measure.is_of_frosts]
    frosts += ["--until-frost"] * (question.until_frost is not None)
    if frosts and len(southern):
        raise InputError(
            f"{frosts[0]} parts spring from autumn on 15 July, which is midwinter at "
            f"{southern[0]}. South of the equator, use frost_days."
        )
    if is_carried(question) and len(southern):
        words = (
            f"Snow and soil water follow the northern seasons, but {southern[0]} is south of the "
            f"equator."
        )
        raise InputError(words, public=words)


class Excerpt(NamedTuple):
    """The values of some periods at some targets: as many as are held in memory at once."""

    periods: Sequence[range]
    targets: pd.DataFrame
    values: dict[str, Array]  # each column, on (period, target)
    own_columns: pd.DataFrame | None = None  # of a list of places: a row for each target

    def led_by_own(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """A table's columns, after the list's own. Of two with one name, the list's gets `_2`."""
        if self.own_columns is None:
            return dict(columns)
        names = distinct_names(self.own_columns, columns)
        return {**dict(zip(names, self.own_columns.to_numpy(object).T, strict=True)), **columns}


@dataclass(frozen=True)
class Selection:
    """The days, places and measures of a question. Its methods read the values."""

    archive: Archive
    question: Question
    targets: pd.DataFrame  # townships with their edges, points, or zones with their outlines
    positions: Array  # in the archive, of the targets or of the zones' townships
    days: range  # those asked for, as far as the archive goes
    timeline: Timeline
    measures: Mapping[str, Measure]
    normal: Normal | None = None
    zones: Zones | None = None
    about: Mapping[str, str] | None = None  # the publisher's words, in place of the archive's
    # The columns of a list of places. The targets then have a row for each of its rows.
    own_columns: pd.DataFrame | None = None
    _remarks: list[Message] = field(default_factory=list, init=False)  # on what was read so far
    _with_values: set[str] = field(default_factory=set, init=False)
    _readers: dict[object, MeasureReader] = field(
        default_factory=dict, init=False
    )  # the last one used
    # For snow and soil: the last day that had no value yet, where, and the store that can go on.
    _unknown: dict[str, tuple[int, Array, WaterStore]] = field(default_factory=dict, init=False)

    @property
    def source(self) -> Source:
        """What to select from for other days. `archive` may have only this selection's years."""
        return self.archive.folder if self.archive.files else self.archive

    @property
    def variables(self) -> list[str]:
        return list(self.measures)

    @property
    def shown(self) -> str:
        """The column that a picture or a style shows: the first that was named."""
        ending = next((split_normal_column(name)[1] for name in names_asked(self.question)), "")
        return self.variables[0] + (f"_{ending or 'anomaly'}" if self.normal else "")

    @property
    def periods(self) -> Sequence[range]:
        return self.timeline.periods

    @property
    def are_townships(self) -> bool:
        return "south" in self.targets

    @property
    def id_name(self) -> str:
        return "township_id" if self.zones is None else "zone_id"

    @property
    def settings(self) -> Mapping[str, Any]:
        """The archive's settings, which shaped the values."""
        return self.archive.contents.settings

    @cached_property
    def credits(self) -> dict[str, str]:
        return credits_of(self.archive, self.about)

    def each_township_once(self) -> "Selection":
        """The selection without its list of places, for a picture or a file of a township's own."""
        if self.own_columns is None:
            return self
        first = ~self.targets.index.duplicated()
        return replace(
            self, targets=self.targets[first], positions=self.positions[first], own_columns=None
        )

    def with_flags(self) -> list[str]:
        """The variables for a table. Daily rows of townships also get N, C, F and `quality`."""
        if not self.timeline.is_daily or self.zones is not None:
            return self.variables
        flags = [*(flag for name in self.variables for flag in companions(name)), "quality"]
        stored = [name for name in flags if name in self.archive.contents.variables]
        return list(dict.fromkeys([*self.variables, *stored]))

    def columns(self, names: Iterable[str]) -> dict[str, Variable]:
        """The columns for these measures: each value, its count of days, normals and coverage."""
        found = {}
        for name, measure in self._measures_named(names).items():
            value = value_column(
                name, measure, self.timeline, self.question, self.zones is not None
            )
            found[name] = value
            if not self.timeline.is_daily:
                found[f"{name}_days"] = days_column(name, value)
            if measure.is_carried and self.question.allow_missing:
                found[f"{name}_filled"] = filled_column(name, value)
            if self.normal and name in self.measures:
                found |= {
                    key: column
                    for key, column in normal_columns(name, value, self.normal).items()
                    if split_normal_column(key)[1] not in ON_REQUEST
                    or key in names_asked(self.question)
                }
            if self.zones is not None:
                found[f"{name}_coverage"] = coverage_column(name, value)
        return found

    def by_time(self, names: Sequence[str], cells: int = CELLS_AT_ONCE) -> Iterator[Excerpt]:
        """All targets, for a few periods at a time."""
        step = max(1, cells // len(self.targets))
        for start in range(0, len(self.periods), step):
            yield self._excerpt(
                names, self.periods[start : start + step], np.arange(len(self.targets))
            )

    def by_target(self, names: Sequence[str]) -> Iterator[Excerpt]:
        """All periods, for a few targets at a time."""
        step = max(1, CELLS_AT_ONCE // 2 // len(self.periods))
        for start in range(0, len(self.targets), step):
            yield self._excerpt(
                names, self.periods, np.arange(start, min(start + step, len(self.targets)))
            )

    def whole(self, names: Sequence[str]) -> Excerpt:
        return self._excerpt(names, self.periods, np.arange(len(self.targets)))

    def daily(self, name: str, days: range) -> Array:
        """A measure on (day, township)."""
        return self._reader([name], self.positions, None).daily(days)[name]

    def normal_years(self, name: str) -> Array:
        """A measure in each year of the normal, on (year, period, township)."""
        if self.normal is None:
            return np.full((1, len(self.periods), len(self.positions)), np.nan)
        reader = self._reader([name], self.positions, None)
        return self._yearly(
            self.normal, reader, self.periods, self._summaries(reader, self.periods)
        )[name]

    @property
    def remarks(self) -> list[Message]:
        """What must be said beside the values that have been read."""
        cautions = (remark("caution", m.caution) for m in self.measures.values() if m.caution)
        if "first_frost_p10" in names_asked(self.question):
            self._remarks.append(EARLY_FROST)
        while self._unknown:
            name, (day, where, store) = self._unknown.popitem()
            self._remarks.append(blank_until(self.measures[name], store.known_from(day, where)))
        return list(dict.fromkeys([*self._remarks, *cautions]))

    def warn_of_blanks(self) -> None:
        """Give the remarks as warnings. To be called once all has been read."""
        for message in self.remarks:
            tell(message)
        if not self._with_values & set(self.variables):
            words = (
                "Every value is blank: there is no data for these days and places, or none passes "
                "the screening, or a sum lacks some of its days."
            )
            # `daily` does not tell of it, since a month's sum is blank until its last day.
            warn("all_blank", words, about=(), public=words)

    def _measures_named(self, names: Iterable[str]) -> dict[str, Measure]:
        return {name: measure_named(name, self.archive, self.question) for name in names}

    def _reader(
        self, names: Sequence[str], positions: Array, within: range | None
    ) -> MeasureReader:
        """A reader of these measures.

        The last one is kept, so that snow and soil water can go on from the day that they have
        reached.
        """
        key, asked = (*names, positions.tobytes(), within), self.question
        if key not in self._readers:
            self._readers.clear()
            self._readers[key] = MeasureReader(
                self.archive,
                asked.screen,
                self._measures_named(names),
                positions,
                within,
                asked.until_frost,
                asked.allow_missing,
            )
        return self._readers[key]

    def _excerpt(self, names: Sequence[str], periods: Sequence[range], which: Array) -> Excerpt:
        zones = None if self.zones is None else self.zones[which]
        positions = self.positions[which] if zones is None else zones.positions
        # A running total starts with its season, even where the rows shown start later.
        within = None if self.timeline.is_running else self.days
        reader = self._reader(names, positions, within)
        cells = CELLS_AT_ONCE
        if self.normal:
            cells = min(
                cells, _YEARLY_CELLS_AT_ONCE // len(self.normal.years) // len(self.measures)
            )
        step = max(1, cells // len(positions))
        parts = [
            self._values(reader, periods[start : start + step], zones)
            for start in range(0, len(periods), step)
        ]
        values = {}
        for name, column in self.columns(names).items():
            joined = np.concatenate([part[name] for part in parts])
            values[name] = joined.round(column.decimals) if joined.dtype.kind == "f" else joined
        self._with_values.update(name for name in names if not np.isnan(values[name]).all())
        own = None if self.own_columns is None else self.own_columns.iloc[which]
        return Excerpt(periods, self.targets.iloc[which], values, own)

    def _values(
        self, reader: MeasureReader, periods: Sequence[range], zones: Zones | None
    ) -> dict[str, Array]:
        """Every column, before rounding. Each is worked out by township, and only then by zone."""
        summaries = self._summaries(reader, periods)
        found: dict[str, Array] = {}
        for name, summary in summaries.items():
            found |= _own_columns(name, summary, zones)
            self._remark_on(reader, name, summary, periods)
        names = [name for name in reader.measures if name in self.measures and self.normal]
        frosts = [name for name in names if self.measures[name].is_yearly]
        # A frost's date is compared with that of whole years, also before it has come.
        uncut = [self.timeline.uncut or p if p == self.timeline.to_date else p for p in periods]
        for group, spans in ((frosts, uncut), ([n for n in names if n not in frosts], periods)):
            if self.normal is None or not group:
                continue
            some = replace(reader, measures={name: reader.measures[name] for name in group})
            own = summaries if spans == periods else some.over(spans)
            in_years = self._yearly(self.normal, some, spans, own)
            for name in group:
                yearly, short = in_years[name], in_years[f"{name}_short_years"]
                found[f"{name}_short_years"] = short if zones is None else zones.most(short)
                if short.any():
                    self._remarks.append(remark_on_short_years(name, self.measures[name]))
                value = np.where(some.is_enough(name, own[name], spans), own[name].value, np.nan)
                if (~np.isnan(value) & np.isnan(yearly).all(axis=0)).any():
                    self._remarks.append(remark_on_no_normal(self.measures[name], self.normal))
                is_own = np.equal.outer(
                    self.normal.years, years_of(np.array([p.start for p in spans]))
                )
                columns_wanted = self.columns([name])
                found |= against_normal(name, value, yearly, is_own, found, zones, columns_wanted)
        return found

    def _remark_on(
        self, reader: MeasureReader, name: str, summary: Summary, periods: Sequence[range]
    ) -> None:
        measure, kind = reader.measures[name], self.timeline.kind
        if measure.is_yearly:
            self._remarks.extend(remarks_on_dates(name, measure, summary, periods, kind))
        else:
            first_stored = max(periods[0].start, self.archive.days.start)
            is_cut = reader.within is not None and first_stored < reader.within.start
            self._remarks.extend(remarks_on_periods(measure, summary, self.question, is_cut))
        unknown = reader.stores[name].last_unknown if measure.is_carried else None
        if unknown and unknown[0] >= self._unknown.get(name, unknown)[0]:
            self._unknown[name] = (*unknown, reader.stores[name])

    def _summaries(self, reader: MeasureReader, periods: Sequence[range]) -> dict[str, Summary]:
        if not self.timeline.is_daily:
            return reader.over(periods)
        return reader.by_day([period.start for period in periods])

    def _yearly(
        self,
        normal: Normal,
        reader: MeasureReader,
        periods: Sequence[range],
        own: Mapping[str, Summary],
    ) -> dict[str, Array]:
        """Each measure in the normal's years, on (year, period, township), and its `_short_years`.

        The years are made comparable with the periods' `own` values: they rest on the same days and
        the same inputs.
        """
        found = self._on_the_same_days(normal, reader, periods, own)
        in_other_years = [
            [self.timeline.same_days(p, year) for year in normal.years] for p in periods
        ]
        comparability = Comparability(self.archive, periods, in_other_years)
        for name, measure in reader.measures.items():
            self._remarks.extend(comparability.remarks_on_density(measure))
            unshared = comparability.unshared_inputs(measure)
            for inputs in set(filter(None, unshared)):
                rows = [k for k, each in enumerate(unshared) if each == inputs]
                alike = replace(
                    reader, archive=comparability.without(inputs), measures={name: measure}
                )
                some = [periods[k] for k in rows]
                alike_own = self._summaries(alike, some)
                shift = own[name].value[rows] - alike_own[name].value
                yearly = self._on_the_same_days(normal, alike, some, alike_own)[name]
                found[name][:, rows] = yearly + np.nan_to_num(shift)
                self._remarks.append(remark_on_unshared_inputs(inputs))
        return found

    def _on_the_same_days(
        self,
        normal: Normal,
        reader: MeasureReader,
        periods: Sequence[range],
        own: Mapping[str, Summary],
    ) -> dict[str, Array]:
        """Each measure in the normal's years, without the days that the period's own sum lacks."""
        found: dict[str, Array] = {}
        for name, cells, short in normal.yearly(
            replace(reader, within=None), self.timeline, periods
        ):
            found |= {name: cells, f"{name}_short_years": short.sum(axis=0, dtype="int32")}
        for name, measure in reader.measures.items():
            is_short = ~own[name].is_whole & ~np.isnan(own[name].value)
            if measure.reduction == "sum" and is_short.any():
                found[name] -= is_short * on_missing_days(reader, name, periods, normal.years)
        return found


def _own_columns(name: str, summary: Summary, zones: Zones | None) -> dict[str, Array]:
    marks = {}
    if (filled := summary.filled_days) is not None:
        marks[f"{name}_filled"] = filled if zones is None else zones.most(filled)
    if zones is None:
        return {name: summary.value, f"{name}_days": summary.valid_days, **marks}
    used = ~np.isnan(summary.value)
    return {
        **marks,
        name: zones.mean(summary.value),
        f"{name}_days": zones.count(summary.valid_days, used),
        f"{name}_coverage": zones.share_of(used),
    }
