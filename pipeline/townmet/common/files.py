"""Writing files that appear whole or not at all, and CSV that is safe to open in a spreadsheet."""

import errno
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from townmet.common.errors import InputError, TownmetError

PathLike: TypeAlias = str | os.PathLike[str]

_RENAME_WAITS_S = (0.05, 0.1, 0.25, 0.5, 1, 0)
_NEARLY_FULL_BYTES = 2**20
_PARTIAL = ".partial"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_path(given: PathLike) -> Path:
    """A path from a user. No shell has expanded the `~` in `--out=~/x` or in a Python call."""
    return Path(os.path.expanduser(given))  # noqa: PTH111, which raises for an unknown user


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} cannot be a folder: a file is in the way.") from None
    except PermissionError:
        raise InputError(f"{folder} cannot be created: permission denied.") from None
    except OSError as error:
        raise write_failure(folder, error) from error


def partial_name(path: Path) -> Path:
    """A hidden, unique name beside `path`, so that renaming it into place is atomic."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{_PARTIAL}")


def clear_partials(folder: Path) -> None:
    """Remove what killed runs left behind. Only the holder of the folder's lock may call this."""
    for leftover in folder.glob(f".*{_PARTIAL}"):
        leftover.unlink(missing_ok=True)


def flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def move_into_place(partial: Path, path: Path) -> None:
    """Rename a flushed file, and flush the rename where the system can."""
    with suppress(FileNotFoundError):
        partial.chmod(path.stat().st_mode)
    _replace(partial, path)
    with suppress(OSError):  # Windows and some network file systems cannot flush a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses to rename over a file that a viewer or a virus scanner has open."""
    for wait_s in _RENAME_WAITS_S:
        try:
            partial.replace(path)
            return
        except PermissionError:
            time.sleep(wait_s)
    raise TownmetError(
        f"{path} could not be replaced, and is as it was. Another program holds it open, or it is "
        "read-only. Close that program and run the same command again."
    )


def write_failure(path: Path, error: Exception) -> TownmetError:
    """HDF5, GDAL and SQLite each have their own words for a full disk, so the disk is asked."""
    folder = path.absolute()
    while not os.access(folder, os.F_OK) or folder.is_file():
        folder = folder.parent
    is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    if (
        is_full
        or "disk is full" in str(error)
        or shutil.disk_usage(folder).free < _NEARLY_FULL_BYTES
    ):
        return TownmetError(f"{path} could not be written: the disk that holds {folder} is full.")
    cause = getattr(error, "strerror", None) or str(error)[:200]
    return TownmetError(
        f"{path} could not be written: {cause}. Check the free disk space and permissions."
    )


@contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """Give a temporary name, ending in `suffix`, to write to.

    It becomes `path` only if the block succeeds.
    """
    if path.exists() and not path.is_file():
        kind = "a folder" if path.is_dir() else "not a plain file"
        raise InputError(f"{path} is {kind}. Give the name of a file.")
    make_folder(path.parent)
    partial = Path(f"{partial_name(path)}{suffix}")
    try:
        yield partial
        flush(partial)
        move_into_place(partial, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def guard_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard_text(text: str) -> str:
    """Undo `guard_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def stamp_of(path: Path) -> tuple[int, ...]:
    """What changes when a file is replaced or rewritten, even with its old size and time."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
