"""Pieces as rows of CSV text.

Each distinct value is formatted once, which is what makes it quick.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import dates_of
from townmet.elements.variables import Variable
from townmet.summaries.selection import Piece


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text


def number_texts(values: Array, decimals: int) -> Array:
    """Text for each value, in the same shape; empty where it is missing."""
    codes, distinct = pd.factorize(values.ravel() + 0)  # adding zero turns -0.0 into 0.0
    texts = np.array([*(f"{value:.{decimals}f}" for value in distinct.tolist()), ""], object)
    return texts[codes].reshape(values.shape)


def period_columns(piece: Piece, by_day: bool) -> dict[str, Array]:
    """`date`; and for longer periods also their last day, `end_date`, and their length, `days`."""
    first, last = (np.array([[period[end]] for period in piece.periods]) for end in (0, -1))
    if by_day:
        return {"date": dates_of(first)}
    return {
        "date": dates_of(first),
        "end_date": dates_of(last),
        "days": (last - first + 1).astype("int32"),
    }


def text_columns(piece: Piece, columns: Mapping[str, Variable], by_day: bool) -> dict[str, Array]:
    """The period and the values as text that broadcasts to (period, target)."""
    texts = {
        name: cells.astype(str).astype(object)
        for name, cells in period_columns(piece, by_day).items()
    }
    return texts | {
        name: number_texts(piece.values[name], column.decimals) for name, column in columns.items()
    }


def as_lines(columns: Iterable[Array], order: str = "F") -> list[str]:
    """A line for each cell of (period, target): target by target, or in order `C` period
    by period.
    """
    cells = (column.ravel(order).tolist() for column in np.broadcast_arrays(*columns))  # type: ignore[arg-type]
    return list(map(",".join, zip(*cells, strict=True)))
