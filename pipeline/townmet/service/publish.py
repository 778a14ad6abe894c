"""`publish`: bring every destination into line with the archive."""

import glob
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from townmet.archive.history import settled
from townmet.archive.opening import Archive
from townmet.common.errors import TownmetError
from townmet.common.files import write_text
from townmet.common.locking import locked
from townmet.common.messages import Progress, quietly
from townmet.export.maps import draw_map
from townmet.export.writers import export_archive
from townmet.service.destinations import Destination, Part, destinations_of
from townmet.service.state import ServiceState
from townmet.service.to_postgis import Tables
from townmet.settings.model import Settings, with_arguments

_FAILURES_TO_GIVE_UP = 3
_PARTS_BETWEEN_SAVES = 50


@dataclass(frozen=True)
class PublishSummary:
    revision: int  # of the archive
    written: tuple[str, ...]  # files and tables
    failures: dict[int, str]  # by the destination's number


def publish(settings: Settings, *, progress: Progress = quietly) -> PublishSummary:
    """Bring every `[[publish]]` destination into line with the archive.

    Only what rests on a changed day is written. A new destination gets the whole history.

    Parameters
    ----------
    settings
        From `load_settings`, with `out` and `publish`.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    PublishSummary
        The archive's `revision`, and the files and tables `written`.

    Raises
    ------
    InputError
        For a wrong entry, or if `out` is not an archive.
    TownmetError
        If a destination failed. The others are done first, and it catches up at the next call.

    Examples
    --------
    >>> entry = {"format": "csv", "out": "out/latest.csv", "latest": True}
    >>> settings = townmet.load_settings("configs/sample.toml", {"publish": [entry]})
    >>> townmet.publish(settings).written, townmet.publish(settings).written
    (('out/latest.csv',), ())
    """
    summary = publish_each(with_arguments(settings), progress)
    if summary.failures:
        raise TownmetError("\n".join(summary.failures.values()))
    return summary


def publish_each(settings: Settings, progress: Progress) -> PublishSummary:
    destinations, folder = destinations_of(settings), settings.output_path(None)
    archive, revision = settled(folder)
    written: list[str] = []
    failures = {}
    with (
        locked(state_folder(folder), settings.output.lock_wait_s) if destinations else nullcontext()
    ):
        for number, destination in enumerate(destinations):
            progress("Publishing", number, len(destinations))
            try:
                written.extend(copy_at(destination, archive, settings).update())
            except (TownmetError, OSError) as error:
                failures[destination.number] = failure_of(destination, error)
    return PublishSummary(revision, tuple(written), failures)


def destinations_behind(settings: Settings) -> list[str]:
    archive, found = settled(settings.output_path(None))[0], []
    for destination in destinations_of(settings):
        try:
            if due := copy_at(destination, archive, settings).due():
                found.append(f"{destination} is behind the archive in {len(due)} of its parts.")
        except (TownmetError, OSError) as error:
            found.append(failure_of(destination, error))
    return found


def copy_at(destination: Destination, archive: Archive, settings: Settings) -> "Files | Tables":
    if not destination.is_database:
        return Files(destination, archive, settings.publishers_words)
    # A day is provisional for as long as `daily` looks at it again.
    clock = max(ServiceState.of(archive.folder).last_day or archive.days[-1], archive.days[-1])
    looked_at = max(settings.fetch.recheck_days, settings.fetch.window_days)
    return Tables(destination, archive, clock + 1 - looked_at)


def failure_of(destination: Destination, error: Exception) -> str:
    cause = " ".join(str(error).split()).rstrip(".")
    return f"{destination} failed: {cause}. Once that is mended, the next run catches it up."


# Files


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
