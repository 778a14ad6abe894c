"""`fetch`: download from ECCC."""

from townmet.common.days import DateLike, as_span
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path
from townmet.common.messages import Progress, quietly
from townmet.download.folder import FetchSummary
from townmet.settings.model import Settings, with_arguments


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
