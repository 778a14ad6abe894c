"""Agronomic indices. Temperatures are in degrees C, and a missing day is NaN, never zero.

The daily ones take numbers, numpy arrays or xarray objects, and lazy arrays stay lazy. The frost
dates, snow and soil take arrays with the days along the first axis. `townmet.summarise` applies
all of them to an archive.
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
