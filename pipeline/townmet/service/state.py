"""What the daily service remembers from one morning to the next."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from townmet.common.files import write_text


@dataclass
class ServiceState:
    """Without it, the service goes on from the archive's last day, and says everything once
    more.
    """

    last_day: int | None = None  # the latest --date of a run that succeeded
    last_recheck: int | None = None
    last_read_ns: int | None = None  # when that run began to read its input
    # For each subject that the operator was told of: the --date then, and the last when it was
    # seen.
    said: dict[str, list[int]] = field(default_factory=dict)
    lasting: list[str] = field(default_factory=list)  # the last run's warnings that want action

    @classmethod
    def of(cls, archive: Path) -> "ServiceState":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((archive / "runs" / ".service").read_bytes()))
        return cls()

    def save(self, archive: Path) -> None:
        write_text(archive / "runs" / ".service", json.dumps(asdict(self)))
