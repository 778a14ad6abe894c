"""`status`: all that needs the operator now."""

import datetime as dt
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from townmet.archive.history import settled
from townmet.common.days import DateLike, as_date, date_of, day_number
from townmet.common.errors import TownmetError, counted
from townmet.ingest.steps import overrides_of
from townmet.service.alarms import Matter, matters_of
from townmet.service.destinations import destinations_of
from townmet.service.publish import copy_at, failure_of
from townmet.service.state import ServiceState
from townmet.settings.model import Settings, with_arguments

_STALE_DAYS = 2  # behind yesterday


def status(settings: Settings, date: DateLike | None = None) -> dict[str, Any]:
    """What needs the operator now. Nothing is written.

    Parameters
    ----------
    settings
        From `load_settings`, with `out`.
    date
        The last day that should have data. By default yesterday.

    Returns
    -------
    dict
        `ok`, which is true if nothing is open; the archive's `revision` and `latest_day`; and
        `open`, a list with the `kind` and the `text` of each matter.

    Raises
    ------
    InputError
        For a wrong setting or overrides file.

    Examples
    --------
    >>> settings = townmet.load_settings("configs/sample.toml")
    >>> townmet.status(settings)["open"][0]["kind"]  # since the sample ends in 2024
    'stale'
    """
    settings = with_arguments(settings)
    folder, destinations = settings.output_path(None), destinations_of(settings)
    clock = day_number(dt.date.today()) - 1 if date is None else day_number(as_date(date, "--date"))
    try:
        archive, revision = settled(folder)
    except TownmetError as error:
        unreadable = {"kind": "archive", "text": str(error)}
        return {"ok": False, "revision": None, "latest_day": None, "open": [unreadable]}
    state, with_data = ServiceState.of(folder), archive.days_with("tmax")
    latest = int(with_data[-1]) if len(with_data) else archive.days.start - 1
    found = [*_failed_run(folder), *(("warning", text) for text in state.lasting)]
    if clock - latest >= _STALE_DAYS:
        late = counted(clock - latest, "day")
        found.append(
            (
                "stale",
                (
                    f"The archive is stale: it ends on {date_of(latest)}, {late} behind. Is "
                    f"`daily` running?"
                ),
            )
        )
    last_run = min(clock, max(state.last_day or latest, latest))
    for matter in matters_of(archive, settings, overrides_of(settings), last_run):
        if not _has_lapsed(matter, state, last_run - settings.fetch.window_days):
            found.append((matter.kind, matter.text))
    for destination in destinations:
        try:
            if due := copy_at(destination, archive, settings).due():
                behind = f"{destination} is behind the archive in {counted(len(due), 'part')}."
                found.append(
                    ("destination", f"{behind} `townmet publish` catches it up, or says why not.")
                )
        except (TownmetError, OSError) as error:
            found.append(("destination", failure_of(destination, error)))
    return {
        "ok": not found,
        "revision": revision,
        "latest_day": str(date_of(latest)),
        "open": [{"kind": kind, "text": text} for kind, text in found],
    }


def _failed_run(folder: Path) -> Iterator[tuple[str, str]]:
    with suppress(OSError, ValueError, KeyError):
        record = json.loads((folder / "last_run.json").read_bytes())
        if record["status"] != "ok":
            yield (
                "failed",
                f"The last run, of {record['started'][:16]} UTC, failed: {record['error']}",
            )


def _has_lapsed(matter: Matter, state: ServiceState, window_start: int) -> bool:
    """An odd value or a thin day lapses once both it and the mail about it have left the window."""
    told = [state.said[subject][0] for subject in matter.subjects if subject in state.said]
    return matter.last_day is not None and max([matter.last_day, *told]) <= window_start
