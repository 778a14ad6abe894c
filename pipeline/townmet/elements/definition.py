"""What an entry in the table of elements holds."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from townmet.elements.units import Quantity
from townmet.elements.variables import Variable


@dataclass(frozen=True)
class Observed:
    """How an element is read from stations, checked and interpolated."""

    quantity: Quantity
    limits: tuple[float, float]  # values outside them are rejected
    # For each format, its titles for the element, parted by `|`. The element's own name is always
    # known. A unit in brackets is the one that the format always uses.
    titles: Mapping[str, str] = field(default_factory=dict)
    # `temperature` follows the setting interpolation.method.
    interpolation: Literal["temperature", "inverse_distance"] = "inverse_distance"
    cf_names: tuple[str, ...] = ()  # standard names by which to find it in NetCDF
    reaches_thousands: bool = False  # in some unit, so that `1,084` may be one number
    varies_daily: bool = False  # so that days of one value show a stuck sensor

    def titles_in(self, format_: str) -> list[str]:
        """The format's titles for the element, without units."""
        entries = self.titles[format_].split("|") if format_ in self.titles else []
        return [entry.partition(" (")[0] for entry in entries]

    def fixed_unit_in(self, format_: str) -> str:
        """The unit that the format always uses; empty if it has none."""
        first = self.titles.get(format_, "").split("|")[0]
        return first.partition(" (")[2].removesuffix(")")


@dataclass(frozen=True)
class Element:
    """An element is observed, or derived from others by a formula.

    The formula's parameters name its inputs: stored elements, or what `formulas.weather` makes.
    """

    name: str
    subject: str  # as a sentence calls it: "stations used for Tmax"
    variable: Variable
    observed: Observed | None = None
    formula: Callable[..., Any] | None = None
    on_request: bool = True  # `output.extra` may name it
    further: Mapping[str, Variable] = field(default_factory=dict)  # stored by some methods

    @property
    def inputs(self) -> list[str]:
        """The names of what the formula takes."""
        if self.formula is None:
            return []
        parameters = inspect.signature(self.formula).parameters.values()
        return [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
