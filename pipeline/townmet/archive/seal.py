"""A checksum of a whole file, in a few bytes after the end of its HDF5 content.

HDF5 guards only some of its own structures, and a flipped bit in the others can give wrong values,
or hang the library. NetCDF readers ignore the seal. A tool that edits the file removes it.
"""

import os
import struct
from typing import BinaryIO

from isal import isal_zlib

_MARK = b"townmet CRC-32"
_SEAL = struct.Struct(f"<{len(_MARK)}sQI")  # the mark, the content's length and its checksum


def add_seal(stream: BinaryIO) -> None:
    length = stream.seek(0, os.SEEK_END)
    stream.write(_SEAL.pack(_MARK, length, _checksum(stream, length)))


def _checksum(stream: BinaryIO, length: int) -> int:
    stream.seek(0)
    checksum, left = 0, length
    while block := stream.read(min(left, 2**20)):
        checksum, left = isal_zlib.crc32(block, checksum), left - len(block)
    return checksum


def check_seal(stream: BinaryIO) -> bool:
    """Whether the file has a seal. One that does not match the content is a ValueError."""
    length = stream.seek(0, os.SEEK_END) - _SEAL.size
    if length < 0:
        return False
    stream.seek(length)
    mark, sealed_length, sealed_checksum = _SEAL.unpack(stream.read())
    if mark != _MARK:
        return False
    if (length, _checksum(stream, length)) != (sealed_length, sealed_checksum):
        raise ValueError("it does not match its checksum")
    return True


def bytes_before_seal(stream: BinaryIO, count: int) -> bytes | None:
    """None if the file has no seal."""
    start = stream.seek(0, os.SEEK_END) - _SEAL.size - count
    if start < 0:
        return None
    stream.seek(start)
    content = stream.read(count)
    return content if stream.read(len(_MARK)) == _MARK else None
