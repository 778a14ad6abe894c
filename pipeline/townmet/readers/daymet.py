"""Daymet's single-pixel files: a table under lines that give the place."""

import re

import numpy as np

from townmet.readers.context import Reading
from townmet.readers.table.formats import TableFormat
from townmet.readers.table.joined import cut_at
from townmet.readers.table.reading import read_table
from townmet.stations.records import FileContents, Site
from townmet.tables.sources import Source

_PLACE = re.compile(rb"(?m)^Latitude: *(-?\d+\.?\d*) +Longitude: *(-?\d+\.?\d*)")
_ELEVATION = re.compile(rb"Elevation: *(-?\d+\.?\d*) *meters")


def is_daymet(source: Source) -> bool:
    return _PLACE.match(source.data) is not None and b"yday" in source.data[:4096]


def read_daymet(source: Source, reading: Reading) -> FileContents:
    places = list(_PLACE.finditer(source.data))
    contents: FileContents = []
    for place, part in zip(
        places, cut_at(source, [match.start() for match in places]), strict=True
    ):
        height = _ELEVATION.search(part.data[:4096])
        site = Site(
            "", "", float(place[1]), float(place[2]), float(height[1]) if height else np.nan
        )
        contents += read_table(part, reading, TableFormat("Daymet", "Daymet", site))
    return contents
