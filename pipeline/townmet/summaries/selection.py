"""The answer to a question, ready to be read a bounded piece at a time by whatever shows it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.warning import warn
from townmet.elements.variables import Variable, companions
from townmet.summaries import columns
from townmet.summaries.captions import credits_of
from townmet.summaries.footing import Footing, on_one_footing
from townmet.summaries.index_table import Measure
from townmet.summaries.measures import measure_named
from townmet.summaries.normals import Normal, mean_of_years, percentile_among
from townmet.summaries.periods import Timeline
from townmet.summaries.question import Question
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

    @property
    def variables(self) -> list[str]:
        return list(self.measures)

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
                name, measure.variable, self.timeline, self.zones is not None
            )
            found[name] = value
            if not self.timeline.is_daily:
                found[f"{name}_days"] = columns.days_column(name, value)
            if self.normal and name in self.measures:
                found |= columns.normal_columns(name, value, self.normal)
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

    def normal_years(self, name: str) -> Array:
        """A measure in each year of the normal, on (year, period, township)."""
        if self.normal is None:
            return np.full((1, len(self.periods), len(self.positions)), np.nan)
        reader = Reader(
            self.archive, self.question.screen, {name: self.measures[name]}, self.positions
        )
        return self._yearly(
            self.normal, reader, self.periods, self._summaries(reader, self.periods)
        )[name]

    @property
    def remarks(self) -> list[str]:
        """What must be said beside the values that have been read."""
        cautions = (measure.caution for measure in self.measures.values() if measure.caution)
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

    def _piece(self, names: Sequence[str], periods: Sequence[range], which: Array) -> Piece:
        zones = None if self.zones is None else self.zones[which]
        positions = self.positions[which] if zones is None else zones.positions
        # A running total starts with its season, even where the rows shown start later.
        within = None if self.timeline.is_running else self.days
        reader = Reader(
            self.archive, self.question.screen, self._measures_named(names), positions, within
        )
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
        lengths = np.array([[len(period)] for period in periods])
        found: dict[str, Array] = {}
        for name, summary in summaries.items():
            found |= _own_columns(name, summary, zones)
            if (np.isnan(summary.value) & (summary.valid_days == lengths)).any():
                advice = "" if self.timeline.kind == "year" else "--period year looks at all days."
                blank = (
                    "is blank where such a frost did not come within the period, or has not come "
                    "yet."
                )
                self._remarks[f"{reader.measures[name].title} {blank}"] = advice
        if self.normal:
            others = replace(
                reader,
                measures={n: m for n, m in reader.measures.items() if n in self.measures},
                within=None,
            )
            for name, yearly in self._yearly(self.normal, others, periods, summaries).items():
                is_whole = summaries[name].valid_days == lengths
                value = np.where(is_whole, summaries[name].value, np.nan)
                if (~np.isnan(value) & np.isnan(yearly).all(axis=0)).any():
                    self._remarks[_why_no_normal(self.measures[name], self.normal)] = ""
                found |= _against_normal(name, value, yearly, found, zones)
        return found

    def _summaries(self, reader: Reader, periods: Sequence[range]) -> dict[str, Summary]:
        if not self.timeline.is_daily:
            return reader.over(periods)
        daily = reader.daily([period.start for period in periods])
        return {name: Summary(cells, ~np.isnan(cells)) for name, cells in daily.items()}

    def _yearly(
        self, normal: Normal, reader: Reader, periods: Sequence[range], own: Mapping[str, Summary]
    ) -> dict[str, Array]:
        """Each measure on (year, period, township), on the same footing as its `own` values."""
        found = dict(normal.yearly(reader, self.timeline, periods))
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
                shift = own[name].value[rows] - self._summaries(alike, some)[name].value
                yearly = dict(normal.yearly(alike, self.timeline, some))[name]
                found[name][:, rows] = yearly + np.nan_to_num(shift)
                self._remarks.update([on_one_footing(inputs)])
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


def _against_normal(
    name: str, value: Array, yearly: Array, own: dict[str, Array], zones: Zones | None
) -> dict[str, Array]:
    """`value` is on (period, township), and `yearly` on (year, period, township).

    A zone's `own` columns are narrowed to those of its townships that have both a value and a
    normal, so that a gap in the cold part of it cannot pass for a warm year.
    """
    normal, years = mean_of_years(yearly), (~np.isnan(yearly)).sum(axis=0, dtype="int32")
    anomaly, yearly_anomalies = value - normal, yearly - normal
    if zones is not None:
        compared = ~np.isnan(anomaly)
        anomaly, years = zones.mean(anomaly), zones.count(years, compared)
        yearly_anomalies = zones.mean(np.where(compared, yearly_anomalies, np.nan))
        of_compared = zones.mean(np.where(compared, normal, np.nan))
        normal = np.where(np.isnan(anomaly), zones.mean(normal), of_compared)
        narrowed = {name: normal + anomaly, f"{name}_coverage": zones.share_of(compared)}
        own = {key: np.where(np.isnan(anomaly), own[key], cells) for key, cells in narrowed.items()}
    return own | {
        f"{name}_normal": normal,
        f"{name}_anomaly": anomaly,
        f"{name}_percentile": percentile_among(anomaly, yearly_anomalies),
        f"{name}_years": years,
    }


def _why_no_normal(measure: Measure, normal: Normal) -> str:
    reason = f"fewer than {normal.years_needed} of the years {normal} have every day"
    if measure.is_yearly:
        reason += ", or one of them has no such frost within the period"
    return f"{measure.title} has no normal in some places: {reason}."
