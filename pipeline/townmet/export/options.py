"""The choices that only some formats have, and where a file may be written."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from townmet.archive.layout import year_paths
from townmet.common import defaults
from townmet.common.errors import InputError


@dataclass(frozen=True)
class Options:
    layout: str = defaults.LAYOUT
    per_township: bool = False
    encoding: str = defaults.ENCODING
    crs: str = defaults.CRS
    resolution_m: float = defaults.RESOLUTION_M
    table_prefix: str = defaults.TABLE_PREFIX
    with_place: bool = False

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """From a public function's arguments, which may hold others too."""
        return cls(**{name: arguments[name] for name in arguments.keys() & cls.__annotations__})


def refuse_archive_file(path: Path) -> None:
    if path.exists() and path in year_paths(path.parent).values():
        raise InputError(f"{path} is a file of an archive. Write to another name.")
