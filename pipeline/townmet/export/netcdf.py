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
    """An open netCDF4 file with its global attributes, which becomes `path` if the block succeeds.

    Hold `HDF5_LOCK` to use the file, but not to read the selection, whose threads need it.
    """
    import netCDF4

    try:
        with replacing(path) as partial:
            with HDF5_LOCK:
                file = netCDF4.Dataset(partial, "w")
            try:
                with HDF5_LOCK:
                    describe(file, title, selection.archive.contents.settings)
                yield file
            finally:
                with HDF5_LOCK:
                    file.close()
    except RuntimeError as error:
        raise write_failure(path, error) from error
