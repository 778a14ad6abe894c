"""Workbooks and Parquet files as CSV text, with a line for each row."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from townmet.common import limits
from townmet.common.errors import InputError, require_extra
from townmet.parsing.unpacking import Source

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(source: Source) -> bool:
    return source.data.startswith((_ZIP, _OLD_EXCEL))


def is_parquet(source: Source) -> bool:
    return source.data.startswith(b"PAR1")


def sheets(source: Source) -> list[Source]:
    """Each sheet that has content, of an .xlsx, .xls or .ods workbook."""
    if found := [sheet for sheet in _all_sheets(source) if sheet.data]:
        return found
    raise InputError(f"{source.name} is empty.")


def sheet_named(source: Source, wanted: str) -> Source:
    """The sheet of this name, or else of this number, counted from 1."""
    found = _all_sheets(source)
    by_name = {str(number): sheet for number, sheet in enumerate(found, 1)}
    by_name |= {sheet.sheet.strip().lower(): sheet for sheet in found}
    if (sheet := by_name.get(wanted.strip().lower())) is None:
        names = ", ".join(repr(each.sheet) for each in found)
        raise InputError(f"input.sheet is {wanted!r}, but the sheets of {source.name} are {names}.")
    if not sheet.data:
        raise InputError(f"{sheet.name} is empty.")
    return sheet


def _all_sheets(source: Source) -> list[Source]:
    found = []
    try:
        for title, rows in (_xlsx_sheets if _is_xlsx(source) else _other_sheets)(source):
            text = io.StringIO()
            if any(map(any, rows)):
                width = max(map(len, rows))
                padded = (row + [""] * (width - len(row)) for row in rows)
                csv.writer(text, lineterminator="\n").writerows(padded)
            found.append(Source(f"{source.name} [{title}]", text.getvalue().encode(), sheet=title))
    except Exception as error:  # the libraries let through whatever their XML and zip readers raise
        raise InputError(f"{source.name} cannot be read as a workbook: {error}.") from None
    return found


def _is_xlsx(source: Source) -> bool:
    is_zip = source.data.startswith(_ZIP)
    return is_zip and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(source.data)).namelist()


def _xlsx_sheets(source: Source) -> Iterator[tuple[str, list[list[str]]]]:
    """openpyxl is slower than calamine, but tells the number format that shows 12 as 0012."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows = sheet.iter_rows()
            yield sheet.title, [[_text(c.value, c.number_format) for c in row] for row in rows]


def _other_sheets(source: Source) -> Iterator[tuple[str, list[list[str]]]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
    for title in book.sheet_names:
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        yield title, [[_text(value) for value in row] for row in rows]


def _text(value: Any, number_format: str | None = None) -> str:
    if isinstance(value, dt.datetime):
        return value.isoformat(" ", "seconds")
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # or the id 3012205 would read 3012205.0
    if isinstance(value, int) and number_format and re.fullmatch("0+", number_format):
        return str(value).zfill(len(number_format))
    return "" if value is None else " ".join(str(value).splitlines())


def parquet_as_text(source: Source) -> Source:
    require_extra("parquet", "pyarrow")
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    try:
        file = pa.parquet.ParquetFile(pa.BufferReader(source.data))
        if file.metadata.num_rows > limits.ROWS:
            raise InputError(f"{source.name} has more rows than the limit of {limits.ROWS:,}.")
        columns = {}
        table = file.read()
        for field, column in zip(table.schema, table.columns, strict=True):
            is_simple = not (pa.types.is_nested(field.type) or pa.types.is_binary(field.type))
            title = "" if field.name.startswith("__index_level_") else field.name
            if is_simple:  # the others, such as geometry, hold no weather
                columns[title] = column.cast(pa.string())
        # An untitled index comes first, as in the CSV that pandas would write.
        titles = sorted(columns, key=bool)
        text = io.BytesIO()
        pa.csv.write_csv(pa.table([columns[title] for title in titles], titles), text)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source.name} cannot be read as Parquet: {error}") from None
    return Source(source.name, text.getvalue())
