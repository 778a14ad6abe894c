"""Daymet's single-pixel files: a table under lines that give the place."""

import re

import numpy as np

from townmet.parsing.unpacking import Source
from townmet.readers.delimited.contents import read_table
from townmet.readers.delimited.joined import cut_at
from townmet.readers.delimited.publishers import TableFormat
from townmet.readers.evidence import Reading
from townmet.stations.records import FileContents, Site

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
