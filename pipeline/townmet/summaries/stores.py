"""Snow and soil water from an archive, whose start and gaps leave the stores unknown.

Each store is run twice, from the least and from the most that it could hold. A value is given once
the two have met, so it does not depend on the day from which they were run. On request a
short gap is bridged with the weather before it, and only its own days stay blank.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from townmet.archive.layout import CHUNK_DAYS
from townmet.common.arrays import Array
from townmet.common.workers import on_threads
from townmet.formulas import moisture
from townmet.summaries.periods import cut

_MET_MM = 0.1  # the middle of the two is given
_DEEPEST_PACK_MM, _MOST_IN_A_DAY_MM = 2000, 150  # of snow that fell or melted unseen
_SOIL_LEAD_DAYS = 2 * 365  # at first; a cold or deep soil may need more
_DAYS_BEFORE_A_GAP = 14  # whose mean weather stands for a day that is bridged
_CELLS_AT_ONCE = 450_000


class _Block(NamedTuple):
    """Some days' weather, on (day, target)."""

    days: range
    precip: Array
    snow_gains: Array
    et0: Array | None
    is_bridged: Array | None


class WaterStore:
    """Snow water at some targets; or, with a capacity, soil water. It is quickest asked in order.

    `read` gives Tmax, Tmin, precipitation and, for soil, ET0. `extent` is the archive's days. Gaps
    of up to `longest_gap` days are bridged.
    """

    def __init__(
        self,
        read: Callable[[range], Sequence[Array]],
        extent: range,
        count: int,
        thresholds: Mapping[str, float],
        longest_gap: int = 0,
    ) -> None:
        self._read, self._extent, self._count = read, extent, count
        self._capacity_mm = thresholds.get("soil_capacity_mm", 0)
        self._longest_gap = longest_gap
        self._start_on(extent.stop)
        # The last day asked for that had weather but no value, and the targets where it had none.
        self.last_unknown: tuple[int, Array] | None = None

    def on(self, days: range) -> Array:
        """The values on (day, target)."""
        too_early = np.clip(self._extent.start - days.start, 0, len(days))
        found, days = [np.full((too_early, self._count), np.nan)], days[too_early:]
        if days:
            self._wind_to(days.start)
        for block in self._blocks(days):
            found.append(_where_met(self._step(block)))
            is_unknown = np.isnan(found[-1]) & ~np.isnan(block.snow_gains)
            for row in np.flatnonzero(is_unknown.any(axis=1))[-1:]:
                self.last_unknown = block.days[row], is_unknown[row]
            if block.is_bridged is not None:
                found[-1][block.is_bridged] = np.nan
        return np.concatenate(found).astype(float)

    def known_from(self, day: int, waiting: Array) -> int | None:
        """The day by which these targets have a value again; None if not within the archive."""
        self._wind_to(day)
        for block in self._blocks(range(day, self._extent.stop)):
            still = waiting & np.logical_and.accumulate(np.isnan(_where_met(self._step(block))))
            if not (waiting := still[-1]).any():
                return block.days[still.any(axis=1).argmin()]
        return None

    def _start_on(self, day: int) -> None:
        """Start the snow and the soil on this day, at the least and the most that they could hold.

        Both are on (least or most, target).
        """
        unseen_days = moisture.days_since_bare(np.array([day - 1])).item()
        deepest = min(_DEEPEST_PACK_MM, unseen_days * _MOST_IN_A_DAY_MM)
        least_and_most = np.repeat(np.array([[0], [1]], "float32"), self._count, axis=1)
        self._snow, self._soil = least_and_most * deepest, least_and_most * self._capacity_mm
        self._next_day, self._had_gap = day, np.full(self._count, False)

    def _wind_to(self, day: int) -> None:
        """Run up to this day, from so far back that starting earlier would change nothing."""
        lead = _SOIL_LEAD_DAYS if self._capacity_mm else 0
        is_settled = 0 <= day - self._next_day <= lead + 366
        while True:
            if not is_settled:
                september = day - lead - moisture.days_since_bare(np.array([day - lead - 1])).item()
                first = max(september, self._extent.start)
                self._start_on(first)
            for block in self._blocks(range(self._next_day, day)):
                self._step(block)
            has_met = (self._soil[1] - self._soil[0] <= _MET_MM) | self._had_gap
            if is_settled or has_met.all() or first <= self._extent.start:
                return
            lead *= 2

    def _blocks(self, days: range) -> Iterator[_Block]:
        """The weather of these days, in blocks.

        Later blocks are read while one is stepped through.
        """
        chunks = max(1, _CELLS_AT_ONCE // self._count // CHUNK_DAYS)
        return on_threads(self._block, cut(days, chunks * CHUNK_DAYS))

    def _block(self, days: range) -> _Block:
        weather, is_bridged = self._read(days), None
        if self._longest_gap and (is_missing := np.isnan(sum(weather))).any():
            lead = min(self._longest_gap + _DAYS_BEFORE_A_GAP, days.start - self._extent.start)
            longer = self._read(range(days.start - lead, days.stop))
            weather = [bridged(cells, self._longest_gap)[lead:] for cells in longer]
            is_bridged = is_missing & ~np.isnan(sum(weather))
        tmax, tmin, precip, *et0 = (cells.astype("float32") for cells in weather)
        gains = moisture.snow_gains(tmax, tmin, precip, np.array(days))
        return _Block(days, precip, gains, et0[0] if et0 else None, is_bridged)

    def _step(self, block: _Block) -> Array:
        """Run these days. Gives the least and the most on (day, 2, target)."""
        gains, snow_before = block.snow_gains[:, None], self._snow
        if (is_missing := np.isnan(gains)).any():
            unseen = np.array([[-_MOST_IN_A_DAY_MM], [_MOST_IN_A_DAY_MM]], "float32")
            gains = np.where(is_missing, unseen, gains)
        snow = moisture.packs_after(snow_before, gains, np.array(block.days))
        self._snow, self._next_day = snow[-1], block.days.stop
        if block.et0 is None:
            return np.where(is_missing, np.nan, snow)

        kept, inflow = moisture.soil_terms(
            block.precip, snow[:, 0], snow_before[0], block.et0, self._capacity_mm
        )
        # Where the weather or the melt is unknown, the soil may be empty or full.
        is_gap = is_missing[:, 0] | np.isnan(kept)
        is_gap[0] |= snow_before[0] != snow_before[1]
        is_gap[1:] |= snow[:-1, 0] != snow[:-1, 1]
        kept, inflow = kept[:, None], inflow[:, None]
        if is_gap.any():
            self._had_gap |= is_gap.any(axis=0)
            kept = np.where(is_gap[:, None], 0, kept)
            inflow = np.where(
                is_gap[:, None], np.array([[0], [self._capacity_mm]], "float32"), inflow
            )
        soil = moisture.soils_after(self._soil, kept, inflow, self._capacity_mm)
        self._soil = soil[-1]
        return soil


def bridged(cells: Array, longest_gap: int) -> Array:
    """Fill the first days of each gap with the mean of the fortnight before it. On (day, target).

    No later day is looked at, so a value does not change when more days come.
    """
    filled, is_known, rows = cells.copy(), ~np.isnan(cells), np.arange(len(cells))[:, None]
    has_gap = is_known.any(axis=0) & ~is_known.all(axis=0)  # as few targets have
    cells, is_known = cells[:, has_gap], is_known[:, has_gap]
    sums = np.cumsum([np.nan_to_num(cells), is_known], axis=1, dtype=float)
    sums[:, _DAYS_BEFORE_A_GAP:] -= sums[:, :-_DAYS_BEFORE_A_GAP].copy()
    last_known = np.maximum.accumulate(np.where(is_known, rows, -1))
    means = np.take_along_axis(sums[0] / np.maximum(sums[1], 1), last_known, 0)
    is_bridged = ~is_known & (last_known >= 0) & (rows - last_known <= longest_gap)
    filled[:, has_gap] = np.where(is_bridged, means, cells)
    return filled


def _where_met(bounds: Array) -> Array:
    least, most = bounds[:, 0], bounds[:, 1]
    return np.where(most - least <= _MET_MM, (least + most) / 2, np.nan)
