"""The points to estimate, and finding one of them by its code or its position.

They are all townships, some of them, a user's own points, or a raster's pixels.
"""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError, counted, require_extra, some
from townmet.common.files import PathLike, as_path, guard_text, unguard_text
from townmet.common.geodesy import Places, distances_km
from townmet.common.messages import warn
from townmet.parsing.headers import find_header
from townmet.parsing.sources import FileBytes, as_text, is_workbook, load, sheets, unpack
from townmet.parsing.table import Table
from townmet.townships.descriptions import parse_description, township_of
from townmet.townships.rasters import grid_of, is_raster, pixels_of_array, pixels_of_file
from townmet.townships.survey import list_townships, sample_points, township_at

if TYPE_CHECKING:
    import xarray as xr

TITLES = {
    "id": ("id", "township_id", "code", "township", "station_id", "name"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude", "long", "lng"),
    "elevation_m": ("elevation_m", "elevation", "elev", "altitude"),
}
_BOUNDS = {"lat": (-90, 90), "lon": (-180, 360), "elevation_m": (limits.LOWEST_M, limits.HIGHEST_M)}
_TOWNSHIP_DEGREES = (0.087, 0.15)  # about one township, north to south and east to west
_PLAIN_ERROR_M = 30.0  # of a township's mean elevation as a point's, in flat country
# Latitude and longitude, as a pair or as `53.55,-113.49`.
Point: TypeAlias = tuple[float, float] | str
_NEAR_KM = 10.0


def places_of(targets: pd.DataFrame) -> Places:
    return Places(*(targets[name].to_numpy(float) for name in ("lat", "lon", "elevation")))


def noun_of(targets: pd.DataFrame) -> str:
    """What a message calls one of these targets."""
    return "township" if "meridian" in targets else "pixel" if grid_of(targets) else "point"


def load_targets(
    given: "PathLike | pd.DataFrame | xr.DataArray | None" = None,
    dem: Path | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Targets by id, with `lat`, `lon` and `elevation`.

    Townships have all the columns of `list_townships`, and pixels their `row` and `column`.
    """
    if given is None:
        targets = list_townships()
    elif isinstance(given, pd.DataFrame):
        targets = _read_targets(_as_table(given))
    elif isinstance(given, str | os.PathLike):
        path = as_path(given)
        targets = pixels_of_file(path) if is_raster(path) else _read_targets(_text(path, encoding))
    elif hasattr(given, "coords") and not hasattr(given, "data_vars"):
        targets = pixels_of_array(given)
    else:
        raise InputError(
            "targets should be a file, a DataFrame or a DataArray of elevations, not a "
            f"{type(given).__name__}."
        )
    return with_dem(targets, dem)


def with_dem(targets: pd.DataFrame, dem: Path | None) -> pd.DataFrame:
    return targets if dem is None else targets.assign(elevation=_from_dem(targets, dem))


def _text(path: Path, encoding: str | None) -> FileBytes:
    source = next(unpack(load(path)))
    return as_text(sheets(source)[0] if is_workbook(source) else source, encoding)


def _as_table(frame: pd.DataFrame) -> FileBytes:
    """A DataFrame as the file that it would be. Its index gives the ids unless a column does."""
    titles = {str(title).lower(): title for title in frame}
    ids = [titles[title] for title in TITLES["id"] if title in titles]
    if ids and str(frame.index.name).lower() not in TITLES["id"]:
        frame = frame.set_index(ids[0])
    frame = frame.drop(columns=ids, errors="ignore").rename_axis("id")
    if {"lat", "lon"} <= set(frame):
        surveyed = list_townships().reindex(frame.index)[["lat", "lon"]]
        if frame[["lat", "lon"]].eq(surveyed).all(axis=None):  # as from `list_townships`
            frame = frame.drop(columns=["lat", "lon"])
    text = frame.rename(index=lambda name: guard_text(str(name)) if pd.notna(name) else "").to_csv()
    return FileBytes("targets", text.encode())


def _read_targets(source: FileBytes) -> pd.DataFrame:
    """A user's table of points, or of township codes with or without elevations."""
    path = source.name
    lines_of_text = _lines(source)
    if lines_of_text and all(map(parse_description, lines_of_text.values())):
        return _townships(source.name, lines_of_text)
    header = find_header(source, TITLES)
    if not header.columns.keys() & {"lat", "lon", "elevation_m"} and len(header.cells) == 1:
        return _townships(source.name, lines_of_text)
    if "id" not in header.columns or ("lat" in header.columns) != ("lon" in header.columns):
        raise InputError(
            f"{path} needs the columns id, lat and lon, or one column of township codes."
        )
    header.refuse_rivals(source.name)
    table = Table.read(source, header)
    table.refuse_unless_rows_fit()
    if len(table.lines) > limits.TARGETS:
        raise InputError(
            f"{path} has {len(table.lines):,} targets; the limit is {limits.TARGETS:,}."
        )
    if table.ragged:
        raise InputError(
            f"{path}, line {table.ragged[0][0]} has more or fewer cells than the header."
        )
    texts = table.words("id").at(np.arange(len(table.lines)))
    ids = np.array([unguard_text(text) for text in texts], object)
    lat, lon, elevation = (_column(table, role) for role in _BOUNDS)
    rows = (ids != "") | ~np.isnan(lat)
    lines, ids, lat, lon, elevation = (
        array[rows] for array in (table.lines, ids, lat, lon, elevation)
    )
    if "lat" not in table:
        return _townships(source.name, dict(zip(lines, ids, strict=True)), elevation)
    incomplete = (ids == "") | np.isnan(lat + lon)
    _refuse(table.name, lines, incomplete, "a target needs an id, a lat and a lon")
    _refuse(table.name, lines, pd.Index(ids).duplicated(), "this id is used twice")
    if not len(ids):
        raise InputError(f"{path} has a header but no rows.")
    columns = {"lat": lat, "lon": np.where(lon > 180, lon - 360, lon), "elevation": elevation}
    return pd.DataFrame(columns, pd.Index(ids, name="township_id"))


def _column(table: Table, role: str) -> Array:
    """A column's numbers in townmet's units, checked against their bounds."""
    values, unreadable, texts = table.numbers(role)
    if len(unreadable):
        raise InputError(
            f"{table.name}, line {table.lines[unreadable[0]]}: {role} {texts[0]!r} is not a number."
        )
    values = values * table.conversion(role)[0]
    low, high = _BOUNDS[role]
    outside = (values < low) | (values > high)
    _refuse(table.name, table.lines, outside, f"{role} is outside {low} to {high}")
    return values


def _refuse(file: str, lines: Array, faulty: Array, reason: str) -> None:
    """Stop at the first faulty line, if there is one."""
    if faulty.any():
        raise InputError(f"{file}, line {lines[faulty.argmax()]}: {reason}.")


def _lines(source: FileBytes) -> dict[int, str]:
    """The entries of a plain list, by their line numbers."""
    cells = (line.strip(' \t\r",;') for line in source.data.decode().split("\n"))
    entries = {line: cell for line, cell in enumerate(cells, 1) if cell and cell[0] != "#"}
    if entries and not re.search(r"[\d,;\t]", entries[min(entries)]):
        del entries[min(entries)]  # a title
    return entries


def _townships(file: str, texts: dict[int, str], elevation: Array | None = None) -> pd.DataFrame:
    """The townships that `texts` name or lie in; its keys are line numbers."""
    if not texts:
        raise InputError(f"{file} has a header but no rows.")
    codes = [_township_on_line(file, line, text) for line, text in texts.items()]
    lines = np.array(list(texts))
    # Several fields may lie in one township, but a whole township is listed once.
    places = [parse_description(text) for text in texts.values()]
    is_whole = np.array([place is not None and place.section is None for place in places])
    repeated = pd.Index(codes)[is_whole].duplicated()
    _refuse(file, lines[is_whole], repeated, "this township is listed twice")
    townships = list_townships().loc[codes]
    if elevation is not None:
        townships["elevation"] = np.where(np.isnan(elevation), townships["elevation"], elevation)
    heights = townships["elevation"]
    differs = (heights != heights.groupby(level=0).transform("first")).to_numpy()
    _refuse(file, lines, differs, "this township has another elevation further up")
    return townships[~townships.index.duplicated()]


def _township_on_line(file: str, line: int, text: str) -> str:
    try:
        code = township_of(text)
    except InputError as error:
        raise InputError(f"{file}, line {line}: {error}") from None
    if code is None:
        raise InputError(
            f"{file}, line {line}: {text!r} is not an Alberta township like T053R24W4 or "
            "NW-12-53-24-W4. Other points need the columns id, lat and lon."
        )
    return code


def terrain_at(places: Places) -> tuple[Array, Array]:
    """The mean elevation of each place's township, and how far off that may be [m].

    The error grows with the relief, the standard deviation among the nine townships around the
    place. It follows that of the Alberta stations in ECCC's inventory, from 40 m on the plains to
    400 m in the Rockies. Both results are NaN outside Alberta.
    """
    north, east = (np.mgrid[-1:2, -1:2].reshape(2, -1).T * _TOWNSHIP_DEGREES).T
    around = township_at(places.lat[:, None] + north, places.lon[:, None] + east)
    heights = np.where(around >= 0, list_townships()["elevation"].to_numpy(float)[around], np.nan)
    own = heights[:, 4]  # the middle of the nine
    inside = ~np.isnan(own)
    relief = np.full(len(places), np.nan)
    relief[inside] = np.nanstd(heights[inside], axis=1)
    return own, np.hypot(_PLAIN_ERROR_M, 2 * relief)


def with_assumed_elevations(places: Places) -> Places:
    """An unknown elevation becomes the township's, else sea level.

    That is for radiation, where a km of height adds 2.7%.
    """
    if not np.isnan(places.elevation).any():
        return places
    fallback = np.nan_to_num(terrain_at(places)[0])
    return Places(
        places.lat, places.lon, np.where(np.isnan(places.elevation), fallback, places.elevation)
    )


def _from_dem(targets: pd.DataFrame, dem: Path) -> Array:
    """The mean of 81 points in each township, or the pixel under each of a user's own points."""
    require_extra("gis", "rasterio")
    import rasterio
    from rasterio.vrt import WarpedVRT

    points = targets[["lat"]].to_numpy(), targets[["lon"]].to_numpy()
    lat, lon = sample_points(targets, 9) if "south" in targets else points
    heights = np.full(lat.shape, np.nan)
    if not dem.is_file():
        raise InputError(f"dem: {dem} does not exist.")
    try:
        with rasterio.open(dem) as raster:
            if raster.crs is None:
                raise InputError(f"dem: {dem} has no coordinate reference system.")
            with WarpedVRT(raster, crs="EPSG:4269", dtype="float32", nodata=np.nan) as view:
                grid = view.transform  # north-up, as every warped view is
                columns = np.floor((lon - grid.c) / grid.a).astype(int)
                rows = np.floor((lat - grid.f) / grid.e).astype(int)
                inside = (
                    (rows >= 0) & (rows < view.height) & (columns >= 0) & (columns < view.width)
                )
                for k in np.flatnonzero(inside.any(axis=1)):
                    r, c = rows[k, inside[k]], columns[k, inside[k]]
                    window = view.read(1, window=((r.min(), r.max() + 1), (c.min(), c.max() + 1)))
                    heights[k, inside[k]] = window[r - r.min(), c - c.min()]
            heights = heights * raster.scales[0] + raster.offsets[0]
    except rasterio.errors.RasterioError as error:
        raise InputError(f"dem: {dem} cannot be read as a raster: {error}") from None
    if ((heights < limits.LOWEST_M) | (heights > limits.HIGHEST_M)).any():
        raise InputError(
            f"dem: {dem} has heights outside {limits.LOWEST_M} to {limits.HIGHEST_M}. "
            "It needs metres and a no-data value."
        )
    means = pd.DataFrame(heights).mean(axis=1).round(1).to_numpy()
    if np.isnan(means).all():
        raise InputError(f"dem: {dem} covers none of the targets.")
    if missed := list(targets.index[np.isnan(means)]):
        warn(
            "dem_misses",
            f"{dem} misses {counted(len(missed), 'target')}, whose elevation stays: "
            f"{some(missed)}.",
        )
    return np.where(np.isnan(means), targets["elevation"], means)


def lat_lon(point: Any) -> tuple[float, float]:
    try:
        lat, lon = map(
            float, point.replace("\u2212", "-").split(",") if isinstance(point, str) else point
        )
    except (TypeError, ValueError):
        raise InputError(
            f"--at is {point!r}, but it should be LAT,LON in degrees, such as 53.55,-113.49."
        ) from None
    return lat, lon


def position_of(targets: pd.DataFrame, text: str) -> int:
    """The target with this id, or the township that a legal land description lies in."""
    code = text if text in targets.index else township_of(text)
    if code in targets.index:
        return int(targets.index.get_loc(code))
    subject = f"{text}, in {code}," if code and code != text else text
    raise InputError(
        f"--township {subject} is not in the archive, whose ids are like {targets.index[0]}."
    )


def position_at(targets: pd.DataFrame, lat: float, lon: float) -> int:
    """The township or pixel that holds the place; or, of a user's own points, the nearest."""
    hint = "Give latitude, then longitude, which is negative in Alberta: 53.55,-113.49."
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"--at {lat:g},{lon:g} is no place on Earth. {hint}")
    place = Places(*np.array([[lat], [lon], [0]], float))
    if "south" in targets:
        found = township_at(place.lat, place.lon)[0]
        if found < 0 or (code := list_townships().index[found]) not in targets.index:
            raise InputError(f"--at {lat:g},{lon:g} is in none of the archive's townships. {hint}")
        return position_of(targets, code)
    if grid := grid_of(targets):
        row, column = grid.pixel_at(lat, lon)
        holds = ((targets["row"] == row) & (targets["column"] == column)).to_numpy()
        if not holds.any():
            raise InputError(f"--at {lat:g},{lon:g} is in none of the raster's pixels. {hint}")
        return int(holds.argmax())
    km = distances_km(place, places_of(targets))[0]
    if km.min() > _NEAR_KM:
        raise InputError(
            f"--at {lat:g},{lon:g} is over {_NEAR_KM:g} km from every target of the archive. {hint}"
        )
    return int(km.argmin())
