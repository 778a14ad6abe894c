"""`verify`: whether every file of an archive is whole."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from townmet.archive.layout import year_paths
from townmet.archive.opening import Archive
from townmet.archive.reading import DamagedFile, YearFile, is_sealed
from townmet.common.errors import TownmetError
from townmet.common.files import PathLike, as_path
from townmet.common.progress import Progress, quietly


def verified_file(path: Path, year: int, thorough: bool = True) -> YearFile:
    """A file with a seal is held to it. One without is read through, if `thorough`."""
    if not is_sealed(path) and thorough:
        from townmet.archive.inspection import inspect_unsealed

        inspect_unsealed(path)
    return YearFile.read(path, year)


def recorded_settings(folder: Path) -> Mapping[str, Any]:
    """Those of the latest year that can be read; none if the folder is no archive yet."""
    for year, path in reversed(year_paths(folder).items()):
        with suppress(DamagedFile):  # whoever needs that year will say so
            return verified_file(path, year).contents.settings
    return {}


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
    """
    paths, damage = year_paths(as_path(archive)), []
    for number, (year, path) in enumerate(paths.items()):
        progress("Verifying", number, len(paths))
        try:
            verified_file(path, year)
        except DamagedFile as error:
            damage.append(str(error))
    if damage:
        raise TownmetError("\n".join(damage))
    opened = Archive.open(archive)
    opened.warn_of_days_not_run(opened.contents.variables)
    return list(paths.values())
