"""Questions that the other layers ask of the table of elements."""

from collections.abc import Collection, Iterable, Mapping
from functools import cache

import numpy as np

from townmet.elements.definition import Observed, Quality, Variable, flags_of, inputs_of
from townmet.elements.registry import ALWAYS_STORED, ELEMENTS, INTERNAL, TEMPERATURES
from townmet.elements.units import ELEVATION, Conversion, Quantity
from townmet.formulas.weather import fields_behind


def quality_variable(stored: Iterable[str] = ELEMENTS) -> Variable:
    """Describe the variable `quality` for an archive that has the `stored` elements.

    The bit for an assumed input is listed only if a stored element may assume that input.
    """
    possible = [
        bit for name in stored if name in ELEMENTS for bit in ELEMENTS[name].assumes.values()
    ]
    special = [bit for element in ELEMENTS.values() for bit in element.assumes.values()]
    bits = [bit for bit in Quality if bit in possible or bit not in special]
    flags = {
        "flag_masks": np.array(bits, "int8"),
        "flag_meanings": " ".join(str(bit.name) for bit in bits),
    }
    return Variable("Quality flags", "", "", "status_flag", dtype="int8", decimals=0, more=flags)


def observed_elements() -> dict[str, Observed]:
    return {name: element.observed for name, element in ELEMENTS.items() if element.observed}


def extra_names() -> list[str]:
    """List the elements that `output.extra` may name."""
    return [name for name, element in ELEMENTS.items() if element.on_request]


def in_table_order(names: Iterable[str]) -> list[str]:
    wanted = set(names)
    return [name for name in ELEMENTS if name in wanted]


def made_from(name: str) -> list[str]:
    """The interpolated elements that an element rests on, itself among them if it is one."""
    element = ELEMENTS[name]
    if name == "rs":
        return list(TEMPERATURES)
    names = [name] if element.observed else []
    for field in fields_behind(element.inputs):
        if field not in (name, *INTERNAL):
            names += made_from(field)
    return in_table_order(names)


def measures_of(names: Collection[str]) -> list[str]:
    """List these observed elements, and the measures that a station may give in their place."""
    formulas = [observed_elements()[name].otherwise for name in names]
    return in_table_order([*names, *(name for formula in formulas for name in inputs_of(formula))])


def products(extra: Iterable[str]) -> list[str]:
    """The elements that an archive with this `output.extra` offers to its users."""
    return [*ALWAYS_STORED, *in_table_order(extra)]


def quantities() -> dict[str, Quantity]:
    """Give the measured quantities by their names in `input.units`."""
    known = [observed.quantity for observed in observed_elements().values()]
    return {quantity.name: quantity for quantity in (*known, ELEVATION)}


def quantity_of(role: str) -> Quantity | None:
    """What a column of this role measures, if it has a unit."""
    if role == "elevation_m":
        return ELEVATION
    observed = ELEMENTS[role].observed if role in ELEMENTS else None
    return observed.quantity if observed else None


def units_of(role: str) -> Mapping[str, Conversion]:
    quantity = quantity_of(role)
    return quantity.units if quantity else {}


def all_variables() -> dict[str, Variable]:
    """Everything that an archive can hold on (time, township)."""
    found: dict[str, Variable] = {}
    for name, element in ELEMENTS.items():
        if element.observed and element.observed.interpolation is None:
            continue
        found |= {name: element.variable, **element.further}
        if element.observed:
            found |= _flag_variables(name, element.subject)
    return found | {"quality": quality_variable()}


def variable_named(name: str) -> Variable:
    return ELEMENTS[name].variable if name in ELEMENTS else all_variables()[name]


@cache
def _flag_variables(name: str, subject: str) -> dict[str, Variable]:
    count, closest, farthest = flags_of(name)
    used = f"used for {subject}"
    return {
        count: Variable(f"Number of stations {used}", "1", "stations", decimals=0),
        closest: Variable(f"Distance to the closest station {used}", "km", "km", offset=320),
        farthest: Variable(f"Distance to the farthest station {used}", "km", "km", offset=320),
    }
