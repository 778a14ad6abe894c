"""Reading many files: in batches, on workers, and passing over those with none of a run's days.

Files that share a header are parsed as one table, since understanding a header costs more than
parsing a year of rows under it. The joined table is used only if each file comes out just as it
would by itself; otherwise they are read one by one.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.checks.row_shape import possible_days
from townmet.checks.single_values import STUCK_DAYS
from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.days import as_span, overlap
from townmet.common.errors import InputError
from townmet.common.messages import Progress
from townmet.common.spill import SpillStore
from townmet.ingest.day_index import DayIndex
from townmet.ingest.input_files import FileRead, FileResult, InputFile
from townmet.ingest.kept_readings import KeptReadings
from townmet.parsing.dates import NO_DAY
from townmet.parsing.sources import FileBytes, as_text, load
from townmet.readers import swob
from townmet.readers.dispatch import read_contents, read_frame, read_text
from townmet.readers.evidence import ReadContext, with_days_settled
from townmet.readers.netcdf import checksums_of
from townmet.stations.findings import Findings
from townmet.stations.records import SWOB, FileContents, Records, Site, span_of_readings

_LONGEST_HEADER = 4096
_ALL_DAYS = as_span(None, None)

_LARGE_BYTES = _STRETCH_BYTES = 16_000_000
_MUCH_BYTES = 64_000_000  # with more input, rows wait on disk, and a file is read in stretches
_BATCH_BYTES = 1_900_000  # about what `parsing.cells` splits at once
_BATCHES_PER_THREAD = 8  # in memory at once


class LoadedFile(NamedTuple):
    file: InputFile
    packed: FileBytes
    error: InputError | None = None  # if it could not be loaded


def read_batch(batch: Sequence[LoadedFile]) -> list[FileResult | InputError]:
    """A file's error is given back in place of its result."""
    results: list[FileResult | InputError] = []
    for likeness, group in groupby(batch, _likeness):
        alike = list(group)
        if likeness == (SWOB, alike[0].file.options):
            results += _read_reports(alike)
            continue
        together = _read_together(alike) if len(alike) > 1 else None
        results += together or map(_read_alone, alike)
    return results


def _likeness(loaded: LoadedFile) -> object:
    header = loaded.packed.data[:_LONGEST_HEADER].partition(b"\n")[0]
    if loaded.file.frame is not None or loaded.error:
        return loaded.file.path
    if swob.is_swob(loaded.packed) and not loaded.file.is_station_list:
        return SWOB, loaded.file.options
    return header, loaded.file.options, loaded.file.is_station_list


def _read_alone(loaded: LoadedFile) -> FileResult | InputError:
    file, packed, error = loaded
    reading = ReadContext(file.options, Findings())
    try:
        if file.frame is not None:
            return _result(loaded, read_frame(file.frame, packed.name, reading), reading)
        return error or _result(loaded, read_contents(packed, reading), reading)
    except InputError as fault:
        return fault


def _load(file: InputFile) -> LoadedFile:
    try:
        return LoadedFile(file, load(file.path) if file.frame is None else _checksums(file))
    except InputError as error:
        return LoadedFile(file, FileBytes(str(file.path), b""), error)


def _result(loaded: LoadedFile, contents: FileContents, reading: ReadContext) -> FileResult:
    file, packed, _ = loaded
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
    parts, today = [part for part in contents if isinstance(part, Records)], possible_days()[-1]
    newest = [int(p.day[p.has_value() & (p.day <= today)].max(initial=NO_DAY)) for p in parts]
    return FileResult(
        summary,
        contents,
        reading.findings,
        reading.obeyed,
        days,
        only_dated,
        max(newest, default=None),
    )


def _read_reports(alike: Sequence[LoadedFile]) -> list[FileResult | InputError]:
    """A feed's files. The rows of all come as one table, with the result of the last sound one."""
    results: list[FileResult | InputError] = []
    reports, today = [], possible_days()[-1]
    for file, packed, _ in alike:
        reading = ReadContext(file.options, Findings())
        try:
            reports += (own := swob.reports_in(packed, reading))
        except InputError as error:
            results.append(error)
            continue
        checksum, dates = hashlib.sha256(packed.data).hexdigest(), [report.day for report in own]
        summary = FileRead(str(file.path), SWOB, len(own), len(packed.data), checksum, ())
        days = span_of_readings(min(dates), max(dates), file.options) if own else None
        newest = max((r.day for r in own if r.has_value and r.day <= today), default=None)
        results.append(
            FileResult(summary, [], reading.findings, reading.obeyed, days, bool(own), newest)
        )
    for result in reversed(results):
        if isinstance(result, FileResult) and result.days:
            result.contents.extend(swob.as_records(reports, alike[0].file.options))
            break
    return results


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
        try:
            results.append(_result(loaded, [with_days_settled(part, reading)], reading))
        except InputError:
            return None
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
    day_index: DayIndex | None = None  # with one, files that have none of the days are passed over
    # For a run that adds to stored observations.
    kept: KeptReadings | None = None
    remembered: Sequence[Site] = ()  # the archive's stations
    # For `daily`.
    files: Sequence[InputFile] | None = None  # in place of those that the settings name
    first_stored: int | None = None  # the archive's first day
    set_aside: dict[str, InputError] | None = None  # takes each faulty file's error, by its name


class FilesRead(NamedTuple):
    results: dict[int, FileResult]  # by the file's number. They keep only their station lists
    parts: SpillStore[Records]  # the rows of all
    file_of_part: dict[int, int]
    wanted: range  # the days asked for, and farther back to those of the files that are due


def read_files(
    inputs: Sequence[InputFile], how: ReadOptions, progress: Progress, wanted: range = _ALL_DAYS
) -> FilesRead:
    """Read the files that may have any of the `wanted` days. Those that are due come first."""
    found = FilesRead({}, SpillStore[Records](False, lambda part: part.rows), {}, wanted)
    index, first = how.day_index, wanted.start

    def is_passed_over(result: FileResult) -> bool:
        around = range(first - STUCK_DAYS, wanted.stop + STUCK_DAYS)
        return bool(
            index and result.days and result.only_dated and not overlap(result.days, around)
        )

    for is_due in (True, False):
        unread = {}
        for number, file in enumerate(inputs):
            if file.is_due != is_due:
                continue
            known = index.recall(file) if index else None
            is_kept = known is not None and how.kept is not None and how.kept.holds(file.path)
            if known and (is_kept or (not is_due and is_passed_over(known))):
                found.results[number] = known
            else:
                unread[number] = file
        found.parts.on_disk |= sum(map(_size_of, unread.values())) > _MUCH_BYTES
        for number, result in _each_result(unread, how, found):
            if isinstance(result, InputError):
                if how.set_aside is None:
                    raise result
                how.set_aside[str(inputs[number].path)] = result
                continue
            if index:
                index.note(inputs[number], result)
            is_a_feeds = result.summary.format == SWOB  # its rows are those of other files too
            if not (is_due or is_a_feeds) and result.contents and is_passed_over(result):
                result = result._replace(contents=[], findings=Findings())
            for part in (each for each in result.contents if isinstance(each, Records)):
                found.file_of_part[found.parts.append(part)] = number
            lists = [each for each in result.contents if not isinstance(each, Records)]
            found.results[number] = result._replace(contents=list(lists))
            progress("Reading", len(found.results), len(inputs))
        if is_due:
            spans = (result.days for result in found.results.values() if result.days)
            first = min([first, *(_first_to_take(days, wanted, how) for days in spans)])
    found.parts.sort(found.file_of_part.__getitem__)
    results = dict(sorted(found.results.items()))
    return found._replace(results=results, wanted=range(first, wanted.stop))


def _first_to_take(days: range, wanted: range, how: ReadOptions) -> int:
    """A growing file does not make the archive start earlier. One of older days alone does."""
    is_history = days.stop < wanted.start or how.first_stored is None
    return max(days.start, possible_days().start if is_history else how.first_stored or 0)


def _each_result(
    files: Mapping[int, InputFile], how: ReadOptions, found: FilesRead
) -> Iterator[tuple[int, FileResult | InputError]]:
    """A large file's rows go straight into `found`."""
    for is_large, group in groupby(files, lambda number: _size_of(files[number]) > _MUCH_BYTES):
        numbers = list(group)
        if not is_large:
            yield from zip(numbers, _read([files[number] for number in numbers], how), strict=True)
            continue
        for number in numbers:
            result = _read_large(files[number], found.parts)
            found.file_of_part.update(
                (k, number) for k in found.parts if k not in found.file_of_part
            )
            yield number, result


def _size_of(file: InputFile) -> int:
    """A file that cannot be read is named when it is loaded."""
    with suppress(OSError):
        return file.path.stat().st_size if file.frame is None else 0
    return 0


def _read_large(file: InputFile, parts: SpillStore[Records]) -> FileResult | InputError:
    """A plain table goes to `parts` in stretches. Anything else is read whole."""
    before = set(parts)
    with suppress(InputError, OSError):  # reading it whole says what is wrong
        if result := _in_stretches(file, parts):
            return result
    for number in set(parts) - before:
        del parts[number]
    return _read_alone(_load(file))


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
    return FileResult(
        summary,
        [],
        findings,
        reading.obeyed,
        days,
        findings.are_all_dated(),
        max(each.newest or NO_DAY for each in found),
    )


def _read(inputs: Sequence[InputFile], how: ReadOptions) -> Iterator[FileResult | InputError]:
    """This process loads the bytes, so that a cluster's workers need no access to the input."""
    loaded = map(_load, inputs)
    for wave in _in_groups(loaded, how.threads * _BATCHES_PER_THREAD * _BATCH_BYTES):
        batches = list(_in_groups(wave, _BATCH_BYTES))
        # One large file is split on threads of its own, and is not worth sending anywhere.
        is_shared = len(batches) > 1 and len(wave[-1].packed.data) < _LARGE_BYTES
        results = list((how.map if is_shared else map)(read_batch, batches))
        del batches
        wave.clear()
        for found in results:
            yield from found


def _checksums(file: InputFile) -> FileBytes:
    """What stands for a DataFrame's bytes in the record of a run: a checksum of each row."""
    if not isinstance(file.frame, pd.DataFrame):  # a Dataset
        return FileBytes(str(file.path), checksums_of(file.frame))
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
