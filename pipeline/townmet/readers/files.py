"""From any mix of files to one set of observations. Formats are told apart by their content."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from townmet.checks.whole_files import refuse_misread, with_possible_dates
from townmet.common.errors import InputError
from townmet.common.progress import Progress, quietly
from townmet.readers import geojson, ghcn, netcdf
from townmet.readers.table.reading import UnknownTable, read_delimited
from townmet.settings.model import InputSettings
from townmet.stations.findings import Findings
from townmet.stations.merging import merge
from townmet.stations.observations import Observations
from townmet.stations.places import StationLists, locate
from townmet.stations.records import Reading, Records, StationList
from townmet.tables.sources import Source, load, unpack
from townmet.tables.text import as_text, is_workbook, sheets

log = logging.getLogger(__name__)

# Text formats: a test of the content, and the reader. What none of them knows is read as a table.
READERS: dict[Callable[[Source], bool], Callable[[Source, Reading], Records | StationList]] = {
    geojson.is_json: geojson.read_geojson,
    ghcn.is_dly: ghcn.read_dly,
    ghcn.is_long: ghcn.read_long,
    ghcn.is_station_list: ghcn.read_station_list,
}


class FileRead(NamedTuple):
    path: str
    format: str
    rows: int
    bytes: int
    sha256: str
    ignored: tuple[str, ...]  # columns


def read_observations(
    inputs: Sequence[Path],
    stations: Sequence[Path],
    options: InputSettings,
    findings: Findings,
    progress: Progress = quietly,
) -> tuple[Observations, list[FileRead]]:
    """Read, place and merge the files. Station lists may also be among `inputs`."""
    reading = Reading(options, findings)
    parts: list[Records] = []
    lists: list[StationList] = []
    files = []
    for number, path in enumerate([*inputs, *stations]):
        file, contents = _read_file(path, reading)
        files.append(file)
        lists += [content for content in contents if isinstance(content, StationList)]
        records = [content for content in contents if isinstance(content, Records)]
        if number < len(inputs):
            parts += records
        elif records:
            raise InputError(
                f"{path} holds observations, not a station list with station_id, lat and lon."
            )
        del contents, records
        progress("Reading", number + 1, len(inputs) + len(stations))
    for role, title in options.columns.items():
        if role not in reading.mapped:
            log.warning(f"input.columns.{role} is {title!r}, but no file has such a column.")
    station_lists = StationLists(lists)
    for k in range(len(parts)):
        parts[k] = locate(with_possible_dates(parts[k], findings), station_lists, findings)
        refuse_misread(parts[k])
    if not any(len(part.day) for part in parts):
        raise InputError(_nothing_usable(inputs, findings))
    return merge(parts, findings), files


def _read_file(path: Path, reading: Reading) -> tuple[FileRead, list[Records | StationList]]:
    packed = load(path)
    contents = [content for source in unpack(packed) for content in _read_source(source, reading)]
    formats = dict.fromkeys(
        c.format if isinstance(c, Records) else "station list" for c in contents
    )
    rows = sum(len(c.day if isinstance(c, Records) else c.sites) for c in contents)
    checksum = hashlib.sha256(packed.data).hexdigest()
    ignored = dict.fromkeys(
        title for c in contents if isinstance(c, Records) for title in c.ignored
    )
    return FileRead(
        str(path), ", ".join(formats), rows, len(packed.data), checksum, tuple(ignored)
    ), contents


def _read_source(source: Source, reading: Reading) -> Iterator[Records | StationList]:
    if netcdf.is_netcdf(source):
        yield netcdf.read_netcdf(source, reading)
        return
    texts = sheets(source) if is_workbook(source) else [as_text(source, reading.options.encoding)]
    unknown: dict[str, UnknownTable] = {}
    for text in texts:
        reader = next((reader for knows, reader in READERS.items() if knows(text)), read_delimited)
        try:
            yield reader(text, reading)
        except UnknownTable as error:
            unknown[text.name] = error
    if len(unknown) == len(texts):
        raise next(iter(unknown.values()))
    for name in unknown:
        reading.findings.add("note", "sheet", "this sheet holds no observations", file=name)


def _nothing_usable(inputs: Sequence[Path], findings: Findings) -> str:
    examples = findings.examples()
    if ("rejected", "place") in examples:
        return (
            f"No station has a usable place. {examples['rejected', 'place']}. "
            "Give places with --stations FILE."
        )
    first = next(
        (f" {phrase}." for (action, _), phrase in examples.items() if action == "rejected"), ""
    )
    return (
        f"{inputs[0]}{' and the other inputs hold' if inputs[1:] else ' holds'} no usable "
        f"observations.{first}"
    )
