"""The export formats, and the one call that reaches them all."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from townmet.common.days import DateLike
from townmet.common.errors import InputError, suggestion
from townmet.common.files import PathLike
from townmet.export.options import Options
from townmet.export.postgis import load_postgis
from townmet.export.rasters import write_geotiff, write_netcdf_grid
from townmet.export.tables import write_csv
from townmet.export.vectors import write_gpkg
from townmet.summaries.places import Point
from townmet.summaries.screening import Screen
from townmet.summaries.selection import Selection, latest_day, refuse_archive_file, select

FORMATS: dict[str, Callable[[Selection, str, Options], Sequence[Path | str]]] = {
    "csv": write_csv,
    "gpkg": write_gpkg,
    "geotiff": write_geotiff,
    "netcdf-grid": write_netcdf_grid,
    "postgis": load_postgis,
}
# Programs choose their reader by a file's ending, so each of these is kept for its own format.
_SUFFIXES = {
    ".csv": ["csv"],
    ".gpkg": ["gpkg"],
    ".tif": ["geotiff"],
    ".nc": ["netcdf-grid"],
    ".shp": [],
    ".xlsx": [],
}


def export_archive(
    archive: PathLike,
    out: PathLike,
    *,
    format: str,
    start: DateLike | None = None,
    end: DateLike | None = None,
    latest: bool = False,
    townships: Iterable[str] | None = None,
    at: Iterable[Point] | Point | None = None,
    variables: Iterable[str] | None = None,
    period: str = "day",
    min_stations: int | None = None,
    max_closest_km: float | None = None,
    max_farthest_km: float | None = None,
    layout: str = "acis",
    per_township: bool = False,
    encoding: str = "utf-8-sig",
    crs: str = "EPSG:3400",
    resolution_m: float = 1000,
    table_prefix: str = "townmet_",
) -> list[str]:
    """Export an archive as a table, a layer, a raster or into PostGIS.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    out
        A file or folder; for `postgis`, a URL such as postgresql://USER@HOST/DATABASE.
    format
        `csv`, `gpkg`, `geotiff`, `netcdf-grid` or `postgis`.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all of the archive.
    townships
        Township codes, or ids of your own targets. With neither this nor `at`, all of them.
    at
        Places as (latitude, longitude) [degrees], each standing for the township that holds it.
    latest
        Only the last day with data; with a `period`, the one that holds that day, so far.
    variables
        By default `tmax`, `tmin`, `rs` and the archive's extras.
    period
        `day`; or `month`, `year` or `all`, for means and sums. A sum is blank if a day is missing.
    min_stations, max_closest_km, max_farthest_km
        Blank the values whose N is smaller, or whose C or F [km] is larger.
    layout, per_township, encoding
        For `csv`: `acis` or `tidy`; a folder with a file for each township; the text's encoding.
    crs, resolution_m
        For rasters: a projection in metres, and the size of a pixel [m].
    table_prefix
        For `postgis`: the start of the tables' names.

    Returns
    -------
    list of str
        The files or tables written.

    Raises
    ------
    InputError
        For a wrong argument, or days, places or variables that the archive lacks.
    TownmetError
        For a damaged archive, a full disk or a failed load.
    """
    if format not in FORMATS:
        raise InputError(
            f"--format is {format!r}.{suggestion(format, FORMATS)} The formats: "
            f"{', '.join(FORMATS)}."
        )
    if format != "postgis":
        _check_file_name(str(out), format)
    if latest and (start or end):
        raise InputError("Give --latest, or --start and --end, but not both.")
    if latest:
        end = str(latest_day(archive))
        start = {"month": f"{end[:7]}-01", "year": f"{end[:4]}-01-01"}.get(period, end)
    screen = Screen(min_stations, max_closest_km, max_farthest_km)
    selection = select(archive, start, end, townships, at, variables, period, screen)
    options = Options(layout, per_township, encoding, crs, resolution_m, table_prefix)
    written = FORMATS[format](selection, str(out), options)
    selection.warn_if_blank()
    return list(map(str, written))


def _check_file_name(out: str, format: str) -> None:
    if "://" in out or "password=" in out:  # first, since later messages repeat `out`
        raise InputError(
            f"--out should be a file or folder for --format {format}. Only postgis takes a URL."
        )
    if format not in _SUFFIXES.get(suffix := Path(out).suffix.lower(), [format]):
        raise InputError(f"{out} ends in {suffix}, which is not the ending of --format {format}.")
    refuse_archive_file(Path(out))
