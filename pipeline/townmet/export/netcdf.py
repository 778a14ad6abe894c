"""CF NetCDF: rasters in one file, and the attributes that every exported NetCDF file has."""

import importlib.util
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from townmet.archive.layout import NetcdfWriter, add_time, describe
from townmet.common.files import replacing, write_failure
from townmet.elements.definition import Variable
from townmet.export.options import Options
from townmet.export.pixels import NO_DATA, PixelGrid, pixel_table
from townmet.export.qgis_styles import Colouring, write_raster_style
from townmet.summaries.periods import Timeline
from townmet.summaries.selection import Selection
from townmet.townships.rasters import Grid
from townmet.townships.targets import noun_of


def write_netcdf_grid(selection: Selection, out: str, options: Options) -> list[Path]:
    grid, columns = PixelGrid.over(selection, options), selection.columns(selection.variables)
    colouring, done = Colouring(*next(iter(columns.items())), selection.periods[0]), 0
    title = f"{noun_of(selection.archive.targets).title()} values on a regular grid"
    with netcdf_file(Path(out), title, selection) as file:
        _define_images(file, selection, grid)
        for excerpt in selection.by_time(selection.variables):
            colouring.include(excerpt.values[colouring.name])
            for name, cells in excerpt.values.items():
                for number, row in enumerate(pixel_table(cells), done):
                    file.write(name, number, row.take(grid.target, mode="wrap"))
            done += len(excerpt.periods)
    # QGIS looks for no style when it opens one variable of several.
    if len(columns) == 1 and importlib.util.find_spec("matplotlib"):
        write_raster_style(Path(out), colouring)
    return [Path(out)]


def _define_images(file: NetcdfWriter, selection: Selection, grid: PixelGrid) -> None:
    columns = selection.columns(selection.variables)
    starts, stops = np.array([(period.start, period.stop) for period in selection.periods]).T
    add_time(file, starts, stops, "days", "First day of the period")
    _mark_partial_periods(file, selection.timeline)
    _add_grid(file, grid.layout)
    for name, column in columns.items():
        _add_image_variable(file, name, column, grid)
    if any("over days" in column.more.get("cell_methods", "") for column in columns.values()):
        _make_climatological(file, columns)


def _mark_partial_periods(file: NetcdfWriter, timeline: Timeline) -> None:
    if timeline.is_running:
        file.write("time", slice(None), np.array([period[-1] for period in timeline.periods]))
        file.set_attributes({"long_name": "Last day of the running total"}, of="time")
    elif timeline.kind == "season":
        about = {
            "long_name": "1 for a season that was still under way, and is given to date",
            "units": "1",
        }
        to_date = [period == timeline.to_date for period in timeline.periods]
        file.add_variable("to_date", "i1", ("time",), about, to_date)


def _add_grid(file: NetcdfWriter, grid: Grid) -> None:
    for axis, (centres, attributes) in grid.axes().items():
        file.add_dimension(axis, len(centres))
        file.add_variable(axis, "f8", (axis,), attributes, centres)
    with warnings.catch_warnings(action="ignore"):  # that a PROJ string says less than the WKT
        for_cdo = {"proj_params": grid.crs.to_proj4().replace(" +type=crs", "")}
    mapping = grid.mapping() | for_cdo
    if min(grid.height, grid.width) > 1:  # or else GDAL needs it, to know a pixel's size
        del mapping["GeoTransform"]
    file.add_variable("crs", "i4", (), mapping, 0)


def _add_image_variable(file: NetcdfWriter, name: str, column: Variable, grid: PixelGrid) -> None:
    attributes = column.description() | {"grid_mapping": "crs"}
    is_flags = "flag_masks" in attributes  # bits belong to whole numbers
    if is_flags:
        attributes["flag_masks"] = column.more["flag_masks"].astype("int16")
    file.add_variable(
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
    file.limit_cache(name, 2**22)


def _make_climatological(file: NetcdfWriter, names: Iterable[str]) -> None:
    """Make the time axis climatological, as CF requires for a mean of daily extremes.

    On such an axis, every cell method must say "within days" and "over days".
    """
    file.rename_attribute("time", "bounds", "climatology")
    time = file.attributes("time")
    file.set_attributes({key: time[key] for key in ("units", "calendar")}, of="time_bounds")
    for name in names:
        method = file.attributes(name).get("cell_methods", "")
        if method and "over days" not in method:
            file.set_attributes(
                {"cell_methods": f"{method} within days {method} over days"}, of=name
            )


@contextmanager
def netcdf_file(path: Path, title: str, selection: Selection) -> Iterator[NetcdfWriter]:
    """A new file with its global attributes, which becomes `path` if the block succeeds."""
    try:
        with replacing(path) as partial, closing(NetcdfWriter(partial)) as file:
            describe(file, title, selection.archive.contents.settings)
            file.set_attributes({k: text for k, text in selection.credits.items() if k != "title"})
            yield file
    except RuntimeError as error:
        raise write_failure(path, error) from error
