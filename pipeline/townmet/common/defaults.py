"""The defaults and choices that the Python functions, the commands and the viewer share."""

from typing import Final, Literal

Period = Literal["day", "month", "year", "season", "all"]
Statistic = Literal["min", "max"]
Layout = Literal["acis", "tidy"]

PERIOD: Final = "day"
BASE_C = 5.0
FROST_C = 0.0
HOT_C = 30.0
WET_MM = 1.0
GDD_TARGET = 1000.0
SOIL_CAPACITY_MM = 150.0

LAYOUT: Final = "acis"
ENCODING = "utf-8-sig"
CRS = "EPSG:3400"
RESOLUTION_M = 1000
TABLE_PREFIX = "townmet_"
