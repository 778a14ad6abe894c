"""Values into a year's file as ready-made HDF5 chunks, and out again.

The NetCDF library compresses on one thread, slowly. Shuffling and deflating here gives the same
format on every core, several times faster.
"""

import io
import math
import os
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from isal import isal_zlib

from townmet.archive.layout import (
    CHUNK_DAYS,
    Contents,
    Provenance,
    target_blocks,
    write_skeleton,
)
from townmet.archive.seal import seal_for
from townmet.common.arrays import Array
from townmet.common.days import overlap, position
from townmet.common.files import partial_name, write_failure
from townmet.common.hdf5 import uses_hdf5


def compress(stored: Array, width: int) -> list[bytes]:
    """A block of (target, day) as chunks of `CHUNK_DAYS` days by `width` targets."""
    count = math.ceil(stored.shape[1] / CHUNK_DAYS)
    if stored.size and stored.min() == stored.max():  # as flags often are
        return [
            _constant_chunk(stored[:1, :1].astype(stored.dtype.newbyteorder("<")).tobytes(), width)
        ] * count
    by_day = np.zeros((count * CHUNK_DAYS, width), stored.dtype.newbyteorder("<"))
    by_day[: stored.shape[1], : len(stored)] = stored.T
    words = by_day.view(f"<u{by_day.itemsize}").reshape(count, -1)
    planes = np.empty((count, by_day.itemsize, words.shape[1]), "uint8")
    for byte in range(by_day.itemsize):
        planes[:, byte] = words >> 8 * byte if byte else words
    return [isal_zlib.compress(chunk.data, 1) for chunk in planes]


@lru_cache(maxsize=32)
def _constant_chunk(cell: bytes, width: int) -> bytes:
    return isal_zlib.compress(b"".join(bytes([byte]) * CHUNK_DAYS * width for byte in cell), 1)


def write_partial(
    path: Path,
    contents: Contents,
    provenance: Provenance,
    blocks: Sequence[Mapping[str, list[bytes]]],
    observations: bytes,
) -> Path:
    """Write the year beside `path` under a temporary name, flushed to disk, and give that name."""
    partial = partial_name(path)
    try:
        write_skeleton(partial, contents, provenance, len(observations))
        # HDF5 copes badly with a full disk, so it works in memory and a plain write meets the disk.
        image = io.BytesIO(partial.read_bytes())
        _put_chunks(image, contents, len(provenance.days), blocks)
        with partial.open("wb") as output:
            output.write(image.getbuffer())
            output.write(observations)
            output.write(seal_for(image.getbuffer(), observations))
            output.flush()
            os.fsync(output.fileno())
    except (OSError, RuntimeError) as error:
        partial.unlink(missing_ok=True)
        raise write_failure(path, error) from error
    return partial


@uses_hdf5
def _put_chunks(
    image: io.BytesIO, contents: Contents, days: int, blocks: Sequence[Mapping[str, list[bytes]]]
) -> None:
    with h5py.File(image, "r+") as file:
        for name in contents.variables:
            variable = file[name]
            variable.resize(days, axis=0)
            for targets, block in zip(target_blocks(len(contents.targets)), blocks, strict=True):
                for number, chunk in enumerate(block[name]):
                    variable.id.write_direct_chunk((number * CHUNK_DAYS, targets.start), chunk)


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
