"""The options of `export`: those that only some formats have, and all of its flags by name.

A web request and a config file give the flags by name.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from townmet.archive.layout import year_paths
from townmet.common import defaults
from townmet.common.errors import InputError, suggestion
from townmet.summaries.index_table import all_thresholds
from townmet.summaries.parameters import Parameters

# Flags that may be repeated, and the arguments that they become.
REPEATABLE = {"variable": "variables", "township": "townships", "at": "at"}


@dataclass(frozen=True)
class Options:
    layout: str = defaults.LAYOUT
    per_township: bool = False
    encoding: str = defaults.ENCODING
    crs: str = defaults.CRS
    resolution_m: float = defaults.RESOLUTION_M
    table_prefix: str = defaults.TABLE_PREFIX
    schema: str | None = None
    with_place: bool = False

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """From a public function's arguments, which may hold others too."""
        return cls(**{name: arguments[name] for name in arguments.keys() & cls.__annotations__})


def refuse_archive_file(path: Path) -> None:
    if path.exists() and path in year_paths(path.parent).values():
        raise InputError(f"{path} is a file of an archive. Write to another name.")


def flag_types() -> dict[str, Any]:
    """Each flag of a question or a format, with underscores for dashes."""
    types = get_type_hints(Parameters) | get_type_hints(Options) | {"zones": Path}
    # A list of places is a file, which a web request must not name and publishing does not watch.
    for argument in (*REPEATABLE.values(), "thresholds", "places"):
        del types[argument]
    types |= dict.fromkeys(REPEATABLE, list[str] | str) | dict.fromkeys(("start", "end"), Any)
    return types | dict.fromkeys(all_thresholds(), float)


def as_arguments(flags: Mapping[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `export_archive` or `draw_map` that these flags stand for."""
    arguments: dict[str, Any] = {}
    for name, given in flags.items():
        if name not in types:
            hint = suggestion(name, types) or f" These are: {', '.join(types)}."
            raise InputError(f"{name} is not taken here.{hint}")
        try:
            value = TypeAdapter(types[name]).validate_python(given)
        except ValidationError as error:
            raise InputError(f"{name}: {error.errors()[0]['msg']}.") from None
        if name in all_thresholds():
            arguments.setdefault("thresholds", {})[name] = value
        else:
            arguments[REPEATABLE.get(name, name)] = value
    return arguments
