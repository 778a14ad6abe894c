"""From delimited text to columns.

Regular stretches are split by numpy; the rest is read row by row.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.workers import on_threads
from townmet.parsing.sources import FileBytes

_PIECE_BYTES = 2**21
_SMALL_BYTES = 2**13  # below this, row by row is quicker
_LONGEST_CELL = 128
# With more distinct numbers than this in one stretch, numpy parses them, if all are plain.
_MANY_NUMBERS = 3000
_MASKS = np.array([2 ** (8 * length) - 1 for length in range(9)], "uint64")
_ALL_QUOTED = re.compile(r'"[^"\n]*+"(?:\n"[^"\n]*+")*+')
_NEWLINE, _QUOTE = b'\n"'


class TextColumn(NamedTuple):
    """A column of text: row i reads `texts[codes[i]]`, so that each distinct cell is
    parsed once.
    """

    codes: Array
    texts: list[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "TextColumn":
        seen: dict[str, int] = {}
        return cls(
            np.array([seen.setdefault(cell, len(seen)) for cell in cells], "int32"), list(seen)
        )

    @classmethod
    def joined(cls, parts: Sequence["TextColumn"]) -> "TextColumn":
        """The parts end to end, their texts trimmed."""
        if len(parts) == 1 and len(set(texts := list(map(str.strip, parts[0].texts)))) == len(
            texts
        ):
            return cls(parts[0].codes.astype("int32"), texts)
        seen: dict[str, int] = {}
        codes = [
            np.array([seen.setdefault(text.strip(), len(seen)) for text in part.texts], "int32")[
                part.codes
            ]
            for part in parts
        ]
        return cls(np.concatenate(codes), list(seen))

    def at(self, rows: Array) -> Any:
        return np.array(self.texts, object)[self.codes[rows]]


class RowBlock(NamedTuple):
    """A stretch of rows. A column is an array where all its cells are plain numbers."""

    lines: Array
    columns: dict[str, TextColumn | Array]
    ragged: list[tuple[int, list[str]]]  # line and cells of the rows that do not fit the header


@dataclass(frozen=True)
class Splitter:
    source: FileBytes
    separator: str
    header: list[str]
    wanted: Mapping[str, int]
    numeric: Collection[str]  # worth trying as plain numbers

    def pieces(self, start: int) -> list[RowBlock]:
        """Split all rows from byte `start` on into cells, in blocks that are parsed on threads."""
        return list(on_threads(lambda span: self._piece(*span), list(self._stretches(start))))

    def _stretches(self, start: int) -> Iterator[tuple[int, int, int]]:
        """Start, stop and first line number of stretches that end between rows."""
        data = self.source.data
        line, quoted = (
            data.count(b"\n", 0, start) + self.source.first_line,
            data.find(b'"', start) >= 0,
        )
        while True:
            stop = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
            if quoted and data.count(b'"', start, stop) % 2:
                stop = data.find(b"\n", data.find(b'"', stop) % (len(data) + 1)) + 1 or len(data)
            yield start, stop, line
            if stop == len(data):
                return
            line += int(
                np.count_nonzero(np.frombuffer(data, "uint8", stop - start, start) == _NEWLINE)
            )
            start = stop

    def _piece(self, start: int, stop: int, line: int) -> RowBlock:
        data = self.source.data[start:stop]
        if not data.endswith(b"\n") or data.endswith(b"\n\n"):
            data = data.rstrip(b"\n") + b"\n"
        check_line_lengths(self.source.name, data, line)
        edges = self._cell_edges(data) if len(data) > _SMALL_BYTES else None
        if edges is None:
            return self._by_rows(data, line)
        width, padded = len(self.header), data + bytes(_LONGEST_CELL + 8)
        columns: dict[str, TextColumn | Array] = {}
        for role, at in self.wanted.items():
            starts = edges[at:-1:width] + 1
            lengths = edges[at + 1 :: width] - starts
            if lengths.max() > _LONGEST_CELL:
                return self._by_rows(data, line)
            columns[role] = _column(padded, starts, lengths, role in self.numeric)
        return RowBlock(np.arange(line, line + len(edges) // width, dtype="uint32"), columns, [])

    def _cell_edges(self, data: bytes) -> Array | None:
        """Find the byte at which each cell ends, with -1 in front.

        Returns None unless every line has as many cells as the header.
        """
        octets = np.frombuffer(data, "uint8")
        marked = (octets == ord(self.separator)) | (octets == _NEWLINE)
        ends = np.flatnonzero(marked)
        if b'"' in data and not _are_all_quoted(octets, ends):
            ends = np.flatnonzero(marked | (octets == _QUOTE))
            marks = octets[ends]
            quoted = np.logical_xor.accumulate(marks == _QUOTE)
            if (marks[quoted] == _NEWLINE).any():
                return None
            ends = ends[~quoted & (marks != _QUOTE)]
        last, width = octets[ends] == _NEWLINE, len(self.header)
        regular = len(ends) == np.count_nonzero(last) * width and last[width - 1 :: width].all()
        return np.append(-1, ends) if regular else None

    def _by_rows(self, data: bytes, first_line: int) -> RowBlock:
        reader = csv.reader(
            io.StringIO(data.decode()), delimiter=self.separator, skipinitialspace=True
        )
        width = len(self.header)
        named = max(at for at, title in enumerate(self.header) if title.strip()) + 1
        rows: list[list[str]] = []
        lines, ragged, line = [], [], first_line
        try:
            for row in reader:
                if first_line + reader.line_num > line + 1 and self._swallows_rows(row):
                    raise csv.Error("a quotation mark opens here and is not closed")
                if len(row) == width or (
                    len(row) >= named and self._only_trailing(row, rows, named)
                ):
                    rows.append(row)
                    lines.append(line)
                elif any(cell.strip() for cell in row):
                    ragged.append((line, row))
                line = first_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.source.name}, line {line}: {error}.") from None
        columns: dict[str, TextColumn | Array]
        columns = {role: TextColumn.of(row[at] for row in rows) for role, at in self.wanted.items()}
        return RowBlock(np.array(lines, "uint32"), columns, ragged)

    def _swallows_rows(self, row: list[str]) -> bool:
        tails = (cell.partition("\n")[2] for cell in row)
        return any(tail.count(self.separator) >= len(self.header) - 1 for tail in tails)

    def _only_trailing(self, row: list[str], before: list[list[str]], named: int) -> bool:
        """Whether a row differs from the header only by empty cells at its end, like earlier rows.

        A lone longer row is not let in: a decimal comma may have shifted its cells.
        """
        return not any(cell.strip() for cell in row[named:]) and (
            not before or len(before[-1]) == len(row)
        )


def _are_all_quoted(octets: Array, ends: Array) -> bool:
    """Whether every cell has a quotation mark at each end, and none inside."""
    return bool(
        np.count_nonzero(octets == _QUOTE) == 2 * len(ends)
        and octets[0] == _QUOTE
        and np.diff(ends, prepend=-1).min() > 2
        and (octets[ends - 1] == _QUOTE).all()
        and (octets[1:][ends[:-1]] == _QUOTE).all()
    )


def _column(data: bytes, starts: Array, lengths: Array, numeric: bool) -> TextColumn | Array:
    """Gather one column's cells from the file's bytes.

    Cells are compared as 8-byte integers, so that only distinct cells become Python text.
    """
    eights: Array = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    words = [
        eights[starts + at] & _MASKS.take(lengths - at, mode="clip")
        for at in range(0, lengths.max() or 1, 8)
    ]
    codes, distinct = pd.factorize(words[0])
    for word in words[1:]:
        more, kinds = pd.factorize(word)
        codes, distinct = pd.factorize(codes * len(kinds) + more)
    example = np.empty(len(distinct), int)
    example[codes] = np.arange(len(codes))
    cells = (
        np.column_stack([word[example] for word in words])
        .astype("<u8")
        .view(f"S{8 * len(words)}")[:, 0]
    )
    if numeric and len(cells) > _MANY_NUMBERS:
        with suppress(ValueError), np.errstate(over="ignore"):
            return (
                np.where(np.isin(cells, (b"", b"NA", b"M")), b"nan", cells)
                .astype(float)
                .astype("float32")[codes]
            )
    return TextColumn(codes.astype(np.min_scalar_type(len(cells))), _texts_of(cells.tolist()))


def _texts_of(cells: list[bytes]) -> list[str]:
    """Decode cells, and remove their quotation marks.

    No cell holds a line end, so all cells are decoded at once.
    """
    text = b"\n".join(cells).decode()
    if _ALL_QUOTED.fullmatch(text):
        return text.replace('"', "").split("\n")
    return [
        next(csv.reader([cell.strip()]))[0] if '"' in cell else cell for cell in text.split("\n")
    ]


def check_line_lengths(name: str, data: bytes, first_line: int) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = first_line + data.count(b"\n", 0, start)
            raise InputError(
                f"{name}, line {line} is over the limit of {limits.LINE_BYTES:,} bytes a line."
            )
        start = end + 1
