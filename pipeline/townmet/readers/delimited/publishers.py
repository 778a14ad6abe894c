"""Telling a table's format by the titles that define it."""

import re
from typing import NamedTuple

from townmet.common.zones import LOCAL_STANDARD_TIME
from townmet.parsing.header_search import Header
from townmet.parsing.headers import plain
from townmet.stations.records import Site

GHCN_ID = re.compile(r"GHCND:.*|[A-Z]{2}[0-9CEMNRSW][-\w]{8}")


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
