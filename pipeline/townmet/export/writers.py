"""The export formats, and the one call that reaches them all."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from townmet.common.days import DateLike
from townmet.common.errors import InputError, suggestion
from townmet.common.files import PathLike, as_path
from townmet.export.crop_models import CROP_MODELS, write_crop_weather
from townmet.export.csv_files import write_csv
from townmet.export.options import Options, refuse_archive_file
from townmet.export.parquet import write_parquet
from townmet.export.postgis import load_postgis
from townmet.export.rasters import write_geotiff, write_netcdf_grid
from townmet.export.vectors import write_gpkg
from townmet.summaries.answering import select
from townmet.summaries.places import Point
from townmet.summaries.question import Question
from townmet.summaries.screening import Screen
from townmet.summaries.selection import Selection

FORMATS: dict[str, Callable[[Selection, str, Options], Sequence[Path | str]]] = {
    "csv": write_csv,
    "parquet": write_parquet,
    "gpkg": write_gpkg,
    "geotiff": write_geotiff,
    "netcdf-grid": write_netcdf_grid,
    "postgis": load_postgis,
    **{name: partial(write_crop_weather, name) for name in CROP_MODELS},
}
# Programs choose their reader by a file's ending, so each of these is kept for its own format.
_SUFFIXES = {
    ".csv": ["csv"],
    ".parquet": ["parquet"],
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
    season: str | None = None,
    accumulate: bool = False,
    normal: str | tuple[int, int] | None = None,
    base_c: float = 5.0,
    frost_c: float = 0.0,
    zones: PathLike | None = None,
    zone_field: str | None = None,
    zone_layer: str | None = None,
    with_place: bool = False,
) -> list[str]:
    """Export an archive as a table, a layer, a raster, crop-model weather or into PostGIS.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    out
        A file or folder; for `postgis`, a URL such as postgresql://USER@HOST/DATABASE.
    format
        `csv`, `parquet`, `gpkg`, `geotiff`, `netcdf-grid` or `postgis`; or `dssat`, `apsim`,
        `pcse` or `aquacrop`, which write a folder with a file for each township.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all of the archive.
    townships
        Township codes, legal land descriptions, or ids of your own targets. By default all.
    at
        Places as (latitude, longitude) [degrees], each standing for the township that holds it.
    latest
        Only the last day with data; with a `period`, the one that holds that day, so far.
    variables
        Variables, or indices such as `gdd`. By default `tmax`, `tmin`, `rs` and the extras.
    period
        `day`; or `month`, `year`, `season` or `all`, for means and sums. A sum is blank if a day
        is missing.
    season, accumulate, normal
        The span of each year, as MM-DD:MM-DD; running totals by day; the years to compare with,
        as YYYY-YYYY. `summarise` says more of these and the next.
    base_c, frost_c
        The base of degree days, and the threshold of frost [C].
    zones, zone_field, zone_layer
        A file of polygons to average over, the field that names them, and its layer.
    with_place
        Add latitude, longitude and elevation to each row of a table or layer.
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
    question = Question(
        start=start,
        end=end,
        latest=latest,
        townships=townships,
        at=at,
        zones=zones,
        zone_field=zone_field,
        zone_layer=zone_layer,
        variables=variables,
        base_c=base_c,
        frost_c=frost_c,
        period=period,
        season=season,
        accumulate=accumulate,
        normal=normal,
        screen=Screen(min_stations, max_closest_km, max_farthest_km),
    )
    options = Options(
        layout=layout,
        per_township=per_township,
        encoding=encoding,
        crs=crs,
        resolution_m=resolution_m,
        table_prefix=table_prefix,
        with_place=with_place,
    )
    check_format(format)
    out = str(out)
    if format != "postgis":
        out = os.path.expanduser(out)  # noqa: PTH111, since a Path would drop a folder's last slash
        _check_file_name(out, format)
        if zones is not None and Path(out).resolve() == as_path(zones).resolve():
            raise InputError(f"{zones} holds the zones, which would be lost. Use another --out.")
    return write_selection(select(archive, question), out, format, options)


def write_selection(selection: Selection, out: str, format: str, options: Options) -> list[str]:
    written = FORMATS[format](selection, out, options)
    if format not in CROP_MODELS:  # they stop at any blank
        selection.warn_of_blanks()
    return list(map(str, written))


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(
            f"--format is {format!r}.{suggestion(format, FORMATS)} The formats: "
            f"{', '.join(FORMATS)}."
        )


def _check_file_name(out: str, format: str) -> None:
    if "://" in out or "password=" in out:  # first, since later messages repeat `out`
        raise InputError(
            f"--out should be a file or folder for --format {format}. Only postgis takes a URL."
        )
    suffix = Path(out).suffix.lower()
    if format in CROP_MODELS and suffix in (".wth", ".met", ".csv", ".txt"):
        raise InputError(f"--format {format} writes a file for each township. Give --out a folder.")
    if format not in _SUFFIXES.get(suffix, [format]):
        raise InputError(f"{out} ends in {suffix}, which is not the ending of --format {format}.")
    refuse_archive_file(Path(out))
