"""What an entry in the table of elements holds."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from townmet.elements.units import Quantity
from townmet.elements.variables import Quality, Variable


@dataclass(frozen=True)
class Observed:
    """How an element is read from stations, checked and interpolated."""

    quantity: Quantity
    limits: tuple[float, float]  # values outside them are rejected
    # For each format, its titles for the element, parted by `|`. The element's own name is always
    # known. A unit in brackets is the format's own.
    titles: Mapping[str, str] = field(default_factory=dict)
    # One of the ways in `grid/methods.py`; None for a measure that only goes into another element.
    interpolation: (
        Literal["inverse_distance", "temperature", "precipitation", "dew_point"] | None
    ) = "inverse_distance"
    # What a station without it may have instead: a formula whose parameters name those elements.
    otherwise: Callable[..., Any] | None = None
    # A pattern for titles that may be it under another name, to warn of where it is needed.
    looks_like: str = ""
    usual_unit: bool = True  # a column with no unit may be taken to be in townmet's own
    cf_names: tuple[str, ...] = ()  # standard names by which to find it in NetCDF
    reaches_thousands: bool = False  # in some unit, so that `1,084` may be one number
    varies_daily: bool = False  # so that days of one value show a stuck sensor

    def titles_in(self, format_: str) -> list[str]:
        """The format's titles for the element, without units."""
        entries = self.titles[format_].split("|") if format_ in self.titles else []
        return [entry.partition(" (")[0] for entry in entries]

    def unit_in(self, format_: str) -> str:
        """The format's own unit; empty if it has none."""
        first = self.titles.get(format_, "").split("|")[0]
        return first.partition(" (")[2].removesuffix(")")


@dataclass(frozen=True)
class Element:
    """An element is observed, or derived from others by a formula.

    The formula's parameters name its inputs: stored elements, or what `formulas.weather` makes.
    An observed element's formula adjusts its own interpolated value.
    """

    name: str
    subject: str  # as a sentence calls it: "stations used for Tmax"
    variable: Variable
    observed: Observed | None = None
    formula: Callable[..., Any] | None = None
    on_request: bool = True  # `output.extra` may name it
    # The bit of `quality` for each input that the formula assumes where no station has it.
    assumes: Mapping[str, Quality] = field(default_factory=dict)
    further: Mapping[str, Variable] = field(default_factory=dict)  # stored by some methods

    @property
    def inputs(self) -> list[str]:
        """The names of what the formula takes."""
        return inputs_of(self.formula)


def inputs_of(formula: Callable[..., Any] | None) -> list[str]:
    parameters = inspect.signature(formula).parameters.values() if formula else ()
    return [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
