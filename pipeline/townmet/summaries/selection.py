"""The answer to a question, ready to be read a bounded piece at a time by whatever shows it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import years_of
from townmet.common.warning import warn
from townmet.elements.variables import Variable, companions
from townmet.summaries import columns
from townmet.summaries.captions import credits_of
from townmet.summaries.footing import Footing, on_one_footing
from townmet.summaries.index_table import Measure
from townmet.summaries.measures import ON_REQUEST, measure_named, names_asked, split_normal_column
from townmet.summaries.normals import (
    Normal,
    against_normal,
    on_missing_days,
)
from townmet.summaries.periods import Timeline
from townmet.summaries.question import Question
from townmet.summaries.remarks import blank_until, on_frost_dates, on_periods, why_no_normal
from townmet.summaries.stores import Store
from townmet.summaries.totals import CELLS_AT_ONCE, Reader, Summary
from townmet.summaries.zones import Zones

_YEARLY_CELLS_AT_ONCE = 12_000_000  # of a normal's years, which are held together


class Piece(NamedTuple):
    periods: Sequence[range]
    targets: pd.DataFrame
    values: dict[str, Array]  # each column, on (period, target)


@dataclass(frozen=True)
class Selection:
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
    # On what was read so far: words for any reader, and the remedy for whoever runs townmet.
    _remarks: dict[str, str] = field(default_factory=dict, init=False)
    _with_values: set[str] = field(default_factory=set, init=False)
    _readers: dict[object, Reader] = field(default_factory=dict, init=False)  # the last one used
    # For snow and soil: the last day that had no value yet, where, and the store that can go on.
    _unknown: dict[str, tuple[int, Array, Store]] = field(default_factory=dict, init=False)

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
        """Those that shaped the values."""
        return self.archive.contents.settings

    @cached_property
    def credits(self) -> dict[str, str]:
        return credits_of(self.archive, self.about)

    def with_flags(self) -> list[str]:
        """The variables for a table: by the day and township, each with its flags."""
        if not self.timeline.is_daily or self.zones is not None:
            return self.variables
        flags = [*(flag for name in self.variables for flag in companions(name)), "quality"]
        stored = [name for name in flags if name in self.archive.contents.variables]
        return list(dict.fromkeys([*self.variables, *stored]))

    def columns(self, names: Iterable[str]) -> dict[str, Variable]:
        """What `names` become: each value, and those of the columns beside it that apply."""
        found = {}
        for name, measure in self._measures_named(names).items():
            value = columns.value_column(
                name, measure, self.timeline, self.question, self.zones is not None
            )
            found[name] = value
            if not self.timeline.is_daily:
                found[f"{name}_days"] = columns.days_column(name, value)
            if self.normal and name in self.measures:
                found |= {
                    key: column
                    for key, column in columns.normal_columns(name, value, self.normal).items()
                    if split_normal_column(key)[1] not in ON_REQUEST
                    or key in names_asked(self.question)
                }
            if self.zones is not None:
                found[f"{name}_coverage"] = columns.coverage_column(name, value)
        return found

    def by_time(self, names: Sequence[str], cells: int = CELLS_AT_ONCE) -> Iterator[Piece]:
        """All targets, for a few periods at a time."""
        step = max(1, cells // len(self.targets))
        for start in range(0, len(self.periods), step):
            yield self._piece(
                names, self.periods[start : start + step], np.arange(len(self.targets))
            )

    def by_target(self, names: Sequence[str]) -> Iterator[Piece]:
        """All periods, for a few targets at a time."""
        step = max(1, CELLS_AT_ONCE // 2 // len(self.periods))
        for start in range(0, len(self.targets), step):
            yield self._piece(
                names, self.periods, np.arange(start, min(start + step, len(self.targets)))
            )

    def whole(self, names: Sequence[str]) -> Piece:
        return self._piece(names, self.periods, np.arange(len(self.targets)))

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
    def remarks(self) -> list[str]:
        """What must be said beside the values that have been read."""
        cautions = (measure.caution for measure in self.measures.values() if measure.caution)
        while self._unknown:
            name, (day, where, store) = self._unknown.popitem()
            self._remarks[blank_until(self.measures[name], store.known_from(day, where))] = ""
        return list(dict.fromkeys([*self._remarks, *cautions]))

    def warn_of_blanks(self) -> None:
        """Give the remarks as warnings. To be called once all has been read."""
        for remark in self.remarks:
            warn(f"{remark} {self._remarks.get(remark, '')}".strip(), public=remark)
        if not self._with_values & set(self.variables):
            warn(
                "Every value is blank: there is no data for these days and places, or none passes "
                "the screening, or a sum lacks some of its days.",
                about=(),  # as a month's sum is until its last day
            )

    def _measures_named(self, names: Iterable[str]) -> dict[str, Measure]:
        return {name: measure_named(name, self.archive, self.question) for name in names}

    def _reader(self, names: Sequence[str], positions: Array, within: range | None) -> Reader:
        """The same one serves piece after piece, since its stores remember where they are."""
        key, asked = (*names, positions.tobytes(), within), self.question
        if key not in self._readers:
            self._readers.clear()
            self._readers[key] = Reader(
                self.archive,
                asked.screen,
                self._measures_named(names),
                positions,
                within,
                asked.until_frost,
                asked.allow_missing,
            )
        return self._readers[key]

    def _piece(self, names: Sequence[str], periods: Sequence[range], which: Array) -> Piece:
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
        return Piece(periods, self.targets.iloc[which], values)

    def _values(
        self, reader: Reader, periods: Sequence[range], zones: Zones | None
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
            for name, yearly in self._yearly(self.normal, some, spans, own).items():
                is_sum = self.measures[name].reduction == "sum"
                value = np.where(own[name].is_whole | is_sum, own[name].value, np.nan)
                if (~np.isnan(value) & np.isnan(yearly).all(axis=0)).any():
                    self._remarks[why_no_normal(self.measures[name], self.normal)] = ""
                is_own = np.equal.outer(
                    self.normal.years, years_of(np.array([p.start for p in spans]))
                )
                columns_wanted = self.columns([name])
                found |= against_normal(name, value, yearly, is_own, found, zones, columns_wanted)
        return found

    def _remark_on(
        self, reader: Reader, name: str, summary: Summary, periods: Sequence[range]
    ) -> None:
        measure, kind = reader.measures[name], self.timeline.kind
        if measure.is_yearly:
            self._remarks.update(on_frost_dates(name, measure, summary, periods, kind))
        else:
            first_stored = max(periods[0].start, self.archive.days.start)
            is_cut = reader.within is not None and first_stored < reader.within.start
            self._remarks.update(on_periods(measure, summary, self.question, is_cut))
        unknown = reader.stores[name].last_unknown if measure.is_carried else None
        if unknown and unknown[0] >= self._unknown.get(name, unknown)[0]:
            self._unknown[name] = (*unknown, reader.stores[name])

    def _summaries(self, reader: Reader, periods: Sequence[range]) -> dict[str, Summary]:
        if not self.timeline.is_daily:
            return reader.over(periods)
        daily = reader.daily([period.start for period in periods])
        return {name: Summary(cells, *[~np.isnan(cells)] * 2) for name, cells in daily.items()}

    def _yearly(
        self, normal: Normal, reader: Reader, periods: Sequence[range], own: Mapping[str, Summary]
    ) -> dict[str, Array]:
        """Each measure on (year, period, township), on the same footing as its `own` values."""
        found = self._on_the_same_days(normal, reader, periods, own)
        in_other_years = [
            [self.timeline.same_days(p, year) for year in normal.years] for p in periods
        ]
        footing = Footing(self.archive, periods, in_other_years)
        for name, measure in reader.measures.items():
            self._remarks.update(footing.other_densities(measure))
            unshared = footing.unshared_inputs(measure)
            for inputs in set(filter(None, unshared)):
                rows = [k for k, each in enumerate(unshared) if each == inputs]
                alike = replace(reader, archive=footing.without(inputs), measures={name: measure})
                some = [periods[k] for k in rows]
                alike_own = self._summaries(alike, some)
                shift = own[name].value[rows] - alike_own[name].value
                yearly = self._on_the_same_days(normal, alike, some, alike_own)[name]
                found[name][:, rows] = yearly + np.nan_to_num(shift)
                self._remarks.update([on_one_footing(inputs)])
        return found

    def _on_the_same_days(
        self, normal: Normal, reader: Reader, periods: Sequence[range], own: Mapping[str, Summary]
    ) -> dict[str, Array]:
        """Where a sum was allowed to lack days, the normal's years leave those out too."""
        of_all_days = replace(reader, within=None, allow_missing=0)
        found = dict(normal.yearly(of_all_days, self.timeline, periods))
        for name, measure in reader.measures.items():
            is_short = ~own[name].is_whole & ~np.isnan(own[name].value)
            if measure.reduction == "sum" and is_short.any():
                found[name] -= is_short * on_missing_days(reader, name, periods, normal.years)
        return found


def _own_columns(name: str, summary: Summary, zones: Zones | None) -> dict[str, Array]:
    if zones is None:
        return {name: summary.value, f"{name}_days": summary.valid_days}
    used = ~np.isnan(summary.value)
    return {
        name: zones.mean(summary.value),
        f"{name}_days": zones.count(summary.valid_days, used),
        f"{name}_coverage": zones.share_of(used),
    }
