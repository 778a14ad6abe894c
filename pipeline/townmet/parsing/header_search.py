"""Finding the header among the first lines of a table."""

import csv
from collections.abc import Iterator
from typing import NamedTuple

from townmet.common.errors import InputError
from townmet.elements.catalogue import units_of
from townmet.elements.units import unit_key
from townmet.parsing.cells import check_line_lengths
from townmet.parsing.headers import Column, Titles, match_header
from townmet.parsing.numbers import parse_number
from townmet.parsing.unpacking import Source

SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 80


class Header(NamedTuple):
    cells: list[str]
    columns: dict[str, Column]
    separator: str
    end: int  # the byte at which the rows begin
    preamble: list[list[str]]
    rivals: dict[str, list[Column]]  # the roles that several columns claim
    unit_row: list[str]  # the row under the header, if it gives units

    def with_titles(self, titles: Titles) -> "Header":
        """The same header, with the columns that go by these titles."""
        claims = match_header(self.cells, titles)
        columns = {role: claimants[0] for role, claimants in claims.items()}
        for role, column in columns.items():
            if units_of(role) and column.at < len(self.unit_row) and self.unit_row[column.at]:
                columns[role] = column._replace(unit=self.unit_row[column.at])
        rivals = {role: claimants for role, claimants in claims.items() if len(claimants) > 1}
        return self._replace(columns=columns, rivals=rivals)

    def refuse_rivals(self, file: str) -> None:
        for role, claimants in self.rivals.items():
            both = " and ".join(repr(self.cells[column.at]) for column in claimants)
            raise InputError(f"{file} has two columns for {role}: {both}. Rename or remove one.")


def find_header(source: Source, titles: Titles) -> Header:
    """Of the first lines, and of all separators, the reading that names the most roles."""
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
    *preamble, cells = (split_line(text, separator) for text, _ in lines[: best_line + 1])
    header = Header(cells, {}, separator, lines[best_line][1], preamble, {}, []).with_titles(titles)
    for text, end in lines[best_line + 1 : best_line + 2]:
        below = split_line(text, separator)
        if _gives_units(below, header):
            return header._replace(end=end, unit_row=below).with_titles(titles)
    return header


def _first_lines(source: Source) -> Iterator[tuple[str, int]]:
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
