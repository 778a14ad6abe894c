"""ECCC's daily observations and station list, as a folder of CSV files: one for each month."""

import csv
import datetime as dt
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from townmet.common import limits
from townmet.common.days import date_of, days_of_year, split_days
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import guard_text, replacing, write_text
from townmet.common.locking import locked
from townmet.common.progress import Progress
from townmet.download.ogc_features import Service
from townmet.settings.model import FetchSettings

log = logging.getLogger(__name__)

STATION_FILE = "eccc_stations.csv"
_BBOX = "-123.9,47.1,-106.1,61.9"  # Alberta and 200 km around it
_STATION = ("x", "y", "STATION_NAME", "CLIMATE_IDENTIFIER")
_MEASURED = ("MAX_TEMPERATURE", "MIN_TEMPERATURE", "TOTAL_PRECIPITATION")
_DAILY = (*_STATION, "LOCAL_DATE", *(name + end for name in _MEASURED for end in ("", "_FLAG")))


@dataclass(frozen=True)
class FetchSummary:
    rows: int  # downloaded by this call
    files: tuple[Path, ...]  # those that hold the days asked for
    stations: Path


def download(
    days: range, folder: Path, settings: FetchSettings, wait_s: float, progress: Progress
) -> FetchSummary:
    """Days that come back replace those in the folder.

    After a failure, the same call skips finished months.
    """
    if days.start < days_of_year(limits.FIRST_YEAR).start or date_of(days.start) > dt.date.today():
        raise InputError(
            f"--start {date_of(days.start)} should lie between {limits.FIRST_YEAR} and today."
        )
    service = Service(settings)
    months = [month for month in split_days(days, "M") if date_of(month.start) <= dt.date.today()]
    paths = [folder / f"eccc_daily_{date_of(month.start):%Y-%m}.csv" for month in months]
    journal, task, rows = folder / ".unfinished", f"{settings.url} {days}\n", 0
    with locked(folder, wait_s):
        done = journal.read_text(errors="replace") if journal.exists() else ""
        done = done if done.startswith(task) else task
        if stations := service.features(
            "climate-stations", {"bbox": _BBOX}, ("CLIMATE_IDENTIFIER",)
        ):
            _write(folder / STATION_FILE, (*_STATION, "ELEVATION"), map(_guarded, stations))
        for number, (month, path) in enumerate(zip(months, paths, strict=True)):
            progress("Downloading", number, len(months))
            if path.name not in done:
                rows += _download_month(service, month, path)
                write_text(journal, done := f"{done}{path.name}\n")
        journal.unlink(missing_ok=True)
    return FetchSummary(rows, tuple(path for path in paths if path.exists()), folder / STATION_FILE)


def _download_month(service: Service, days: range, path: Path) -> int:
    first, last = str(date_of(days[0])), str(date_of(days[-1]))
    # Dates are stored with a time of day. Asking for a day more is right however a server compares
    # them.
    query = {"bbox": _BBOX, "datetime": f"{first}/{date_of(days.stop)}"}
    found = service.features("climate-daily", query, ("LOCAL_DATE", "CLIMATE_IDENTIFIER"))
    rows = [_guarded(row) | {"LOCAL_DATE": str(row["LOCAL_DATE"])[:10]} for row in found]
    rows = [row for row in rows if first <= row["LOCAL_DATE"] <= last]
    if not rows:
        log.warning(f"The service has no observations from {first} to {last}.")
        return 0
    returned = {row["LOCAL_DATE"] for row in rows}
    kept = [row for row in _read(path) if row["LOCAL_DATE"] not in returned]
    _write(path, _DAILY, sorted(kept + rows, key=lambda row: row["LOCAL_DATE"]))
    return len(rows)


def _guarded(row: Mapping[str, Any]) -> dict[str, Any]:
    texts = ("STATION_NAME", "CLIMATE_IDENTIFIER", *(f"{name}_FLAG" for name in _MEASURED))
    return {
        **row,
        **{name: guard_text(str(row[name])) for name in texts if row.get(name) is not None},
    }


def _read(path: Path) -> list[dict[str, Any]]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8", errors="replace", newline="") as file:
        reader = csv.DictReader(file, restval="")
        if tuple(reader.fieldnames or ()) != _DAILY:
            raise TownmetError(
                f"{path} has been changed since it was downloaded. Move it away and fetch again."
            )
        return list(reader)


def _write(path: Path, columns: tuple[str, ...], rows: Iterable[Mapping[str, Any]]) -> None:
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
