"""Solar geometry, radiation models and reference evapotranspiration.

Every function takes numbers, numpy arrays or xarray objects, and lazy arrays stay lazy. A
DataArray comes back with the result's own name, units and CF attributes.
Temperatures are in degrees C, radiation in MJ m-2 day-1, latitudes in degrees and elevations in
metres. No model is capped here.
"""

from townmet.formulas.diurnal import hourly_radiation_shares, hourly_temperatures
from townmet.formulas.evapotranspiration import penman_monteith, reference_evapotranspiration
from townmet.formulas.humidity import relative_humidity, saturation_vapour_pressure, vapour_pressure
from townmet.formulas.radiation.monthly import albrecht, dumas, gago, gago_from_mean_temperature
from townmet.formulas.radiation.prairie_model import prairie, prairie_humidity
from townmet.formulas.radiation.sky import angstrom_prescott, supit_van_kappel
from townmet.formulas.radiation.temperature_range import (
    allen,
    annandale,
    bristow_campbell,
    bristow_campbell_same_day,
    hargreaves_samani,
    samani,
)
from townmet.formulas.solar import clear_sky_radiation, daylight_hours, extraterrestrial_radiation
from townmet.formulas.wind import wind_at_2_m

__all__ = [
    "albrecht",
    "allen",
    "angstrom_prescott",
    "annandale",
    "bristow_campbell",
    "bristow_campbell_same_day",
    "clear_sky_radiation",
    "daylight_hours",
    "dumas",
    "extraterrestrial_radiation",
    "gago",
    "gago_from_mean_temperature",
    "hargreaves_samani",
    "hourly_radiation_shares",
    "hourly_temperatures",
    "penman_monteith",
    "prairie",
    "prairie_humidity",
    "reference_evapotranspiration",
    "relative_humidity",
    "samani",
    "saturation_vapour_pressure",
    "supit_van_kappel",
    "vapour_pressure",
    "wind_at_2_m",
]
