"""MSC Datamart's file for one station and year: which ones there should be, and what they hold."""

import csv
import datetime as dt
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass

from townmet.common.days import as_span, date_of, overlap
from townmet.common.errors import InputError
from townmet.download.connection import PassingFault
from townmet.download.folder import PLACE, STATION, Row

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
