"""A user's Dataset in the place of an archive, so that summaries, exports and maps can read it."""

import json
import re
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from townmet.archive.datasets import ABOUT, STATION_COUNTS
from townmet.archive.layout import TARGET_COLUMNS, Contents, sources_in
from townmet.archive.opening import Archive, elements_behind
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.messages import warn
from townmet.elements.catalogue import all_variables
from townmet.elements.definition import Variable
from townmet.townships.rasters import grid_of, grid_of_array

_PLACE_DIMS = (("township",), ("y", "x"), ("lat", "lon"))
_OWN_DECIMALS = 6
_KEPT_BYTES = 2**29  # of computed chunks. A summary reads each chunk in several small parts


@dataclass(frozen=True, eq=False)
class DatasetArchive(Archive):
    """It has no files, and its `folder` is only a name for messages."""

    dataset: xr.Dataset
    place_dims: tuple[str, ...]
    _arrays: dict[str, Any] = field(default_factory=dict, init=False)
    _chunks: OrderedDict[tuple[str, int, int], Array] = field(
        default_factory=OrderedDict, init=False
    )

    @classmethod
    def of(cls, given: xr.Dataset) -> "DatasetArchive":
        """A day or a place that was selected by itself gets its dimension back."""
        has = {*given.dims, *(name for name in given.coords if not given[name].ndim)}
        place_dims = next((dims for dims in _PLACE_DIMS if has.issuperset(dims)), None)
        if place_dims is None or "time" not in has or given["time"].dtype.kind != "M":
            raise InputError(
                "The Dataset should be on (time, township) or (time, y, x), with dates as its "
                f"time, as from townmet.interpolate. It is on {tuple(given.dims)}."
            )
        if not all(given.sizes.values()):
            raise InputError(f"The Dataset is empty: its sizes are {dict(given.sizes)}.")
        dataset = given.expand_dims([dim for dim in ("time", *place_dims) if dim not in given.dims])
        archive = cls(Path("the Dataset"), (), dataset, place_dims)
        if len(steps := np.diff(archive._days_held)) and steps.min() != 1:
            raise InputError("The Dataset's time should be single days, in order and each once.")
        return archive

    @cached_property
    def _days_held(self) -> Array:
        return self.dataset["time"].to_numpy().astype("datetime64[D]").astype(int)

    @cached_property
    def _daily(self) -> dict[str, xr.Variable]:
        dims = {"time", *self.place_dims}
        return {
            str(name): array.variable
            for name, array in self.dataset.items()
            if set(array.dims) == dims and array.dtype.kind in "biuf"
        }

    @cached_property
    def contents(self) -> Contents:
        settings = json.loads(self.dataset.attrs.get("townmet_settings", "{}"))
        return Contents(self._places(), list(self._daily), settings, self.sources)

    def _places(self) -> pd.DataFrame:
        def on_places(name: str) -> Array:
            found = self.dataset.variables.get(name, xr.Variable((), np.nan))
            sizes = {dim: self.dataset.sizes[dim] for dim in self.place_dims}
            # A function of the whole Dataset, such as `where`, may have spread it over the days.
            return found.isel(time=0, missing_dims="ignore").set_dims(sizes).to_numpy()

        if len(self.place_dims) == 2:
            grid = grid_of_array(self.dataset, self.place_dims, "The Dataset")
            heights = on_places("elevation")
            row, column = np.nonzero(
                ~np.isnan(heights) | ("elevation" not in self.dataset.variables)
            )
            if not len(row):
                raise InputError("The Dataset has no pixel with an elevation.")
            return grid.targets(row, column, heights[row, column])
        ids = pd.Index(on_places("township").astype(str).astype(object), name="township_id")
        if not {"township", "lat", "lon"} <= self.dataset.variables.keys() or not ids.is_unique:
            raise InputError("The Dataset needs the coordinates lat and lon, and each id once.")
        names = [n for n in TARGET_COLUMNS if n in self.dataset.coords or n == "elevation"]
        return pd.DataFrame({n: on_places(n) for n in names if n not in ("row", "column")}, ids)

    @cached_property
    def own_variables(self) -> dict[str, Variable]:
        known = all_variables()
        return {
            name: _described(name, variable)
            for name, variable in self._daily.items()
            if name not in known
        }

    @property
    def days(self) -> range:
        return range(self._days_held[0], self._days_held[-1] + 1)

    @cached_property
    def station_counts(self) -> dict[str, Array]:
        """Empty if the Dataset has lost them, as it does in a file."""
        crs = self.dataset.variables.get("crs")
        table = None if crs is None else crs.encoding.get(STATION_COUNTS)
        if table is None or not self.contents.settings:
            return {}
        if not np.isin(self._days_held, table.index).all():  # other days were joined to it
            return {}
        held = table.loc[self._days_held].reindex(self.days, fill_value=0)
        return {name: held[name].to_numpy(float) for name in held}

    @cached_property
    def sources(self) -> frozenset[str]:
        return sources_in(lambda name: self.dataset.attrs.get(name, ""))

    @property
    def about(self) -> Mapping[str, str]:
        crs = self.dataset.variables.get("crs")
        return {} if crs is None else crs.encoding.get(ABOUT, {})

    def warn_of_days_not_run(self, names: Iterable[str], within: range | None = None) -> None:
        """`open_archive` has done so."""

    def days_with(self, element: str) -> Array:
        reported = np.isin(self.days, self._days_held)
        for source in elements_behind(element) & self.station_counts.keys():
            reported &= self.station_counts[source] > 0
        return np.array(self.days)[reported]

    def read(self, names: Iterable[str], days: range, targets: Array) -> dict[str, Array]:
        is_held = np.isin(days, self._days_held)
        rows = np.searchsorted(self._days_held, np.array(days)[is_held])
        found = {}
        for name, cells in self._cells(list(names), rows, self._columns[targets]).items():
            known = all_variables().get(name)
            is_whole = known is not None and cells.dtype.kind == "i" and not known.decimals
            shape = (len(days), len(targets))
            found[name] = known.blank(shape) if known and is_whole else np.full(shape, np.nan)
            found[name][is_held] = cells
        return found

    @cached_property
    def _columns(self) -> Array:
        """Each target's position among the Dataset's places, once those are in one row."""
        targets = self.contents.targets
        if grid := grid_of(targets):
            return (targets["row"] * grid.width + targets["column"]).to_numpy()
        return np.arange(len(targets))

    def _array(self, name: str) -> Any:
        """A variable on (day, place), in numpy or dask."""
        if name not in self._arrays:
            # `rh` is the interpolated humidity, as far as any formula can tell.
            variable = self._daily.get("rh" if name == "rh_mean" and "rh" in self._daily else name)
            if variable is None:
                raise InputError(f"The Dataset has no {name}, which this needs.")
            _check_labels(name, variable)
            cells = variable.transpose("time", *self.place_dims).data
            if variable.chunks and cells.ndim == 3:
                cells = cells.rechunk({2: -1})
            cells = cells.reshape(len(cells), -1)
            blocks = cells.to_delayed(optimize_graph=False) if variable.chunks else None
            self._arrays[name] = cells, blocks
        return self._arrays[name]

    def _cells(self, names: list[str], rows: Array, columns: Array) -> dict[str, Array]:
        """The chunks that are lacking are computed together, since variables share their tasks."""
        found, parts, lacking = {}, {}, {}
        for name in names:
            cells, blocks = self._array(name)
            if blocks is None:
                found[name] = cells[np.ix_(rows, columns)]
                continue
            found[name] = np.empty((len(rows), len(columns)), cells.dtype)
            by_day, by_place = map(_by_chunk, cells.chunks, (rows, columns))
            for (i, *of_rows), (j, *of_columns) in product(by_day, by_place):
                parts[name, i, j] = of_rows, of_columns
                if (name, i, j) not in self._chunks:
                    lacking[name, i, j] = blocks[i, j]
        self._chunks.update(zip(lacking, dask.compute(*lacking.values()), strict=True))
        for key, ((to_rows, own_rows), (to_columns, own_columns)) in parts.items():
            self._chunks.move_to_end(key)
            part = self._chunks[key][np.ix_(own_rows, own_columns)]
            found[key[0]][np.ix_(to_rows, to_columns)] = part
        size = sum(chunk.nbytes for chunk in self._chunks.values())
        while size > _KEPT_BYTES and len(self._chunks) > len(parts):
            size -= self._chunks.popitem(last=False)[1].nbytes
        return found


def _by_chunk(sizes: tuple[int, ...], wanted: Array) -> list[tuple[int, Array, Array]]:
    """For each chunk that is met: its number, which of the `wanted` it has, and where."""
    starts = np.cumsum([0, *sizes])
    chunk = np.searchsorted(starts, wanted, side="right") - 1
    met = ((number, np.flatnonzero(chunk == number)) for number in np.unique(chunk).tolist())
    return [(number, which, wanted[which] - starts[number]) for number, which in met]


def _has_borrowed_labels(variable: xr.Variable) -> bool:
    """Tell whether arithmetic has left a stored variable's attributes on a new one."""
    titles = [known.long_name for known in all_variables().values()]
    return "ancillary_variables" in variable.attrs and variable.attrs.get("long_name") in titles


def _described(name: str, variable: xr.Variable) -> Variable:
    """A variable of the user's own, by its attributes. True and false are counted."""
    labels = {} if _has_borrowed_labels(variable) else variable.attrs
    methods = str(variable.attrs.get("cell_methods", ""))
    is_total = variable.dtype.kind == "b" or re.search(r"time: *sum", methods)
    units = str(labels.get("units", ""))
    usual_labels = {known.units: known.label for known in all_variables().values()}
    return Variable(
        str(labels.get("long_name") or name),
        units,
        (usual_labels | {"1": "", "K d": "°C·days"}).get(units, units),
        cell_method="sum" if is_total else "mean",
        decimals=_OWN_DECIMALS,
        more={key: labels[key] for key in labels.keys() & {"units_metadata"}},
    )


def _check_labels(name: str, variable: xr.Variable) -> None:
    if known := all_variables().get(name):
        if (units := variable.attrs.get("units", known.units)) != known.units:
            raise InputError(
                f"The Dataset's {name} is in {units}, but that name stands for values in "
                f"{known.units}. Give yours another name."
            )
    elif _has_borrowed_labels(variable):
        warn(
            "borrowed_labels",
            f"{name} still has the attributes of “{variable.attrs['long_name']}”, so it is shown "
            "with no unit. Give it its own long_name, units and cell_methods.",
        )
    if variable.dtype.kind == "b":
        warn(
            "never_missing",
            f"{name} is true or false, so a day without data counts as false. To leave such days "
            'out, use .where(), and set its cell_methods to "time: sum".',
        )
