"""A file's bytes, unpacked from gzip, bzip2, xz or zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from townmet.common import limits
from townmet.common.errors import InputError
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


@dataclass(frozen=True)
class Source:
    """One file's content. `name` is how messages call it, such as `downloads.zip/2021.csv`."""

    name: str
    data: bytes
    first_line: int = 1  # of a part of a file
    sheet: str = ""  # of a workbook


def load(path: PathLike) -> Source:
    try:
        if Path(path).stat().st_size > limits.UNPACKED_BYTES:
            raise InputError(
                f"{path} is over the limit of {limits.UNPACKED_BYTES >> 30} GiB. Split it."
            )
        return Source(str(path), Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def unpack(source: Source) -> Iterator[Source]:
    """The source itself, or each file packed in it."""
    room = max(limits.PACKING_ALLOWANCE_BYTES, limits.PACKING_RATIO * len(source.data))
    yield from _Unpacker(min(room, limits.UNPACKED_BYTES)).open(source, 0)


@dataclass
class _Unpacker:
    room: int  # bytes that may still come out, over all members and depths

    def open(self, source: Source, depth: int) -> Iterator[Source]:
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
                members: Iterable[Source] = [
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

    def _read(self, name: str, stream: io.BufferedIOBase | Any) -> Source:
        content = io.BytesIO()
        while block := stream.read(2**22):
            self._spend(name, len(block))
            content.write(block)
        return Source(name, content.getvalue())

    def _spend(self, name: str, size: int) -> None:
        self.room -= size
        if self.room < 0:
            raise InputError(
                f"{name} is over the limit on unpacked size: "
                f"{limits.PACKING_RATIO} times its packed size, "
                f"and at most {limits.UNPACKED_BYTES >> 30} GiB."
            )


def names_of(source: Source) -> tuple[str, ...]:
    """The sheet's name, if it is one, and the file's without its folder and endings."""
    path = PurePath(source.name.removesuffix(f" [{source.sheet}]"))
    while path.suffix.lower() in _PACKED:
        path = path.with_suffix("")
    return (source.sheet, path.stem) if source.sheet else (path.stem,)
