"""`publish`: bring every destination into line with the archive."""

from contextlib import nullcontext
from dataclasses import dataclass

from townmet.archive.history import settled
from townmet.archive.opening import Archive
from townmet.common.errors import TownmetError
from townmet.common.locking import locked
from townmet.common.progress import Progress, quietly
from townmet.service.destinations import Destination, destinations_of
from townmet.service.state import ServiceState
from townmet.service.to_files import Files, state_folder
from townmet.service.to_postgis import Tables
from townmet.settings.model import Settings, with_arguments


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


def copy_at(destination: Destination, archive: Archive, settings: Settings) -> Files | Tables:
    if not destination.is_database:
        return Files(destination, archive, settings.publishers_words)
    # A day is provisional for as long as `daily` looks at it again.
    clock = max(ServiceState.of(archive.folder).last_day or archive.days[-1], archive.days[-1])
    looked_at = max(settings.fetch.recheck_days, settings.fetch.window_days)
    return Tables(destination, archive, clock + 1 - looked_at)


def failure_of(destination: Destination, error: Exception) -> str:
    cause = " ".join(str(error).split()).rstrip(".")
    return f"{destination} failed: {cause}. Once that is mended, the next run catches it up."
