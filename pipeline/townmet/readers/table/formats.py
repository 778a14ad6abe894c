"""Telling a table's format from its header and its first row."""

import re
from typing import NamedTuple

from townmet.stations.records import Site
from townmet.tables.header_search import Header
from townmet.tables.headers import plain

GHCN_ID = re.compile(r"GHCND:.*|[A-Z]{2}[0-9CEMNRSW][-\w]{8}")


class TableFormat(NamedTuple):
    name: str
    key: str = ""  # under which the table of elements has its titles and fixed units
    site: Site | None = None  # what the lines above the header say of the station
    names: tuple[str, ...] = ()  # what else the station may be called


def recognise(header: Header, first_row: list[str]) -> TableFormat:
    titles = {plain(cell.partition("(")[0]) for cell in header.cells}
    if "climateidentifier" in titles:
        return TableFormat("MSC GeoMet", "GeoMet")
    if "township" in header.columns and "station_id" not in header.columns:
        return TableFormat("ACIS township", "ACIS")
    if titles >= {"station", "date", "max", "min"} and titles & {"maxattributes", "frshtt", "dewp"}:
        return TableFormat("NOAA GSOD", "GSOD")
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
    if titles >= {"tmax", "prcp", "wspd"} and titles & {"wpgt", "tsun"}:
        return TableFormat("meteostat", "meteostat")
    if "yday" in titles and any(title.startswith(("dayl", "srad", "swe")) for title in titles):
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
