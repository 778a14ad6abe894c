"""Which unit a column is in, by one rule for all readers, and its values in townmet's own."""

from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.elements.catalogue import observed_elements, quantity_of
from townmet.elements.units import Conversion, conversion_of, unit_key
from townmet.readers.context import Reading

# Codes for no value. The smaller ones are real values in tenths, or in other small units.
_LARGE_CODES = [-999, -999.9, -999.99, -6999, -9999, -9999.9, -99999, 99999]
_SMALL_CODES = [-99, -99.9, -99.99, 999, 999.9, 9999, 9999.9]
_INCHES_CODE = 99.99


class Unit(NamedTuple):
    text: str
    source: str  # see `ColumnUse.unit_from`


class UnitInDoubt(Exception):
    """Nothing says which unit a column is in, and a guess could be wrong."""


def unit_of(role: str, stated: str, format_: str, reading: Reading, mapped: bool) -> Unit:
    """The file's own word wins, then a format's fixed unit, then the settings.

    `format_` is the format's key in the table of elements. Beside a title in `input.columns`, the
    setting holds only for columns that have that title, as `mapped` says.
    """
    quantity = quantity_of(role)
    if quantity is None:
        return Unit("", "")
    observed = observed_elements().get(role)
    fixed = observed.fixed_unit_in(format_) if observed else ""
    setting = reading.options.units.get(quantity.name, "")
    if role in reading.options.columns and not mapped:
        setting = ""
    if unit_key(stated):
        unit = Unit(stated.strip("(). "), "the file")
    elif fixed:
        unit = Unit(fixed, "the format")
    elif setting:
        unit = Unit(setting, "the settings")
    else:
        return Unit(quantity.label, "assumed")
    if setting and conversion_of(setting, quantity) == conversion_of(unit.text, quantity):
        reading.obeyed.add(f"units.{quantity.name}")
    return unit


def converted(values: Array, conversion: Conversion) -> Array:
    """Values in townmet's unit. Codes such as -999, which stand for no value, become NaN first."""
    codes = _LARGE_CODES + _SMALL_CODES if conversion.scale >= 0.5 else [*_LARGE_CODES, 9999.9]
    if conversion.scale == 25.4:
        codes = [*codes, _INCHES_CODE]
    odd = np.flatnonzero((values >= 99) | (values <= -99))
    values[odd[np.isin(values[odd], np.array(codes, "float32"))]] = np.nan
    if conversion == Conversion():
        return values
    with np.errstate(over="ignore"):
        return (
            (values.astype(float) * conversion.scale + conversion.offset).round(4).astype("float32")
        )
