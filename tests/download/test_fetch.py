"""Downloads, only ever from servers that these tests start on loopback."""

import json
import os
import subprocess
import sys
import threading
import time
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

import townmet
from support import (
    assert_same_archive,
    cli,
    few_townships,
    free_port,
    is_listening,
    make,
    sample,
    settings,
    wait_for,
    write,
)

ROWS = sample("2023-12-28", "2024-01-03").query("station_id < 'SYN009'")


def collections(rows):
    def feature(key, row, **more):
        properties = {"CLIMATE_IDENTIFIER": row.station_id, "STATION_NAME": row.name, **more}
        return {
            "type": "Feature",
            "id": key,
            "geometry": {"type": "Point", "coordinates": [row.lon, row.lat]},
            "properties": properties,
        }

    rows = rows.astype(object).where(rows.notna(), None)
    daily = [
        feature(
            f"{r.station_id}.{r.date}",
            r,
            LOCAL_DATE=f"{r.date} 00:00:00",
            MAX_TEMPERATURE=r.tmax,
            MIN_TEMPERATURE=r.tmin,
        )
        for r in rows.itertuples()
    ]
    stations = [
        feature(r.station_id, r, ELEVATION=str(r.elevation_m))
        for r in rows.drop_duplicates("station_id").itertuples()
    ]
    return {"climate-daily": daily, "climate-stations": stations}


def expected_archive(folder, rows=ROWS):
    townmet.run(
        write(folder / "direct.csv", rows), folder / "direct", targets=few_townships(folder)
    )
    return folder / "direct"


@pytest.fixture
def pygeoapi(tmp_path):
    port, resources = free_port(), {}
    outside = ROWS.head(1).assign(station_id="OTTAWA", lat=45.4, lon=-75.7)
    for name, features in collections(
        pd.concat([ROWS, outside]).sample(frac=1, random_state=1)
    ).items():
        data = write(
            tmp_path / f"{name}.db",
            json.dumps({"_default": {str(k): f for k, f in enumerate(features, 1)}}),
        )
        provider = {
            "type": "feature",
            "name": "TinyDB",
            "data": str(data),
            "id_field": "id",
            "time_field": "LOCAL_DATE",
        }
        extents = {
            "spatial": {"bbox": [-180, -90, 180, 90]},
            "temporal": {"begin": None, "end": None},
        }
        resources[name] = {
            "type": "collection",
            "title": name,
            "description": name,
            "keywords": [],
            "extents": extents,
            "providers": [provider],
        }
    url = f"http://127.0.0.1:{port}"
    server = {
        "url": url,
        "bind": {"host": "127.0.0.1", "port": port},
        "languages": ["en"],
        "encoding": "utf-8",
        "limits": {"max_items": 9},
    }
    config = write(
        tmp_path / "config.yml",
        json.dumps(
            {
                "server": server,
                "logging": {"level": "ERROR"},
                "metadata": {},
                "resources": resources,
            }
        ),
    )
    environment = os.environ | {
        "PYGEOAPI_CONFIG": str(config),
        "PYGEOAPI_OPENAPI": str(write(tmp_path / "openapi.json", "{}")),
    }
    script = f"from pygeoapi.flask_app import APP; APP.run('127.0.0.1', {port})"
    with subprocess.Popen([sys.executable, "-c", script], env=environment) as process:
        try:
            wait_for(lambda: is_listening(port) or process.poll())
            yield url
        finally:
            process.kill()


def test_from_a_real_pygeoapi_server_to_an_archive(tmp_path, pygeoapi):
    done = cli(
        "fetch",
        "--start",
        "2023-12-28",
        "--end",
        "2024-01-03",
        "--out",
        tmp_path / "eccc",
        "--url",
        pygeoapi,
    )
    assert done.returncode == 0 and f"Downloaded {len(ROWS)} rows" in done.stdout, done.stderr
    townmet.run(tmp_path / "eccc", tmp_path / "out", targets=few_townships(tmp_path))
    assert_same_archive(tmp_path / "out", expected_archive(tmp_path))
    townmet.check(tmp_path / "eccc", tidy=tmp_path / "tidy.csv")
    assert set(pd.read_csv(tmp_path / "tidy.csv")["elevation_m"]) == set(ROWS["elevation_m"])


class Failing(BaseHTTPRequestHandler):
    """Serves pages, but answers each request for observations with the next of `server.faults`."""

    def do_GET(self):
        address = urllib.parse.urlsplit(self.path)
        query, name = dict(urllib.parse.parse_qsl(address.query)), address.path.split("/")[2]
        features, fault = collections(self.server.rows)[name], None
        if name == "climate-daily":
            first, last = query["datetime"].split("/")
            features = [f for f in features if first <= f["properties"]["LOCAL_DATE"][:10] <= last]
            self.server.asked.append(first)
            fault = self.server.faults.pop(0) if self.server.faults else None
        offset = 0 if fault == "repeat" else int(query["offset"])
        page = [] if fault == "gap" else features[offset : offset + 25]
        body = json.dumps(
            {"features": page, "numberMatched": len(features) + (fault == "grown")}
        ).encode()
        if fault in ("hang", "drop"):
            time.sleep(1.5 * (fault == "hang"))
            return
        body = {"html": b"<html>Maintenance</html>", "blank": b""}.get(fault, body)
        self.send_response(fault if isinstance(fault, int) else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:50] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Failing) as mock:
        mock.rows, mock.faults, mock.asked, mock.url = (
            ROWS,
            [],
            [],
            f"http://127.0.0.1:{mock.server_port}",
        )
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.shutdown()


def fetch(server, folder, start="2023-12-28", end="2024-01-03"):
    chosen = settings(
        fetch__url=server.url, fetch__retries=2, fetch__backoff_s=0.01, fetch__timeout_s=1
    )
    return townmet.fetch(start, end, folder, settings=chosen)


@pytest.mark.parametrize(
    "fault", [503, 429, "hang", "drop", "cut", "html", "blank", "repeat", "gap", "grown"]
)
def test_a_passing_fault_is_retried(tmp_path, server, fault, caplog):
    server.faults = [None, fault]
    assert fetch(server, tmp_path).rows == len(ROWS) == townmet.check(tmp_path).rows
    assert "Trying again" in caplog.text


def test_retries_are_bounded_nothing_is_half_written_and_the_next_call_resumes(
    tmp_path, server, caplog
):
    server.faults = [None, None, 500, 500, 500]
    with pytest.raises(townmet.TownmetError, match="failed on all 3 tries: HTTP 500"):
        fetch(server, tmp_path)
    assert "in 0.01 s" in caplog.text and "in 0.02 s" in caplog.text
    assert sorted(path.name for path in tmp_path.glob("*.*v*")) == [
        "eccc_daily_2023-12.csv",
        "eccc_stations.csv",
    ]
    server.asked.clear()
    fetch(server, tmp_path)
    assert set(server.asked) == {"2024-01-01"} and townmet.check(tmp_path).rows == len(ROWS)


def test_a_refusal_is_not_retried(tmp_path, server):
    server.faults = [404]
    with pytest.raises(townmet.TownmetError, match="HTTP 404"):
        fetch(server, tmp_path)
    assert len(server.asked) == 1


def test_an_empty_reply_wipes_nothing(tmp_path, server, caplog):
    fetch(server, tmp_path)
    server.rows = ROWS.query("date == '2023-12-30'")
    assert fetch(server, tmp_path).rows == len(server.rows)
    assert (
        townmet.check(tmp_path).rows == len(ROWS)
        and "no observations from 2024-01-01" in caplog.text
    )


def test_a_url_without_a_web_scheme_is_refused(tmp_path):
    with pytest.raises(townmet.InputError, match=r"fetch\.url"):
        townmet.fetch("2024-01-01", "2024-01-01", tmp_path, url=f"file://{tmp_path}")


def test_make_backfill_then_make_daily_takes_in_late_reports(tmp_path, server):
    text = (
        'inputs = "eccc"\nout = "out"\ntargets = "codes.txt"\n[fetch]\nfolder = '
        '"eccc"\nwindow_days = 4\n'
    )
    config = "CONFIG={}".format(write(tmp_path / "c.toml", f'{text}url = "{server.url}"'))
    expected = expected_archive(tmp_path)
    server.rows = ROWS.query("date < '2023-12-31' or station_id > 'SYN002'")
    make(config, "backfill", "START=2023-12-28", "END=2024-01-01")
    server.rows = ROWS
    assert "to 2024-01-03: 4 written" in make(config, "daily", "DATE=2024-01-03")
    assert townmet.changes(tmp_path / "out", 1)["days"][0] == "2023-12-31"
    assert_same_archive(tmp_path / "out", expected)
