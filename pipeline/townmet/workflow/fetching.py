"""Downloading from ECCC, and the daily routine of downloading and running a trailing window."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING

from townmet.common.days import DateLike, as_date, as_span
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import PathLike
from townmet.common.progress import Progress, quietly
from townmet.download.geomet import FetchSummary, download
from townmet.settings.model import Settings, with_arguments

if TYPE_CHECKING:
    from townmet.workflow.run_record import RunSummary


def fetch(
    start: DateLike,
    end: DateLike,
    out: PathLike | None = None,
    *,
    url: str | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> FetchSummary:
    """Download ECCC's daily observations and station list for Alberta and 200 km around, ready for
    `run`.
    """
    settings = with_arguments(settings)
    folder = settings.fetch.folder if out is None else Path(out).expanduser()
    if folder is None:
        raise InputError(
            "Say where to download to, with --out or with fetch.folder in the config file."
        )
    service = settings.fetch if url is None else settings.fetch.model_copy(update={"url": url})
    return download(as_span(start, end), folder, service, settings.output.lock_wait_s, progress)


def daily(
    settings: Settings,
    date: DateLike | None = None,
    *,
    start: DateLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = quietly,
) -> "RunSummary":
    """Fetch and run the days from `start` to `date`: by default the `fetch.window_days` days up to
    yesterday.

    Without `fetch.folder` nothing is downloaded, and the window is run from `inputs`.
    """
    from townmet.workflow.run_record import Recorder
    from townmet.workflow.running import RunOptions, update_archive

    settings = with_arguments(settings)
    end = dt.date.today() - dt.timedelta(1) if date is None else as_date(date, "--date")
    start = start or dt.date.fromordinal(max(1, end.toordinal() - settings.fetch.window_days + 1))
    with Recorder(settings).recording() as recorder:
        if folder := settings.fetch.folder:
            fetched, inputs = (
                fetch(start, end, settings=settings, progress=progress),
                list(settings.inputs),
            )
            # Of the download folder, which grows for years, only the window's files are read.
            window = [*filter(Path.exists, [fetched.stations]), *fetched.files]
            at = next(
                (k for k, path in enumerate(inputs) if path.resolve() == folder.resolve()), None
            )
            if not fetched.files and len(inputs) <= (at is not None):
                raise TownmetError(
                    f"{settings.fetch.url} has no observations from {start} to {end}."
                )
            inputs[slice(0) if at is None else slice(at, at + 1)] = window
            settings = with_arguments(settings, inputs=inputs)
            recorder.lap("fetching")
        options = RunOptions(start, end, workers, scheduler, force, progress)
        return update_archive(settings, recorder, options)
