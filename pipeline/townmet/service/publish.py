"""`publish`: bring every destination into line with the archive."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from townmet.archive.history import settled
from townmet.archive.identity import keep_identity
from townmet.archive.opening import Archive
from townmet.common.errors import TownmetError, counted
from townmet.common.locking import locked
from townmet.common.messages import Progress, quietly, warn
from townmet.service.destinations import destinations_of, share_tables, sort_entries
from townmet.service.entries import Destination
from townmet.service.state import ServiceState
from townmet.service.to_files import Files, state_folder
from townmet.service.to_postgis import Tables
from townmet.settings.model import Settings, with_arguments


@dataclass(frozen=True)
class PublishSummary:
    revision: int  # of the archive
    written: tuple[str, ...]  # files and tables
    failures: dict[int, str]  # by the destination's number


def publish(
    settings: Settings, *, verify: bool = False, progress: Progress = quietly
) -> PublishSummary:
    """Bring every `[[publish]]` destination into line with the archive.

    Only what rests on a changed day is written. A new destination gets the whole history.

    Parameters
    ----------
    settings
        From `load_settings`, with `out` and `publish`.
    verify
        Compare every real row and file with the archive, and write those that differ. Rows of
        townships and days that the archive does not have are deleted.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    PublishSummary
        The archive's `revision`, and the files and tables `written`.

    Raises
    ------
    InputError
        For an entry that is wrong or conflicts with another, or if `out` is not an archive.
    TownmetError
        If a destination failed. The others are done first, and it catches up at the next call.

    Examples
    --------
    >>> entry = {"format": "csv", "out": "out/latest.csv", "latest": True}
    >>> settings = townmet.load_settings("configs/sample.toml", {"publish": [entry]})
    >>> townmet.publish(settings).written, townmet.publish(settings).written
    (('out/latest.csv',), ())
    """
    settings = with_arguments(settings)
    destinations_of(settings)
    summary = publish_each(settings, progress, verify)
    if summary.failures:
        raise TownmetError("\n".join(summary.failures.values()))
    return summary


def publish_each(settings: Settings, progress: Progress, verify: bool = False) -> PublishSummary:
    """Publish every sound entry. Those that are wrong, conflict or fail are named in `failures`."""
    (entries, failures), folder = sort_entries(settings), settings.output_path(None)
    archive, revision = settled(folder)
    written: list[str] = []
    copies = []
    with locked(state_folder(folder), settings.output.lock_wait_s) if entries else nullcontext():
        for entry in entries:
            with _noting_failure(entry, failures):
                copy = _copy_at(entry, entries, archive, settings)
                if isinstance(copy, Tables):
                    keep_identity(folder)
                    copy.begin()
                copies.append((entry, copy))
        for number, (entry, copy) in enumerate(copies):
            progress("Publishing", number, len(copies))
            with _noting_failure(entry, failures):
                written.extend(copy.update(verify))
                if copy.left_over:
                    warn("left_over", _left_over(entry, copy), about=f"left over {entry.number}")
    return PublishSummary(revision, tuple(written), dict(sorted(failures.items())))


def destinations_behind(settings: Settings) -> list[str]:
    """Give a sentence for each entry that is wrong, failing or behind. Nothing is written."""
    entries, found = sort_entries(settings)
    for entry in entries:
        with _noting_failure(entry, found):
            copy = _copy_at(entry, entries, settled(settings.output_path(None))[0], settings)
            if copy.due:
                found[entry.number] = (
                    f"{entry} is behind the archive in {counted(len(copy.due), 'part')}. "
                    "`townmet publish` catches it up, or says why not."
                )
            elif copy.left_over:
                found[entry.number] = _left_over(entry, copy)
    return list(dict.fromkeys(found[number] for number in sorted(found)))


def _copy_at(
    entry: Destination, entries: Sequence[Destination], archive: Archive, settings: Settings
) -> Files | Tables:
    if not entry.is_database:
        return Files(entry, archive, settings)
    # A day is provisional for as long as `daily` looks at it again.
    clock = max(ServiceState.of(archive.folder).last_day or archive.days[-1], archive.days[-1])
    looked_at = max(settings.fetch.recheck_days, settings.fetch.window_days)
    beside = [each for each in entries if share_tables(entry, each) and each.tables == entry.tables]
    return Tables(entry, archive, clock + 1 - looked_at, beside)


def _left_over(entry: Destination, copy: Files | Tables) -> str:
    return (
        f"{entry} has rows of {copy.left_over} that the archive does not have. "
        "`townmet publish --verify` deletes them."
    )


@contextmanager
def _noting_failure(entry: Destination, failures: dict[int, str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # also a library's own, which must not stop the other entries
        cause = str(error) if isinstance(error, TownmetError | OSError) else repr(error)
        failures[entry.number] = (
            f"{entry} failed: {' '.join(cause.split()).rstrip('.')}. "
            "Once that is mended, the next run catches it up."
        )
