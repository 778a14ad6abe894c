"""`daily`: fetch, add to the archive, publish, and tell the operator what is wrong."""

import datetime as dt
import hashlib
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from townmet.archive.journal import Journal
from townmet.archive.layout import year_paths
from townmet.archive.opening import Archive
from townmet.archive.reading import DamagedFile
from townmet.common.days import DateLike, as_date, date_of, day_number, days_of_year
from townmet.common.errors import InputError, MisreadFile, TownmetError
from townmet.common.files import write_text
from townmet.common.messages import Message, Progress, gathering, quietly, tell, warn
from townmet.download.fetch import fetch
from townmet.ingest.day_index import DayIndex
from townmet.ingest.input_files import holds_files, input_files
from townmet.ingest.reading import ReadOptions
from townmet.ingest.steps import overrides_of
from townmet.service.alarms import ALARMS, AT_ONCE, DOWNLOAD, alarms_of, latest_day, notices_of
from townmet.service.publish import publish_each
from townmet.service.sources import clear_away, faults_of, note_newest, with_due_marked
from townmet.service.state import ServiceState
from townmet.settings.model import Settings, with_arguments
from townmet.update.record import Recorder, RunSummary
from townmet.update.run import RunOptions, update_archive
from townmet.update.updater import Updater

_LONGEST_CATCH_UP_DAYS = 366  # ECCC asks that longer spans come from Datamart
_DIGEST_EVERY_DAYS, _LINES_OF_A_KIND = 7, 5
_OPEN_UNTIL_MENDED = (*ALARMS, "unmatched_override")


def daily(
    settings: Settings,
    date: DateLike | None = None,
    *,
    start: DateLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quietly,
) -> RunSummary:
    """Fetch and run the latest days, take in what came late, and publish.

    Input is added to the stored observations, as by `run` with `add`. It warns at once of a thin
    day or of removed values, and of all else in a weekly digest. `status` lists what is open.

    Parameters
    ----------
    settings
        From `load_settings`, with `out`. Without `fetch.folder` nothing is downloaded, and the days
        are run from `inputs`.
    date
        The last day, as a date or YYYY-MM-DD. By default yesterday.
    start
        The first day. By default `fetch.window_days` back, or farther after an outage, for a
        recheck, or for a local file that has changed.
    workers
        The number of local threads. By default one for each core, up to 8.
    scheduler
        The address of a dask cluster to work on instead.
    force
        Replace a stored day even if under half of its stations came back, and add a variable
        even if that changes stored values.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    RunSummary
        Counts of days, stations and rows, the files written, and the `warnings`, which also go
        to the logger `townmet`.

    Raises
    ------
    InputError, TownmetError
        As `run` does. Also, once all else is done, for any alarm: a stale archive or source, a file
        that cannot be used, or a download or destination that fails.
    """
    settings = with_arguments(settings)
    folder = settings.output_path(None)
    end = day_number(dt.date.today()) - 1 if date is None else day_number(as_date(date, "--date"))
    first = None if start is None else day_number(as_date(start, "--start"))
    state = ServiceState.of(folder)
    options = RunOptions(None, date_of(end), workers, scheduler, force, progress, add=True)
    # Removed values are told of before they go, so that no kill can leave that unsaid.
    with gathering(pass_on=["removed"]) as messages:
        try:
            summary, far_stations = _fetch_and_run(settings, state, first, end, options)
        finally:  # a destination that was down need not wait for a run that fails
            can_publish = settings.publish and year_paths(folder)
            failures = _publish(settings, progress) if can_publish else []

    said = [message.text for message in messages if message.code == "removed"]
    state.warnings = [[m.code, m.text] for m in messages if m.code in _OPEN_UNTIL_MENDED]
    messages = [m for m in messages if m.code in ALARMS or not far_stations.issuperset(m.about)]
    if archive := _recent_years(folder, end):
        window = range(end + 1 - settings.fetch.window_days, end + 1)
        values_from = min(window.start, end + 1 - settings.fetch.recheck_days)
        messages += alarms_of(archive, settings, state, end)
        messages += notices_of(archive, overrides_of(settings), window, values_from)
    for message in _news_among(messages, state, end):
        tell(message)
        said.append(message.text)
    state.save(folder)
    if alarms := [*(message.text for message in messages if message.code in ALARMS), *failures]:
        raise TownmetError("\n".join(dict.fromkeys(alarms)))
    return replace(summary, warnings=tuple(said))


def _publish(settings: Settings, progress: Progress) -> list[str]:
    try:
        return list(publish_each(settings, progress).failures.values())
    except TownmetError as error:
        return [str(error)]


def _fetch_and_run(
    settings: Settings, state: ServiceState, start: int | None, end: int, options: RunOptions
) -> tuple[RunSummary, set[str]]:
    """`start` is the first day of a backfill. Gives the stations out of range too."""
    folder, service, read_ns = settings.output_path(None), settings.fetch, time.time_ns()
    rechecks = start is None and end - (state.last_recheck or end) >= service.recheck_every_days
    with Recorder(settings).recording() as recorder:
        if not year_paths(folder) and start is None and not options.force:
            _refuse_a_lost_archive(settings)
        first = _first_day(settings, state, end, rechecks) if start is None else start
        if start is not None and start > end:
            raise InputError(f"--start {date_of(start)} is after --date {date_of(end)}.")
        is_fetched = True
        if service.folder:
            is_fetched = _fetch(settings, first, end, options.progress)
            if not any(path.resolve() == service.folder.resolve() for path in settings.inputs):
                settings = settings.model_copy(
                    update={"inputs": (service.folder, *settings.inputs)}
                )
            recorder.lap("fetching")
        index = DayIndex(folder / "runs" / ".delivered", fewest_files=1)
        files = input_files(settings, may_be_absent=True)
        if start is None and year_paths(folder):
            reads = [then for then, _ in Journal.of(folder).reads]
            files = with_due_marked(
                files, index, state.last_read_ns or max(reads, default=None), settings
            )
        set_aside: dict[str, InputError] = {}
        how = ReadOptions(
            day_index=index, files=files, first_stored=_first_stored(folder), set_aside=set_aside
        )
        options = options._replace(start=date_of(first), morning=how)
        summary, update = _run_without_misread_files(settings, recorder, options, set_aside)

    deliveries = update.checked.deliveries
    note_newest(deliveries, settings, state)
    for message in faults_of(set_aside, settings, state):
        tell(message)
    if service.folder and not _marker(settings).exists():
        write_text(_marker(settings), f"{folder.resolve()}\n")
    # An earlier --date, or a backfill, leaves later mornings all that they have yet to take.
    if end >= (state.last_day or end) and (start is None or state.last_read_ns is None):
        state.last_read_ns = read_ns
        for path in {file.path for file in files} - {each.file.path for each in deliveries}:
            index.forget(path)
        index.save()
    if state.last_day is None or first <= state.last_day + 1 <= end + 1:
        state.last_fetched = (
            end if is_fetched else state.last_fetched or state.last_day or first - 1
        )
        state.last_day = end
    if (
        (rechecks and is_fetched)
        or (state.last_recheck or end) > day_number(dt.date.today())
        or state.last_recheck is None
    ):
        state.last_recheck = end
    state.save(folder)
    if not update.plan.kept:
        clear_away(deliveries, update.checked.asked, settings)
    sites = update.checked.sites
    is_near = update.network.marks(sites)[0]
    return summary, {site.id for site, near in zip(sites, is_near, strict=True) if not near}


def _fetch(settings: Settings, first: int, end: int, progress: Progress) -> bool:
    """Whether the download succeeded. If not, the other sources go on, given an archive."""
    try:
        fetch(date_of(first), date_of(end), settings=settings, progress=progress)
    except TownmetError as error:
        others = set(settings.all_inputs) - {settings.fetch.folder}
        if not year_paths(settings.output_path(None)) and not any(map(holds_files, others)):
            raise
        warn("download", f"The download failed: {error}")
        return False
    return True


def _run_without_misread_files(
    settings: Settings, recorder: Recorder, options: RunOptions, set_aside: dict[str, InputError]
) -> tuple[RunSummary, Updater]:
    """A wrong unit may show only beside the other files, when all have been read."""
    while True:
        try:
            return update_archive(settings, recorder, options)
        except MisreadFile as error:
            if error.file in set_aside:
                raise
            set_aside[error.file] = error


def _first_day(settings: Settings, state: ServiceState, end: int, rechecks: bool) -> int:
    """The window; farther back to the last success; and once in a while the days to recheck."""
    folder = settings.output_path(None)
    first = max(end - settings.fetch.window_days + 1, day_number(dt.date.min))
    if not (archive := _recent_years(folder, end)):
        return first
    ends = [latest_day(archive), state.last_day]
    if settings.fetch.folder:
        ends += [state.last_fetched, state.newest.get(DOWNLOAD)]
    last_success = min(day for day in ends if day is not None)
    first = min(first, max(last_success, end - _LONGEST_CATCH_UP_DAYS) + 1)
    if rechecks:
        first = min(first, max(end - settings.fetch.recheck_days + 1, archive.days.start))
    return first


def _first_stored(folder: Path) -> int | None:
    if not (years := year_paths(folder)):
        return None
    with suppress(TownmetError):
        return Archive.open(folder, days_of_year(min(years))).days.start
    return days_of_year(min(years)).stop


def _recent_years(folder: Path, end: int) -> Archive | None:
    """The archive's last three years up to `end`, as far back as they can be read."""
    years = [year for year in year_paths(folder) if year <= date_of(end).year][-3:]
    for first in years:
        with suppress(DamagedFile, InputError):
            return Archive.open(folder, range(days_of_year(first).start, end + 1))
    return None


def _marker(settings: Settings) -> Path:
    """A file in the download folder, which tells that this archive once existed."""
    name = hashlib.sha256(bytes(settings.output_path(None).resolve())).hexdigest()[:12]
    return (settings.fetch.folder or Path()) / f".archive-{name}"


def _refuse_a_lost_archive(settings: Settings) -> None:
    folder = settings.output_path(None)
    if settings.fetch.folder and _marker(settings).exists():
        raise TownmetError(
            f"The archive {folder} is gone. Is its disk mounted? Restore it, or make it anew from "
            "its first day with --start."
        )
    warn(
        "new_archive",
        f"There is no archive at {folder}, so a new one is begun. If there was one, restore that.",
    )


def _news_among(messages: Sequence[Message], state: ServiceState, clock: int) -> list[Message]:
    """The notices to be said now: new ones that cannot wait, and the digest when it is due."""
    known, news = set(state.known), []
    notices = [m for m in messages if m.code not in (*ALARMS, "removed")]
    for message in notices:
        is_known = [f"{message.code} {subject}" in known for subject in message.about]
        # An odd value that goes on for another day is the same one.
        if (any if message.code in ("suspect", "rejected") else all)(is_known):
            continue
        if message.code in AT_ONCE:
            news.append(message)
        else:
            state.digest.setdefault(message.code, []).append(message.text)
    state.known = sorted({f"{m.code} {subject}" for m in notices for subject in m.about})
    if state.last_digest is None or abs(clock - state.last_digest) >= _DIGEST_EVERY_DAYS:
        lines = []
        for code, texts in state.digest.items():
            lines += texts[:_LINES_OF_A_KIND]
            if (more := len(texts) - _LINES_OF_A_KIND) > 0:
                lines.append(f"{more} more of the kind {code}: see `townmet status`.")
        if lines:
            news.append(
                Message("digest", "\n- ".join([f"Notices up to {date_of(clock)}:", *lines]))
            )
        state.digest, state.last_digest = {}, clock
    return news
