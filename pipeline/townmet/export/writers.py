"""The export formats, and the one call that reaches them all."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from townmet.common import defaults
from townmet.common.days import DateLike
from townmet.common.errors import InputError, suggestion
from townmet.common.files import PathLike, as_path
from townmet.export.crop_models import CROP_MODELS, write_crop_weather
from townmet.export.geotiff import write_geotiff
from townmet.export.netcdf import write_netcdf_grid
from townmet.export.options import Options, refuse_archive_file
from townmet.export.postgis import load_postgis
from townmet.export.tables import write_csv, write_json, write_parquet
from townmet.export.vectors import write_gpkg
from townmet.summaries.question import Question
from townmet.summaries.selection import Selection, Source, select
from townmet.townships.targets import Point


class Format(NamedTuple):
    """A new format is one more entry in `FORMATS`, and a name in `FormatName`."""

    write: Callable[[Selection, str, Options], Sequence[Path | str]]
    help: str
    suffix: str = ""  # of its one file. With none, `out` is a folder or a database
    is_database: bool = False
    is_text: bool = False  # and so quick to write that the viewer needs no process for it


FormatName = Literal[
    "csv", "json", "parquet", "gpkg", "geotiff", "netcdf-grid", "postgis",
    "dssat", "apsim", "pcse", "aquacrop",
]  # fmt: skip
FORMATS = {
    "csv": Format(write_csv, "a table", ".csv", is_text=True),
    "json": Format(write_json, "rows for a program", ".json", is_text=True),
    "parquet": Format(write_parquet, "a typed table", ".parquet"),
    "gpkg": Format(write_gpkg, "GIS layers", ".gpkg"),
    "geotiff": Format(write_geotiff, "a raster for each variable", ".tif"),
    "netcdf-grid": Format(write_netcdf_grid, "rasters in one file", ".nc"),
    "postgis": Format(load_postgis, "database tables", is_database=True),
    **{
        name: Format(partial(write_crop_weather, name), "crop-model weather", is_text=True)
        for name in CROP_MODELS
    },
}


def export_archive(
    archive: Source,
    out: PathLike,
    *,
    format: FormatName,
    start: DateLike | None = None,
    end: DateLike | None = None,
    latest: bool = False,
    townships: Iterable[str] | None = None,
    at: Iterable[Point] | Point | None = None,
    variables: Iterable[str] | None = None,
    period: defaults.Period = defaults.PERIOD,
    min_stations: int | None = None,
    max_closest_km: float | None = None,
    max_farthest_km: float | None = None,
    layout: defaults.Layout = defaults.LAYOUT,
    per_township: bool = False,
    encoding: str = defaults.ENCODING,
    crs: str = defaults.CRS,
    resolution_m: float = defaults.RESOLUTION_M,
    table_prefix: str = defaults.TABLE_PREFIX,
    season: str | None = None,
    accumulate: bool = False,
    normal: str | tuple[int, int] | None = None,
    base_c: float = defaults.BASE_C,
    frost_c: float = defaults.FROST_C,
    zones: PathLike | None = None,
    zone_field: str | None = None,
    zone_layer: str | None = None,
    with_place: bool = False,
    thresholds: Mapping[str, float] | None = None,
    last: int | None = None,
    statistic: defaults.Statistic | None = None,
    until_frost: float | None = None,
    allow_missing: int = 0,
    soil_capacity_mm: float = defaults.SOIL_CAPACITY_MM,
    about: Mapping[str, str] | None = None,
    schema: str | None = None,
    places: PathLike | pd.DataFrame | None = None,
) -> list[str]:
    """Export an archive as a table, a layer, a raster, crop-model weather or into PostGIS.

    Parameters
    ----------
    archive
        The folder that `run` wrote; or a Dataset from `interpolate` or `open_archive`, with any
        daily variables of your own.
    out
        A file or folder; for `postgis`, a URL such as postgresql://USER@HOST/DATABASE.
    format
        `csv`, `json`, `parquet`, `gpkg`, `geotiff`, `netcdf-grid` or `postgis`; or `dssat`,
        `apsim`, `pcse` or `aquacrop`, which write a folder with a file for each township.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all of the archive.
    townships
        Township codes, legal land descriptions, or ids of your own targets. By default all.
    at
        Places as (latitude, longitude) [degrees], each standing for the township that holds it.
    places
        A table of land descriptions or points, as in `summarise`. In `csv`, `json` and `parquet`
        each of its rows gets its own rows. Rasters and crop models take each township once.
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
    base_c, frost_c, thresholds
        The base of degree days and the threshold of frost [C]; and any other by its name.
    last, statistic, until_frost, allow_missing, soil_capacity_mm
        As in `summarise`.
    zones, zone_field, zone_layer
        A file of polygons to average over, the field that names them, and its layer.
    with_place
        Add latitude, longitude and elevation to each row of a table or layer.
    min_stations, max_closest_km, max_farthest_km
        Blank the values whose N is smaller, or whose C or F [km] is larger.
    layout, per_township, encoding
        For `csv`: `acis` or `tidy`; a folder with a file for each township; the text's encoding.
    crs, resolution_m
        For rasters: a projection in metres, and the size of a pixel [m]. Targets that were a
        raster keep their own grid.
    table_prefix, schema
        For `postgis`: the start of the tables' names, and their schema. That is by default the
        first of the search path.
    about
        A `title`, `credit` and `disclaimer`. By default the `[about]` of the archive's last run.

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

    Examples
    --------
    >>> townmet.export_archive("out/sample", "out/today.csv", format="csv", latest=True)
    ['out/today.csv']
    """
    question, options = Question.of(locals()), Options.of(locals())
    out = str(out)
    if not format_named(format).is_database:
        out = os.path.expanduser(out)  # noqa: PTH111, since a Path would drop a folder's last slash
        _check_file_name(out, format)
        for kind, read in (("zones", zones), ("places", places)):
            if (
                isinstance(read, str | os.PathLike)
                and Path(out).resolve() == as_path(read).resolve()
            ):
                raise InputError(
                    f"{read} holds the {kind}, which would be lost. Use another --out."
                )
    if places is not None and (per_township or format in ("gpkg", "postgis")):
        raise InputError(
            f"{'--per-township' if per_township else f'--format {format}'} has one entry for each "
            "township, so it would merge the rows of --places. Write one csv, json or parquet file."
        )
    selection = replace(select(archive, question), about=about)
    if format not in ("csv", "json", "parquet"):
        selection = selection.each_township_once()
    return write_selection(selection, out, format, options)


def write_selection(selection: Selection, out: str, format: str, options: Options) -> list[str]:
    written = FORMATS[format].write(selection, out, options)
    if format not in CROP_MODELS:  # they stop at any blank
        selection.warn_of_blanks()
    return list(map(str, written))


def format_named(format: str) -> Format:
    if format not in FORMATS:
        raise InputError(
            f"--format is {format!r}.{suggestion(format, FORMATS)} The formats: "
            f"{', '.join(FORMATS)}."
        )
    return FORMATS[format]


def _check_file_name(out: str, format: str) -> None:
    if "://" in out or "password=" in out:  # first, since later messages repeat `out`
        raise InputError(
            f"--out should be a file or folder for --format {format}. Only postgis takes a URL."
        )
    suffix = Path(out).suffix.lower()
    if format in CROP_MODELS and suffix in (".wth", ".met", ".csv", ".txt"):
        raise InputError(f"--format {format} writes a file for each place. Give --out a folder.")
    # Programs choose their reader by a file's ending, so each is kept for its own format.
    taken = {known.suffix for known in FORMATS.values() if known.suffix} | {".shp", ".xlsx"}
    if suffix in taken and suffix != FORMATS[format].suffix:
        raise InputError(f"{out} ends in {suffix}, which is not the ending of --format {format}.")
    refuse_archive_file(Path(out))
