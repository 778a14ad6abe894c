"""A `[[publish]]` entry, and the fingerprints that say which of its parts are out of date.

A part is a file, or one period's rows in a table. Its fingerprint covers the entry, its periods,
and the revisions of all days that `resolve` says they read. So a destination equals the archive
when its fingerprints do, also after a backup of either has been restored.
"""

import hashlib
import os
import re
import string
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.compatibility import MERGE_KM
from townmet.archive.opening import Archive
from townmet.common.days import as_span
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import PathLike, as_path, stamp_of
from townmet.elements.catalogue import products, variable_named
from townmet.export.crop_models import reads_all_days
from townmet.export.options import Options, as_arguments, flag_types
from townmet.export.postgis import table_names
from townmet.export.writers import format_named
from townmet.service.env_file import variables_in
from townmet.settings.model import ViewerSettings
from townmet.summaries.captions import credits_of
from townmet.summaries.measures import corrections_of, subjects_asked
from townmet.summaries.periods import PERIOD_NAMES, RUNNING_NAME
from townmet.summaries.question import Question
from townmet.summaries.resolving import Extent, Resolved

UNITS = ("date", "month", "year")  # that `out` may have a file for each of; the finest first


@dataclass(frozen=True)
class Destination:
    number: int
    format: str
    out: str  # as the config has it
    arguments: Mapping[str, Any]  # of `export_archive` or `draw_map`
    env_file: Path | None = None

    @classmethod
    def of(cls, number: int, entry: Mapping[str, Any], config: Path | None) -> "Destination":
        """Check an entry, as far as that needs no archive."""
        flags = dict(entry)
        format_, out = str(flags.pop("format", "")).lower(), str(flags.pop("out", ""))
        if not (format_ and out):
            raise InputError("it needs a format and an out.")
        types = flag_types()
        if format_ == "map":
            types = {key: kind for key, kind in types.items() if key not in Options.__annotations__}
            types |= {"title": str, "colour_range": str | tuple[float, float], "stations": bool}
        arguments = as_arguments(flags, types)
        if format_ == "map" and "variables" in arguments:
            arguments["variable"] = arguments.pop("variables")
        made = cls(
            number, format_, out, arguments, config.with_name("townmet.env") if config else None
        )
        # Working these out checks them.
        asked = made.question
        _ = asked.season_asked, asked.normal_years, asked.screen, subjects_asked(asked)
        as_span(arguments.get("start"), asked.end)
        if made.is_database:
            _ = made.tables
        elif odd := set(re.findall(r"(?<!\$)\{(\w*)\}", out)) - {*UNITS}:
            raise InputError(
                f"out has {{{odd.pop()}}}, but only {{date}}, {{month}} and {{year}} stand for "
                "something."
            )
        return made

    @property
    def is_database(self) -> bool:
        return self.format != "map" and format_named(self.format).is_database

    def __str__(self) -> str:
        """A database's address may hold a password."""
        where = "" if self.is_database else f", {self.out}"
        return f"Destination {self.number} ({self.format}{where})"

    @cached_property
    def question(self) -> Question:
        variable = self.arguments.get("variable", "rs" if self.format == "map" else None)
        return Question.of({"variables": variable, **self.asked})

    @property
    def asked(self) -> dict[str, Any]:
        """The arguments. Beside `last`, `start` is only the first day for which there is a part."""
        return {**self.arguments, **({"start": None} if self.arguments.get("last") else {})}

    @cached_property
    def options(self) -> Options:
        return Options.of(self.arguments)

    @property
    def tables(self) -> tuple[str, str]:
        """The names of a database's table of places and table of values."""
        asked = self.question
        period = PERIOD_NAMES["all" if asked.last else asked.period]
        name = RUNNING_NAME if asked.accumulate else period
        return table_names(name, asked.zones is not None, self.options)

    def subjects(self, extra: Iterable[str]) -> set[str]:
        """The variables and indices that it holds, in an archive with this `output.extra`."""
        is_running = self.question.accumulate
        usual = {
            name for name in products(extra) if variable_named(name).is_total or not is_running
        }
        return subjects_asked(self.question) or usual

    def address(self, names: Mapping[str, str] | None = None) -> str:
        """`out`, with these texts for its `UNITS`, and what it takes from the environment."""
        out = self.out
        for unit, text in (names or {}).items():
            out = out.replace(f"{{{unit}}}", text)
        if not out.startswith("$"):
            return out
        template, known = string.Template(out), {k: v for k, v in os.environ.items() if v}
        if self.env_file and not known.keys() >= set(template.get_identifiers()):
            known = {k: v for k, v in variables_in(self.env_file).items() if v} | known
        try:
            return template.substitute(known)
        except ValueError:
            raise InputError("out has a $ with no name after it. Write $$ for a $.") from None
        except KeyError as error:
            raise TownmetError(
                f"The environment has no variable {error}. Set it there, or in "
                f"{self.env_file or 'townmet.env beside the config file'}."
            ) from None


class Fingerprints:
    """Gives the fingerprints of one destination's parts.

    Those of plain daily values are as release 1.2.0 made them, so that an upgrade reloads none.
    """

    def __init__(
        self,
        destination: Destination,
        archive: Archive,
        about: Mapping[str, str] | None,
        viewer: ViewerSettings | None = None,  # whose zones a map has for outlines
    ) -> None:
        self._format, self._days = destination.format, archive.days
        with_data = archive.days_with("tmax")
        self._latest = int(with_data[-1]) if len(with_data) else archive.days[-1]
        self.extent = Extent.of_spans(
            [file.provenance.days for file in archive.files], self._latest
        )
        stamps = archive.by_day(lambda stored: stored.changed_at * 1000 + stored.revisions)
        self._sums = np.append(np.uint64(0), stamps.astype("uint64")).cumsum().tolist()
        words, asked = credits_of(archive, about), destination.question
        zones, outlines = _files_of_zones(asked.zones), []
        if viewer and viewer.zones and destination.format == "map":
            zones += _files_of_zones(viewer.zones)
            outlines = [viewer.zone_field, viewer.zone_layer]
        self._recipe = digest(
            [
                destination.format,
                sorted(map(repr, destination.arguments.items())),
                archive.contents.variables,
                # An archive gains this setting with no change of its values.
                {key: each for key, each in archive.contents.settings.items() if key != MERGE_KM},
                sorted(archive.sources),
                [words.get(key) for key in ("title", "credit", "disclaimer")],
                *(stamp_of(path)[1:3] for path in zones if path.exists()),
                *outlines,
                *corrections_of(asked),
            ]
        )

    def of(self, resolved: Resolved, periods: Sequence[range]) -> str:
        """The fingerprint of the part that holds these of a question's periods."""
        days, timeline = range(periods[0].start, periods[-1].stop), resolved.timeline
        read = [span for period in periods for span in resolved.days_read(period)]
        if reads_all_days(self._format, days):
            read = [self._days]
        rows = [] if timeline.is_daily else [list(periods), timeline.to_date in periods]
        history = sum(map(self._history, read))
        return digest((self._recipe, days, min(days[-1], self._latest), history, *rows))[:16]

    def _history(self, days: range) -> int:
        """A number that changes whenever a value of one of these days does."""
        first, count = self._days.start, len(self._days)
        start, stop = (min(max(day - first, 0), count) for day in (days.start, days.stop))
        return self._sums[stop] - self._sums[start]


def digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()


def _files_of_zones(zones: PathLike | None) -> list[Path]:
    if zones is None:
        return []
    path = as_path(zones)
    beside = (".dbf", ".prj") if path.suffix.lower() == ".shp" else ()
    return [path, *map(path.with_suffix, beside)]
