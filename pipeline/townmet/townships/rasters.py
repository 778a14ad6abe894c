"""A raster as targets: each valid pixel is one, and its value is its elevation.

Such targets have the columns `row` and `column`, and their table carries its `Grid`.
"""

import json
import warnings
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError, require_extra
from townmet.elements.units import ELEVATION, unit_key

if TYPE_CHECKING:
    import pyproj
    import xarray as xr

_SUFFIXES = (".tif", ".tiff", ".vrt", ".asc", ".img", ".bil", ".hgt", ".dem", ".nc")
_MOST_PIXELS = 20 * limits.TARGETS  # with those that have no value
_AXIS_NAMES = (("y", "x"), ("lat", "lon"), ("latitude", "longitude"))
_DEGREES = "EPSG:4326"
_IN_DEGREES = {
    "y": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "longitude", "units": "degrees_east"},
}


@dataclass(frozen=True)
class Grid:
    """Where a raster's pixels lie, in the units of its coordinate reference system."""

    wkt: str
    left: float  # the outer edge of the first column
    top: float  # and of the first row
    x_step: float
    y_step: float  # negative if the rows run southward, as most do
    height: int
    width: int

    @classmethod
    def from_json(cls, text: str) -> "Grid":
        return cls(**json.loads(text))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @property
    def crs(self) -> "pyproj.CRS":
        return _crs_of(self.wkt)

    @property
    def transform(self) -> tuple[float, ...]:
        """In GDAL's order."""
        return self.left, self.x_step, 0.0, self.top, 0.0, self.y_step

    def xy(self, row: Array, column: Array) -> tuple[Array, Array]:
        """The coordinates of positions among the pixels. A centre is at its number + 0.5."""
        return self.left + column * self.x_step, self.top + row * self.y_step

    def lat_lon(self, row: Array, column: Array) -> tuple[Array, Array]:
        """The same positions in degrees; not finite where they are off the Earth."""
        return self.lon_lat(*self.xy(row, column))[::-1]

    def lon_lat(self, x: Array, y: Array) -> tuple[Array, Array]:
        lon, lat = _transformer(self.wkt, _DEGREES).transform(x, y)
        return np.where(lon > 180, lon - 360, lon), lat

    def project(self, lon: Any, lat: Any) -> tuple[Array, Array]:
        x, y = _transformer(_DEGREES, self.wkt).transform(lon, lat)
        if self.crs.is_geographic and max(self.left, self.left + self.width * self.x_step) > 181:
            x = np.mod(x, 360)  # the raster's longitudes run from 0 to 360
        return x, y

    def pixel_at(self, lat: Any, lon: Any) -> tuple[Array, Array]:
        """The row and the column that hold each place. They may lie beyond the raster."""
        x, y = self.project(lon, lat)
        return np.floor((y - self.top) / self.y_step), np.floor((x - self.left) / self.x_step)

    def corners(self, targets: pd.DataFrame) -> tuple[Array, Array]:
        """The latitudes and longitudes of these pixels' corners, on (target, corner)."""
        row, column = targets[["row"]].to_numpy(), targets[["column"]].to_numpy()
        return self.lat_lon(row + np.array([0, 0, 1, 1]), column + np.array([0, 1, 1, 0]))

    def mapping(self) -> dict[str, Any]:
        """The attributes of a CF grid mapping, with the one by which GDAL places the pixels."""
        with warnings.catch_warnings(action="ignore"):  # of what only the WKT among them can say
            described = self.crs.to_cf()
        placed = {"GeoTransform": " ".join(map(repr, self.transform))}
        return {"long_name": "Coordinate reference system"} | described | placed

    def axes(self) -> dict[str, tuple[Array, dict[str, str]]]:
        """For `y` and `x`: the pixels' centres, and the CF attributes."""
        x, y = self.xy(np.arange(self.height) + 0.5, np.arange(self.width) + 0.5)
        described = {axis.get("axis"): axis for axis in self.crs.cs_to_cf()}
        found = {}
        for name, centres in (("y", y), ("x", x)):
            unit = described.get(name.upper(), {}).get("units", "metre").replace("metre", "m")
            meaning = _IN_DEGREES[name] if self.crs.is_geographic else {"units": unit}
            found[name] = (
                centres,
                {
                    "standard_name": f"projection_{name}_coordinate",
                    "long_name": f"{name} of the pixel's centre",
                    **meaning,
                    "axis": name.upper(),
                },
            )
        return found

    def targets(self, row: Array, column: Array, elevation: Array) -> pd.DataFrame:
        """These pixels as targets, with ids like `r12c34`."""
        lat, lon = self.lat_lon(row + 0.5, column + 0.5)
        ids = [f"r{r}c{c}" for r, c in zip(row.tolist(), column.tolist(), strict=True)]
        columns = {"lat": lat, "lon": lon, "elevation": elevation, "row": row, "column": column}
        return with_grid(pd.DataFrame(columns, pd.Index(ids, name="township_id")), self)


@cache
def _crs_of(wkt: str) -> "pyproj.CRS":
    import pyproj

    return pyproj.CRS(wkt)


@cache
def _transformer(source: str, target: str) -> "pyproj.Transformer":
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def grid_of(targets: pd.DataFrame) -> Grid | None:
    """The grid whose pixels the targets are; None for townships, points and zones."""
    return targets.attrs["grid"] if "row" in targets else None


def with_grid(targets: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    targets.attrs["grid"] = grid
    return targets


def on_pixels(values: Array, targets: pd.DataFrame, grid: Grid, blank: Any = np.nan) -> Array:
    """Values with the targets on their last axis, as rasters."""
    found = np.full((*values.shape[:-1], grid.height, grid.width), blank, values.dtype)
    found[..., targets["row"].to_numpy(), targets["column"].to_numpy()] = values
    return found


def is_raster(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


def pixels_of_file(path: Path) -> pd.DataFrame:
    """The targets of a raster file with one band of elevations."""
    require_extra("gis", "rasterio")
    import rasterio

    if not path.is_file():
        raise InputError(f"{path} does not exist.")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
            place = raster.transform
            if raster.count != 1:
                raise InputError(f"{path} has {raster.count} bands. It needs one, of elevations.")
            if raster.crs is None or place.is_identity:
                raise InputError(f"{path} has no coordinate reference system.")
            if place.b or place.d:
                raise InputError(f"{path} is rotated. Straighten it with gdalwarp.")
            grid = Grid(raster.crs.to_wkt(), place.c, place.f, place.a, place.e, *raster.shape)
            _refuse_too_many(str(path), grid.height * grid.width, _MOST_PIXELS)
            heights = raster.read(1, masked=True).astype(float).filled(np.nan)
            heights = heights * raster.scales[0] + raster.offsets[0]
            return _pixels(str(path), grid, heights, raster.units[0])
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} cannot be read as a raster: {error}") from None


def pixels_of_array(dem: "xr.DataArray") -> pd.DataFrame:
    """The targets of a DataArray of elevations, as rioxarray opens one."""
    dem = dem.squeeze([dim for dim in ("band", "time") if dem.sizes.get(dim) == 1])
    axes = next((names for names in _AXIS_NAMES if set(names) == set(dem.dims)), None)
    if axes is None:
        raise InputError(f"targets should be on (y, x) or (lat, lon), but it is on {dem.dims}.")
    _refuse_too_many("targets", dem.size, _MOST_PIXELS)
    heights = dem.transpose(*axes).to_numpy().astype(float)
    heights[heights == dem.attrs.get("_FillValue", np.nan)] = np.nan
    heights = heights * dem.attrs.get("scale_factor", 1) + dem.attrs.get("add_offset", 0)
    return _pixels("targets", grid_of_array(dem, axes, "targets"), heights, dem.attrs.get("units"))


def grid_of_array(array: "xr.DataArray | xr.Dataset", axes: tuple[str, ...], name: str) -> Grid:
    """The grid that the coordinates describe, also after a part has been cut out."""
    import pyproj

    coordinates = (coordinate.attrs for coordinate in array.coords.values())
    mapping: dict[Any, Any] = next(
        (a for a in coordinates if a.keys() & {"crs_wkt", "grid_mapping_name"}), {}
    )
    stated = mapping.get("crs_wkt") or array.attrs.get("crs")
    if not (mapping or stated or axes != ("y", "x")):
        raise InputError(
            f"{name} has no coordinate reference system. Give it one, as in "
            '.assign_attrs(crs="EPSG:3400").'
        )
    try:
        is_cf = mapping and not stated
        crs = pyproj.CRS.from_cf(mapping) if is_cf else pyproj.CRS(stated or _DEGREES)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{name} has an unknown coordinate reference system: {error}") from None
    placed = [float(word) for word in mapping.get("GeoTransform", "nan " * 6).split()]
    top, y_step = _edge_and_step(array, axes[0], placed[3], placed[5], name)
    left, x_step = _edge_and_step(array, axes[1], placed[0], placed[1], name)
    return Grid(crs.to_wkt(), left, top, x_step, y_step, *(array.sizes[axis] for axis in axes))


def _edge_and_step(
    array: "xr.DataArray | xr.Dataset", axis: str, edge: float, step: float, name: str
) -> tuple[float, float]:
    """The stated edge and step where the centres bear them out, since those are exact."""
    if axis not in array.coords:
        raise InputError(f"{name} has no coordinate {axis}.")
    centres = array[axis].to_numpy().astype(float)
    between = float(centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else step
    first = float(centres[0])
    for start, size in ((edge, step), (first - step / 2, step), (first - between / 2, between)):
        expected = start + size * (np.arange(len(centres)) + 0.5)
        if (np.abs(centres - expected) < abs(size) / 100).all():
            return start, size
    raise InputError(f"{name} is no raster: its {axis} is not evenly spaced.")


def _pixels(name: str, grid: Grid, heights: Array, unit: str | None) -> pd.DataFrame:
    if not (grid.crs.is_projected or grid.crs.is_geographic):
        raise InputError(f"{name} has a coordinate reference system that is not tied to the Earth.")
    if unit and unit_key(unit) not in ELEVATION.units:
        raise InputError(f"{name} is in {unit}, but it should hold elevations in metres or feet.")
    vertical = [
        axis.unit_conversion_factor for axis in grid.crs.axis_info if axis.direction == "up"
    ]
    metres = ELEVATION.units[unit_key(unit)][0] if unit else next(iter(vertical), 1.0)
    row, column = np.nonzero(~np.isnan(heights))
    if not len(row):
        raise InputError(f"{name} has no pixel with a value.")
    _refuse_too_many(name, len(row), limits.TARGETS)
    elevation = heights[row, column] * metres
    if ((elevation < limits.LOWEST_M) | (elevation > limits.HIGHEST_M)).any():
        raise InputError(
            f"{name} has heights outside {limits.LOWEST_M} to {limits.HIGHEST_M}. "
            "It needs metres and a no-data value."
        )
    targets = grid.targets(row, column, elevation)
    if not ((targets["lat"].abs() <= 90) & (targets["lon"].abs() <= 180)).all():
        raise InputError(f"{name} has pixels off the Earth. Is its reference system right?")
    return targets


def _refuse_too_many(name: str, pixels: int, most: int) -> None:
    if pixels > most:
        raise InputError(
            f"{name} has {pixels:,} pixels; the limit is {limits.TARGETS:,} with values. "
            "Make it coarser, as with gdalwarp -tr."
        )
