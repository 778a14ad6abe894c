"""Which column is which: the titles that each role goes by, and the unit that a title gives."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from townmet.common.zones import ZONE_PATTERN
from townmet.elements.catalogue import units_of
from townmet.elements.units import unit_key

Titles: TypeAlias = Mapping[str, Sequence[str]]  # for each role, its titles in order of preference
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
# As in `Temp (LGR S/N: 10173910)` or `Ch: 1 - Temperature`.
_SENSORS_NUMBER = re.compile(r"(?i) *\([^()]*(s/n|#\d|\d{6})[^()]*\)|^ch: ?\d+ ?- ?")
_ENDS_IN_A_ZONE = re.compile(rf"(?i)(.+?)[ _,.-]+({ZONE_PATTERN})")


class Column(NamedTuple):
    at: int
    unit: str
    title: str = ""  # the known title that it matched


@lru_cache(maxsize=2**12)
def plain(text: str) -> str:
    """Letters and digits alone, in lower case and without accents."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", re.sub("[ºÂ]", "", text)).lower())


@lru_cache(maxsize=2**12)
def _splits(cell: str) -> tuple[tuple[str, str], ...]:
    """The ways to read a header cell as a title and a unit."""
    ways = [(plain(cell), "")]
    if match := re.fullmatch(r"(.*)[(\[](.*)[)\]]", cell, re.DOTALL):
        return (*ways, (plain(match[1]), match[2]))
    return (
        *ways,
        *((plain(cell[: gap.start()]), cell[gap.end() :]) for gap in re.finditer("[ _/°.]", cell)),
    )


@lru_cache(maxsize=2**12)
def _loggers_splits(cell: str) -> tuple[tuple[str, str], ...]:
    """Further ways, as loggers have them: `Temp, °C, north`, `°C Air Temperature`, `Time UTC`."""
    first, _, rest = cell.partition(" ")
    ways = [(plain(rest), first)] if rest else []
    if len(parts := cell.split(",")) > 1 and parts[1].strip():
        ways.append((plain(parts[0]), parts[1].strip()))
    if match := _ENDS_IN_A_ZONE.fullmatch(cell):
        ways.append((plain(match[1]), ""))
    return tuple(ways)


def match_header(header: Sequence[str], titles: Titles) -> dict[str, list[Column]]:
    """For each role that the header has, the columns that claim it under its best title."""
    written = [cell.translate(_WIDE_BRACKETS).strip() for cell in header]
    header = [_SENSORS_NUMBER.sub("", cell[:200]).strip() for cell in written]
    usual: dict[str, list[tuple[int, str]]] = {}
    loggers: dict[str, list[tuple[int, str]]] = {}
    for at, cell in enumerate(header):
        for title, unit in _splits(cell):
            usual.setdefault(title, []).append((at, unit))
        if cell != written[at]:  # `input.columns` may name it whole
            usual.setdefault(plain(written[at]), []).append((at, ""))
        for title, unit in _loggers_splits(cell):
            loggers.setdefault(title, []).append((at, unit))
    found = {}
    for role, names in titles.items():
        for ways, name in ((ways, name) for ways in (usual, loggers) for name in names):
            claims: dict[int, Column] = {}
            for at, unit in ways.get(plain(name) or "?", []):
                bracketed = _bracketed(header[at]) if ways is usual else ""
                if not unit or bracketed or unit_key(unit) in units_of(role):
                    unit = unit or bracketed or _unit_among_words(header[at], role)
                    claims.setdefault(at, Column(at, unit, name))
            if claims:
                exact = [claim for claim in claims.values() if written[claim.at] == name]
                found[role] = exact or list(claims.values())
                break
    return found


def _unit_among_words(cell: str, role: str) -> str:
    """The unit in a logger's title that `input.columns` names whole."""
    units = (unit for _, unit in _loggers_splits(cell) if not unit.isalpha() or len(unit) > 1)
    return next((unit for unit in units if unit_key(unit) in units_of(role)), "")


def _bracketed(cell: str) -> str:
    match = re.search(r"[(\[]([^(\[]*)[)\]]\s*$", cell)
    return match[1] if match else ""
