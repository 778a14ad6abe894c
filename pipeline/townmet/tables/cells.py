"""From delimited text to columns. Regular stretches go through pandas; the rest is read row by row."""

import csv
import io
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet import limits
from townmet.arrays import Array
from townmet.errors import InputError
from townmet.tables.sources import Source

_PIECE_BYTES = 2**23
_SMALL_BYTES = 2**15  # below this, starting pandas costs more than it saves
_NEWLINE, _QUOTE = b'\n"'


class Words(NamedTuple):
    """A column of text: row i reads `texts[codes[i]]`, so that each distinct cell is parsed once."""

    codes: Array
    texts: list[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Words":
        seen: dict[str, int] = {}
        return cls(np.array([seen.setdefault(cell, len(seen)) for cell in cells], "int32"), list(seen))

    @classmethod
    def joined(cls, parts: Sequence["Words"]) -> "Words":
        """The parts end to end, their texts trimmed."""
        seen: dict[str, int] = {}
        codes = [
            np.array([seen.setdefault(text.strip(), len(seen)) for text in part.texts], "int32")[part.codes]
            for part in parts
        ]
        return cls(np.concatenate(codes), list(seen))

    def at(self, rows: Array) -> Array:
        return np.array(self.texts, object)[self.codes[rows]]


class Piece(NamedTuple):
    """A stretch of rows. A column is an array where all its cells are plain numbers."""

    lines: Array
    columns: dict[str, Words | Array]
    ragged: list[tuple[int, list[str]]]  # line and cells of the rows that do not fit the header


@dataclass(frozen=True)
class Splitter:
    source: Source
    separator: str
    header: list[str]
    wanted: Mapping[str, int]
    numeric: Collection[str]  # worth trying as plain numbers

    def pieces(self, start: int) -> list[Piece]:
        """All rows from byte `start` on."""
        stretches = list(self._stretches(start))
        if len(stretches) == 1:
            return [self._piece(*stretches[0])]
        with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
            return list(pool.map(lambda stretch: self._piece(*stretch), stretches))

    def _stretches(self, start: int) -> Iterator[tuple[int, int, int]]:
        """Start, stop and first line number of stretches that end between rows."""
        data = self.source.data
        line, quoted = data.count(b"\n", 0, start) + 1, data.find(b'"', start) >= 0
        while True:
            stop = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
            if quoted and data.count(b'"', start, stop) % 2:
                stop = data.find(b"\n", data.find(b'"', stop) % (len(data) + 1)) + 1 or len(data)
            yield start, stop, line
            if stop == len(data):
                return
            line += int(np.count_nonzero(np.frombuffer(data, "uint8", stop - start, start) == _NEWLINE))
            start = stop

    def _piece(self, start: int, stop: int, line: int) -> Piece:
        data = self.source.data[start:stop]
        if not data.endswith(b"\n") or data.endswith(b"\n\n"):
            data = data.rstrip(b"\n") + b"\n"
        check_line_lengths(self.source.name, data, line)
        if len(data) > _SMALL_BYTES and (rows := self._regular_rows(data)):
            for numeric in (self.numeric, ()):
                try:
                    columns = self._by_pandas(data, numeric, rows)
                except ValueError:
                    continue
                return Piece(np.arange(line, line + rows, dtype="uint32"), columns, [])
        return self._by_rows(data, line)

    def _regular_rows(self, data: bytes) -> int:
        """The number of rows if every line has just the header's number of cells, else 0."""
        octets = np.frombuffer(data, "uint8")
        marked = (octets == ord(self.separator)) | (octets == _NEWLINE)
        if b'"' in data:
            marks = octets[np.flatnonzero(marked | (octets == _QUOTE))]
            quoted = np.logical_xor.accumulate(marks == _QUOTE)
            if (marks[quoted] == _NEWLINE).any():
                return 0
            marks = marks[~quoted & (marks != _QUOTE)]
        else:
            marks = octets.compress(marked)
        ends, width = marks == _NEWLINE, len(self.header)
        rows = int(np.count_nonzero(ends))
        return rows if len(marks) == rows * width and ends[width - 1 :: width].all() else 0

    def _by_pandas(self, data: bytes, numeric: Collection[str], rows: int) -> dict[str, Words | Array]:
        kinds = {at: "float32" if role in numeric else "category" for role, at in self.wanted.items()}
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=self.separator,
            header=None,
            usecols=list(kinds),
            dtype=kinds,
            keep_default_na=False,
            na_values={at: ["", "NA", "NaN", "M"] for at, kind in kinds.items() if kind == "float32"},
            skipinitialspace=self.separator != "\t",
            low_memory=False,
        )
        if len(frame) != rows:
            raise ValueError("a stray quote joins lines")
        return {
            role: frame[at].to_numpy()
            if kinds[at] == "float32"
            else Words(frame[at].cat.codes.to_numpy(), frame[at].cat.categories.tolist())
            for role, at in self.wanted.items()
        }

    def _by_rows(self, data: bytes, first_line: int) -> Piece:
        reader = csv.reader(io.StringIO(data.decode()), delimiter=self.separator, skipinitialspace=True)
        width = len(self.header)
        named = max(at for at, title in enumerate(self.header) if title.strip()) + 1
        rows, lines, ragged, line = [], [], [], first_line
        try:
            for row in reader:
                if first_line + reader.line_num > line + 1 and self._swallows_rows(row):
                    raise csv.Error("a quotation mark opens here and is not closed")
                if len(row) == width or (len(row) >= named and self._only_trailing(row, rows, named)):
                    rows.append(row)
                    lines.append(line)
                elif any(cell.strip() for cell in row):
                    ragged.append((line, row))
                line = first_line + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.source.name}, line {line}: {error}.") from None
        columns: dict[str, Words | Array]
        columns = {role: Words.of(row[at] for row in rows) for role, at in self.wanted.items()}
        return Piece(np.array(lines, "uint32"), columns, ragged)

    def _swallows_rows(self, row: list[str]) -> bool:
        tails = (cell.partition("\n")[2] for cell in row)
        return any(tail.count(self.separator) >= len(self.header) - 1 for tail in tails)

    def _only_trailing(self, row: list[str], before: list[list[str]], named: int) -> bool:
        """Whether the row differs from the header only by empty cells at its end, as the rows before do.

        A lone longer row is not let in: a decimal comma may have shifted its cells.
        """
        return not any(cell.strip() for cell in row[named:]) and (not before or len(before[-1]) == len(row))


def check_line_lengths(name: str, data: bytes, first_line: int) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = first_line + data.count(b"\n", 0, start)
            raise InputError(f"{name}, line {line} is over the limit of {limits.LINE_BYTES:,} bytes a line.")
        start = end + 1
