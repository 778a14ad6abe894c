"""The dask graph of one year: interpolate or read each block, derive, compress, write."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed

from townmet.archive.chunks import compress, write_partial
from townmet.archive.layout import Contents, target_blocks
from townmet.archive.packed_observations import pack
from townmet.archive.planning import YearPlan
from townmet.archive.reading import StoredPart, YearFile, read_chunks, read_stored
from townmet.common.arrays import Array
from townmet.common.days import overlap, position, years_of
from townmet.common.geodesy import find_neighbours
from townmet.elements.catalogue import observed_elements, variable_named
from townmet.elements.registry import INTERNAL
from townmet.grid.derived import derive, inputs_of
from townmet.grid.fields import fit_field, interpolate
from townmet.grid.methods import Methods
from townmet.grid.network import Network
from townmet.ingest.year_observations import YearObservations
from townmet.stations.merging import join
from townmet.townships.targets import places_of, with_assumed_elevations


class YearResult(NamedTuple):
    partial: Path | None  # the new file, still under its temporary name
    changed: Array  # the days on which a value changed
    out_of_range: int  # target-days that lack Tmax or Tmin, among the days that are counted
    too_large: dict[str, Array]  # for each day redone, the targets whose value could not be stored
    writing_s: float  # processor time of compressing and writing


class _Block(NamedTuple):
    chunks: dict[str, list[bytes]]
    is_changed: Array  # for each day redone
    out_of_range: int
    too_large: dict[str, Array]
    writing_s: float


def task(name: str, function: Callable[..., Any], *constants: Any) -> Callable[..., Delayed]:
    """A task of `function`. Binding the constants keeps dask from searching them for tasks."""

    def call(*tasks: Any) -> Delayed:
        return delayed(partial(function, *constants), name=name, traverse=False)(
            *tasks, dask_key_name=f"{name}-{uuid.uuid4().hex}"
        )

    return call


@dataclass
class Graphs:
    """Makes each year's graph. Years with the same stations share the search for neighbours."""

    methods: Methods
    contents: Contents
    network: Network
    observations: Mapping[int, YearObservations]  # of each year whose own change or give fresh days
    counted: range  # the days of the input
    revision: int
    _neighbours: dict[tuple[bytes, int], Delayed] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self._targets = places_of(self.contents.targets)
        self._blocks = target_blocks(len(self._targets))

    def interpolate(self, plan: YearPlan) -> list[Delayed]:
        """For each block of targets, a task that gives its fields over the plan's span."""
        return [
            task("fields", _with_stored, plan, self.methods, block)(fresh)
            for block, fresh in zip(self._blocks, self._interpolated(plan), strict=True)
        ]

    def estimate_radiation(self, plan: YearPlan, fields: list[Delayed]) -> dict[str, xr.DataArray]:
        """`rs`, and all else that is derived from the fields."""
        return derive(self.methods, self._as_dataset(fields, len(plan.span)), plan.span)

    def store(
        self, plan: YearPlan, fields: list[Delayed], derived: Mapping[str, xr.DataArray]
    ) -> Delayed:
        """A task that writes the year under a temporary name, and gives a `YearResult`."""
        derived_blocks = [
            array.data.to_delayed(optimize_graph=False).ravel() for array in derived.values()
        ]
        width, names = self._blocks[0].stop, list(derived)
        blocks = [
            task("compress", _compress, plan, block, width, self.counted, names)(*parts)
            for block, *parts in zip(self._blocks, fields, *derived_blocks, strict=True)
        ]
        packed = task("pack", _packed, self.observations.get(plan.year), plan.before)()
        return task("write", _write, plan, self.contents, self.revision)(packed, *blocks)

    def leave_alone(self, plan: YearPlan) -> Delayed:
        """A task that gives the `YearResult` of a file that is current."""
        return task("count", _unchanged, plan, self.counted, self._blocks)()

    def _interpolated(self, plan: YearPlan) -> list[Delayed | None]:
        """For each block, a task that interpolates the fresh days; None if no station has any."""
        methods = self.methods
        days = np.array(plan.span)[plan.any_fresh]
        if not len(days):
            return [None] * len(self._blocks)
        first_to_last = range(days[0], days[-1] + 1)
        years = [self.observations[year].used for year in np.unique(years_of(days)).tolist()]
        observations = join([year.take(year.rows(first_to_last)) for year in years])
        observations = methods.to_interpolate(observations)
        sites = observations.sites_on(first_to_last)
        sites = sites[self.network.marks(observations.sites)[1][sites]]
        if not len(sites):
            return [None] * len(self._blocks)
        stations = observations.places[sites]
        observed = observations.matrices(methods.observed, first_to_last, sites)
        if len(days) < len(first_to_last):
            observed = {name: values[:, days - days[0]] for name, values in observed.items()}
        predictors = [
            task("fit", fit_field, methods, name, stations, observed, days)()
            for name in methods.observed
        ]
        tasks: list[Delayed | None] = []
        for block in self._blocks:
            targets = self._targets[block]
            key = (stations.cartesian.tobytes(), block.start)
            if key not in self._neighbours:
                search = task("neighbours", find_neighbours, targets, stations, methods.radius_km)
                self._neighbours[key] = search()
            interpolating = task("interpolate", interpolate, methods, targets)
            tasks.append(interpolating(self._neighbours[key], *predictors))
        return tasks

    def _as_dataset(self, fields: list[Any], days: int) -> xr.Dataset:
        sizes = tuple(block.stop - block.start for block in self._blocks)
        arrays = {}
        for name in inputs_of(self.methods):
            meta = np.empty((0, 0), variable_named(name).dtype)
            parts = [
                da.from_delayed(block[name], (size, days), meta=meta)
                for block, size in zip(fields, sizes, strict=True)
            ]
            arrays[name] = (("township", "time"), da.concatenate(parts))
        places = with_assumed_elevations(self._targets)
        columns = {
            name: ("township", da.from_array(getattr(places, name), (sizes,), name=False))
            for name in ("lat", "lon", "elevation")
        }
        return xr.Dataset(arrays | columns)


def _with_stored(
    plan: YearPlan, methods: Methods, block: slice, fresh: Mapping[str, Array] | None
) -> Mapping[str, Array]:
    """The fields over the plan's span: freshly interpolated days laid over stored ones."""
    interpolated_days = plan.any_fresh
    if fresh and all(replaced.all() for replaced in plan.fresh.values()):
        return fresh
    names = [name for element in plan.fresh for name in methods.interpolated_from(element)]
    stored = read_stored(plan.stored, names, plan.span, range(block.start, block.stop))
    for element, replaced in plan.fresh.items():
        for name in methods.interpolated_from(element):
            if fresh:
                stored[name][replaced] = fresh[name].T[replaced[interpolated_days]]
            else:
                stored[name][replaced] = variable_named(name).blank(())
    return {name: cells.T for name, cells in stored.items()}


def _too_large(stored: Mapping[str, Array]) -> dict[str, Array]:
    """Values that are missing although stations gave one, as a day's rain over 647 mm is."""
    found = {}
    for name, observed in observed_elements().items():
        variable = variable_named(name)
        if f"{name}_n" in stored and observed.limits[1] > variable.largest:
            is_lost = (stored[name] == variable.fill) & (stored[f"{name}_n"] > 0)
            found[name] = np.count_nonzero(is_lost, axis=0)
    return found


def _compress(
    plan: YearPlan,
    block: slice,
    width: int,
    counted: range,
    names: list[str],
    fields: Mapping[str, Array],
    *derived: Array,
) -> _Block:
    """All of the block's chunks: new ones for the days redone, between the stored ones."""
    started = time.thread_time()
    days, redo, targets = plan.provenance.days, plan.redo, range(block.start, block.stop)
    values = {
        name: cells[:, position(redo, plan.span)]
        for name, cells in {**fields, **dict(zip(names, derived, strict=True))}.items()
    }
    chunks = {name: compress(cells, width) for name, cells in values.items()}
    shared = position(overlap(redo, counted) or redo[:0], redo)
    out_of_range = _out_of_range(values["tmax_n"][:, shared], values["tmin_n"][:, shared])
    earlier, later = range(days.start, redo.start), range(redo.stop, days.stop)
    for kept in filter(None, (earlier, later)):
        rows = range(kept.start - days.start, kept.stop - days.start)
        for name, stored in read_chunks(plan.path, chunks, rows, block.start).items():
            chunks[name] = stored + chunks[name] if kept is earlier else chunks[name] + stored
        out_of_range += _stored_out_of_range(plan, overlap(kept, counted), targets)
    is_changed = _is_changed(plan, values, targets)
    return _Block(
        chunks, is_changed, out_of_range, _too_large(values), time.thread_time() - started
    )


def _is_changed(plan: YearPlan, values: Mapping[str, Array], targets: range) -> Array:
    """For each day redone, whether it is new or any of its values differs from the stored one."""
    is_changed = plan.provenance.revisions[position(plan.redo, plan.provenance.days)] == 0
    if plan.before and not is_changed.all():
        shown = [name for name in values if name not in INTERNAL]
        part = StoredPart(plan.path, plan.before.provenance.days, plan.before.contents.variables)
        for name, stored in read_stored([part], shown, plan.redo, targets).items():
            is_changed |= (stored != values[name].T).any(axis=1)
    return is_changed


def _out_of_range(tmax_n: Array, tmin_n: Array) -> int:
    return int(np.count_nonzero(np.minimum(tmax_n, tmin_n) == 0))


def _stored_out_of_range(plan: YearPlan, days: range, targets: range) -> int:
    if not days or plan.before is None:
        return 0
    part = plan.before.part_for(("tmax_n", "tmin_n"))
    return _out_of_range(**read_stored([part], part.variables, days, targets))


def _packed(observations: YearObservations | None, before: YearFile | None) -> bytes:
    if observations:
        return pack(observations)
    return (before and before.packed_observations()) or b""


def _write(
    plan: YearPlan, contents: Contents, revision: int, observations: bytes, *blocks: _Block
) -> YearResult:
    started = time.thread_time()
    changed = np.array(plan.redo)[np.logical_or.reduce([block.is_changed for block in blocks])]
    is_changed = np.isin(plan.provenance.days, changed)
    provenance = replace(
        plan.provenance,
        revisions=np.where(is_changed, revision, plan.provenance.revisions),
        changed_at=np.where(is_changed, time.time(), plan.provenance.changed_at),
    )
    chunks = [block.chunks for block in blocks]
    path = write_partial(plan.path, contents, provenance, chunks, observations)
    seconds = time.thread_time() - started + sum(block.writing_s for block in blocks)
    too_large = {
        name: np.sum([block.too_large[name] for block in blocks], axis=0)
        for name in blocks[0].too_large
    }
    return YearResult(path, changed, sum(b.out_of_range for b in blocks), too_large, seconds)


def _unchanged(plan: YearPlan, counted: range, blocks: list[slice]) -> YearResult:
    days = overlap(plan.provenance.days, counted)
    lacking = sum(_stored_out_of_range(plan, days, range(b.start, b.stop)) for b in blocks)
    return YearResult(None, np.arange(0), lacking, {}, 0.0)
