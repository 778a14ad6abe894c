"""From bytes in any common encoding, or a workbook, to UTF-8 with plain line ends."""

import codecs
import csv
import datetime as dt
import io
import re
import warnings
from typing import Any

from townmet.common.errors import InputError
from townmet.tables.sources import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|head|body|\?xml|h1|title)", re.IGNORECASE)


def as_text(source: Source, encoding: str | None = None) -> Source:
    """The source as UTF-8. What is neither Unicode nor in `encoding` is taken as Windows-1252."""
    data = source.data
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name} is an old or locked Excel file. Save it as .xlsx or CSV.")
    try:
        if wide := _wide_encoding(data):
            data = data.decode(wide).encode()
        elif not data.isascii() and not _is_utf8(data):
            data = (data.decode(encoding) if encoding else _mostly_utf8_or_windows(data)).encode()
    except UnicodeError as error:
        raise InputError(
            f"{source.name} is cut short or not in the encoding it seems to be: {error}."
        ) from None
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # also those left inside by joining files
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a")
    if (at := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, at) + 1
        raise InputError(
            f"{source.name} is not text, or is damaged: line {line} holds a zero byte."
        )
    if not data or data.isspace():
        raise InputError(f"{source.name} is empty.")
    if _WEB_PAGE.match(data):
        raise InputError(f"{source.name} is an HTML or XML page, not data. Did the download fail?")
    return Source(source.name, data)


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > min(len(data), 400) * 0.4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(data: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), 2**20):
            decoder.decode(data[start : start + 2**20], final=start + 2**20 >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _mostly_utf8_or_windows(data: bytes) -> str:
    """A stray byte does not make a UTF-8 file Windows-1252."""
    start = data[: 2**20].decode("utf-8", "replace")
    sound = len(start) - len(start.encode("ascii", "ignore")) - start.count("\ufffd")
    return data.decode("utf-8" if sound > start.count("\ufffd") else "cp1252", "replace")


def is_workbook(source: Source) -> bool:
    return source.data.startswith(b"PK\x03\x04")


def sheets(source: Source) -> list[Source]:
    """Each sheet of an .xlsx workbook that has content, as CSV with a line for each row."""
    import openpyxl

    found = []
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()]
                width = max(map(len, rows), default=0)
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(
                    r + [""] * (width - len(r)) for r in rows
                )
                if any(map(any, rows)):
                    found.append(Source(f"{source.name} [{sheet.title}]", text.getvalue().encode()))
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{source.name} cannot be read as a workbook: {error}.") from None
    if not found:
        raise InputError(f"{source.name} is empty.")
    return found


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime):
        return value.isoformat(" ", "seconds")
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id such as 0012, shown with its zeros
    return "" if value is None else " ".join(str(value).splitlines())
