"""Which days each input file held when it was last read, so that a run can pass over old ones.

It is only a cache. A file that has none of a run's days counts for nothing but its line in the
run's record, whether it is read to find that out or not.
"""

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
    """A file is known by its path, its settings, and a stamp that any rewriting changes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._edition = f"{__version__} in {dt.date.today().year}"  # which two-digit years go by
        self._before: dict[str, Any] = {}
        self._now: dict[str, Any] = {}
        self._keys: dict[Path, str] = {}
        self._settings: dict[int, str] = {}
        with suppress(OSError, ValueError, KeyError, zlib.error):
            self._before = json.loads(zlib.decompress(path.read_bytes()))[self._edition]

    def recall(self, file: InputFile) -> FileResult | None:
        """To be called before the file is read, so that a change meanwhile is not missed."""
        try:
            stamp = stamp_of(file.path)
        except OSError:
            return None
        if id(file.options) not in self._settings:
            self._settings[id(file.options)] = file.options.model_dump_json(exclude_defaults=True)
        key = f"{file.path} {stamp} {self._settings[id(file.options)]}"
        if file.is_station_list or max(stamp[-2:]) > time.time_ns() - _SETTLING_NS:
            return None
        self._keys[file.path] = key
        if key not in self._before:
            return None
        start, stop, summary, obeyed = self._now[key] = self._before[key]
        return FileResult(FileRead(*summary), [], Findings(), set(obeyed), range(start, stop))

    def note(self, file: InputFile, result: FileResult) -> None:
        if (key := self._keys.get(file.path)) and (days := result.days) and result.only_dated:
            self._now[key] = [days.start, days.stop, result.summary, sorted(result.obeyed)]

    def save(self) -> None:
        """A run does not fail for want of its cache."""
        if len(self._now) >= _WORTH_KEEPING and self._now.keys() != self._before.keys():
            with suppress(TownmetError), replacing(self._path) as partial:
                partial.write_bytes(
                    zlib.compress(json.dumps({self._edition: self._now}).encode(), 1)
                )
