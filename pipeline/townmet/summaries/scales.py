"""Colour scales, which maps, layers and the viewer share."""

import datetime as dt
from itertools import pairwise

import numpy as np

from townmet.common.arrays import Array
from townmet.elements.variables import Variable
from townmet.summaries.measures import split_normal_column


def colour_limits(name: str, values: Array) -> tuple[float, float]:
    """The range of the values; for what diverges, as far below zero as above it."""
    subject, ending = split_normal_column(name)
    if ending == "percentile":
        return 0.0, 100.0
    known = values[~np.isnan(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    if ending == "percent":
        return 0.0, 200.0
    if ending in ("anomaly", "once_in") or subject == "water_balance":
        reach = max(abs(low), abs(high)) or 1.0
        return -reach, reach
    return low, high if high > low else low + 1


def colour_steps(column: Variable, count: int) -> list[str]:
    """Even steps along a column's colour map, as #rrggbb."""
    from matplotlib import colormaps, colors

    return [colors.to_hex(step) for step in colormaps[column.colours](np.linspace(0, 1, count))]


def class_labels(column: Variable) -> list[str]:
    """For the classes of "once in so many years", from the lowest to the highest."""
    rarities = column.classes[len(column.classes) // 2 :]
    spans = [*(f"{a} to {b} years" for a, b in pairwise(rarities)), f"{rarities[-1]} years or more"]
    sides = ("Early", "Late") if column.label.endswith("early") else ("Low", "High")
    low, high = ([f"{side}: once in {span}" for span in spans] for side in sides)
    return [*reversed(low), "Near normal", *high]


def class_edges(column: Variable) -> list[float]:
    """Between those classes. Once in exactly 3 years is rare on either side."""
    return [edge - 0.01 * np.sign(edge).item() for edge in column.classes]


def day_of_year_in_words(day_of_year: float, year: int) -> str:
    date = dt.date(year, 1, 1) + dt.timedelta(round(day_of_year) - 1)
    return f"{date.day} {date:%b}"
