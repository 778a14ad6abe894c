"""Which column is which: the titles that each role goes by, and the unit that a title gives."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from townmet.common.errors import InputError
from townmet.elements.catalogue import units_of
from townmet.elements.units import unit_key

Titles: TypeAlias = Mapping[str, Sequence[str]]  # for each role, its titles in order of preference
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


class Column(NamedTuple):
    at: int
    unit: str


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
        *((plain(cell[: gap.start()]), cell[gap.end() :]) for gap in re.finditer("[ _/°]", cell)),
    )


def match_header(
    header: Sequence[str], titles: Titles, file: str | None = None
) -> dict[str, Column]:
    """The column of each role that the header has.

    With `file`, a role that two columns claim is an error.
    """
    header = [cell.translate(_WIDE_BRACKETS).strip() for cell in header]
    known: dict[str, list[tuple[int, str]]] = {}
    for at, cell in enumerate(header):
        for title, unit in _splits(cell[:200]):
            known.setdefault(title, []).append((at, unit))
    columns: dict[str, Column] = {}
    for role, names in titles.items():
        for name in names:
            claims = [
                Column(at, unit or _bracketed(header[at]))
                for at, unit in known.get(plain(name) or "?", [])
                if not unit or _bracketed(header[at]) or unit_key(unit) in units_of(role)
            ]
            exact = [claim for claim in claims if header[claim.at] == name]
            if file and len({claim.at for claim in exact or claims}) > 1:
                both = " and ".join(repr(header[claim.at]) for claim in claims)
                raise InputError(
                    f"{file} has two columns for {role}: {both}. Rename or remove one."
                )
            if claims:
                columns[role] = (exact or claims)[0]
                break
    return columns


def _bracketed(cell: str) -> str:
    match = re.search(r"[(\[]([^(\[]*)[)\]]\s*$", cell)
    return match[1] if match else ""
