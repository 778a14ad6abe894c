"""Reading the `[[publish]]` entries, and finding those whose keys overlap.

A file's key is its path. A cell's key is its table, variable, place and period.
"""

import datetime as dt
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from pathlib import Path
from typing import Any

import pandas as pd

from townmet.archive.opening import Archive
from townmet.common.days import as_date, day_number
from townmet.common.errors import InputError, TownmetError
from townmet.common.messages import gathering
from townmet.export.database import parts_of
from townmet.service.entries import UNITS, Destination
from townmet.service.to_postgis import rows_of
from townmet.settings.model import Settings
from townmet.summaries.question import Question
from townmet.summaries.resolving import Extent
from townmet.summaries.selection import places_asked
from townmet.townships.targets import load_targets

_YEARS_AROUND = 2 * 366  # days in which any two entries that are still open will have met
_PATTERNS = dict(zip(UNITS, (r"\d{4}-\d\d-\d\d", r"\d{4}-\d\d", r"\d{4}"), strict=True))


def destinations_of(settings: Settings) -> list[Destination]:
    """All entries. Raises InputError if any is wrong, or conflicts with another."""
    sound, faults = sort_entries(settings)
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults.values())))
    return sound


def sort_entries(settings: Settings) -> tuple[list[Destination], dict[int, str]]:
    """The sound entries, and by its number what is wrong with each of the others."""
    entries, faults = [], {}
    for number, entry in enumerate(settings.publish, 1):
        try:
            entries.append(Destination.of(number, entry, settings._config))
        except InputError as error:
            faults[number] = f"[[publish]] number {number}: {error}"
    keys = _Keys(settings)
    for one, other in combinations(entries, 2):
        # An entry whose address or places cannot be found fails by itself, and writes nothing.
        with suppress(TownmetError), gathering(pass_on=False):
            if conflict := keys.conflict(one, other):
                text = f"[[publish]] numbers {one.number} and {other.number} {conflict}"
                faults = {one.number: text, other.number: text} | faults
    return [entry for entry in entries if entry.number not in faults], dict(sorted(faults.items()))


def share_tables(one: Destination, other: Destination) -> bool:
    """Whether two entries write to the same database and schema, with the same prefix."""

    def whereabouts(entry: Destination) -> object:
        try:
            parts = {"port": "5432"} | parts_of(entry.address())
        except TownmetError:
            parts = {"host": entry.out}
        first = re.search(r"search_path=([^, ]+)", parts.get("options", ""))
        schema = entry.options.schema or (first[1] if first else "public")
        return [parts.get(key) for key in ("host", "port", "dbname", "service")], schema

    has_one_prefix = one.options.table_prefix == other.options.table_prefix
    are_databases = one.is_database and other.is_database
    return are_databases and has_one_prefix and whereabouts(one) == whereabouts(other)


@dataclass
class _Keys:
    """Compares entries against the archive, or what the settings say of it if there is none yet."""

    settings: Settings

    @cached_property
    def _archive(self) -> Archive | None:
        with suppress(TownmetError):
            return Archive.open(self.settings.output_path(None))
        return None

    @cached_property
    def _targets(self) -> pd.DataFrame:
        if self._archive:
            return self._archive.targets
        return load_targets(self.settings.targets, None, self.settings.input.encoding)

    def _subjects(self, entry: Destination) -> set[str]:
        stored = self._archive.contents.extra if self._archive else ()
        return entry.subjects({*stored, *self.settings.output.extra})

    def conflict(self, one: Destination, other: Destination) -> str:
        """Say how two entries would overwrite each other; empty if they would not."""
        if one.is_database or other.is_database:
            conflict = self._in_tables(one, other) if share_tables(one, other) else ""
            return conflict and f"{conflict}. Give one of them a table_prefix of its own."
        for paths in product(self._paths(one), self._paths(other)):
            if _stands_for(*paths) or _stands_for(*reversed(paths)):
                return f"both write to {paths[0]}. Give one of them another out."
        return ""

    def _paths(self, entry: Destination) -> Iterator[str]:
        """The paths that an entry writes. GeoTIFF entries may share a folder."""
        out, subjects = entry.out, self._subjects(entry)
        with suppress(TownmetError):
            out = entry.address()
        path = os.path.realpath(Path(out).expanduser())
        is_folder = len(subjects) > 1 or out.endswith("/") or Path(path).is_dir()
        if entry.format == "geotiff" and is_folder:
            yield from (str(Path(path, f"{name}.tif")) for name in sorted(subjects))
        else:
            yield path

    def _in_tables(self, one: Destination, other: Destination) -> str:
        if one.tables[0] != other.tables[0] or (
            one.tables != other.tables and not one.question.zones
        ):
            return ""
        places, others = (places_asked(each.question, self._targets)[0] for each in (one, other))
        shared = places.index.intersection(others.index)
        for name in shared if one.question.zones else ():
            if not places["outline"][name].equals(others["outline"][name]):
                return f"give the zone {name!r} different outlines"
        columns, table = self._subjects(one) & self._subjects(other), one.tables[1]
        is_seasonal = one.question.period == "season"
        if table != other.tables[1] or not len(shared) or not (columns or is_seasonal):
            return ""
        extent = self._all_times(one, other)
        rows, other_rows = (rows_of(each, extent, None) for each in (one, other))
        keys = rows.keys() & other_rows.keys()
        if keys and columns and not _agree_where_they_meet(one.question, other.question):
            return f"fill the same column of one table: {min(columns)} in {table}"
        if cut := [key for key in keys if rows[key].period != other_rows[key].period]:
            return f"end the season that starts on {min(cut)[:10]} on different days in {table}"
        return ""

    def _all_times(self, *entries: Destination) -> Extent:
        """The archive as it will be once it has passed the entries' dates."""
        given = (entry.arguments.get(name) for entry in entries for name in ("start", "end"))
        today = day_number(dt.date.today())
        days = [today, *(day_number(as_date(date, "A date")) for date in given if date)]
        first = (
            self._archive.days.start if self._archive else max(min(days), -50_000) - _YEARS_AROUND
        )
        last = min(max(days), today + 5 * _YEARS_AROUND) + _YEARS_AROUND
        return Extent.of_spans([range(first, last + 1)], last)


def _stands_for(template: str, path: str) -> bool:
    """Whether a path is among those that an `out` with `UNITS` may become."""
    pattern = re.escape(template)
    for unit, digits in _PATTERNS.items():
        pattern = pattern.replace(re.escape(f"{{{unit}}}"), digits)
        path = path.replace(
            f"{{{unit}}}", "2000-01-01"[: {"date": 10, "month": 7, "year": 4}[unit]]
        )
    return re.fullmatch(pattern, path) is not None


def _agree_where_they_meet(one: Question, other: Question) -> bool:
    """Whether two kinds of span, which now and then are the same days, give the same values then.

    The last 7 days are once also the days since 1 May, and each January the month's running total
    is the year's.
    """

    def kind(asked: Question) -> object:
        if asked.accumulate or asked.last or asked.period == "all":
            return asked.period, asked.season, asked.last, asked.period == "all" and not asked.end
        return None

    def values(asked: Question) -> object:
        names = ("start", "end", "last", "season", "variables", "townships", "at", "normal")
        unset: dict[str, Any] = dict.fromkeys(names)
        return replace(asked, period="day", latest=False, **unset)

    normals = {one.normal_years, other.normal_years} - {None}
    return kind(one) != kind(other) and values(one) == values(other) and len(normals) < 2
