"""What was rejected, suspect or worth a note in the input, and where it stands."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import dates_of
from townmet.common.files import guard_text, replacing
from townmet.common.messages import warn
from townmet.parsing.dates import NO_DAY

Action = Literal["rejected", "suspect", "note"]
COLUMNS = ("station_id", "date", "variable", "value", "action", "check", "reason", "file", "line")


# Checks whose findings the operator should hear of, and can answer with an override.
OF_VALUES = (
    *("limits", "order", "season", "radiation", "humidity", "spatial", "stuck"),
    *("dry_gauge", "lone_amount", "flagged_elsewhere"),
)
_ROUTINE = ("flag", "duplicate", "override", "incomplete", "reading", "spike", "partial", "moved")


class Findings:
    def __init__(self) -> None:
        self._parts: list[dict[str, Any]] = []

    def add(
        self,
        action: Action,
        check: str,
        reason: Any,
        *,
        file: Any,
        line: Any = 0,
        station: Any = "",
        day: Any = NO_DAY,
        variable: str = "",
        value: Any = "",
    ) -> None:
        """Add one finding, or many where arguments are arrays."""
        cells = (station, day, variable, value, action, check, reason, file, line)
        arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(cell, object)) for cell in cells))
        if arrays[0].size:
            self._parts.append(dict(zip(COLUMNS, arrays, strict=True)))

    def extend(self, others: "Findings") -> None:
        self._parts += others._parts

    def within(self, days: range) -> "Findings":
        found = Findings()
        for part in self._parts:
            if (is_in := (part["date"] >= days.start) & (part["date"] < days.stop)).any():
                found._parts.append({column: cells[is_in] for column, cells in part.items()})
        return found

    def by_file(self, names: Sequence[str], lines_before: Array) -> list["Findings"]:
        """Split the findings by file, for files whose rows were read together under one header."""
        found = [Findings() for _ in names]
        for part in self._parts:
            lines = part["line"].astype(int)
            files = np.searchsorted(lines_before, lines - 2, side="right") - 1
            for file in np.unique(files):
                own = {column: cells[files == file] for column, cells in part.items()}
                own["file"][:] = names[file]
                own["line"] -= int(lines_before[file])
                found[file]._parts.append(own)
        return found

    def settle_days(self, file: str, shift: int, are_readings: bool) -> None:
        """Shift the dates of a file's findings, as the dates of its rows were shifted.

        Findings on readings within the day get the check `reading`.
        """
        for part in self._parts:
            if part["file"][0] == file and part["date"][0] != NO_DAY:
                part["date"] = part["date"] + shift
                if are_readings and part["variable"][0]:
                    part["check"] = np.full(len(part["check"]), "reading", object)

    def of_values(self) -> pd.DataFrame:
        """Tabulate the findings on single values, with `day` and `value` as numbers."""
        columns = ["station_id", "date", "variable", "value", "action", "check", "reason", "file"]
        parts = [part for part in self._parts if part["variable"][0]]
        none = np.empty(0, object)
        frame = pd.DataFrame({c: np.concatenate([none, *(p[c] for p in parts)]) for c in columns})
        frame = frame.rename(columns={"date": "day"}).astype({"day": "int32"})
        frame["value"] = pd.to_numeric(frame["value"], errors="coerce").astype("float32")
        return frame[frame["day"] != NO_DAY]

    def files_with(self, action: Action, checks: Sequence[str]) -> set[str]:
        parts = (p for p in self._parts if p["action"][0] == action and p["check"][0] in checks)
        return {file for part in parts for file in part["file"]}

    def are_all_dated(self) -> bool:
        return not any((part["date"] == NO_DAY).any() for part in self._parts)

    def counts(self) -> Counter[tuple[str, str]]:
        """The number of findings for each action and check."""
        counts: Counter[tuple[str, str]] = Counter()
        for part in self._parts:
            counts[part["action"][0], part["check"][0]] += len(part["action"])
        return counts

    def total(self, action: Action) -> int:
        return sum(count for (kind, _), count in self.counts().items() if kind == action)

    def rows_rejected(self) -> int:
        """Count the rows that were rejected in whole or in part."""
        rejected = (part for part in self._parts if part["action"][0] == "rejected")
        keys = ("file", "line", "station_id", "date")
        return len(
            {row for part in rejected for row in zip(*(part[key] for key in keys), strict=True)}
        )

    def examples(self) -> dict[tuple[str, str], str]:
        """The first finding for each action and check, as a phrase."""
        phrases: dict[tuple[str, str], str] = {}
        for part in self._parts:
            first = {column: cells[0] for column, cells in part.items()}
            date = "" if first["date"] == NO_DAY else str(dates_of(first["date"]))
            place = first["file"] + (f", line {first['line']}" if first["line"] else "")
            subject = " ".join(filter(None, [first["station_id"], date]))
            phrase = ": ".join(filter(None, [place, subject, first["reason"]]))
            phrases.setdefault((first["action"], first["check"]), phrase)
        return phrases

    def subjects(self, action: str, check: str) -> set[str]:
        """Name the stations or files that findings of one kind are about.

        Routine findings have no subjects. Nor do findings on values, which the archive records.
        """
        parts = [p for p in self._parts if (p["action"][0], p["check"][0]) == (action, check)]
        if check in OF_VALUES or check in _ROUTINE:
            return set()
        whose = (zip(part["station_id"], part["file"], strict=True) for part in parts)
        # A note on a file's columns holds for each new file of its source too.
        return {
            station or (check if action == "note" else file) for p in whose for station, file in p
        }

    def table(self) -> pd.DataFrame:
        none = np.empty(0, object)
        frame = pd.DataFrame(
            {c: np.concatenate([none, *(part[c] for part in self._parts)]) for c in COLUMNS}
        )
        days = frame["date"].to_numpy("int64")
        frame["date"] = np.where(days == NO_DAY, "", dates_of(days).astype(str))
        frame["value"] = [
            cell if isinstance(cell, str) else float(f"{cell:.6g}") for cell in frame["value"]
        ]
        frame["line"] = frame["line"].astype("Int64").replace(0, pd.NA)
        return frame.sort_values(["file", "line"], kind="stable", ignore_index=True)

    def write(self, path: Path) -> None:
        frame = self.table()
        for column in ("station_id", "value", "reason", "file"):
            frame[column] = [
                guard_text(cell) if isinstance(cell, str) else cell for cell in frame[column]
            ]
        with replacing(path) as partial:
            frame.to_csv(
                partial, index=False, encoding="utf-8", errors="replace", lineterminator="\n"
            )


def warn_of(findings: Findings) -> None:
    """Give one warning for each kind of finding, with the first case as its example."""
    counts = findings.counts()
    for (action, check), example in findings.examples().items():
        more = (
            f" ({counts[action, check] - 1:,} more of this kind)"
            if counts[action, check] > 1
            else ""
        )
        warn(check, f"{action.capitalize()}: {example}{more}", findings.subjects(action, check))
