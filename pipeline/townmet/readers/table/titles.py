"""The column titles of each table format.

Letter case, spaces, accents and punctuation do not count.
"""

from collections.abc import Mapping
from typing import Any

from townmet.elements.catalogue import observed_elements
from townmet.tables.headers import Titles

# For each role: the titles of townmet, ECCC (English, French), MSC GeoMet, ACIS and NOAA, in order
# of preference.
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
    # GeoMet's coordinates. They count only beside its own id column.
    "x": ("x",),
    "y": ("y",),
    "geomet": ("CLIMATE_IDENTIFIER",),
}
_FLAG_ENDS = ("Flag", "Indicateur", "Source Flag", "Attributes")

# What each format's Tmax column is called, for naming the format.
FORMATS = {"maxtemp": "ECCC bulk", "tempmax": "ECCC bulk, French", "airtempmax": "ACIS station"}
# What the first lines of an old ECCC file are called.
PREAMBLE = {"station_id": ("Climate Identifier", "Identification Climat", "ID climatologique")} | {
    role: _TITLES[role] for role in ("name", "lat", "lon", "elevation_m")
}


def titles_with(columns: Mapping[Any, str]) -> Titles:
    """The known titles, led by the user's own.

    A title that the user has mapped loses its usual role.
    """
    known = {}
    for name, observed in observed_elements().items():
        titles = [name, *(t for f in ("ECCC", "GeoMet", "ACIS") for t in observed.titles_in(f))]
        known[name] = tuple(titles)
        known[f"{name}_flag"] = tuple(f"{t} {end}" for t in titles for end in _FLAG_ENDS)
    taken = {title.lower() for title in columns.values()}
    return {
        role: (
            *([columns[role]] if role in columns else []),
            *(t for t in titles if t.lower() not in taken),
        )
        for role, titles in (_TITLES | known).items()
    }
