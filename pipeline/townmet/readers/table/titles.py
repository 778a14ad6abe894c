"""The titles of a table's columns. Letter case, spaces, accents and punctuation do not count.

The elements' own titles are in `elements/table.py`.
"""

from collections.abc import Mapping

from townmet.elements.catalogue import observed_elements
from townmet.tables.headers import Titles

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
    "date": ("date", "Date/Time", "Date/Heure", "LOCAL_DATE", "TIMESTAMP", "YYYYMMDD"),
    "year": ("Year", "Année", "LOCAL_YEAR"),
    "month": ("Month", "Mois", "LOCAL_MONTH"),
    "day": ("Day", "Jour", "LOCAL_DAY"),
    "day_of_year": ("day_of_year", "yday", "doy", "jday", "Julian Day"),
    "time": ("Time", "Hour", "Heure", "LOCAL_HOUR", "hr", "hhmm", "Obs Time", "Time of Day"),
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
    # The roles below count only beside others, or where others are absent: see `roles.py`.
    "other_id": ("StnId", "stn", "Site ID", "Site", "Station Code", "Station Number"),
    "internal_id": ("Station ID", "STN_ID"),
    "x": ("x",),
    "y": ("y",),
    "element": ("element", "datatype", "variable", "parameter"),
    "value": ("value", "DATA_VALUE"),
    "value_unit": ("unit", "units"),
    "day_length": ("dayl",),
}
# Formats whose titles mean the same in any table. Others' count only in files of that format.
_GENERAL_FORMATS = ("ECCC", "GeoMet", "ACIS", "other")
# What the lines above an old ECCC file's header are called.
PREAMBLE = {"station_id": ("Climate Identifier", "Identification Climat", "ID climatologique")} | {
    role: _TITLES[role] for role in ("name", "lat", "lon", "elevation_m")
}


def element_titles(format_: str = "") -> dict[str, list[str]]:
    """`format_` is a key of the table of elements, whose own titles then count too."""
    found = {}
    for name, observed in observed_elements().items():
        formats = (format_, *_GENERAL_FORMATS)
        found[name] = [name, *(title for key in formats for title in observed.titles_in(key))]
    return found


def titles_with(columns: Mapping[str, str], format_: str = "") -> Titles:
    """The known titles, led by the user's own. A mapped title loses its usual role."""
    taken = {title.lower() for title in columns.values()}
    found = {}
    for role, titles in (_TITLES | element_titles(format_)).items():
        own = [columns[role]] if role in columns else []
        found[role] = own + [title for title in titles if title.lower() not in taken]
    return found
