"""What a reader needs besides the bytes, and which settings it has obeyed."""

from dataclasses import dataclass, field
from pathlib import PurePath

from townmet.settings.model import InputSettings
from townmet.stations.findings import Findings
from townmet.tables.sources import Source

_PACKED = (".gz", ".bz2", ".xz", ".zip")


@dataclass(frozen=True)
class Reading:
    options: InputSettings  # the file's own
    findings: Findings
    obeyed: set[str] = field(default_factory=set)  # keys, such as `units.temperature`

    def station_given(self) -> str:
        """The id of a file that names no station, if the settings have one."""
        self.obeyed.add("station_id")
        return self.options.station_id or ""


def names_of(source: Source) -> tuple[str, ...]:
    """The sheet's name, if it is one, and the file's without its folder and endings."""
    path = PurePath(source.name.removesuffix(f" [{source.sheet}]"))
    while path.suffix.lower() in _PACKED:
        path = path.with_suffix("")
    return (source.sheet, path.stem) if source.sheet else (path.stem,)
