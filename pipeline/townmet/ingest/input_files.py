"""Which files to read, each with its own settings, and whether those settings had any effect."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.common.messages import warn
from townmet.parsing.sources import NOT_DATA
from townmet.settings.model import InputSettings, Settings
from townmet.stations.findings import Findings
from townmet.stations.records import FileContents


class InputFile(NamedTuple):
    path: Path
    options: InputSettings
    sources: tuple[int, ...]  # the positions of the `[[sources]]` that it belongs to
    is_station_list: bool  # it was given as one
    frame: pd.DataFrame | None = None  # given in place of a file; `path` is then only a name
    entry: int = 0  # its position among the config's inputs and then its sources
    is_due: bool = False  # `daily` takes its days, however old they are


def input_files(settings: Settings, may_be_absent: bool = False) -> list[InputFile]:
    """The inputs, then the sources' files that are not among them, then the station lists.

    A path that does not exist or holds no file is an error, unless it `may_be_absent`. A source
    with `keep_days` only passes files on, so it may have none at present; that is a warning.
    """
    if not settings.all_inputs:
        raise InputError(
            "Name the station files or folders to read, as arguments or with `inputs` in the "
            "config file."
        )
    real_folder = cache(os.path.realpath)

    @cache
    def real(path: str) -> str:
        folder, slash, name = path.rpartition(os.sep)
        is_link = os.path.islink(path)  # noqa: PTH114, since a feed has very many files
        return os.path.realpath(path) if is_link else f"{real_folder(folder + slash)}/{name}"

    def meant(path: Path, may_be_empty: bool = False) -> list[Path]:
        """The overrides file may lie in a folder of inputs."""
        try:
            found = [path] if path in settings.frames else find_files([path], settings.out)
        except InputError:
            if not (may_be_absent or may_be_empty):
                raise
            return []
        if own := settings.overrides:
            return [
                file for file in found if file.name != own.name or real(str(file)) != real(str(own))
            ]
        return found

    inputs = [(file, entry) for entry, path in enumerate(settings.inputs) for file in meant(path)]
    lists = [(file, -1) for path in settings.stations for file in meant(path)]
    sources_of: dict[str, tuple[int, ...]] = {}
    empty_sources: list[Path] = []
    named = {real(str(path)) for path, _ in [*inputs, *lists]} if settings.sources else set()
    for number, source in enumerate(settings.sources):
        is_read = source.path in settings.all_inputs
        paths = {real(str(p)): p for p in meant(source.path, may_be_empty=bool(source.keep_days))}
        if is_read and not paths:
            empty_sources.append(source.path)
        for key, path in paths.items():
            sources_of[key] = (*sources_of.get(key, ()), number)
            if is_read and key not in named:
                inputs.append((path, len(settings.inputs) + number))
                named.add(key)
        if paths and not paths.keys() & named:
            text = f"The source {source.path} is not read: the inputs given replace it."
            warn("source_not_read", text)
    if not may_be_absent:
        for path in empty_sources:
            if not inputs:
                raise InputError(f"{path} holds no data files.")
            warn("no_data_yet", f"The source {path} holds no data files.", str(path))

    @cache
    def options_of(numbers: tuple[int, ...]) -> InputSettings:
        return (
            settings.sources[numbers[-1]].over(options_of(numbers[:-1]))
            if numbers
            else settings.input
        )

    files, frames = [], settings.frames
    for path, entry in [*inputs, *lists]:
        numbers = sources_of.get(real(str(path)), ()) if sources_of else ()
        frame = frames.get(path) if frames else None
        files.append(InputFile(path, options_of(numbers), numbers, entry < 0, frame, entry))
    return files


def report_idle_settings(
    settings: Settings, files: Sequence[InputFile], obeyed: Sequence[set[str]]
) -> dict[int, InputError]:
    """Warn of a general setting that no file took. For a source's own, give an error by its number.

    `obeyed` holds, for each file, the keys of the settings that its reader followed.
    """
    anywhere = set().union(*obeyed)
    for key, value in _explicit(settings.input).items():
        if files and key not in anywhere:
            text = f"input.{key} is {value!r}, but no file {_NEEDS[key.partition('.')[0]]}."
            warn("idle_setting", text, key)
    errors = {}
    for number, source in enumerate(settings.sources):
        own = [keys for file, keys in zip(files, obeyed, strict=True) if number in file.sources]
        idle = [key for key in _explicit(source.input) if not any(key in keys for keys in own)]
        if own and idle:
            value = _explicit(source.input)[idle[0]]
            errors[number] = InputError(
                f"The source {source.path} has input.{idle[0]} = {value!r}, "
                f"but none of its files {_NEEDS[idle[0].partition('.')[0]]}. Mend or remove the "
                "setting."
            )
    return errors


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


def holds_files(path: Path) -> bool:
    """Whether a path exists and, if it is a folder or pattern, has a data file."""
    try:
        return bool(find_files([path]))
    except InputError:
        return False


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
    newest: int | None = None  # the last day, up to today, on which it has a value
