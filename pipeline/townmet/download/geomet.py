"""ECCC's daily observations and station list from MSC GeoMet, a month at a time.

GeoMet speaks OGC API - Features. `FeatureService`, further down, gets all the pages of a query.
"""

import json
import urllib.parse
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

from townmet.common.days import date_of, split_days
from townmet.common.locking import locked
from townmet.common.messages import Progress, warn
from townmet.download.connection import Connection, PassingFault, RefusedError, checked_address
from townmet.download.folder import (
    DAILY_PROPERTIES,
    STATION_PROPERTIES,
    DownloadJournal,
    FetchSummary,
    days_to_download,
    month_file,
    replace_days,
    store_stations,
    summarise,
)
from townmet.settings.model import FetchSettings

_BBOX = "-123.9,47.1,-106.1,61.9"  # Alberta and 200 km around it
_LONG_DOWNLOAD_DAYS = 366
# Once offset + limit passes this, pygeoapi on Elasticsearch reads the query from its start for each
# page, and gives as numberMatched the records up to the end of that page in place of the total.
SEARCH_WINDOW = 10_000


def download(
    days: range, folder: Path, settings: FetchSettings, wait_s: float, progress: Progress
) -> FetchSummary:
    """Download these days from GeoMet. Days that come back replace those in the folder.

    After a failure, the same call skips the finished months.
    """
    wanted = days_to_download(days)
    months, rows = split_days(wanted, "M"), 0
    with closing(Connection(settings)) as connection:
        service = FeatureService(connection, settings)
        observations = _Observations(service)
        if len(wanted) > _LONG_DOWNLOAD_DAYS:
            warn(
                "long_request",
                f"This asks GeoMet for {len(months)} months. ECCC's usage policy prefers Datamart "
                "for building an archive: add --set fetch.source=datamart.",
            )
        with locked(folder, wait_s):
            journal = DownloadJournal(folder, f"{settings.url} {days}")
            store_stations(folder, list_stations(service))
            for number, month in enumerate(months):
                progress("Downloading", number, len(months))
                path = month_file(folder, month)
                if not journal.is_done(path.name):
                    rows += _download_month(observations, month, path, wanted)
                    journal.mark_done(path.name)
            journal.clear()
    return summarise(folder, months, rows)


def list_stations(service: "FeatureService", more: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """The stations in and around Alberta, with `more` properties than the folder keeps."""
    properties = (*STATION_PROPERTIES, *more)
    return service.features(
        Query("climate-stations", {"bbox": _BBOX}, ("CLIMATE_IDENTIFIER",), properties)
    )


class _Observations:
    """Asks for as many days at a time as fit in the search window.

    That number is kept from month to month, as a query that proves too large wastes a page.
    """

    def __init__(self, service: "FeatureService") -> None:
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


def _download_month(observations: _Observations, days: range, path: Path, wanted: range) -> int:
    if rows := observations.of(days):
        replace_days(path, rows, _withdrawn({row["LOCAL_DATE"] for row in rows}, days, wanted))
    else:
        warn(
            "empty_reply",
            f"The service has no observations from {date_of(days[0])} to {date_of(days[-1])}.",
            about=(),
        )
    return len(rows)


def _withdrawn(returned: set[str], days: range, wanted: range) -> set[str]:
    """The days that a reply skips. The last ones that are wanted may only be late.

    A reply that skips more days than it has is a fault of the service.
    """
    is_last_month = days.stop == wanted.stop
    dates = {str(date_of(day)) for day in days} - returned
    skipped = {date for date in dates if date < max(returned) or not is_last_month}
    return skipped if len(skipped) <= len(returned) else set()


@dataclass(frozen=True)
class Query:
    collection: str
    filters: Mapping[str, str]
    key: tuple[str, ...]  # the properties that identify a feature
    properties: tuple[str, ...]


class TooManyRecords(Exception):
    """The query matches more records than its caller would take."""

    def __init__(self, matched: int) -> None:
        super().__init__(matched)
        self.matched = matched


class FeatureService:
    def __init__(self, connection: Connection, settings: FetchSettings) -> None:
        self._connection = connection
        self._url = checked_address(settings.url, "fetch.url")
        self._page_size = settings.page_size
        self._asked_whole: set[str] = set()  # collections that refused a choice of properties

    def features(self, query: Query, at_most: int | None = None) -> list[dict[str, Any]]:
        """Every matching feature's properties, with `x` and `y`, in the order of the key.

        Raises `TooManyRecords` after the first page, if over `at_most` match.
        """
        url = f"{self._url}/collections/{query.collection}/items"
        all_pages = partial(self._all_pages, url, query, at_most)
        try:
            return self._connection.retrying(url, all_pages)
        except RefusedError as refusal:
            if refusal.status != HTTPStatus.BAD_REQUEST or query.collection in self._asked_whole:
                raise
        # pygeoapi refuses the whole query if it lacks one of the properties, such as humidity.
        self._asked_whole.add(query.collection)
        return self._connection.retrying(url, all_pages)

    def _all_pages(self, url: str, query: Query, at_most: int | None) -> list[dict[str, Any]]:
        # The first page lies within the search window, so its count is the true total.
        expected, rows = self._page(url, query, 0, self._page_size)
        if at_most is not None and expected > at_most:
            raise TooManyRecords(expected)
        offset = len(rows)
        while 0 < offset < expected:
            limit = self._page_size
            if expected <= SEARCH_WINDOW:
                limit = min(limit, SEARCH_WINDOW - offset)
            matched, page = self._page(url, query, offset, limit)
            counted_so_far = offset + limit > SEARCH_WINDOW and matched == offset + len(page)
            if matched != expected and not counted_so_far:
                raise PassingFault(
                    f"the number of records changed from {expected} to {matched} between pages"
                )
            offset += len(page)  # a server may give fewer than were asked for
            rows |= page
            if not page or len(rows) < offset:
                break
        if len(rows) != expected:
            raise PassingFault(
                f"its pages held {len(rows)} distinct records where numberMatched is {expected}"
            )
        return list(rows.values())

    def _page(
        self, url: str, query: Query, offset: int, limit: int
    ) -> tuple[int, dict[str, dict[str, Any]]]:
        asked = {"f": "json", **query.filters, "sortby": ",".join(query.key)}
        if query.collection not in self._asked_whole:
            asked["properties"] = ",".join(query.properties)
        address = f"{url}?{urllib.parse.urlencode({**asked, 'limit': limit, 'offset': offset})}"
        return self._connection.retrying(
            url, lambda: _read_page(self._connection.get(address), query.key)
        )


def _read_page(body: bytes, key: tuple[str, ...]) -> tuple[int, dict[str, dict[str, Any]]]:
    """The page's numberMatched, and its distinct records."""
    try:
        content, page = json.loads(body), {}
        for feature in content["features"]:
            x, y = ((feature.get("geometry") or {}).get("coordinates") or (None, None))[:2]
            row = {**feature["properties"], "x": x, "y": y}
            page[repr([feature.get("id"), *(row[name] for name in key)])] = row
        return int(content["numberMatched"] if page else content.get("numberMatched", 0)), page
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise PassingFault(
            f"the reply is not a whole page of GeoJSON features ({error!r:.80})"
        ) from None
