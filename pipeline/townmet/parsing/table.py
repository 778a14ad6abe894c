"""A table with its header found and its columns named by role."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import EmptyFile, InputError
from townmet.elements.catalogue import observed_elements, quantity_of, units_of
from townmet.elements.units import Conversion, conversion_of
from townmet.parsing.cells import Splitter, TextColumn
from townmet.parsing.headers import Header
from townmet.parsing.numbers import AmbiguousNumber, decimal_marks, parse_number
from townmet.parsing.sources import FileBytes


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
    parts: dict[str, list[TextColumn | Array]]
    decimal: str | None
    _words: dict[str, TextColumn] = field(default_factory=dict, init=False)

    @classmethod
    def read(
        cls,
        source: FileBytes,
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
        parts = {role: [piece.columns[role] for piece in pieces] for role in wanted}
        return cls(source.name, header, lines, ragged, parts, decimal)

    @classmethod
    def of_frame(
        cls,
        name: str,
        frame: pd.DataFrame,
        header: Header,
        numeric: Collection[str],
        decimal: str | None,
    ) -> "Table":
        """Take the header's columns from a DataFrame. Numbers stay numbers."""
        parts: dict[str, list[TextColumn | Array]] = {}
        for role, column in header.columns.items():
            cells = frame.iloc[:, column.at]
            if role in numeric and cells.dtype.kind in "fiu":
                parts[role] = [cells.to_numpy(float, na_value=np.nan)]
            else:
                parts[role] = [_as_text(cells)]
        return cls(name, header, np.arange(2, len(frame) + 2, dtype="uint32"), [], parts, decimal)

    def refuse_unless_rows_fit(self) -> None:
        misfits = [(line, cells) for line, cells in self.ragged if len(cells) > 1]
        if len(misfits) > len(self.lines):
            line, cells = misfits[0]
            cause = "Are there decimal commas without quotes?"
            if len(cells) < len(self.header.cells):
                cause = "Are empty cells left out, or does a title hold the separator?"
            raise InputError(
                f"{self.name}, line {line} has {len(cells)} cells but the header has "
                f"{len(self.header.cells)}, and most rows are like it. {cause}"
            )
        if not len(self.lines):
            raise EmptyFile(f"{self.name} has a header but no rows.")

    def __contains__(self, role: str) -> bool:
        return role in self.parts

    def without(self, roles: Collection[str]) -> "Table":
        """The table as if these columns had not been understood."""
        columns = {role: c for role, c in self.header.columns.items() if role not in roles}
        parts = {role: self.parts[role] for role in columns}
        return replace(self, header=self.header._replace(columns=columns), parts=parts)

    def is_padded(self, role: str) -> bool:
        """Whether the column holds only whole numbers, each padded with spaces to five places."""
        if not all(isinstance(part, TextColumn) for part in self.parts[role]):
            return False
        texts = {
            text for part in self.parts[role] if isinstance(part, TextColumn) for text in part.texts
        }
        texts.discard("")
        is_number = re.compile(r"(?=.{5}$) *-?\d+").fullmatch
        return all(map(is_number, texts)) and any(text[0] == " " for text in texts)

    def words(self, role: str) -> TextColumn:
        """The column as trimmed text; all empty if the table lacks it."""
        if role not in self:
            return TextColumn(np.zeros(len(self.lines), "int8"), [""])
        if role not in self._words:
            parts = [part for part in self.parts[role] if isinstance(part, TextColumn)]
            self._words[role] = TextColumn.joined(parts)
        return self._words[role]

    def numbers(self, role: str, kind: str = "float64") -> Numbers:
        """The column as numbers, in the file's own unit; all missing if the table lacks it."""
        values, rows, texts, start = np.empty(len(self.lines), kind), [np.empty(0, int)], [], 0
        for part in self.parts.get(role) or [self.words(role)]:
            if isinstance(part, TextColumn):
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

    def parse(self, role: str, column: TextColumn, first_row: int = 0) -> list[float | None]:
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
                    f"the comma in {text!r} may set off decimals or thousands. "
                    'Say which with --set input.decimal="," or ".".'
                ) from None
        return parsed

    @cached_property
    def _decimal_mark(self) -> str | None:
        marks, texts = set(), set()
        for role in self.parts.keys() & {"lat", "lon", "elevation_m", *observed_elements()}:
            for part in self.parts[role]:
                if isinstance(part, TextColumn):
                    texts.update(part.texts[:200])
                elif (part != np.floor(part))[np.isfinite(part)].any():
                    marks.add(".")
        marks |= decimal_marks(texts)
        return self.decimal or (marks.pop() if len(marks) == 1 else None)

    def has_numbers_in_doubt(self) -> bool:
        """Whether some cell's comma can be understood only from the other cells' decimal marks."""
        roles = self.parts.keys() & {"lat", "lon", "elevation_m", *observed_elements()}
        words = [
            part for role in roles for part in self.parts[role] if isinstance(part, TextColumn)
        ]
        has_commas = any("," in "".join(part.texts) for part in words)
        return has_commas and any(map(_reaches_thousands, roles))

    def conversion(self, role: str) -> Conversion:
        """From the unit in the column's title, if it has one, to townmet's."""
        return conversion(role, self.header.columns[role].unit if role in self else "", self.name)


def header_of_frame(frame: pd.DataFrame) -> Header:
    columns = [_as_text(cells) for _, cells in frame.head(50).items()]
    rows = [[c.texts[c.codes[row]] for c in columns] for row in range(min(50, len(frame)))]
    return Header(list(map(str, frame.columns)), {}, ",", 0, [], {}, [], first_rows=rows)


def _as_text(cells: pd.Series) -> TextColumn:
    """Turn a DataFrame's column into text, each distinct cell once. A missing cell is empty."""
    if cells.dtype == object:  # it may hold what cannot be told apart otherwise, such as lists
        cells = cells.map(str, na_action="ignore")
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return TextColumn(codes, pd.Series(distinct).astype(str).where(pd.notna(distinct), "").tolist())


def conversion(role: str, unit: str, file: str) -> Conversion:
    quantity = quantity_of(role)
    found = conversion_of(unit, quantity) if quantity else Conversion()
    if found is None:
        known = ", ".join(units_of(role))
        raise InputError(f"{file} gives {role} in {unit!r}, an unknown unit. Known units: {known}.")
    return found
