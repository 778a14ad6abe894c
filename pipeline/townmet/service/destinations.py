"""The `[[publish]]` entries: the parts that each consists of, and which of them are out of date.

A part is a file, or some rows of a table. Its fingerprint covers the entry and the revisions of all
days that its values rest on. So a destination equals the archive when its fingerprints do, also
after a backup of either has been restored.
"""

import hashlib
import os
import re
import string
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.days import as_span, date_of, days_of_year, overlap, split_days
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import as_path, stamp_of
from townmet.export.options import Options, as_arguments, flag_types
from townmet.export.writers import format_named
from townmet.settings.model import Settings
from townmet.summaries.captions import credits_of
from townmet.summaries.measures import is_carried, names_asked, split_normal_column
from townmet.summaries.periods import Season
from townmet.summaries.question import Question
from townmet.summaries.resolving import period_holding

_UNITS = ("date", "month", "year")  # the finest first
_WHOLE = "all"  # the label of a destination's only part


@dataclass(frozen=True)
class Part:
    label: str  # its day, month or year
    days: range  # that it shows
    fingerprint: str


@dataclass(frozen=True)
class Destination:
    number: int
    format: str
    out: str  # as the config has it
    arguments: Mapping[str, Any]  # of `export_archive` or `draw_map`

    @property
    def is_database(self) -> bool:
        return self.format != "map" and format_named(self.format).is_database

    def __str__(self) -> str:
        """A database's address may hold a password."""
        return (
            f"Destination {self.number} "
            f"({self.format}{'' if self.is_database else ', ' + self.out})"
        )

    @cached_property
    def question(self) -> Question:
        return Question.of({"variables": self.arguments.get("variable"), **self._asked})

    @property
    def _asked(self) -> dict[str, Any]:
        """Beside `last`, `start` is only the first day for which there is a part."""
        return {**self.arguments, **({"start": None} if self.arguments.get("last") else {})}

    @cached_property
    def season(self) -> Season | None:
        return None if self.question.season is None else Season.parse(self.question.season)

    @property
    def unit(self) -> str | None:
        """What it has a part for each of."""
        if not self.is_database:
            return next((unit for unit in _UNITS if f"{{{unit}}}" in self.out), None)
        if self.question.last:
            return None if self.question.end else "date"
        if self.question.accumulate or self.question.period == "day":
            return "date"
        return {"month": "month", "all": None}.get(self.question.period, "year")

    @property
    def shows_latest(self) -> bool:
        asked = self.question
        is_open = self.unit is None and asked.start is None and asked.end is None
        has_no_start = self.is_database and self.arguments.get("start") is None
        if asked.last and asked.end is None and (self.unit is None or has_no_start):
            return True
        return asked.latest or (is_open and self.format == "map")

    def address(self, part: Part | None = None) -> str:
        """`out`, with the part's date and what it takes from the environment."""
        out = self.out
        if part and self.unit and not self.is_database:
            date = str(date_of(part.days[0]))
            names = {"date": date, "month": date[:7], "year": part.label[:4]}
            out = re.sub(r"\{(date|month|year)\}", lambda found: names[found[1]], out)
        if not out.startswith("$"):
            return out
        try:
            return string.Template(out).substitute({k: v for k, v in os.environ.items() if v})
        except (KeyError, ValueError) as error:
            raise TownmetError(
                f"The environment has no variable {error}. Only systemd reads townmet.env; in a "
                f"shell or cron, set it yourself."
            ) from None

    def arguments_for(self, days: range) -> dict[str, Any]:
        """Those that give these days' part."""
        if self.unit is None:
            return self._asked
        asked, span = self.question, {"latest": False, "end": date_of(days[-1])}
        if asked.last:
            return {**self._asked, **span}
        is_as_of = asked.period in ("month", "year", "season") and not asked.accumulate
        has_own_start = asked.accumulate and asked.period in ("day", "all") and not self.season
        first = self._start_of_period(days.start) if is_as_of else days.start
        if not has_own_start:
            span["start"] = date_of(max(first, as_span(asked.start, None).start))
        if (
            self.format == "map"
            and self.unit != "date"
            and asked.period == "day"
            and not self.season
        ):
            span["period"] = self.unit
        return {**self.arguments, **span}

    def parts(
        self, archive: Archive, about: Mapping[str, str] | None, known: Collection[str]
    ) -> list[Part]:
        """Newest first. With `latest`, the parts that are `known` from earlier days stay too."""
        history = _History(archive)
        zones = self.question.zones
        recipe: list[object] = [
            self.format,
            sorted(map(repr, self.arguments.items())),
            archive.contents.variables,
        ]
        recipe += [archive.contents.settings, sorted(archive.sources)]
        recipe += [
            [credits_of(archive, about).get(key) for key in ("title", "credit", "disclaimer")]
        ]
        recipe += [stamp_of(as_path(zones))[1:3]] if zones and as_path(zones).exists() else []
        if years := self.question.normal_years:
            # A span that crosses New Year reaches into the year after the normal's last.
            first, last = days_of_year(years[0]), days_of_year(years[-1] + self._may_cross_new_year)
            recipe += [history.of(self._behind(range(first.start, last.stop)))]
        shared = hashlib.sha256(repr(recipe).encode()).hexdigest()
        spans = self._spans(archive, history.latest)
        if self.shows_latest and self.unit:
            newest = [label for label, days in spans.items() if days.start <= history.latest][-1:]
            if known and not self.question.latest:  # mornings that were missed are made up
                newest += [label for label in spans if min(known) < label < min(newest)]
            spans = {
                label: days for label, days in spans.items() if label in known or label in newest
            }
        parts = []
        for label, days in reversed(spans.items()):
            rests_on = (shared, days, min(days[-1], history.latest), history.of(self._behind(days)))
            parts.append(
                Part(label, days, hashlib.sha256(repr(rests_on).encode()).hexdigest()[:16])
            )
        return parts

    def _spans(self, archive: Archive, latest: int) -> dict[str, range]:
        days = overlap(archive.days, as_span(self.arguments.get("start"), self.question.end))
        if self.unit is None:
            days = range(latest, latest + 1) if self.shows_latest else days
            return {_WHOLE: days} if days else {}
        spans: dict[str, range] = {}
        for stretch in self._stretches(archive, days):
            if self.unit == "year":
                year = date_of(
                    self._start_of_period(stretch.start) if self.season else stretch.start
                ).year
                spans[str(year)] = range(spans.get(str(year), stretch).start, stretch.stop)
            elif self.unit == "month":
                spans |= {
                    str(date_of(month.start))[:7]: month for month in split_days(stretch, "M")
                }
            else:
                spans |= {str(date_of(day)): range(day, day + 1) for day in stretch}
        return spans

    def _stretches(self, archive: Archive, days: range) -> list[range]:
        """Each file's days among these, and within the season if there is one."""
        found = [overlap(file.provenance.days, days) for file in archive.files]
        if season := self.season:
            found = [
                overlap(own, season.starting_in(date_of(own.start).year + step))
                for own in found
                for step in (-1, 0)
            ]
        return list(filter(None, found))

    @property
    def _may_cross_new_year(self) -> bool:
        if self.season:
            return self.season.last < self.season.first
        return bool(self.question.last or self.question.start) or self.question.period == "all"

    def _start_of_period(self, day: int) -> int:
        return period_holding(day, self.question.period, self.season).start

    def _behind(self, days: range) -> range:
        """These days, and those before them that their sums start on."""
        asked, start = self.question, days.start
        if is_carried(asked):
            start = as_span(None, None).start
        elif asked.last:
            start = min(start, days.stop - asked.last)
        elif asked.accumulate and asked.period in ("day", "all") and not self.season:
            start = min(start, as_span(asked.start, None).start)
        elif asked.accumulate or asked.period != "day" or self.format == "map":
            start = self._start_of_period(start)
        return range(start, days.stop)


class _History:
    """A number for any span of days, which changes whenever one of their values does."""

    def __init__(self, archive: Archive) -> None:
        self._days = archive.days
        with_data = archive.days_with("tmax")
        self.latest = int(with_data[-1]) if len(with_data) else archive.days[-1]
        stamps = archive.by_day(lambda stored: stored.changed_at * 1000 + stored.revisions)
        self._sums = np.append(np.uint64(0), stamps.astype("uint64")).cumsum()

    def of(self, days: range) -> int:
        days = overlap(days, self._days) or self._days[:0]
        start, stop = days.start - self._days.start, days.stop - self._days.start
        return int(self._sums[stop]) - int(self._sums[start])


def destinations_of(settings: Settings) -> list[Destination]:
    found = []
    for number, entry in enumerate(settings.publish, 1):
        try:
            found.append(_destination(number, dict(entry)))
        except InputError as error:
            raise InputError(f"[[publish]] number {number}: {error}") from None
    outs = [each.out for each in found if not each.is_database and each.format != "geotiff"]
    if twice := [out for out in outs if outs.count(out) > 1]:
        raise InputError(f"Two [[publish]] entries write to {twice[0]}.")
    for one, other in combinations((each for each in found if each.is_database), 2):
        if _cells_of(one) & _cells_of(other):
            raise InputError(
                f"[[publish]] numbers {one.number} and {other.number} fill the same column of one "
                f"table. Give one of them a table_prefix of its own."
            )
    return found


def _cells_of(entry: Destination) -> set[str]:
    """For each variable of a database's entry, what tells its table and rows from others'."""
    asked, prefix = entry.question, Options.of(entry.arguments).table_prefix
    rows = [asked.period, asked.accumulate, asked.season, asked.last, asked.start, asked.end]
    rows += [asked.townships, asked.at, asked.zones]
    names = {split_normal_column(name)[0] for name in names_asked(asked)} or {"the usual ones"}
    return {repr([entry.out, prefix, rows, name]) for name in names}


def _destination(number: int, flags: dict[str, Any]) -> Destination:
    format_, out = str(flags.pop("format", "")).lower(), str(flags.pop("out", ""))
    if not (format_ and out):
        raise InputError("it needs a format and an out.")
    types = flag_types()
    if format_ == "map":
        types = {name: kind for name, kind in types.items() if name not in Options.__annotations__}
        types |= {"title": str, "colour_range": str | tuple[float, float]}
    arguments = as_arguments(flags, types)
    if format_ == "map" and "variables" in arguments:
        arguments["variable"] = arguments.pop("variables")
    destination = Destination(number, format_, out, arguments)
    if not destination.is_database and (
        odd := set(re.findall(r"(?<!\$)\{(\w*)\}", out)) - {*_UNITS}
    ):
        raise InputError(
            f"out has {{{odd.pop()}}}, but only {{date}}, {{month}} and {{year}} stand for "
            "something."
        )
    # Working these out checks them.
    _ = (
        destination.season,
        destination.question.normal_years,
        as_span(arguments.get("start"), arguments.get("end")),
    )
    return destination
