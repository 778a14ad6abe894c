"""Blanking values that rest on too few stations, or on stations too far away."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from townmet.archive.reading import Archive
from townmet.archive.variables import flags_of
from townmet.common.arrays import Array
from townmet.common.errors import InputError


@dataclass(frozen=True)
class Screen:
    """Blanks temperatures by their flags, and the radiation and ET0 made from them."""

    min_stations: int | None = None
    max_closest_km: float | None = None
    max_farthest_km: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None and not limit >= 0:
                raise InputError(
                    f"--{name.replace('_', '-')} is {limit}, but it should be 0 or more."
                )

    def read(
        self, archive: Archive, names: Sequence[str], days: range, targets: Array
    ) -> dict[str, Array]:
        if all(limit is None for limit in vars(self).values()):
            return archive.read(names, days, targets)
        values = archive.read({*names, *flags_of("tmax"), *flags_of("tmin")}, days, targets)
        for name in ("tmax", "tmin"):
            n, c, f = (values[flag] for flag in flags_of(name))
            failed = n < (self.min_stations or 0)
            failed |= c > (np.inf if self.max_closest_km is None else self.max_closest_km)
            failed |= f > (np.inf if self.max_farthest_km is None else self.max_farthest_km)
            for blanked in {name, f"{name}_sd", "rs", "et0"} & values.keys():
                values[blanked][failed] = np.nan
        return {name: values[name] for name in names}
