"""A table's header: finding it among the first lines, and matching its titles to roles."""

import csv
import re
import unicodedata
from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from townmet.common.errors import InputError
from townmet.common.zones import ZONE_PATTERN
from townmet.elements.catalogue import units_of
from townmet.elements.units import unit_key
from townmet.parsing.cells import check_line_lengths
from townmet.parsing.numbers import parse_number
from townmet.parsing.sources import FileBytes

Titles: TypeAlias = Mapping[str, Sequence[str]]  # for each role, its titles in order of preference
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
# As in `Temp (LGR S/N: 10173910)` or `Ch: 1 - Temperature`.
_SENSORS_NUMBER = re.compile(r"(?i) *\([^()]*(s/n|#\d|\d{6})[^()]*\)|^ch: ?\d+ ?- ?")
_ENDS_IN_A_ZONE = re.compile(rf"(?i)(.+?)[ _,.-]+({ZONE_PATTERN})")

SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES, _FIRST_ROWS = 80, 200


# Matching titles


class Column(NamedTuple):
    at: int
    unit: str
    title: str = ""  # the known title that it matched


@lru_cache(maxsize=2**12)
def plain(text: str) -> str:
    """Reduce a title to its letters and digits, in lower case and without accents."""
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
    """Split a logger's title from its unit or zone: `Temp, °C, north`, `°C Air Temperature`."""
    first, _, rest = cell.partition(" ")
    ways = [(plain(rest), first)] if rest else []
    if len(parts := cell.split(",")) > 1 and parts[1].strip():
        ways.append((plain(parts[0]), parts[1].strip()))
    if match := _ENDS_IN_A_ZONE.fullmatch(cell):
        ways.append((plain(match[1]), ""))
    return tuple(ways)


def match_header(header: Sequence[str], titles: Titles) -> dict[str, list[Column]]:
    """Find the columns of each role. Only those with the role's most preferred title count."""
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


# Finding the header


class Header(NamedTuple):
    cells: list[str]
    columns: dict[str, Column]
    separator: str
    end: int  # the byte at which the rows begin
    preamble: list[list[str]]
    rivals: dict[str, list[Column]]  # the roles that several columns claim
    unit_row: list[str]  # the row under the header, if it gives units
    # Where titles take two lines, `cells` has them whole, and this has the lower line alone.
    lower_cells: tuple[str, ...] = ()
    first_rows: Sequence[list[str]] = ()  # the cells of some rows just under it

    @property
    def first_row(self) -> list[str]:
        return self.first_rows[0] if self.first_rows else []

    def claims(self, titles: Titles) -> dict[str, list[Column]]:
        """For each role, the columns that go by its best title."""
        found = match_header(self.cells, titles)
        taken = {column.at for columns in found.values() for column in columns}
        for role, lower in match_header(self.lower_cells, titles).items():
            if role not in found:
                if free := [column for column in lower if column.at not in taken]:
                    found[role] = free
            elif len(lower) == 1:
                ranks = [list(titles[role]).index(each[0].title) for each in (lower, found[role])]
                found[role] = lower if ranks[0] < ranks[1] else found[role]
        return found

    def with_titles(self, titles: Titles) -> "Header":
        """The same header, with the columns that go by these titles."""
        claims = self.claims(titles)
        columns = {role: claimants[0] for role, claimants in claims.items()}
        for role, column in columns.items():
            if units_of(role) and column.at < len(self.unit_row) and self.unit_row[column.at]:
                columns[role] = column._replace(unit=self.unit_row[column.at])
        rivals = {role: claimants for role, claimants in claims.items() if len(claimants) > 1}
        return self._replace(columns=columns, rivals=rivals)

    def refuse_rivals(self, file: str) -> None:
        for role, claimants in self.rivals.items():
            both = " and ".join(repr(self.cells[column.at]) for column in claimants)
            raise InputError(
                f"{file} has two columns for {role}: {both}. Rename or remove one, or choose with "
                f"input.columns.{role}."
            )


def find_header(source: FileBytes, titles: Titles) -> Header:
    """Find the header: the line and the separator that give the most known titles."""
    lines = list(_first_lines(source))
    best_score, best_line, separator = -1, 0, ","
    for number, (text, _) in enumerate(lines):
        is_data = not any(map(str.isalpha, text[-40:]))
        if number and best_score >= 3 and is_data:
            break
        for mark in [mark for mark in SEPARATORS if mark in text] or ",":
            cells = split_line(text, mark)
            score = len(match_header(cells, titles))
            if score > best_score and any(cell.strip() for cell in cells):
                best_score, best_line, separator = score, number, mark
        if best_score >= 4 and number > best_line + 1:
            break
    if "date" in titles:  # of two lines of titles, the lower has the date's
        dated = [
            bool(match_header(split_line(text, separator), {"date": titles["date"]}))
            for text, _ in lines[best_line : best_line + 2]
        ]
        if dated == [False, True]:
            best_line += 1
    *preamble, cells = (split_line(text, separator) for text, _ in lines[: best_line + 1])
    header = Header(cells, {}, separator, lines[best_line][1], preamble, {}, []).with_titles(titles)
    header = _with_upper_line(header, titles)
    for text, end in lines[best_line + 1 : best_line + 2]:
        below = split_line(text, separator)
        if _gives_units(below, header):
            header = header._replace(end=end, unit_row=below).with_titles(titles)
    start = source.data[header.end : header.end + 20_000].decode(errors="replace")
    rows = [line for line in start.split("\n")[:_FIRST_ROWS] if line.strip(" ,;\t")]
    return header._replace(first_rows=[split_line(line, separator) for line in rows])


def _with_upper_line(header: Header, titles: Titles) -> Header:
    """Join the titles to the line above them, where titles take two lines.

    They do if the lower line repeats a title, or if more of the joined titles are known.
    """
    upper, lower = header.preamble[-1] if header.preamble else [], header.cells
    if len(upper) != len(lower) or sum(bool(cell.strip()) for cell in upper) < 2:
        return header
    whole = [f"{a.strip()} {b.strip()}".strip() for a, b in zip(upper, lower, strict=True)]
    joined = header._replace(cells=whole, lower_cells=tuple(lower)).with_titles(titles)
    named = [cell for cell in lower if cell.strip()]
    if len(set(named)) < len(named) or len(joined.columns) > len(header.columns):
        return joined
    return header


def spaces_as_tabs(data: bytes, header: Header | None = None) -> bytes:
    """A table whose columns are parted by spaces, as one with tabs.

    Spaces inside quotes stay, as does the one between a date and its time. If the `header` has been
    found, the words of the line above it go to the titles that they stand over.
    """
    time = rb"\d\d?:\d\d\S*(?: [AaPp][Mm]?\b)?"
    has_time_column = header is not None and header.columns.keys() >= {"date", "time"}
    cell = re.compile(rb'"[^"]*"|%s|\S+%s' % (time, b"" if has_time_column else b"(?: %s)?" % time))
    lines = data.split(b"\n")
    rows = [cell.findall(line) if line.strip(b"-= ") else [] for line in lines]
    if header and (at := len(header.preamble)):
        ends = [
            title.end() for title in cell.finditer(lines[at].decode().encode("ascii", "replace"))
        ]
        over: list[list[bytes]] = [[] for _ in ends]
        for word in re.finditer(r"\S+", lines[at - 1].decode()):
            over[min(bisect(ends, word.start()), len(ends) - 1)].append(word[0].encode())
        if not over[0]:  # a line of text would begin at the left
            rows[at - 1] = [b" ".join(words) for words in over]
    return b"\n".join(map(b"\t".join, rows))


def _first_lines(source: FileBytes) -> Iterator[tuple[str, int]]:
    """Each line's text, and the byte at which the next begins."""
    start = 0
    for number in range(_HEADER_WITHIN_LINES):
        end = source.data.find(b"\n", start) + 1 or len(source.data)
        check_line_lengths(source.name, source.data[start:end], source.first_line + number)
        yield source.data[start:end].decode().rstrip("\n"), end
        if end == len(source.data):
            return
        start = end


def split_line(text: str, separator: str) -> list[str]:
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def _gives_units(cells: list[str], header: Header) -> bool:
    if any(parse_number(cell, ".", False) is not None for cell in cells if cell[:1].isdigit()):
        return False
    under = {role: cells[c.at] for role, c in header.columns.items() if c.at < len(cells)}
    # M is a missing value far more often than metres.
    return any(unit_key(cell) in units_of(role) and cell != "M" for role, cell in under.items())
