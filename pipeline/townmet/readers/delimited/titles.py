"""The titles of a table's columns. Letter case, spaces, accents and punctuation do not count.

The elements' own titles are in `elements/registry.py`.
"""

from townmet.elements.catalogue import observed_elements
from townmet.parsing.headers import Titles
from townmet.readers.evidence import in_order_of_evidence
from townmet.settings.model import InputSettings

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
    # The roles below count only beside others, or where others are absent: see `roles.py`.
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


def element_titles(options: InputSettings) -> dict[str, list[str]]:
    """Those that count in any table. Some do only where the rows may be readings."""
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
