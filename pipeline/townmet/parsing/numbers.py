"""Numbers in any spelling."""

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
