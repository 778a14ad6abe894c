"""Totals that two of a station's files both have, under other stamps or at another interval."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array

_SAME_MOMENT_S = 60
_FEWEST_READINGS, _REGULAR_SHARE = 6, 0.8  # for a file to show its interval


class _Table(NamedTuple):
    """One file's readings. Of two tables, the greater is the one that counts."""

    interval_s: int
    file: int
    rows: Array  # in order of time


def is_counted_elsewhere(moment: Array, file: Array, values: Array) -> Array:
    """Whether each amount lies within the interval of another file's reading, which counts instead.

    That is the file with the longer interval, or else the later one.
    """
    is_counted, tables = np.zeros(len(moment), bool), []
    order = np.lexsort((moment, file))
    for rows in np.split(order, np.flatnonzero(np.diff(file[order])) + 1):
        gaps = np.diff(moment[rows])
        if len(rows) < _FEWEST_READINGS or (usual := np.median(gaps)) <= 2 * _SAME_MOMENT_S:
            continue
        if (np.abs(gaps - usual) <= _SAME_MOMENT_S).mean() >= _REGULAR_SHARE:
            tables.append(_Table(60 * round(usual / 60), file[rows[0]], rows))
    if len({(t.interval_s, moment[t.rows[0]] % t.interval_s) for t in tables}) < 2:
        return is_counted
    for lesser, greater in combinations(sorted(tables), 2):
        stamps, ends = moment[lesser.rows], moment[greater.rows]
        if stamps[0] > ends[-1] + _SAME_MOMENT_S or stamps[-1] < ends[0] - greater.interval_s:
            continue
        end = np.searchsorted(ends, stamps - _SAME_MOMENT_S).clip(max=len(ends) - 1)
        until_s = ends[end] - stamps
        is_within = (until_s >= -_SAME_MOMENT_S) & (until_s < greater.interval_s - _SAME_MOMENT_S)
        coincides = np.abs(until_s) <= _SAME_MOMENT_S
        # Files that take turns have no moment in common, and a copy of some rows changes nothing.
        is_copy = (until_s == 0) & (values[lesser.rows] == values[greater.rows[end]])
        if (coincides & ~is_copy).any():
            is_counted[lesser.rows[is_within & (until_s != 0)]] = True
            is_counted[lesser.rows[until_s == 0]] |= lesser.interval_s < greater.interval_s
    return is_counted
