"""A client for OGC API - Features, as MSC GeoMet serves it: all the pages of a query."""

import json
import urllib.parse
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from typing import Any

from townmet.download.connection import Connection, PassingFault, RefusedError, checked_address
from townmet.settings.model import FetchSettings

# Once offset + limit passes this, pygeoapi on Elasticsearch reads the query from its start for each
# page, and gives as numberMatched the records up to the end of that page in place of the total.
SEARCH_WINDOW = 10_000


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


class Service:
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
