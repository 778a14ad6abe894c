"""Campbell Scientific's logger files.

TOA5 has a line on the logger, then titles, units and processing. TOACI1 has only the first two.
"""

import re
from dataclasses import replace

from townmet.common.errors import InputError
from townmet.parsing.header_search import split_line
from townmet.parsing.unpacking import Source
from townmet.readers.delimited.contents import read_table
from townmet.readers.delimited.joined import cut_at
from townmet.readers.delimited.publishers import TableFormat
from townmet.readers.evidence import Reading
from townmet.stations.records import FileContents

_FIRST_LINE = re.compile(rb'(?m)^"?(TOA5|TOACI1)"?([,;\t])')


def is_logger_file(source: Source) -> bool:
    return _FIRST_LINE.match(source.data.lstrip()) is not None


def read_logger_file(source: Source, reading: Reading) -> FileContents:
    starts = [match.start() for match in _FIRST_LINE.finditer(source.data)]
    return [found for part in cut_at(source, starts) for found in _read_part(part, reading)]


def _read_part(source: Source, reading: Reading) -> FileContents:
    first = _FIRST_LINE.match(source.data)
    kind = first[1].decode() if first else ""
    header_lines = 4 if kind == "TOA5" else 2
    lines = source.data.split(b"\n", header_lines)
    if not first or len(lines) <= header_lines:
        raise InputError(f"{source.name} has a header but no rows.")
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
