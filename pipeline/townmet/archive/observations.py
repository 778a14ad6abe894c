"""A year's observations as a zip archive, which lies between its NetCDF content and its seal.

There they are renamed into place together with the values, and no NetCDF tool sees them. A NetCDF
group would make CDO warn and `ncrcat` fail. docs/archive.md describes the members.
"""

import io
import json
import os
import zipfile
from dataclasses import astuple
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from isal import igzip

from townmet.checks.overrides import Override
from townmet.common.arrays import Array
from townmet.ingest.checked_input import YearObservations
from townmet.settings.model import QcSettings
from townmet.stations.observations import Observations, Origins
from townmet.stations.records import Site, climate_id

FOLDER_UNKNOWN = "?/"  # before the name of a file that release 1.2.0 has stored
_MISSING = -32768
_MOST_DECIMALS = 3


class ObservationsSummary(NamedTuple):
    """What can be known without unpacking the rows."""

    days: Array
    sites: list[Site]
    overrides: list[Override]
    qc: QcSettings
    files: list[str]  # in full


def pack(year: YearObservations, folder: Path) -> bytes:
    """Files are named by their path from the archive's `folder`, so that a site can be moved."""
    given, used = year.given, year.used
    sites = np.flatnonzero(np.bincount(given.site))
    file_members = _file_members(given)
    files = np.unique(
        np.concatenate([np.flatnonzero(np.bincount(f)) for f in file_members.values()])
    )
    # Steps from one row to the next are mostly 0 or 1, and so take next to no room.
    arrays = {
        "day_steps": np.diff(given.day, prepend=0).astype("int32"),
        "site_steps": np.diff(np.searchsorted(sites, given.site), prepend=0).astype("int32"),
    }
    for member, file in file_members.items():
        arrays[member] = np.searchsorted(files, file).astype(np.min_scalar_type(len(files)))
    rows = _rows_among(used, given)
    if rows is not None:
        arrays["used_row_steps"] = np.diff(rows, prepend=0).astype("int32")
    decimals = {}
    for name, values in given.values.items():
        decimals[name], arrays[name] = _as_whole_numbers(values)
    for name, values in used.values.items():
        before = given.values.get(name, np.full(len(given.day), np.nan, "float32"))
        before = before if rows is None else before[rows]
        changed = np.flatnonzero((before != values) & ~(np.isnan(before) & np.isnan(values)))
        arrays |= {f"{name}_changed": changed.astype("int32"), f"{name}_used": values[changed]}
    texts = {
        "about": {
            "days": year.days.tolist(),
            "sites": [given.sites[k] for k in sites],
            "files": [PurePath(name).name for name in given.origins.files[files]],
            "paths": [_from_folder(name, folder) for name in given.origins.files[files]],
            "decimals": decimals,
            "used": list(used.values),
            "overrides": [astuple(line)[:-1] for line in year.overrides],
            "qc": year.qc.model_dump(),
        },
        "read_findings": _as_lists(year.read_findings, folder),
        "value_findings": _as_lists(year.value_findings, folder),
    }
    members = {f"{name}.json.gz": json.dumps(text).encode() for name, text in texts.items()}
    for name, array in arrays.items():
        np.save(content := io.BytesIO(), array)
        members[f"{name}.npy.gz"] = content.getvalue()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), igzip.compress(data, 1, mtime=0))
    return packed.getvalue()


def _as_lists(findings: pd.DataFrame, folder: Path) -> dict[str, list[Any]]:
    paths = {name: _from_folder(name, folder) for name in findings["file"].unique()}
    return findings.assign(file=findings["file"].map(paths)).to_dict("list")


def _from_folder(name: str, folder: Path) -> str:
    if not name or name.startswith(FOLDER_UNKNOWN):
        return name
    try:
        return os.path.relpath(name, folder)
    except ValueError:  # on Windows, it lies on another drive
        return os.path.abspath(name)  # noqa: PTH100


def _file_members(given: Observations) -> dict[str, Array]:
    """Give each row's file of Tmax, and the files of each element that came from other ones."""
    members = {"file": given.file_numbers("tmax")}
    for name in given.values:
        if given.origin[name] is not given.origin["tmax"]:
            own = given.file_numbers(name)
            if not np.array_equal(own, members["file"]):
                members[f"{name}_file"] = own
    return members


def _rows_among(used: Observations, given: Observations) -> Array | None:
    """Where each used row stands among the given ones. They differ only with `qc.merge_km`."""
    number = {repr(site): k for k, site in enumerate(given.sites)}
    site = np.array([number.get(repr(site), -1) for site in used.sites], "int32")[used.site]
    if np.array_equal(site, given.site) and np.array_equal(used.day, given.day):
        return None
    # By station, since rows that were joined take the place of the one that has Tmax.
    station = pd.factorize(np.array([climate_id(s.id) for s in (*given.sites, *used.sites)]))[0]
    own = pd.MultiIndex.from_arrays([given.day, station[given.site]])
    wanted = pd.MultiIndex.from_arrays([used.day, station[len(given.sites) + used.site]])
    return own.get_indexer(wanted)


def _as_whole_numbers(values: Array) -> tuple[int | None, Array]:
    """The decimals, and the low and high bytes of 16-bit numbers, if those give back every bit."""
    for decimals in range(1, _MOST_DECIMALS + 1):
        steps = np.nan_to_num(np.rint(values * 10**decimals), nan=_MISSING).clip(_MISSING, 32767)
        planes = np.ascontiguousarray(steps.astype("<i2").view("uint8").reshape(-1, 2).T)
        if np.array_equal(_as_values(decimals, planes), values, equal_nan=True):
            return decimals, planes
    return None, values


def _as_values(decimals: int | None, stored: Array) -> Array:
    if decimals is None:
        return stored
    steps = (stored[1].astype("uint16") << 8 | stored[0]).view("int16")
    return np.where(steps == _MISSING, np.nan, steps / 10**decimals).astype("float32")


class Unpacker:
    def __init__(self, packed: bytes, folder: Path) -> None:
        self._folder = folder
        self._archive = zipfile.ZipFile(io.BytesIO(packed))
        self._about = self._text("about")

    def _text(self, name: str) -> Any:
        return json.loads(igzip.decompress(self._archive.read(f"{name}.json.gz")))

    def _array(self, name: str) -> Array:
        return np.load(io.BytesIO(igzip.decompress(self._archive.read(f"{name}.npy.gz"))))

    def _has(self, name: str) -> bool:
        return f"{name}.npy.gz" in self._archive.namelist()

    def about(self) -> ObservationsSummary:
        return ObservationsSummary(
            np.array(self._about["days"], "int32"),
            [Site(*site) for site in self._about["sites"]],
            [Override(*line) for line in self._about["overrides"]],
            QcSettings(**self._about["qc"]),
            list(
                map(
                    self._in_full,
                    self._about.get("paths")
                    or (FOLDER_UNKNOWN + name for name in self._about["files"]),
                )
            ),
        )

    def _in_full(self, name: str) -> str:
        if not name or name.startswith(FOLDER_UNKNOWN):
            return name
        return os.path.abspath(self._folder / name)  # noqa: PTH100, since links are not followed

    def _findings(self, member: str) -> pd.DataFrame:
        found = pd.DataFrame({"file": ""} | self._text(member), dtype=object)
        paths = {name: self._in_full(name) for name in found["file"].unique()}
        found["file"] = found["file"].map(paths).astype(object)
        return found.astype({"day": "int32", "value": "float32"})

    def observations(self) -> YearObservations:
        about = self.about()
        files = np.array(about.files, object)
        values = {
            name: _as_values(decimals, self._array(name))
            for name, decimals in self._about["decimals"].items()
        }
        origin = dict.fromkeys(
            {*values, *self._about["used"]}, self._array("file").astype("uint32")
        )
        for name in values:
            if self._has(f"{name}_file"):
                origin[name] = self._array(f"{name}_file").astype("uint32")
        given = Observations(
            about.sites,
            self._array("site_steps").cumsum(dtype="int32"),
            self._array("day_steps").cumsum(dtype="int32"),
            values,
            origin,
            Origins(files, np.arange(len(files))),
        )
        is_merged = self._has("used_row_steps")
        used = given.take(self._array("used_row_steps").cumsum() if is_merged else slice(None))
        for name in self._about["used"]:
            own = used.values.get(name, np.full(len(used.day), np.nan, "float32")).copy()
            own[self._array(f"{name}_changed")] = self._array(f"{name}_used")
            used.values[name] = own
        read, of_values = map(self._findings, ("read_findings", "value_findings"))
        return YearObservations(given, used, read, of_values, about.days, about.overrides, about.qc)
