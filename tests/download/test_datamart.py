"""Datamart's files for each station and year, from a server on loopback."""

import datetime as dt

import pandas as pd
import pytest
from eccc_server import fetch, observation, serving, station

import townmet
from support import few_townships, real, settings
from townmet.download.datamart import datamart_server

SPAN = "2023-12-31", "2024-01-01"


def path(number, year, province="AB"):
    name = f"climate_daily_{province}_30{number:05}_{year}_P1D.csv"
    return f"/today/climate/observations/daily/csv/{province}/{name}"


def year_file(year, tmax=3.5):
    titles = '"Station Name","Date/Time","Max Temp (°C)","Max Temp Flag","Min Temp (°C)"'
    days = [f'"RIVIÈRE","{year}-{day}","{tmax}","","-6.5"' for day in ("01-01", "12-31")]
    return "\r\n".join([titles, *days, f'"RIVIÈRE","{year}-01-02","","",""', ""]).encode("latin-1")


def files_asked(server):
    return [request.path for request in server.asked if "/collections/" not in request.path]


@pytest.fixture
def server():
    with serving() as server:
        server.files = {path(n, year): year_file(year) for n in (1, 2) for year in (2023, 2024)}
        yield server


def test_the_list_says_which_files_to_ask_for_and_missing_ones_are_summed_up(
    tmp_path, server, caplog
):
    server.stations += [
        station(3, last="2023-12-31", province="BC"),
        station(4, first="2024-01-01"),
        station(5, first="1980-01-01", last="1990-01-01"),
        station(6, first=None, last=None),
        station(7, province=None),
    ]
    summary = fetch(server, tmp_path, *SPAN, source="datamart")
    assert set(files_asked(server)) == {*server.files, path(3, 2023, "BC"), path(4, 2024)}
    assert summary.rows == 4 == townmet.check(tmp_path).rows
    assert caplog.text.count("HTTP 404") == 1 and "2 of the 6 files" in caplog.text
    assert "no usable province or id for 1" in caplog.text


def test_a_list_that_lags_loses_no_new_days(tmp_path, server):
    today = dt.date.today()
    server.stations = [station(1, last=str(today - dt.timedelta(5)))]
    fetch(server, tmp_path, today, today, source="datamart")
    assert files_asked(server) == [path(1, today.year)]


@pytest.mark.parametrize("fault", [503, b"<html>Maintenance</html>", b"", year_file(2024)[:-9]])
def test_a_failed_download_resumes_at_the_file_that_failed(tmp_path, server, fault):
    server.stations.insert(0, station(0))
    server.files[path(2, 2024)] = fault
    with pytest.raises(townmet.TownmetError, match="failed on all 2 tries"):
        fetch(server, tmp_path, *SPAN, source="datamart")
    assert townmet.check(tmp_path).rows == 2
    server.files[path(2, 2024)] = year_file(2024)
    server.asked.clear()
    fetch(server, tmp_path, *SPAN, source="datamart")
    assert files_asked(server) == [path(2, 2024)] and townmet.check(tmp_path).rows == 4
    assert not list(tmp_path.glob(".unfinished*"))


def test_both_sources_share_a_folder(tmp_path, server):
    server.daily = [observation(n, "2024-01-01", MIN_REL_HUMIDITY=40) for n in (1, 3)]
    fetch(server, tmp_path)
    stored = pd.read_csv(*fetch(server, tmp_path, source="datamart").files)
    assert stored["MAX_TEMPERATURE"].tolist() == [3.5, 3.5, 5.5]
    assert stored["MIN_REL_HUMIDITY"].fillna(0).tolist() == [40, 0, 40]


def test_daily_takes_in_corrections(tmp_path, server):
    chosen = settings(
        out=str(tmp_path / "out"),
        targets=str(few_townships(tmp_path)),
        fetch__folder=str(tmp_path / "eccc"),
        fetch__url=server.url,
        fetch__source="datamart",
        fetch__window_days=2,
    )
    assert townmet.daily(chosen, "2024-01-01").days_written == 2
    server.files[path(1, 2024)] = year_file(2024, tmax=4.5)
    again = townmet.daily(chosen, "2024-01-01")
    assert (again.days_written, again.days_unchanged) == (1, 1)


def test_a_real_bulk_file_keeps_its_values(tmp_path, server):
    server.stations = [station(50519)]
    bulk = real("formats/en_climate_daily_AB_3050519_2021_P1D.csv")
    server.files = {path(50519, 2021): bulk.read_bytes()}
    summary = fetch(server, tmp_path, "2021-01-01", "2021-12-31", source="datamart")
    tmax = pd.concat(map(pd.read_csv, summary.files))["MAX_TEMPERATURE"]
    assert (tmax.count(), round(tmax.mean(), 3)) == (364, 9.531)


def test_the_files_come_from_the_server_that_the_user_named():
    def chosen(**changes):
        return datamart_server(settings(**changes).fetch)[0]

    assert chosen() == "https://dd.weather.gc.ca"
    assert chosen(fetch__url="http://127.0.0.1:1/") == "http://127.0.0.1:1"
    with pytest.raises(townmet.InputError, match=r"fetch\.datamart_url"):
        chosen(fetch__datamart_url="file:///data")


def test_the_url_argument_serves_the_list_and_the_files(tmp_path, server):
    chosen = settings(fetch__source="datamart")
    assert townmet.fetch(*SPAN, tmp_path, url=server.url, settings=chosen).rows == 4


def test_the_files_may_have_a_server_of_their_own(tmp_path, server):
    with serving() as geomet:
        assert fetch(geomet, tmp_path, *SPAN, source="datamart", datamart_url=server.url).rows == 4
    assert not files_asked(geomet) and len(server.asked) == 4
