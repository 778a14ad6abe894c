"""From any mix of files to one set of observations."""

import hashlib
from collections.abc import Collection, Sequence
from typing import NamedTuple

from townmet.checks.row_shape import (
    refuse_rows_that_are_not_days,
    refuse_wrong_utc_day,
    with_possible_dates,
)
from townmet.checks.whole_files import judge_file
from townmet.common.errors import InputError, some
from townmet.common.progress import Progress, quietly
from townmet.readers.context import Reading
from townmet.readers.formats import read_contents
from townmet.readers.sources import InputFile, input_files, report_idle_settings
from townmet.settings.model import Settings
from townmet.stations.findings import Findings
from townmet.stations.merging import merge
from townmet.stations.observations import Observations
from townmet.stations.places import locate_all
from townmet.stations.records import ColumnUse, FileContents, Records, StationList
from townmet.tables.sources import load


class FileRead(NamedTuple):
    path: str
    format: str
    rows: int
    bytes: int
    sha256: str
    ignored: tuple[str, ...]  # columns


class TableRead(NamedTuple):
    """How a file, or a sheet or part of one, was understood."""

    name: str
    format: str
    rows: int
    stations: str
    columns: tuple[ColumnUse, ...]
    ignored: tuple[str, ...]


class AllRead(NamedTuple):
    observations: Observations
    files: list[FileRead]
    tables: list[TableRead]


def read_observations(
    settings: Settings,
    findings: Findings,
    needed: Collection[str] = (),
    progress: Progress = quietly,
) -> AllRead:
    """Read, place and merge the files. Station lists may also be among the inputs.

    An element that a file leaves in doubt stops the work only if it is `needed`.
    """
    inputs = input_files(settings)
    parts: list[Records] = []
    lists: list[StationList] = []
    files, obeyed = [], []
    for number, file in enumerate(inputs, 1):
        reading = Reading(file.options, findings)
        summary, contents = _read_file(file, reading)
        files.append(summary)
        obeyed.append(reading.obeyed)
        lists += [content for content in contents if isinstance(content, StationList)]
        parts += [content for content in contents if isinstance(content, Records)]
        del contents
        progress("Reading", number, len(inputs))
    report_idle_settings(settings, inputs, obeyed)
    for k in range(len(parts)):
        _settle_doubts(parts[k], needed, findings)
        refuse_rows_that_are_not_days(parts[k])
        parts[k] = with_possible_dates(parts[k], findings)
    parts = locate_all(parts, lists, findings)
    for k in range(len(parts)):
        refuse_wrong_utc_day(parts[k])
        judge_file(parts[k], findings, settings.qc.implausible, is_alone=len(parts) == 1)
    if not any(len(part.day) for part in parts):
        raise InputError(_nothing_usable(inputs, findings))
    tables = [*map(_understood, parts), *map(_understood, lists)]
    return AllRead(merge(parts, findings, settings.qc.merge_km), files, tables)


def _read_file(file: InputFile, reading: Reading) -> tuple[FileRead, FileContents]:
    packed = load(file.path)
    contents = read_contents(packed, reading)
    if file.is_station_list and any(isinstance(content, Records) for content in contents):
        raise InputError(
            f"{file.path} holds observations, not a station list with station_id, lat and lon."
        )
    formats = dict.fromkeys(content.format for content in contents)
    ignored = dict.fromkeys(title for content in contents for title in content.ignored)
    summary = FileRead(
        path=str(file.path),
        format=", ".join(formats),
        rows=sum(content.rows for content in contents),
        bytes=len(packed.data),
        sha256=hashlib.sha256(packed.data).hexdigest(),
        ignored=tuple(ignored),
    )
    return summary, contents


def _settle_doubts(records: Records, needed: Collection[str], findings: Findings) -> None:
    for name, message in records.doubts.items():
        if name in needed:
            raise InputError(message)
        reason = f"{name} is not read: {message.removeprefix(records.file).strip(': ')}"
        findings.add("note", "unit", reason, file=records.file, variable=name)


def _understood(content: Records | StationList) -> TableRead:
    ids = list(dict.fromkeys(site.id for site in content.sites if site.id))
    return TableRead(
        content.file, content.format, content.rows, some(ids, 3), content.columns, content.ignored
    )


def _nothing_usable(inputs: Sequence[InputFile], findings: Findings) -> str:
    examples = findings.examples()
    if ("rejected", "place") in examples:
        return (
            f"No station has a usable place. {examples['rejected', 'place']}. "
            "Give places with --stations FILE."
        )
    rejections = [f" {phrase}." for (action, _), phrase in examples.items() if action == "rejected"]
    is_alone = sum(not file.is_station_list for file in inputs) == 1
    hold = "holds" if is_alone else "and the other inputs hold"
    return f"{inputs[0].path} {hold} no usable observations.{''.join(rejections[:1])}"
