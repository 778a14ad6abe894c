"""Reading an archive's files, and naming one that is damaged."""

import json
import math
import os
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
import pandas as pd
from isal import isal_zlib

from townmet.archive.chunks import read_cells, stored_chunks
from townmet.archive.layout import (
    FORMAT_VERSION,
    TARGET_COLUMNS,
    Contents,
    Provenance,
    sources_in,
)
from townmet.archive.observations import ObservationsSummary, Unpacker
from townmet.archive.seal import bytes_before_seal, check_seal
from townmet.common.arrays import Array
from townmet.common.days import days_of_year, overlap, position
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import stamp_of
from townmet.common.hdf5 import uses_hdf5
from townmet.common.workers import on_threads
from townmet.elements.catalogue import all_variables, variable_named
from townmet.ingest.checked_input import YearObservations
from townmet.settings.model import EARLIER_METHODS
from townmet.townships.rasters import Grid, with_grid

_FAULTS: Any = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    RuntimeError,
    OverflowError,
    AttributeError,
    isal_zlib.error,
    zipfile.BadZipFile,
    EOFError,
)


class DamagedFile(TownmetError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(path, str(cause))

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is damaged or is not a townmet file ({self.args[1]}). "
            "It was left as it is. "
            "Restore it from a backup, or move it away and run that year again."
        )


@contextmanager
def faults_as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise TownmetError(f"{path} cannot be read: permission denied.") from None
    except _FAULTS as error:
        raise DamagedFile(path, error) from error


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # A plain stream takes no HDF5 file lock, which a reader might hold.
    with faults_as_damage(path), path.open("rb") as stream:
        file = uses_hdf5(h5py.File)(stream, "r")
        try:
            yield file
        finally:
            uses_hdf5(file.close)()


def is_sealed(path: Path) -> bool:
    """Whether the file has a checksum. If it has one and does not match it, it is damaged."""
    with faults_as_damage(path), path.open("rb") as stream:
        return check_seal(stream)


class StoredPart(NamedTuple):
    """The days and variables to take from a file."""

    path: Path
    days: range
    variables: Collection[str]


@dataclass(frozen=True, eq=False)
class YearFile:
    path: Path
    contents: Contents
    provenance: Provenance
    observation_bytes: int  # 0 in a file of a release that stored none
    stamp: tuple[int, ...]  # from before it was read

    def packed_observations(self) -> bytes | None:
        """None if it has none, or another program has dropped them in rewriting the file."""
        if not self.observation_bytes:
            return None
        with faults_as_damage(self.path), self.path.open("rb") as stream:
            count = self.observation_bytes
            if (now := os.fstat(stream.fileno())).st_ino != self.stamp[
                0
            ] or now.st_mtime_ns != self.stamp[2]:
                count = _observation_bytes_of(stream)  # a run has replaced the file meanwhile
            return bytes_before_seal(stream, count)

    def about_observations(self) -> ObservationsSummary | None:
        with faults_as_damage(self.path):
            return (
                Unpacker(packed, self.path.parent).about()
                if (packed := self.packed_observations())
                else None
            )

    def observations(self) -> YearObservations | None:
        with faults_as_damage(self.path):
            return (
                Unpacker(packed, self.path.parent).observations()
                if (packed := self.packed_observations())
                else None
            )

    def days_without_observations(self) -> Array:
        """Those with values that were run by an earlier release."""
        about = self.about_observations()
        with_values = np.array(self.provenance.days)[self.provenance.digests != 0]
        return with_values if about is None else np.setdiff1d(with_values, about.days)

    def part_for(self, variables: Sequence[str]) -> StoredPart:
        """What the file can give of an archive that holds these variables.

        An element that lacks the flags that the archive has for it was only a radiation model's
        input here. That is not the product, and is not given in its place.
        """
        held = set(self.contents.variables)
        lacking = set(variables) - held
        usable = [name for name in variables if name in held and f"{name}_n" not in lacking]
        return StoredPart(self.path, self.provenance.days, usable)

    @classmethod
    @uses_hdf5
    def read(cls, path: Path, year: int) -> "YearFile":
        with faults_as_damage(path):
            stamp = stamp_of(path)
        with _opened(path) as file:
            if (version := file.attrs["townmet_format_version"].item()) > FORMAT_VERSION:
                raise InputError(
                    f"{path} is in format version {version}. It needs a newer townmet."
                )
            _refuse_other_packing(path, file)
            time = file["time"][:]
            days = overlap(range(time[0], time[0] + len(time)), days_of_year(year))
            if not np.array_equal(time, days):
                raise ValueError(f"its days are not a run of days in {year}")
            letters = file["township_id"][:]
            ids = [text.decode() for text in letters.view(f"S{letters.shape[1]}")[:, 0].tolist()]
            names = list(file)
            columns = {name: file[name][:] for name in TARGET_COLUMNS if name in names}
            variables = [name for name in all_variables() if name in names]
            if any(
                file[name].shape != (len(days), len(ids))
                for name in {*variables, "tmax", "tmin", "rs"}
            ):
                raise ValueError("its variables do not span its days and townships")
            targets = pd.DataFrame(columns, pd.Index(ids, name="township_id"))
            if "row" in targets:
                targets = with_grid(targets, Grid.from_json(_text(file.attrs["townmet_grid"])))
            counts = {
                name.removesuffix("_stations"): file[name][:]
                for name in names
                if name.endswith("_stations")
            }
            # All days of an earlier release's file count as the first revision.
            history = {
                "townmet_revisions": np.ones(len(days), "int32"),
                "townmet_changed_at": np.full(len(days), float(stamp[2] // 10**9)),
                "townmet_observation_bytes": 0,
            }
            revisions, changed_at, (observation_bytes,) = (
                np.ravel(file["input_digest"].attrs.get(key, usual))
                for key, usual in history.items()
            )
            if not len(revisions) == len(changed_at) == len(days):
                raise ValueError("its revisions are not those of its days")
            fingerprint = _text(file.attrs["townmet_fingerprint"])
            provenance = Provenance(
                days,
                file["input_digest"][:],
                counts,
                fingerprint,
                revisions,
                changed_at,
                tuple(
                    np.ravel(file["input_digest"].attrs.get("townmet_earlier_changes", ())).tolist()
                ),
            )
            settings = json.loads(file.attrs["townmet_settings"])
            for key, (variable, method) in EARLIER_METHODS.items():
                if f"{variable}_n" in variables:
                    settings.setdefault(key, method)
            sources = sources_in(lambda name: _text(file.attrs.get(name, "")))
            return cls(
                path,
                Contents(targets, variables, settings, sources),
                provenance,
                int(observation_bytes),
                stamp,
            )


@uses_hdf5
def _observation_bytes_of(stream: BinaryIO) -> int:
    with h5py.File(stream, "r") as file:
        return int(file["input_digest"].attrs["townmet_observation_bytes"][0])


@uses_hdf5
def _first_day(file: h5py.File) -> int:
    return int(file["time"][0])


def _refuse_other_packing(path: Path, file: h5py.File) -> None:
    """Values are read as whole numbers, which mean what they do only in townmet's own packing."""
    packed = all_variables()
    for name, stored in file.items():
        found = stored.attrs
        own = packed[name].attributes() if name in packed else {}
        is_same = all(
            math.isclose(
                np.ravel(found[key])[0] if key in found else absent,
                own.get(key, absent),
                rel_tol=1e-6,
            )
            for key, absent in (("scale_factor", 1), ("add_offset", 0))
        )
        if name in packed:
            is_same &= stored.dtype.name == packed[name].dtype
            is_same &= packed[name].fill in (None, np.ravel(found.get("_FillValue", 0))[0])
        if not is_same:
            raise DamagedFile(path, f"another program has unpacked {name}, or packed it anew")


def _text(value: bytes | str) -> str:
    return value.decode() if isinstance(value, bytes) else value


def read_stored(
    parts: Iterable[StoredPart], names: Iterable[str], days: range, targets: range
) -> dict[str, Array]:
    """Packed values on (day, target); blank where no file has the day or the variable."""
    found = {name: variable_named(name).blank((len(days), len(targets))) for name in names}

    def read(part: StoredPart) -> None:
        shared = overlap(days, part.days)
        with _opened(part.path) as file:
            # A run may since have replaced the file by one that starts earlier.
            first_day = _first_day(file)
            rows = range(shared.start - first_day, shared.stop - first_day)
            for name in found.keys() & part.variables:
                found[name][position(shared, days)] = read_cells(file, name, rows, targets)

    needed = [part for part in parts if overlap(days, part.days)]
    # In a long record, one file is unpacked while the next is read.
    list(on_threads(read, needed) if len(needed) > 2 else map(read, needed))
    return found


def read_chunks(
    path: Path, names: Iterable[str], rows: range, first_target: int
) -> dict[str, list[bytes]]:
    """One block's compressed chunks for these rows of a sealed file."""
    with _opened(path) as file:
        return {name: stored_chunks(file, name, rows, first_target) for name in names}
