"""From any mix of files to one set of observations."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from townmet.checks.row_shape import (
    refuse_rows_that_are_not_days,
    refuse_wrong_utc_day,
    with_possible_dates,
)
from townmet.checks.whole_elements import judge_elements
from townmet.checks.whole_files import judge_file
from townmet.common.errors import InputError, some
from townmet.common.progress import Progress, quietly
from townmet.common.warning import warn
from townmet.elements.catalogue import measures_of, observed_elements
from townmet.elements.table import ELEMENTS, TEMPERATURES
from townmet.readers.batches import FileRead
from townmet.readers.loading import Sharing, read_files
from townmet.readers.readings import days_from_readings
from townmet.readers.sources import InputFile, input_files, report_idle_settings
from townmet.settings.model import Settings
from townmet.stations.findings import Findings
from townmet.stations.merging import merge
from townmet.stations.observations import Observations
from townmet.stations.places import locate_all
from townmet.stations.records import ColumnUse, Records, StationList

_NOT_THE_ELEMENT = (
    r"flag|indicat|attrib|source|complet|qc|gust|rafale|dir|chill|humidex|prob|cover|type|model"
)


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
    sharing: Sharing | None = None,
) -> AllRead:
    """Read, place and merge the files. Station lists may also be among the inputs.

    An element that a file leaves in doubt stops the work only if it is `needed`.
    """
    inputs = input_files(settings)
    results = read_files(inputs, sharing or Sharing(), progress)
    if not any(isinstance(part, Records) for result in results for part in result.contents):
        results = read_files(inputs, Sharing(), progress)  # so as to say which days they do have
    report_idle_settings(settings, inputs, [result.obeyed for result in results])
    files = [result.summary for result in results]
    lists = [
        part for result in results for part in result.contents if isinstance(part, StationList)
    ]
    parts = [part for result in results for part in result.contents if isinstance(part, Records)]
    is_alone = len(parts) == 1 and all(result.contents for result in results)
    for result in results:
        findings.extend(result.findings)
        result.contents.clear()
    for k in range(len(parts)):
        refuse_rows_that_are_not_days(parts[k])
        parts[k] = with_possible_dates(parts[k], findings)
    parts = days_from_readings(locate_all(parts, lists, findings), findings)
    for k in range(len(parts)):
        refuse_wrong_utc_day(parts[k])
        judge_file(parts[k], findings, settings.qc.implausible, is_alone)
        parts[k] = judge_elements(parts[k], findings, settings.qc.implausible, needed)
        _settle_doubts(parts[k], needed, findings)
    _warn_of_unused_columns(parts, needed)
    if not any(len(part.day) for part in parts):
        raise InputError(_nothing_usable(inputs, findings))
    tables = [*map(_understood, parts), *map(_understood, lists)]
    return AllRead(merge(parts, findings, settings.qc.merge_km), files, tables)


def _settle_doubts(records: Records, needed: Collection[str], findings: Findings) -> None:
    for name, message in records.doubts.items():
        if name in needed:
            raise InputError(message)
        reason = f"{name} is not read: {message.removeprefix(records.file).strip(': ')}"
        findings.add("note", "unit", reason, file=records.file, variable=name)


def _warn_of_unused_columns(parts: Sequence[Records], needed: Collection[str]) -> None:
    """Name the columns that may hold a needed element, in files that gave none of it."""
    for name, observed in observed_elements().items():
        if name not in needed or not observed.looks_like:
            continue
        measures = [measure for measure in measures_of([name]) if measure not in TEMPERATURES]
        files_with: dict[str, list[str]] = {}
        for part in parts:
            for title in () if part.values.keys() & measures else part.ignored:
                words = title.lower().replace("_", " ")
                if re.search(observed.looks_like, words) and not re.search(_NOT_THE_ELEMENT, words):
                    files_with.setdefault(title, []).append(part.file)
        if files_with:
            files = list(
                dict.fromkeys(file for some_files in files_with.values() for file in some_files)
            )
            settings = " or ".join(f"input.columns.{measure}" for measure in measures)
            warn(
                f"No {ELEMENTS[name].subject} is read from {some(files, 3)}, where "
                f"{some([repr(title) for title in files_with])} is not used. If that is the day's "
                f"{ELEMENTS[name].subject}, name it with {settings}."
            )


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
