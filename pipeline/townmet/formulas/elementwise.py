"""Small steps that formulas share. They work alike on numbers, arrays and xarray objects."""

from typing import Any

import numpy as np

from townmet.formulas.solar import Values


def choose(condition: Any, where_true: Values | float, otherwise: Values | float) -> Values:
    """`numpy.where` that keeps xarray objects as they are, and gives a number for numbers."""
    if any(hasattr(part, "coords") for part in (condition, where_true, otherwise)):
        import xarray as xr

        return xr.where(condition, where_true, otherwise, keep_attrs="drop_conflicts")
    chosen: Any = np.where(condition, where_true, otherwise)
    return chosen[()]


def known_or(value: Values | float, otherwise: Values | float) -> Values:
    """`value`, and `otherwise` where it is NaN."""
    return choose(np.isnan(value), otherwise, value)


def daily_range(tmax: Values | float, tmin: Values | float) -> Values:
    """Tmax - Tmin, and NaN where they cross."""
    difference = tmax - tmin
    return choose(difference >= 0, difference, np.nan)
