"""The choices that only some formats have, and where a file may be written."""

from dataclasses import dataclass
from pathlib import Path

from townmet.archive.layout import year_paths
from townmet.common.errors import InputError


@dataclass(frozen=True)
class Options:
    layout: str = "acis"
    per_township: bool = False
    encoding: str = "utf-8-sig"
    crs: str = "EPSG:3400"
    resolution_m: float = 1000
    table_prefix: str = "townmet_"
    with_place: bool = False


def refuse_archive_file(path: Path) -> None:
    if path.exists() and path in year_paths(path.parent).values():
        raise InputError(f"{path} is a file of an archive. Write to another name.")
