"""Precipitation against the neighbours'. Showers are local, so these checks only ever report.

Arrays are (station, day), and nothing is edited.
"""

import numpy as np

from townmet.checks.neighbour_series import NEIGHBOURS, mean_of_neighbours
from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours

NEIGHBOURHOOD_KM = 100.0
# A dry spell is suspect if it lasts so long, while the neighbours have this much on so many days.
DRY_DAYS, _MISSED_MM, _MISSED_DAYS = 21, 40.0, 8
_MISSED_DAY_MM = 2  # the neighbours' mean from which a day counts as one of those
# An amount is suspect from this size, if it is so many times the most of any neighbour.
_LARGE_MM, LONE_FACTOR = 40.0, 5
# A total is suspect if it is off by this factor, over so many days, where the neighbours had this.
_TOTAL_FACTOR, _TOTAL_DAYS, _TOTAL_MM = 7, 28, 40.0


def starts_a_dry_spell_among_wet_neighbours(precip: Array, others: Neighbours) -> Array:
    """The first day of each run of zeros that lasts for weeks while it rains all around."""
    theirs = mean_of_neighbours(precip, others)
    is_zero = precip == 0
    # Each wet day begins a new spell. Days without a report neither end one nor count in it.
    spell = np.cumsum(precip > 0, axis=1) + (precip.shape[1] + 1) * np.arange(len(precip))[:, None]
    spell, around = spell[is_zero], np.nan_to_num(theirs[is_zero])
    suspect = (
        (np.bincount(spell) >= DRY_DAYS)
        & (np.bincount(spell, around) >= _MISSED_MM)
        & (np.bincount(spell, around >= _MISSED_DAY_MM) >= _MISSED_DAYS)
    )
    flags = np.zeros(precip.shape, bool)
    flags[is_zero] = suspect[spell] & (np.diff(spell, prepend=-1) != 0)
    return flags


def is_a_lone_amount(precip: Array, others: Neighbours) -> Array:
    """Large, and several times the most that any of three or more neighbours had.

    The day before and the day after count too, since gauges are read at different hours.
    """
    station, day = np.nonzero(precip >= _LARGE_MM)
    padded = np.pad(precip, ((0, 1), (1, 1)), constant_values=np.nan)  # index -1 finds the last row
    around = padded[others.index[station, :NEIGHBOURS, None], day[:, None, None] + np.arange(3)]
    reporting = np.count_nonzero(~np.isnan(around[:, :, 1]), axis=1)
    most = np.nan_to_num(around).max(axis=(1, 2), initial=0)
    flags = np.zeros(precip.shape, bool)
    flags[station, day] = (reporting >= 3) & (precip[station, day] > LONE_FACTOR * most)
    return flags


def total_is_out_of_scale(precip: Array, others: Neighbours) -> Array:
    """The first wet day of a gauge with many times more or less than its neighbours in all.

    Inches or tenths that were read as millimetres show so.
    """
    theirs = mean_of_neighbours(precip, others)
    shared = ~np.isnan(precip + theirs)
    own_mm, their_mm = (np.where(shared, values, 0).sum(axis=1) for values in (precip, theirs))
    far_off = (own_mm > _TOTAL_FACTOR * their_mm) | (own_mm < their_mm / _TOTAL_FACTOR)
    suspect = far_off & (shared.sum(axis=1) >= _TOTAL_DAYS) & (their_mm >= _TOTAL_MM)
    return suspect[:, None] & (precip > 0) & (np.cumsum(precip > 0, axis=1) == 1)
