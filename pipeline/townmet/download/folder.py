"""The download folder, and what it holds.

That is a CSV file for each month and a station list, both under GeoMet's titles, and the journal
from which an unfinished download resumes.
"""

import csv
import datetime as dt
import shutil
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from townmet.common import limits
from townmet.common.days import date_of, day_number, days_of_year
from townmet.common.errors import InputError, TownmetError, counted
from townmet.common.files import guard_text, replacing, write_text
from townmet.common.messages import warn

Row: TypeAlias = Mapping[str, Any]


def _with_flags(*names: str) -> tuple[str, ...]:
    return tuple(name + ending for name in names for ending in ("", "_FLAG"))


_SHORT_SHARE = 0.75


STATION_FILE = "eccc_stations.csv"


PLACE = ("x", "y")


STATION = ("STATION_NAME", "CLIMATE_IDENTIFIER")


_WEATHER = _with_flags("MAX_TEMPERATURE", "MIN_TEMPERATURE", "TOTAL_PRECIPITATION")


_HUMIDITY = _with_flags("MIN_REL_HUMIDITY", "MAX_REL_HUMIDITY")


DAILY_PROPERTIES = (*STATION, "LOCAL_DATE", *_WEATHER, *_HUMIDITY)


STATION_PROPERTIES = (*STATION, "ELEVATION")


_DAILY = (*PLACE, *DAILY_PROPERTIES)


_DAILY_OF_RELEASE_1_0 = _DAILY[: -len(_HUMIDITY)]


_TEXTS = (*STATION, *(name for name in _DAILY if name.endswith("_FLAG")))


@dataclass(frozen=True)
class FetchSummary:
    rows: int  # downloaded by this call
    files: tuple[Path, ...]  # those that hold the days asked for
    stations: Path


def summarise(folder: Path, months: Iterable[range], rows: int) -> FetchSummary:
    paths = (month_file(folder, month) for month in months)
    return FetchSummary(rows, tuple(filter(Path.exists, paths)), folder / STATION_FILE)


def days_to_download(days: range) -> range:
    """Check the start, and drop the days of months that are still to come."""
    today = dt.date.today()
    if days.start < days_of_year(limits.FIRST_YEAR).start or date_of(days.start) > today:
        raise InputError(
            f"--start {date_of(days.start)} should lie between {limits.FIRST_YEAR} and today."
        )
    next_month = (today.replace(day=28) + dt.timedelta(4)).replace(day=1)
    return range(days.start, min(days.stop, day_number(next_month)))


def month_file(folder: Path, days: range) -> Path:
    return folder / f"eccc_daily_{date_of(days.start):%Y-%m}.csv"


def store_stations(folder: Path, stations: Sequence[Row]) -> None:
    """Update the list. Stations that the service no longer lists stay: stored months need them."""
    if not stations:
        return
    path = folder / STATION_FILE
    columns, stored = _read(path)
    if path.exists() and "CLIMATE_IDENTIFIER" not in columns:
        warn("station_list", f"{path} is not a station list as it was downloaded, and is replaced.")
        stored = []
    listed = [_guarded(station) for station in stations]
    identifiers = {station["CLIMATE_IDENTIFIER"] for station in listed}
    kept = [row for row in stored if row["CLIMATE_IDENTIFIER"] not in identifiers]
    rows = sorted(kept + listed, key=lambda row: str(row["CLIMATE_IDENTIFIER"]))
    _write(path, (*PLACE, *STATION_PROPERTIES), rows)


def replace_days(path: Path, rows: Sequence[Row], withdrawn: Collection[str] = ()) -> None:
    """Store whole days in a month's file, in place of all that it holds for those days.

    A day that comes back with far fewer stations is a fault of the service, and stays as it is.
    The days `withdrawn` keep their rows, blank, so that the file still spans them.
    """
    held = _read_month(path)
    before, now = _stations_by_day(held), _stations_by_day(rows)
    returned = {row["LOCAL_DATE"] for row in rows}
    short = sorted(
        day
        for day in returned
        if now[day] < _SHORT_SHARE * before[day] and now[day] <= before[day] - 2
    )
    if short:
        warn(
            "short_reply",
            f"The service's reply for {counted(len(short), 'day')} was too short to replace the "
            f"download: {short[0]} came with {now[short[0]]} stations, against {before[short[0]]}. "
            f"If the others were truly withdrawn, delete {path} and fetch its month again.",
            [f"short {day}" for day in short],
        )
    returned.difference_update(short)
    merged = [row for row in held if row["LOCAL_DATE"] not in returned]
    for row in merged if not short else ():
        if row["LOCAL_DATE"] in withdrawn:
            row.update(dict.fromkeys((*_WEATHER, *_HUMIDITY), ""))
    merged += [_guarded(row) for row in rows if row["LOCAL_DATE"] in returned]
    _write(path, _DAILY, sorted(merged, key=lambda row: row["LOCAL_DATE"]))


def _stations_by_day(rows: Iterable[Row]) -> Counter[str]:
    """Count, for each day, the stations that have any value."""
    return Counter(
        row["LOCAL_DATE"]
        for row in rows
        if any(row.get(name) not in (None, "") for name in _WEATHER[::2])
    )


def update_station_days(path: Path, rows: Sequence[Row]) -> None:
    """Store these rows' cells in a month's file. Other stations, days and columns stay."""
    merged = {(row["LOCAL_DATE"], row["CLIMATE_IDENTIFIER"]): row for row in _read_month(path)}
    for row in map(_guarded, rows):
        key = row["LOCAL_DATE"], row["CLIMATE_IDENTIFIER"]
        merged[key] = merged.get(key, {}) | row
    _write(path, _DAILY, (merged[key] for key in sorted(merged)))


def _guarded(row: Row) -> dict[str, Any]:
    texts = {name: guard_text(str(row[name])) for name in _TEXTS if row.get(name) is not None}
    return {**row, **texts}


def _read_month(path: Path) -> list[dict[str, Any]]:
    columns, rows = _read(path)
    if path.exists() and columns not in (_DAILY, _DAILY_OF_RELEASE_1_0):
        raise TownmetError(
            f"{path} has been changed since it was downloaded. Move it away and fetch again."
        )
    return rows


def _read(path: Path) -> tuple[tuple[str, ...], list[dict[str, Any]]]:
    """The titles and the rows; none where there is no such file, or it is not CSV."""
    if not path.is_file():
        return (), []
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        reader = csv.DictReader(file, restval="")
        try:
            return tuple(reader.fieldnames or ()), list(reader)
        except csv.Error:
            return (), []


def _write(path: Path, columns: tuple[str, ...], rows: Iterable[Row]) -> None:
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


class DownloadJournal:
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
