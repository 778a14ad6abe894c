"""The file that `climatology` writes, and an archive's own copy of it: format version 1."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import replacing
from townmet.common.geodesy import Places
from townmet.common.hdf5 import uses_hdf5
from townmet.elements.registry import TEMPERATURES
from townmet.interpolation.climatology import SAME_SITE_KM

FORMAT_VERSION = 1
CLIMATOLOGY = "interpolation.climatology"


@dataclass(frozen=True, eq=False)
class ClimatologyFile:
    content: bytes
    stations: Places
    normals: dict[str, Array]  # on (station, month); NaN for a station without the element
    # How far a station may be from the one whose normals it takes. The file says so, since an
    # archive must go on by the rule that it began with.
    successor_km: float

    @classmethod
    @uses_hdf5
    def read(cls, path: Path) -> "ClimatologyFile":
        import netCDF4

        try:
            content = path.read_bytes()
            with netCDF4.Dataset("climatology", memory=content) as file:
                if file.townmet_climatology_version > FORMAT_VERSION:
                    raise InputError(f"{path} needs a newer townmet.")
                successor_km = float(getattr(file, "successor_km", SAME_SITE_KM))
                lat, lon, elevation, *normals = (
                    np.ma.filled(file[name][:].astype(float), np.nan)
                    for name in ("lat", "lon", "elevation", *TEMPERATURES)
                )
        except FileNotFoundError:
            raise InputError(f"{CLIMATOLOGY}: {path} does not exist.") from None
        except (OSError, AttributeError, IndexError, RuntimeError, ValueError) as error:
            raise InputError(
                f"{path} is not a file that `townmet climatology` wrote: {error}"
            ) from None
        if any(each.shape != (len(lat), 12) for each in normals) or np.isnan(lat + lon).any():
            raise InputError(f"{path} does not have a place and 12 months for each station.")
        by_element = dict(zip(TEMPERATURES, normals, strict=True))
        return cls(content, Places(lat, lon, elevation), by_element, successor_km)

    @cached_property
    def checksum(self) -> str:
        """Of its numbers. An archive records this in place of the path."""
        arrays = (
            self.stations.lat,
            self.stations.lon,
            self.stations.elevation,
            *self.normals.values(),
        )
        numbers = b"".join(np.nan_to_num(each, nan=-999).astype("<f8").tobytes() for each in arrays)
        if self.successor_km != SAME_SITE_KM:
            numbers += repr(self.successor_km).encode()
        return hashlib.sha256(numbers).hexdigest()[:16]

    def keep_in(self, archive: Path) -> None:
        path = copy_in(archive)
        if not path.exists() or path.read_bytes() != self.content:
            with replacing(path) as partial:
                partial.write_bytes(self.content)


def copy_in(archive: Path) -> Path:
    return archive / "climatology" / "normals.nc"  # out of the way of a search for the years' files


def own_copy(archive: Path, checksum: str) -> Path:
    """The archive's copy, which must be the one that its years were made with."""
    remedy = f"Restore it, or run once with the original as {CLIMATOLOGY}."
    try:
        is_right = ClimatologyFile.read(copy_in(archive)).checksum == checksum
    except InputError:
        is_right = False
    if not is_right:
        raise TownmetError(f"{copy_in(archive)} is missing or damaged. {remedy}")
    return copy_in(archive)
