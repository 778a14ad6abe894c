"""Open-Meteo's CSV: a small table of places, an empty line, and the table of values."""

import re

from townmet.common.days import SECONDS_A_DAY
from townmet.common.errors import InputError
from townmet.common.zones import zone_at
from townmet.parsing.header_search import split_line
from townmet.parsing.numbers import parse_number
from townmet.parsing.unpacking import Source
from townmet.readers.delimited.contents import read_table
from townmet.readers.delimited.joined import cut_at
from townmet.readers.delimited.publishers import TableFormat
from townmet.readers.evidence import Reading
from townmet.stations.records import FileContents, Site

_FIRST_LINE = re.compile(
    rb'(?im)^"?(location_id\W+)?latitude"?([,;\t])"?longitude\W+elevation\W+utc_offset_seconds'
)
_HEADER = re.compile(rb'(?im)^"?(location_id\W+)?time\b')


def is_open_meteo(source: Source) -> bool:
    return _FIRST_LINE.match(source.data.lstrip()) is not None


def read_open_meteo(source: Source, reading: Reading) -> FileContents:
    starts = [match.start() for match in _FIRST_LINE.finditer(source.data)]
    return [found for part in cut_at(source, starts) for found in _read_part(part, reading)]


def _read_part(source: Source, reading: Reading) -> FileContents:
    first, header = _FIRST_LINE.match(source.data), _HEADER.search(source.data)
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
