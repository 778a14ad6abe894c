"""Pieces as rows of CSV text.

Each distinct value is formatted once, which is what makes it quick.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.elements.variables import Variable
from townmet.export.options import Options
from townmet.summaries.selection import Piece, Selection


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def number_texts(values: Array, decimals: int) -> Array:
    """Text for each value, in the same shape; empty where it is missing."""
    codes, distinct = pd.factorize(values.ravel() + 0)  # adding zero turns -0.0 into 0.0
    texts = np.array([*(f"{value:.{decimals}f}" for value in distinct.tolist()), ""], object)
    return texts[codes].reshape(values.shape)


PLACE_COLUMNS = {
    "lat": Variable("Latitude", "degrees_north", "°", decimals=6, export_title="Latitude (°)"),
    "lon": Variable("Longitude", "degrees_east", "°", decimals=6, export_title="Longitude (°)"),
    "elevation": Variable("Elevation", "m", "m", decimals=1, export_title="Elevation (m)"),
}


def place_columns(piece: Piece, options: Options) -> dict[str, Array]:
    return {name: piece.targets[name].to_numpy() for name in PLACE_COLUMNS if options.with_place}


def text_columns(selection: Selection, piece: Piece, options: Options) -> dict[str, Array]:
    """The period, the place and the values as text that broadcasts to (period, target)."""
    texts = {
        name: np.char.lower(cells.astype(str)).astype(object)
        for name, cells in selection.timeline.columns(piece.periods).items()
    }
    columns = selection.columns(selection.with_flags()) | PLACE_COLUMNS
    numbers = place_columns(piece, options) | piece.values
    return texts | {
        name: number_texts(cells, columns[name].decimals) for name, cells in numbers.items()
    }


def as_lines(columns: Iterable[Array], order: str = "F") -> list[str]:
    """A line for each cell of (period, target): target by target, or in order `C` period
    by period.
    """
    cells = (column.ravel(order).tolist() for column in np.broadcast_arrays(*columns))  # type: ignore[arg-type]
    return list(map(",".join, zip(*cells, strict=True)))
