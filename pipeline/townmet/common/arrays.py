"""Arrays in general. Two-dimensional ones are (place, day) until they are stored."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def first_rows(site_of_row: Array, count: int) -> Array:
    """For each of `count` sites, the first row that has it; 0 for a site with no row."""
    rows = np.zeros(count, "int32")
    # Filled from the last row back, so that a site's first row is the one that stays.
    rows[site_of_row[::-1]] = np.arange(len(site_of_row) - 1, -1, -1, dtype="int32")
    return rows
