"""Keeping a destination's files equal to the archive."""

import glob
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from townmet.archive.opening import Archive
from townmet.common.errors import TownmetError
from townmet.common.files import write_text
from townmet.export.maps import draw_map
from townmet.export.writers import export_archive
from townmet.service.destinations import Destination, Part

_FAILURES_TO_GIVE_UP = 3
_PARTS_BETWEEN_SAVES = 50


def state_folder(archive: Path) -> Path:
    return archive / "runs" / "published"


class Files:
    """The archive's folder keeps each part's fingerprint, and the size and time of its files."""

    def __init__(
        self, destination: Destination, archive: Archive, about: Mapping[str, str] | None
    ) -> None:
        self._destination, self._archive, self._about = destination, archive, about
        name = str(Path(destination.address()).absolute())
        if destination.format == "geotiff":  # several may share a folder
            name += str(destination.question.variables)
        self._path = (
            state_folder(archive.folder) / f".{hashlib.sha256(name.encode()).hexdigest()[:16]}"
        )
        self._written: dict[str, Any] = {}
        with suppress(OSError, ValueError):
            self._written = json.loads(self._path.read_bytes())

    def due(self) -> list[Part]:
        def is_current(part: Part) -> bool:
            fingerprint, stamps = self._written.get(part.label, ("", {}))
            return fingerprint == part.fingerprint and stamps == _stamps(stamps)

        parts = self._destination.parts(self._archive, self._about, self._written)
        return [part for part in parts if not is_current(part)]

    def update(self) -> Iterator[str]:
        """Give the names of the files as they are written. One part's failure spares the others."""
        due, failures = self.due(), []
        try:
            for number, part in enumerate(due, 1):
                try:
                    paths = self._write(part)
                except TownmetError as failure:
                    failures.append(failure)
                    if len(failures) == _FAILURES_TO_GIVE_UP:
                        break
                    continue
                self._written[part.label] = (
                    part.fingerprint,
                    _stamps(str(Path(p).absolute()) for p in paths),
                )
                yield from paths
                if number % _PARTS_BETWEEN_SAVES == 0:
                    write_text(self._path, json.dumps(self._written))
        finally:
            if due:
                write_text(self._path, json.dumps(self._written))
        if failures:
            raise failures[0]

    def _write(self, part: Part) -> list[str]:
        destination, folder = self._destination, self._archive.folder
        out, arguments = destination.address(part), destination.arguments_for(part.days)
        for left_by_a_kill in Path(out).parent.glob(f".{glob.escape(Path(out).name)}.*.partial*"):
            left_by_a_kill.unlink(missing_ok=True)
        if destination.format == "map":
            return [str(draw_map(folder, out, about=self._about, **arguments))]
        return export_archive(
            folder, out, format=destination.format, about=self._about, **arguments
        )


def _stamps(paths: Iterable[str]) -> dict[str, list[int]]:
    """By which a file that someone has deleted or changed is known."""
    found = {}
    for path in paths:
        with suppress(OSError):
            status = Path(path).stat()
            found[path] = [status.st_size, status.st_mtime_ns]
    return found
