"""The parameters of a question, each declared once with its default and its flag.

The flags of `export` and `map`, the keys of `[[publish]]` and the viewer's downloads come from
here. It imports no heavy library, so that the command line starts quickly.
"""

# ruff: noqa: RUF009, since `_flag` gives a dataclass field

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from townmet.common import defaults

WHAT, WHERE, WHEN, SCREENING = "What", "Where", "When", "Screening"


class Flag(NamedTuple):
    kind: Any  # its type on the command line
    heading: str
    metavar: str | None
    help: str
    name: str = ""  # if it is not the parameter's


def _flag(default: object, *flag: Any) -> Any:
    return field(default=default, metadata={"flag": Flag(*flag)})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The arguments of `townmet.summarise`, which describes them."""

    variables: Iterable[str] | None = None  # each command has its own flag
    thresholds: Mapping[str, float] | None = None  # the table of indices gives their flags
    normal: str | tuple[int, int] | None = _flag(
        None, str, WHAT, "YYYY-YYYY", "Compare with these years, such as 1991-2020."
    )
    base_c: float = _flag(defaults.BASE_C, float, WHAT, "C", "The base of gdd.")
    frost_c: float = _flag(defaults.FROST_C, float, WHAT, "C", "Frost is Tmin at or below this.")
    soil_capacity_mm: float = _flag(
        defaults.SOIL_CAPACITY_MM, float, WHAT, "MM", "What the soil of soil_water can hold."
    )
    statistic: str | None = _flag(
        None, str, WHAT, "min|max", "A period's extreme, in place of its mean or sum."
    )
    townships: Iterable[str] | None = _flag(
        None,
        list[str],
        WHERE,
        "PLACE",
        "Such as T053R24W4 or NW-12-53-24-W4. May be repeated.",
        "--township",
    )
    at: Iterable[Any] | None = _flag(
        None, list[str], WHERE, "LAT,LON", "The township at a place, such as 53.55,-113.49."
    )
    places: Any = _flag(
        None,
        Path,
        WHERE,
        "FILE",
        "A table of land descriptions, or of lat,lon. Its columns are kept.",
    )
    zones: os.PathLike[str] | str | None = _flag(
        None, Path, WHERE, "FILE", "Polygons to average over, in place of townships."
    )
    zone_field: str | None = _flag(None, str, WHERE, "NAME", "The field that names the zones.")
    zone_layer: str | None = _flag(
        None, str, WHERE, "NAME", "The zones' layer, if the file has several."
    )
    start: dt.date | str | None = _flag(None, str, WHEN, "DATE", "The first day, as YYYY-MM-DD.")
    end: dt.date | str | None = _flag(None, str, WHEN, "DATE", "The last day, as YYYY-MM-DD.")
    latest: bool = _flag(
        False, bool, WHEN, None, "Only the last day with data, or its period so far."
    )
    last: int | None = _flag(
        None, int, WHEN, "N", "One period of N days, up to --end or the latest day."
    )
    until_frost: float | None = _flag(
        None, float, WHEN, "C", "End sums before autumn's first night at or below C."
    )
    period: str = _flag(
        defaults.PERIOD,
        str,
        WHEN,
        "NAME",
        "day; or month, year, season or all, for means and sums.",
    )
    season: str | None = _flag(
        None, str, WHEN, "MM-DD:MM-DD", "That span of each year, such as 05-01:08-31."
    )
    accumulate: bool = _flag(
        False, bool, WHEN, None, "Running totals by day, from the start of the period or span."
    )
    allow_missing: int = _flag(
        0, int, SCREENING, "N", "Let a sum, a normal's year or soil water lack up to N days."
    )
    min_stations: int | None = _flag(
        None, int, SCREENING, "N", "Blank values that rest on fewer stations."
    )
    max_closest_km: float | None = _flag(
        None, float, SCREENING, "KM", "Blank values whose C is larger."
    )
    max_farthest_km: float | None = _flag(
        None, float, SCREENING, "KM", "Blank values whose F is larger."
    )
