"""Cloud-Optimized GeoTIFF, written from ready-made tiles.

Why GDAL's COG driver is not used: it makes such a file only as a copy of a whole draft. A year's
export of three variables for all townships took 4.9 times the processor time with GDAL 3.10, and
3.6 times with GDAL 3.12, and the wall time grew alike. That is its quickest way: an uncompressed
draft with overviews, then deflate at level 1. With ZSTD it still took 3.3 and 2.5 times as long.
GDAL 3.10 also interleaves the bands by pixel, which makes one day 70 times as slow to read.

Here each tile is looked up from its townships and compressed once, on every core. The tests hold
the result to GDAL's reader and its validator.
"""

import io
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from townmet.common.arrays import Array
from townmet.common.errors import InputError, require_extra
from townmet.common.files import replacing, write_failure
from townmet.common.workers import on_threads
from townmet.export.options import Options
from townmet.export.pixels import NO_DATA, PixelGrid, pixel_table
from townmet.export.qgis_styles import Colouring, write_raster_style
from townmet.summaries.measures import ON_REQUEST, split_normal_column
from townmet.summaries.selection import Selection

_MOST_BANDS = 65_535
_TILE = 256
_SMALLEST_OVERVIEW = 512
_LARGEST_PLAIN_TIFF = 2**32 - 2**28  # bytes of tiles; the rest is room for their index
_GDAL_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)  # place, metadata and no-data
# What tells GDAL that the file is a COG. Each tile has its size before it and its end repeated.
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)


def write_geotiff(selection: Selection, out: str, options: Options) -> list[Path]:
    """Write a GeoTIFF for each column, with a band for each period.

    One variable goes to `out`, with its other columns beside it. Several go into `out` as a folder.
    """
    require_extra("gis", "rasterio", "tifffile", "matplotlib")
    import rasterio

    tiled, path = TiledGrid(PixelGrid.over(selection, options)), Path(out)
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
        if single and split_normal_column(selection.shown)[1] in ON_REQUEST:
            files |= {name: path.with_stem(f"{path.stem}_value"), selection.shown: path}
            files = {selection.shown: path} | files
        try:
            with rasterio.Env(GDAL_PAM_ENABLED="NO"):
                _write_cogs(selection, tiled, name, files)
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
            raise write_failure(files[name], error) from error
        paths += files.values()
    return paths


def _write_cogs(
    selection: Selection, tiled: "TiledGrid", name: str, files: dict[str, Path]
) -> None:
    columns = selection.columns([name])
    colourings = {
        column: Colouring(column, columns[column], selection.periods[0]) for column in files
    }
    with ExitStack() as stack:
        partials = {column: stack.enter_context(replacing(path)) for column, path in files.items()}
        writers = {column: CogWriter(tiled, files[name].parent, stack) for column in files}
        for excerpt in selection.by_time([name]):
            for column, cells in excerpt.values.items():
                writers[column].add_bands(pixel_table(cells))
                colourings[column].include(cells)
        for column, variable in columns.items():
            bands = [f"{column} {selection.timeline.label(period)}" for period in selection.periods]
            about = {"variable": column, "long_name": variable.long_name, "units": variable.units}
            writers[column].write(partials[column], bands, about | selection.credits)
    for column, path in files.items():
        write_raster_style(path, colourings[column])


class TiledGrid:
    """The full image and its overviews, as the target under each pixel of each tile."""

    def __init__(self, grid: PixelGrid) -> None:
        self.grid = grid
        halvings = max(0, math.ceil(math.log2(max(grid.target.shape) / _SMALLEST_OVERVIEW)))
        levels = [_reduced(grid.target, 2**number) for number in range(halvings + 1)]
        self.shapes = [level.shape for level in levels]
        self._tiles = [_in_tiles(level) for level in levels]

    def compress(self, row: Array) -> list[list[bytes]]:
        """The tiles of each level, for a row of a `pixel_table`."""
        return [
            [isal_zlib.compress(row.take(tile, mode="wrap").data, 1) for tile in tiles]
            for tiles in self._tiles
        ]


def _reduced(target: Array, factor: int) -> Array:
    counts = [math.ceil(size / factor) for size in target.shape]
    centres = [
        ((np.arange(count) + 0.5) * size / count).astype(int)
        for count, size in zip(counts, target.shape, strict=True)
    ]
    return target[np.ix_(*centres)]


def _in_tiles(level: Array) -> list[Array]:
    padded = np.pad(level, [(0, -size % _TILE) for size in level.shape], constant_values=-1)
    return [
        padded[top : top + _TILE, left : left + _TILE].copy()
        for top in range(0, padded.shape[0], _TILE)
        for left in range(0, padded.shape[1], _TILE)
    ]


class CogWriter:
    """Writes one GeoTIFF.

    The smallest overview must come first in the file, so each level's tiles wait in a scratch file.
    """

    def __init__(self, tiled: TiledGrid, folder: Path, cleanup: ExitStack) -> None:
        self._tiled = tiled
        self._waiting = [
            cleanup.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115
            for _ in tiled.shapes
        ]
        self._sizes: list[list[int]] = [[] for _ in tiled.shapes]

    def add_bands(self, rows: Iterable[Array]) -> None:
        for band in on_threads(self._tiled.compress, list(rows)):
            for tiles, file, sizes in zip(band, self._waiting, self._sizes, strict=True):
                file.writelines(len(t).to_bytes(4, "little") + t + t[-4:] for t in tiles)
                sizes.extend(map(len, tiles))

    def write(self, path: Path, band_names: Sequence[str], about: dict[str, str]) -> None:
        """Put the file together. `about` becomes its metadata, and must hold `units`."""
        import tifffile

        self._write_directories(path, len(band_names), _tags(self._tiled.grid, band_names, about))
        with path.open("r+b") as file, tifffile.TiffFile(file) as tiff:
            levels = list(zip(tiff.pages, self._waiting, self._sizes, strict=True))
            for page, waiting, sizes in reversed(levels):
                with_margins = np.array(sizes) + 8
                offsets = file.seek(0, os.SEEK_END) + with_margins.cumsum() - with_margins + 4
                waiting.seek(0)
                shutil.copyfileobj(waiting, file, 2**20)
                page.aspage().tags["TileOffsets"].overwrite(offsets.tolist())
                page.aspage().tags["TileByteCounts"].overwrite(sizes)

    def _write_directories(self, path: Path, bands: int, tags: list[Any]) -> None:
        """A TIFF with every level, and no tile yet."""
        import tifffile

        is_big = sum(file.tell() for file in self._waiting) > _LARGEST_PLAIN_TIFF
        with tifffile.TiffWriter(path, bigtiff=is_big, byteorder="<") as tiff:
            tiff.filehandle.write(
                b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(_LAYOUT) + _LAYOUT
            )
            for level, shape in enumerate(self._tiled.shapes):
                tiff.write(
                    iter([b""] * len(self._sizes[level])),
                    shape=(bands, *shape) if bands > 1 else shape,
                    dtype="float32",
                    photometric="minisblack",
                    planarconfig="separate" if bands > 1 else None,
                    tile=(_TILE, _TILE),
                    compression="adobe_deflate",
                    subfiletype=int(level > 0),
                    extratags=tags if level == 0 else tags[-1:],
                    metadata=None,
                    software=False,
                )


def _tags(grid: PixelGrid, band_names: Sequence[str], about: dict[str, str]) -> list[Any]:
    """The projection and the metadata, as GDAL words them in a file of one pixel."""
    import rasterio
    import tifffile

    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=1,
            height=1,
            count=len(band_names),
            dtype="float32",
            nodata=NO_DATA,
            crs=grid.layout.wkt,
            transform=rasterio.Affine.from_gdal(*grid.layout.transform),
        ) as pixel:
            pixel.descriptions, pixel.units = band_names, [about["units"]] * len(band_names)
            pixel.update_tags(**about)
        with tifffile.TiffFile(io.BytesIO(memory.read())) as tiff:
            tags = [tag.astuple() for tag in tiff.pages.first.tags if tag.code in _GDAL_TAGS]
    # GDAL may pad a text with a second null, and then warns of that in another program's file.
    return [
        (code, kind, count, raw.rstrip(b"\0") if kind == tifffile.DATATYPE.ASCII else raw)
        for code, kind, count, raw, _ in tags
    ]
