"""Alberta's townships from the rules of the third system of survey."""

import re
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd

from townmet.common.arrays import Array

_CHAIN_M = 20.1168
_HEIGHT_M = 483 * _CHAIN_M  # six miles and three road allowances
_WIDTH_M = 486 * _CHAIN_M  # six miles and six road allowances
_SEMI_MAJOR_M, _ECCENTRICITY_SQUARED = 6378206.4, 0.006768657997  # Clarke 1866
_ROWS = 126
# The fourth to sixth meridians as surveyed, then the west border.
_MERIDIANS = {4: -110.0056, 5: -114.0020, 6: -118.0005, 7: -120.0014}
# For each meridian: {first township row of a band: the last range in that band}.
# fmt: off
_NORTH = {55: 27, 71: 26, 91: 25, 107: 24, 123: 23}
_LAST_RANGE = {
    4: {1: 30, 19: 29, 35: 28, **_NORTH},
    5: {1: 2, 3: 4, 5: 5, 7: 6, 9: 5, 11: 6, 12: 5, 13: 6, 16: 7, 18: 10, 20: 11, 21: 12, 23: 13,
        24: 14, 25: 15, 26: 16, 27: 17, 29: 18, 31: 21, 33: 22, 34: 23, 36: 26, 37: 27, 40: 28,
        **_NORTH},
    6: {1: 0, 39: 2, 41: 3, 45: 5, 47: 6, 48: 9, 49: 10, 50: 12, 51: 13, 53: 14, 54: 13, 55: 14,
        75: 13, 107: 12},
}
# fmt: on
_CODE = re.compile(
    r"T(?:WP)?\W*(\d{1,3})\W*R(?:GE)?\W*(\d{1,2})\W*W(\d)M?", re.IGNORECASE | re.ASCII
)


def township_code(text: str) -> str | None:
    """`T053R24W4` for that code in any common spelling, such as `t53 r24 w4`; else None."""
    match = _CODE.fullmatch(text.strip())
    return code_of(*map(int, match.groups())) if match else None


def code_of(township: int, range_: int, meridian: int) -> str:
    return f"T{township:03}R{range_:02}W{meridian}"


def _township_lines() -> Array:
    """Latitudes [radians] of the lines between rows, by steps of equal meridian arc from 49 N."""

    def step(lat: float) -> float:
        stretch = (1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2) ** 1.5
        return float(_HEIGHT_M * stretch / (_SEMI_MAJOR_M * (1 - _ECCENTRICITY_SQUARED)))

    lines = [np.radians(49.0)]
    for _ in range(_ROWS):
        middle = lines[-1] + step(lines[-1]) / 2
        lines.append(lines[-1] + step(middle))
    return np.array(lines)


def last_range(meridian: int, row: int) -> int:
    """The number of the westernmost range of this row, west of this meridian."""
    bands = _LAST_RANGE[meridian]
    return bands[max(first_row for first_row in bands if first_row <= row)]


def survey_townships() -> pd.DataFrame:
    """Numbers, centres and edges of all townships: south to north, each row from east to west.

    Edges run along the middle of the road allowances, so that outlines meet.
    """
    numbers = [
        (row, range_, meridian)
        for row in range(1, _ROWS + 1)
        for meridian in _LAST_RANGE
        for range_ in range(1, last_range(meridian, row) + 1)
    ]
    rows, ranges, meridians = np.array(numbers).T
    lines = _township_lines()
    # Ranges are measured along the nearest base line, which is every fourth line.
    base = lines[4 * ((rows + 1) // 4)]
    parallel_m = (
        _SEMI_MAJOR_M * np.cos(base) / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(base) ** 2)
    )
    width = np.degrees(_WIDTH_M / parallel_m)
    longitudes = np.array(list(_MERIDIANS.values()))
    own_meridian, next_meridian = longitudes[meridians - 4], longitudes[meridians - 3]
    east = own_meridian - (ranges - 1) * width
    west = np.maximum(own_meridian - ranges * width, next_meridian)
    south, north = np.degrees(lines[rows - 1]), np.degrees(lines[rows])
    degrees = {"lat": (south + north) / 2, "lon": (east + west) / 2}
    degrees |= {"south": south, "north": north, "east": east, "west": west}
    # Rounded so that every machine gets the same centres, which archives compare.
    columns = {name: values.round(6) for name, values in degrees.items()}
    index = pd.Index([code_of(*number) for number in numbers], name="township_id")
    return pd.DataFrame(
        {**columns, "meridian": meridians, "range": ranges, "township_number": rows}, index
    )


@cache
def _with_elevations() -> pd.DataFrame:
    text = (resources.files(__package__) / "elevations.txt").read_text()
    metres = " ".join(line for line in text.splitlines() if not line.startswith("#")).split()
    return survey_townships().assign(elevation=np.array(metres, dtype=float))


def list_townships() -> pd.DataFrame:
    """Alberta's 7,179 townships, from south to north and each row from east to west.

    Returns
    -------
    pandas.DataFrame
        Indexed by code, such as `T053R24W4`. Columns: `lat` and `lon` of the centre and the edges
        `south`, `north`, `east` and `west` [degrees, NAD83]; `meridian`, `range` and
        `township_number`; mean `elevation` [m].

    References
    ----------
    Outlines follow the rules of the third system of survey. Elevations come from pvlib's altitude
    map.

    Examples
    --------
    >>> len(townmet.list_townships())
    7179
    """
    return _with_elevations().copy()


def township_at(lat: Array, lon: Array) -> Array:
    """The position in `list_townships` of the township that holds each point, or -1."""
    table = _with_elevations()
    lines = np.append(np.unique(table["south"]), table["north"].max())
    east, west, rows = (table[name].to_numpy() for name in ("east", "west", "township_number"))
    row = np.searchsorted(lines, lat, side="right")
    # The table is sorted by row and then westward, so one search finds both.
    found = np.searchsorted(rows * 1000 - east, row * 1000 - lon, side="right") - 1
    inside = (found >= 0) & (rows[found] == row) & (lon >= west[found])
    return np.where(inside, found, -1)


def sample_points(townships: pd.DataFrame, per_side: int) -> tuple[Array, Array]:
    """Latitudes and longitudes of an even lattice inside each township, one township to a row."""
    shares = (np.arange(per_side) + 0.5) / per_side
    south, north, west, east = (
        townships[[edge]].to_numpy() for edge in ("south", "north", "west", "east")
    )
    lat = south + (north - south) * np.repeat(shares, per_side)
    return lat, west + (east - west) * np.tile(shares, per_side)
