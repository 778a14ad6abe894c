"""The titles that a table's columns go by, and the publishers' formats that those titles show.

Letter case, spaces, accents and punctuation do not count. The elements' own titles are in
`elements/registry.py`.
"""

import re
from typing import NamedTuple

from townmet.common.zones import LOCAL_STANDARD_TIME
from townmet.elements.catalogue import observed_elements
from townmet.parsing.headers import Header, Titles, plain
from townmet.readers.evidence import in_order_of_evidence
from townmet.settings.model import InputSettings
from townmet.stations.records import Site

# In order of preference.
_TITLES = {
    "station_id": (
        "Climate ID",
        "ID climatologique",
        "CLIMATE_IDENTIFIER",
        "station_id",
        "Station",
    ),
    "township": ("Township", "township_id"),
    "name": ("name", "Station Name", "Nom de la Station", "Nom"),
    "date": (
        "date",
        "Date/Time",
        "Date/Heure",
        "LOCAL_DATE",
        "TIMESTAMP",
        "TMSTAMP",
        "YYYYMMDD",
        "YYYYMMDDHH",
        "YYYYMMDDHHMM",
        "TIMESTAMP_END",
        "Unix Time",
        "epoch",
    ),
    "year": ("Year", "Année", "LOCAL_YEAR", "yr"),
    "month": ("Month", "Mois", "LOCAL_MONTH", "Mon", "MO"),
    "day": ("Day", "Jour", "LOCAL_DAY", "DY"),
    "day_of_year": ("day_of_year", "yday", "doy", "jday", "Julian Day"),
    "time": ("Time", "Hour", "Heure", "LOCAL_HOUR", "hr", "hhmm", "Obs Time", "Time of Day"),
    "minute": ("Minute", "Minutes"),
    "time_zone": ("Time Zone", "tz", "UTC Offset"),
    "lat": ("lat", "Latitude (Decimal Degrees)", "Latitude (degrés décimaux)", "Latitude"),
    "lon": (
        "lon",
        "Longitude (Decimal Degrees)",
        "Longitude (degrés décimaux)",
        "Longitude",
        "Long",
        "lng",
    ),
    "elevation_m": ("elevation_m", "Elevation", "Altitude", "elev", "alt"),
    # The roles below count only beside others, or where others are absent: see `header.py`.
    "other_id": ("StnId", "stn", "Site ID", "Site", "Station Code", "Station Number"),
    "internal_id": ("Station ID", "STN_ID"),
    "x": ("x",),
    "y": ("y",),
    "element": ("element", "datatype", "variable", "parameter"),
    "value": ("value", "DATA_VALUE"),
    "value_unit": ("unit", "units"),
    "day_length": ("dayl", "dayl (s)", "day length", "daylength"),
}
# Formats whose titles mean the same in any table. Others' count only in files of that format.
_GENERAL_FORMATS = ("ECCC", "GeoMet", "ACIS", "other")
# A format's titles that mean something else in other tables.
_MISLEADING = {"Visual Crossing": ("Wind Speed",)}  # it is the day's highest
# What the lines above an old ECCC file's header are called.
PREAMBLE = {"station_id": ("Climate Identifier", "Identification Climat", "ID climatologique")} | {
    role: _TITLES[role] for role in ("name", "lat", "lon", "elevation_m")
}

GHCN_ID = re.compile(r"GHCND:.*|[A-Z]{2}[0-9CEMNRSW][-\w]{8}")


# Titles


def element_titles(options: InputSettings) -> dict[str, list[str]]:
    """List the elements' titles that count in any table.

    Titles of readings within the day count only with `input.day_ends`.
    """
    keys = [*_GENERAL_FORMATS, *(["readings"] if options.day_ends else [])]
    return {
        name: [name, *(title for key in keys for title in observed.titles_in(key))]
        for name, observed in observed_elements().items()
        if options.day_ends or name != "temperature"
    }


def titles_with(options: InputSettings, format_: str = "") -> Titles:
    """Each role's titles, best first. `format_` is a key of the elements' titles."""
    general, key = element_titles(options), "GHCN" if format_ == "NOAA" else format_
    own = {name: observed_elements()[name].titles_in(key) for name in general}
    own = {name: [name, *titles] for name, titles in own.items() if titles}
    titles = in_order_of_evidence(
        options.columns, own | {"": list(_MISLEADING.get(format_, ()))}, _TITLES | general
    )
    del titles[""]
    return titles


# Formats


class TableFormat(NamedTuple):
    name: str
    key: str = ""  # under which the table of elements has its titles and fixed units
    site: Site | None = None  # what the lines above the header say of the station
    names: tuple[str, ...] = ()  # what else the station may be called
    wind_height_m: float | None = None  # where the lines above the header give it
    sampled: tuple[str, ...] = ()  # the titles of columns that hold one moment's reading
    zone: str = ""  # of its times


def recognise(header: Header, first_row: list[str]) -> TableFormat:
    titles = {plain(cell.partition("(")[0]) for cell in header.cells}
    is_eccc = (
        titles & {"climateidentifier", "climateid", "idclimatologique"} or "tempflag" in titles
    )
    if is_eccc and "temp" in titles and titles & {"tempflag", "tempindicateur", "localhour"}:
        return TableFormat("ECCC hourly", "ECCC hourly", zone=LOCAL_STANDARD_TIME)
    if "climateidentifier" in titles:
        return TableFormat("MSC GeoMet", "GeoMet")
    if "township" in header.columns and "station_id" not in header.columns:
        return TableFormat("ACIS township", "ACIS")
    if titles >= {"station", "date", "max", "min"} and titles & {"maxattributes", "frshtt", "dewp"}:
        return TableFormat("NOAA GSOD", "GSOD")
    if "hourlydrybulbtemperature" in titles:
        return TableFormat("NOAA LCD", "LCD", zone=LOCAL_STANDARD_TIME)
    if _is_noaa(header, titles, first_row):
        return TableFormat("NOAA daily summaries", "NOAA")
    if "climate_id" in header.cells and "max_temp" in header.cells:
        return TableFormat("weathercan", "ECCC")
    if titles & {"climateid", "idclimatologique"} or (
        "maxtempflag" in titles and "dataquality" in titles
    ):
        return TableFormat("ECCC bulk, French" if "tempmax" in titles else "ECCC bulk", "ECCC")
    if any(title.startswith("airtempm") for title in titles) and "stationname" in titles:
        return TableFormat("ACIS station", "ACIS")
    if titles >= {"maxtemperature", "avghourlytemperature"}:
        return TableFormat("weatherstats.ca", "weatherstats")
    if titles >= {"prcp", "wspd"} and titles & {"wpgt", "tsun", "prcpsource"}:
        return TableFormat("meteostat", "meteostat")
    if titles >= {"tempmax", "tempmin"} and titles & {"precipprob", "precipcover", "feelslikemax"}:
        return TableFormat("Visual Crossing", "Visual Crossing")
    if titles >= {"stn", "yyyymmdd"} and titles & {"tx", "tn", "rh"}:
        return TableFormat("KNMI", "KNMI")
    if (
        titles & {"timestamp", "tmstamp"}
        and titles & {"record", "recnbr"}
        and ":" in "".join(first_row)
    ):
        return TableFormat("Campbell, without its first line", "TOA5")
    is_pydaymet = {"srad (W/m2)", "dayl (s)"} <= set(header.cells)
    if is_pydaymet or (
        "yday" in titles and any(t[:4] in ("dayl", "srad") or t[:3] == "swe" for t in titles)
    ):
        return TableFormat("Daymet", "Daymet")
    return TableFormat("table")


def _is_noaa(header: Header, titles: set[str], first_row: list[str]) -> bool:
    if titles & {"tmaxattributes", "tminattributes", "prcpattributes"} or titles >= {
        "datatype",
        "attributes",
    }:
        return True
    station = header.columns.get("station_id")
    if station is None or station.at >= len(first_row):
        return False
    has_noaa_titles = bool(titles & {"datatype", "prcp"} or {"TMAX", "TMIN"} & set(header.cells))
    return has_noaa_titles and bool(GHCN_ID.fullmatch(first_row[station.at].strip()))
