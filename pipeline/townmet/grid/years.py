"""From the plans of some years to their files: handing out the tasks, and writing their results."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from townmet.archive.layout import Contents, target_blocks
from townmet.archive.packed_observations import pack
from townmet.archive.planning import YearPlan
from townmet.archive.reading import StoredPart
from townmet.archive.writing import writing_year
from townmet.common.arrays import Array
from townmet.common.days import overlap, years_of
from townmet.common.geodesy import Places
from townmet.common.progress import Progress
from townmet.grid.blocks import (
    Block,
    BlockResult,
    YearWork,
    grid_blocks,
    neighbours_of,
    stored_out_of_range,
)
from townmet.grid.execution import Workers
from townmet.grid.fields import fit_field
from townmet.grid.network import Network
from townmet.ingest.year_observations import YearObservations
from townmet.stations.merging import join
from townmet.townships.targets import places_of

_BLOCKS_IN_A_TASK = 4
_PAIRS_WORTH_KEEPING = 40_000_000  # of targets and stations, whose neighbour lists take some 60 MB


class YearResult(NamedTuple):
    is_written: bool
    changed: Array  # the days on which a value changed
    out_of_range: int  # target-days that lack Tmax or Tmin, among the days that are counted
    too_large: dict[str, Array]  # for each day redone, the targets whose value could not be stored
    writing_s: float  # processor time of compressing and writing


@dataclass
class Gridder:
    """Only this process, which holds the lock, writes: a stray worker cannot change a file."""

    contents: Contents
    network: Network
    observations: Mapping[int, YearObservations]  # of each year whose own change or give fresh days
    counted: range  # the days of the input
    revision: int
    workers: Workers
    _near: dict[bytes, list[Future]] = field(default_factory=dict, init=False)  # the last stations'

    def __post_init__(self) -> None:
        targets = places_of(self.contents.targets)
        self._blocks = [
            Block(range(b.start, b.stop), targets[b]) for b in target_blocks(len(targets))
        ]
        size = min(_BLOCKS_IN_A_TASK, math.ceil(len(self._blocks) / self.workers.threads))
        self._groups = [self._blocks[k : k + size] for k in range(0, len(self._blocks), size)]

    def write(
        self, plans: Sequence[YearPlan], progress: Progress, stored: Callable[[list[int]], None]
    ) -> list[YearResult]:
        """Write the years' files, and after each tell `stored` all the years that are done.

        Workers go on with the next tasks while the finished ones are written.
        """
        results = {plan.year: self._unchanged(plan) for plan in plans if plan.current}
        due = {plan.year: plan for plan in plans if not plan.current}
        tasks = (
            (year, task) for year, plan in due.items() for task in self._tasks(plan, len(due) > 1)
        )
        for year, own in groupby(_ahead(tasks, self.workers.tasks_ahead), lambda pair: pair[0]):
            progress("Gridding", len(results), len(plans))
            blocks = (block for _, task in own for block in task.result())
            results[year] = self._write_year(due[year], blocks)
            stored(list(results))
        progress("Gridding", len(plans), len(plans))
        return [results[plan.year] for plan in plans]

    def _tasks(self, plan: YearPlan, shares_neighbours: bool) -> Iterator[Future]:
        methods, submit = self.network.methods, self.workers.submit
        stations, observed, days = self._to_interpolate(plan)
        fitted = [submit(fit_field, methods, name, stations, observed, days) for name in observed]
        near: Sequence[Future | None] = [None] * len(self._groups)
        pairs = len(self.contents.targets) * len(stations or ())
        if stations and shares_neighbours and pairs <= _PAIRS_WORTH_KEEPING:
            if (key := stations.cartesian.tobytes()) not in self._near:
                self._near = {
                    key: [
                        submit(neighbours_of, g, stations, methods.radius_km) for g in self._groups
                    ]
                }
            near = self._near[key]
        width = len(self._blocks[0].positions)
        work = YearWork(
            replace(plan, before=None), _stored(plan), methods, stations, self.counted, width
        )
        for group, own in zip(self._groups, near, strict=True):
            yield submit(grid_blocks, work, group, own, *fitted)

    def _to_interpolate(self, plan: YearPlan) -> tuple[Places | None, dict[str, Array], Array]:
        """The stations, each element's values on (station, day), and those fresh days."""
        methods, days = self.network.methods, np.array(plan.span)[plan.any_fresh]
        if not len(days):
            return None, {}, days
        first_to_last = range(days[0], days[-1] + 1)
        years = [self.observations[year].used for year in np.unique(years_of(days)).tolist()]
        observations = join([year.take(year.rows(first_to_last)) for year in years])
        observations = methods.to_interpolate(observations)
        sites = observations.sites_on(first_to_last)
        sites = sites[self.network.marks(observations.sites)[1][sites]]
        if not len(sites):
            return None, {}, days
        observed = observations.matrices(methods.observed, first_to_last, sites)
        if len(days) < len(first_to_last):
            observed = {name: values[:, days - days[0]] for name, values in observed.items()}
        return observations.places[sites], observed, days

    def _write_year(self, plan: YearPlan, blocks: Iterable[BlockResult]) -> YearResult:
        started, done = time.thread_time(), []
        if plan.year in self.observations:
            packed = pack(self.observations[plan.year])
        else:
            packed = (plan.before and plan.before.packed_observations()) or b""
        with writing_year(plan.path, self.contents, plan.provenance, packed) as file:
            for block in blocks:
                file.put(block.first_target, block.chunks)
                done.append(block._replace(chunks={}))
            changed = np.array(plan.redo)[np.logical_or.reduce([b.is_changed for b in done])]
            file.mark_changed(changed, self.revision)
        too_large = {n: np.sum([b.too_large[n] for b in done], axis=0) for n in done[0].too_large}
        seconds = time.thread_time() - started + sum(block.writing_s for block in done)
        return YearResult(True, changed, sum(b.out_of_range for b in done), too_large, seconds)

    def _unchanged(self, plan: YearPlan) -> YearResult:
        days = overlap(plan.provenance.days, self.counted)
        lacking = sum(stored_out_of_range(_stored(plan), days, b.positions) for b in self._blocks)
        return YearResult(False, np.arange(0), lacking, {}, 0.0)


def _stored(plan: YearPlan) -> StoredPart | None:
    if plan.before is None:
        return None
    return StoredPart(plan.path, plan.before.provenance.days, plan.before.contents.variables)


def _ahead(items: Iterable[Any], count: int) -> Iterator[Any]:
    """The same items, each given once `count` more have been made."""
    waiting: deque[Any] = deque()
    for item in items:
        waiting.append(item)
        if len(waiting) > count:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()
