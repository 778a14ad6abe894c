"""What a year's file holds besides its values: format version 1."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import dates_of
from townmet.common.hdf5 import uses_hdf5
from townmet.elements.catalogue import quality_variable, variable_named
from townmet.elements.definition import companions
from townmet.stations.records import ECCC
from townmet.townships.rasters import grid_of
from townmet.version import __version__

FORMAT_VERSION = 1
NOT_RUN = -1  # the count of stations on a day that was last run before the element was added
SYNTHETIC = "synthetic"  # among an archive's sources, which all that is made from it must name
SYNTHETIC_NOTE = "Synthetic data: invented, and not the real weather"
CHUNK_DAYS = 61
_CHUNK_TARGETS = 900
DEFLATED: dict[str, Any] = {"zlib": True, "complevel": 1}

TARGET_COLUMNS: dict[str, tuple[str, dict[str, str]]] = {
    "lat": ("f8", {"long_name": "Latitude", "standard_name": "latitude", "units": "degrees_north"}),
    "lon": (
        "f8",
        {"long_name": "Longitude", "standard_name": "longitude", "units": "degrees_east"},
    ),
    "elevation": (
        "f8",
        {"long_name": "Elevation", "standard_name": "surface_altitude", "units": "m"},
    ),
    "meridian": ("i2", {"long_name": "Number of the survey meridian to the east", "units": "1"}),
    "range": ("i2", {"long_name": "Range number, westward from the meridian", "units": "1"}),
    "township_number": ("i2", {"long_name": "Township number, northward from 49 N", "units": "1"}),
    "row": ("i4", {"long_name": "Row of the raster, from 0", "units": "1"}),
    "column": ("i4", {"long_name": "Column of the raster, from 0", "units": "1"}),
}
ID_ATTRIBUTES = {"long_name": "Township code, or the id of the target", "cf_role": "timeseries_id"}
DAY_MEANING = "The day as the stations report it"
_PLACING = {"coordinates": "lat lon township_id", "grid_mapping": "crs"}
NAD83 = {
    "long_name": "Coordinate reference system",
    "grid_mapping_name": "latitude_longitude",
    "geographic_crs_name": "NAD83",
    "horizontal_datum_name": "North American Datum 1983",
    "reference_ellipsoid_name": "GRS 1980",
    "prime_meridian_name": "Greenwich",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257222101,
}


class NetcdfWriter:
    """Values are written as they are given, with no scaling. Close it after use."""

    @uses_hdf5
    def __init__(self, path: Path) -> None:
        import netCDF4

        self._file = netCDF4.Dataset(path, "w")

    @uses_hdf5
    def add_dimension(self, name: str, size: int | None) -> None:
        self._file.createDimension(name, size)

    @uses_hdf5
    def add_variable(
        self,
        name: str,
        kind: str,
        dims: tuple[str, ...],
        attributes: Mapping[str, Any],
        values: Any = None,
        **options: Any,
    ) -> None:
        """`options` are those of netCDF4's `createVariable`."""
        variable = self._file.createVariable(name, kind, dims, **options)
        variable.setncatts(dict(attributes))
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
        if values is not None:
            variable[...] = values

    @uses_hdf5
    def write(self, name: str, rows: int | slice, values: Array) -> None:
        self._file[name][rows] = values

    @uses_hdf5
    def set_attributes(self, attributes: Mapping[str, Any], of: str = "") -> None:
        """Of the variable `of`, or else of the file."""
        (self._file[of] if of else self._file).setncatts(dict(attributes))

    @uses_hdf5
    def attributes(self, of: str) -> dict[str, Any]:
        return dict(vars(self._file[of]))

    @uses_hdf5
    def rename_attribute(self, of: str, old: str, new: str) -> None:
        self._file[of].renameAttribute(old, new)

    @uses_hdf5
    def limit_cache(self, of: str, size: int) -> None:
        """Keep at most so many bytes of a variable's chunks in memory."""
        self._file[of].set_var_chunk_cache(size)

    @uses_hdf5
    def close(self) -> None:
        self._file.close()


@dataclass(frozen=True)
class Contents:
    """What the files of an archive have in common."""

    targets: pd.DataFrame
    variables: Sequence[str]
    settings: Mapping[str, Any]  # those that shape the values
    sources: frozenset[str] = frozenset()  # `ECCC`, `SYNTHETIC`, and partners' words of credit

    @property
    def extra(self) -> list[str]:
        return list(self.settings.get("output.extra") or [])


@dataclass(frozen=True)
class Provenance:
    """What a file's values were made from, by day."""

    days: range
    digests: Array  # of the day's observations; 0 where there were none
    counts: Mapping[str, Array]  # for each observed element: stations in range, or `NOT_RUN`
    fingerprint: str  # of the digests, with those of the days needed from other years
    revisions: Array  # in which each day's values last changed; 0 before they are first written
    changed_at: Array  # and when [s since 1970]
    earlier_changes: tuple[float, ...] = ()  # the times of the file's changes that are overwritten


def year_path(folder: Path, year: int) -> Path:
    return folder / f"townmet_{year}.nc"


def year_paths(folder: Path) -> dict[int, Path]:
    names = (
        re.fullmatch(r"townmet_(\d{4})\.nc", path.name)
        for path in sorted(folder.glob("townmet_*.nc"))
    )
    return {int(match[1]): folder / match[0] for match in names if match}


def target_blocks(count: int) -> list[slice]:
    """Even blocks of targets. Each is one piece of work, and one chunk wide in the files."""
    size = math.ceil(count / math.ceil(count / _CHUNK_TARGETS))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _description(title: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"townmet {__version__}: estimates from weather station observations",
        "history": f"Written by townmet {__version__}",
        "townmet_version": __version__,
        "townmet_settings": json.dumps(settings, sort_keys=True),
    }


def describe(file: NetcdfWriter, title: str, settings: Mapping[str, Any]) -> None:
    file.set_attributes(_description(title, settings))


def file_attributes(contents: Contents) -> dict[str, Any]:
    """The global attributes that all years of an archive share."""
    place = "pixel" if grid_of(contents.targets) else "township"
    found = _description(f"Daily temperature and solar radiation by {place}", contents.settings)
    found["townmet_format_version"] = np.int32(FORMAT_VERSION)
    if known := contents.sources & {ECCC, SYNTHETIC}:
        found["townmet_sources"] = " ".join(sorted(known))
    if partners := contents.sources - known:
        found["townmet_credits"] = "\n".join(sorted(partners))
    if SYNTHETIC in contents.sources:
        found["comment"] = SYNTHETIC_NOTE
    return found


def sources_in(text_of: Callable[[str], str]) -> frozenset[str]:
    """`Contents.sources`, given a function for the text of each global attribute."""
    known, partners = text_of("townmet_sources").split(), text_of("townmet_credits").splitlines()
    return frozenset([*known, *partners])


def variable_attributes(name: str, stored: Sequence[str]) -> dict[str, Any]:
    """Those of one of the `stored` variables, with its packing and its links to the others."""
    variable = quality_variable(stored) if name == "quality" else variable_named(name)
    found = variable.attributes() | _PLACING
    linked = [other for other in companions(name) if other in stored]
    if linked or name in ("rs", "et0_pm"):
        found["ancillary_variables"] = " ".join([*linked, "quality"])
    return found


def time_attributes(meaning: str) -> dict[str, str]:
    # The last came in CF-1.12. The IOOS checker asks for it in 1.11, and others pass it over.
    named = {"long_name": meaning, "standard_name": "time", "axis": "T"}
    return named | {"units_metadata": "leap_seconds: none"}


def add_time(file: NetcdfWriter, starts: Array, ends: Array, unit: str, meaning: str) -> None:
    """An unlimited time axis in `unit` since 1970, stamped at each step's start, with bounds."""
    file.add_dimension("time", None)
    file.add_dimension("bounds", 2)
    attributes = time_attributes(meaning) | {"bounds": "time_bounds"}
    attributes |= {"units": f"{unit} since 1970-01-01 00:00:00", "calendar": "standard"}
    file.add_variable("time", "i4", ("time",), attributes, starts, chunksizes=(366,))
    bounds = np.c_[starts, ends]
    file.add_variable("time_bounds", "i4", ("time", "bounds"), {}, bounds, chunksizes=(366, 2))


def add_targets(file: NetcdfWriter, targets: pd.DataFrame) -> dict[str, str]:
    """Add the township dimension, and give the attributes that tie a variable to it."""
    ids = np.array([text.encode() for text in targets.index.tolist()])
    file.set_attributes({"featureType": "timeSeries"})
    file.add_dimension("township", len(targets))
    file.add_dimension("id_length", ids.itemsize)
    if grid := grid_of(targets):
        file.set_attributes({"townmet_grid": grid.to_json()})
    role = ID_ATTRIBUTES | {"_Encoding": "utf-8"}
    letters = ids.view("S1").reshape(len(ids), -1)
    file.add_variable("township_id", "S1", ("township", "id_length"), role, letters, **DEFLATED)
    for name, (kind, attributes) in TARGET_COLUMNS.items():
        if name in targets:
            # Without coordinates of their own, CDO cannot remap a file that holds these.
            attributes = attributes if name in ("lat", "lon") else attributes | _PLACING
            fill = np.nan if name == "elevation" else None
            values = targets[name].to_numpy()
            file.add_variable(
                name, kind, ("township",), attributes, values, fill_value=fill, **DEFLATED
            )
    file.add_variable("crs", "i4", (), NAD83, 0)
    return _PLACING


def write_skeleton(
    path: Path, contents: Contents, provenance: Provenance, observation_bytes: int
) -> None:
    """A year's file, complete but for the values on (time, township)."""
    days = np.array(provenance.days)
    with closing(NetcdfWriter(path)) as file:
        shared = file_attributes(contents)
        title = f"{shared['title']}, {dates_of(days[0]).item().year}"
        file.set_attributes(
            shared | {"title": title, "townmet_fingerprint": provenance.fingerprint}
        )
        add_time(file, days, days + 1, "days", DAY_MEANING)
        add_targets(file, contents.targets)
        chunks = (CHUNK_DAYS, target_blocks(len(contents.targets))[0].stop)
        for name in contents.variables:
            variable = variable_named(name)
            file.add_variable(
                name,
                variable.dtype,
                ("time", "township"),
                variable_attributes(name, contents.variables),
                zlib=True,
                complevel=1,
                shuffle=True,
                chunksizes=chunks,
                fill_value=variable.fill or False,
            )
        by_day = {"input_digest": ("f8", "Checksum of the day's observations", provenance.digests)}
        by_day |= {
            f"{n}_stations": ("i4", f"Stations in range that reported {n}", c)
            for n, c in provenance.counts.items()
        }
        for name, (kind, meaning, values) in by_day.items():
            attributes = {"long_name": meaning, "units": "1"}
            file.add_variable(
                name, kind, ("time",), attributes, values, chunksizes=(366,), fletcher32=True
            )
        # As attributes, so that a program that takes all variables finds the same ones as ever.
        history = {
            "townmet_revisions": provenance.revisions.astype("int32"),
            "townmet_changed_at": provenance.changed_at.astype("float64"),
            "townmet_observation_bytes": np.int32(observation_bytes),
        }
        if provenance.earlier_changes:
            history["townmet_earlier_changes"] = np.array(provenance.earlier_changes)
        file.set_attributes(history, of="input_digest")
