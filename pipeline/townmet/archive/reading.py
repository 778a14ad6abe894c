"""Reading an archive's files, and naming one that is damaged."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import pandas as pd
from isal import isal_zlib

from townmet.archive.chunks import read_cells
from townmet.archive.layout import (
    FORMAT_VERSION,
    HDF5_LOCK,
    TARGET_COLUMNS,
    Contents,
    Provenance,
    year_paths,
)
from townmet.archive.variables import VARIABLES
from townmet.common.arrays import Array
from townmet.common.days import days_of_year, overlap, position
from townmet.common.errors import InputError, TownmetError, some
from townmet.common.files import PathLike

if TYPE_CHECKING:
    import xarray as xr

_FAULTS: Any = (
    OSError,
    LookupError,
    ValueError,
    TypeError,
    RuntimeError,
    OverflowError,
    isal_zlib.error,
)


class DamagedFile(TownmetError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(path, str(cause))

    def __str__(self) -> str:
        return (
            f"{self.args[0]} is damaged or is not a townmet file ({self.args[1]}). It was left as it is. "
            "Restore it from a backup, or move it away and run that year again."
        )


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open(
            "rb"
        ) as stream:  # a plain stream takes no HDF5 file lock, which a reader might hold
            with HDF5_LOCK:
                file = h5py.File(stream, "r")
            try:
                yield file
            finally:
                with HDF5_LOCK:
                    file.close()
    except PermissionError:
        raise TownmetError(f"{path} cannot be read: permission denied.") from None
    except _FAULTS as error:
        raise DamagedFile(path, error) from error


@dataclass(frozen=True)
class YearFile:
    path: Path
    contents: Contents
    provenance: Provenance

    @classmethod
    def read(cls, path: Path, year: int) -> "YearFile":
        with _opened(path) as file, HDF5_LOCK:
            if (version := file.attrs["townmet_format_version"].item()) > FORMAT_VERSION:
                raise InputError(
                    f"{path} is in format version {version}. It needs a newer townmet."
                )
            time = file["time"][:]
            days = overlap(range(time[0], time[0] + len(time)), days_of_year(year))
            if not np.array_equal(time, days):
                raise ValueError(f"its days are not a run of days in {year}")
            letters = file["township_id"][:]
            ids = [text.decode() for text in letters.view(f"S{letters.shape[1]}")[:, 0].tolist()]
            names = list(file)
            columns = {name: file[name][:] for name in TARGET_COLUMNS if name in names}
            variables = [name for name in VARIABLES if name in names]
            if any(
                file[name].shape != (len(days), len(ids))
                for name in {*variables, "tmax", "tmin", "rs"}
            ):
                raise ValueError("its variables do not span its days and townships")
            targets = pd.DataFrame(columns, pd.Index(ids, name="township_id"))
            counts = {
                name.removesuffix("_stations"): file[name][:]
                for name in names
                if name.endswith("_stations")
            }
            provenance = Provenance(
                days, file["input_digest"][:], counts, _text(file.attrs["townmet_fingerprint"])
            )
            return cls(
                path,
                Contents(targets, variables, json.loads(file.attrs["townmet_settings"])),
                provenance,
            )


def _text(value: bytes | str) -> str:
    return value.decode() if isinstance(value, bytes) else value


def read_stored(
    files: Mapping[Path, range], names: Iterable[str], days: range, targets: range
) -> dict[str, Array]:
    """Packed values on (day, target) from files that hold the given days; blank where none has the day."""
    found = {name: VARIABLES[name].blank((len(days), len(targets))) for name in names}
    for path, held in files.items():
        if part := overlap(days, held):
            rows = position(part, held)
            with _opened(path) as file:
                for name in found:
                    with HDF5_LOCK:
                        variable = file[name]
                    found[name][position(part, days)] = read_cells(
                        variable, range(rows.start, rows.stop), targets
                    )
    return found


def differences(stored: Contents, wanted: Contents) -> list[str]:
    """How the settings and targets differ, as phrases."""
    found = [
        f"{key} is {_brief(stored.settings.get(key))} there but {_brief(wanted.settings.get(key))} here"
        for key in sorted({*stored.settings, *wanted.settings})
        if stored.settings.get(key) != wanted.settings.get(key)
    ]
    old, new = stored.targets, wanted.targets
    if not old.index.equals(new.index):
        odd = list(old.index.symmetric_difference(new.index))
        detail = f"not in both: {some(odd)}" if odd else "in another order"
        return [*found, f"the targets are {len(old):,} there and {len(new):,} here ({detail})"]
    for name in ("lat", "lon", "elevation"):
        if moved := list(
            new.index[~np.isclose(old[name], new[name], rtol=0, atol=1e-7, equal_nan=True)]
        ):
            found.append(f"the targets' {name} differs for {some(moved)}")
    return found


def _brief(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= 200 else text[:200] + "..."


@dataclass(frozen=True)
class Archive:
    folder: Path
    files: Sequence[YearFile]

    @classmethod
    def open(cls, folder: PathLike, within: range | None = None) -> "Archive":
        """The files that hold days `within`; all by default."""
        paths = year_paths(Path(folder))
        if Path(folder).is_file():
            raise InputError(
                f"{folder} is a file. Give the archive's folder, and choose days with --start and --end."
            )
        if not paths:
            raise InputError(
                f"{folder} is not an archive: it has no townmet_YYYY.nc. Make one with townmet run."
            )
        years = [year for year in paths if within is None or overlap(within, days_of_year(year))]
        files = [YearFile.read(paths[year], year) for year in years]
        files = [file for file in files if within is None or overlap(within, file.provenance.days)]
        if not files:
            first, last = (
                YearFile.read(paths[year], year).provenance.days
                for year in (min(paths), max(paths))
            )
            span = np.array([first[0], last[-1]], "datetime64[D]")
            raise InputError(
                f"{folder} has none of those days. Its days lie between {span[0]} and {span[1]}."
            )
        for file in files[1:]:
            if found := differences(file.contents, files[0].contents):
                raise InputError(
                    f"{file.path} does not belong with {files[0].path}: {'; '.join(found)}."
                )
        return cls(Path(folder), files)

    @property
    def contents(self) -> Contents:
        return self.files[0].contents

    def read(self, names: Iterable[str], days: range, targets: Array) -> dict[str, Array]:
        """Values on (day, target) for the targets at these positions."""
        hull = range(targets.min(), targets.max() + 1)
        stored = read_stored(
            {file.path: file.provenance.days for file in self.files}, names, days, hull
        )
        return {
            name: VARIABLES[name].unpack(cells[:, targets - hull.start])
            for name, cells in stored.items()
        }


def open_archive(archive: PathLike) -> "xr.Dataset":
    """All years as one lazy Dataset on (time, township), to be selected as in `.sel(township="T053R24W4")`."""
    import xarray as xr

    opened = Archive.open(archive)
    # The bounds' own dimension would put every row twice in a DataFrame.
    hidden = [
        "time_bounds",
        "input_digest",
        *(f"{name}_stations" for name in opened.files[0].provenance.counts),
    ]
    years = [
        xr.open_dataset(
            file.path, engine="netcdf4", drop_variables=hidden, decode_timedelta=False, cache=False
        )
        for file in opened.files
    ]
    lazy = [
        year.chunk(time=-1, township=year["tmax"].encoding["preferred_chunks"]["township"])
        for year in years
    ]
    dataset = xr.concat(
        lazy, "time", data_vars="minimal", coords="minimal", compat="override", join="override"
    )
    targets = opened.contents.targets
    columns = {
        name: ("township", targets[name].to_numpy(), years[0][name].attrs) for name in targets
    }
    codes = targets.index.to_numpy(object)
    dataset = dataset.assign_coords(
        {"township": codes, "township_id": ("township", codes), **columns}
    )
    dataset.attrs["title"] = dataset.attrs["title"].rpartition(",")[0]
    del dataset.attrs["townmet_fingerprint"], dataset["time"].attrs["bounds"]
    dataset = dataset.set_coords(
        "crs"
    ).drop_encoding()  # or values scaled in place would wrap when saved

    def close() -> None:
        for year in years:
            year.close()

    dataset.set_close(close)
    return dataset
