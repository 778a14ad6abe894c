"""The dask graph of one year: interpolate or read each block, derive, compress, write."""

import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed

from townmet.archive.chunks import compress, write_partial
from townmet.archive.layout import Contents, target_blocks
from townmet.archive.planning import YearPlan
from townmet.archive.reading import read_stored
from townmet.common.arrays import Array
from townmet.common.days import position
from townmet.common.geodesy import find_neighbours
from townmet.elements.catalogue import observed_elements, variable_named
from townmet.grid.derived import derive, inputs_of
from townmet.grid.fields import fit_field, interpolate
from townmet.grid.methods import Methods
from townmet.stations.observations import Observations
from townmet.townships.targets import places_of, with_assumed_elevations


class YearResult(NamedTuple):
    partial: Path | None  # the new file, still under its temporary name
    out_of_range: Array  # for each day, the targets that lack Tmax or Tmin
    too_large: dict[str, Array]  # for each day, the targets whose value could not be stored
    writing_s: float  # processor time of compressing and writing


class _Block(NamedTuple):
    chunks: dict[str, list[bytes]]
    out_of_range: Array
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
    observations: Observations
    in_reach: Array  # the sites that can have an effect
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
        own_days = position(plan.provenance.days, plan.span)
        chunk_width = self._blocks[0].stop
        compressing = task("compress", _compress, own_days, chunk_width, list(derived))
        blocks = [compressing(*parts) for parts in zip(fields, *derived_blocks, strict=True)]
        return task("write", _write, plan, self.contents)(*blocks)

    def leave_alone(self, plan: YearPlan) -> Delayed:
        """A task that gives the `YearResult` of a file that is current."""
        return task("count", _unchanged, plan, len(self._targets))()

    def _interpolated(self, plan: YearPlan) -> list[Delayed | None]:
        """For each block, a task that interpolates the fresh days; None if no station has any."""
        methods = self.methods
        days = np.array(plan.span)[plan.any_fresh]
        first_to_last = range(days[0], days[-1] + 1) if len(days) else range(0)
        sites = self.observations.sites_on(first_to_last)
        sites = sites[self.in_reach[sites]]
        if not len(sites):
            return [None] * len(self._blocks)
        stations = self.observations.places[sites]
        observed = self.observations.matrices(methods.observed, first_to_last, sites)
        if len(days) < len(first_to_last):
            observed = {name: values[:, days - days[0]] for name, values in observed.items()}
        predictors = [
            task("fit", fit_field, methods, name, stations, observed, days)()
            for name in methods.observed
        ]
        tasks: list[Delayed | None] = []
        for block in self._blocks:
            targets = self._targets[block]
            key = (sites.tobytes(), block.start)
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


def _out_of_range(tmax_n: Array, tmin_n: Array) -> Array:
    return (np.minimum(tmax_n, tmin_n) == 0).view("uint8").sum(axis=0, dtype="uint16").astype(int)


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
    days: slice, width: int, names: list[str], fields: Mapping[str, Array], *derived: Array
) -> _Block:
    started = time.thread_time()
    stored = {
        name: cells[:, days]
        for name, cells in {**fields, **dict(zip(names, derived, strict=True))}.items()
    }
    chunks = {name: compress(cells, width) for name, cells in stored.items()}
    out_of_range = _out_of_range(stored["tmax_n"], stored["tmin_n"])
    return _Block(chunks, out_of_range, _too_large(stored), time.thread_time() - started)


def _write(plan: YearPlan, contents: Contents, *blocks: _Block) -> YearResult:
    started = time.thread_time()
    path = write_partial(plan.path, contents, plan.provenance, [block.chunks for block in blocks])
    seconds = time.thread_time() - started + sum(block.writing_s for block in blocks)
    out_of_range = np.sum([block.out_of_range for block in blocks], axis=0)
    too_large = {
        name: np.sum([block.too_large[name] for block in blocks], axis=0)
        for name in blocks[0].too_large
    }
    return YearResult(path, out_of_range, too_large, seconds)


def _unchanged(plan: YearPlan, targets: int) -> YearResult:
    counts = [
        read_stored(
            plan.stored, ("tmax_n", "tmin_n"), plan.provenance.days, range(block.start, block.stop)
        )
        for block in target_blocks(targets)
    ]
    out_of_range = sum(_out_of_range(block["tmax_n"].T, block["tmin_n"].T) for block in counts)
    return YearResult(None, np.asarray(out_of_range), {}, 0.0)
