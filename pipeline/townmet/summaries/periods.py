"""Months, years and other periods, and the means and sums over them."""

from collections.abc import Iterable, Sequence

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import overlap, split_days
from townmet.common.errors import InputError
from townmet.elements.catalogue import variable_named

PERIOD_NAMES = {
    "day": "daily",
    "month": "monthly",
    "year": "yearly",
    "all": "period",
}  # of layers and tables


def cut(days: range, step: int) -> list[range]:
    return [days[start : start + step] for start in range(0, len(days), step)]


def summarise(
    parts: Iterable[tuple[range, dict[str, Array]]],
    periods: Sequence[range],
    names: Sequence[str],
    targets: int,
) -> dict[str, Array]:
    """Means over the valid days. A sum is missing unless every day of its period is valid."""
    totals = {name: np.zeros((2, len(periods), targets)) for name in names}
    starts = np.array([period.start for period in periods])
    for days, values in parts:
        which, firsts = np.unique(
            np.searchsorted(starts, days, side="right") - 1, return_index=True
        )
        for name, cells in values.items():
            totals[name][:, which] += np.add.reduceat(
                [np.nan_to_num(cells), ~np.isnan(cells)], firsts, axis=1, dtype=float
            )
    lengths, found = np.array([[len(period)] for period in periods]), {}
    for name, (total, count) in totals.items():
        is_sum = variable_named(name).cell_method == "sum"
        value = total if is_sum else total / np.maximum(count, 1)
        valid = count == lengths if is_sum else count > 0
        found[name] = np.where(valid, value, np.nan).round(variable_named(name).decimals or 2)
        found[f"{name}_days"] = count.astype("int32")
    return found


def periods_of(days: range, asked: range, period: str) -> list[range]:
    if period not in PERIOD_NAMES:
        raise InputError(
            f"--period is {period!r}, but it should be one of {', '.join(PERIOD_NAMES)}."
        )
    if period in ("day", "all"):
        return cut(days, 1) if period == "day" else [asked]
    around = split_days(range(days.start - 366, days.stop + 366), period[0].upper())
    return [whole for whole in around if overlap(whole, days)]
