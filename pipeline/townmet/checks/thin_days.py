"""Days on which far fewer stations reported than on the days before."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from townmet.common.arrays import Array

_DAYS_BEFORE, _SHARE = 14, 0.5
_FEWEST_USUAL = 4  # with fewer stations, one that is late would make a day thin


def usual_count(counts: Array) -> Array:
    """Give each day the median count of stations over the 14 days with data before it."""
    known = pd.Series(counts).where(counts > 0).dropna()
    usual = known.rolling(_DAYS_BEFORE, min_periods=1).median().shift()
    return usual.reindex(range(len(counts))).to_numpy()


def is_thin(counts: Mapping[str, Array]) -> Array:
    """Mark the days with under half the usual number of stations for Tmax, Tmin or precipitation.

    `counts` has each element's number of stations on consecutive days.
    """
    thin = np.zeros(len(counts["tmax"]), bool)
    for name in counts.keys() & {"tmax", "tmin", "precip"}:
        usual = usual_count(counts[name])
        thin |= (counts[name] < _SHARE * usual) & (usual >= _FEWEST_USUAL)
    return thin
