"""What an archive remembers: which days changed when, and the observations behind them."""

from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from townmet.archive.journal import Journal
from townmet.archive.opening import Archive, state_of
from townmet.common.arrays import Array
from townmet.common.days import DateLike, as_span, date_spans, dates_of
from townmet.common.errors import InputError, counted, some
from townmet.common.files import PathLike, as_path
from townmet.common.locking import is_locked
from townmet.common.messages import warn
from townmet.stations.merging import join
from townmet.stations.observations import Observations


class Changes(TypedDict):
    revision: int
    days: list[str]


def settled(folder: Path) -> tuple[Archive, int]:
    """The archive at one moment, and the last revision that no run is still adding to."""
    while True:
        before, archive, journal = state_of(folder), Archive.open(folder), Journal.of(folder)
        revision = max(
            journal.revision, *(int(f.provenance.revisions.max()) for f in archive.files)
        )
        if journal.writing and is_locked(folder):
            revision = min(revision, journal.writing - 1)
        if state_of(folder) == before:
            return archive, revision


def changes(archive: PathLike, since: int = 0) -> Changes:
    """The days on which any stored value has changed since a revision.

    To keep a copy equal to the archive, copy those days, and ask next time with the revision given.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    since
        A revision that an earlier call gave. With 0, all days are listed.

    Returns
    -------
    dict
        The archive's `revision`, and the `days` as YYYY-MM-DD.

    Raises
    ------
    InputError
        If the folder is not an archive, or has not reached that revision.

    Examples
    --------
    >>> townmet.changes("out/sample", since=1)
    {'revision': 1, 'days': []}
    """
    opened, revision = settled(as_path(archive))
    stored = [file.provenance for file in opened.files]
    if not 0 <= since <= max(revision, *(each.revisions.max() for each in stored)):
        raise InputError(
            f"--since is {since}, but {archive} is at revision {revision}. If it was restored or "
            "made anew, start again from 0."
        )
    days = np.concatenate([np.array(each.days)[each.revisions > since] for each in stored])
    return {"revision": revision, "days": dates_of(days).astype(str).tolist()}


def open_observations(
    archive: PathLike,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    checked: bool = True,
) -> pd.DataFrame:
    """The stations' observations that an archive was made from, also of elements that it does not
    use.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all.
    checked
        Give the values after the overrides and the checks. Otherwise they are as they were read.

    Returns
    -------
    pandas.DataFrame
        With the columns of `check --tidy`, sorted by station. `run` takes it as its input.

    Raises
    ------
    InputError
        If the folder is not an archive, or has no observations for any of these days.

    Examples
    --------
    >>> rows = townmet.open_observations("out/sample", start="2024-06-30")
    >>> list(rows.columns[:4])
    ['station_id', 'date', 'tmax', 'tmin']
    """
    table = stored_observations(archive, as_span(start, end), checked).table(as_span(None, None))
    for name in table.select_dtypes("float32"):  # so that 12.3 is not 12.300000190734863
        short = table[name].astype(float).round(4)
        table[name] = short.where(short.astype("float32") == table[name], table[name])
    return table.sort_values("station_id", kind="stable", ignore_index=True)


def stored_observations(archive: PathLike, wanted: range, checked: bool) -> Observations:
    opened = Archive.open(archive, wanted)
    years = (year for file in opened.files if (year := file.observations()))
    parts = [year.on(_within(year.days, wanted)) for year in years]
    lacking = np.concatenate([_within(f.days_without_observations(), wanted) for f in opened.files])
    if not parts:
        raise InputError(no_observations(opened.folder, lacking))
    if len(lacking):
        warn("no_observations", no_observations(opened.folder, lacking))
    return join([year.used if checked else year.given for year in parts])


def _within(days: Array, span: range) -> Array:
    return days[(days >= span.start) & (days < span.stop)]


def no_observations(folder: Path, days: Array) -> str:
    return (
        f"{folder} has no observations for {counted(len(days), 'day')}: {some(date_spans(days))}. "
        "They were run before townmet stored those. Run them again from their input."
    )
