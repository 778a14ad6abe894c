"""What is remembered of each input file, so that a run need not open it again."""

import datetime as dt
import json
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from townmet.common.errors import TownmetError
from townmet.common.files import replacing, stamp_of
from townmet.ingest.input_files import FileRead, FileResult, InputFile
from townmet.stations.findings import Findings
from townmet.version import __version__

_WORTH_KEEPING = 10  # files
# A file changed this lately could change again with no new time stamp, on a coarse clock.
_SETTLING_NS = 2 * 10**9


class DayIndex:
    """The days that each file held when it was last read, so that a run can pass over old ones.

    A file is known by its path, its settings, and a stamp that any rewriting changes.
    """

    def __init__(self, path: Path, fewest_files: int = _WORTH_KEEPING) -> None:
        self._path, self._fewest_files = path, fewest_files
        self._edition = f"{__version__}, form 2, in {dt.date.today().year}"  # see two-digit years
        self._before: dict[str, Any] = {}  # by path: its state, and its result if that is certain
        self._now: dict[str, Any] = {}
        self._states: dict[str, tuple[str, bool]] = {}
        self._settings: dict[int, int] = {}
        with suppress(OSError, ValueError, KeyError, zlib.error):
            self._before = json.loads(zlib.decompress(path.read_bytes()))[self._edition]

    def _state(self, file: InputFile) -> tuple[str, bool]:
        """Its stamp and settings before it is read; and whether it has been left alone a while."""
        if (name := str(file.path)) not in self._states:
            if id(file.options) not in self._settings:
                text = file.options.model_dump_json(exclude_defaults=True)
                self._settings[id(file.options)] = zlib.crc32(text.encode())
            try:
                stamp = stamp_of(file.path)
            except OSError:
                return "", False
            is_settled = max(stamp[-2:]) <= time.time_ns() - _SETTLING_NS
            self._states[name] = f"{stamp} {self._settings[id(file.options)]}", is_settled
        return self._states[name]

    def is_new(self, file: InputFile) -> bool | None:
        """Whether the file has come or changed since the index was saved; None with no index."""
        state = self._state(file)[0]
        return self._before.get(str(file.path), [""])[0] != state if self._before else None

    def recall(self, file: InputFile) -> FileResult | None:
        state, is_settled = self._state(file)
        before, *result = entry = self._before.get(str(file.path), [""])
        if file.is_station_list or before != state or not (is_settled and result):
            return None
        self._now[str(file.path)] = entry
        start, stop, summary, obeyed, newest = result
        days = range(start, stop)
        return FileResult(FileRead(*summary), [], Findings(), set(obeyed), days, True, newest)

    def note(self, file: InputFile, result: FileResult) -> None:
        state, is_settled = self._state(file)
        self._now[str(file.path)] = entry = list[Any]([state])
        if is_settled and (days := result.days) and result.only_dated:
            entry += [
                days.start,
                days.stop,
                list(result.summary),
                sorted(result.obeyed),
                result.newest,
            ]

    def forget(self, path: Path) -> None:
        self._now.pop(str(path), None)

    def save(self) -> None:
        """A run does not fail for want of its index."""
        if len(self._now) >= self._fewest_files and self._now != self._before:
            with suppress(TownmetError), replacing(self._path) as partial:
                content = json.dumps({self._edition: self._now}).encode()
                partial.write_bytes(zlib.compress(content, 1))
