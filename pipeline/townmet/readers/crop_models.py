"""The weather files of DSSAT (.WTH) and APSIM (.met), each turned into a plain table."""

import re
from dataclasses import replace

import numpy as np

from townmet.common.days import date_of
from townmet.common.errors import EmptyFile
from townmet.parsing.dates import NO_DAY, day_of_yyddd
from townmet.parsing.numbers import parse_number
from townmet.parsing.sources import FileBytes
from townmet.readers.delimited.header import cut_at
from townmet.readers.delimited.publishers import TableFormat
from townmet.readers.delimited.rows import read_table
from townmet.readers.evidence import ReadContext
from townmet.stations.records import FileContents, Site

_DSSAT_SITE = re.compile(rb"(?im)^(?:[*$]WEATHER.*\n(?:[^@\n]*\n)*?)?@ *INSI\b")
_DSSAT_DAYS = re.compile(rb"(?im)^@ *DATE +[A-Z]")
_APSIM = re.compile(rb"(?im)^ *\[weather[.\w]*\]")


def is_dssat(source: FileBytes) -> bool:
    return _DSSAT_DAYS.search(source.data[:8192]) is not None


def is_apsim(source: FileBytes) -> bool:
    return _APSIM.search(source.data[:8192]) is not None


def read_dssat(source: FileBytes, reading: ReadContext) -> FileContents:
    starts = [match.start() for match in _DSSAT_SITE.finditer(source.data)]
    return [found for part in cut_at(source, starts[1:]) for found in _read_dssat(part, reading)]


def _read_dssat(source: FileBytes, reading: ReadContext) -> FileContents:
    """Read a DSSAT weather file as a table, with a flag column for the letter after each value."""
    rows, titles = [], ""
    about: dict[str, str] = {}
    for line in source.data.decode().split("\n"):
        cells: dict[str, str] = {}
        if line.startswith("@"):
            titles = line.partition("!")[0]
        elif line.strip() and line.lstrip()[0] not in "!*$" and titles:
            cells = _under_titles(titles, line.partition("!")[0])
        if "DATE" in cells:
            date = cells.pop("DATE")
            day = day_of_yyddd(date)
            pairs = map(_value_and_flag, cells.values())
            rows.append(",".join([date if day == NO_DAY else str(date_of(day)), *pairs]))
        elif line.startswith("@") and "DATE" in (names := titles[1:].upper().split()):
            rows.append(",".join(["DATE", *(f"{n},{n} Flag" for n in names if n != "DATE")]))
        else:
            about |= cells
            rows.append("")
    lat, lon, elevation = (_number(about.get(title, "")) for title in ("LAT", "LONG", "ELEV"))
    height = _number(about.get("WNDHT", ""))
    known = TableFormat(
        "DSSAT",
        "DSSAT",
        Site("", "", lat, lon, elevation),
        (about.get("INSI", ""),),
        wind_height_m=height if height > 0 else None,
    )
    contents = read_table(replace(source, data="\n".join(rows).encode()), reading, known)
    return [
        replace(
            found,
            columns=tuple(use for use in found.columns if not use.title.endswith(" Flag")),
            ignored=tuple(title for title in found.ignored if not title.endswith(" Flag")),
        )
        for found in contents
    ]


def _value_and_flag(cell: str) -> str:
    """Split a DSSAT cell into value and flag. A letter after the value marks an estimate."""
    return f"{cell[:-1]},E" if re.fullmatch(r"-?[\d.]+[A-Za-z]", cell) else f"{cell},"


def _under_titles(titles: str, line: str) -> dict[str, str]:
    """Match the values of a DSSAT line to their titles.

    Where values are blank or run together, each value ends where its title ends.
    """
    names, values = titles[1:].upper().split(), line.split()
    if len(values) == len(names):
        return dict(zip(names, values, strict=True))
    ends = [match.end() for match in re.finditer(r"[^@\s]+", titles)]
    if names[0] == "DATE" and (date := re.match(r"\s*\d+", line)):
        # A year of four digits is longer than its title, and may push the whole row along.
        value_ends = {match.end() for match in re.finditer(r"[\d.]+", line)}
        pushed = [end + date.end() - ends[0] for end in ends]
        ends = max(ends, pushed, key=lambda option: len(value_ends.intersection(option)))
        ends[0] = date.end()
        ends = [end + line[end : end + 1].isalpha() for end in ends]
    values = [line[start:end].strip() for start, end in zip([0, *ends], ends, strict=False)]
    return dict(zip(names, values, strict=True))


def _number(text: str) -> float:
    number = parse_number(text, None, False)
    return np.nan if number is None or number == -99 else number


def read_apsim(source: FileBytes, reading: ReadContext) -> FileContents:
    starts = [match.start() for match in _APSIM.finditer(source.data)]
    return [found for part in cut_at(source, starts[1:]) for found in _read_apsim(part, reading)]


def _read_apsim(source: FileBytes, reading: ReadContext) -> FileContents:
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
        raise EmptyFile(f"{source.name} has APSIM's first line but no rows.")
    lat, lon, elevation = (
        _number(constants.get(name, "")) for name in ("latitude", "longitude", "elevation")
    )
    known = TableFormat(
        "APSIM", "APSIM", Site("", "", lat, lon, elevation), (constants.get("site", ""),)
    )
    return read_table(replace(source, data="\n".join(rows).encode()), reading, known)
