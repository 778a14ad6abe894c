"""Values into a year's file as ready-made HDF5 chunks, and out again.

The NetCDF library compresses on one thread, slowly. Shuffling and deflating here gives the same
format on every core, several times faster.
"""

import math
import struct
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import h5py
import numpy as np
from isal import isal_zlib

from townmet.archive.layout import (
    CHUNK_DAYS,
)
from townmet.common.arrays import Array
from townmet.common.days import overlap, position
from townmet.common.hdf5 import uses_hdf5

_SAMPLE_BYTES, _NOISE_SHARE = 4096, 0.93


def compress(stored: Array, width: int) -> list[bytes]:
    """A block of (target, day) as chunks of `CHUNK_DAYS` days by `width` targets."""
    count = math.ceil(stored.shape[1] / CHUNK_DAYS)
    if stored.size and stored.min() == stored.max():  # as flags often are
        return [
            _constant_chunk(stored[:1, :1].astype(stored.dtype.newbyteorder("<")).tobytes(), width)
        ] * count
    padded = np.zeros((count * CHUNK_DAYS, width), f"<u{stored.itemsize}")
    padded[: stored.shape[1], : len(stored)] = stored.view(f"u{stored.itemsize}").T
    planes, chunks = np.empty((stored.itemsize, CHUNK_DAYS * width), "uint8"), []
    for words in padded.reshape(count, -1):
        for byte, plane in enumerate(planes):
            np.right_shift(words, 8 * byte, out=plane, casting="unsafe")
        chunks.append(_deflated(planes))
    return chunks


def _deflated(planes: Array) -> bytes:
    """A zlib stream. The low bytes of most values are noise, and are stored as they are."""
    low, sample = planes[0], planes[0, :_SAMPLE_BYTES]
    if len(planes) == 1 or len(isal_zlib.compress(sample.data, 1)) < _NOISE_SHARE * len(sample):
        return isal_zlib.compress(planes.data, 1)
    stored_block = struct.pack("<BHH", 0, len(low), len(low) ^ 0xFFFF)
    high = isal_zlib.compress(planes[1:].data, 1, wbits=-15)
    checksum = struct.pack(">I", isal_zlib.adler32(planes.data))
    return b"".join([b"\x78\x01", stored_block, low.data, high, checksum])


@lru_cache(maxsize=32)
def _constant_chunk(cell: bytes, width: int) -> bytes:
    return isal_zlib.compress(b"".join(bytes([byte]) * CHUNK_DAYS * width for byte in cell), 1)


class _Chunks(NamedTuple):
    kind: np.dtype[Any]
    shape: tuple[int, int]
    compressed: dict[tuple[int, int], bytes]  # by first day and first target


def read_cells(file: h5py.File, name: str, days: range, targets: range) -> Array:
    """Part of a variable, as (day, target). Other threads may read while this one inflates."""
    chunks = _fetch(file, name, days, targets)
    if not isinstance(chunks, _Chunks):
        return chunks
    kind, (height, width) = chunks.kind, chunks.shape
    cells = np.empty((len(days), len(targets)), kind)
    size = kind.itemsize * height * width
    for (day, target), chunk in chunks.compressed.items():
        planes = np.frombuffer(isal_zlib.decompress(chunk, bufsize=size + 1), "uint8").reshape(
            kind.itemsize, height, width
        )
        held = range(day, day + height), range(target, target + width)
        rows, columns = overlap(held[0], days), overlap(held[1], targets)
        planes = planes[:, position(rows, held[0]), position(columns, held[1])]
        words = planes[0] if len(planes) == 1 else planes[1].astype("uint16") << 8 | planes[0]
        cells[position(rows, days), position(columns, targets)] = words.view(kind)
    return cells


@uses_hdf5
def _fetch(file: h5py.File, name: str, days: range, targets: range) -> _Chunks | Array:
    """The chunks that hold these cells; or the cells, if another tool has compressed them anew."""
    variable = file[name]
    filters = (variable.compression, variable.shuffle, variable.fletcher32, variable.scaleoffset)
    if filters != ("gzip", True, False, None) or variable.dtype.str[0] == ">":
        return variable[days.start : days.stop, targets.start : targets.stop]
    height, width = variable.chunks
    compressed = {}
    for corner in product(_starts(days, height), _starts(targets, width)):
        skipped_filters, compressed[corner] = variable.id.read_direct_chunk(corner)
        if skipped_filters:  # HDF5 would take such a chunk's bytes for its values
            raise ValueError(f"a chunk of {variable.name} is marked as not compressed")
    return _Chunks(variable.dtype, (height, width), compressed)


@uses_hdf5
def stored_chunks(file: h5py.File, name: str, days: range, first_target: int) -> list[bytes]:
    """One block's chunks for these days, as they are. Only for a file that townmet has sealed."""
    variable = file[name].id
    return [variable.read_direct_chunk((day, first_target))[1] for day in _starts(days, CHUNK_DAYS)]


def _starts(wanted: range, size: int) -> range:
    return range(wanted.start - wanted.start % size, wanted.stop, size)
