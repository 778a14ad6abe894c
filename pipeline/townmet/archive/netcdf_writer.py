"""A new NetCDF file, safe to write while other threads read the archive."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from townmet.common.arrays import Array
from townmet.common.hdf5 import uses_hdf5


class NetcdfWriter:
    """Values are written as they are given, with no scaling. Close it after use."""

    @uses_hdf5
    def __init__(self, path: Path) -> None:
        import netCDF4

        self._file = netCDF4.Dataset(path, "w")

    @uses_hdf5
    def add_dimension(self, name: str, size: int | None) -> None:
        self._file.createDimension(name, size)

    @uses_hdf5
    def add_variable(
        self,
        name: str,
        kind: str,
        dims: tuple[str, ...],
        attributes: Mapping[str, Any],
        values: Any = None,
        **options: Any,
    ) -> None:
        """`options` are those of netCDF4's `createVariable`."""
        variable = self._file.createVariable(name, kind, dims, **options)
        variable.setncatts(dict(attributes))
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
        if values is not None:
            variable[...] = values

    @uses_hdf5
    def write(self, name: str, rows: int | slice, values: Array) -> None:
        self._file[name][rows] = values

    @uses_hdf5
    def set_attributes(self, attributes: Mapping[str, Any], of: str = "") -> None:
        """Of the variable `of`, or else of the file."""
        (self._file[of] if of else self._file).setncatts(dict(attributes))

    @uses_hdf5
    def attributes(self, of: str) -> dict[str, Any]:
        return dict(vars(self._file[of]))

    @uses_hdf5
    def rename_attribute(self, of: str, old: str, new: str) -> None:
        self._file[of].renameAttribute(old, new)

    @uses_hdf5
    def limit_cache(self, of: str, size: int) -> None:
        """Keep at most so many bytes of a variable's chunks in memory."""
        self._file[of].set_var_chunk_cache(size)

    @uses_hdf5
    def close(self) -> None:
        self._file.close()
