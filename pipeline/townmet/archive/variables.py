"""Every variable on (time, township): its meaning, its unit and its packing, the same in every file."""

from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

import numpy as np

from townmet.common.arrays import Array

_RADIATION = "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air"


class Quality(IntFlag):
    no_station_in_range = 1
    tmin_above_tmax = 2
    radiation_above_clear_sky = 4
    radiation_capped = 8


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
    more: dict[str, Any] = field(default_factory=dict)

    @property
    def fill(self) -> int | None:
        return -32768 if self.decimals else None

    def blank(self, shape: tuple[int, ...]) -> Array:
        """What is stored for days on which no station reported."""
        return np.full(shape, self.fill or int("flag_masks" in self.more), self.dtype)

    def pack(self, values: Array) -> Array:
        """Whole numbers for storing. What does not fit becomes missing; nothing wraps."""
        if not self.decimals:
            return values.astype(self.dtype, copy=False)
        steps = values * 10**self.decimals
        np.rint(steps, out=steps)
        if self.offset:
            steps -= self.offset * 10**self.decimals
        if not steps.max(initial=0) <= 32767 or steps.min(initial=0) < -32767:
            steps[~(np.abs(steps) <= 32767)] = self.fill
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


def _temperature(name: str, title: str, method: str) -> dict[str, Variable]:
    on_scale, difference = (
        {"units_metadata": f"temperature: {kind}"} for kind in ("on_scale", "difference")
    )
    return {
        name: Variable(
            f"Daily {method} air temperature",
            "degC",
            "°C",
            "air_temperature",
            method,
            more=on_scale,
        ),
        f"{name}_sd": Variable(
            f"Standard deviation of the error of {title}",
            "degC",
            "°C",
            "air_temperature standard_error",
            more=difference,
        ),
        **_flags(name, title),
    }


def _flags(name: str, title: str) -> dict[str, Variable]:
    return {
        f"{name}_n": Variable(f"Number of stations used for {title}", "1", "stations", decimals=0),
        f"{name}_c": Variable(
            f"Distance to the closest station used for {title}", "km", "km", offset=320
        ),
        f"{name}_f": Variable(
            f"Distance to the farthest station used for {title}", "km", "km", offset=320
        ),
    }


VARIABLES = {
    **_temperature("tmax", "Tmax", "maximum"),
    **_temperature("tmin", "Tmin", "minimum"),
    "rs": Variable("Daily global solar radiation", "MJ m-2", "MJ/m²", _RADIATION, "sum"),
    **_flags("rs", "radiation"),
    "rs_miss": Variable(
        "Measured less modelled radiation, as a share of Ra", "1", "share of Ra", decimals=4
    ),
    "ra": Variable("Daily extraterrestrial radiation", "MJ m-2", "MJ/m²", cell_method="sum"),
    "et0": Variable("Daily reference evapotranspiration", "mm", "mm", cell_method="sum"),
    "precip": Variable(
        "Daily precipitation",
        "mm",
        "mm",
        "lwe_thickness_of_precipitation_amount",
        "sum",
        offset=320,
    ),
    "cloud_okta": Variable("Daily mean cloud cover in eighths", "1", "oktas", cell_method="mean"),
    "sunshine_h": Variable("Daily sunshine", "h", "h", "duration_of_sunshine", "sum"),
    "quality": Variable(
        "Quality flags",
        "",
        "",
        "status_flag",
        dtype="int8",
        decimals=0,
        more={
            "flag_masks": np.array(list(Quality), "int8"),
            "flag_meanings": " ".join(Quality.__members__),
        },
    ),
}


def flags_of(name: str) -> list[str]:
    """The variables that hold this one's N, C and F."""
    return [f"{name}_{end}" for end in ("n", "c", "f")]


def companions(name: str) -> list[str]:
    """The variables that may describe the reliability of this one."""
    return [*flags_of(name), f"{name}_sd"]
