"""Asking a web server politely: at a steady pace, with time-outs, and again after a failure."""

import ipaddress
import ssl
import time
import urllib.parse
from collections.abc import Callable
from typing import Any, TypeVar

import requests
import urllib3
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader, MaxRetryError
from urllib3.util import Retry

from townmet.common.errors import InputError, TownmetError
from townmet.common.messages import warn
from townmet.settings.model import FetchSettings
from townmet.version import __version__

_POLICY_INTERVAL_S = 1.0  # ECCC asks for about one request a second at most
_REPLY_BYTES = 2**28
_LONGEST_WAIT_S = 120.0
_PASSING_STATUSES = frozenset((408, 429, *range(500, 600)))
_Result = TypeVar("_Result")


class PassingFault(Exception):
    """A failure that another try may get past."""

    def __init__(self, reason: str, wait_s: float = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


class RefusedError(TownmetError):
    """An HTTP status that another try would not change."""

    status = 0


def checked_address(url: str, setting: str) -> str:
    """The address without a final slash, if it is that of a web server."""
    try:
        parts = urllib.parse.urlsplit(url)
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
            f"{setting} should be http://HOST or https://HOST, with no user name or password."
        )
    return url.rstrip("/")


def interval_for(address: str, settings: FetchSettings) -> float:
    """The least time [s] between requests. By default a server on this computer needs none."""
    if settings.interval_s is not None:
        return settings.interval_s
    host = urllib.parse.urlsplit(address).hostname or ""
    try:
        local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = host == "localhost"
    return 0.0 if local else _POLICY_INTERVAL_S


class _SystemTrust(HTTPAdapter):
    """Trusts the system's certificates too, where an employer's proxy is usually listed."""

    _context: ssl.SSLContext | None = None

    def build_connection_pool_key_attributes(self, *arguments: Any, **named: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*arguments, **named)
        self._context = self._context or ssl.create_default_context()
        return host, {**pool, "ssl_context": self._context}


class Connection:
    """Keeps connections open between requests. Close it after use."""

    def __init__(self, settings: FetchSettings) -> None:
        self._settings = settings
        self._last_request = -float("inf")
        self._retry = Retry(total=settings.retries, status_forcelist=_PASSING_STATUSES)
        self._session = requests.Session()
        self._session.mount("https://", _SystemTrust())
        self._session.auth = lambda request: request  # open data needs no password from .netrc
        self._session.headers["User-Agent"] = f"townmet/{__version__}"
        self._session.headers["Accept-Encoding"] = "gzip"

    def close(self) -> None:
        self._session.close()

    def retrying(self, url: str, attempt: Callable[[], _Result]) -> _Result:
        """Call `attempt` until it raises no `PassingFault`, or `fetch.retries` is spent.

        The retries are made here and not inside the session, which would not repeat a reply that
        breaks off or holds the wrong thing.
        """
        retry = self._retry
        while True:
            try:
                return attempt()
            except PassingFault as fault:
                tries = len(retry.history) + 1
                try:
                    retry = retry.increment("GET", url, error=fault)
                except MaxRetryError:
                    raise TownmetError(
                        f"{url} failed on all {tries} tries: {fault}. "
                        "Run the same command again to resume."
                    ) from None
                backoff = self._settings.backoff_s * 2 ** (tries - 1)
                wait = min(max(fault.wait_s, backoff), _LONGEST_WAIT_S)
                warn("retry", f"{url}: {fault}. Trying again in {wait:g} s.", about=())
                time.sleep(wait)

    def get(self, address: str, setting: str = "fetch.url") -> bytes:
        """One try at the unpacked reply. A refusal tells the user to check `setting`."""
        due = self._last_request + interval_for(address, self._settings)
        time.sleep(max(0.0, due - time.monotonic()))
        self._last_request = time.monotonic()
        try:
            with self._session.get(address, timeout=self._settings.timeout_s, stream=True) as reply:
                body = self._body(reply)  # even a refusal's, or the connection cannot be kept
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise PassingFault(_reason(error)) from None
        status = f"HTTP {reply.status_code} {reply.reason}"
        if self._retry.is_retry("GET", reply.status_code):
            raise PassingFault(status, self._wait_asked(reply))
        if reply.status_code >= 300:
            refusal = RefusedError(f"{address} was refused: {status}. Check {setting}.")
            refusal.status = reply.status_code
            raise refusal
        return body

    def _body(self, reply: requests.Response) -> bytes:
        deadline, body = time.monotonic() + 5 * self._settings.timeout_s, bytearray()
        while block := reply.raw.read1(2**20, decode_content=True):
            body += block
            if time.monotonic() > deadline or len(body) > _REPLY_BYTES:
                raise PassingFault("the reply does not end")
        return bytes(body)

    def _wait_asked(self, reply: requests.Response) -> float:
        try:
            return self._retry.parse_retry_after(reply.headers.get("Retry-After", "0"))
        except (InvalidHeader, ValueError, OverflowError):
            return 0


def _reason(error: BaseException) -> str:
    """The first cause, such as `Connection refused`, without the layers wrapped around it."""
    through_proxy = isinstance(error, requests.exceptions.ProxyError)
    while cause := error.__cause__ or error.__context__:
        error = cause
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); "
            "REQUESTS_CA_BUNDLE can name a file of trusted ones"
        )
    return f"the proxy failed: {error}" if through_proxy else str(error)
