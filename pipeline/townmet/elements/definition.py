"""What an entry in the table of elements holds: how it is observed, described and stored."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any, Literal

import numpy as np

from townmet.common.arrays import Array
from townmet.elements.units import Quantity

_LARGEST = 32767  # that a 16-bit integer holds


class Quality(IntFlag):
    no_station_in_range = 1
    tmin_above_tmax = 2
    radiation_above_clear_sky = 4
    radiation_capped = 8
    humidity_assumed = 16
    wind_assumed = 32


@dataclass(frozen=True)
class Variable:
    long_name: str
    units: str
    label: str  # the unit as people write it
    standard_name: str = ""
    cell_method: str = ""
    dtype: str = "int16"
    decimals: int = 2  # 0 for counts and flags, which are never missing
    offset: int = 0  # lets a quantity that is never negative use both halves of the range
    more: dict[str, Any] = field(default_factory=dict)  # further CF attributes
    export_title: str = ""  # in the provincial service's CSV layout; by default the name
    colours: str = "viridis"  # a matplotlib colour map
    classes: tuple[int, ...] = ()  # the edges between them, if it is drawn in fixed classes
    sides: tuple[str, str] | None = None  # of a departure: the words for below and above normal

    @property
    def is_total(self) -> bool:
        """Whether days add up over a period. Otherwise they are averaged."""
        return self.cell_method == "sum"

    @property
    def title(self) -> str:
        """The name and the unit, for people."""
        return f"{self.long_name} ({self.label})" if self.label else self.long_name

    @property
    def fill(self) -> int | None:
        return -_LARGEST - 1 if self.decimals else None

    @property
    def largest(self) -> float:
        """The largest value that can be stored."""
        return self.offset + _LARGEST / 10**self.decimals

    def blank(self, shape: tuple[int, ...]) -> Array:
        """What is stored for days on which no station reported."""
        if "flag_masks" in self.more:
            return np.full(shape, Quality.no_station_in_range, self.dtype)
        return np.full(shape, self.fill or 0, self.dtype)

    def pack(self, values: Array) -> Array:
        """Pack values as whole numbers for storing. A value that does not fit becomes missing."""
        if not self.decimals:
            return values.astype(self.dtype, copy=False)
        steps = values * 10**self.decimals
        np.rint(steps, out=steps)
        if self.offset:
            steps -= self.offset * 10**self.decimals
        if not steps.max(initial=0) <= _LARGEST or steps.min(initial=0) < -_LARGEST:
            steps[~(np.abs(steps) <= _LARGEST)] = self.fill
        return steps.astype(self.dtype)

    def unpack(self, stored: Array) -> Array:
        if not self.decimals:
            return stored
        values = (
            stored + float(self.offset * 10**self.decimals) if self.offset else stored
        ) / 10**self.decimals
        values[stored == self.fill] = np.nan
        return values

    def description(self) -> dict[str, Any]:
        """The CF attributes, without those of packing."""
        named = {
            "long_name": self.long_name,
            "standard_name": self.standard_name,
            "units": self.units,
        }
        named["cell_methods"] = self.cell_method and f"time: {self.cell_method}"
        return {key: text for key, text in named.items() if text} | self.more

    def attributes(self) -> dict[str, Any]:
        packing = {"scale_factor": 10.0**-self.decimals} if self.decimals else {}
        return (
            self.description()
            | packing
            | ({"add_offset": float(self.offset)} if self.offset else {})
        )


def flags_of(name: str) -> list[str]:
    """Name the variables that hold an element's N, C and F."""
    return [f"{name}_{end}" for end in ("n", "c", "f")]


def companions(name: str) -> list[str]:
    """Name the variables that may describe an element's reliability."""
    return [*flags_of(name), f"{name}_sd"]


@dataclass(frozen=True)
class Observed:
    """How an element is read from stations, checked and interpolated."""

    quantity: Quantity
    limits: tuple[float, float]  # values outside them are rejected
    # For each format, its titles for the element, parted by `|`. The element's own name is always
    # known. A unit in brackets is the format's own.
    titles: Mapping[str, str] = field(default_factory=dict)
    # A way in `update/methods.py`; None for a measure that only goes into another element.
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
