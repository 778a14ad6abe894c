"""Keeping files equal to the archive.

The archive's folder keeps each part's fingerprint, and the size and time of its files.
"""

import filecmp
import glob
import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

from townmet.archive.opening import Archive
from townmet.common.days import as_span, date_of, overlap, split_days
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import write_text
from townmet.export.maps import draw_map
from townmet.export.writers import export_archive
from townmet.service.entries import UNITS, Destination, Fingerprints
from townmet.settings.model import Settings
from townmet.summaries.periods import NO_DAYS
from townmet.summaries.question import Question
from townmet.summaries.resolving import period_holding, resolve

_WHOLE = "all"  # the label of a destination's only part
_PARTS_BETWEEN_SAVES = 50


class _Part(NamedTuple):
    label: str  # its day, month or year
    out: str
    arguments: dict[str, Any]
    fingerprint: str


def state_folder(archive: Path) -> Path:
    return archive / "runs" / "published"


class Files:
    """A destination of files. Making it finds the parts that are `due`, and writes nothing."""

    left_over = ""  # files are never deleted

    def __init__(self, destination: Destination, archive: Archive, settings: Settings) -> None:
        self._destination, self._archive = destination, archive
        self._settings, self._about = settings, settings.publishers_words
        self._unit = next((unit for unit in UNITS if f"{{{unit}}}" in destination.out), None)
        name = str(Path(destination.address()).absolute())
        if destination.format == "geotiff":  # several may share a folder
            name += str(destination.question.variables)
        name = hashlib.sha256(name.encode()).hexdigest()[:16]
        self._path = state_folder(archive.folder) / f".{name}"
        self._written: dict[str, Any] = {}
        with suppress(OSError, ValueError):
            self._written = json.loads(self._path.read_bytes())
        self._parts = list(self._parts_newest_first())
        self.due = [part for part in self._parts if not self._is_current(part)]

    def _is_current(self, part: _Part) -> bool:
        fingerprint, stamps = self._written.get(part.label, ("", {}))
        return fingerprint == part.fingerprint and stamps == _stamps(stamps)

    def _parts_newest_first(self) -> Iterator[_Part]:
        destination = self._destination
        prints = Fingerprints(destination, self._archive, self._about, self._settings.viewer)
        for label, days in reversed(self._spans(prints.extent.latest()).items()):
            arguments = self._arguments_for(days)
            question = Question.of({**arguments, "variables": destination.question.variables})
            try:
                resolved = resolve(question, prints.extent, one_period=destination.format == "map")
            except InputError as error:
                if error.code == NO_DAYS:
                    continue
                raise
            date = str(date_of(days[0]))
            out = destination.address({"date": date, "month": date[:7], "year": label[:4]})
            yield _Part(label, out, arguments, prints.of(resolved, resolved.timeline.periods))

    def _spans(self, latest: int) -> dict[str, range]:
        """The days that each file is named for. With `latest`, those of earlier mornings stay."""
        if self._unit is None:
            return {_WHOLE: self._archive.days}
        asked, season = self._destination.question, self._destination.question.season_asked
        wanted = as_span(self._destination.arguments.get("start"), asked.end)
        stored = [overlap(file.provenance.days, wanted) for file in self._archive.files]
        if season:
            stored = [
                overlap(days, season.starting_in(date_of(days.start).year + step))
                for days in filter(None, stored)
                for step in (-1, 0)
            ]
        spans: dict[str, range] = {}
        for days in filter(None, stored):
            for piece in split_days(days, {"date": "D", "month": "M", "year": "Y"}[self._unit]):
                first = (
                    season.latest_by(piece[0])[0] if season and self._unit == "year" else piece[0]
                )
                label = str(date_of(first))[: {"date": 10, "month": 7, "year": 4}[self._unit]]
                spans[label] = range(spans.get(label, piece).start, piece.stop)
        if not asked.latest:
            return spans
        kept = {*self._written, *[label for label, days in spans.items() if days[0] <= latest][-1:]}
        return {label: days for label, days in spans.items() if label in kept}

    def _arguments_for(self, days: range) -> dict[str, Any]:
        """The arguments of the export or map that is these days' file."""
        arguments, asked = self._destination.asked, self._destination.question
        if self._unit is None:
            return arguments
        arguments |= {"latest": False, "end": date_of(days[-1])}
        has_own_start = asked.accumulate and asked.period in ("day", "all") and not asked.season
        if not (asked.last or has_own_start):
            first = days.start
            if asked.period in ("month", "year", "season") and not asked.accumulate:
                first = period_holding(first, asked.period, asked.season_asked).start
            arguments["start"] = date_of(max(first, as_span(asked.start, None).start))
        is_by_day = asked.period == "day" and not (asked.season or asked.last)
        if self._destination.format == "map" and self._unit != "date" and is_by_day:
            arguments["period"] = self._unit
        return arguments

    def update(self, verify: bool) -> Iterator[str]:
        """Give the names of the files as they are written. One part's failure spares the others."""
        parts, failures = self._parts if verify else self.due, []
        try:
            for number, part in enumerate(parts, 1):
                try:
                    if verify and self._is_current(part) and self._equals_a_fresh_copy(part):
                        continue
                    paths = self._write(part, part.out)
                except (TownmetError, OSError) as failure:
                    failures.append(failure)
                    continue
                stamps = _stamps(str(Path(path).absolute()) for path in paths)
                self._written[part.label] = (part.fingerprint, stamps)
                yield from paths
                if number % _PARTS_BETWEEN_SAVES == 0:
                    write_text(self._path, json.dumps(self._written))
        finally:
            if parts:
                write_text(self._path, json.dumps(self._written))
        if failures:
            raise failures[0]

    def _equals_a_fresh_copy(self, part: _Part) -> bool:
        real = Path(part.out).absolute()
        with tempfile.TemporaryDirectory(prefix="townmet") as scratch:
            if real.is_dir():
                Path(scratch, real.name).mkdir()
            self._write(part, str(Path(scratch, real.name)))
            fresh = [p.relative_to(scratch) for p in Path(scratch).rglob("*") if p.is_file()]
            filecmp.clear_cache()
            same, _, _ = filecmp.cmpfiles(
                scratch, real.parent, list(map(str, fresh)), shallow=False
            )
        return len(same) == len(fresh)

    def _write(self, part: _Part, out: str) -> list[str]:
        format_, folder = self._destination.format, self._archive.folder
        for left_by_a_kill in Path(out).parent.glob(f".{glob.escape(Path(out).name)}.*.partial*"):
            left_by_a_kill.unlink(missing_ok=True)
        if format_ == "map":
            own: dict[str, Any] = {"about": self._about, "settings": self._settings}
            return [str(draw_map(folder, out, **own, **part.arguments))]
        return export_archive(
            folder, out, format=cast(Any, format_), about=self._about, **part.arguments
        )


def _stamps(paths: Iterable[str]) -> dict[str, list[int]]:
    """By which a file that someone has deleted or changed is known."""
    found = {}
    for path in paths:
        with suppress(OSError):
            status = Path(path).stat()
            found[path] = [status.st_size, status.st_mtime_ns]
    return found
