"""What an unfinished download has done, so that the same command can resume it."""

import shutil
from pathlib import Path

from townmet.common.files import replacing, write_text


class Journal:
    """The steps finished and the replies held for `task`. Those of another task are dropped.

    Only the holder of the folder's lock may make one.
    """

    def __init__(self, folder: Path, task: str) -> None:
        self._path = folder / ".unfinished"
        self._replies = folder / ".unfinished-replies"
        lines = self._path.read_text("utf-8", "replace").splitlines() if self._path.exists() else []
        if lines[:1] != [task]:
            self.clear()
            lines = [task]
        self._lines = lines

    def is_done(self, step: str) -> bool:
        return step in self._lines

    def mark_done(self, step: str) -> None:
        """Note the step, and drop the replies that were held for it."""
        self._lines.append(step)
        self._save()
        shutil.rmtree(self._replies, ignore_errors=True)

    def hold(self, name: str, reply: bytes) -> None:
        """Keep a reply until the step that needs it is done."""
        if not self._path.exists():
            self._save()
        with replacing(self._replies / name) as partial:
            partial.write_bytes(reply)

    def held(self, name: str) -> bytes | None:
        path = self._replies / name
        return path.read_bytes() if path.exists() else None

    def clear(self) -> None:
        shutil.rmtree(self._replies, ignore_errors=True)
        self._path.unlink(missing_ok=True)

    def _save(self) -> None:
        write_text(self._path, "".join(f"{line}\n" for line in self._lines))
