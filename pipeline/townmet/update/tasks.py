"""The three steps on each year that is due: `interpolate`, `derive_radiation` and `store`.

The work is shared out as tasks, each for a few blocks of targets. Each step adds its part to every
task, and `store` sets the tasks going. A task takes a few MB and gives compressed chunks, so
nothing large passes between workers. Only the process that holds the lock writes: a stray worker
cannot change a file.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from townmet.archive.chunks import compress
from townmet.archive.layout import target_blocks
from townmet.archive.observations import pack
from townmet.archive.reading import StoredPart, read_chunks, read_stored
from townmet.archive.writing import writing_year
from townmet.common.arrays import Array
from townmet.common.days import overlap, position, years_of
from townmet.common.geodesy import Neighbours, Places, find_neighbours
from townmet.common.messages import Progress
from townmet.common.workers import Workers, ahead
from townmet.elements.catalogue import observed_elements, variable_named
from townmet.elements.registry import INTERNAL
from townmet.interpolation.base import Predictor
from townmet.stations.merging import join
from townmet.townships.targets import places_of
from townmet.update.compute import derive_blocks, fit_field, interpolate_block
from townmet.update.methods import Methods
from townmet.update.plan import YearPlan
from townmet.update.updater import Updater

_BLOCKS_IN_A_TASK = 4
_PAIRS_WORTH_KEEPING = 40_000_000  # of targets and stations, whose neighbour lists take some 60 MB


class Block(NamedTuple):
    positions: range  # among the archive's targets
    targets: Places


class YearWork(NamedTuple):
    """What all of a year's tasks need."""

    plan: YearPlan  # without the file `before`, whose table of targets is large
    before: StoredPart | None
    methods: Methods
    stations: Places | None  # None if there is nothing to interpolate
    counted: range  # the days of the input
    width: int  # of a chunk


class BlockResult(NamedTuple):
    first_target: int
    chunks: dict[str, list[bytes]]
    is_changed: Array  # for each day redone
    out_of_range: int
    too_large: dict[str, Array]
    writing_s: float


class YearResult(NamedTuple):
    is_written: bool
    changed: Array  # the days on which a value changed
    out_of_range: int  # target-days that lack Tmax or Tmin, among the days that are counted
    too_large: dict[str, Array]  # for each day redone, the targets whose value could not be stored
    writing_s: float  # processor time of compressing and writing


class Task(NamedTuple):
    """The work on a few blocks of targets in one year."""

    work: YearWork
    blocks: Sequence[Block]
    inputs: Sequence[Future | None]  # of its first step
    steps: tuple[Callable[..., Any], ...] = ()

    def then(self, step: Callable[..., Any]) -> "Task":
        return self._replace(steps=(*self.steps, partial(step, self.work, self.blocks)))


def interpolate(update: Updater, workers: Workers) -> Iterator[Task]:
    """Make the tasks, which begin by interpolating the days whose observations have changed."""
    methods, blocks, submit = update.network.methods, _blocks_of(update), workers.submit
    size = min(_BLOCKS_IN_A_TASK, math.ceil(len(blocks) / workers.threads))
    groups = [blocks[k : k + size] for k in range(0, len(blocks), size)]
    due = [plan for plan in update.plan.years if not plan.current]
    searches: dict[bytes, list[Future]] = {}  # for the neighbours of the last year's stations
    for plan in due:
        stations, observed, days = _to_interpolate(update, plan)
        fitted = [submit(fit_field, methods, name, stations, observed, days) for name in observed]
        near: Sequence[Future | None] = [None] * len(groups)
        pairs = len(update.contents.targets) * len(stations or ())
        if stations and len(due) > 1 and pairs <= _PAIRS_WORTH_KEEPING:
            if (key := stations.cartesian.tobytes()) not in searches:
                radius_km = methods.radius_km
                searches = {key: [submit(neighbours_of, g, stations, radius_km) for g in groups]}
            near = searches[key]
        width, counted = len(blocks[0].positions), update.checked.days
        work = YearWork(
            replace(plan, before=None), _stored(plan), methods, stations, counted, width
        )
        for group, own in zip(groups, near, strict=True):
            yield Task(work, group, [own, *fitted]).then(_interpolate_blocks)


def derive_radiation(tasks: Iterable[Task]) -> Iterator[Task]:
    """Let each task go on to radiation and the other derived variables. See `compute.py`."""
    return (task.then(_derive_blocks) for task in tasks)


def store(
    tasks: Iterable[Task], update: Updater, workers: Workers, progress: Progress
) -> list[YearResult]:
    """Do the tasks, and write each year's file. Workers go on while finished tasks are written."""
    plans = {plan.year: plan for plan in update.plan.years}
    results = {year: _unchanged(update, plan) for year, plan in plans.items() if plan.current}
    started = (
        (task.work.plan.year, workers.submit(_do, task.then(_compress_blocks).steps, *task.inputs))
        for task in tasks
    )
    for year, own in groupby(ahead(started, workers.tasks_ahead), lambda pair: pair[0]):
        progress("Gridding", len(results), len(plans))
        blocks = (block for _, task in own for block in task.result())
        results[year] = _write_year(update, plans[year], blocks)
        update.note_stored(list(results))
    progress("Gridding", len(plans), len(plans))
    update.finish(any(len(result.changed) for result in results.values()))
    return [results[year] for year in plans]


def _blocks_of(update: Updater) -> list[Block]:
    targets = places_of(update.contents.targets)
    return [Block(range(b.start, b.stop), targets[b]) for b in target_blocks(len(targets))]


def _to_interpolate(
    update: Updater, plan: YearPlan
) -> tuple[Places | None, dict[str, Array], Array]:
    """The stations, each element's values on (station, day), and those fresh days."""
    methods, days = update.network.methods, np.array(plan.span)[plan.any_fresh]
    if not len(days):
        return None, {}, days
    first_to_last = range(days[0], days[-1] + 1)
    years = [update.observations[year].used for year in np.unique(years_of(days)).tolist()]
    observations = join([year.take(year.rows(first_to_last)) for year in years])
    observations = methods.to_interpolate(observations)
    sites = observations.sites_on(first_to_last)
    sites = sites[update.network.marks(observations.sites)[1][sites]]
    if not len(sites):
        return None, {}, days
    observed = observations.matrices(methods.observed, first_to_last, sites)
    if len(days) < len(first_to_last):
        observed = {name: values[:, days - days[0]] for name, values in observed.items()}
    return observations.places[sites], observed, days


def _write_year(update: Updater, plan: YearPlan, blocks: Iterable[BlockResult]) -> YearResult:
    started, done = time.thread_time(), []
    if plan.year in update.observations:
        packed = pack(update.observations[plan.year], update.folder)
    else:
        packed = (plan.before and plan.before.packed_observations()) or b""
    with writing_year(plan.path, update.contents, plan.provenance, packed) as file:
        for block in blocks:
            file.put(block.first_target, block.chunks)
            done.append(block._replace(chunks={}))
        changed = np.array(plan.redo)[np.logical_or.reduce([b.is_changed for b in done])]
        file.mark_changed(changed, update.revision)
    too_large = {n: np.sum([b.too_large[n] for b in done], axis=0) for n in done[0].too_large}
    seconds = time.thread_time() - started + sum(block.writing_s for block in done)
    return YearResult(True, changed, sum(b.out_of_range for b in done), too_large, seconds)


def _unchanged(update: Updater, plan: YearPlan) -> YearResult:
    days = overlap(plan.provenance.days, update.checked.days)
    lacking = sum(stored_out_of_range(_stored(plan), days, b.positions) for b in _blocks_of(update))
    return YearResult(False, np.arange(0), lacking, {}, 0.0)


def _stored(plan: YearPlan) -> StoredPart | None:
    if plan.before is None:
        return None
    return StoredPart(plan.path, plan.before.provenance.days, plan.before.contents.variables)


# On a worker


def neighbours_of(blocks: Sequence[Block], stations: Places, radius_km: float) -> list[Neighbours]:
    return [find_neighbours(block.targets, stations, radius_km) for block in blocks]


def _do(steps: Sequence[Callable[..., Any]], *inputs: Any) -> Any:
    """Give the inputs to the first step, and each step's result to the next."""
    result = steps[0](*inputs)
    for step in steps[1:]:
        result = step(result)
    return result


def _interpolate_blocks(
    work: YearWork, blocks: Sequence[Block], near: Sequence[Neighbours] | None, *fitted: Predictor
) -> list[Mapping[str, Array]]:
    """`near` is given where several years share the search for neighbours."""
    methods, fields = work.methods, []
    for number, block in enumerate(blocks):
        fresh = None
        if work.stations is not None:
            if near:
                own = near[number]
            else:
                own = find_neighbours(block.targets, work.stations, methods.radius_km)
            fresh = interpolate_block(methods, block.targets, own, *fitted)
        fields.append(_with_stored(work, block.positions, fresh))
    return fields


def _derive_blocks(
    work: YearWork, blocks: Sequence[Block], fields: Sequence[Mapping[str, Array]]
) -> list[Mapping[str, Array]]:
    derived = derive_blocks(work.methods, fields, [b.targets for b in blocks], work.plan.span)
    return [{**own, **more} for own, more in zip(fields, derived, strict=True)]


def _compress_blocks(
    work: YearWork, blocks: Sequence[Block], values: Sequence[Mapping[str, Array]]
) -> list[BlockResult]:
    return [_compress(work, b.positions, own) for b, own in zip(blocks, values, strict=True)]


def _with_stored(
    work: YearWork, targets: range, fresh: Mapping[str, Array] | None
) -> Mapping[str, Array]:
    """The fields over the plan's span: freshly interpolated days laid over stored ones."""
    plan, methods = work.plan, work.methods
    if fresh and all(replaced.all() for replaced in plan.fresh.values()):
        return fresh
    names = [name for element in plan.fresh for name in methods.interpolated_from(element)]
    stored, interpolated_days = read_stored(plan.stored, names, plan.span, targets), plan.any_fresh
    for element, replaced in plan.fresh.items():
        for name in methods.interpolated_from(element):
            if fresh:
                stored[name][replaced] = fresh[name].T[replaced[interpolated_days]]
            else:
                stored[name][replaced] = variable_named(name).blank(())
    return {name: cells.T for name, cells in stored.items()}


def _compress(work: YearWork, targets: range, variables: Mapping[str, Array]) -> BlockResult:
    """All of the block's chunks: new ones for the days redone, between the stored ones."""
    started, plan = time.thread_time(), work.plan
    days, redo = plan.provenance.days, plan.redo
    values = {name: cells[:, position(redo, plan.span)] for name, cells in variables.items()}
    chunks = {name: compress(cells, work.width) for name, cells in values.items()}
    shared = position(overlap(redo, work.counted) or redo[:0], redo)
    out_of_range = _out_of_range(values["tmax_n"][:, shared], values["tmin_n"][:, shared])
    earlier, later = range(days.start, redo.start), range(redo.stop, days.stop)
    for kept in filter(None, (earlier, later)):
        rows = range(kept.start - days.start, kept.stop - days.start)
        for name, stored in read_chunks(plan.path, chunks, rows, targets.start).items():
            chunks[name] = stored + chunks[name] if kept is earlier else chunks[name] + stored
        out_of_range += stored_out_of_range(work.before, overlap(kept, work.counted), targets)
    is_changed, seconds = _is_changed(work, values, targets), time.thread_time() - started
    return BlockResult(targets.start, chunks, is_changed, out_of_range, _too_large(values), seconds)


def _is_changed(work: YearWork, values: Mapping[str, Array], targets: range) -> Array:
    """For each day redone, whether it is new or any of its values differs from the stored one."""
    plan = work.plan
    is_changed = plan.provenance.revisions[position(plan.redo, plan.provenance.days)] == 0
    if work.before and (plan.affected & ~is_changed).any():
        shown = [name for name in values if name not in INTERNAL]
        for name, stored in read_stored([work.before], shown, plan.redo, targets).items():
            is_changed |= (stored != values[name].T).any(axis=1)
    return is_changed


def _too_large(stored: Mapping[str, Array]) -> dict[str, Array]:
    """Values that are missing although stations gave one, as a day's rain over 647 mm is."""
    found = {}
    for name, observed in observed_elements().items():
        variable = variable_named(name)
        if f"{name}_n" in stored and observed.limits[1] > variable.largest:
            is_lost = (stored[name] == variable.fill) & (stored[f"{name}_n"] > 0)
            found[name] = np.count_nonzero(is_lost, axis=0)
    return found


def _out_of_range(tmax_n: Array, tmin_n: Array) -> int:
    return int(np.count_nonzero(np.minimum(tmax_n, tmin_n) == 0))


def stored_out_of_range(file: StoredPart | None, days: range, targets: range) -> int:
    if not days or file is None:
        return 0
    return _out_of_range(**read_stored([file], ("tmax_n", "tmin_n"), days, targets))
