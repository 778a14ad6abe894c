"""RClimDex and Climpact: year, month, day, precipitation, Tmax and Tmin, with no header."""

import re
from dataclasses import replace

import numpy as np

from townmet.common.errors import InputError
from townmet.parsing.unpacking import Source
from townmet.readers.delimited.contents import read_table
from townmet.readers.delimited.publishers import TableFormat
from townmet.readers.evidence import Reading
from townmet.stations.records import FileContents, Records

_ROW = re.compile(
    rb"\s*[12]\d{3}(\.0)?([ \t,;]+[0-3]?\d(\.0)?){2}([ \t,;]+(-?[\d.]+|NA|NaN)){3}[ \t]*(\n|$)"
)
_HEADER = b"year,month,day,precip (mm),tmax (C),tmin (C)\n"


def is_rclimdex(source: Source) -> bool:
    return _ROW.match(source.data) is not None


def read_rclimdex(source: Source, reading: Reading) -> FileContents:
    rows = (
        re.sub(rb"[ \t]*[,;][ \t]*|[ \t]+", b",", line.strip()) for line in source.data.split(b"\n")
    )
    table = replace(source, data=_HEADER + b"\n".join(rows), first_line=source.first_line - 1)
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
    """It is never negative, and some of any ten days are all but dry."""
    known = values[~np.isnan(values)]
    return not len(known) or ((known < 0).mean() < 0.01 and (len(known) < 10 or known.min() < 1))
