"""Sharing the input files out to workers, and passing over those that have none of a run's days."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from townmet.common.days import overlap
from townmet.common.errors import InputError
from townmet.common.progress import Progress
from townmet.readers.batches import FileResult, Loaded, read_batch
from townmet.readers.memory import Glimpse, InputMemory, glimpse_of
from townmet.readers.sources import InputFile
from townmet.stations.findings import Findings
from townmet.tables.sources import load

_LARGE_BYTES = 16_000_000
_BATCH_BYTES = 1_900_000  # about what `tables.cells` splits at once
_BATCHES_PER_THREAD = 8  # in memory at once


class Sharing(NamedTuple):
    """How a run reads. By default, one file after another, and all of each."""

    map: Callable[[Any, Any], Iterable[Any]] = map
    threads: int = 1
    memory: InputMemory | None = None
    days: range | None = None  # a file that has none of them is passed over


def read_files(
    inputs: Sequence[InputFile], sharing: Sharing, progress: Progress
) -> list[FileResult]:
    """A file that is passed over has no contents and no findings."""
    results: dict[int, FileResult] = {}

    def is_passed_over(number: int, glimpse: Glimpse | None) -> bool:
        if glimpse is None or sharing.days is None or overlap(glimpse.days, sharing.days):
            return False
        results[number] = FileResult(glimpse.summary, [], Findings(), glimpse.obeyed)
        return True

    memory = sharing.memory
    unread = [
        number
        for number, file in enumerate(inputs)
        if not (memory and is_passed_over(number, memory.recall(file)))
    ]
    for number, result in zip(unread, _read([inputs[n] for n in unread], sharing), strict=True):
        glimpse = glimpse_of(result) if memory else None
        if memory and glimpse:
            memory.note(inputs[number], glimpse)
        if not is_passed_over(number, glimpse):
            results[number] = result
        progress("Reading", len(results), len(inputs))
    return [results[number] for number in range(len(inputs))]


def _read(inputs: Sequence[InputFile], sharing: Sharing) -> Iterator[FileResult]:
    """This process loads the bytes, so that a cluster's workers need no access to the input."""
    loaded = (Loaded(file, load(file.path)) for file in inputs)
    for wave in _in_groups(loaded, sharing.threads * _BATCHES_PER_THREAD * _BATCH_BYTES):
        batches = list(_in_groups(wave, _BATCH_BYTES))
        # One large file is split on threads of its own, and is not worth sending anywhere.
        is_shared = len(batches) > 1 and len(wave[-1].packed.data) < _LARGE_BYTES
        results = list((sharing.map if is_shared else map)(read_batch, batches))
        del batches
        wave.clear()
        for found in results:
            if isinstance(found, InputError):
                raise found
            yield from found


def _in_groups(files: Iterable[Loaded], size: int) -> Iterator[list[Loaded]]:
    """Each group ends with the file that takes it past so many bytes."""
    group: list[Loaded] = []
    room = size
    for file in files:
        group.append(file)
        room -= len(file.packed.data)
        del file  # so that its bytes can go when its group has been read
        if room < 0:
            yield group
            group, room = [], size
    if group:
        yield group
