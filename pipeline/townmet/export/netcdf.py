"""The start and the end that every exported NetCDF file shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from townmet.archive.layout import HDF5_LOCK, describe
from townmet.common.files import replacing, write_failure
from townmet.summaries.selection import Selection


@contextmanager
def netcdf_file(path: Path, title: str, selection: Selection) -> Iterator[Any]:
    """An open netCDF4 file with its global attributes.

    It becomes `path` only if the block succeeds.
    """
    import netCDF4

    try:
        with replacing(path) as partial, HDF5_LOCK, netCDF4.Dataset(partial, "w") as file:
            describe(file, title, selection.archive.contents.settings)
            yield file
    except RuntimeError as error:
        raise write_failure(path, error) from error
