"""From bytes in any common encoding to UTF-8 with plain line ends."""

import codecs
import re
from dataclasses import replace

from townmet.common.errors import InputError
from townmet.parsing.unpacking import Source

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
    """A stray byte does not make a UTF-8 file Windows-1252."""
    start = data[: 2**20].decode("utf-8", "replace")
    sound = len(start) - len(start.encode("ascii", "ignore")) - start.count("\ufffd")
    return data.decode("utf-8" if sound > start.count("\ufffd") else "cp1252", "replace")
