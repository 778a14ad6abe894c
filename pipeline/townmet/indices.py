"""Agronomic indices. Temperatures are in degrees C, and a missing day is NaN, never zero.

They take numbers, numpy arrays or DataArrays. A DataArray comes back with the result's own name and
units, and a lazy one stays lazy. The frost dates, snow and soil find its time on any axis; a numpy
array has the days first. `townmet.summarise` applies all of them to an archive or a Dataset.
"""

from townmet.formulas.indices import (
    corn_heat_units,
    first_frost,
    frost_chance,
    frost_days,
    frost_free_days,
    growing_degree_days,
    last_frost,
    water_balance,
)
from townmet.formulas.moisture import snow_water, soil_water

__all__ = [
    "corn_heat_units",
    "first_frost",
    "frost_chance",
    "frost_days",
    "frost_free_days",
    "growing_degree_days",
    "last_frost",
    "snow_water",
    "soil_water",
    "water_balance",
]
