"""ECCC's daily observations and station list from MSC GeoMet, a month at a time."""

from contextlib import closing
from pathlib import Path
from typing import Any

from townmet.common.days import date_of, split_days
from townmet.common.locking import locked
from townmet.common.progress import Progress
from townmet.common.warning import warn
from townmet.download.connection import Connection
from townmet.download.folder import (
    DAILY_PROPERTIES,
    STATION_PROPERTIES,
    FetchSummary,
    days_to_download,
    month_file,
    replace_days,
    store_stations,
    summarise,
)
from townmet.download.journal import Journal
from townmet.download.ogc_features import SEARCH_WINDOW, Query, Service, TooManyRecords
from townmet.settings.model import FetchSettings

_BBOX = "-123.9,47.1,-106.1,61.9"  # Alberta and 200 km around it
_LONG_DOWNLOAD_DAYS = 366


def download(
    days: range, folder: Path, settings: FetchSettings, wait_s: float, progress: Progress
) -> FetchSummary:
    """Days that come back replace those in the folder.

    After a failure, the same call skips finished months.
    """
    wanted = days_to_download(days)
    months, rows = split_days(wanted, "M"), 0
    with closing(Connection(settings)) as connection:
        service = Service(connection, settings)
        observations = _Observations(service)
        if len(wanted) > _LONG_DOWNLOAD_DAYS:
            warn(
                f"This asks GeoMet for {len(months)} months. ECCC's usage policy prefers Datamart "
                "for building an archive: add --set fetch.source=datamart."
            )
        with locked(folder, wait_s):
            journal = Journal(folder, f"{settings.url} {days}")
            store_stations(folder, list_stations(service))
            for number, month in enumerate(months):
                progress("Downloading", number, len(months))
                path = month_file(folder, month)
                if not journal.is_done(path.name):
                    rows += _download_month(observations, month, path)
                    journal.mark_done(path.name)
            journal.clear()
    return summarise(folder, months, rows)


def list_stations(service: Service, more: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """The stations in and around Alberta, with `more` properties than the folder keeps."""
    properties = (*STATION_PROPERTIES, *more)
    return service.features(
        Query("climate-stations", {"bbox": _BBOX}, ("CLIMATE_IDENTIFIER",), properties)
    )


class _Observations:
    """Asks for as many days at a time as fit in the search window.

    That number is kept from month to month, as a query that proves too large wastes a page.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._days_at_a_time = 31

    def of(self, days: range) -> list[dict[str, Any]]:
        rows = []
        while days:
            part = days[: self._days_at_a_time]
            try:
                rows += self._in_one_query(part)
                days = days[len(part) :]
            except TooManyRecords as excess:
                self._days_at_a_time = max(1, int(0.9 * len(part) * SEARCH_WINDOW / excess.matched))
        return rows

    def _in_one_query(self, days: range) -> list[dict[str, Any]]:
        first, last = str(date_of(days[0])), str(date_of(days[-1]))
        # Dates are stored with a time of day. Asking for a day more is right however a server
        # compares them.
        filters = {"bbox": _BBOX, "datetime": f"{first}/{date_of(days.stop)}"}
        key = ("LOCAL_DATE", "CLIMATE_IDENTIFIER")
        found = self._service.features(
            Query("climate-daily", filters, key, DAILY_PROPERTIES),
            at_most=SEARCH_WINDOW if len(days) > 1 else None,  # one day cannot be split
        )
        rows = (row | {"LOCAL_DATE": str(row["LOCAL_DATE"])[:10]} for row in found)
        return [row for row in rows if first <= row["LOCAL_DATE"] <= last]


def _download_month(observations: _Observations, days: range, path: Path) -> int:
    if rows := observations.of(days):
        replace_days(path, rows)
    else:
        warn(
            f"The service has no observations from {date_of(days[0])} to {date_of(days[-1])}.",
            about=(),
        )
    return len(rows)
