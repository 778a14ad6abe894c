"""A summary as an xarray Dataset."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from townmet.archive.layout import TARGET_COLUMNS
from townmet.common import defaults
from townmet.common.days import DateLike
from townmet.common.files import PathLike
from townmet.summaries.question import Question
from townmet.summaries.selection import Source, select
from townmet.townships.place_lists import distinct_names
from townmet.townships.rasters import grid_of, on_pixels
from townmet.townships.targets import Point

if TYPE_CHECKING:
    import xarray as xr


def summarise(
    archive: Source,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    latest: bool = False,
    townships: Iterable[str] | None = None,
    at: Iterable[Point] | Point | None = None,
    zones: PathLike | None = None,
    zone_field: str | None = None,
    zone_layer: str | None = None,
    variables: Iterable[str] | None = None,
    base_c: float = defaults.BASE_C,
    frost_c: float = defaults.FROST_C,
    period: defaults.Period = defaults.PERIOD,
    season: str | None = None,
    accumulate: bool = False,
    normal: str | tuple[int, int] | None = None,
    min_stations: int | None = None,
    max_closest_km: float | None = None,
    max_farthest_km: float | None = None,
    thresholds: Mapping[str, float] | None = None,
    last: int | None = None,
    statistic: defaults.Statistic | None = None,
    until_frost: float | None = None,
    allow_missing: int = 0,
    soil_capacity_mm: float = defaults.SOIL_CAPACITY_MM,
    places: PathLike | pd.DataFrame | None = None,
) -> "xr.Dataset":
    """Variables and indices by day or period, for townships or zones, and against a normal.

    Parameters
    ----------
    archive
        The folder that `run` wrote; or a Dataset from `interpolate` or `open_archive`, with any
        daily variables of your own.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all of the archive.
    latest
        Only the last day with data; with a `period`, the one that holds that day, so far.
    townships
        Township codes, legal land descriptions, or ids of your own targets. By default all.
    at
        Places as (latitude, longitude) [degrees], each standing for the township that holds it.
    places
        A file or DataFrame with a column of land descriptions, or with `lat` and `lon`. The result
        is then on (time, place), in its order, with `township` and all its columns as coordinates.
    zones, zone_field, zone_layer
        A file of polygons to average over, the field that names them, and the layer if it has
        several.
    variables
        The archive's variables, or the indices `gdd`, `chu`, `frost_days`, `last_frost`,
        `first_frost`, `frost_free_days`, `frost_chance`, `hot_days`, `wet_days`, `dry_spell`,
        `gdd_date`, `water_balance`, `swe` and `soil_water`.
        By default `tmax`, `tmin`, `rs` and the archive's extras. With `normal`, you may also name
        `NAME_percent`, `NAME_once_in`, `NAME_p10` and `NAME_p90`.
    base_c, frost_c
        The base of degree days, and the temperature at or below which there is frost [C].
    thresholds
        Any index's threshold by its name, such as `hot_c`, `wet_mm` and `gdd_target`.
    period
        `day`; or `month`, `year`, `season` or `all`, for means and sums. A sum is blank if a day
        is missing. A season that is under way is given to date.
    last
        One period of so many days, which ends on `end` or on the latest day with data.
    statistic
        `min` or `max`: a period's lowest or highest day, in place of its mean or sum.
    until_frost
        Sums end on the day before the first night after 15 July at or below this [C].
    allow_missing
        A sum that lacks up to so many days is given, and `NAME_days` counts those that it has. A
        normal's years may lack as many. Snow and soil water go on after a gap of so many days, and
        `NAME_filled` counts the days that rest on such a gap.
    soil_capacity_mm
        What the soil of `soil_water` can hold for plants [mm].
    season
        The span of each year, as MM-DD:MM-DD. It may cross New Year. With the period `month`, it
        gives those months of each year.
    accumulate
        Running totals by day, from the start of the period, season or span.
    normal
        The first and last year, as YYYY-YYYY or a pair. Adds `NAME_normal`, `NAME_anomaly`,
        `NAME_percentile` and `NAME_years`.
    min_stations, max_closest_km, max_farthest_km
        Blank the days whose N is smaller, or whose C or F [km] is larger.

    Returns
    -------
    xarray.Dataset
        In memory, on (time, township) or (time, zone), with the columns of a tidy export as its
        variables and coordinates. `time` is a period's first day, or a running total's last.
        All of a raster is on (time, y, x).

    Raises
    ------
    InputError
        For a wrong argument, or days, places, variables or years that the archive lacks.

    Examples
    --------
    >>> week = townmet.summarise("out/sample", townships="53-24-4", variables="precip", last=7)
    >>> week["precip"].item(), week["precip_days"].item()
    (28.45, 7)
    """
    selection = select(archive, Question.of(locals()))
    import xarray as xr

    values, targets = selection.whole(selection.variables).values, selection.targets
    selection.warn_of_blanks()
    place = selection.id_name.removesuffix("_id")
    times = {
        name: cells[:, 0].astype("datetime64[s]") if cells.dtype.kind == "M" else cells[:, 0]
        for name, cells in selection.timeline.columns(selection.periods).items()
    }
    labels = {
        n: column.description() for n, column in selection.columns(selection.variables).items()
    }
    about = {
        "townmet_settings": json.dumps(selection.settings, sort_keys=True),
        **selection.credits,
    }
    by_time = {
        "time": times.pop("date"),
        **{name: ("time", cells) for name, cells in times.items()},
    }
    if (grid := grid_of(targets)) and townships is None and at is None and places is None:
        from townmet.archive.datasets import grid_coordinates

        rasters = {
            name: (
                ("time", "y", "x"),
                on_pixels(
                    values[name], targets, grid, np.nan if values[name].dtype.kind == "f" else 0
                ),
                own | {"grid_mapping": "crs"},
            )
            for name, own in labels.items()
        }
        return xr.Dataset(rasters, by_time | grid_coordinates(grid, targets), about)
    positions = {
        name: (place, targets[name].to_numpy(), TARGET_COLUMNS[name][1])
        for name in ("lat", "lon", "elevation")
    }
    found = xr.Dataset(
        {name: (("time", place), values[name], own) for name, own in labels.items()},
        {"time": by_time["time"], place: targets.index.to_numpy(object), **by_time, **positions},
        about,
    )
    return found if selection.own_columns is None else _by_place(found, selection.own_columns)


def _by_place(by_township: "xr.Dataset", own: pd.DataFrame) -> "xr.Dataset":
    """Put a summary on the rows of a list of places. Its `lat` and `lon` outrank the township's."""
    found = by_township.swap_dims(township="place").drop_vars({"lat", "lon", "elevation"} & {*own})
    names = distinct_names(own, map(str, [*found.variables, "place"]))
    columns = zip(names, own.to_numpy(object).T, strict=True)
    return found.assign_coords({name: ("place", cells) for name, cells in columns})
