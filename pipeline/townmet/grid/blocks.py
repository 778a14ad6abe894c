"""One task's work: for some blocks of targets and one year, interpolate, derive and compress.

A task takes a few MB and gives compressed chunks, so nothing large passes between workers.
"""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from townmet.archive.chunks import compress
from townmet.archive.planning import YearPlan
from townmet.archive.reading import StoredPart, read_chunks, read_stored
from townmet.common.arrays import Array
from townmet.common.days import overlap, position
from townmet.common.geodesy import Neighbours, Places, find_neighbours
from townmet.elements.catalogue import observed_elements, variable_named
from townmet.elements.registry import INTERNAL
from townmet.grid.derived import derive_blocks
from townmet.grid.fields import interpolate
from townmet.grid.methods import Methods
from townmet.interpolation.base import Predictor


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


def neighbours_of(blocks: Sequence[Block], stations: Places, radius_km: float) -> list[Neighbours]:
    return [find_neighbours(block.targets, stations, radius_km) for block in blocks]


def grid_blocks(
    work: YearWork, blocks: Sequence[Block], near: Sequence[Neighbours] | None, *fitted: Predictor
) -> list[BlockResult]:
    """`near` is given where several years share the search for neighbours."""
    methods, fields = work.methods, []
    for number, block in enumerate(blocks):
        fresh = None
        if work.stations is not None:
            (own,) = (
                [near[number]] if near else neighbours_of([block], work.stations, methods.radius_km)
            )
            fresh = interpolate(methods, block.targets, own, *fitted)
        fields.append(_with_stored(work, block.positions, fresh))
    derived = derive_blocks(methods, fields, [block.targets for block in blocks], work.plan.span)
    return [
        _compress(work, block.positions, {**own, **more})
        for block, own, more in zip(blocks, fields, derived, strict=True)
    ]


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
