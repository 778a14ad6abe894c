"""Quality checks. Each returns flags and edits nothing.

Two-dimensional arrays are (station, day).
"""

import numpy as np

from townmet.common.arrays import Array
from townmet.common.geodesy import Neighbours, Places

STUCK_DAYS = 5
NEIGHBOURHOOD_KM = 300.0
_NEIGHBOURS, _APART_KM = 8, 5.0
_AGREEING_C, _FAR_C, _ALLOWED_C_PER_M = 3.0, 9.6, 0.006


def is_outside_physical_limits(values: Array, low: float, high: float) -> Array:
    return (values < low) | (values > high)


def tmin_is_above_tmax(tmax: Array, tmin: Array) -> Array:
    return tmin > tmax


def is_above_the_atmosphere(rs: Array, ra: Array) -> Array:
    """More radiation than reaches the top of the atmosphere.

    Twilight brings a little that Ra leaves out.
    """
    return rs > np.maximum(ra, 0.2)


def is_a_dead_sensor(rs: Array, ra: Array) -> Array:
    """Under 1% of Ra, which is less than the darkest overcast lets through."""
    return (rs < 0.01 * ra) & (ra > 1)


def is_stuck(values: Array) -> Array:
    """Every value in a run of `STUCK_DAYS` or more equal ones on consecutive days."""
    same = values[:, 1:] == values[:, :-1]
    starts = same[:, : max(0, same.shape[1] - STUCK_DAYS + 2)].copy()
    for shift in range(1, STUCK_DAYS - 1):
        starts &= same[:, shift : shift + starts.shape[1]]
    flags = np.zeros(values.shape, bool)
    for shift in range(STUCK_DAYS):
        flags[:, shift : shift + starts.shape[1]] |= starts
    return flags


def disagrees_with_neighbours(values: Array, stations: Places, others: Neighbours) -> Array:
    """Warmer, or colder, than each of the nearest 8 stations that reported, and far so on average.

    One neighbour that shares a chinook or a cold pool clears a value. The average is weighted by
    inverse squared distance. Part of each gap is put down to the difference in height, whichever
    way it goes, since the air may cool upward or lie in an inversion. It takes neighbours at two
    places to outvote a station.
    """
    elevation, xyz = stations.elevation, stations.cartesian[:3]
    padded = np.vstack([values, np.full(values.shape[1], np.nan, values.dtype)])
    allowed = np.nan_to_num(np.abs(elevation[:, None] - elevation[others.index])) * _ALLOWED_C_PER_M
    station, day = np.nonzero(
        ~(np.abs(values - padded[others.index[:, 0]]) <= _AGREEING_C) & ~np.isnan(values)
    )
    flags = np.zeros(values.shape, bool)
    tally, nearest = np.zeros((5, len(station))), np.full(len(station), -1)
    for rank in range(others.index.shape[1]):
        if not len(station):
            break
        other = others.index[station, rank]
        gap = values[station, day] - padded[other, day]
        reported, gap = ~np.isnan(gap), np.nan_to_num(gap)
        weight = reported / np.maximum(others.km[station, rank], 10) ** 2
        excess = np.maximum(np.abs(gap) - allowed[station, rank], 0)
        nearest = np.where((nearest < 0) & reported, other, nearest)
        elsewhere = reported & (((xyz[:, other] - xyz[:, nearest]) ** 2).sum(axis=0) > _APART_KM**2)
        tally += [
            reported,
            elsewhere,
            np.sign(gap) * (np.abs(gap) > _AGREEING_C),
            weight * excess,
            weight,
        ]
        seen, apart, side, total, weights = tally
        alone = np.abs(side) == seen
        flags[station, day] = alone & (apart > 0) & (total > _FAR_C * weights)
        going = alone & (seen < _NEIGHBOURS) & (other >= 0)
        station, day, nearest, tally = station[going], day[going], nearest[going], tally[:, going]
    return flags
