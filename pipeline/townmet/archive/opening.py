"""An archive's years together: in pieces for exports, or as one xarray Dataset."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from townmet.archive.compatibility import differences
from townmet.archive.journal import Journal
from townmet.archive.layout import (
    NOT_RUN,
    SYNTHETIC,
    Contents,
    Provenance,
    year_paths,
)
from townmet.archive.reading import StoredPart, YearFile, faults_as_damage, is_sealed, read_stored
from townmet.common.arrays import Array
from townmet.common.days import date_spans, days_of_year, overlap, position
from townmet.common.errors import InputError, some
from townmet.common.files import PathLike, as_path, stamp_of
from townmet.common.messages import warn
from townmet.elements.catalogue import made_from, variable_named
from townmet.elements.definition import Variable
from townmet.elements.registry import ELEMENTS, INTERNAL
from townmet.townships.survey import list_townships

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Archive:
    folder: Path
    files: Sequence[YearFile]

    @classmethod
    def open(cls, folder: PathLike, within: range | None = None) -> "Archive":
        """The files that hold days `within`; all by default."""
        folder = as_path(folder)
        paths = year_paths(folder)
        if folder.is_file():
            raise InputError(
                f"{folder} is a file. "
                "Give the archive's folder, and choose days with --start and --end."
            )
        if not paths:
            raise InputError(
                f"{folder} is not an archive: it has no townmet_YYYY.nc. Make one with townmet run."
            )
        years = [year for year in paths if within is None or overlap(within, days_of_year(year))]
        files = [_header(paths[year], year) for year in years]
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
            if found := _differences(file, files[0]):
                raise InputError(
                    f"{file.path} does not belong with {files[0].path}: {'; '.join(found)}."
                )
        return cls(folder, files)

    @cached_property
    def contents(self) -> Contents:
        """That of the fullest file. Others lack variables only if adding them was interrupted."""
        fullest = max(self.files, key=lambda file: len(file.contents.variables))
        return fullest.contents

    @cached_property
    def targets(self) -> pd.DataFrame:
        """Townships come with their edges."""
        targets = self.contents.targets
        if "meridian" not in targets:
            return targets
        return targets.join(list_townships()[["south", "north", "east", "west"]])

    @cached_property
    def parts(self) -> list[StoredPart]:
        return [file.part_for(self.contents.variables) for file in self.files]

    @property
    def days(self) -> range:
        return range(self.files[0].provenance.days.start, self.files[-1].provenance.days.stop)

    def by_day(self, of: Callable[[Provenance], Array | int]) -> Array:
        """Something that the files record for each day, over `days`; 0 where there is no file."""
        found = np.zeros(len(self.days))
        for file in self.files:
            found[position(file.provenance.days, self.days)] = of(file.provenance)
        return found

    @cached_property
    def station_counts(self) -> dict[str, Array]:
        """For each observed element, the stations in range on each of `days`."""
        names = {name for file in self.files for name in file.provenance.counts}
        return {name: self.by_day(partial(_counts_of, name)) for name in names}

    @cached_property
    def sources(self) -> frozenset[str]:
        return frozenset().union(*(file.contents.sources for file in self.files))

    @property
    def about(self) -> Mapping[str, str]:
        """The publisher's words, from the last run."""
        return Journal.of(self.folder).about

    @property
    def own_variables(self) -> Mapping[str, Variable]:
        """Those that a user has added, which only a Dataset can have."""
        return {}

    @property
    def is_synthetic(self) -> bool:
        return SYNTHETIC in self.sources

    def warn_of_days_not_run(self, names: Iterable[str], within: range | None = None) -> None:
        """Name the days on which a variable that was added later has not been filled in."""
        for name in ELEMENTS.keys() & set(names):
            days: list[int] = []
            for file, part in zip(self.files, self.parts, strict=True):
                waiting = np.full(len(part.days), name not in part.variables)
                for source in file.provenance.counts.keys() & made_from(name):
                    waiting |= file.provenance.counts[source] == NOT_RUN
                days += np.array(part.days)[waiting].tolist()
            if days := [day for day in days if within is None or day in within]:
                warn(
                    "not_run",
                    f"{name} was added to {self.folder} later, and these days have not been run "
                    f"since: {some(date_spans(days))}.",
                    public=f"Some earlier days have no {ELEMENTS[name].subject} on record.",
                )

    def read(self, names: Iterable[str], days: range, targets: Array) -> dict[str, Array]:
        """Values on (day, target) for the targets at these positions."""
        hull = range(targets.min(), targets.max() + 1)
        stored = read_stored(self.parts, names, days, hull)
        columns = slice(None) if np.array_equal(targets, hull) else targets - hull.start
        return {
            name: variable_named(name).unpack(cells[:, columns]) for name, cells in stored.items()
        }

    def days_with(self, element: str) -> Array:
        """The days on which stations reported all that an element cannot do without."""
        needed = elements_behind(element)
        found = []
        for file, part in zip(self.files, self.parts, strict=True):
            reported = np.full(len(part.days), element in part.variables)
            for source in needed & file.provenance.counts.keys():
                reported &= file.provenance.counts[source] > 0
            found.append(np.array(part.days)[reported])
        return np.concatenate(found)


def elements_behind(element: str) -> set[str]:
    """The observed elements that an element cannot do without."""
    return set(made_from(element)) - set(ELEMENTS[element].assumes)


def _counts_of(name: str, provenance: Provenance) -> Array | int:
    return provenance.counts.get(name, 0)


def state_of(folder: Path) -> tuple[tuple[int, ...], ...]:
    """What changes whenever a run writes to the archive."""
    return tuple(map(stamp_of, year_paths(folder).values()))


def _header(path: Path, year: int) -> YearFile:
    with faults_as_damage(path):
        return _header_as_stamped(path, year, stamp_of(path))


# A program that asks many questions, as the viewer does, reads and compares each header once.
@lru_cache(maxsize=128)
def _header_as_stamped(path: Path, year: int, stamp: tuple[int, ...]) -> YearFile:
    return YearFile.read(path, year)


@lru_cache(maxsize=128)
def _differences(file: YearFile, other: YearFile) -> list[str]:
    return differences(file.contents, other.contents)


def open_archive(archive: PathLike) -> "xr.Dataset":
    """Open all years of an archive as one lazy Dataset.

    Parameters
    ----------
    archive
        The folder that `run` wrote.

    Returns
    -------
    xarray.Dataset
        On (time, township), to be selected as in `.sel(township="T053R24W4")`; or, if the targets
        were a raster, on (time, y, x). Each variable has its unit as an attribute, and NaN where it
        is missing. Close it, or use it in `with`.

    Raises
    ------
    InputError
        If the folder is not an archive, or its files do not belong together.
    TownmetError
        If a file is damaged.

    Examples
    --------
    >>> with townmet.open_archive("out/sample") as archive:
    ...     float(archive["tmax"].sel(township="T053R24W4", time="2024-06-30"))
    23.91
    """
    from townmet.archive.datasets import as_dataset

    for path in year_paths(as_path(archive)).values():
        is_sealed(path)  # xarray would not notice all damage
    opened = Archive.open(archive)
    opened.warn_of_days_not_run(opened.contents.variables)
    files = [_open_year(file) for file in opened.files]
    values = {
        name: _of_all_years(name, files, opened.parts)
        for name in opened.contents.variables
        if name not in INTERNAL
    }
    days = np.concatenate([part.days for part in opened.parts])
    counts = pd.DataFrame(opened.station_counts, opened.days).loc[days]
    dataset = as_dataset(values, counts, opened.contents, opened.about)
    fullest = max(files, key=lambda year: len(year.data_vars)).attrs
    stale = ("title", "townmet_fingerprint", "townmet_grid", "featureType")
    dataset.attrs |= {key: value for key, value in fullest.items() if key not in stale}

    def close() -> None:
        for year in files:
            year.close()

    dataset.set_close(close)
    return dataset


def _open_year(file: YearFile) -> "xr.Dataset":
    import xarray as xr

    with faults_as_damage(file.path):
        return xr.open_dataset(
            file.path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
        )


def _of_all_years(name: str, years: Sequence["xr.Dataset"], parts: Sequence[StoredPart]) -> Any:
    """A variable as a dask array, with blanks in the years that have not been given it yet."""
    import dask.array as da

    variable, found = variable_named(name), []
    for year, part in zip(years, parts, strict=True):
        shape, width = year["tmax"].shape, year["tmax"].encoding["preferred_chunks"]["township"]
        if name in part.variables:
            chunks = {"time": -1, "township": width}
            # A name of its own spares dask a checksum.
            found.append(year.variables[name].chunk(chunks, name=uuid.uuid4().hex).data)
        else:
            blank, kind = (np.nan, "float64") if variable.decimals else (0, variable.dtype)
            found.append(da.full(shape, blank, dtype=kind, chunks=(-1, width)))
    # Unpacking alone gives 0.19999999999998863 for 0.2, which fails a test of >= 0.2.
    joined = da.concatenate(found)
    return joined.round(variable.decimals) if variable.decimals else joined
