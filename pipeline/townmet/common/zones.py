"""Time zones, each under one name: `UTC`, an offset such as `-07:00`, or `America/Edmonton`."""

import re
import zoneinfo
from functools import cache, lru_cache

UTC = "UTC"
# A file may say that its clock never changes, without saying which clock that is.
LOCAL_STANDARD_TIME = "LST"
_HOURS_FROM_UTC = {
    **{"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "nst": -3.5, "ndt": -2.5},
    **{"ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8},
}
# As in `MST/MDT`: a clock that changes.
_CHANGING = {"est": "EST5EDT", "cst": "CST6CDT", "mst": "MST7MDT", "pst": "PST8PDT"}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?([0-5]\d))?(?::00)?")
_MOST_HOURS = 14
# How a zone looks within a title or after a time.
ZONE_PATTERN = (
    r"(?:utc|gmt) ?[+\-\u2212]\d\d?(?::?\d\d)?|[a-z]+/[a-z_]{4,}|[ecmp][sd]t/[ecmp][sd]t|lst|hnl|"
    + "|".join(name for name in _HOURS_FROM_UTC if name != "z")
)


@lru_cache(maxsize=2**10)
def zone_named(text: str) -> str:
    """The zone that the text stands for; empty if it is none."""
    text = text.strip().lower().replace("\u2212", "-")
    if text in _HOURS_FROM_UTC:
        return zone_at(round(3600 * _HOURS_FROM_UTC[text]))
    if text in ("lst", "hnl"):  # ECCC's English and French
        return LOCAL_STANDARD_TIME
    if match := re.fullmatch(r"([ecmp])[sd]t/\1[sd]t", text):
        return _CHANGING[f"{match[1]}st"]
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= _MOST_HOURS:
        return zone_at(int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0)))
    if re.fullmatch(r"-?\d\d?(\.\d+)?", text) and abs(float(text)) <= _MOST_HOURS:
        return zone_at(round(3600 * float(text)))
    return _regions().get(text, "") if "/" in text else ""


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones()} | {"etc/utc": UTC}


def zone_at(offset_s: int) -> str:
    """The name of the clock that is always so far ahead of UTC."""
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}" if offset_s else UTC


def fixed_offset_s(zone: str) -> int | None:
    """How far the zone's clock is ahead of UTC; None unless its name says so."""
    if zone == UTC:
        return 0
    if not zone.startswith(("+", "-")):
        return None
    return int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[4:]))
