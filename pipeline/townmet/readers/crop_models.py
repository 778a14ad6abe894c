"""The weather files of DSSAT (.WTH) and APSIM (.met), each turned into a plain table."""

import re
from dataclasses import replace

import numpy as np

from townmet.common.days import date_of
from townmet.common.errors import InputError
from townmet.readers.context import Reading
from townmet.readers.table.formats import TableFormat
from townmet.readers.table.joined import cut_at
from townmet.readers.table.reading import read_table
from townmet.stations.records import FileContents, Records, Site
from townmet.tables.dates import NO_DAY, day_of_yyddd
from townmet.tables.numbers import parse_number
from townmet.tables.sources import Source

_DSSAT_SITE = re.compile(rb"(?im)^(?:[*$]WEATHER.*\n(?:[^@\n]*\n)*?)?@ *INSI\b")
_DSSAT_DAYS = re.compile(rb"(?im)^@ *DATE +[A-Z]")
_APSIM = re.compile(rb"(?im)^ *\[weather[.\w]*\]")


def is_dssat(source: Source) -> bool:
    return _DSSAT_DAYS.search(source.data[:8192]) is not None


def is_apsim(source: Source) -> bool:
    return _APSIM.search(source.data[:8192]) is not None


def read_dssat(source: Source, reading: Reading) -> FileContents:
    starts = [match.start() for match in _DSSAT_SITE.finditer(source.data)]
    return [found for part in cut_at(source, starts[1:]) for found in _read_dssat(part, reading)]


def _read_dssat(source: Source, reading: Reading) -> FileContents:
    rows, titles = [], ""
    about: dict[str, str] = {}
    for line in source.data.decode().split("\n"):
        cells: dict[str, str] = {}
        if line.startswith("@"):
            titles = line.partition("!")[0]
        elif line.strip() and line.lstrip()[0] not in "!*$" and titles:
            cells = _under_titles(titles, line.partition("!")[0])
        if "DATE" in cells:
            day = day_of_yyddd(cells["DATE"])
            rows.append(
                ",".join((cells | ({} if day == NO_DAY else {"DATE": str(date_of(day))})).values())
            )
        else:
            about |= cells
            is_header = line.startswith("@") and "DATE" in titles.upper()
            rows.append(",".join(titles[1:].split()) if is_header else "")
    lat, lon, elevation = (_number(about.get(title, "")) for title in ("LAT", "LONG", "ELEV"))
    known = TableFormat(
        "DSSAT", "DSSAT", Site("", "", lat, lon, elevation), (about.get("INSI", ""),)
    )
    contents = read_table(replace(source, data="\n".join(rows).encode()), reading, known)
    height = _number(about.get("WNDHT", ""))
    return [
        replace(found, wind_height_m=height) if isinstance(found, Records) and height > 0 else found
        for found in contents
    ]


def _under_titles(titles: str, line: str) -> dict[str, str]:
    """A value ends where its title ends. That matters only where some are blank or run together."""
    names, values = titles[1:].upper().split(), line.split()
    if len(values) != len(names):
        ends = [match.end() for match in re.finditer(r"[^@\s]+", titles)]
        values = [line[start:end].strip() for start, end in zip([0, *ends], ends, strict=False)]
    return dict(zip(names, values, strict=True))


def _number(text: str) -> float:
    number = parse_number(text, None, False)
    return np.nan if number is None or number == -99 else number


def read_apsim(source: Source, reading: Reading) -> FileContents:
    starts = [match.start() for match in _APSIM.finditer(source.data)]
    return [found for part in cut_at(source, starts[1:]) for found in _read_apsim(part, reading)]


def _read_apsim(source: Source, reading: Reading) -> FileContents:
    rows, constants = [], {}
    for line in source.data.decode().split("\n"):
        line = line.partition("!")[0].strip()
        if match := re.match(r"(\w+) *= *([^\s(]*)", line):
            constants[match[1].lower()] = match[2]
        cells = [] if match or line.startswith("[") else line.split()
        if "day" in map(str.lower, cells) and "month" not in map(str.lower, cells):
            cells = ["day_of_year" if cell.lower() == "day" else cell for cell in cells]
        rows.append(",".join(cells))
    if not any(rows):
        raise InputError(f"{source.name} has APSIM's first line but no rows.")
    lat, lon, elevation = (
        _number(constants.get(name, "")) for name in ("latitude", "longitude", "elevation")
    )
    known = TableFormat(
        "APSIM", "APSIM", Site("", "", lat, lon, elevation), (constants.get("site", ""),)
    )
    return read_table(replace(source, data="\n".join(rows).encode()), reading, known)
