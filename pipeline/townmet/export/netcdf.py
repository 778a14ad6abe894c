"""The start and the end that every exported NetCDF file shares."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from townmet.archive.layout import describe
from townmet.archive.netcdf_writer import NetcdfWriter
from townmet.common.files import replacing, write_failure
from townmet.summaries.selection import Selection


@contextmanager
def netcdf_file(path: Path, title: str, selection: Selection) -> Iterator[NetcdfWriter]:
    """A new file with its global attributes, which becomes `path` if the block succeeds."""
    try:
        with replacing(path) as partial, closing(NetcdfWriter(partial)) as file:
            describe(file, title, selection.archive.contents.settings)
            file.set_attributes({k: text for k, text in selection.credits.items() if k != "title"})
            yield file
    except RuntimeError as error:
        raise write_failure(path, error) from error
