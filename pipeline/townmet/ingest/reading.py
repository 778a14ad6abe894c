"""Reading many files: in batches, on workers, and passing over those with none of a run's days.

Files that share a header are parsed as one table, since understanding a header costs more than
parsing a year of rows under it. The joined table is used only if each file comes out just as it
would by itself; otherwise they are read one by one.
"""

import datetime as dt
import hashlib
import json
import math
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.days import overlap
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import replacing, stamp_of
from townmet.common.messages import Progress
from townmet.common.spill import SpillStore
from townmet.ingest.input_files import FileRead, FileResult, InputFile
from townmet.parsing.sources import FileBytes, as_text, load
from townmet.readers.dispatch import read_contents, read_frame, read_text
from townmet.readers.evidence import ReadContext, with_days_settled
from townmet.stations.findings import Findings
from townmet.stations.records import FileContents, Records
from townmet.version import __version__

_WORTH_KEEPING = 10  # files
# A file changed this lately could change again with no new time stamp, on a coarse clock.
_SETTLING_NS = 2 * 10**9

_LONGEST_HEADER = 4096

_LARGE_BYTES = _STRETCH_BYTES = 16_000_000
_MUCH_BYTES = 64_000_000  # with more input, rows wait on disk, and a file is read in stretches
_BATCH_BYTES = 1_900_000  # about what `parsing.cells` splits at once
_BATCHES_PER_THREAD = 8  # in memory at once


class DayIndex:
    """A cache of the days that each file held when last read, so that a run can pass over old ones.

    A file is known by its path, its settings, and a stamp that any rewriting changes.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._edition = f"{__version__} in {dt.date.today().year}"  # which two-digit years go by
        self._before: dict[str, Any] = {}
        self._now: dict[str, Any] = {}
        self._keys: dict[Path, str] = {}
        self._settings: dict[int, str] = {}
        with suppress(OSError, ValueError, KeyError, zlib.error):
            self._before = json.loads(zlib.decompress(path.read_bytes()))[self._edition]

    def recall(self, file: InputFile) -> FileResult | None:
        """To be called before the file is read, so that a change meanwhile is not missed."""
        try:
            stamp = stamp_of(file.path)
        except OSError:
            return None
        if id(file.options) not in self._settings:
            self._settings[id(file.options)] = file.options.model_dump_json(exclude_defaults=True)
        key = f"{file.path} {stamp} {self._settings[id(file.options)]}"
        if file.is_station_list or max(stamp[-2:]) > time.time_ns() - _SETTLING_NS:
            return None
        self._keys[file.path] = key
        if key not in self._before:
            return None
        start, stop, summary, obeyed = self._now[key] = self._before[key]
        return FileResult(FileRead(*summary), [], Findings(), set(obeyed), range(start, stop))

    def note(self, file: InputFile, result: FileResult) -> None:
        if (key := self._keys.get(file.path)) and (days := result.days) and result.only_dated:
            self._now[key] = [days.start, days.stop, result.summary, sorted(result.obeyed)]

    def save(self) -> None:
        """A run does not fail for want of its cache."""
        if len(self._now) >= _WORTH_KEEPING and self._now.keys() != self._before.keys():
            with suppress(TownmetError), replacing(self._path) as partial:
                partial.write_bytes(
                    zlib.compress(json.dumps({self._edition: self._now}).encode(), 1)
                )


class LoadedFile(NamedTuple):
    file: InputFile
    packed: FileBytes


def read_batch(batch: Sequence[LoadedFile]) -> list[FileResult] | InputError:
    """An error is given back, so that the first in the order of the files can be raised."""
    results: list[FileResult] = []
    try:
        for _, group in groupby(batch, _likeness):
            alike = list(group)
            results += (len(alike) > 1 and _read_together(alike)) or map(_read_alone, alike)
    except InputError as error:
        return error
    return results


def _likeness(loaded: LoadedFile) -> object:
    header = loaded.packed.data[:_LONGEST_HEADER].partition(b"\n")[0]
    if loaded.file.frame is not None:
        return loaded.file.path
    return header, loaded.file.options, loaded.file.is_station_list


def _read_alone(loaded: LoadedFile) -> FileResult:
    reading = ReadContext(loaded.file.options, Findings())
    if loaded.file.frame is not None:
        return _result(loaded, read_frame(loaded.file.frame, loaded.packed.name, reading), reading)
    return _result(loaded, read_contents(loaded.packed, reading), reading)


def _result(loaded: LoadedFile, contents: FileContents, reading: ReadContext) -> FileResult:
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
    dated = [part.span for part in contents if isinstance(part, Records) and part.rows]
    days = range(min(s.start for s in dated), max(s.stop for s in dated)) if dated else None
    only_dated = len(dated) == len(contents) and reading.findings.are_all_dated()
    return FileResult(summary, contents, reading.findings, reading.obeyed, days, only_dated)


def _read_together(alike: Sequence[LoadedFile]) -> list[FileResult] | None:
    """None unless every line is a sound row, whose meaning does not rest on any other row."""
    together = ReadContext(alike[0].file.options, Findings())
    try:
        texts = [as_text(loaded.packed, together.options.encoding).data for loaded in alike]
        bodies = [text.partition(b"\n")[2].rstrip(b"\n") for text in texts]
        joined = b"\n".join([texts[0].partition(b"\n")[0], *bodies, b""])
        records, *others = read_text(FileBytes("", joined), together)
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
        reading = ReadContext(together.options, own, set(together.obeyed))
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
            zone=None if records.zone is None else records.zone[start:stop],
            doubts={},
        )


class ReadOptions(NamedTuple):
    """How a run reads. By default, one file after another, and all of each."""

    map: Callable[[Any, Any], Iterable[Any]] = map
    threads: int = 1
    day_index: DayIndex | None = None
    days: range | None = None  # a file that has none of them is passed over


def read_files(
    inputs: Sequence[InputFile], how: ReadOptions, progress: Progress
) -> tuple[list[FileResult], SpillStore[Records]]:
    """Each file's result, which keeps only its station lists; and the rows of all, in order."""

    def is_passed_over(result: FileResult) -> bool:
        if how.days is None or result.days is None or not result.only_dated:
            return False
        return not overlap(result.days, how.days)

    results: dict[int, FileResult] = {}
    for number, file in enumerate(inputs):
        if how.day_index and (known := how.day_index.recall(file)) and is_passed_over(known):
            results[number] = known
    unread = [number for number in range(len(inputs)) if number not in results]
    parts = SpillStore[Records](
        sum(_size_of(inputs[n]) for n in unread) > _MUCH_BYTES, lambda p: p.rows
    )
    for is_large, numbers in groupby(unread, lambda n: _size_of(inputs[n]) > _MUCH_BYTES):
        files = {number: inputs[number] for number in numbers}
        if is_large:
            found = (_read_large(file, parts) for file in files.values())
        else:
            found = (result for result in _read(list(files.values()), how))
        for number, result in zip(files, found, strict=True):
            if how.day_index:
                how.day_index.note(inputs[number], result)
            if is_passed_over(result) and result.contents:
                result = result._replace(contents=[], findings=Findings())
            for part in (each for each in result.contents if isinstance(each, Records)):
                parts.append(part)
            lists = [each for each in result.contents if not isinstance(each, Records)]
            results[number] = result._replace(contents=list(lists))
            progress("Reading", len(results), len(inputs))
    return [results[number] for number in range(len(inputs))], parts


def _size_of(file: InputFile) -> int:
    """A file that cannot be read is named when it is loaded."""
    with suppress(OSError):
        return file.path.stat().st_size if file.frame is None else 0
    return 0


def _read_large(file: InputFile, parts: SpillStore[Records]) -> FileResult:
    """A plain table goes to `parts` in stretches. Anything else is read whole."""
    before = set(parts)
    with suppress(InputError, OSError):  # reading it whole says what is wrong
        if result := _in_stretches(file, parts):
            return result
    for number in set(parts) - before:
        del parts[number]
    return _read_alone(LoadedFile(file, load(file.path)))


def _in_stretches(file: InputFile, parts: SpillStore[Records]) -> FileResult | None:
    """Each is read as a file of its own would be. None unless all are then understood alike."""
    size, checksum, line = _size_of(file), hashlib.sha256(), 1
    length = math.ceil(size / math.ceil(size / _STRETCH_BYTES))
    findings, found, understood = Findings(), [], set()
    with file.path.open("rb") as stream:
        header = stream.readline(_LONGEST_HEADER)
        checksum.update(header)
        while body := stream.read(length) + stream.readline(limits.LINE_BYTES):
            checksum.update(body)
            text = as_text(FileBytes(str(file.path), header + body, line), file.options.encoding)
            reading = ReadContext(file.options, Findings())
            records, *others = read_text(text, reading)
            if others or not isinstance(records, Records) or file.is_station_list:
                return None
            understood.add((records.format, records.columns, tuple(records.doubts)))
            # A line that is no row may be another header, or lie within a quoted cell.
            starts_with_a_row = records.rows and records.line[0] == line + 1
            has_times = records.time is not None and (records.time.any() or file.options.day_ends)
            if len(understood) > 1 or not starts_with_a_row or has_times or body.count(b'"') % 2:
                return None
            parts.append(records := replace(with_days_settled(records, reading), is_stretch=True))
            found.append(
                _result(LoadedFile(file, FileBytes("", b"")), [records], reading)._replace(
                    contents=[]
                )
            )
            findings.extend(reading.findings)
            line += text.data.count(b"\n") - 1
    summary = found[0].summary._replace(
        rows=sum(each.summary.rows for each in found), bytes=size, sha256=checksum.hexdigest()
    )
    spans = [each.days for each in found if each.days]
    days = range(min(span.start for span in spans), max(span.stop for span in spans))
    return FileResult(summary, [], findings, reading.obeyed, days, findings.are_all_dated())


def _read(inputs: Sequence[InputFile], how: ReadOptions) -> Iterator[FileResult]:
    """This process loads the bytes, so that a cluster's workers need no access to the input."""
    loaded = (
        LoadedFile(file, load(file.path) if file.frame is None else _checksums(file))
        for file in inputs
    )
    for wave in _in_groups(loaded, how.threads * _BATCHES_PER_THREAD * _BATCH_BYTES):
        batches = list(_in_groups(wave, _BATCH_BYTES))
        # One large file is split on threads of its own, and is not worth sending anywhere.
        is_shared = len(batches) > 1 and len(wave[-1].packed.data) < _LARGE_BYTES
        results = list((how.map if is_shared else map)(read_batch, batches))
        del batches
        wave.clear()
        for found in results:
            if isinstance(found, InputError):
                raise found
            yield from found


def _checksums(file: InputFile) -> FileBytes:
    """What stands for a DataFrame's bytes in the record of a run: a checksum of each row."""
    try:
        rows = pd.util.hash_pandas_object(file.frame)
    except TypeError:  # a cell holds a list or the like
        rows = pd.util.hash_pandas_object(pd.DataFrame(file.frame).astype(str))
    return FileBytes(str(file.path), rows.to_numpy().tobytes())


def _in_groups(files: Iterable[LoadedFile], size: int) -> Iterator[list[LoadedFile]]:
    """Each group ends with the file that takes it past so many bytes."""
    group: list[LoadedFile] = []
    room = size
    for file in files:
        group.append(file)
        room -= len(file.packed.data)
        del file  # so that its bytes can go when its group has been read
        if room < 0:
            yield group
            group, room = [], size
    if group:
        yield group
