"""Formats that are a plain table once their own first lines are read, or a header is added."""

import re
from dataclasses import replace

import numpy as np

from townmet.common.days import SECONDS_A_DAY
from townmet.common.errors import EmptyFile, InputError
from townmet.common.zones import zone_at
from townmet.parsing.headers import split_line
from townmet.parsing.numbers import parse_number
from townmet.parsing.sources import FileBytes, names_of
from townmet.readers.delimited.header import cut_at
from townmet.readers.delimited.publishers import TableFormat
from townmet.readers.delimited.rows import read_table
from townmet.readers.evidence import ReadContext
from townmet.stations.records import FileContents, Records, Site

_CAMPBELL_FIRST_LINE = re.compile(rb'(?m)^"?(TOA5|TOACI1)"?([,;\t])')

_DAYMET_PLACE = re.compile(rb"(?m)^Latitude: *(-?\d+\.?\d*) +Longitude: *(-?\d+\.?\d*)")
_DAYMET_ELEVATION = re.compile(rb"Elevation: *(-?\d+\.?\d*) *meters")

_OPEN_METEO_FIRST_LINE = re.compile(
    rb'(?im)^"?(location_id\W+)?latitude"?([,;\t])"?longitude\W+elevation\W+utc_offset_seconds'
)
_OPEN_METEO_HEADER = re.compile(rb'(?im)^"?(location_id\W+)?time\b')

_AIMM_HEADER = re.compile(rb"(?im)^(?=.*\bTMAXC\b)(?=.*\bTMINC\b)(?=.*\bPRECMM\b).*$")

_RCLIMDEX_ROW = re.compile(
    rb"\s*[12]\d{3}(\.0)?([ \t,;]+[0-3]?\d(\.0)?){2}([ \t,;]+(-?[\d.]+|NA|NaN)){3}[ \t]*(\n|$)"
)
_RCLIMDEX_HEADER = b"year,month,day,precip (mm),tmax (C),tmin (C)\n"


# Campbell Scientific: TOA5 has a line on the logger, then titles, units and processing.
# TOACI1 has only the first two.


def is_logger_file(source: FileBytes) -> bool:
    return _CAMPBELL_FIRST_LINE.match(source.data.lstrip()) is not None


def read_logger_file(source: FileBytes, reading: ReadContext) -> FileContents:
    starts = [match.start() for match in _CAMPBELL_FIRST_LINE.finditer(source.data)]
    return [found for part in cut_at(source, starts) for found in _read_logger_part(part, reading)]


def _read_logger_part(source: FileBytes, reading: ReadContext) -> FileContents:
    first = _CAMPBELL_FIRST_LINE.match(source.data)
    kind = first[1].decode() if first else ""
    header_lines = 4 if kind == "TOA5" else 2
    lines = source.data.split(b"\n", header_lines)
    if not first or len(lines) <= header_lines:
        raise EmptyFile(f"{source.name} has a header but no rows.")
    about, titles, *rest = (split_line(line.decode(), first[2].decode()) for line in lines[:-1])
    processing = dict(zip(titles, rest[1], strict=False)) if rest else {}
    known = TableFormat(
        f"Campbell {kind}",
        "TOA5",
        names=(about[1],),
        sampled=tuple(title for title, way in processing.items() if way == "Smp"),
    )
    # Lines that are no part of the table are emptied, so that the others keep their numbers.
    kept = [b"" if number in (0, 3) else line for number, line in enumerate(lines)]
    return read_table(replace(source, data=b"\n".join(kept)), reading, known)


# Daymet's single pixels: a table under lines that give the place


def is_daymet(source: FileBytes) -> bool:
    return _DAYMET_PLACE.match(source.data) is not None and b"yday" in source.data[:4096]


def read_daymet(source: FileBytes, reading: ReadContext) -> FileContents:
    places = list(_DAYMET_PLACE.finditer(source.data))
    contents: FileContents = []
    for place, part in zip(
        places, cut_at(source, [match.start() for match in places]), strict=True
    ):
        height = _DAYMET_ELEVATION.search(part.data[:4096])
        site = Site(
            "", "", float(place[1]), float(place[2]), float(height[1]) if height else np.nan
        )
        contents += read_table(part, reading, TableFormat("Daymet", "Daymet", site))
    return contents


# Open-Meteo: a small table of places, an empty line, and the table of values


def is_open_meteo(source: FileBytes) -> bool:
    return _OPEN_METEO_FIRST_LINE.match(source.data.lstrip()) is not None


def read_open_meteo(source: FileBytes, reading: ReadContext) -> FileContents:
    starts = [match.start() for match in _OPEN_METEO_FIRST_LINE.finditer(source.data)]
    return [
        found for part in cut_at(source, starts) for found in _read_open_meteo_part(part, reading)
    ]


def _read_open_meteo_part(source: FileBytes, reading: ReadContext) -> FileContents:
    first, header = (
        _OPEN_METEO_FIRST_LINE.match(source.data),
        _OPEN_METEO_HEADER.search(source.data),
    )
    if not first or not header:
        raise InputError(f"{source.name} has Open-Meteo's places but no table of values.")
    if first[1]:
        raise InputError(f"{source.name} holds several places. Ask Open-Meteo for a file for each.")
    places, table = cut_at(source, [header.start()])
    cells = split_line(places.data.decode().split("\n")[1], first[2].decode())[:4]
    numbers = [number for cell in cells if (number := parse_number(cell, None, False)) is not None]
    if len(numbers) < 4:
        raise InputError(f"{source.name}, line {source.first_line + 1} does not give a place.")
    *place, offset_s = numbers  # one offset for the whole file, across changes of the clock too
    zone = zone_at(round(offset_s)) if abs(offset_s) < SECONDS_A_DAY else ""
    return read_table(
        table, reading, TableFormat("Open-Meteo", "", Site("", "", *place), zone=zone)
    )


# Alberta's irrigation model, AIMM: a station's year, in a file named like Lethbridge26.txt


def is_aimm(source: FileBytes) -> bool:
    return _AIMM_HEADER.search(source.data, 0, 400) is not None


def read_aimm(source: FileBytes, reading: ReadContext) -> FileContents:
    if not _AIMM_HEADER.sub(b"", source.data).strip():
        reason = "this file has only its header, as that of a closed station does"
        reading.findings.add("note", "file", reason, file=source.name)
        return []
    without_year = re.sub(r"[ _-]?(19|20)?\d\d( \(\d+\))?$", "", names_of(source)[-1])
    known = TableFormat("AIMM", "AIMM", names=(without_year or names_of(source)[-1],))
    return read_table(source, reading, known)


# RClimDex and Climpact: year, month, day, precipitation, Tmax and Tmin, with no header


def is_rclimdex(source: FileBytes) -> bool:
    return _RCLIMDEX_ROW.match(source.data) is not None


def read_rclimdex(source: FileBytes, reading: ReadContext) -> FileContents:
    rows = (
        re.sub(rb"[ \t]*[,;][ \t]*|[ \t]+", b",", line.strip()) for line in source.data.split(b"\n")
    )
    table = replace(
        source, data=_RCLIMDEX_HEADER + b"\n".join(rows), first_line=source.first_line - 1
    )
    contents = read_table(table, reading, TableFormat("RClimDex"))
    for records in contents:
        if isinstance(records, Records) and not _could_be_precipitation(
            records.values_of("precip")
        ):
            raise InputError(
                f"{source.name} has no header. RClimDex's order is year, month, day, "
                "precipitation, Tmax and Tmin, but the fourth column is not like precipitation. "
                "Add a line of titles."
            )
    return contents


def _could_be_precipitation(values: np.ndarray) -> bool:
    """Whether values could be precipitation: hardly ever negative, and nearly dry on some day."""
    known = values[~np.isnan(values)]
    return not len(known) or ((known < 0).mean() < 0.01 and (len(known) < 10 or known.min() < 1))
