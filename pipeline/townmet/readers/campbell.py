"""Campbell Scientific's TOA5 logger files: a line on the logger, titles, units and processing."""

import re
from dataclasses import replace

import numpy as np

from townmet.common.errors import InputError
from townmet.readers.context import Reading
from townmet.readers.table.formats import TableFormat
from townmet.readers.table.joined import cut_at
from townmet.readers.table.reading import read_table
from townmet.stations.records import FileContents, Records
from townmet.tables.header_search import split_line
from townmet.tables.sources import Source

_FIRST_LINE = re.compile(rb'(?m)^"?TOA5"?([,;\t])')
_NOON_S = 12 * 3600


def is_toa5(source: Source) -> bool:
    return _FIRST_LINE.match(source.data.lstrip()) is not None


def read_toa5(source: Source, reading: Reading) -> FileContents:
    contents: FileContents = []
    for part in cut_at(source, [match.start() for match in _FIRST_LINE.finditer(source.data)]):
        lines = part.data.split(b"\n", 4)
        first = _FIRST_LINE.match(lines[0])
        if len(lines) < 5 or not first:
            raise InputError(f"{part.name} has a header but no rows.")
        logger = split_line(lines[0].decode(), first[1].decode())[1]
        table = replace(part, data=b"\n".join([b"", lines[1], lines[2], b"", lines[4]]))
        for found in read_table(
            table, reading, TableFormat("Campbell TOA5", "TOA5", names=(logger,))
        ):
            if isinstance(found, Records) and reading.options.day_shift is None:
                found = _on_the_day_summed_up(found)
            contents.append(found)
    return contents


def _on_the_day_summed_up(records: Records) -> Records:
    """A logger stamps a row when its period ends, so midnight belongs to the day before."""
    if records.time is None or (records.time == 0).all():
        return replace(records, day=records.day - 1, day_settled=True)
    times = np.unique(records.time)
    if len(times) == 1 and times[0] < _NOON_S:
        raise InputError(
            f"{records.file}: "
            f"the logger ends its day at {times[0] // 3600}:{times[0] // 60 % 60:02}, "
            "so most of a row belongs to the day before. Say which day it stands for with "
            "input.day_shift=-1 (or 0)."
        )
    return replace(records, day=records.day - (records.time == 0).astype("int32"), day_settled=True)
