"""What the daily service remembers from one morning to the next."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path

from townmet.common.files import write_text


@dataclass
class ServiceState:
    """Without it, the service goes on from the archive's last day, and repeats its notices once."""

    last_day: int | None = None  # the latest --date of a run that succeeded
    last_fetched: int | None = None  # and of a download that did
    last_recheck: int | None = None
    last_read_ns: int | None = None  # when the last morning began to read its input
    newest: dict[str, int] = field(default_factory=dict)  # each source's last day with a value
    live: list[str] = field(default_factory=list)  # the sources whose newest day has ever moved on
    warnings: list[list[str]] = field(default_factory=list)  # the last run's open ones: code, text
    known: list[str] = field(default_factory=list)  # what the last morning's messages were about
    digest: dict[str, list[str]] = field(default_factory=dict)  # the next one's texts, by code
    last_digest: int | None = None

    @classmethod
    def of(cls, archive: Path) -> "ServiceState":
        with suppress(OSError, ValueError, TypeError):
            stored = json.loads((archive / "runs" / ".service").read_bytes())
            return cls(
                **{each.name: stored[each.name] for each in fields(cls) if each.name in stored}
            )
        return cls()

    def save(self, archive: Path) -> None:
        write_text(archive / "runs" / ".service", json.dumps(asdict(self)))
