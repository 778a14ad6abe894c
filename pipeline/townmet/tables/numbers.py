"""Numbers in any spelling, and the units that headers give them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

MISSING = {
    "",
    "m",
    "mm",
    "na",
    "n/a",
    "#n/a",
    "n.a.",
    "<na>",
    "nan",
    "null",
    "none",
    "nd",
    "missing",
    "\\n",
}
MISSING |= {"-", "--", "---", ".", "..", "...", "?", "*"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_DASHES = str.maketrans("\u2212\u2013\u2014", "---")

# For each quantity: {unit as `unit_key` spells it: (scale, offset)} to degrees C, mm, MJ/m2, m, h and oktas.
_CELSIUS, _FAHRENHEIT, _KELVIN = (1.0, 0.0), (5 / 9, -160 / 9), (1.0, -273.15)
_SAME = (1.0, 0.0)
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "temperature": {"c": _CELSIUS, "celsius": _CELSIUS, "centigrade": _CELSIUS, "0.1c": (0.1, 0.0)}
    | {"f": _FAHRENHEIT, "fahrenheit": _FAHRENHEIT, "k": _KELVIN, "kelvin": _KELVIN},
    "precip": {"mm": _SAME, "kgm2": _SAME, "0.1mm": (0.1, 0.0), "cm": (10.0, 0.0), "m": (1e3, 0.0)}
    | {"in": (25.4, 0.0), "inch": (25.4, 0.0), "inches": (25.4, 0.0), "kgm2s1": (86400.0, 0.0)},
    "rs": {"mjm2": _SAME, "mj": _SAME, "kjm2": (1e-3, 0.0), "jm2": (1e-6, 0.0), "jcm2": (0.01, 0.0)}
    | {"kwhm2": (3.6, 0.0), "whm2": (0.0036, 0.0), "wm2": (0.0864, 0.0)},
    "elevation_m": {"m": _SAME, "metres": _SAME, "meters": _SAME, "masl": _SAME}
    | {"ft": (0.3048, 0.0), "feet": (0.3048, 0.0)},
    "sunshine_h": {"h": _SAME, "hr": _SAME, "hour": _SAME, "hours": _SAME}
    | {"min": (1 / 60, 0.0), "s": (1 / 3600, 0.0)},
    "cloud_okta": {
        "okta": _SAME,
        "oktas": _SAME,
        "tenths": (0.8, 0.0),
        "%": (0.08, 0.0),
        "1": (8.0, 0.0),
    },
}


def quantity_of(role: str) -> str:
    return "temperature" if role in ("tmax", "tmin") else role


def units_of(role: str) -> dict[str, tuple[float, float]]:
    return UNITS.get(quantity_of(role), {})


def unit_key(text: str) -> str:
    """`c` for `°C` or `deg C`; `mjm2` for `MJ m-2 d-1` or `MJ/m²/day`."""
    text = unicodedata.normalize("NFKC", re.sub("[ºÂ]", "", text)).lower()
    key = re.sub(r"[^a-z0-9%]", "", text.replace("0.1", "tenthsof")).replace("tenthsof", "0.1")
    return re.sub(r"deg(rees?)?|(?<=.)(per)?(day1?|d1?)$", "", key)


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).translate(_DASHES).strip().lower().lstrip("'")
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", text)
    negative = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text)
    return "-" + (negative[1] or negative[2]) if negative else text


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these cells use for decimals beyond doubt. `1,084` shows nothing."""
    found = set()
    for text in texts:
        match = re.fullmatch(r"\W?\d*([.,])\d+", text.strip())
        if match and not _GROUPED[match[1]].fullmatch(_tidy(text)):
            found.add(match[1])
    return found


class AmbiguousNumber(ValueError):
    """A comma that may set off decimals or thousands."""


@lru_cache(maxsize=2**16)
def parse_number(text: str, decimal: str | None, large: bool) -> float | None:
    """The cell's value; NaN if it says that there is none; None if it cannot be read.

    `decimal` is the file's decimal mark, if known. Only a `large` quantity can have thousands.
    """
    if not large and _PLAIN.fullmatch(text):
        return float(text)
    text = _tidy(text)
    if text in MISSING:
        return np.nan
    if "," in text and "." in text:
        mark = min(",.", key=text.rfind)
        whole = text.rpartition("." if mark == "," else ",")[0]
        text = text.replace(mark, "") if _GROUPED[mark].fullmatch(whole) else text
    elif large and _GROUPED[","].fullmatch(text) and decimal != ",":
        if decimal is None:
            raise AmbiguousNumber(text)
        text = text.replace(",", "")
    elif large and decimal == "," and _GROUPED["."].fullmatch(text):
        text = text.replace(".", "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None
