"""The column titles of each table format. Letter case, spaces, accents and punctuation do not count."""

from collections.abc import Mapping
from typing import Any

from townmet.tables.headers import Titles

# For each role: the titles of townmet, ECCC (English, French), MSC GeoMet, ACIS and NOAA, in order of preference.
_TITLES = {
    "station_id": (
        "Climate ID",
        "ID climatologique",
        "CLIMATE_IDENTIFIER",
        "station_id",
        "Station",
    ),
    "township": ("Township",),
    "name": ("name", "Station Name", "Nom de la Station", "Nom"),
    "date": ("date", "Date/Time", "Date/Heure", "LOCAL_DATE"),
    "year": ("Year", "Année", "LOCAL_YEAR"),
    "month": ("Month", "Mois", "LOCAL_MONTH"),
    "day": ("Day", "Jour", "LOCAL_DAY"),
    "lat": ("lat", "Latitude (Decimal Degrees)", "Latitude (degrés décimaux)", "Latitude"),
    "lon": ("lon", "Longitude (Decimal Degrees)", "Longitude (degrés décimaux)", "Longitude"),
    "elevation_m": ("elevation_m", "Elevation", "Altitude"),
    "tmax": ("tmax", "Max Temp", "Temp max.", "MAX_TEMPERATURE", "Air Temp. Max."),
    "tmin": ("tmin", "Min Temp", "Temp min.", "MIN_TEMPERATURE", "Air Temp. Min."),
    "precip": ("precip", "Total Precip", "Précip. tot.", "TOTAL_PRECIPITATION"),
    "rs": ("rs", "Incoming Solar Rad. Total", "Incoming Solar Rad."),
    "cloud_okta": ("cloud_okta",),
    "sunshine_h": ("sunshine_h",),
    # GeoMet's coordinates. They count only beside its own id column.
    "x": ("x",),
    "y": ("y",),
    "geomet": ("CLIMATE_IDENTIFIER",),
}
_FLAG_ENDS = ("Flag", "Indicateur", "Source Flag", "Attributes")
_FLAGS = {
    f"{role}_flag": tuple(f"{title} {end}" for title in _TITLES[role] for end in _FLAG_ENDS)
    for role in ("tmax", "tmin", "precip", "rs")
}
# What each format's Tmax column is called, for naming the format.
FORMATS = {"maxtemp": "ECCC bulk", "tempmax": "ECCC bulk, French", "airtempmax": "ACIS station"}
# What the first lines of an old ECCC file are called.
PREAMBLE = {"station_id": ("Climate Identifier", "Identification Climat", "ID climatologique")} | {
    role: _TITLES[role] for role in ("name", "lat", "lon", "elevation_m")
}


def titles_with(columns: Mapping[Any, str]) -> Titles:
    """The known titles, led by the user's own. A title that the user has mapped loses its usual role."""
    taken = {title.lower() for title in columns.values()}
    return {
        role: (
            *([columns[role]] if role in columns else []),
            *(t for t in titles if t.lower() not in taken),
        )
        for role, titles in (_TITLES | _FLAGS).items()
    }
