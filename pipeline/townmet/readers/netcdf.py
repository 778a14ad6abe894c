"""CF timeSeries NetCDF: orthogonal, incomplete, ragged, or a single station."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements
from townmet.stations.records import Reading, Records, Site, converted
from townmet.tables.dates import NO_DAY
from townmet.tables.sources import Source
from townmet.tables.table import conversion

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
_UNUSABLE = ("bad", "fail", "missing", "reject", "invalid")


def is_netcdf(source: Source) -> bool:
    return source.data.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"))


def read_netcdf(source: Source, reading: Reading) -> Records:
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
            return _records(source.name, dataset, reading)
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


def _roles() -> dict[str, tuple[tuple[str, ...], tuple[str, ...]]]:
    return _ROLES | {
        name: ((name, *observed.titles_in("NetCDF")), observed.cf_names)
        for name, observed in observed_elements().items()
    }


def _find(dataset: "xr.Dataset", role: str, mapped: dict[Any, str]) -> "xr.Variable | None":
    names, standard_names = _roles()[role]
    by_name = {str(name).lower(): variable for name, variable in dataset.variables.items()}
    if mapped.get(role, "").lower() in by_name:
        return by_name[mapped[role].lower()]
    found = [
        v
        for v in by_name.values()
        if role == "station_id" and v.attrs.get("cf_role") == "timeseries_id"
    ]
    found += [by_name[name] for name in names if name in by_name]
    for variable in by_name.values():
        standard, methods = (
            variable.attrs.get("standard_name"),
            str(variable.attrs.get("cell_methods")),
        )
        extremes = [f"{standard} {word}" for word in ("maximum", "minimum") if word in methods]
        if any(name in standard_names for name in [standard, *extremes]):
            found.append(variable)
    return found[0] if found else None


def _records(file: str, dataset: "xr.Dataset", reading: Reading) -> Records:
    found: dict[str, Any] = {
        role: v
        for role in _roles()
        if (v := _find(dataset, role, reading.options.columns)) is not None
    }
    names = {str(name).lower() for name in dataset.variables}
    reading.mapped.update(
        role for role, name in reading.options.columns.items() if name.lower() in names
    )
    found.setdefault("station_id", found.get("name"))
    if missing := [
        role for role in ("station_id", "date", "tmax", "tmin") if found.get(role) is None
    ]:
        raise InputError(
            f"{file} has no variable for {', '.join(missing)}. It should be a CF timeSeries file; "
            f"name a variable with --set input.columns.{missing[-1]}=NAME."
        )
    cells = found["tmax"]
    days = _days(file, dataset, found["date"]).set_dims(cells.sizes).to_numpy().ravel()
    records = Records(
        file,
        "CF NetCDF",
        _sites(file, found),
        _site_of_cells(dataset, found),
        days,
        np.zeros(len(days), "uint32"),
        {},
    )
    for name in found.keys() & observed_elements():
        variable = found[name]
        values = variable.set_dims(cells.sizes).to_numpy().astype("float32").ravel()
        values[values > 9e36] = np.nan  # NetCDF's own fill value, where the file declares none
        records.values[name] = converted(
            values, *conversion(name, str(variable.attrs.get("units", "")), file)
        )
        words = _UNUSABLE if reading.options.use_estimated else (*_UNUSABLE, "estimated")
        for flags in map(
            dataset.variables.get, str(variable.attrs.get("ancillary_variables", "")).split()
        ):
            if flags is not None and "flag_values" in flags.attrs:
                codes = np.atleast_1d(flags.attrs["flag_values"])
                for code, meaning in zip(
                    codes, str(flags.attrs.get("flag_meanings")).split(), strict=False
                ):
                    if (
                        any(word in meaning.lower() for word in words)
                        and "not_" not in meaning.lower()
                    ):
                        marked = flags.set_dims(cells.sizes).to_numpy().ravel() == code
                        records.leave_out(
                            reading.findings, name, marked, "flag", f"the source marks it {meaning}"
                        )
    return records.where(days != NO_DAY)


def _days(file: str, dataset: "xr.Dataset", time: "xr.Variable") -> "xr.Variable":
    """The day of each time step: that of the middle of its bounds, where it has them."""
    if time.dtype.kind != "M":
        raise InputError(f"{file} has times that are not dates of the standard calendar.")
    stamps = time.to_numpy().astype("datetime64[s]")
    if (
        bounds := dataset.variables.get(time.attrs.get("bounds", ""))
    ) is not None and bounds.dtype.kind == "M":
        start, end = np.moveaxis(bounds.to_numpy().astype("datetime64[s]"), -1, 0)
        stamps = start + (end - start - np.timedelta64(1, "s")) // 2
    days = stamps.astype("datetime64[D]")
    if len(np.unique(stamps)) >= max(8, 4 * len(np.unique(days))):
        raise InputError(
            f"{file} has several times a day. townmet needs one value a day for each station."
        )
    return type(time.to_base_variable())(
        time.dims, np.where(np.isnat(days), NO_DAY, days.astype(int)).astype("int32")
    )


def _sites(file: str, found: dict[str, Any]) -> list[Site]:
    stations = found["station_id"]
    if stations.ndim > 1 or stations.size > limits.STATIONS:
        raise InputError(
            f"{file} should have one id for each station, and at most {limits.STATIONS:,} stations."
        )

    def column(role: str, absent: object) -> list[Any]:
        cells = (
            found[role].set_dims(stations.sizes).to_numpy()
            if role in found
            else np.full(stations.size, absent)
        )
        if absent != "":
            scale = (
                conversion(role, str(found[role].attrs.get("units", "")), file)[0]
                if role in found
                else 1
            )
            return [
                float(str(cell)) * scale for cell in cells.ravel()
            ]  # by way of text: float32 53.1 is 53.1
        return [
            (c.decode("utf-8", "replace") if isinstance(c, bytes) else str(c)).strip()
            for c in cells.ravel()
        ]

    texts = [column(role, "") for role in ("station_id", "name")]
    numbers = [column(role, np.nan) for role in ("lat", "lon", "elevation_m")]
    return [Site(*cells) for cells in zip(*texts, *numbers, strict=True)]


def _site_of_cells(dataset: "xr.Dataset", found: dict[str, Any]) -> Array:
    stations, cells = found["station_id"].to_base_variable(), found["tmax"]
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
