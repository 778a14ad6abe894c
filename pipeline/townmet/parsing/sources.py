"""A file's content as text: unpacked, in UTF-8, and with a workbook's sheets as CSV."""

import bz2
import codecs
import csv
import datetime as dt
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

from townmet.common import limits
from townmet.common.errors import EmptyFile, InputError, require_extra
from townmet.common.files import PathLike

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNPACKING_FAULTS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}  # .xlsx, .xlsb, .ods
NOT_DATA = re.compile(
    r"(^|/)(\.|~\$|__MACOSX/|read_?me|licen[sc]e|thumbs\.db|desktop\.ini|townmet_)"
    r"|\.(md|pdf|png|jpe?g|docx?|toml|log|py|r|sh|bak|tmp|part|crdownload)$",
    re.IGNORECASE,
)

_PACKED = (".gz", ".bz2", ".xz", ".zip")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|head|body|\?xml|h1|title)", re.IGNORECASE)

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


# Unpacking


@dataclass(frozen=True)
class FileBytes:
    """One file's content. `name` is how messages call it, such as `downloads.zip/2021.csv`."""

    name: str
    data: bytes
    first_line: int = 1  # of a part of a file
    sheet: str = ""  # of a workbook


def load(path: PathLike) -> FileBytes:
    try:
        if Path(path).stat().st_size > limits.UNPACKED_BYTES:
            raise InputError(
                f"{path} is over the limit of {limits.UNPACKED_BYTES >> 30} GiB. Split it."
            )
        return FileBytes(str(path), Path(path).read_bytes())
    except OSError as error:
        kind = EmptyFile if isinstance(error, FileNotFoundError) else InputError
        raise kind(f"{path} cannot be read: {error.strerror}.") from None


def unpack(source: FileBytes) -> Iterator[FileBytes]:
    """The source itself, or each file packed in it."""
    room = max(limits.PACKING_ALLOWANCE_BYTES, limits.PACKING_RATIO * len(source.data))
    yield from _Unpacker(min(room, limits.UNPACKED_BYTES)).open(source, 0)


@dataclass
class _Unpacker:
    room: int  # bytes that may still come out, over all members and depths

    def open(self, source: FileBytes, depth: int) -> Iterator[FileBytes]:
        stream = next(
            (opener for magic, opener in _STREAMS.items() if source.data.startswith(magic)), None
        )
        if not stream and not source.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield source
            return
        if depth == limits.PACKING_DEPTH:
            raise InputError(
                f"{source.name} is packed more than {depth} levels deep. Unpack it first."
            )
        try:
            if stream:
                members: Iterable[FileBytes] = [
                    self._read(source.name, stream(io.BytesIO(source.data)))
                ]
            else:
                archive = zipfile.ZipFile(io.BytesIO(source.data))
                if _WORKBOOK_PARTS & set(archive.namelist()):
                    self._spend(source.name, sum(member.file_size for member in archive.infolist()))
                    yield source
                    return
                names = sorted(
                    n for n in archive.namelist() if n[-1:] != "/" and not NOT_DATA.search(n)
                )
                if not names:
                    raise InputError(f"{source.name} holds no data files.")
                members = (
                    self._read(f"{source.name}/{name}", archive.open(name)) for name in names
                )
            for member in members:
                yield from self.open(member, depth + 1)
        except _UNPACKING_FAULTS as error:
            raise InputError(
                f"{source.name} cannot be unpacked: {error}. Is it cut short?"
            ) from None

    def _read(self, name: str, stream: io.BufferedIOBase | Any) -> FileBytes:
        content = io.BytesIO()
        while block := stream.read(2**22):
            self._spend(name, len(block))
            content.write(block)
        return FileBytes(name, content.getvalue())

    def _spend(self, name: str, size: int) -> None:
        self.room -= size
        if self.room < 0:
            raise InputError(
                f"{name} is over the limit on unpacked size: "
                f"{limits.PACKING_RATIO} times its packed size, "
                f"and at most {limits.UNPACKED_BYTES >> 30} GiB."
            )


def names_of(source: FileBytes) -> tuple[str, ...]:
    """The sheet's name, if it is one, and the file's without its folder and endings."""
    path = PurePath(source.name.removesuffix(f" [{source.sheet}]"))
    while path.suffix.lower() in _PACKED:
        path = path.with_suffix("")
    return (source.sheet, path.stem) if source.sheet else (path.stem,)


# Encodings


def as_text(source: FileBytes, encoding: str | None = None) -> FileBytes:
    """The source as UTF-8, unless it is a web page."""
    text = as_utf8(source, encoding)
    if _WEB_PAGE.match(text.data):
        raise InputError(f"{source.name} is an HTML or XML page, not data. Did the download fail?")
    return text


def as_utf8(source: FileBytes, encoding: str | None) -> FileBytes:
    """The source as UTF-8. What is neither Unicode nor in `encoding` is taken as Windows-1252."""
    data = source.data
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
        raise EmptyFile(f"{source.name} is empty.")
    return replace(source, data=data)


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
    """Decode text as UTF-8 if most of its accents are valid UTF-8, or else as Windows-1252."""
    start = data[: 2**20].decode("utf-8", "replace")
    sound = len(start) - len(start.encode("ascii", "ignore")) - start.count("\ufffd")
    return data.decode("utf-8" if sound > start.count("\ufffd") else "cp1252", "replace")


# Workbooks and Parquet


def is_workbook(source: FileBytes) -> bool:
    return source.data.startswith((_ZIP, _OLD_EXCEL))


def is_parquet(source: FileBytes) -> bool:
    return source.data.startswith(b"PAR1")


def sheets(source: FileBytes) -> list[FileBytes]:
    """Each sheet that has content, of an .xlsx, .xls or .ods workbook."""
    if found := [sheet for sheet in _all_sheets(source) if sheet.data]:
        return found
    raise EmptyFile(f"{source.name} is empty.")


def sheet_named(source: FileBytes, wanted: str) -> FileBytes:
    """The sheet of this name, or else of this number, counted from 1."""
    found = _all_sheets(source)
    by_name = {str(number): sheet for number, sheet in enumerate(found, 1)}
    by_name |= {sheet.sheet.strip().lower(): sheet for sheet in found}
    if (sheet := by_name.get(wanted.strip().lower())) is None:
        names = ", ".join(repr(each.sheet) for each in found)
        raise InputError(f"input.sheet is {wanted!r}, but the sheets of {source.name} are {names}.")
    if not sheet.data:
        raise EmptyFile(f"{sheet.name} is empty.")
    return sheet


def _all_sheets(source: FileBytes) -> list[FileBytes]:
    found = []
    try:
        for title, rows in (_xlsx_sheets if _is_xlsx(source) else _other_sheets)(source):
            text = io.StringIO()
            if any(map(any, rows)):
                width = max(map(len, rows))
                padded = (row + [""] * (width - len(row)) for row in rows)
                csv.writer(text, lineterminator="\n").writerows(padded)
            found.append(
                FileBytes(f"{source.name} [{title}]", text.getvalue().encode(), sheet=title)
            )
    except Exception as error:  # the libraries let through whatever their XML and zip readers raise
        raise InputError(f"{source.name} cannot be read as a workbook: {error}.") from None
    return found


def _is_xlsx(source: FileBytes) -> bool:
    is_zip = source.data.startswith(_ZIP)
    return is_zip and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(source.data)).namelist()


def _xlsx_sheets(source: FileBytes) -> Iterator[tuple[str, list[list[str]]]]:
    """Read the name and cells of each sheet of an .xlsx workbook.

    openpyxl is slower than calamine, but gives the number format that shows 12 as 0012.
    """
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows = sheet.iter_rows()
            yield sheet.title, [[_text(c.value, c.number_format) for c in row] for row in rows]


def _other_sheets(source: FileBytes) -> Iterator[tuple[str, list[list[str]]]]:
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


def parquet_as_text(source: FileBytes) -> FileBytes:
    require_extra("parquet", "pyarrow")
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    try:
        file = pa.parquet.ParquetFile(pa.BufferReader(source.data))
        if file.metadata.num_rows > limits.ROWS:
            raise InputError(f"{source.name} has more rows than the limit of {limits.ROWS:,}.")
        columns = {}
        table = file.read(use_threads=False)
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
    return FileBytes(source.name, text.getvalue())
