"""`daily`: fetch, run, publish, and tell the operator what is new."""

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
from townmet.common import limits
from townmet.common.days import DateLike, as_date, date_of, day_number, days_of_year, split_days
from townmet.common.errors import AlreadySaid, InputError, TownmetError
from townmet.common.files import write_text
from townmet.common.messages import Progress, gathering, quietly, warn
from townmet.download.fetch import fetch
from townmet.download.folder import summarise
from townmet.ingest.input_files import input_files
from townmet.ingest.reading import ReadOptions, read_files
from townmet.ingest.steps import overrides_of
from townmet.service.alarms import Matter, matters_of
from townmet.service.destinations import destinations_of
from townmet.service.publish import publish_each
from townmet.service.state import ServiceState
from townmet.settings.model import Settings, with_arguments
from townmet.update.record import Recorder, RunSummary
from townmet.update.run import RunOptions, update_archive

_LONGEST_CATCH_UP_DAYS = 366  # ECCC asks that longer spans come from Datamart
_REMEMBERED_DAYS = 400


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

    It warns only of what is new. The run's record has every warning, and `status` what is open.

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
        As `fetch`, `run` and `publish` do.
    """
    settings = with_arguments(settings)
    folder, destinations = settings.output_path(None), destinations_of(settings)
    end = day_number(dt.date.today()) - 1 if date is None else day_number(as_date(date, "--date"))
    first = None if start is None else day_number(as_date(start, "--start"))
    state, options = (
        ServiceState.of(folder),
        RunOptions(None, date_of(end), workers, scheduler, force, progress),
    )
    with gathering(pass_on=False) as notices:
        try:
            summary = _fetch_and_run(settings, state, first, end, options)
        except TownmetError:
            if destinations and year_paths(
                folder
            ):  # one that was down need not wait for the source
                with suppress(TownmetError):
                    publish_each(settings, progress)
            raise
        failures = publish_each(settings, progress).failures if destinations else {}
    matters = [Matter("warning", each.text, each.about, can_recur=each.lasting) for each in notices]
    if recent := _recent_years(folder, end):
        matters += matters_of(recent, settings, overrides_of(settings), end)
    matters += [
        Matter("destination", text, [f"destination {n}"], can_recur=True)
        for n, text in failures.items()
    ]
    new = _new_among(matters, state, end)
    state.lasting = [notice.text for notice in notices if notice.lasting]
    texts = [matter.text for matter in new if matter.kind != "destination"]
    for text in texts:
        warn("news", text)
    state.save(folder)
    if failures:
        is_new = any(matter.kind == "destination" for matter in new)
        raise (TownmetError if is_new else AlreadySaid)("\n".join(failures.values()))
    return replace(summary, warnings=tuple(texts))


def _fetch_and_run(
    settings: Settings, state: ServiceState, first: int | None, end: int, options: RunOptions
) -> RunSummary:
    """`first` is the first day of a backfill."""
    folder, service, is_backfill = settings.output_path(None), settings.fetch, first is not None
    with Recorder(settings).recording() as recorder:
        if not year_paths(folder) and not (is_backfill or options.force):
            _refuse_a_lost_archive(settings)
        rechecks = (
            not is_backfill and end - (state.last_recheck or end) >= service.recheck_every_days
        )
        if first is None:
            first = _first_to_fetch(settings, state, end, rechecks)
            first_to_run = min([first, *_first_of_changed_files(settings, state, first)])
        else:
            first_to_run = first
        if service.folder:
            fetch(date_of(first), date_of(end), settings=settings, progress=options.progress)
            settings = _with_months(settings, service.folder, range(first_to_run, end + 1))
            recorder.lap("fetching")
        read_ns = time.time_ns()
        options = options._replace(start=date_of(first_to_run), keeps_places=not is_backfill)
        summary = update_archive(settings, recorder, options)
    if service.folder and not _marker(settings).exists():
        write_text(_marker(settings), f"{folder.resolve()}\n")
    if state.last_day is None or first <= state.last_day + 1 <= end + 1:
        state.last_day = end
    if not is_backfill or state.last_read_ns is None:
        state.last_read_ns = read_ns
    if rechecks or state.last_recheck is None or state.last_recheck > day_number(dt.date.today()):
        state.last_recheck = end
    state.save(folder)
    return summary


def _first_to_fetch(settings: Settings, state: ServiceState, end: int, rechecks: bool) -> int:
    """The window; farther back to the last success; and once in a while the days to recheck."""
    folder = settings.output_path(None)
    first = max(end - settings.fetch.window_days + 1, day_number(dt.date.min))
    if not (archive := _recent_years(folder, end)) or not len(
        with_data := archive.days_with("tmax")
    ):
        return first
    last_success = min(int(with_data[-1]), end if state.last_day is None else state.last_day)
    first = min(first, max(last_success, end - _LONGEST_CATCH_UP_DAYS) + 1)
    if rechecks:
        first = min(first, max(end - settings.fetch.recheck_days + 1, archive.days.start))
    return first


def _first_of_changed_files(
    settings: Settings, state: ServiceState, window_start: int
) -> list[int]:
    """The first day of each input that has changed since the last morning.

    A file that only grows does not make the archive start earlier. One of older days alone does.
    """
    folder = settings.output_path(None)
    reads = [read_ns for read_ns, _ in Journal.of(folder).reads]
    if not (years := year_paths(folder)) or not (
        since_ns := state.last_read_ns or max(reads, default=0)
    ):
        return []
    try:
        files = [file for file in input_files(settings) if not file.is_station_list]
        changed = [file for file in files if file.path.stat().st_ctime_ns > since_ns]
        spans = [
            result.days for result in read_files(changed, ReadOptions(), quietly)[0] if result.days
        ]
        archive_start = Archive.open(folder, days_of_year(min(years))).days.start
    except TownmetError:
        return []  # the run will say what is wrong, if it needs that file
    possible = days_of_year(limits.FIRST_YEAR).start
    return [
        max(days.start, possible if days.stop < window_start else archive_start) for days in spans
    ]


def _recent_years(folder: Path, end: int) -> Archive | None:
    """The archive's last three years up to `end`; None if it has none, or one is damaged."""
    years = [year for year in year_paths(folder) if year <= date_of(end).year][-3:]
    if years:
        with suppress(DamagedFile, InputError):
            return Archive.open(folder, range(days_of_year(years[0]).start, end + 1))
    return None


def _with_months(settings: Settings, downloads: Path, days: range) -> Settings:
    """With only these days' files in place of the download folder, which grows for years."""
    held = summarise(downloads, split_days(days, "M"), 0)
    window, inputs = [*filter(Path.exists, [held.stations]), *held.files], list(settings.inputs)
    is_folder = [path.resolve() == downloads.resolve() for path in inputs]
    if not (held.files or settings.sources or not all(is_folder)):
        raise TownmetError(
            f"The service has no observations from {date_of(days[0])} to {date_of(days[-1])}."
        )
    at = is_folder.index(True) if any(is_folder) else 0
    inputs[at : at + any(is_folder)] = window
    return settings.model_copy(update={"inputs": tuple(inputs)})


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


def _new_among(matters: Sequence[Matter], state: ServiceState, clock: int) -> list[Matter]:
    """Those that the operator has not been told of. `state` then has them as told."""
    new = []
    said = {key: days for key, days in state.said.items() if days[1] > clock - _REMEMBERED_DAYS}
    for matter in matters:
        # What can recur is marked, so that it is forgotten as soon as it has passed.
        keys = [("!" if matter.can_recur else "") + subject for subject in matter.subjects]
        is_told = [key in said for key in keys]
        if keys and not (all if matter.kind == "warning" else any)(is_told):
            new.append(matter)
            keys += matter.settles
        said |= {key: [said.get(key, [clock])[0], clock] for key in keys}
    open_now = {
        f"!{subject}" for matter in matters if matter.can_recur for subject in matter.subjects
    }
    state.said = {key: days for key, days in said.items() if key[0] != "!" or key in open_now}
    return new
