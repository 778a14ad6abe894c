"""What the archive offers, and the state of its last run."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.days import date_of, years_of
from townmet.export.crop_models import CROP_MODELS
from townmet.summaries.captions import credits_of
from townmet.summaries.index_table import INDICES
from townmet.summaries.measures import evapotranspiration_in, has_percent_of_normal
from townmet.summaries.normals import Normal
from townmet.summaries.selection import latest_day
from townmet.viewer.headlines import EXTREMES, NAMES
from townmet.viewer.messages import without_paths
from townmet.viewer.site import Site
from townmet.viewer.views import offered

_STANDARD_NORMAL = Normal(range(1991, 2021))
_FEWEST_YEARS = 3


def about_archive(site: Site) -> dict[str, Any]:
    archive, latest = Archive.open(site.folder), latest_day(site.folder)
    stored, et0 = set(archive.contents.variables), evapotranspiration_in(archive)
    return {
        "about": credits_of(archive, site.settings.publishers_words),
        "first_day": str(date_of(archive.days[0])),
        "latest_day": str(date_of(latest)),
        "stations": int(archive.station_counts["tmax"][latest - archive.days.start]),
        "variables": [
            {
                "name": name,
                "title": NAMES.get(name, measure.title),
                "thresholds": [known._asdict() for known in measure.thresholds],
                "is_index": name in INDICES,
                "is_yearly": measure.is_yearly,
                "is_total": measure.reduction == "sum",
                "has_percent": has_percent_of_normal(measure),
                "extremes": {key[1]: title for key, title in EXTREMES.items() if key[0] == name},
            }
            for name, measure in offered(archive).items()
        ],
        "crop_models": [
            name
            for name, model in CROP_MODELS.items()
            if stored.issuperset(et0 if need == "et0" else need for need in model.needs)
        ],
        "normal": _usual_normal(archive),
        "run": _last_run(site.folder) if site.settings.viewer.show_warnings else None,
    }


def _usual_normal(archive: Archive) -> str | None:
    """The standard years if the archive has enough of them; else its last whole ones, up to 30."""
    years, days = np.unique(years_of(archive.days_with("tmax")), return_counts=True)
    whole = years[days >= 365]
    if np.isin(whole, _STANDARD_NORMAL.years).sum() >= _STANDARD_NORMAL.years_needed:
        return str(_STANDARD_NORMAL)
    for first in whole[whole > whole.max(initial=0) - 30]:
        normal = Normal(range(first, whole[-1] + 1))
        if (whole >= first).sum() >= max(normal.years_needed, _FEWEST_YEARS):
            return str(normal)
    return None


def _last_run(folder: Path) -> dict[str, Any] | None:
    try:
        record = json.loads((folder / "last_run.json").read_bytes())
        paths = list(_texts_in(record["settings"]))
        problems = [record["error"]] if "error" in record else []
        return {
            "is_ok": record["status"] == "ok",
            "started": record["started"],
            "warnings": [
                without_paths(text, folder, paths) for text in (*problems, *record["warnings"])
            ],
        }
    except (OSError, ValueError, LookupError, TypeError):
        return None  # an archive is whole without its record


def _texts_in(setting: object) -> Iterator[str]:
    if isinstance(setting, str):
        yield setting
    elif isinstance(setting, dict | list):
        for part in setting.values() if isinstance(setting, dict) else setting:
            yield from _texts_in(part)
