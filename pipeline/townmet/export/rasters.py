"""A regular grid in which each pixel holds its township's value: Cloud-Optimized GeoTIFF and CF
NetCDF.
"""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.layout import add_time, add_variable
from townmet.common.arrays import Array
from townmet.common.errors import InputError, require_extra
from townmet.common.files import replacing, write_failure
from townmet.elements.variables import Variable
from townmet.export.netcdf import netcdf_file
from townmet.export.options import Options
from townmet.summaries.selection import Selection
from townmet.townships.survey import list_townships, township_at

NO_DATA = -9999.0
_MOST_PIXELS = 100_000_000
_MOST_BANDS = 65_535
# GDAL's COG driver puts all bands in each tile, so its memory grows with the span. Beyond a month
# of bands the plain driver writes the same arrangement band by band, which GDAL's COG validator
# also accepts.
_FEW_BANDS = 31
_COG = {"driver": "COG", "blocksize": 256, "level": 3}
_COG_BY_BAND = {
    "driver": "GTiff",
    "copy_src_overviews": True,
    "tiled": True,
    "interleave": "band",
    "zlevel": 3,
}


@dataclass(frozen=True)
class Grid:
    """Pixel centres from the north-west, and the target under each: -1 for none."""

    crs: Any
    size: float
    x: Array
    y: Array
    target: Array

    @classmethod
    def over(cls, selection: Selection, options: Options) -> "Grid":
        import pyproj

        if not selection.are_townships:
            raise InputError(
                "This archive holds points from --targets, which have no outlines to fill a raster "
                "with. "
                "Export it as gpkg, csv or postgis."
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
        edges, size = selection.targets, options.resolution_m
        corners = forward.transform(
            edges[["west", "east"] * 2].to_numpy(), edges[["south"] * 2 + ["north"] * 2].to_numpy()
        )
        if not (
            1 <= size <= 10_000
            and np.ptp(corners[0]) * np.ptp(corners[1]) / size**2 <= _MOST_PIXELS
        ):
            raise InputError(
                f"--resolution-m is {size:g}. "
                f"It should be 1 to 10,000 and give at most {_MOST_PIXELS:,} pixels."
            )
        x, y = ((np.arange(c.min() // size, c.max() // size + 1) + 0.5) * size for c in corners)
        number = np.append(edges.index.get_indexer(list_townships().index), -1).astype("int32")
        target = np.empty((len(y), len(x)), "int32")
        for start in range(0, len(y), 256):
            lon, lat = forward.transform(
                *np.meshgrid(x, y[::-1][start : start + 256]), direction="INVERSE"
            )
            target[start : start + 256] = number[township_at(lat, lon)]
        return cls(crs, size, x, y[::-1], target)

    def images(self, selection: Selection, names: list[str]) -> Iterator[tuple[str, int, Array]]:
        """The column's name, the period's number and the image, for each column and period."""
        done = 0
        for piece in selection.by_time(names):
            for name, cells in piece.values.items():
                table = np.pad(
                    np.nan_to_num(cells, nan=NO_DATA).astype("float32"),
                    ((0, 0), (0, 1)),
                    constant_values=NO_DATA,
                )
                for number, row in enumerate(table, done):
                    yield name, number, row.take(self.target, mode="wrap")
            done += len(piece.periods)


def write_geotiff(selection: Selection, out: str, options: Options) -> list[Path]:
    """One variable goes to `out`, and its count of days beside it; several go into `out` as a
    folder.
    """
    require_extra("gis", "rasterio")
    import rasterio

    grid, path = Grid.over(selection, options), Path(out)
    paths: list[Path] = []
    single = len(selection.variables) == 1 and not path.is_dir() and not out.endswith(("/", "\\"))
    if not single and path.suffix.lower() in (".tif", ".tiff"):
        raise InputError(
            f"{out} can hold one variable. Choose it with --variable, or give --out a folder."
        )
    if len(selection.periods) > _MOST_BANDS:
        raise InputError(
            f"A GeoTIFF holds at most {_MOST_BANDS:,} bands. Export fewer days, or netcdf-grid."
        )
    for name in selection.variables:
        files = {
            column: path.with_stem(path.stem + column.removeprefix(name))
            if single
            else path / f"{column}.tif"
            for column in selection.columns([name])
        }
        try:
            with rasterio.Env(GDAL_CACHEMAX=64 * 2**20, GDAL_PAM_ENABLED="NO"):
                _write_cogs(selection, grid, name, files)
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
            raise write_failure(files[name], error) from error
        paths += files.values()
    return paths


def _write_cogs(selection: Selection, grid: Grid, name: str, files: dict[str, Path]) -> None:
    """GDAL makes a COG only as a copy, so bands first stream into a plain GeoTIFF."""
    import rasterio
    import rasterio.shutil

    west, north = grid.x[0] - grid.size / 2, grid.y[0] + grid.size / 2
    profile = {
        "driver": "GTiff",
        "width": len(grid.x),
        "height": len(grid.y),
        "count": len(selection.periods),
    }
    profile |= {
        "dtype": "float32",
        "nodata": NO_DATA,
        "crs": grid.crs.to_wkt(),
        "tiled": True,
        "interleave": "band",
    }
    profile |= {
        "transform": rasterio.Affine(grid.size, 0, west, 0, -grid.size, north),
        "bigtiff": "IF_SAFER",
    }
    with ExitStack() as stack:
        partials = {column: stack.enter_context(replacing(path)) for column, path in files.items()}
        scratch = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=files[name].parent))
        )
        drafts = {
            column: stack.enter_context(
                rasterio.open(
                    scratch / f"{column}.tif", "w", **profile, compress="zstd", zstd_level=1
                )
            )
            for column in files
        }
        for column, number, image in grid.images(selection, [name]):
            drafts[column].write(image, number + 1)
        for column, variable in selection.columns([name]).items():
            with drafts[column] as draft:
                draft.descriptions = [
                    f"{column} {selection.label(period)}" for period in selection.periods
                ]
                halvings = range(1, int(np.ceil(np.log2(max(grid.target.shape) / 512))) + 1)
                draft.build_overviews([2**k for k in halvings], rasterio.enums.Resampling.nearest)
                draft.units = [variable.units] * draft.count
                draft.update_tags(
                    variable=column, long_name=variable.long_name, units=variable.units
                )
            layout = _COG if draft.count <= _FEW_BANDS else _COG_BY_BAND
            rasterio.shutil.copy(
                draft.name, partials[column], compress="DEFLATE", bigtiff="IF_SAFER", **layout
            )


def write_netcdf_grid(selection: Selection, out: str, options: Options) -> list[Path]:
    grid, columns = Grid.over(selection, options), selection.columns(selection.variables)
    starts, stops = np.array([(period.start, period.stop) for period in selection.periods]).T
    with netcdf_file(Path(out), "Township values on a regular grid", selection) as file:
        add_time(file, starts, stops, "days", "First day of the period")
        _add_grid(file, grid)
        for name, column in columns.items():
            _add_image_variable(file, name, column, grid)
        if any("over days" in column.more.get("cell_methods", "") for column in columns.values()):
            _make_climatological(file)
        for name, number, image in grid.images(selection, list(selection.variables)):
            file[name][number] = image
    return [Path(out)]


def _add_grid(file: Any, grid: Grid) -> None:
    for axis, centres in (("y", grid.y), ("x", grid.x)):
        file.createDimension(axis, len(centres))
        attributes = {
            "standard_name": f"projection_{axis}_coordinate",
            "long_name": f"{axis} of the pixel's centre",
            "units": "m",
            "axis": axis.upper(),
        }
        add_variable(file, axis, "f8", (axis,), attributes)[:] = centres
    with warnings.catch_warnings(action="ignore"):  # that a PROJ string says less than the WKT
        for_cdo = {"proj_params": grid.crs.to_proj4().replace(" +type=crs", "")}
    mapping = {"long_name": "Coordinate reference system", **grid.crs.to_cf(), **for_cdo}
    add_variable(file, "crs", "i4", (), mapping)[...] = 0


def _add_image_variable(file: Any, name: str, column: Variable, grid: Grid) -> None:
    attributes = column.description() | {"grid_mapping": "crs"}
    is_flags = "flag_masks" in attributes  # bits belong to whole numbers
    if is_flags:
        attributes["flag_masks"] = column.more["flag_masks"].astype("int16")
    variable = add_variable(
        file,
        name,
        "i2" if is_flags else "f4",
        ("time", "y", "x"),
        attributes,
        zlib=True,
        complevel=1,
        shuffle=False,
        fill_value=NO_DATA,
        chunksizes=(1, *np.minimum(grid.target.shape, 2048)),
    )
    variable.set_var_chunk_cache(2**22)


def _make_climatological(file: Any) -> None:
    """CF allows "within days" and "over days" only on such a time axis, and then wants
    them always.
    """
    time = file["time"]
    time.renameAttribute("bounds", "climatology")
    file["time_bounds"].setncatts({"units": time.units, "calendar": time.calendar})
    for variable in file.variables.values():
        method = getattr(variable, "cell_methods", "")
        if method and "over days" not in method:
            variable.cell_methods = f"{method} within days {method} over days"
