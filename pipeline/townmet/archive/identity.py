"""Which site an archive belongs to. A database knows by it whose values its tables hold."""

import hashlib
import socket
import uuid
from contextlib import suppress
from pathlib import Path

from townmet.archive.layout import year_paths
from townmet.common.files import write_text


def identity_of(folder: Path) -> str:
    """Read the site's identity.

    An archive of a release up to 1.2.0 has none, and is known by its machine and folder. So a
    backup of one is still the same site when it is restored.
    """
    with suppress(FileNotFoundError):
        if kept := _path(folder).read_text("ascii", "replace").strip():
            return kept
    return hashlib.sha256(socket.gethostname().encode() + bytes(folder.resolve())).hexdigest()[:32]


def keep_identity(folder: Path, rebuilt_from: str | None = None) -> None:
    """Store the identity in the archive. A new archive is a new site, unless it is a rebuild."""
    if rebuilt_from:
        write_text(_path(folder), identity_of(Path(rebuilt_from)))
    elif not _path(folder).exists():
        write_text(_path(folder), identity_of(folder) if year_paths(folder) else uuid.uuid4().hex)


def _path(folder: Path) -> Path:
    return folder / "runs" / ".site"
