"""Which column is which: the titles that each role goes by, and the unit that a title gives."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from townmet.elements.catalogue import units_of
from townmet.elements.units import unit_key

Titles: TypeAlias = Mapping[str, Sequence[str]]  # for each role, its titles in order of preference
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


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


def match_header(header: Sequence[str], titles: Titles) -> dict[str, list[Column]]:
    """For each role that the header has, the columns that claim it under its best title."""
    header = [cell.translate(_WIDE_BRACKETS).strip() for cell in header]
    readings: dict[str, list[tuple[int, str]]] = {}
    for at, cell in enumerate(header):
        for title, unit in _splits(cell[:200]):
            readings.setdefault(title, []).append((at, unit))
    found = {}
    for role, names in titles.items():
        for name in names:
            claims: dict[int, Column] = {}
            for at, unit in readings.get(plain(name) or "?", []):
                bracketed = _bracketed(header[at])
                if not unit or bracketed or unit_key(unit) in units_of(role):
                    claims.setdefault(at, Column(at, unit or bracketed, name))
            if claims:
                exact = [claim for claim in claims.values() if header[claim.at] == name]
                found[role] = exact or list(claims.values())
                break
    return found


def _bracketed(cell: str) -> str:
    match = re.search(r"[(\[]([^(\[]*)[)\]]\s*$", cell)
    return match[1] if match else ""
