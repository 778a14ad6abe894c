"""ECCC's daily observations from MSC Datamart, a year at a time, into the same files as GeoMet's.

Datamart has a file for each station and year. The station list comes from GeoMet, as the usage
policy rules out Datamart's directory listings.
"""

import csv
import datetime as dt
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path

from townmet.common.days import as_span, date_of, overlap, split_days
from townmet.common.errors import InputError, TownmetError, counted
from townmet.common.locking import locked
from townmet.common.messages import Progress, warn
from townmet.download.connection import Connection, PassingFault, RefusedError, checked_address
from townmet.download.folder import (
    PLACE,
    STATION,
    DownloadJournal,
    FetchSummary,
    Row,
    days_to_download,
    month_file,
    store_stations,
    summarise,
    update_station_days,
)
from townmet.download.geomet import FeatureService, list_stations
from townmet.settings.model import FetchSettings

_FILES_TO_TRY = 20  # before giving up on a server that has none
_FEWEST_TO_JUDGE = 3  # one or two may well be missing, as early in January
_PUBLIC_DATAMART = "https://dd.weather.gc.ca"
LIST_PROPERTIES = ("PROV_STATE_TERR_CODE", "DLY_FIRST_DATE", "DLY_LAST_DATE")
_PATH = "today/climate/observations/daily/csv"
_LIST_LAG = dt.timedelta(31)  # a station that reported this recently may have reported since
_TITLES = {  # in lower case and without the unit, whose degree sign depends on the encoding
    "max temp": "MAX_TEMPERATURE",
    "max temp flag": "MAX_TEMPERATURE_FLAG",
    "min temp": "MIN_TEMPERATURE",
    "min temp flag": "MIN_TEMPERATURE_FLAG",
    "total precip": "TOTAL_PRECIPITATION",
    "total precip flag": "TOTAL_PRECIPITATION_FLAG",
}


def datamart_server(settings: FetchSettings) -> tuple[str, str]:
    """The server that has the files, and the setting that names it.

    Whoever points `fetch.url` at a server of their own sends nothing to ECCC's.
    """
    if settings.datamart_url is not None:
        return checked_address(settings.datamart_url, "fetch.datamart_url"), "fetch.datamart_url"
    url = checked_address(settings.url, "fetch.url")
    if url == FetchSettings().url:
        return _PUBLIC_DATAMART, "fetch.datamart_url"
    return url, "fetch.url"


def download(
    days: range, folder: Path, settings: FetchSettings, wait_s: float, progress: Progress
) -> FetchSummary:
    """Download these days from Datamart. A station's days replace those in the folder.

    After a failure, the same call skips the files that it has.
    """
    wanted, rows = days_to_download(days), 0
    server, setting = datamart_server(settings)
    with closing(Connection(settings)) as connection:
        service = FeatureService(connection, settings)
        with locked(folder, wait_s):
            journal = DownloadJournal(folder, f"datamart {server} {days}")
            stations = list_stations(service, LIST_PROPERTIES)
            store_stations(folder, stations)
            years = _years_left(_with_file_names(stations), wanted, journal)
            total = sum(map(len, years.values()))
            shares = []
            datamart = _Datamart(connection, server, setting, journal)
            for year, files in years.items():
                found: list[Row] = []
                missing_before = len(datamart.missing)
                for file in files:
                    progress("Downloading", datamart.asked, total)
                    found += datamart.rows_of(file)
                    enough = max(_FEWEST_TO_JUDGE, min(total, _FILES_TO_TRY))
                    if len(datamart.missing) == datamart.asked >= enough:
                        journal.clear()
                        raise TownmetError(
                            f"The first {counted(datamart.asked, 'file')} that the station list "
                            f"points to are missing from {server} (HTTP 404), such as "
                            f"{file.address(server)}. Check {setting}, or use fetch.source=geomet."
                        )
                came = len(files) - len(datamart.missing) + missing_before
                shares.append(f"{date_of(year.start).year}: {came} of {len(files)}")
                rows += _store_year(folder, year, found)
                journal.mark_done(str(year))
            journal.clear()
    if missing := datamart.missing:
        named = ", ".join(missing[:3]) + (", ..." if len(missing) > 3 else "")
        warn(
            "files_missing",
            f"{len(missing)} of the {total} files that the station list points to are missing "
            f"from {server} (HTTP 404): {named}. Datamart may hold only stations that are still "
            f"open. The stations that came, by year: {'; '.join(shares)}.",
        )
    return summarise(folder, split_days(wanted, "M"), rows)


def _with_file_names(stations: Sequence[Row]) -> list[Row]:
    recording = [station for station in stations if days_of_record(station)]
    if unnamed := [station for station in recording if not has_file_name(station)]:
        warn(
            "unnamed_stations",
            f"The station list gives no usable province or id for {len(unnamed)} of its stations, "
            f"such as {unnamed[0]['CLIMATE_IDENTIFIER']!r}. Their files cannot be asked for.",
        )
    return list(filter(has_file_name, recording))


def _years_left(
    stations: Sequence[Row], days: range, journal: DownloadJournal
) -> dict[range, list["StationYear"]]:
    years = split_days(days, "Y")
    return {year: files_for(stations, year) for year in years if not journal.is_done(str(year))}


class _Datamart:
    """Gets files, and counts them. The journal holds each until its year is stored."""

    def __init__(
        self, connection: Connection, server: str, setting: str, journal: DownloadJournal
    ) -> None:
        self._connection, self._journal = connection, journal
        self._server, self._setting = server, setting
        self.asked = 0
        self.missing: list[str] = []

    def rows_of(self, file: "StationYear") -> list[Row]:
        self.asked += 1
        address = file.address(self._server)
        return self._connection.retrying(address, lambda: self._try(file, address))

    def _try(self, file: "StationYear", address: str) -> list[Row]:
        held = self._journal.held(file.name)
        if held:
            return file.rows(held)
        if held is None:
            try:
                body = self._connection.get(address, self._setting)
            except RefusedError as refusal:
                if refusal.status != HTTPStatus.NOT_FOUND:
                    raise
                self._journal.hold(file.name, b"")  # stands for a missing file
            else:
                rows = file.rows(body)  # first, so that a broken reply is never held
                self._journal.hold(file.name, body)
                return rows
        self.missing.append(file.name)
        return []


def _store_year(folder: Path, days: range, rows: Sequence[Row]) -> int:
    """Store those rows that lie in `days`, and count them."""
    first, last = str(date_of(days[0])), str(date_of(days[-1]))
    by_month = defaultdict(list)
    for row in rows:
        if first <= row["LOCAL_DATE"] <= last:
            by_month[row["LOCAL_DATE"][:7]].append(row)
    if not by_month:
        warn("empty_reply", f"The service has no observations from {first} to {last}.")
    for month in split_days(days, "M"):
        if of_month := by_month.get(f"{date_of(month.start):%Y-%m}"):
            update_station_days(month_file(folder, month), of_month)
    return sum(map(len, by_month.values()))


@dataclass(frozen=True)
class StationYear:
    station: Row  # as in the station list
    year: int

    @property
    def name(self) -> str:
        province, identifier = _codes(self.station)
        return f"climate_daily_{province}_{identifier}_{self.year}_P1D.csv"

    def address(self, server: str) -> str:
        province, _ = _codes(self.station)
        return f"{server}/{_PATH}/{province}/{self.name}"

    def rows(self, body: bytes) -> list[Row]:
        """The days with a value or a flag, under GeoMet's titles.

        The place is the station list's, because the files round it to 0.01 degree.
        """
        station = {name: self.station.get(name) for name in (*PLACE, *STATION)}
        try:
            return [station | day for day in _read_days(body)]
        except (ValueError, KeyError, csv.Error) as error:
            raise PassingFault(
                f"the reply is not a whole file of daily observations ({error!r:.80})"
            ) from None


def has_file_name(station: Row) -> bool:
    """Whether the list gives a province and an id that can stand in a file's name."""
    return all(re.fullmatch(r"[\w-]+", code, re.ASCII) for code in _codes(station))


def days_of_record(station: Row) -> range:
    """The days for which the list says that the station has daily data."""
    first, last = (str(station.get(f"DLY_{end}_DATE") or "")[:10] for end in ("FIRST", "LAST"))
    if not (first or last):
        return range(0)
    still_reports = last >= str(dt.date.today() - _LIST_LAG)
    try:
        return as_span(first or None, None if still_reports else last or None)
    except InputError:  # dates that make no sense are no reason to lose the station
        return as_span(None, None)


def files_for(stations: Iterable[Row], days: range) -> list[StationYear]:
    """The files that should hold these days, which lie in one year. The likeliest come first."""
    year = date_of(days.start).year
    files = (StationYear(row, year) for row in stations if overlap(days_of_record(row), days))
    distinct = {file.name: file for file in files}.values()
    return sorted(distinct, key=lambda file: -days_of_record(file.station).stop)


def _codes(station: Row) -> tuple[str, str]:
    province, identifier = station.get("PROV_STATE_TERR_CODE"), station["CLIMATE_IDENTIFIER"]
    return str(province or "").strip(), str(identifier or "").strip()


def _read_days(body: bytes) -> list[dict[str, str]]:
    try:
        text = body.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = body.decode("latin-1")
    header, *lines = filter(None, csv.reader(io.StringIO(text, newline=""), strict=True))
    titles = [title.partition("(")[0].strip().lower() for title in header]
    if "date/time" not in titles or not _TITLES.keys() & titles:
        raise ValueError("its column titles are not ECCC's")
    days = []
    for line in lines:
        cells = dict(zip(titles, line, strict=True))
        values = {ours: cells[title].strip() for title, ours in _TITLES.items() if title in cells}
        if any(values.values()):  # a file has a row for every day of its year
            date = dt.date.fromisoformat(cells["date/time"][:10])
            days.append({"LOCAL_DATE": str(date), **values})
    return days
