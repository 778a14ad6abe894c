"""Writing a year's file a block at a time, under a temporary name, and then putting it in place."""

import io
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from townmet.archive.layout import CHUNK_DAYS, Contents, Provenance, write_skeleton
from townmet.archive.seal import add_seal
from townmet.common.arrays import Array
from townmet.common.files import move_into_place, partial_name, write_failure
from townmet.common.hdf5 import uses_hdf5


class _Disk(io.FileIO):
    """HDF5 copes badly with a full disk, so a failed write is kept from it and raised later."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while len(left):
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


class YearWriter:
    @uses_hdf5
    def __init__(self, disk: _Disk, variables: Sequence[str], provenance: Provenance) -> None:
        self._disk, self._provenance, self._file = disk, provenance, h5py.File(disk, "r+")
        self._variables = {name: self._file[name] for name in variables}
        for variable in self._variables.values():
            variable.resize(len(provenance.days), axis=0)

    @uses_hdf5
    def put(self, first_target: int, chunks: Mapping[str, Sequence[bytes]]) -> None:
        for name, variable in self._variables.items():
            for number, chunk in enumerate(chunks[name]):
                variable.id.write_direct_chunk((number * CHUNK_DAYS, first_target), chunk)
        self._disk.check()

    @uses_hdf5
    def mark_changed(self, days: Array, revision: int) -> None:
        before, history = self._provenance, self._file["input_digest"].attrs
        is_changed = np.isin(before.days, days)
        history.modify("townmet_revisions", np.where(is_changed, revision, before.revisions))
        history.modify("townmet_changed_at", np.where(is_changed, time.time(), before.changed_at))

    @uses_hdf5
    def close(self) -> None:
        self._file.close()


@contextmanager
def writing_year(
    path: Path, contents: Contents, provenance: Provenance, observations: bytes
) -> Iterator[YearWriter]:
    """The file replaces `path` only if the block succeeds, and once it is flushed to disk."""
    partial = partial_name(path)
    try:
        try:
            write_skeleton(partial, contents, provenance, len(observations))
        except RuntimeError as error:  # the NetCDF library's kind
            raise write_failure(path, error) from error
        with _Disk(partial, "r+") as disk:
            writer = YearWriter(disk, contents.variables, provenance)
            try:
                yield writer
            except BaseException:
                with suppress(OSError, RuntimeError):
                    writer.close()
                raise
            writer.close()
            disk.seek(0, os.SEEK_END)
            disk.write(observations)
            add_seal(disk)
            disk.check()
            os.fsync(disk.fileno())
        move_into_place(partial, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        partial.unlink(missing_ok=True)
