"""Downloading from ECCC, and the daily routine of downloading and running a trailing window."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from townmet.common.days import DateLike, as_date, as_span
from townmet.common.errors import InputError, TownmetError
from townmet.common.files import PathLike, as_path
from townmet.common.progress import Progress, quietly
from townmet.download.folder import FetchSummary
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
    """Download ECCC's daily observations and station list for Alberta and 200 km around.

    Parameters
    ----------
    start, end
        The first and last day, as dates or YYYY-MM-DD.
    out
        The folder to download to, which is then ready for `run`. By default `fetch.folder`.
    url
        Another server than the one in the settings. Datamart's files are asked of it too, unless
        `fetch.datamart_url` is set.
    settings
        From `load_settings`. Its section `fetch` applies; `fetch.source` chooses the service.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    FetchSummary
        The number of `rows` downloaded, the `files` that hold these days, and the `stations` file.

    Raises
    ------
    InputError
        For a wrong date, folder or address.
    TownmetError
        If the server keeps failing. The same call then resumes.
    """
    from townmet.download import datamart, geomet  # only a download needs the HTTP library

    settings = with_arguments(settings)
    folder = settings.fetch.folder if out is None else as_path(out)
    if folder is None:
        raise InputError(
            "Say where to download to, with --out or with fetch.folder in the config file."
        )
    service = settings.fetch if url is None else settings.fetch.model_copy(update={"url": url})
    download = datamart.download if service.source == "datamart" else geomet.download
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
    """Fetch and run the latest days again, so that late and corrected reports come in.

    Parameters
    ----------
    settings
        From `load_settings`, with `out`. Without `fetch.folder` nothing is downloaded, and the days
        are run from `inputs`.
    date
        The last day, as a date or YYYY-MM-DD. By default yesterday.
    start
        The first day. By default that which makes `fetch.window_days` days.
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
        As `fetch` and `run` do.
    """
    from townmet.workflow.run_record import Recorder
    from townmet.workflow.running import RunOptions, update_archive

    settings = with_arguments(settings)
    end = dt.date.today() - dt.timedelta(1) if date is None else as_date(date, "--date")
    start = start or dt.date.fromordinal(max(1, end.toordinal() - settings.fetch.window_days + 1))
    with Recorder(settings).recording() as recorder:
        if folder := settings.fetch.folder:
            fetched = fetch(start, end, settings=settings, progress=progress)
            others = [path for path in settings.inputs if path.resolve() != folder.resolve()]
            if not (fetched.files or others or settings.sources):
                raise TownmetError(f"The service has no observations from {start} to {end}.")
            inputs = tuple(_with_window(settings.inputs, folder, fetched))
            settings = settings.model_copy(update={"inputs": inputs})
            recorder.lap("fetching")
        options = RunOptions(start, end, workers, scheduler, force, progress)
        return update_archive(settings, recorder, options)


def _with_window(inputs: Sequence[Path], folder: Path, fetched: FetchSummary) -> list[Path]:
    """The inputs, with only the window's files in place of the folder, which grows for years."""
    window = [*filter(Path.exists, [fetched.stations]), *fetched.files]
    for number, path in enumerate(inputs):
        if path.resolve() == folder.resolve():
            return [*inputs[:number], *window, *inputs[number + 1 :]]
    return [*window, *inputs]
