"""`verify`: whether every file of an archive is whole.

A file with no seal, as release 1.0.0 wrote them, is read through in a process of its own, since a
damaged one can crash or hang HDF5.
"""

import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from townmet.archive.chunks import read_cells
from townmet.archive.climatology_file import CLIMATOLOGY, own_copy
from townmet.archive.compatibility import MERGE_KM
from townmet.archive.journal import Journal
from townmet.archive.layout import year_paths
from townmet.archive.opening import Archive
from townmet.archive.reading import DamagedFile, YearFile, is_sealed
from townmet.common.errors import TownmetError, some
from townmet.common.files import PathLike, as_path
from townmet.common.messages import Progress, quietly, warn
from townmet.elements.catalogue import all_variables

_SECONDS, _BYTES_A_SECOND = 30, 10**6  # allowed, which is far more than a sound file takes
LOST_OBSERVATIONS = (
    "its observations are gone: it is cut short, or another program has rewritten it"
)
_STARTED = "started"  # printed once any failure is the file's fault


def verified_file(path: Path, year: int, thorough: bool = True) -> YearFile:
    """A file with a seal is held to it. One without is read through, if `thorough`."""
    if not is_sealed(path) and thorough:
        inspect_unsealed(path)
    return YearFile.read(path, year)


def recorded_settings(folder: Path) -> Mapping[str, Any]:
    """Those of the latest year that can be read; none if the folder is no archive yet."""
    for year, path in reversed(year_paths(folder).items()):
        with suppress(DamagedFile):  # whoever needs that year will say so
            return verified_file(path, year).contents.settings
    return {}


def recorded_merge_km(folder: Path) -> float:
    """Find an archive's `qc.merge_km`: as recorded, or else that of its latest observations."""
    files = []
    for year, path in reversed(year_paths(folder).items()):
        with suppress(DamagedFile):
            files.append(YearFile.read(path, year))
            if MERGE_KM in files[-1].contents.settings:
                return float(files[-1].contents.settings[MERGE_KM])
    for file in files:
        with suppress(DamagedFile):
            if about := file.about_observations():
                return about.qc.merge_km
    return 0.0


def verify(archive: PathLike, *, progress: Progress = quietly) -> list[Path]:
    """Check every byte of an archive for damage. Nothing is written.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    list of Path
        The files, all of which are whole and belong together.

    Raises
    ------
    TownmetError
        Naming every damaged file.
    InputError
        If the folder is not an archive, or its files were made with different settings.

    Examples
    --------
    >>> [path.name for path in townmet.verify("out/sample")]
    ['townmet_2023.nc', 'townmet_2024.nc']
    """
    paths, damage = year_paths(as_path(archive)), []
    for number, (year, path) in enumerate(paths.items()):
        progress("Verifying", number, len(paths))
        try:
            _verify_observations(verified_file(path, year))
        except DamagedFile as error:
            damage.append(str(error))
    journal = Journal.of(as_path(archive))
    damage += filter(None, [journal.lost_years(as_path(archive))])
    if (
        paths
        and not journal.years
        and (gaps := sorted({*range(min(paths), max(paths))} - {*paths}))
    ):
        warn("no_year", f"{archive} has no file for {some(gaps)}. If it once had, restore that.")
    if damage:
        raise TownmetError("\n".join(damage))
    opened = Archive.open(archive)
    if checksum := opened.contents.settings.get(CLIMATOLOGY):
        own_copy(opened.folder, checksum)
    opened.warn_of_days_not_run(opened.contents.variables)
    return list(paths.values())


def _verify_observations(file: YearFile) -> None:
    if file.observation_bytes and file.observations() is None:
        raise DamagedFile(file.path, LOST_OBSERVATIONS)


def inspect_unsealed(path: Path) -> None:
    """Raise `DamagedFile` unless townmet and the NetCDF library read the same from all of it."""
    # -P keeps files in the current folder, such as a calendar.py, from passing for Python's own.
    command = [sys.executable, "-P", "-m", __name__, str(path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(_import_folders())}
    allowed_s = _SECONDS + path.stat().st_size / _BYTES_A_SECOND
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=allowed_s, env=environment
        )
    except subprocess.TimeoutExpired:
        raise DamagedFile(path, "reading it does not end") from None
    if not done.returncode:
        return
    cause = (done.stderr.strip().splitlines() or ["reading it crashes"])[-1]
    if _STARTED in done.stdout:
        raise DamagedFile(path, cause)
    raise TownmetError(f"{path} could not be checked, and may be whole. Python failed: {cause}")


def _import_folders() -> list[str]:
    """Those that the user named, and the one that holds townmet, installed or not."""
    named = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return [*filter(None, named), str(Path(__file__).parents[2])]


def read_everything(path: Path) -> None:
    """Any exception means damage."""
    import netCDF4

    content = path.read_bytes()
    with (
        netCDF4.Dataset("file", memory=content) as theirs,
        path.open("rb") as stream,
        h5py.File(stream) as ours,
    ):
        theirs.set_auto_maskandscale(False)
        vars(theirs)
        for name, variable in theirs.variables.items():
            vars(variable)
            values = variable[...]
            _check_chunks(ours[name])
            if name in all_variables() and values.itemsize <= 2:  # else its header is refused
                if variable.dimensions != ("time", "township"):
                    raise ValueError(f"{name} has the wrong dimensions")
                days, targets = map(range, values.shape)
                if not np.array_equal(values, read_cells(ours, name, days, targets)):
                    raise ValueError(f"{name} does not read the same way twice")
        time = theirs["time"][:]
        if not np.array_equal(theirs["time_bounds"][:], np.c_[time, time + 1]):
            raise ValueError("its time bounds are not its days")


def _check_chunks(variable: h5py.Dataset) -> None:
    """HDF5 reads a chunk that its index has lost as fill values, and a wrongly marked one raw."""
    if variable.chunks:
        for part in variable.iter_chunks():
            skipped_filters, _ = variable.id.read_direct_chunk(tuple(axis.start for axis in part))
            if skipped_filters:
                raise ValueError(f"a chunk of {variable.name} is marked as not filtered")


if __name__ == "__main__":
    print(_STARTED, flush=True)
    read_everything(Path(sys.argv[1]))
