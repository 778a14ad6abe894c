"""Measures over spans of days, township by township, read a bounded number at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import dates_of, overlap
from townmet.formulas.counts import spell_lengths
from townmet.formulas.indices import is_spring
from townmet.summaries.index_table import Measure
from townmet.summaries.periods import cut
from townmet.summaries.question import Screen
from townmet.summaries.stores import WaterStore

CELLS_AT_ONCE = 500_000
_EXTREMES = {"maximum": np.fmax, "minimum": np.fmin}  # both pass over NaN


class Summary(NamedTuple):
    """A measure over spans of days. Each array is on (span, target)."""

    value: Array
    valid_days: Array
    is_whole: Array  # no day is missing that could change the value
    filled_days: Array | None = None  # of snow or soil water, that rest on a bridged gap

    @property
    def rests_on_a_gap(self) -> Array:
        return np.asarray(self.filled_days is not None and self.filled_days > 0)


@dataclass(frozen=True)
class MeasureReader:
    """Gives measures at some of an archive's targets."""

    archive: Archive
    screen: Screen
    measures: Mapping[str, Measure]
    positions: Array
    within: range | None = None  # other days count as missing
    until_frost: float | None = None
    allow_missing: int = 0

    @cached_property
    def stores(self) -> dict[str, WaterStore]:
        return {
            name: WaterStore(
                partial(self._inputs, measure),
                self.archive.days,
                len(self.positions),
                measure.chosen,
                self.allow_missing,
            )
            for name, measure in self.measures.items()
            if measure.is_carried
        }

    @cached_property
    def _unbridged(self) -> "MeasureReader":
        """A reader of the same snow and soil water that bridges no gap."""
        carried = {name: self.measures[name] for name in self.stores}
        return replace(self, measures=carried, allow_missing=0)

    def by_day(self, days: Sequence[int]) -> dict[str, Summary]:
        """As `daily`, with each day as a span of its own."""
        found = {
            name: Summary(each, *[~np.isnan(each)] * 2) for name, each in self.daily(days).items()
        }
        return self._marked(found, lambda reader: reader.by_day(days))

    def _marked(
        self, found: dict[str, Summary], read: Callable[["MeasureReader"], dict[str, Summary]]
    ) -> dict[str, Summary]:
        """Count the days that have snow or soil water only because a gap was bridged."""
        if self.allow_missing and self.stores:
            for name, strict in read(self._unbridged).items():
                filled = found[name].valid_days.astype("int32") - strict.valid_days
                found[name] = found[name]._replace(filled_days=filled.clip(0))
        return found

    def is_enough(self, name: str, summary: Summary, spans: Sequence[range]) -> Array:
        """Where a summary lacks no more than `allow_missing` days, and so can be compared."""
        if self.measures[name].is_yearly:
            return summary.is_whole
        lengths = np.array([[len(span)] for span in spans])
        return summary.valid_days >= np.maximum(lengths - self.allow_missing, 1)

    def daily(self, days: Sequence[int]) -> dict[str, Array]:
        """The values on (day, target), for days in order."""
        blocks = [self._read(block) for block in self._blocks(np.asarray(days))]
        return {name: np.concatenate([block[name] for block in blocks]) for name in self.measures}

    def over(self, spans: Sequence[range]) -> dict[str, Summary]:
        """Means and extremes of the valid days. The others need all but `allow_missing`.

        Spans may overlap: each day is read once, into the stretch between two edges of spans.
        """
        starts, stops = np.array([(span.start, span.stop) for span in spans]).T
        edges = np.unique([starts, stops])
        first, after = (np.asarray(np.searchsorted(edges, ends)) for ends in (starts, stops))
        opening, closing = (np.bincount(ends, minlength=len(edges)) for ends in (first, after))
        is_in_a_span = (opening - closing).cumsum()[:-1] > 0
        days = np.arange(edges[0], edges[-1])[np.repeat(is_in_a_span, np.diff(edges))]
        if self.within is not None:
            days = days[(days >= self.within.start) & (days < self.within.stop)]
        lengths, found = (stops - starts)[:, None], {}
        for name, by_stretch in self._stretch_totals(days, edges, set(starts)).items():
            reduction = self.measures[name].reduction
            total, count = _joined(by_stretch, first, after)
            is_whole, is_given = count == lengths, count > 0
            if reduction == "yearly":
                value, undecided = np.stack([self._of_whole_period(name, s) for s in spans], 1)
                is_whole = is_given = undecided == 0
            elif reduction == "spell":
                value = np.array([self._longest_spell(name, span) for span in spans], float)
            elif reduction in _EXTREMES:
                ends = zip(first, after, strict=True)
                value = np.array([_EXTREMES[reduction].reduce(by_stretch[0, a:b]) for a, b in ends])
            elif reduction == "sum":
                value = total.round(6)  # the same, in whatever order the days were added
            else:
                value = total / np.maximum(count, 1)
            if reduction in ("sum", "spell") or self.measures[name].is_carried:
                is_given &= count >= lengths - self.allow_missing
            found[name] = Summary(
                np.where(is_given, value, np.nan), count.astype("int32"), is_whole
            )
        return self._marked(found, lambda reader: reader.over(spans))

    def _blocks(self, days: Array) -> Iterator[range]:
        """Runs of days in a row, each small enough to read at once."""
        unpacked = np.ptp(self.positions) + 1  # all targets between the first and the last are read
        step = max(1, min(CELLS_AT_ONCE // len(self.positions), 6 * CELLS_AT_ONCE // unpacked))
        for run in np.split(days, np.flatnonzero(np.diff(days) != 1) + 1):
            yield from cut(range(run[0], run[-1] + 1), step) if len(run) else ()

    def _inputs(self, measure: Measure, days: range) -> list[Array]:
        stored = self.screen.read(self.archive, measure.inputs, days, self.positions)
        return [stored[name] for name in measure.inputs]

    def _read(self, days: range) -> dict[str, Array]:
        """Each measure's daily values. A yearly measure, such as a frost date, gives its input."""
        plain = {name: each for name, each in self.measures.items() if not each.is_carried}
        inputs = sorted({source for measure in plain.values() for source in measure.inputs})
        stored = self.screen.read(self.archive, inputs, days, self.positions) if inputs else {}
        return {
            name: stored[measure.inputs[0]]
            if measure.is_yearly
            else measure.formula(*(stored[source] for source in measure.inputs), **measure.chosen)
            for name, measure in plain.items()
        } | {name: store.on(days) for name, store in self.stores.items()}

    def _read_until_frost(self, days: range, starts: set[int], frozen: Array) -> dict[str, Array]:
        """As `_read`, but sums gain nothing from the first frost on. It updates `frozen`."""
        values = self._read(days)
        if self.until_frost is None:
            return values
        tmin = self.screen.read(self.archive, ["tmin"], days, self.positions)["tmin"]
        sums = [name for name, measure in self.measures.items() if measure.reduction == "sum"]
        values |= {name: values[name].astype(float) for name in sums}
        for row, in_spring in enumerate(is_spring(days)):
            frozen &= days[row] not in starts
            frozen |= (tmin[row] <= self.until_frost) & ~in_spring
            for name in sums:
                values[name][row, np.isnan(tmin[row]) & ~in_spring] = np.nan  # it may have frozen
                values[name][row, frozen] = 0
        return values

    def _stretch_totals(self, days: Array, edges: Array, starts: set[int]) -> dict[str, Array]:
        """The sum or the extreme of the valid days, and their count, on (2, stretch, target)."""
        totals = {
            name: np.zeros((2, len(edges) - 1, len(self.positions))) for name in self.measures
        }
        for name, measure in self.measures.items():
            totals[name][0] = np.nan if measure.reduction in _EXTREMES else 0
        frozen = np.full(len(self.positions), False)
        for block in self._blocks(days):
            stretches, firsts, lengths = np.unique(
                np.searchsorted(edges, block, side="right") - 1,
                return_index=True,
                return_counts=True,
            )
            for name, cells in self._read_until_frost(block, starts, frozen).items():
                missing = np.isnan(cells)
                totals[name][1, stretches] += lengths[:, None]
                if missing.any():
                    totals[name][1, stretches] -= np.add.reduceat(missing, firsts, dtype=float)
                if extreme := _EXTREMES.get(self.measures[name].reduction):
                    found = extreme.reduceat(cells, firsts)
                    totals[name][0, stretches] = extreme(totals[name][0, stretches], found)
                else:
                    cells = np.where(missing, 0, cells) if missing.any() else cells
                    totals[name][0, stretches] += np.add.reduceat(cells, firsts, dtype=float)
        return totals

    def _longest_spell(self, name: str, span: range) -> Array:
        """At each target. A spell that began before the span counts from the span's first day."""
        measure = self.measures[name]
        longest = under_way = np.zeros(len(self.positions), "int32")
        days = span if self.within is None else overlap(span, self.within)
        for block in self._blocks(np.array(days)):
            marks = measure.formula(*self._inputs(measure, block), **measure.chosen)
            lengths = spell_lengths(marks, under_way)
            longest, under_way = np.maximum(longest, lengths.max(axis=0)), lengths[-1]
        return longest

    def _of_whole_period(self, name: str, span: range) -> Array:
        """Work out a yearly measure, such as a frost date, over one span.

        The result is on (2, target): the value, and 1 where a missing night could change it.
        """
        measure = self.measures[name]
        inputs = self._inputs(measure, span)
        is_outside = ~np.isin(span, span if self.within is None else overlap(span, self.within))

        def if_missing_were(celsius: float) -> Array:
            filled = (
                np.where(np.isnan(each) | is_outside[:, None], celsius, each) for each in inputs
            )
            return measure.formula(*filled, dates_of(span), **measure.chosen)

        value = if_missing_were(np.inf)
        is_missing = is_outside.any() or any(np.isnan(each).any() for each in inputs)
        other = if_missing_were(-np.inf) if is_missing else value
        return np.array([value, ~np.isclose(value, other, equal_nan=True)])


def _joined(by_stretch: Array, first: Array, after: Array) -> Array:
    """For each span, the sum of its stretches."""
    if (after - first == 1).all():
        return by_stretch[:, first]
    up_to = np.pad(by_stretch.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    return up_to[:, after] - up_to[:, first]
