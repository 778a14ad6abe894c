"""Blanking values that rest on too few stations, or on stations too far away."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import made_from
from townmet.elements.registry import ELEMENTS
from townmet.elements.variables import flags_of


@dataclass(frozen=True)
class Screen:
    """Blanks each interpolated element by its own flags, and whatever is made from it."""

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
        sources = {name: screened_by(name, archive) for name in names}
        flags = {flag for elements in sources.values() for e in elements for flag in flags_of(e)}
        values = archive.read({*names, *flags}, days, targets)
        for name, elements in sources.items():
            for element in elements:
                count, closest_km, farthest_km = (values[flag] for flag in flags_of(element))
                failed = self._fails(count, closest_km, farthest_km)
                if name in ELEMENTS and element in ELEMENTS[name].assumes:
                    failed &= count > 0  # an assumed value rests on no station; `quality` tells
                values[name][failed] = np.nan
        return {name: values[name] for name in names}

    def _fails(self, count: Array, closest_km: Array, farthest_km: Array) -> Array:
        failed = count < (self.min_stations or 0)
        if self.max_closest_km is not None:
            failed |= closest_km > self.max_closest_km
        if self.max_farthest_km is not None:
            failed |= farthest_km > self.max_farthest_km
        return failed


def screened_by(name: str, archive: Archive) -> list[str]:
    """The elements whose N, C and F speak for a variable."""
    element = name.removesuffix("_sd")
    sources = made_from(element) if element in ELEMENTS else []
    return [source for source in sources if f"{source}_n" in archive.contents.variables]
