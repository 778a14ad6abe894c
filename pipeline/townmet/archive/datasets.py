"""The form of the Dataset that `open_archive` and `interpolate` give: its labels, and its grid."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from townmet.archive.layout import (
    DAY_MEANING,
    ID_ATTRIBUTES,
    NAD83,
    TARGET_COLUMNS,
    Contents,
    file_attributes,
    time_attributes,
    variable_attributes,
)
from townmet.common.arrays import Array
from townmet.common.days import dates_of
from townmet.elements.catalogue import variable_named
from townmet.townships.rasters import Grid, grid_of, on_pixels

# What summaries need besides the values rides in the encoding of `crs`. There it outlasts selection
# and arithmetic, and is no column of a table.
STATION_COUNTS, ABOUT = "townmet_station_counts", "townmet_about"
_PACKING = ("scale_factor", "add_offset", "coordinates")
_NEVER_MISSING = {"_FillValue": None}
# Days and targets. NetCDF keeps up to 1,000 of each variable's chunks in memory while it writes.
_FILE_CHUNK = 40


def as_dataset(
    values: Mapping[str, da.Array],
    station_counts: pd.DataFrame,
    contents: Contents,
    about: Mapping[str, str],
) -> xr.Dataset:
    """Label lazy values on (day, target). A raster's go on (time, y, x).

    `station_counts` has a row for each day, by its number, and a column for each element.
    The encodings make `to_netcdf` write CF. None of them packs values, which would wrap once a
    user had scaled them.
    """
    targets, grid = contents.targets, grid_of(contents.targets)
    in_days = {"units": "days since 1970-01-01", "calendar": "standard", "dtype": "int32"}
    dates = dates_of(station_counts.index.to_numpy()).astype("datetime64[ns]")
    time = xr.Variable("time", dates, time_attributes(DAY_MEANING), in_days)
    attributes = file_attributes(contents)
    if grid is None:
        places = _target_coordinates(targets)
        attributes["featureType"] = "timeSeries"
    else:
        places = grid_coordinates(grid, targets)
        values = {name: _on_grid(name, cells, targets, grid) for name, cells in values.items()}
    places["crs"].encoding = {STATION_COUNTS: station_counts, ABOUT: dict(about)}
    variables, dims = {}, ["time", "y", "x"] if grid else ["time", "township"]
    for name, cells in values.items():
        own = variable_attributes(name, contents.variables)
        labels = {key: text for key, text in own.items() if key not in _PACKING}
        # A part that is cut out has another shape, and xarray then drops these sizes.
        sizes = (_FILE_CHUNK, min(_FILE_CHUNK, len(targets)))
        stored = {"chunksizes": sizes, "original_shape": cells.shape}
        variables[name] = xr.Variable(dims, cells, labels, {} if grid else stored)
    # `to_dataframe` follows this order: a township's days are together.
    first = {} if grid else {name: places[name] for name in places if name in TARGET_COLUMNS}
    dataset = xr.Dataset(coords=first | {"time": time} | places, attrs=attributes).assign(variables)
    if grid is None:  # CF lets time come before the targets only if it is unlimited
        dataset.encoding["unlimited_dims"] = {"time"}
    return dataset


def _target_coordinates(targets: pd.DataFrame) -> dict[str, xr.Variable]:
    ids = targets.index.to_numpy(object)
    # CF has no coordinate of strings, so they are written as rows of letters.
    letters = {"dtype": "S1", "char_dim_name": "id_length"}
    found = {
        "township": xr.Variable(
            "township", ids, {"long_name": ID_ATTRIBUTES["long_name"]}, letters
        ),
        "township_id": xr.Variable("township", ids, ID_ATTRIBUTES, letters),
        "crs": xr.Variable((), np.int32(0), NAD83),
    }
    for name, (kind, attributes) in TARGET_COLUMNS.items():
        if name in targets:
            encoding = {} if name == "elevation" else _NEVER_MISSING
            cells = targets[name].to_numpy(kind)
            found[name] = xr.Variable("township", cells, attributes, encoding)
    return found


def grid_coordinates(grid: Grid, targets: pd.DataFrame) -> dict[str, xr.Variable]:
    """`y`, `x` and `crs`, and each pixel's place. `elevation` is NaN where there is no target."""
    found = {name: xr.Variable(name, *axis, _NEVER_MISSING) for name, axis in grid.axes().items()}
    found["crs"] = xr.Variable((), np.int32(0), grid.mapping())
    pixels = {}
    if not grid.crs.is_geographic:  # whose `y` and `x` are these
        row, column = np.indices((grid.height, grid.width)) + 0.5
        pixels["lat"], pixels["lon"] = grid.lat_lon(row, column)
    pixels["elevation"] = on_pixels(targets["elevation"].to_numpy(float), targets, grid)
    for name, cells in pixels.items():
        found[name] = xr.Variable(("y", "x"), cells, TARGET_COLUMNS[name][1])
    return found


def _on_grid(name: str, values: da.Array, targets: pd.DataFrame, grid: Grid) -> da.Array:
    """Each chunk of targets becomes a band of whole rows. Chunks that cut a row are mended."""
    row, column = targets["row"].to_numpy(), targets["column"].to_numpy()
    first_rows = np.unique(row[np.cumsum([0, *values.chunks[1][:-1]])])
    widths = tuple(np.diff([*np.searchsorted(row, first_rows), len(row)]).tolist())
    edges = np.r_[0, first_rows[1:], grid.height]
    pixels = (row - np.repeat(edges[:-1], widths)) * grid.width + column
    variable = variable_named(name)
    heights = tuple(np.diff(edges).tolist())
    return da.map_blocks(
        _band,
        values.rechunk({1: widths}),
        da.from_array(pixels, (widths,), name=False),
        blank=variable.unpack(variable.blank((1,))),
        new_axis=2,
        chunks=(values.chunks[0], heights, (grid.width,)),
        meta=np.empty((0, 0, 0), values.dtype),
    )


def _band(values: Array, pixels: Array, blank: Array, block_info: Any = None) -> Array:
    band = np.full(block_info[None]["chunk-shape"], blank, values.dtype)
    band.reshape(len(band), -1)[:, pixels] = values
    return band
