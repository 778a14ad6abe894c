"""A client for OGC API - Features, as MSC GeoMet serves it: paging, time-outs and retries."""

import http.client
import json
import logging
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from townmet.common.errors import InputError, TownmetError
from townmet.settings.model import FetchSettings
from townmet.version import __version__

log = logging.getLogger(__name__)

_PAGE_BYTES = 2**28
_LONGEST_WAIT_S = 120.0
_Result = TypeVar("_Result")


class _Passing(Exception):
    """A failure that another try may get past."""

    def __init__(self, reason: str, wait_s: float = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


class Service:
    def __init__(self, settings: FetchSettings) -> None:
        try:
            parts = urllib.parse.urlsplit(settings.url)
            sound = (
                parts.scheme in ("http", "https")
                and parts.hostname
                and parts.port != 0
                and "@" not in parts.netloc
            )
        except ValueError:
            sound = False
        if not sound:
            raise InputError(
                "fetch.url should be http://HOST or https://HOST, with no user name or password."
            )
        self._settings = settings

    def features(
        self, collection: str, query: Mapping[str, str], key: tuple[str, ...]
    ) -> list[dict[str, Any]]:
        """Every matching feature's properties, with `x` and `y`, in the order of `key`, which
        identifies one.
        """
        url = f"{self._settings.url.rstrip('/')}/collections/{collection}/items"
        query = {
            "f": "json",
            **query,
            "sortby": ",".join(key),
            "limit": str(self._settings.page_size),
        }
        return self._retrying(url, lambda: self._all_pages(url, query, key))

    def _all_pages(
        self, url: str, query: Mapping[str, str], key: tuple[str, ...]
    ) -> list[dict[str, Any]]:
        rows: dict[str, dict[str, Any]] = {}
        offset, expected = 0, None
        while expected is None or offset < expected:
            address = f"{url}?{urllib.parse.urlencode({**query, 'offset': offset})}"
            matched, page = self._retrying(url, lambda address=address: self._page(address, key))  # type: ignore[misc]
            if expected not in (None, matched):
                raise _Passing(
                    f"the number of records changed from {expected} to {matched} between pages"
                )
            expected, offset = (
                matched,
                offset + len(page),
            )  # a server may give fewer than were asked for
            rows |= page
            if not page or len(rows) < offset:
                break
        if len(rows) != expected:
            raise _Passing(
                f"its pages held {len(rows)} distinct records where numberMatched is {expected}"
            )
        return list(rows.values())

    def _page(self, address: str, key: tuple[str, ...]) -> tuple[int, dict[str, dict[str, Any]]]:
        try:
            content, page = json.loads(self._get(address)), {}
            for feature in content["features"]:
                x, y = ((feature.get("geometry") or {}).get("coordinates") or (None, None))[:2]
                row = {**feature["properties"], "x": x, "y": y}
                page[repr([feature.get("id"), *(row[name] for name in key)])] = row
            return int(content["numberMatched"] if page else content.get("numberMatched", 0)), page
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise _Passing(
                f"the reply is not a whole page of GeoJSON features ({error!r:.80})"
            ) from None

    def _get(self, address: str) -> bytes:
        request = urllib.request.Request(address, headers={"User-Agent": f"townmet/{__version__}"})
        deadline, body = time.monotonic() + 5 * self._settings.timeout_s, bytearray()
        try:
            with urllib.request.urlopen(request, timeout=self._settings.timeout_s) as reply:
                while block := reply.read1(2**20):
                    body += block
                    if time.monotonic() > deadline or len(body) > _PAGE_BYTES:
                        raise _Passing("the reply does not end")
        except urllib.error.HTTPError as error:
            with error:
                if error.code < 500 and error.code not in (408, 429):
                    raise TownmetError(
                        f"{address} was refused: HTTP {error.code} {error.reason}. Check fetch.url."
                    ) from None
                wait = error.headers.get("Retry-After", "")
                raise _Passing(
                    f"HTTP {error.code} {error.reason}", int(wait) if wait.isdecimal() else 0
                ) from None
        except (OSError, http.client.HTTPException) as error:
            raise _Passing(str(getattr(error, "reason", error))) from None
        return bytes(body)

    def _retrying(self, url: str, attempt: Callable[[], _Result]) -> _Result:
        tries = 0
        while True:
            try:
                return attempt()
            except _Passing as failure:
                tries += 1
                if tries > self._settings.retries:
                    raise TownmetError(
                        f"{url} failed on all {tries} tries: {failure}. "
                        "Run the same command again to resume."
                    ) from None
                wait = min(
                    max(failure.wait_s, self._settings.backoff_s * 2 ** (tries - 1)),
                    _LONGEST_WAIT_S,
                )
                log.warning(f"{url}: {failure}. Trying again in {wait:g} s.")
                time.sleep(wait)
