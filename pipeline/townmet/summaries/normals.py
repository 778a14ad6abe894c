"""The same calendar days in each year of a normal, and how a value stands among them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import date_of
from townmet.common.errors import InputError, counted
from townmet.common.warning import warn
from townmet.elements.registry import ELEMENTS
from townmet.summaries.index_table import Measure
from townmet.summaries.periods import Timeline
from townmet.summaries.totals import Reader

_SHARE_NEEDED = 0.8  # of the years, as the WMO asks
_FEW_YEARS = 10
_THREADS = 4
_CELLS_FOR_THREADS = 50_000  # with less to read in a year, threads only wait for each other


@dataclass(frozen=True)
class Normal:
    years: range  # a season across New Year belongs to the year in which it starts

    def __str__(self) -> str:
        return f"{self.years[0]}-{self.years[-1]}"

    @property
    def years_needed(self) -> int:
        return math.ceil(round(_SHARE_NEEDED * len(self.years), 6))

    def check(self, archive: Archive, timeline: Timeline, measures: Mapping[str, Measure]) -> None:
        """Stop if there are too few years for the normal of any period at all."""
        if max(map(len, timeline.periods)) > 366:
            raise InputError(
                "--normal is of a span of a year at most. Give --period year or season, or "
                "a shorter span with --start and --end."
            )
        periods, _ = _distinct(timeline, timeline.periods)
        starts, stops = np.array(
            [
                [(s.start, s.stop) for s in (timeline.same_days(p, y) for y in self.years)]
                for p in periods
            ]
        ).T
        for name, measure in measures.items():
            is_whole = np.full(starts.shape, True)
            for source in measure.inputs:
                days = archive.days_with(source if source in ELEMENTS else "tmax")
                is_whole &= (
                    np.searchsorted(days, stops) - np.searchsorted(days, starts) == stops - starts
                )
            if (most := int(is_whole.sum(axis=0).max())) < self.years_needed:
                raise InputError(
                    f"--normal {self} needs {self.years_needed} of its "
                    f"{counted(len(self.years), 'year')}, but {archive.folder} has {name} for all "
                    f"these days in {most}. Run the years that it lacks, or name years that it has."
                )
        if len(self.years) < _FEW_YEARS:
            warn(f"--normal {self} has only {counted(len(self.years), 'year')}, so it is rough.")

    def yearly(
        self, reader: Reader, timeline: Timeline, periods: Sequence[range]
    ) -> Iterator[tuple[str, Array]]:
        """Each measure on (year, period, target).

        A year that lacks a day is missing, and so are all years where too few are left.
        """
        distinct, which = _distinct(timeline, periods)
        shape = (len(self.years), len(distinct), len(reader.positions))
        values = {name: np.empty(shape) for name in reader.measures}
        is_whole = {name: np.empty(shape, bool) for name in reader.measures}

        def read(number: int) -> None:
            spans = [timeline.same_days(period, self.years[number]) for period in distinct]
            lengths = np.array([[len(span)] for span in spans])
            for name, summary in reader.over(spans).items():
                values[name][number] = summary.value
                is_whole[name][number] = summary.valid_days == lengths

        is_large = len(reader.positions) * len(periods[-1]) > _CELLS_FOR_THREADS
        with ThreadPoolExecutor(_THREADS if is_large else 1) as pool:
            list(pool.map(read, range(len(self.years))))
        for name, cells in values.items():
            enough = is_whole[name].sum(axis=0) >= self.years_needed
            # A mean of only the years in which a frost came within the span would be too early.
            enough &= ~(is_whole[name] & np.isnan(cells)).any(axis=0)
            cells[~(is_whole[name] & enough)] = np.nan
            yield name, cells[:, which]


def _distinct(timeline: Timeline, periods: Sequence[range]) -> tuple[list[range], list[int]]:
    """One period for each set of calendar days, and which of those each period is."""
    numbers: dict[range, int] = {}
    distinct: list[range] = []
    which = []
    for period in periods:
        # Only in a span that meets a leap year are 28 and 29 February told apart.
        in_spring = date_of(period[0]).month <= 2
        key = timeline.same_days(period, 2000 if in_spring else 1999)
        if key not in numbers:
            numbers[key] = len(distinct)
            distinct.append(period)
        which.append(numbers[key])
    return distinct, which


def mean_of_years(yearly: Array) -> Array:
    count = (~np.isnan(yearly)).sum(axis=0)
    return np.where(count > 0, np.nansum(yearly, axis=0) / np.maximum(count, 1), np.nan)


def percentile_among(value: Array, yearly: Array) -> Array:
    """The share of the years that lie below the value [%]. Those that equal it count half."""
    close = 1e-6
    below, not_above = (yearly < value - close).sum(axis=0), (yearly <= value + close).sum(axis=0)
    count = (~np.isnan(yearly)).sum(axis=0)
    share = 50 * (below + not_above) / np.maximum(count, 1)
    return np.where((count > 0) & ~np.isnan(value), share, np.nan)
