"""`status`: all that needs the operator now."""

import datetime as dt
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from townmet.archive.coverage import coverage_on
from townmet.archive.history import settled
from townmet.common.days import DateLike, as_date, date_of, day_number
from townmet.common.errors import TownmetError
from townmet.common.messages import Message
from townmet.ingest.steps import overrides_of
from townmet.service.alarms import ALARMS, alarms_of, latest_day, notices_of
from townmet.service.destinations import destinations_of
from townmet.service.publish import destinations_behind
from townmet.service.state import ServiceState
from townmet.settings.model import Settings, with_arguments


def status(
    settings: Settings, date: DateLike | None = None, *, alarms: bool = False
) -> dict[str, Any]:
    """What needs the operator now. Nothing is written.

    Parameters
    ----------
    settings
        From `load_settings`, with `out`.
    date
        The last day that should have data. By default yesterday.
    alarms
        Let only alarms count against `ok`.

    Returns
    -------
    dict
        `ok`, which is true if nothing is open; the archive's `revision` and `latest_day`;
        `coverage`, a list with each `element`'s `stations` and `median_km` on that day; and
        `open`, a list with the `level` (alarm or notice), `kind` and `text` of each item.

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
    folder = settings.output_path(None)
    destinations_of(settings)  # a wrong entry is an error in the settings
    clock = day_number(dt.date.today()) - 1 if date is None else day_number(as_date(date, "--date"))
    try:
        archive, revision = settled(folder)
        latest = latest_day(archive)
        coverage = coverage_on(archive, latest)
    except TownmetError as error:
        unreadable = {"level": "alarm", "kind": "archive", "text": str(error)}
        return {
            "ok": False,
            "revision": None,
            "latest_day": None,
            "coverage": [],
            "open": [unreadable],
        }
    state = ServiceState.of(folder)
    last_run = min(clock, max(state.last_day or latest, latest))
    window = range(last_run + 1 - settings.fetch.window_days, last_run + 1)
    found = [
        *_failed_run(folder),
        *(Message(code, text) for code, text in state.warnings if code != "lost"),
        *alarms_of(archive, settings, state, clock),
        *(Message("destination", text) for text in destinations_behind(settings)),
        *notices_of(archive, overrides_of(settings), window, window.start),
    ]
    found.sort(key=lambda message: message.code not in ALARMS)
    return {
        "ok": not any(message.code in ALARMS or not alarms for message in found),
        "revision": revision,
        "latest_day": str(date_of(latest)),
        "coverage": list(map(asdict, coverage)),
        "open": [
            {"level": "alarm" if m.code in ALARMS else "notice", "kind": m.code, "text": m.text}
            for m in found
        ],
    }


def _failed_run(folder: Path) -> Iterator[Message]:
    with suppress(OSError, ValueError, KeyError):
        record = json.loads((folder / "last_run.json").read_bytes())
        if record["status"] != "ok":
            started = record["started"][:16]
            yield Message("failed", f"The last run, of {started} UTC, failed: {record['error']}")
