"""Archived days as hours, in NetCDF or CSV."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from townmet.archive.layout import add_targets, add_time
from townmet.common.arrays import Array
from townmet.common.days import DateLike, calendar_of
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.common.messages import warn
from townmet.elements.catalogue import variable_named
from townmet.export.netcdf import netcdf_file
from townmet.export.options import refuse_archive_file
from townmet.export.tables import as_lines, csv_file, id_texts, mark_if_synthetic, number_texts
from townmet.formulas.diurnal import hourly_radiation_shares, hourly_temperatures
from townmet.summaries.question import Question
from townmet.summaries.selection import Excerpt, Selection, select
from townmet.townships.targets import Point, noun_of

_DAYS_AT_ONCE = 10_000  # target-days
_ATTRIBUTES = {
    "rs": variable_named("rs").description() | {"long_name": "Global solar radiation in the hour"},
    "temperature": variable_named("tmax").description()
    | {"long_name": "Air temperature", "cell_methods": "time: mean"},
}


def hourly(
    archive: PathLike,
    out: PathLike,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    townships: Iterable[str] | None = None,
    at: Iterable[Point] | Point | None = None,
    utc_offset: float = -7,
    utc: bool = False,
) -> Path:
    """Split archived days into 24 hours of `rs` [MJ m-2 in the hour] and `temperature` [C].

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    out
        A .nc or .csv file.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all of the archive.
    townships
        Township codes, legal land descriptions, or ids of your own targets. By default all.
    at
        Places as (latitude, longitude) [degrees], each standing for the township that holds it.
    utc_offset
        The standard time of the days [hours ahead of UTC]. Times mark the start of the hour.
    utc
        Write the same hours with their times in UTC, which is what NetCDF tools take them for.

    Returns
    -------
    Path
        The file written.

    Raises
    ------
    InputError
        For a wrong argument, or days or places that the archive lacks.

    Examples
    --------
    >>> townmet.hourly("out/sample", "out/hours.csv", at=(51.05, -114.07), start="2024-06-30").name
    'hours.csv'
    """
    path = as_path(out)
    if path.suffix.lower() not in (".nc", ".csv"):
        raise InputError(f"{path} should end in .nc or .csv.")
    if not -12 <= utc_offset <= 14:
        raise InputError(f"--utc-offset is {utc_offset:g}, but it should be from -12 to 14 hours.")
    refuse_archive_file(path)
    selection = select(archive, Question(start=start, end=end, townships=townships, at=at))
    sun_time = float(selection.targets["lon"].median()) / 15
    if abs((utc_offset - sun_time + 12) % 24 - 12) > 3:
        warn(
            "utc_offset",
            f"--utc-offset is {utc_offset:g}, but these places keep about {round(sun_time):+} by "
            "the sun.",
        )
    clock = _Clock(round(utc_offset * 60), utc)
    is_netcdf = path.suffix.lower() == ".nc"
    if is_netcdf and clock.minutes_ahead:
        warn(
            "local_time",
            f"The times in {path} are local standard time, UTC{clock.zone}, but NetCDF tools take "
            "times for UTC. Add --utc to write them in UTC.",
        )
    (_write_netcdf if is_netcdf else _write_csv)(
        path, selection, _hours(selection, utc_offset), clock
    )
    selection.warn_of_blanks()
    return path


class _Clock(NamedTuple):
    """The clock that the file's times are read on."""

    local_minutes_ahead: int  # of UTC
    is_utc: bool

    @property
    def minutes_ahead(self) -> int:
        return 0 if self.is_utc else self.local_minutes_ahead

    @property
    def zone(self) -> str:
        hours, minutes = divmod(abs(self.minutes_ahead), 60)
        return f"{'-' if self.minutes_ahead < 0 else '+'}{hours:02}:{minutes:02}"

    def minutes_of(self, local_hours: Array) -> Array:
        return 60 * local_hours - self.local_minutes_ahead + self.minutes_ahead


def _hours(
    selection: Selection, utc_offset: float
) -> Iterator[tuple[Excerpt, Array, dict[str, Array]]]:
    """Hours since 1970 on the local clock, and the values on (hour, target)."""
    lat, lon = (selection.targets[name].to_numpy() for name in ("lat", "lon"))
    step = max(1, _DAYS_AT_ONCE // len(lat))
    for excerpt in selection.by_time(["tmax", "tmin", "rs"]):
        for start in range(0, len(excerpt.periods), step):
            tmax, tmin, rs = (cells[start : start + step] for cells in excerpt.values.values())
            days = np.array([period.start for period in excerpt.periods[start : start + step]])
            day_of_year = calendar_of(days)[0][:, None]
            values = {
                "rs": rs[..., None] * hourly_radiation_shares(lat, lon, day_of_year, utc_offset),
                "temperature": hourly_temperatures(tmax, tmin, lon, day_of_year, utc_offset).round(
                    2
                ),
            }
            hours = (days[:, None] * 24 + np.arange(24)).ravel()
            by_hour = {
                name: cells.transpose(0, 2, 1).reshape(-1, len(lat))
                for name, cells in values.items()
            }
            yield excerpt, hours, by_hour


def _write_netcdf(
    path: Path,
    selection: Selection,
    parts: Iterable[tuple[Excerpt, Array, dict[str, Array]]],
    clock: _Clock,
) -> None:
    every = np.arange(selection.days.start * 24, selection.days.stop * 24)
    minutes = clock.minutes_of(every)
    unit, length = ("minutes", 1) if minutes[0] % 60 else ("hours", 60)
    meaning = "UTC" if clock.is_utc else f"standard time, UTC{clock.zone}"
    width = min(len(selection.targets), 900)
    chunks = (24 * min(len(selection.days), 900 // width), width)
    title = f"Hourly temperature and solar radiation by {noun_of(selection.targets)}"
    with netcdf_file(path, title, selection) as file:
        add_time(
            file,
            minutes // length,
            (minutes + 60) // length,
            unit,
            f"Start of the hour in {meaning}",
        )
        file.set_attributes({"utc_offset": clock.zone}, of="time")
        placing = add_targets(file, selection.targets)
        for name, attributes in _ATTRIBUTES.items():
            file.add_variable(
                name,
                "f4",
                ("time", "township"),
                attributes | placing,
                zlib=True,
                complevel=1,
                chunksizes=chunks,
                fill_value=np.float32("nan"),
            )
        for _, hours, values in parts:
            for name, cells in values.items():
                file.write(name, slice(hours[0] - every[0], hours[-1] + 1 - every[0]), cells)


def _write_csv(
    path: Path,
    selection: Selection,
    parts: Iterable[tuple[Excerpt, Array, dict[str, Array]]],
    clock: _Clock,
) -> None:
    def texts(hours: Array) -> Array:
        times = clock.minutes_of(hours)[:, None].astype("datetime64[m]")
        return times.astype(str).astype(object) + clock.zone

    mark_if_synthetic(path, selection)
    with csv_file(path, "utf-8") as file:
        file.write("township_id,time,time_end,rs,temperature\n")
        for excerpt, hours, values in parts:
            numbers = number_texts(values["rs"].round(4), 4), number_texts(values["temperature"], 2)
            columns = [id_texts(excerpt), texts(hours), texts(hours + 1), *numbers]
            file.write("\n".join(as_lines(columns, "C")) + "\n")
