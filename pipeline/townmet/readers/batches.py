"""Reading files a batch at a time. Those that share a header are parsed as one table.

Understanding a header costs more than parsing a year of rows under it. The joined table is used
only if each file comes out just as it would by itself; otherwise they are read one by one.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.readers.context import Reading
from townmet.readers.evidence import with_days_settled
from townmet.readers.formats import read_contents, read_text
from townmet.readers.sources import InputFile
from townmet.stations.findings import Findings
from townmet.stations.records import FileContents, Records
from townmet.tables.sources import Source
from townmet.tables.text import as_text

_LONGEST_HEADER = 4096


class FileRead(NamedTuple):
    path: str
    format: str
    rows: int
    bytes: int
    sha256: str
    ignored: tuple[str, ...]  # columns


class FileResult(NamedTuple):
    summary: FileRead
    contents: FileContents
    findings: Findings
    obeyed: set[str]  # the keys of the settings that its reader followed


class Loaded(NamedTuple):
    file: InputFile
    packed: Source


def read_batch(batch: Sequence[Loaded]) -> list[FileResult] | InputError:
    """An error is given back, so that the first in the order of the files can be raised."""
    results: list[FileResult] = []
    try:
        for _, group in groupby(batch, _likeness):
            alike = list(group)
            results += (len(alike) > 1 and _read_together(alike)) or map(_read_alone, alike)
    except InputError as error:
        return error
    return results


def _likeness(loaded: Loaded) -> object:
    header = loaded.packed.data[:_LONGEST_HEADER].partition(b"\n")[0]
    return header, loaded.file.options, loaded.file.is_station_list


def _read_alone(loaded: Loaded) -> FileResult:
    reading = Reading(loaded.file.options, Findings())
    return _result(loaded, read_contents(loaded.packed, reading), reading)


def _result(loaded: Loaded, contents: FileContents, reading: Reading) -> FileResult:
    file, packed = loaded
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
    return FileResult(summary, contents, reading.findings, reading.obeyed)


def _read_together(alike: Sequence[Loaded]) -> list[FileResult] | None:
    """None unless every line is a sound row, whose meaning does not rest on any other row."""
    together = Reading(alike[0].file.options, Findings())
    try:
        texts = [as_text(loaded.packed, together.options.encoding).data for loaded in alike]
        bodies = [text.partition(b"\n")[2].rstrip(b"\n") for text in texts]
        joined = b"\n".join([texts[0].partition(b"\n")[0], *bodies, b""])
        records, *others = read_text(Source("", joined), together)
    except InputError:
        return None
    first_rows = np.cumsum([0, *(body.count(b"\n") + 1 for body in bodies)])
    if others or not isinstance(records, Records) or not records.rows_stand_alone:
        return None
    has_faults = any(check != "flag" for _, check in together.findings.counts())
    if has_faults or records.doubts or records.rows != first_rows[-1]:
        return None
    names = [loaded.packed.name for loaded in alike]
    findings = together.findings.by_file(names, first_rows[:-1])
    results = []
    for loaded, part, own in zip(alike, _parts(records, names, first_rows), findings, strict=True):
        reading = Reading(together.options, own, set(together.obeyed))
        results.append(_result(loaded, [with_days_settled(part, reading)], reading))
    return results


def _parts(records: Records, names: Sequence[str], first_rows: Array) -> Iterator[Records]:
    """Each file's own rows, lines and sites."""
    for name, (start, stop) in zip(names, pairwise(first_rows), strict=True):
        site, used = pd.factorize(records.site[start:stop])
        yield replace(
            records,
            file=name,
            sites=[records.sites[number] for number in used],
            site=site.astype("int32"),
            day=records.day[start:stop],
            line=records.line[: stop - start],
            values={key: values[start:stop] for key, values in records.values.items()},
            time=None if records.time is None else records.time[start:stop],
            doubts={},
        )
