"""A morning's files: which are new, which had to be set aside, and which can be cleared away."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from glob import has_magic
from itertools import takewhile
from pathlib import Path

from townmet.common.days import SECONDS_A_DAY
from townmet.common.errors import EmptyFile, InputError, counted
from townmet.common.messages import Message, warn
from townmet.ingest.checked_input import Delivery
from townmet.ingest.day_index import DayIndex
from townmet.ingest.input_files import InputFile
from townmet.parsing.dates import NO_DAY
from townmet.service.alarms import DOWNLOAD
from townmet.service.state import ServiceState
from townmet.settings.model import Settings

_FILES_NAMED = 10  # in one morning's alarms


def with_due_marked(
    files: Sequence[InputFile], index: DayIndex, since_ns: int | None, settings: Settings
) -> list[InputFile]:
    """Mark the files that are new or changed since the last morning, or about to be deleted."""

    def is_due(file: InputFile) -> bool:
        if file.is_station_list:
            return False
        if (is_new := index.is_new(file)) is None and since_ns:
            with suppress(OSError):
                is_new = file.path.stat().st_ctime_ns > since_ns
        return bool(is_new) or _is_old_enough(file, settings)

    return [file._replace(is_due=True) if is_due(file) else file for file in files]


def _is_old_enough(file: InputFile, settings: Settings) -> bool:
    keep_days = [settings.sources[number].keep_days or 0 for number in file.sources]
    if not keep_days or not all(keep_days):
        return False
    with suppress(OSError):
        return time.time() - file.path.stat().st_mtime >= max(keep_days) * SECONDS_A_DAY
    return False


def clear_away(deliveries: Sequence[Delivery], stored: range, settings: Settings) -> None:
    """Delete the files that `keep_days` lets go, if this morning has stored all that they hold."""
    for file, days, newest, is_taken_whole in deliveries:
        if not (file.is_due and days and is_taken_whole and _is_old_enough(file, settings)):
            continue
        # The span of readings begins a day before their first date: see `span_of_readings`.
        are_readings = file.options.day_ends or days.stop > (newest or 0) + 1
        first = days.start + 1 if are_readings else days.start
        if first >= stored.start and (newest or NO_DAY) < stored.stop:
            _delete(file.path, settings.sources[file.sources[0]].path)


def _delete(path: Path, source: Path) -> None:
    """Folders within the source go with their last file, since a feed makes new ones each day."""
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        text = f"{path} is past its keep_days, but cannot be deleted: {error.strerror}."
        warn("not_deleted", text, str(path.parent))
    with suppress(OSError):
        for folder in takewhile(lambda folder: source in folder.parents, path.parents):
            folder.rmdir()


def note_newest(deliveries: Sequence[Delivery], settings: Settings, state: ServiceState) -> None:
    """Remember each source's last day with a value, since its files may go."""
    downloads = settings.fetch.folder.resolve() if settings.fetch.folder else None
    names = [DOWNLOAD if path.resolve() == downloads else str(path) for path in settings.inputs]
    found: dict[str, int] = {}
    for file, _, newest, _ in deliveries:
        if file.is_station_list:
            continue
        own = [str(settings.sources[number].path) for number in file.sources]
        if file.entry < len(settings.inputs):
            own.append(names[file.entry])
        for name in own:
            found[name] = max(found.get(name, NO_DAY), newest or NO_DAY)
    for name, newest in found.items():
        if newest > state.newest.get(name, NO_DAY):
            if name in state.newest and name not in state.live:
                state.live.append(name)
            state.newest[name] = newest


def faults_of(
    set_aside: Mapping[str, InputError], settings: Settings, state: ServiceState
) -> Iterator[Message]:
    """An alarm for each file with data that cannot be used, and for a path that never was."""
    texts = dict.fromkeys(str(e) for e in set_aside.values() if not isinstance(e, EmptyFile))
    for text in list(texts)[:_FILES_NAMED]:
        yield Message(
            "set_aside", f"{text} The file is set aside until it, or its settings, change."
        )
    if len(texts) > _FILES_NAMED:
        yield Message(
            "set_aside", f"{counted(len(texts) - _FILES_NAMED, 'more file')} are set aside."
        )
    for name, error in set_aside.items():
        if isinstance(error, EmptyFile):
            yield Message("empty", str(error), about=(name,))
    # The folder of a source with `keep_days`, such as the feed's, may come with its first file.
    awaited = {source.path for source in settings.sources if source.keep_days}
    for path in (*settings.all_inputs, *settings.stations):
        if str(path) in state.newest or path == settings.fetch.folder:
            continue
        if not path.exists() and not has_magic(str(path)) and path not in awaited:
            yield Message("set_aside", f"{path} does not exist.")
        elif any(path == source.path and source.stale_days != 0 for source in settings.sources):
            yield Message(
                "no_data_yet", f"The source {path} has delivered nothing yet.", about=(str(path),)
            )
