"""GeoMet as it is run: on Elasticsearch, and under a usage policy."""

import json
import ssl
import sys

import numpy as np
import pandas as pd
import pytest
from eccc_server import fetch, observation, serving, station

import townmet
from support import output_of, program, settings, write
from townmet.download.connection import interval_for

HUMIDITY = [f"{end}_REL_HUMIDITY{flag}" for end in ("MIN", "MAX") for flag in ("", "_FLAG")]


@pytest.fixture
def server():
    with serving() as server:
        yield server


def january(days, stations):
    dates = [f"2024-01-{day:02}" for day in range(1, days + 1)]
    return [observation(number, date) for date in dates for number in range(stations)]


def assert_holds_each_once(summary, rows):
    stored = pd.read_csv(summary.files[0])
    assert summary.rows == len(stored) == rows
    assert not stored.duplicated(["LOCAL_DATE", "CLIMATE_IDENTIFIER"]).any()


@pytest.mark.parametrize("page_size", [10_000, 3000])
def test_a_crowded_month_is_split_by_dates(tmp_path, server, page_size):
    server.daily = january(31, 660)
    summary = fetch(server, tmp_path, end="2024-01-31", page_size=page_size, retries=0)
    assert_holds_each_once(summary, 20_460)
    assert max(int(r.query["offset"]) + int(r.query["limit"]) for r in server.asked) <= 10_000


@pytest.mark.parametrize(("page_size", "longest_page"), [(777, 10_000), (10_000, 3500)])
def test_one_day_and_the_list_may_pass_the_search_window(tmp_path, server, page_size, longest_page):
    server.daily, server.longest_page = january(1, 11_000), longest_page
    server.stations = [station(number) for number in range(11_000)]
    summary = fetch(server, tmp_path, page_size=page_size, retries=0)
    assert_holds_each_once(summary, 11_000)
    assert len(pd.read_csv(summary.stations)) == 11_000


def test_only_what_is_stored_is_asked_for_packed_and_on_one_connection(tmp_path, server):
    server.daily = january(2, 2)
    summary = fetch(server, tmp_path, page_size=1)
    assert_holds_each_once(summary, 4)
    for request, path in ((server.asked[0], summary.stations), (server.asked[-1], *summary.files)):
        assert ["x", "y", *request.query["properties"].split(",")] == list(pd.read_csv(path))
    assert all(request.gzip for request in server.asked)
    assert len({request.port for request in server.asked}) == 1


def test_requests_keep_their_distance(tmp_path, server):
    fetch(server, tmp_path, page_size=1, interval_s=0.15)
    assert np.diff([request.time for request in server.asked]).sum() > 0.2


def test_only_this_computer_is_asked_more_than_once_a_second():
    default = settings().fetch
    assert interval_for(default.url, default) == interval_for("http://192.0.2.1", default) == 1
    assert interval_for("http://127.0.0.1:5000", default) == 0


def test_the_systems_certificates_are_trusted_and_no_others(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    options = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=test"
    files = ("-keyout", key, "-out", certificate)
    output_of(
        program("openssl"), *options.split(), "-addext", "subjectAltName=IP:127.0.0.1", *files
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with serving(tls) as server:
        with pytest.raises(townmet.TownmetError, match="certificate is not trusted"):
            fetch(server, tmp_path / "eccc", retries=0)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert fetch(server, tmp_path / "eccc").stations.exists()


def test_the_proxy_in_the_environment_is_used(tmp_path, server, monkeypatch):
    monkeypatch.setenv("http_proxy", server.url)
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.delenv("NO_PROXY", raising=False)
    with serving() as behind:
        fetch(behind, tmp_path)
    assert server.asked and not behind.asked


def test_the_http_library_is_loaded_only_to_download():
    script = "import sys, townmet.download.fetch; print('requests' in sys.modules)"
    assert output_of(sys.executable, "-c", script).strip() == "False"


def test_files_of_release_1_0_gain_humidity_and_keep_their_rows(tmp_path, server):
    month = write(
        tmp_path / "eccc_daily_2024-01.csv",
        "x,y,STATION_NAME,CLIMATE_IDENTIFIER,LOCAL_DATE,MAX_TEMPERATURE,MAX_TEMPERATURE_FLAG,"
        "MIN_TEMPERATURE,MIN_TEMPERATURE_FLAG,TOTAL_PRECIPITATION,TOTAL_PRECIPITATION_FLAG\n"
        "-114,52,OLD,3099999,2024-01-20,1.5,,-2.5,,0,T\n",
    )
    listed = "x,y,STATION_NAME,CLIMATE_IDENTIFIER,ELEVATION\n-114,52,OLD,3099999,900\n"
    write(tmp_path / "eccc_stations.csv", listed)
    humid = dict(zip(HUMIDITY, (40, "E", 90, "E"), strict=True))
    server.daily = [observation(1, "2024-01-01", **humid)]
    summary = fetch(server, tmp_path)
    stored = pd.read_csv(month)
    assert stored["MAX_TEMPERATURE"].tolist() == [5.5, 1.5]
    assert stored.loc[0, HUMIDITY].to_dict() == humid
    assert pd.read_csv(summary.stations)["ELEVATION"].tolist() == [701, 702, 900]


def test_a_shorter_station_list_drops_no_station(tmp_path, server):
    fetch(server, tmp_path)
    server.stations = [station(2) | {"ELEVATION": "800"}]
    assert pd.read_csv(fetch(server, tmp_path).stations)["ELEVATION"].tolist() == [701, 800]


@pytest.mark.parametrize(("end", "hints"), [("2020-12-31", 0), ("2022-12-31", 1)])
def test_a_long_download_points_to_datamart_once(tmp_path, server, caplog, end, hints):
    fetch(server, tmp_path, "2020-01-01", end)
    assert caplog.text.count("fetch.source=datamart") == hints


@pytest.mark.parametrize(("matched", "actions"), [(1, []), (None, []), (730, ["suspect"])])
def test_a_saved_page_of_a_longer_reply_is_reported(tmp_path, matched, actions):
    feature = {"geometry": {"coordinates": [-113, 53]}, "properties": observation(1, "2024-01-01")}
    reply = json.dumps({"features": [feature], "numberMatched": matched})
    findings = townmet.check(write(tmp_path / "items.json", reply)).findings
    partial = findings[findings["check"] == "partial_reply"]
    assert partial["action"].tolist() == actions
    assert partial["reason"].str.contains("only 1 of the 730").all()
