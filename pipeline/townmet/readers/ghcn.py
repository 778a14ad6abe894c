"""GHCN-Daily: `.dly` files, the long CSV by year or station, and `ghcnd-stations.txt`."""

import re

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements
from townmet.stations.records import Reading, Records, Site, StationList
from townmet.tables.cells import Words
from townmet.tables.dates import NO_DAY, days_from_parts, parse_days
from townmet.tables.headers import Column
from townmet.tables.sources import Source
from townmet.tables.table import Header, Table, conversion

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


def _codes() -> dict[str, tuple[str, float]]:
    """For each of GHCN's codes: the element, and the scale to townmet's unit."""
    found = {}
    for name, observed in observed_elements().items():
        for title in observed.titles_in("GHCN"):
            code, _, unit = title.partition(" ")
            found[code] = name, conversion(name, unit, "GHCN")[0]
    return found


def is_dly(source: Source) -> bool:
    return _DLY.match(source.data) is not None


def is_long(source: Source) -> bool:
    return _LONG.match(source.data) is not None


def is_station_list(source: Source) -> bool:
    return _LIST.match(source.data) is not None


def read_dly(source: Source, reading: Reading) -> Records:
    codes = _codes()
    numbered = [(n, line) for n, line in enumerate(source.data.split(b"\n"), 1) if line.strip()]
    for number, line in numbered:
        if (
            not _DLY.match(line)
            or not _DLY_WIDTH - 3 <= len(line.rstrip()) <= _DLY_WIDTH
            or not line.isascii()
        ):
            raise InputError(f"{source.name}, line {number} is cut short or not a GHCN-Daily line.")
    wanted = [
        (n, line.ljust(_DLY_WIDTH).decode())
        for n, line in numbered
        if line[17:21].decode() in codes
    ]
    values = []
    for number, text in wanted:
        try:
            values += [int(text[at : at + 5]) for at in range(21, _DLY_WIDTH, 8)]
            int(text[11:17])
        except ValueError:
            raise InputError(
                f"{source.name}, line {number} has a value that is not a whole number."
            ) from None
    ids, elements = (
        Words.of(text[part] for _, text in wanted) for part in (slice(11), slice(17, 21))
    )
    year, month = (
        np.repeat([int(text[a:b]) for _, text in wanted], 31) for a, b in ((11, 15), (15, 17))
    )
    days = days_from_parts(year, month, np.tile(np.arange(1, 32), len(wanted)))
    failed = np.array(
        [text[at] != " " for _, text in wanted for at in range(27, _DLY_WIDTH, 8)], bool
    )
    lines = np.repeat(np.array([number for number, _ in wanted], "uint32"), 31)
    ids, elements = (Words(np.repeat(column.codes, 31), column.texts) for column in (ids, elements))
    return _records(
        source.name, reading, ids, days, elements, np.array(values, float), failed, lines
    )


def read_long(source: Source, reading: Reading) -> Records:
    match = _LONG.match(source.data)
    separator, start = (
        (match["separator"].decode(), max(0, match.end("header"))) if match else (",", 0)
    )
    width = source.data[start : start + 200].strip().split(b"\n")[0].count(separator.encode()) + 1
    if width < 6:
        raise InputError(f"{source.name} looks like GHCN-Daily but lacks the flag columns.")
    roles = {"id": 0, "date": 1, "element": 2, "value": 3, "quality": 5}
    columns = {role: Column(at, "") for role, at in roles.items()}
    table = Table.read(source, Header(["GHCN"] * width, columns, separator, start, []), ["value"])
    values, unreadable, _ = table.numbers("value")
    days = parse_days(table.words("date"), reading.options.date_order, table.name, table.lines)
    if faulty := [line for line, _ in table.ragged] + table.lines[unreadable].tolist():
        raise InputError(
            f"{source.name}, line {min(faulty)} is cut short or not a GHCN-Daily line."
        )
    quality = table.words("quality")
    failed = np.array([bool(text) for text in quality.texts])[quality.codes]
    return _records(
        table.name,
        reading,
        table.words("id"),
        days,
        table.words("element"),
        values,
        failed,
        table.lines,
    )


def _records(
    file: str,
    reading: Reading,
    ids: Words,
    days: Array,
    elements: Words,
    values: Array,
    failed: Array,
    lines: Array,
) -> Records:
    """A row for each value, so that each keeps its own line."""
    columns = {}
    for element, (variable, scale) in _codes().items():
        if element in elements.texts:
            here = (elements.codes == elements.texts.index(element)) & (values != _MISSING)
            columns[variable] = np.where(here, values * scale, np.nan).round(4).astype("float32")
    for variable in ("tmax", "tmin"):
        columns.setdefault(variable, np.full(len(days), np.nan, "float32"))
    records = Records(
        file, "GHCN-Daily", [Site(text) for text in ids.texts], ids.codes, days, lines, columns
    )
    filled = records.has_value()
    records.report(
        reading.findings,
        "rejected",
        "date",
        "not a date",
        np.flatnonzero(filled & (days == NO_DAY)),
    )
    for variable in columns:
        records.leave_out(
            reading.findings, variable, failed, "flag", "it failed a GHCN quality check"
        )
    return records.where(filled & (days != NO_DAY))


def read_station_list(source: Source, reading: Reading) -> StationList:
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
    return StationList(source.name, sites)
