"""Files joined end to end: each header governs the rows under it."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from townmet.parsing.dates import is_date, plain_days
from townmet.parsing.header_search import find_header
from townmet.parsing.headers import Titles, plain
from townmet.parsing.table import Table
from townmet.parsing.unpacking import Source
from townmet.readers.delimited.roles import has_date, has_values

_NUMBER = re.compile(r"[-+]?[\d.][\d.,:/ -]*")


def cut_at(source: Source, starts: list[int]) -> list[Source]:
    """The source in parts, each from one of these bytes on; the first from the beginning."""
    parts, line = [], source.first_line
    for start, stop in pairwise(sorted({0, *starts, len(source.data)})):
        parts.append(replace(source, data=source.data[start:stop], first_line=line))
        line += parts[-1].data.count(b"\n")
    return [part for part in parts if part.data.strip()]


def parts_of(source: Source, table: Table, titles: Titles, self_contained: bool) -> list[Source]:
    """The files that `source` was joined from; just itself if `table` has read it rightly.

    A later header shows in `table` as a row that does not fit, or has no digit in its date. A
    plain repeat of the header changes nothing, if that is all that the rows depend on.
    """
    odd_lines = [line for line, _ in table.ragged] + _lines_without_date(table)
    if not odd_lines:
        return [source]
    lines = source.data.split(b"\n")
    offsets = np.cumsum([0, *(len(line) + 1 for line in lines)]).tolist()
    starts, differs = [], not self_contained
    for at in sorted(line - source.first_line for line in odd_lines):
        if _is_data(lines[at]) or not _is_header(lines[at], titles):
            continue
        later = find_header(Source(source.name, b"\n".join(lines[at : at + 2])), titles)
        differs |= (later.cells, later.unit_row) != (table.header.cells, table.header.unit_row)
        while offsets[at] > table.header.end and not _is_data(lines[at - 1]):
            at -= 1  # its preamble belongs to it
        starts.append(offsets[at])
    return cut_at(source, starts) if differs else [source]


def _lines_without_date(table: Table) -> list[int]:
    role = "date" if "date" in table else "year"
    if role == "year":
        return table.lines[np.isnan(table.numbers(role).values)].tolist()
    column = table.words(role)
    if plain_days(column.texts) is not None:
        return []
    has_no_date = np.array(
        [not is_date(text) and not text.isdigit() for text in column.texts], bool
    )
    return table.lines[has_no_date[column.codes]].tolist() if has_no_date.any() else []


def _is_data(line: bytes) -> bool:
    text = line.decode()
    cells = re.split(r"[,;\t|]", text) if re.search(r"[,;\t|]", text) else text.split()
    cells = [cell for cell in (cell.strip(' "') for cell in cells) if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return (len(cells) >= 3 and numbers >= 2) or (bool(cells) and is_date(cells[0]))


def _is_header(line: bytes, titles: Titles) -> bool:
    """A line with a date's title, or with an element's, among others."""
    if not plain(line.decode()):
        return False
    header = find_header(Source("", line), titles)
    is_long = "value" in header.columns
    named = len(header.columns) >= 2 or len(header.cells) >= 3
    return named and (
        has_date(header.columns)
        or is_long
        or (has_values(header.columns) and len(header.columns) >= 2)
    )
