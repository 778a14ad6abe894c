"""The units of NOAA's daily summaries, which come in three systems and name none."""

import re
from collections.abc import Mapping

import numpy as np

from townmet.common.arrays import Array
from townmet.elements.catalogue import observed_elements
from townmet.elements.table import TEMPERATURES
from townmet.elements.units import TEMPERATURE, conversion_of
from townmet.readers.units import Unit, UnitInDoubt

_SYSTEMS = {"C": "NOAA metric", "F": "NOAA standard", "0.1C": "GHCN"}  # keys in the element table


def is_access_file(data: bytes) -> bool:
    """The files for direct download pad each raw value to five places, inside its quotes."""
    return re.search(rb',"(?=[ \d-]{5}") +-?\d+"', data[:8192]) is not None


def system_of(raw: Mapping[str, Array], given: Mapping[str, Unit]) -> str:
    """The key of the table's system of units; empty if nothing shows it.

    The standard system has whole degrees Fahrenheit and hundredths of an inch, the metric one has
    one decimal for both, and GHCN's own has whole tenths.
    """
    for name in raw.keys() & TEMPERATURES:
        if given[name].source != "assumed":
            chosen = conversion_of(given[name].text, TEMPERATURE)
            keys = (
                key for unit, key in _SYSTEMS.items() if conversion_of(unit, TEMPERATURE) == chosen
            )
            return next(keys, "")
    if any(has_decimals(raw[name], 1) for name in raw.keys() & TEMPERATURES):
        return _SYSTEMS["C"]
    if "precip" in raw and has_decimals(raw["precip"], 2):
        # Inches beside whole degrees that nobody has named: asking is safer than joining the two.
        return "" if raw.keys() & TEMPERATURES else _SYSTEMS["F"]
    if "precip" in raw and not raw.keys() & TEMPERATURES and has_decimals(raw["precip"], 1):
        return _SYSTEMS["C"]
    return ""


def has_decimals(values: Array, place: int) -> bool:
    """Whether some value has a digit at this decimal place or beyond."""
    steps = values[np.abs(values) < 1e4].astype(float) * 10 ** (place - 1)
    return bool((np.abs(steps - np.rint(steps)) > 0.01).any())


def unit_in(system: str, name: str, values: Array) -> Unit:
    observed = observed_elements()[name]
    unit = observed.fixed_unit_in(system)
    if name == "precip" and unit != "in" and has_decimals(values, 2):
        unit = ""  # hundredths belong to inches, whatever the temperatures are in
    if not unit and not (name == "precip" and not np.nan_to_num(values).any()):
        examples = "F (or C, or 0.1C)" if name in TEMPERATURES else "UNIT"
        raise UnitInDoubt(
            f"NOAA's daily summaries do not state the unit of {name}. Say which with "
            f"input.units.{observed.quantity.name}={examples}, in a [[sources]] entry if there "
            "are other files, or use the station's GHCN-Daily .dly file"
        )
    return Unit(unit or "mm", "the values")
