"""A loopback stand-in for ECCC: pygeoapi on Elasticsearch, and Datamart's files."""

import gzip
import json
import threading
import time
import urllib.parse
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import townmet
from support import settings


class Request(NamedTuple):
    path: str
    query: dict
    time: float
    port: int  # the client's, which stays the same while a connection is kept
    gzip: bool


def station(number, first="2000-01-01", last="2024-06-30", province="AB"):
    return {
        "CLIMATE_IDENTIFIER": f"30{number:05}",
        "STATION_NAME": f"RIVIÈRE {number}",
        "ELEVATION": str(700 + number % 100),
        "PROV_STATE_TERR_CODE": province,
        "DLY_FIRST_DATE": first and f"{first} 00:00:00",
        "DLY_LAST_DATE": last and f"{last} 00:00:00",
    }


def observation(number, date, **more):
    return {
        "CLIMATE_IDENTIFIER": f"30{number:05}",
        "STATION_NAME": f"RIVIÈRE {number}",
        "LOCAL_DATE": f"{date} 00:00:00",
        "MAX_TEMPERATURE": 5.5,
        "MIN_TEMPERATURE": -4.5,
        **more,
    }


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        address = urllib.parse.urlsplit(self.path)
        query = dict(urllib.parse.parse_qsl(address.query))
        packed = "gzip" in self.headers.get("Accept-Encoding", "")
        self.server.asked.append(
            Request(address.path, query, time.monotonic(), self.client_address[1], packed)
        )
        if self.server.is_down:
            body = 503
        elif address.path.startswith("/collections/"):
            body = self._page(address.path.split("/")[2], query)
        else:
            body = self.server.files.get(address.path, 404)
        self.send_response(body if isinstance(body, int) else 200)
        body = b"" if isinstance(body, int) else body
        if packed and body:
            body = gzip.compress(body, 1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _page(self, collection, query):
        rows = self.server.stations
        if collection == "climate-daily":
            first, last = query["datetime"].split("/")
            rows = [row for row in self.server.daily if first <= row["LOCAL_DATE"][:10] <= last]
        offset, limit = int(query["offset"]), min(int(query["limit"]), self.server.longest_page)
        page = rows[offset : offset + limit]
        matched = offset + len(page) if offset + limit > 10_000 else len(rows)
        chosen = query["properties"].split(",") if "properties" in query else None
        features = [_feature(row, chosen) for row in page]
        return json.dumps({"features": features, "numberMatched": matched}).encode()

    def log_message(self, *_):
        pass


def _feature(row, chosen):
    lat = 53.125 + int(row["CLIMATE_IDENTIFIER"][-2:]) / 16
    lon, lat = row.get("place", (-113.125, lat))
    properties = {name: row[name] for name in chosen or row if name in row}
    return {"geometry": {"coordinates": [lon, lat]}, "properties": properties}


@contextmanager
def serving(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        server.stations, server.daily, server.files = [station(1), station(2)], [], {}
        server.asked, server.longest_page, server.is_down = [], 10_000, False
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def fetch(server, folder, start="2024-01-01", end="2024-01-02", **changes):
    chosen = {"url": server.url, "retries": 1, "backoff_s": 0} | changes
    named = {f"fetch__{key}": value for key, value in chosen.items()}
    return townmet.fetch(start, end, folder, settings=settings(**named))
