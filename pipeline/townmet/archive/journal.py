"""What an archive knows of itself beyond its year files. Only the holder of the lock writes it.

The year files are whole without it. It tells a missing year from one that never was, keeps a
revision's number from being used twice, lets a slow run give way to one that read later, and
marks an unfinished rebuild.
"""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from townmet.archive.layout import year_path, year_paths
from townmet.common.arrays import Array
from townmet.common.days import runs_of
from townmet.common.files import write_text

_READS_KEPT = 20


@dataclass
class Journal:
    revision: int = 0  # the last that a run finished
    writing: int | None = None  # the revision that a run began and has not finished
    rebuilding: str | None = None  # the folder of the source, if that run is a `rebuild`
    years: list[int] = field(default_factory=list)  # that have had a file
    about: dict[str, str] = field(default_factory=dict)  # as the last run's settings had it
    # For the latest runs: when each began to read [ns since 1970], and the days that it has
    # stored, as (start, stop).
    reads: list[tuple[int, list[tuple[int, int]]]] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Path) -> "Journal":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(_path(folder).read_bytes()))
        return cls()

    def save(self, folder: Path) -> None:
        write_text(_path(folder), json.dumps(asdict(self)))

    def note_read(self, read_at_ns: int, days: Array) -> None:
        """Note all the days that a run has stored so far."""
        if spans := [(run.start, run.stop) for run in runs_of(days)]:
            others = [read for read in self.reads if read[0] != read_at_ns]
            self.reads = [*others, (read_at_ns, spans)][-_READS_KEPT:]

    def days_read_since(self, read_at_ns: int) -> Array:
        """A time in the future comes from a clock that was wrong, and holds nothing back."""
        later = [spans for then, spans in self.reads if read_at_ns < then <= time.time_ns()]
        return np.array([day for spans in later for span in spans for day in range(*span)], int)

    def lost_years(self, folder: Path) -> str:
        """A sentence on the years whose files have gone; empty if none has."""
        lost = [
            year_path(folder, year).name for year in self.years if year not in year_paths(folder)
        ]
        return (
            f"{folder} has lost {', '.join(lost)}. Restore from a backup, or run those days again. "
            "If that was meant, one run with --force forgets them."
        ) * bool(lost)


def _path(folder: Path) -> Path:
    return folder / "runs" / ".journal"
