"""Which files to read, each with its own settings, and whether those settings had any effect."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.common.messages import warn
from townmet.parsing.sources import NOT_DATA
from townmet.settings.model import InputSettings, Settings, SourceSettings
from townmet.stations.findings import Findings
from townmet.stations.records import FileContents


class InputFile(NamedTuple):
    path: Path
    options: InputSettings
    sources: tuple[int, ...]  # the positions of the `[[sources]]` that it belongs to
    is_station_list: bool  # it was given as one
    frame: pd.DataFrame | None = None  # given in place of a file; `path` is then only a name


def input_files(settings: Settings) -> list[InputFile]:
    """The inputs, then the sources' files that are not among them, then the station lists."""
    if not settings.all_inputs:
        raise InputError(
            "Name the station files or folders to read, as arguments or with `inputs` in the "
            "config file."
        )
    inputs, lists = _meant(settings.inputs, settings), _meant(settings.stations, settings)
    sources_of: dict[Path, tuple[int, ...]] = {}
    named = {path.resolve() for path in [*inputs, *lists]} if settings.sources else set()
    for number, source in enumerate(settings.sources):
        is_read = source.path in settings.all_inputs
        paths = _meant([source.path], settings)
        for path in paths:
            sources_of[path.resolve()] = (*sources_of.get(path.resolve(), ()), number)
            if is_read and path.resolve() not in named:
                inputs.append(path)
                named.add(path.resolve())
        if not any(path.resolve() in named for path in paths):
            warn(
                "source_not_read",
                f"The source {source.path} is not read: the inputs given replace it.",
            )

    files = []
    for position, path in enumerate([*inputs, *lists]):
        numbers = sources_of.get(path.resolve(), ()) if sources_of else ()
        options = settings.input
        for number in numbers:
            options = settings.sources[number].over(options)
        files.append(
            InputFile(path, options, numbers, position >= len(inputs), settings.frames.get(path))
        )
    return files


def _meant(paths: Sequence[Path], settings: Settings) -> list[Path]:
    """The overrides file may lie in a folder of inputs."""
    found = [
        file
        for path in paths
        for file in ([path] if path in settings.frames else find_files([path], settings.out))
    ]
    if overrides := settings.overrides:
        return [f for f in found if f.name != overrides.name or f.resolve() != overrides.resolve()]
    return found


def report_idle_settings(
    settings: Settings, files: Sequence[InputFile], obeyed: Sequence[set[str]]
) -> None:
    """A general setting that no file took is a warning. A source's own is an error.

    `obeyed` holds, for each file, the keys of the settings that its reader followed.
    """
    anywhere = set().union(*obeyed)
    for key, value in _explicit(settings.input).items():
        if key not in anywhere:
            warn(
                "idle_setting",
                f"input.{key} is {value!r}, but no file {_NEEDS[key.partition('.')[0]]}.",
            )
    for number, source in enumerate(settings.sources):
        own = [keys for file, keys in zip(files, obeyed, strict=True) if number in file.sources]
        if own:
            _refuse_idle(source, set().union(*own))


_NEEDS = {
    "columns": "has such a column",
    "units": "has a column that takes it: a unit that a file or its format gives wins",
    "station_id": "lacks a station of its own",
    "wind_height_m": "has wind of no stated height",
    "day_ends": "has several readings a day",
    "time_zone": "has several readings a day",
    "precip_kind": "has several readings of precipitation a day",
    "sheet": "is a workbook",
}


def _explicit(options: InputSettings) -> dict[str, object]:
    """The settings that a file may have no use for."""
    keys: dict[str, object] = {f"columns.{role}": title for role, title in options.columns.items()}
    keys |= {f"units.{quantity}": unit for quantity, unit in options.units.items()}
    single = {key: getattr(options, key) for key in _NEEDS if key not in ("columns", "units")}
    return keys | {key: value for key, value in single.items() if value}


def _refuse_idle(source: SourceSettings, obeyed: set[str]) -> None:
    for key, value in _explicit(source.input).items():
        if key not in obeyed:
            raise InputError(
                f"The source {source.path} has input.{key} = {value!r}, but none of its files "
                f"{_NEEDS[key.partition('.')[0]]}. Mend or remove the setting."
            )


def find_files(inputs: Iterable[PathLike], ignore: Path | None = None) -> list[Path]:
    """The files meant, in the order given, and by name within a folder or pattern.

    In folders and patterns, documents, hidden files, townmet's own output and `ignore` are passed
    over.
    """
    files: list[Path] = []
    for given in inputs:
        path = as_path(given)
        if path.exists() and not path.is_dir():
            files.append(path)
            continue
        matches = [path] if path.is_dir() else _matching(str(path))
        if not matches:
            raise InputError(f"{given} does not exist.")
        found = [file for match in matches for file in _data_files(match, match == path, ignore)]
        if not found:
            raise InputError(f"{given} holds no data files.")
        files += dict.fromkeys(found)
    return files


def _matching(pattern: str) -> list[Path]:
    return sorted(map(Path, glob.glob(pattern, recursive=True)))  # noqa: PTH207


def _data_files(path: Path, named: bool, ignore: Path | None) -> Iterator[Path]:
    if not named and NOT_DATA.search(path.name):
        return
    if not path.is_dir():
        yield path
        return
    is_ignored = not named and ignore and path.resolve() == ignore.resolve()
    if is_ignored or (path.name == "runs" and (path.parent / "last_run.json").exists()):
        return
    # A folder's listing already knows its plain files, which spares asking about each.
    for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
        child = path / entry.name
        if entry.is_file(follow_symlinks=False):
            yield from () if NOT_DATA.search(entry.name) else (child,)
        elif not (entry.is_symlink() and path.resolve().is_relative_to(child.resolve())):
            yield from _data_files(child, False, ignore)


class FileRead(NamedTuple):
    path: str
    format: str
    rows: int
    bytes: int
    sha256: str
    ignored: tuple[str, ...]  # columns


class FileResult(NamedTuple):
    """A file that a run passes over has no contents and no findings."""

    summary: FileRead
    contents: FileContents
    findings: Findings
    obeyed: set[str]  # the keys of the settings that its reader followed
    days: range | None  # from its first row to its last; None if it has no rows
    only_dated: bool = True  # it holds no station list and no row without a date
