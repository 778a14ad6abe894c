"""CF timeSeries NetCDF: orthogonal, incomplete, ragged, or a single station."""

import hashlib
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY
from townmet.common.errors import InputError
from townmet.common.hdf5 import uses_hdf5
from townmet.common.zones import UTC
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.parsing.dates import NO_DAY
from townmet.parsing.sources import FileBytes, names_of
from townmet.readers.evidence import Evidence, ReadContext, read_columns, read_elevation_unit
from townmet.readers.row_times import are_readings
from townmet.stations.records import DAY_ENDS_REMEDY, ColumnUse, FileContents, Records, Site

if TYPE_CHECKING:
    import xarray as xr

# For each role: the names that its variable may have, and its CF standard names.
_ROLES = {
    "station_id": (("station_id", "station", "id"), ("platform_id",)),
    "name": (("name", "station_name"), ("platform_name",)),
    "date": (("time", "date"), ("time",)),
    "lat": (("lat", "latitude"), ("latitude",)),
    "lon": (("lon", "longitude"), ("longitude",)),
    "elevation_m": (
        ("elevation_m", "elevation", "alt", "altitude"),
        ("surface_altitude", "altitude"),
    ),
}
_REAL_CALENDARS = {"standard", "gregorian", "proleptic_gregorian", "noleap", "365_day"}
_NO_TIME = np.datetime64("NaT", "s").astype("int64")
_UNUSABLE = ("bad", "fail", "missing", "reject", "invalid")


def is_netcdf(source: FileBytes) -> bool:
    return source.data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


@uses_hdf5
def read_netcdf(source: FileBytes, reading: ReadContext) -> FileContents:
    import netCDF4
    import xarray as xr

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            netCDF4.Dataset("input", memory=source.data) as file,
        ):
            if (
                max((variable.size for variable in file.variables.values()), default=0)
                > limits.ROWS
            ):
                raise InputError(
                    f"{source.name} has more values than the limit of {limits.ROWS:,}."
                )
            dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=False)
            return [_records(source, dataset, reading)]
    except (
        OSError,
        RuntimeError,
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        KeyError,
        OverflowError,
    ) as error:
        raise InputError(f"{source.name} cannot be read as CF timeSeries NetCDF: {error}") from None


def read_dataset(dataset: "xr.Dataset", name: str, reading: ReadContext) -> FileContents:
    """Read a Dataset on station and time as the file that it would be."""
    time = _find(dataset, "date", reading.options.columns)
    if time and dataset[time].size and isinstance(dataset[time].to_numpy().flat[0], str):
        with suppress(ValueError):  # other text than YYYY-MM-DD is refused below
            dates = pd.to_datetime(dataset[time].to_numpy(), format="%Y-%m-%d")
            dataset = dataset.assign({time: (dataset[time].dims, dates)})
    for role in ("name", "lat", "lon", "elevation_m"):
        found = _find(dataset, role, reading.options.columns)
        if time and found and dataset[time].ndim == 1 and dataset[found].ndim == 2:
            dataset = dataset.assign({found: _by_station(dataset[found], dataset[time].dims, name)})
    try:
        return [_records(FileBytes(name, b""), dataset, reading)]
    except (ValueError, TypeError, AttributeError, IndexError, KeyError) as error:
        raise InputError(f"{name} cannot be read as values on station and time: {error}") from None


def _by_station(repeated: "xr.DataArray", time: tuple[Hashable, ...], name: str) -> "xr.Variable":
    """One value for each station, of a place that `DataFrame.to_xarray` gave to every day."""
    if time[0] not in repeated.dims:
        return repeated.variable
    table = pd.DataFrame(repeated.transpose(*time, ...).to_numpy())
    if (table.nunique() > 1).any():
        raise InputError(
            f"{name}: a station's {repeated.name} changes with time. Give the rows as a DataFrame."
        )
    first = table.apply(lambda own: own.get(own.first_valid_index(), np.nan))
    return repeated.isel({time[0]: 0}).variable.copy(data=first.to_numpy())


def checksums_of(dataset: Any) -> bytes:
    """What stands for a Dataset's bytes in the record of a run."""
    arrays = (variable.to_numpy().ravel() for variable in dataset.variables.values())
    return b"".join(
        hashlib.sha256(
            pd.util.hash_array(each.astype(object) if each.dtype.kind in "SU" else each)
        ).digest()
        for each in arrays
    )


def _roles() -> dict[str, tuple[tuple[str, ...], tuple[str, ...]]]:
    return _ROLES | {
        name: ((name, *observed.titles_in("NetCDF")), observed.cf_names)
        for name, observed in observed_elements().items()
    }


def _find(dataset: "xr.Dataset", role: str, mapped: Mapping[str, str]) -> str | None:
    """The variable of this role: by the user's name for it, a usual name, or its CF attributes."""
    usual_names, standard_names = _roles()[role]
    by_name = {str(name).lower(): str(name) for name in dataset.variables}
    attributes = {name: dataset.variables[name].attrs for name in by_name.values()}
    found = [by_name[name] for name in [mapped.get(role, "").lower()] if name in by_name]
    if role == "station_id":
        found += [
            name for name, attrs in attributes.items() if attrs.get("cf_role") == "timeseries_id"
        ]
    found += [by_name[name] for name in usual_names if name in by_name]
    for name, attrs in attributes.items():
        standard, methods = str(attrs.get("standard_name")), str(attrs.get("cell_methods"))
        extremes = [f"{standard} {word}" for word in ("maximum", "minimum") if word in methods]
        if any(meaning in standard_names for meaning in extremes or [standard]):
            found.append(name)
    return found[0] if found else None


def _records(source: FileBytes, dataset: "xr.Dataset", reading: ReadContext) -> Records:
    file, mapped = source.name, reading.options.columns
    names = {role: name for role in _roles() if (name := _find(dataset, role, mapped)) is not None}
    reading.obeyed.update(
        f"columns.{r}" for r, n in names.items() if n.lower() == mapped.get(r, "").lower()
    )
    if (
        reading.options.day_ends is None
        and names.pop("temperature", "")
        and not names.keys() & TEMPERATURES
    ):
        _refuse_hours(file, dataset, names)
    found = {role: dataset.variables[name] for role, name in names.items()}
    elements = [name for name in observed_elements() if name in found]
    missing = [] if "date" in found else ["date"]
    if not elements:
        missing += ["tmax", "tmin"]
    if missing:
        raise InputError(
            f"{file} has no variable for {', '.join(missing)}. It should be a CF timeSeries file; "
            f"name a variable with --set input.columns.{missing[-1]}=NAME."
        )

    def evidence(role: str, values: Array) -> Evidence:
        stated = str(found[role].attrs.get("units", ""))
        is_mapped, height = f"columns.{role}" in reading.obeyed, _height_of(dataset, found[role])
        return Evidence(role, names[role], values, stated, is_mapped, stated_height_m=height)

    uses = [
        ColumnUse(names[role], role) for role in found if role not in (*elements, "elevation_m")
    ]
    metres = 1.0
    if "elevation_m" in found:
        use, metres = read_elevation_unit(evidence("elevation_m", np.empty(0)), file, reading)
        uses.append(use)
    cells = found[elements[0]]
    is_named = "station_id" in found or "name" in found
    if not is_named and cells.ndim > 1:
        raise InputError(
            f"{file} has no variable for station_id. It should be a CF timeSeries file, not a "
            "grid; name a variable with --set input.columns.station_id=NAME."
        )
    stations = found.get("station_id", found.get("name"))
    if stations is None:
        stations = type(cells.to_base_variable())((), reading.station_given())
    stamps, has_bounds = _stamps(file, dataset, found["date"], reading.options.day_ends is not None)
    stamps = stamps.set_dims(cells.sizes).to_numpy().ravel()
    days, seconds = np.divmod(stamps, SECONDS_A_DAY)
    records = Records(
        file,
        "CF NetCDF",
        _sites(file, stations, found, metres),
        _site_of_cells(dataset, stations, cells),
        np.where(stamps == _NO_TIME, NO_DAY, days).astype("int32"),
        np.zeros(len(days), "uint32"),
        {},
        options=reading.options,
        ignored=tuple(str(name) for name in dataset.data_vars if name not in names.values()),
        time=seconds.astype("int32"),
        station_names=() if is_named else names_of(source),
    )
    columns = []
    for name in elements:
        values = found[name].set_dims(cells.sizes).to_numpy().astype("float32").ravel()
        values[values > 9e36] = np.nan  # NetCDF's own fill value, where the file declares none
        columns.append(evidence(name, values))
    for _, use, values in read_columns(columns, "NetCDF", records, reading):
        records.values[use.role] = values
        uses.append(use)
        for marked, meaning in _flagged(dataset, found[use.role], cells, reading):
            reason = f"the source marks it {meaning}"
            records.leave_out(reading.findings, use.role, marked, "flag", reason)
    records = replace(records, columns=tuple(uses)).where(records.day != NO_DAY)
    if are_readings(records):
        is_utc = _states_utc(dataset, found["date"])
    else:
        is_utc = not has_bounds
        records.values.pop("temperature", None)
    return replace(records, zone=np.full(records.rows, UTC, object) if is_utc else None)


def _states_utc(dataset: "xr.Dataset", time: "xr.Variable") -> bool:
    """Whether a file's times are in UTC: their unit names a zone, or the file follows CF."""
    has_zone = re.search(r"(?i)(z|utc|gmt|:\d\d ?[+-]\d[\d:]*)$", time.encoding.get("units", ""))
    return bool(has_zone) or "CF" in str(dataset.attrs.get("Conventions", ""))


def _refuse_hours(file: str, dataset: "xr.Dataset", names: Mapping[str, str]) -> None:
    times = dataset.variables[names["date"]].to_numpy().ravel() if "date" in names else np.empty(0)
    if times.dtype.kind == "M" and len(np.unique(times)) > 2 * len(
        np.unique(times.astype("datetime64[D]"))
    ):
        raise InputError(f"{file}: its steps seem to be hours. {DAY_ENDS_REMEDY}")


def _height_of(dataset: "xr.Dataset", variable: "xr.Variable | None") -> float | None:
    """The height that a variable's own coordinates give it [m]."""
    names = str(variable.encoding.get("coordinates", "")).split() if variable is not None else []
    heights = [dataset[name] for name in names if name.startswith("height") and name in dataset]
    return float(heights[0]) if len(heights) == 1 and heights[0].size == 1 else None


def _flagged(
    dataset: "xr.Dataset", variable: "xr.Variable", cells: "xr.Variable", reading: ReadContext
) -> Iterator[tuple[Array, str]]:
    """The cells that each of the variable's flags marks as unusable, and the flag's meaning."""
    words = _UNUSABLE if reading.options.use_estimated else (*_UNUSABLE, "estimated")
    for name in str(variable.attrs.get("ancillary_variables", "")).split():
        flags = dataset.variables.get(name)
        if flags is None or "flag_values" not in flags.attrs:
            continue
        meanings = str(flags.attrs.get("flag_meanings")).split()
        for code, meaning in zip(np.atleast_1d(flags.attrs["flag_values"]), meanings, strict=False):
            if any(word in meaning.lower() for word in words) and "not_" not in meaning.lower():
                yield flags.set_dims(cells.sizes).to_numpy().ravel() == code, meaning


def _stamps(
    file: str, dataset: "xr.Dataset", time: "xr.Variable", may_be_readings: bool
) -> tuple["xr.Variable", bool]:
    """Each time step in seconds since 1970. With bounds: a day's middle, or a reading's end."""
    stamps = _as_datetimes(file, time.to_numpy())
    bounds = dataset.variables.get(time.attrs.get("bounds", ""))
    has_bounds = bounds is not None and bounds.dtype.kind in "MO"
    if bounds is not None and has_bounds:
        start, end = np.moveaxis(_as_datetimes(file, bounds.to_numpy()), -1, 0)
        # A calendar without leap days makes 28 February seem two days long.
        if (end - start > np.timedelta64(2, "D")).any():
            raise InputError(
                f"{file} has steps of months or other long periods. townmet needs daily values."
            )
        length = np.minimum(end - start, np.timedelta64(1, "D"))
        stamps = start + (length - np.timedelta64(1, "s")) // 2
        if may_be_readings and (length <= np.timedelta64(12, "h")).all():
            stamps = end
    return type(time.to_base_variable())(time.dims, stamps.astype("int64")), has_bounds


def _as_datetimes(file: str, times: Array) -> Array:
    """Convert a file's times to datetimes.

    In a calendar without leap days each date keeps its name, and 29 February is absent.
    """
    if times.dtype.kind == "M":
        return times.astype("datetime64[s]")
    calendars = {getattr(time, "calendar", "") for time in times.ravel()}
    if not calendars <= _REAL_CALENDARS:
        raise InputError(
            f"{file} has times that are not dates of the standard or the noleap calendar."
        )
    return np.array([time.isoformat() for time in times.ravel()], "datetime64[s]").reshape(
        times.shape
    )


def _sites(
    file: str,
    stations: "xr.Variable",
    found: Mapping[str, "xr.Variable"],
    metres: float,
) -> list[Site]:
    if stations.ndim > 1 or stations.size > limits.STATIONS:
        raise InputError(
            f"{file} should have one id for each station, and at most {limits.STATIONS:,} stations."
        )

    def texts(variable: "xr.Variable | None") -> list[str]:
        if variable is None:
            return [""] * stations.size
        cells = variable.set_dims(stations.sizes).to_numpy().ravel()
        return [
            (c.decode("utf-8", "replace") if isinstance(c, bytes) else str(c)).strip()
            for c in cells
        ]

    def numbers(role: str) -> list[float]:
        """Read a coordinate by way of text, so that a float32 53.1 stays 53.1."""
        scale = metres if role == "elevation_m" else 1
        return [float(text or "nan") * scale for text in texts(found.get(role))]

    return list(
        map(
            Site,
            texts(stations),
            texts(found.get("name")),
            numbers("lat"),
            numbers("lon"),
            numbers("elevation_m"),
        )
    )


def _site_of_cells(dataset: "xr.Dataset", stations: "xr.Variable", cells: "xr.Variable") -> Array:
    stations = stations.to_base_variable()
    numbers = np.arange(stations.size, dtype="int32")
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") in cells.dims:
            site = np.repeat(numbers, variable.to_numpy().astype(int))
            if len(site) != cells.size:
                raise ValueError("its row sizes do not add up to its observations")
            return site
        if variable.attrs.get("instance_dimension") in stations.dims:
            return numbers[variable.to_numpy().astype(int)]
    if cells.ndim > 2 or not set(stations.dims) <= set(cells.dims):
        raise ValueError("its values are not on stations and times")
    return (
        stations.copy(data=numbers.reshape(stations.shape)).set_dims(cells.sizes).to_numpy().ravel()
    )
