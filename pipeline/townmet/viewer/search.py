"""From what a visitor types to one of the archive's targets, or to a zone."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from townmet.archive.opening import Archive
from townmet.common.errors import InputError, some
from townmet.townships.descriptions import township_of
from townmet.townships.targets import noun_of, position_at
from townmet.townships.towns import TOWNS
from townmet.viewer.queries import ServedArchive, refusal

_NUMBER = r"\d{1,3}(?:\.\d+)?"
_SIXTIETHS = r"[0-5]?\d(?:\.\d+)?"
_ANGLE = rf"([-+]?{_NUMBER})\s*°?\s*(?:({_SIXTIETHS})\s*'\s*(?:({_SIXTIETHS})\s*(?:\"|'')\s*)?)?"
_LAT_LON = re.compile(
    rf"([NS]?)\s*{_ANGLE}([NS]?)(?:[\s,;]+|(?<=[NS]))([EW]?)\s*{_ANGLE}([EW]?)", re.IGNORECASE
)
_MARKS = str.maketrans("\u2212\u2032\u2019\u2033\u201d\u00ba", "-''\"\"°")
_PROVINCE = re.compile(r"(?:[\s,]+(?:alberta|ab|alta\.?|canada))+$", re.IGNORECASE)
_SLIP = 0.85  # how alike a name must be to be offered


def find_place(served: ServedArchive, text: str) -> dict[str, str]:
    """By an id, a town, a zone, a latitude and longitude, a land description or a station."""
    archive, text = served.archive, text.strip()
    if not text:
        raise refusal("township", "Type a town, a land description, or a latitude and longitude.")
    targets, words = archive.targets, _plain(_PROVINCE.sub("", text))
    if text in targets.index:
        return {"township": text}
    if degrees := _LAT_LON.fullmatch(text.translate(_MARKS).strip("()[] ")):
        lat, lon = _angle(*degrees.groups()[:5]), _angle(*degrees.groups()[5:])
        return _at(targets, text, lat, lon)
    known = _names(served, archive)
    exact = [name for name in known if name == text] or [
        name for name in known if words and _plain(name).replace(" ", "") == words.replace(" ", "")
    ]
    if not exact and (code := _township(text)):
        if code not in targets.index:
            raise refusal("township", f"{text} lies in {code}, which is not on this map.")
        return {"township": code}
    partly = [name for name in known if words and f" {words} " in f" {_plain(name)} "]
    starting = [name for name in partly if _plain(name).startswith(words)]
    for names in (exact[:1], starting, partly):
        if len(names) == 1:
            place = known[names[0]]
            return place if isinstance(place, dict) else _at(targets, names[0], *place)
    hint = _hint(words, partly, known)
    first = targets.iloc[len(targets) // 2]
    ways = f"a station, {first.name} or {first.lat:.3f}, {first.lon:.3f}"
    if noun_of(targets) == "township":
        ways = f"a town, {targets.index[0]}, NW-12-53-24-W4 or 53.55, -113.49"
    raise refusal("township", f"No one place is known as “{text}”.{hint} Try {ways}.")


def _names(
    served: ServedArchive, archive: Archive
) -> dict[str, dict[str, str] | tuple[float, float]]:
    """The places that can be found by name: targets, towns, zones, then stations.

    Of two with one name, the first counts. Stations are included because many are named for small
    places.
    """
    names: dict[str, dict[str, str] | tuple[float, float]] = {}
    if noun_of(archive.targets) == "point":
        names |= {code: {"township": code} for code in archive.targets.index}
    zones = () if served.zones is None else served.zones[1].index
    about = archive.files[-1].about_observations()
    stations = [(each.name, (each.lat, each.lon)) for each in (about.sites if about else ())]
    for group in (TOWNS, {name_to_find(name): {"zone": name} for name in zones}, dict(stations)):
        names |= {name: place for name, place in group.items() if name not in names}
    return names


def name_to_find(zone: str) -> str:
    """What to type for a zone, which may be named for a town."""
    return f"{zone} (area)" if zone in TOWNS else zone


def _township(text: str) -> str | None:
    try:
        return township_of(text.translate(_MARKS))
    except InputError as error:
        raise refusal("township", str(error)) from None


def _hint(words: str, partly: list[str], known: Iterable[str]) -> str:
    names = {_plain(name): name for name in known}
    close = partly or [names[name] for name in difflib.get_close_matches(words, names, 1, _SLIP)]
    return f" Did you mean {some(close)}?" if close else ""


def _angle(
    before: str, degrees: str, minutes: str | None, seconds: str | None, after: str
) -> float:
    size = abs(float(degrees)) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -size if degrees.startswith("-") or (before + after).upper() in ("S", "W") else size


def _plain(name: str) -> str:
    """In lower case, without accents and punctuation, and with "st" for "saint"."""
    letters = unicodedata.normalize("NFKD", re.sub(r"\bsaint\b", "st", name.casefold()))
    return " ".join(re.findall(r"\w+", "".join(c for c in letters if not unicodedata.combining(c))))


def _at(targets: pd.DataFrame, text: str, lat: float, lon: float) -> dict[str, str]:
    try:
        return {"township": targets.index[position_at(targets, lat, lon)]}
    except InputError:
        hint = " In Alberta, longitude is negative." if lon > 0 else " Try another place."
        raise refusal("township", f"{text} is not on this map.{hint}") from None
