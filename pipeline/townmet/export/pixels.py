"""A regular grid in which each pixel holds the value of its township or zone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.messages import warn
from townmet.export.options import Options
from townmet.summaries.selection import Selection
from townmet.townships.survey import list_townships, township_at

NO_DATA = -9999.0
_MOST_PIXELS = 100_000_000


@dataclass(frozen=True)
class PixelGrid:
    """Pixel centres from the north-west, and the target under each: -1 for none."""

    crs: Any
    size: float
    x: Array
    y: Array
    target: Array

    @classmethod
    def over(cls, selection: Selection, options: Options) -> "PixelGrid":
        import pyproj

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
        x, y = ((np.arange(c.min() // size, c.max() // size + 1) + 0.5) * size for c in corners)
        if selection.zones is not None:
            _warn_of_overlaps(targets["outline"])
        target = np.empty((len(y), len(x)), "int32")
        for start in range(0, len(y), 256):
            lon, lat = forward.transform(
                *np.meshgrid(x, y[::-1][start : start + 256]), direction="INVERSE"
            )
            target[start : start + 256] = _target_at(targets, lat, lon)
        return cls(crs, size, x, y[::-1], target)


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
