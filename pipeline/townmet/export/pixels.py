"""A regular grid in which each pixel holds the value of its township or zone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from townmet.common import defaults
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.messages import warn
from townmet.export.options import Options
from townmet.summaries.selection import Selection
from townmet.townships.rasters import Grid, grid_of, on_pixels
from townmet.townships.survey import list_townships, township_at

NO_DATA = -9999.0
_MOST_PIXELS = 100_000_000


@dataclass(frozen=True)
class PixelGrid:
    """A grid, and the target under each of its pixels: -1 for none."""

    layout: Grid
    target: Array

    @classmethod
    def over(cls, selection: Selection, options: Options) -> "PixelGrid":
        import pyproj

        if own := grid_of(selection.archive.targets):
            return cls._on_own_grid(own, selection, options)
        if not selection.are_townships and selection.zones is None:
            raise InputError(
                "This archive holds points from --targets, which have no outlines to fill a raster "
                "with. Export it as gpkg, csv or postgis."
            )
        try:
            crs = pyproj.CRS(options.crs)
        except pyproj.exceptions.CRSError:
            raise InputError(
                f"--crs {options.crs} is not a known coordinate reference system."
            ) from None
        if not crs.is_projected or crs.axis_info[0].unit_name != "metre":
            raise InputError(
                f"--crs {options.crs} should be a projection in metres, such as EPSG:3400."
            )
        forward = pyproj.Transformer.from_crs("EPSG:4269", crs, always_xy=True)
        targets, size = selection.targets, options.resolution_m
        corners = forward.transform(*_corners(targets))
        if not (
            1 <= size <= 10_000
            and np.ptp(corners[0]) * np.ptp(corners[1]) / size**2 <= _MOST_PIXELS
        ):
            raise InputError(
                f"--resolution-m is {size:g}. "
                f"It should be 1 to 10,000 and give at most {_MOST_PIXELS:,} pixels."
            )
        (left, right), (bottom, top) = ((c.min() // size, c.max() // size + 1) for c in corners)
        shape = int(top - bottom), int(right - left)
        layout = Grid(crs.to_wkt(), float(left * size), float(top * size), size, -size, *shape)
        return cls._filled(layout, targets, partial(forward.transform, direction="INVERSE"))

    @classmethod
    def _on_own_grid(cls, own: Grid, selection: Selection, options: Options) -> "PixelGrid":
        if (options.crs, options.resolution_m) != (defaults.CRS, defaults.RESOLUTION_M):
            raise InputError(
                "The targets were a raster, and keep its grid. Leave out --crs and --resolution-m."
            )
        targets = selection.targets
        if selection.zones is None:
            return cls(own, on_pixels(np.arange(len(targets), dtype="int32"), targets, own, -1))
        return cls._filled(own, targets, own.lon_lat)

    @classmethod
    def _filled(cls, layout: Grid, targets: pd.DataFrame, lon_lat: Callable) -> "PixelGrid":
        """Find the township or zone under each centre. `lon_lat` turns x and y into degrees."""
        if "outline" in targets:
            _warn_of_overlaps(targets["outline"])
        x, y = layout.xy(np.arange(layout.height) + 0.5, np.arange(layout.width) + 0.5)
        target = np.empty((len(y), len(x)), "int32")
        for start in range(0, len(y), 256):
            lon, lat = lon_lat(*np.meshgrid(x, y[start : start + 256]))
            target[start : start + 256] = _target_at(targets, lat, lon)
        return cls(layout, target)


def pixel_table(cells: Array) -> Array:
    """Values on (period, target) as pixels hold them, with a last column for no target."""
    known = np.nan_to_num(cells, nan=NO_DATA).astype("<f4")
    return np.pad(known, ((0, 0), (0, 1)), constant_values=NO_DATA)


def _corners(targets: pd.DataFrame) -> tuple[Array, Array]:
    """Longitudes and latitudes that the grid must hold."""
    if "outline" not in targets:
        return targets[["west", "east"] * 2].to_numpy(), targets[
            ["south"] * 2 + ["north"] * 2
        ].to_numpy()
    import shapely

    # Beyond the province a zone has no values, and the projection may not reach.
    within = shapely.intersection(
        targets["outline"].to_numpy(), shapely.box(-120.1, 48.9, -109.9, 60.1)
    )
    lon, lat = shapely.get_coordinates(shapely.segmentize(within, 0.1)).T
    return lon, lat


def _target_at(targets: pd.DataFrame, lat: Array, lon: Array) -> Array:
    """The position of the township or zone at each point, or -1."""
    if "outline" not in targets:
        positions = np.append(targets.index.get_indexer(list_townships().index), -1)
        return positions[township_at(lat, lon)]
    import shapely

    found = np.full(lat.shape, -1)
    for number, zone in enumerate(targets["outline"]):
        west, south, east, north = zone.bounds
        near = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
        near[near] = shapely.contains_xy(zone, lon[near], lat[near])
        found[near] = number
    return found


def _warn_of_overlaps(zones: pd.Series) -> None:
    import shapely

    outlines = zones.to_numpy()
    if shapely.area(outlines).sum() > 1.001 * shapely.union_all(outlines).area:
        warn(
            "zones_overlap",
            "Some zones overlap. There, a pixel holds the one that comes last in their file.",
        )
