"""What an archive remembers: which days changed when, and the observations behind them."""

import base64
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
import pandas as pd

from townmet.archive.journal import Journal
from townmet.archive.layout import Provenance
from townmet.archive.opening import Archive, state_of
from townmet.common.arrays import Array
from townmet.common.days import DateLike, as_span, date_of, date_spans, dates_of, years_of
from townmet.common.errors import InputError, counted, some
from townmet.common.files import PathLike, as_path
from townmet.common.locking import is_locked
from townmet.common.messages import warn
from townmet.stations.merging import join
from townmet.stations.observations import Observations

# What a token holds for each year: its days, and the last change of any of them.
_YEAR_STATE = np.dtype(
    [("first", "<i4"), ("count", "<i2"), ("revision", "<i4"), ("changed_at", "<f8")]
)


class Changes(TypedDict):
    revision: int
    days: list[str]
    token: str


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


def changes(archive: PathLike, since: int | str = 0) -> Changes:
    """The days on which any stored value has changed since an earlier call.

    To keep a copy equal to the archive, copy those days, and ask next time with the token given.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    since
        A token that an earlier call gave; with 0, all days are listed. After a restore or a swap,
        a token lists every day of the years that may differ, also days that the archive no longer
        has. A revision's number works too, but cannot tell of those.

    Returns
    -------
    dict
        The archive's `revision` and `token`, and the `days` as YYYY-MM-DD.

    Raises
    ------
    InputError
        If the folder is not an archive, or has not reached that revision.

    Examples
    --------
    >>> token = townmet.changes("out/sample")["token"]
    >>> townmet.changes("out/sample", since=token)["days"]
    []
    """
    opened, revision = settled(as_path(archive))
    stored = [file.provenance for file in opened.files]
    if isinstance(since, str) and not since.strip().lstrip("-").isdecimal():
        days = _days_since_token(stored, since.strip())
    elif 0 <= (number := int(since)) <= max(revision, *(each.revisions.max() for each in stored)):
        days = np.concatenate([np.array(each.days)[each.revisions > number] for each in stored])
    else:
        raise InputError(
            f"--since is {since}, but {archive} is at revision {revision}. If it was restored or "
            "made anew, start again from 0, and then follow the token."
        )
    states = [(p.days.start, len(p.days), p.revisions.max(), p.changed_at.max()) for p in stored]
    token = base64.urlsafe_b64encode(
        zlib.compress(np.array(states, _YEAR_STATE).tobytes())
    ).decode()
    return {"revision": revision, "days": dates_of(days).astype(str).tolist(), "token": token}


def _days_since_token(stored: Sequence[Provenance], token: str) -> Array:
    """A year's file descends from the token's if it has once had that very time of last change."""
    try:
        content = zlib.decompressobj().decompress(base64.urlsafe_b64decode(token), 2**16)
        then = np.frombuffer(content, _YEAR_STATE)
        if not len(then) or not (then["count"] > 0).all() or (then["count"] > 366).any():
            raise ValueError(token)
    except (ValueError, zlib.error):
        raise InputError(f"--since is {token!r}, which is no revision and no token.") from None
    had = [np.arange(first, first + count) for first, count in then[["first", "count"]].tolist()]
    listed = [np.setxor1d(np.concatenate(had), np.concatenate([np.array(p.days) for p in stored]))]
    for now in stored:
        own = then[years_of(then["first"]) == date_of(now.days.start).year]
        descends = len(own) and own["changed_at"][0] in {*now.earlier_changes, *now.changed_at}
        listed.append(np.array(now.days)[now.revisions > (own["revision"][0] if descends else -1)])
    return np.unique(np.concatenate(listed))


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
