"""A table with its header found and its columns named by role."""

import csv
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements, units_of
from townmet.elements.units import unit_key
from townmet.tables.cells import Splitter, Words, check_line_lengths
from townmet.tables.headers import Column, Titles, match_header
from townmet.tables.numbers import AmbiguousNumber, decimal_marks, parse_number
from townmet.tables.sources import Source

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 80


class Header(NamedTuple):
    cells: list[str]
    columns: dict[str, Column]
    separator: str
    end: int  # the byte at which the rows begin
    preamble: list[list[str]]


def find_header(source: Source, titles: Titles) -> Header:
    """Of the first lines, and of all separators, the reading that names the most roles."""
    best: tuple[int, list[str], str, int] = (-1, [], ",", 0)
    lines = list(_first_lines(source))
    for number, (text, _) in enumerate(lines):
        if number and best[0] >= 3 and not any(map(str.isalpha, text[-40:])):
            break
        for separator in [mark for mark in _SEPARATORS if mark in text] or ",":
            cells = _split(text, separator)
            score = len(match_header(cells, titles))
            if score > best[0] and any(cell.strip() for cell in cells):
                best = (score, cells, separator, number)
        if best[0] >= 4 and number > best[3] + 1:
            break
    _, cells, separator, number = best
    columns, end = match_header(cells, titles, source.name), lines[number][1]
    if number + 1 < len(lines) and (
        units := _unit_row(_split(lines[number + 1][0], separator), columns)
    ):
        columns, end = columns | units, lines[number + 1][1]
    return Header(
        cells, columns, separator, end, [_split(text, separator) for text, _ in lines[:number]]
    )


def _first_lines(source: Source) -> Iterator[tuple[str, int]]:
    start = 0
    for number in range(1, _HEADER_WITHIN_LINES + 1):
        end = source.data.find(b"\n", start) + 1 or len(source.data)
        check_line_lengths(source.name, source.data[start:end], number)
        yield source.data[start:end].decode().rstrip("\n"), end
        if end == len(source.data):
            return
        start = end


def _split(text: str, separator: str) -> list[str]:
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def _unit_row(cells: list[str], columns: dict[str, Column]) -> dict[str, Column]:
    """The units that a row under the header gives, if that is what the row is."""
    given = {
        r: cells[c.at]
        for r, c in columns.items()
        if units_of(r) and c.at < len(cells) and cells[c.at]
    }
    known = {
        role for role, cell in given.items() if unit_key(cell) in units_of(role) and cell != "M"
    }
    if not known or any(
        parse_number(cell, ".", False) is not None for cell in cells if cell[:1].isdigit()
    ):
        return {}
    return {role: Column(columns[role].at, cell) for role, cell in given.items()}


def _reaches_thousands(role: str) -> bool:
    observed = observed_elements().get(role)
    return observed.reaches_thousands if observed else role == "elevation_m"


class Numbers(NamedTuple):
    values: Array  # NaN where there is none
    unreadable: Array  # rows
    texts: list[str]  # what those rows hold


@dataclass
class Table:
    name: str
    header: Header
    lines: Array
    ragged: list[tuple[int, list[str]]]
    parts: dict[str, list[Words | Array]]
    decimal: str | None

    @classmethod
    def read(
        cls,
        source: Source,
        header: Header,
        numeric: Collection[str] = (),
        decimal: str | None = None,
    ) -> "Table":
        """Read the header's columns.

        Roles in `numeric` can only be had as numbers, and are quicker.
        """
        wanted = {role: column.at for role, column in header.columns.items()}
        pieces = Splitter(source, header.separator, header.cells, wanted, numeric).pieces(
            header.end
        )
        lines = np.concatenate([piece.lines for piece in pieces])
        ragged = [row for piece in pieces for row in piece.ragged]
        misfits = [(line, cells) for line, cells in ragged if len(cells) > 1]
        if len(misfits) > len(lines):
            line, cells = misfits[0]
            raise InputError(
                f"{source.name}, line {line} has {len(cells)} cells but the header has "
                f"{len(header.cells)}, "
                "and most rows are like it. Are there decimal commas without quotes?"
            )
        if not len(lines):
            raise InputError(f"{source.name} has a header but no rows.")
        parts = {role: [piece.columns[role] for piece in pieces] for role in wanted}
        return cls(source.name, header, lines, ragged, parts, decimal)

    def __contains__(self, role: str) -> bool:
        return role in self.parts

    def words(self, role: str) -> Words:
        """The column as trimmed text; all empty if the table lacks it."""
        if role not in self:
            return Words(np.zeros(len(self.lines), "int8"), [""])
        return Words.joined([part for part in self.parts[role] if isinstance(part, Words)])

    def numbers(self, role: str, kind: str = "float64") -> Numbers:
        """The column as numbers, in the file's own unit; all missing if the table lacks it."""
        values, rows, texts, start = np.empty(len(self.lines), kind), [np.empty(0, int)], [], 0
        for part in self.parts.get(role) or [self.words(role)]:
            if isinstance(part, Words):
                parsed = self.parse(role, part, start)
                if None in parsed:
                    bad = np.flatnonzero(np.array([value is None for value in parsed])[part.codes])
                    rows.append(bad + start)
                    texts += part.at(bad).tolist()
                with np.errstate(over="ignore"):
                    part = np.array(parsed, kind)[part.codes]
            values[start : start + len(part)] = part
            start += len(part)
        return Numbers(values, np.concatenate(rows), texts)

    def parse(self, role: str, column: Words, first_row: int = 0) -> list[float | None]:
        """The value of each distinct cell, as `parse_number` gives it."""
        parsed = []
        if not _reaches_thousands(role):
            return [parse_number(text, None, False) for text in column.texts]
        for code, text in enumerate(column.texts):
            try:
                parsed.append(
                    parse_number(
                        text, None if text.isdigit() or not text else self._decimal_mark, True
                    )
                )
            except AmbiguousNumber:
                raise InputError(
                    f"{self.name}, line {self.lines[first_row + np.argmax(column.codes == code)]}: "
                    "the comma in "
                    f"{text!r} may set off decimals or thousands. "
                    'Say which with --set input.decimal="," or ".".'
                ) from None
        return parsed

    @cached_property
    def _decimal_mark(self) -> str | None:
        marks, texts = set(), set()
        for role in self.parts.keys() & {"lat", "lon", "elevation_m", *observed_elements()}:
            for part in self.parts[role]:
                if isinstance(part, Words):
                    texts.update(part.texts[:200])
                elif (part != np.floor(part))[np.isfinite(part)].any():
                    marks.add(".")
        marks |= decimal_marks(texts)
        return self.decimal or (marks.pop() if len(marks) == 1 else None)

    def conversion(self, role: str, default: str = "") -> tuple[float, float]:
        """Scale and offset from the column's unit to townmet's.

        `default` stands in where it names none.
        """
        unit = (self.header.columns[role].unit if role in self else "") or default
        return conversion(role, unit, self.name)


def conversion(role: str, unit: str, file: str) -> tuple[float, float]:
    key, known = unit_key(unit), units_of(role)
    if key and known and key not in known:
        raise InputError(
            f"{file} gives {role} in {unit!r}, an unknown unit. Known units: {', '.join(known)}."
        )
    return known.get(key, (1.0, 0.0))
