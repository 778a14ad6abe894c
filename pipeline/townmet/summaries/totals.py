"""Measures over spans of days, township by township, read a bounded piece at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import dates_of, overlap
from townmet.summaries.index_table import Measure
from townmet.summaries.periods import cut
from townmet.summaries.screening import Screen

CELLS_AT_ONCE = 500_000
_EXTREMES = {"maximum": np.fmax, "minimum": np.fmin}  # both pass over NaN


class Summary(NamedTuple):
    """On (span, target)."""

    value: Array
    valid_days: Array


@dataclass(frozen=True)
class Reader:
    """Gives measures at some of an archive's targets."""

    archive: Archive
    screen: Screen
    measures: Mapping[str, Measure]
    positions: Array
    within: range | None = None  # other days count as missing

    def daily(self, days: Sequence[int]) -> dict[str, Array]:
        """The values on (day, target), for days in order."""
        blocks = [self._read(block) for block in self._blocks(np.asarray(days))]
        return {name: np.concatenate([block[name] for block in blocks]) for name in self.measures}

    def over(self, spans: Sequence[range]) -> dict[str, Summary]:
        """Means and extremes of the valid days. Anything else is missing unless every day is valid.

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
        for name, by_stretch in self._stretch_totals(days, edges).items():
            reduction = self.measures[name].reduction
            total, count = _joined(by_stretch, first, after)
            if reduction == "yearly":
                value = np.array([self._of_whole_period(name, span) for span in spans])
            elif reduction in _EXTREMES:
                ends = zip(first, after, strict=True)
                value = np.array([_EXTREMES[reduction].reduce(by_stretch[0, a:b]) for a, b in ends])
            elif reduction == "sum":
                value = total.round(6)  # the same, in whatever order the days were added
            else:
                value = total / np.maximum(count, 1)
            valid = count == lengths if reduction in ("sum", "yearly") else count > 0
            found[name] = Summary(np.where(valid, value, np.nan), count.astype("int32"))
        return found

    def _blocks(self, days: Array) -> Iterator[range]:
        """Runs of days in a row, each small enough to read at once."""
        unpacked = np.ptp(self.positions) + 1  # all targets between the first and the last are read
        step = max(1, min(CELLS_AT_ONCE // len(self.positions), 6 * CELLS_AT_ONCE // unpacked))
        for run in np.split(days, np.flatnonzero(np.diff(days) != 1) + 1):
            yield from cut(range(run[0], run[-1] + 1), step) if len(run) else ()

    def _read(self, days: range) -> dict[str, Array]:
        """Each measure by the day; for one of a whole period, its input."""
        inputs = {source for measure in self.measures.values() for source in measure.inputs}
        stored = self.screen.read(self.archive, sorted(inputs), days, self.positions)
        return {
            name: stored[measure.inputs[0]]
            if measure.is_yearly
            else measure.formula(*(stored[source] for source in measure.inputs))
            for name, measure in self.measures.items()
        }

    def _stretch_totals(self, days: Array, edges: Array) -> dict[str, Array]:
        """The sum or the extreme of the valid days, and their count, on (2, stretch, target)."""
        totals = {
            name: np.zeros((2, len(edges) - 1, len(self.positions))) for name in self.measures
        }
        for name, measure in self.measures.items():
            totals[name][0] = np.nan if measure.reduction in _EXTREMES else 0
        for block in self._blocks(days):
            stretches, firsts, lengths = np.unique(
                np.searchsorted(edges, block, side="right") - 1,
                return_index=True,
                return_counts=True,
            )
            for name, cells in self._read(block).items():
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

    def _of_whole_period(self, name: str, span: range) -> Array:
        measure = self.measures[name]
        if self.within is not None and overlap(span, self.within) != span:
            return np.full(len(self.positions), np.nan)
        stored = self.screen.read(self.archive, measure.inputs, span, self.positions)
        return measure.formula(*stored.values(), dates_of(span))


def _joined(by_stretch: Array, first: Array, after: Array) -> Array:
    """For each span, the sum of its stretches."""
    if (after - first == 1).all():
        return by_stretch[:, first]
    up_to = np.pad(by_stretch.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    return up_to[:, after] - up_to[:, first]
