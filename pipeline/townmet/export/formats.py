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
    """Export as `csv`, `gpkg`, `geotiff`, `netcdf-grid` or `postgis`. Gives the files or tables
    written.

    `at` holds (lat, lon) pairs. `latest` takes the last day with data. `period` is `day`, `month`,
    `year` or `all`. The other arguments are the flags of `townmet export`; docs/exports.md
    describes them.
    """
    if format not in FORMATS:
        raise InputError(
            f"--format is {format!r}. {suggestion(format, FORMATS)} The formats: "
            f"{', '.join(FORMATS)}."
        )
    if format != "postgis":
        _check_file_name(str(out), format)
    if latest and (start or end):
        raise InputError("Give --latest, or --start and --end, but not both.")
    if latest:
        start = end = latest_day(archive)
    screen = Screen(min_stations, max_closest_km, max_farthest_km)
    selection = select(archive, start, end, townships, at, variables, period, screen)
    options = Options(layout, per_township, encoding, crs, resolution_m, table_prefix)
    return [str(written) for written in FORMATS[format](selection, str(out), options)]


def _check_file_name(out: str, format: str) -> None:
    if "://" in out or "password=" in out:  # first, since later messages repeat `out`
        raise InputError(
            f"--out should be a file or folder for --format {format}. Only postgis takes a URL."
        )
    if format not in _SUFFIXES.get(suffix := Path(out).suffix.lower(), [format]):
        raise InputError(f"{out} ends in {suffix}, which is not the ending of --format {format}.")
    refuse_archive_file(Path(out))
