"""One writer at a time. The system frees the lock when its holder dies, so none is ever stale."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from townmet.common.errors import TownmetError
from townmet.common.files import clear_partials, make_folder, write_failure
from townmet.common.messages import warn

_LOCK = ".townmet.lock"


@contextmanager
def locked(folder: Path, wait_s: float) -> Iterator[None]:
    """Hold the folder, and clear unfinished files from it before and after."""
    make_folder(folder)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            warn(
                "waiting",
                f"Another run is writing to {folder}. Waiting up to {wait_s:g} s for it.",
                about=(),
            )
            lock.acquire(timeout=wait_s)
    except filelock.Timeout:
        raise TownmetError(
            f"Another run is still writing to {folder}. Nothing was changed; try again later."
        ) from None
    except OSError as error:
        raise write_failure(folder, error) from error
    try:
        clear_partials(folder)
        yield
    finally:
        clear_partials(folder)
        lock.release()


def is_locked(folder: Path) -> bool:
    """Whoever may not try the lock is told that it is held."""
    try:
        with filelock.FileLock(folder / _LOCK, timeout=0):
            return False
    except OSError:  # filelock's Timeout is one
        return True
