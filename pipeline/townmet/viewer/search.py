"""From what a visitor types to one of the archive's targets."""

import re
from pathlib import Path

import pandas as pd

from townmet.archive.opening import Archive
from townmet.common.errors import InputError, closest
from townmet.summaries.places import position_at
from townmet.townships.descriptions import township_of
from townmet.townships.towns import TOWNS

_DEGREES = r"([-+]?\d{1,3}(?:\.\d+)?)\s*°?\s*"
_LAT_LON = re.compile(rf"{_DEGREES}([NS]?)[\s,;]+{_DEGREES}([EW]?)", re.IGNORECASE)


def find_place(folder: Path, text: str) -> dict[str, str]:
    """By an id, a town, a latitude and longitude, or a legal land description."""
    targets, text = Archive.open(folder).targets, text.strip().replace("\u2212", "-")
    ids = {code.casefold(): code for code in targets.index}
    towns = {_plain(name): name for name in TOWNS}
    if text in targets.index or text.casefold() in ids:
        return {"township": text if text in targets.index else ids[text.casefold()]}
    if _plain(text) in towns:
        return _at(targets, text, *TOWNS[towns[_plain(text)]])
    if degrees := _LAT_LON.fullmatch(text):
        lat = -abs(float(degrees[1])) if degrees[2].upper() == "S" else float(degrees[1])
        lon = -abs(float(degrees[3])) if degrees[4].upper() == "W" else float(degrees[3])
        return _at(targets, text, lat, lon)
    if code := township_of(text):
        if code not in targets.index:
            raise InputError(f"{text} lies in {code}, which this archive does not have.")
        return {"township": code}
    close = closest(_plain(text), towns)
    hint = f" Did you mean {towns[close]}?" if close else ""
    raise InputError(
        f"No place is known as “{text}”.{hint} Try a town, {targets.index[0]}, NW-12-53-24-W4 or "
        "53.55, -113.49."
    )


def _plain(name: str) -> str:
    return re.sub(r"\W", "", name.casefold())


def _at(targets: pd.DataFrame, text: str, lat: float, lon: float) -> dict[str, str]:
    try:
        return {"township": targets.index[position_at(targets, lat, lon)]}
    except InputError:
        hint = " In Alberta, longitude is negative." if lon > 0 else ""
        raise InputError(f"{text} is not on this map.{hint}") from None
