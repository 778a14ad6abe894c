"""What one viewer serves: an archive, with the publisher's words and zones."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import pandas as pd

from townmet.archive.opening import Archive, state_of
from townmet.common.errors import InputError
from townmet.common.files import stamp_of
from townmet.settings.model import Settings
from townmet.summaries.zones import Zones, zones_over


@dataclass(frozen=True, eq=False)
class Site:
    folder: Path
    settings: Settings

    @property
    def state(self) -> object:
        """What changes whenever an answer might."""
        record = self.folder / "last_run.json"
        return state_of(self.folder), self._zones_stamp, record.exists() and stamp_of(record)

    @property
    def zones(self) -> tuple[Zones, pd.DataFrame] | None:
        return _zones_of(self, self._zones_stamp)

    @property
    def _zones_stamp(self) -> object:
        path = self.settings.viewer.zones
        return path and path.exists() and stamp_of(path)


@lru_cache(maxsize=4)
def _zones_of(site: Site, stamp: object) -> tuple[Zones, pd.DataFrame] | None:
    named = site.settings.viewer
    if named.zones is None:
        return None
    targets = Archive.open(site.folder).targets
    try:
        return zones_over(targets, named.zones, named.zone_field, named.zone_layer)
    except InputError as error:
        words = str(error).replace("--zones", "viewer.zones").replace("--zone-", "viewer.zone_")
        raise InputError(words) from None
