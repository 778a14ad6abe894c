"""GHCN-Daily: `.dly` files, the long CSV by year or station, and `ghcnd-stations.txt`."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.parsing.cells import TextColumn
from townmet.parsing.dates import NO_DAY, days_from_parts, parse_days
from townmet.parsing.headers import Column, Header
from townmet.parsing.sources import FileBytes
from townmet.parsing.table import Table
from townmet.readers.evidence import Evidence, ReadContext, read_columns
from townmet.readers.flags import Verdict
from townmet.stations.records import FileContents, Records, Site, StationList

_MISSING = -9999
_ID = rb"[A-Z]{2}[0-9A-Z][-\w]{8}"
_DLY = re.compile(rb"\s*" + _ID + rb"\d{6}[A-Z\d*]{4}[ \d-]{5}")
_LONG = re.compile(
    rb'\s*(?P<header>"?(?i:id|station)\W+(?i:date\W+element).*\n)?'
    rb'"?'
    + _ID
    + rb'"? *(?P<separator>[,;\t])[" ]*[-/\d]{8,10}[" ]*(?P=separator)[" ]*[A-Z][A-Z\d*]{3}\W'
)
_LIST = re.compile(rb"\s*" + _ID + rb" [ \d.-]{8} [ \d.-]{9} [ \d.-]{6}")
_DLY_WIDTH = 21 + 31 * 8


def is_dly(source: FileBytes) -> bool:
    return _DLY.match(source.data) is not None


def is_long(source: FileBytes) -> bool:
    """Whether a file is GHCN-Daily's long CSV.

    A long table whose header has fewer columns is a user's own, with its own units.
    """
    match = _LONG.match(source.data)
    if match and match["header"]:
        return match["header"].count(match["separator"]) >= 5
    return match is not None


def is_station_list(source: FileBytes) -> bool:
    return _LIST.match(source.data) is not None


class _Values(NamedTuple):
    """A row for each value, so that each keeps its own line."""

    ids: TextColumn
    days: Array
    codes: TextColumn  # of the elements
    numbers: Array
    failed: Array  # has a quality flag
    presumed: Array  # has the measurement flag P, "missing presumed zero"
    lines: Array


def read_dly(source: FileBytes, reading: ReadContext) -> FileContents:
    """Read a GHCN-Daily `.dly` file.

    A line is an id, a year, a month and an element, then 31 values with three flags each.
    """
    known = {
        code for observed in observed_elements().values() for code in observed.titles_in("GHCN")
    }
    texts, lines, numbers, unused = [], [], [], set()
    value_starts = range(21, _DLY_WIDTH, 8)
    for number, line in enumerate(source.data.split(b"\n"), 1):
        if not line.strip():
            continue
        is_whole = _DLY_WIDTH - 3 <= len(line.rstrip()) <= _DLY_WIDTH
        if not (_DLY.match(line) and is_whole and line.isascii()):
            raise InputError(f"{source.name}, line {number} is cut short or not a GHCN-Daily line.")
        text = line.ljust(_DLY_WIDTH).decode()
        if text[17:21] not in known:
            unused.add(text[17:21])
            continue
        try:
            numbers += [int(text[at : at + 5]) for at in value_starts]
            int(text[11:17])
        except ValueError:
            raise InputError(
                f"{source.name}, line {number} has a value that is not a whole number."
            ) from None
        texts.append(text)
        lines.append(number)

    def for_each_day(start: int, stop: int) -> TextColumn:
        column = TextColumn.of(text[start:stop] for text in texts)
        return TextColumn(np.repeat(column.codes, 31), column.texts)

    year = np.repeat([int(text[11:15]) for text in texts], 31)
    month = np.repeat([int(text[15:17]) for text in texts], 31)
    values = _Values(
        ids=for_each_day(0, 11),
        days=days_from_parts(year, month, np.tile(np.arange(1, 32), len(texts))),
        codes=for_each_day(17, 21),
        numbers=np.array(numbers, float),
        failed=np.array([text[at + 6] != " " for text in texts for at in value_starts], bool),
        presumed=np.array([text[at + 5] == "P" for text in texts for at in value_starts], bool),
        lines=np.repeat(np.array(lines, "uint32"), 31),
    )
    return [replace(_records(source.name, values, reading), ignored=tuple(sorted(unused)))]


def read_long(source: FileBytes, reading: ReadContext) -> FileContents:
    match = _LONG.match(source.data)
    separator = match["separator"].decode() if match else ","
    start = max(0, match.end("header")) if match else 0
    first_row = source.data[start : start + 200].strip().split(b"\n")[0]
    width = first_row.count(separator.encode()) + 1
    if width < 6:
        raise InputError(f"{source.name} looks like GHCN-Daily but lacks the flag columns.")
    roles = ("id", "date", "element", "value", "measurement", "quality")
    columns = {role: Column(at, "") for at, role in enumerate(roles)}
    table = Table.read(
        source, Header(["GHCN"] * width, columns, separator, start, [], {}, []), ["value"]
    )
    table.refuse_unless_rows_fit()
    numbers, unreadable, _ = table.numbers("value")
    if faulty := [line for line, _ in table.ragged] + table.lines[unreadable].tolist():
        raise InputError(
            f"{source.name}, line {min(faulty)} is cut short or not a GHCN-Daily line."
        )
    quality, measurement = table.words("quality"), table.words("measurement")
    values = _Values(
        ids=table.words("id"),
        days=parse_days(table.words("date"), reading.options.date_order, table.name, table.lines),
        codes=table.words("element"),
        numbers=numbers,
        failed=np.array([bool(text) for text in quality.texts])[quality.codes],
        presumed=np.array([text == "P" for text in measurement.texts])[measurement.codes],
        lines=table.lines,
    )
    return [_records(table.name, values, reading)]


def _records(file: str, values: _Values, reading: ReadContext) -> Records:
    found = []
    for name, observed in observed_elements().items():
        for code in set(observed.titles_in("GHCN")) & set(values.codes.texts):
            here = values.codes.codes == values.codes.texts.index(code)
            here &= values.numbers != _MISSING
            found.append(Evidence(name, code, np.where(here, values.numbers, np.nan)))
    columns = {name: np.full(len(values.days), np.nan, "float32") for name in TEMPERATURES}
    sites = [Site(text) for text in values.ids.texts]
    records = Records(
        file,
        "GHCN-Daily",
        sites,
        values.ids.codes,
        values.days,
        values.lines,
        columns,
        options=reading.options,
    )
    uses = []
    for _, use, in_own_unit in read_columns(found, "GHCN", records, reading):
        columns[use.role] = in_own_unit
        uses.append(use)
    unused = sorted(set(values.codes.texts) - {column.title for column in found})
    records = replace(records, columns=tuple(uses), ignored=tuple(unused))
    filled, undated = records.has_value(), values.days == NO_DAY
    records.report(
        reading.findings, "rejected", "date", "not a date", np.flatnonzero(filled & undated)
    )
    for name in columns:
        records.leave_out(
            reading.findings, name, values.failed, "flag", "it failed a GHCN quality check"
        )
        records.leave_out(reading.findings, name, values.presumed, "flag", Verdict.UNCERTAIN.value)
    return records.where(filled & ~undated)


def read_station_list(source: FileBytes, reading: ReadContext) -> FileContents:
    sites = []
    for number, line in enumerate(source.data.decode().split("\n"), 1):
        try:
            if line.strip():
                lat, lon, metres = float(line[12:20]), float(line[21:30]), float(line[31:37])
                sites.append(
                    Site(
                        line[:11],
                        line[41:71].strip(),
                        lat,
                        lon,
                        np.nan if metres < -999 else metres,
                    )
                )
        except ValueError:
            raise InputError(
                f"{source.name}, line {number} is not a line of ghcnd-stations.txt."
            ) from None
    return [StationList(source.name, sites)]
