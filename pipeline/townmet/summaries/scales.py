"""Colour scales, which maps, layers and the viewer share."""

import numpy as np

from townmet.common.arrays import Array
from townmet.elements.variables import Variable
from townmet.summaries.measures import split_normal_column


def colour_limits(name: str, values: Array) -> tuple[float, float]:
    """The range of the values; for what diverges, as far below zero as above it."""
    ending = split_normal_column(name)[1]
    if ending == "percentile":
        return 0.0, 100.0
    known = values[~np.isnan(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    if ending == "anomaly" or name in ("water_balance", "water_balance_normal"):
        reach = max(abs(low), abs(high)) or 1.0
        return -reach, reach
    return low, high if high > low else low + 1


def colour_steps(column: Variable, count: int) -> list[str]:
    """Even steps along a column's colour map, as #rrggbb."""
    from matplotlib import colormaps, colors

    return [colors.to_hex(step) for step in colormaps[column.colours](np.linspace(0, 1, count))]
