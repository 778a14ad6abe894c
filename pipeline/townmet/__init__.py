"""Daily temperature and solar radiation for Alberta's townships, from weather stations.

The names in `__all__` here, in `townmet.radiation` and in `townmet.indices` are the public
interface. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from townmet.common.errors import InputError, TownmetError
from townmet.common.wording import for_python
from townmet.version import __version__

if TYPE_CHECKING:
    from townmet import indices, radiation
    from townmet.archive.history import changes, open_observations
    from townmet.archive.opening import open_archive
    from townmet.archive.verification import verify
    from townmet.download.fetch import fetch
    from townmet.evaluation.calibration import calibrate
    from townmet.evaluation.estimation import estimate
    from townmet.evaluation.validation import validate
    from townmet.export.hours import hourly
    from townmet.export.maps import draw_map
    from townmet.export.writers import export_archive
    from townmet.ingest.check import check
    from townmet.service.daily import daily
    from townmet.service.init import init
    from townmet.service.publish import publish
    from townmet.service.status import status
    from townmet.settings.loading import load_settings
    from townmet.settings.model import Settings
    from townmet.summaries.datasets import summarise
    from townmet.summaries.explaining import explain
    from townmet.townships.place_lists import locate
    from townmet.townships.survey import list_townships
    from townmet.update.climatology import climatology
    from townmet.update.lazy import interpolate
    from townmet.update.rebuild import rebuild
    from townmet.update.run import run
    from townmet.viewer.serving import serve

__all__ = [
    "InputError",
    "Settings",
    "TownmetError",
    "__version__",
    "calibrate",
    "changes",
    "check",
    "climatology",
    "daily",
    "draw_map",
    "estimate",
    "explain",
    "export_archive",
    "fetch",
    "hourly",
    "indices",
    "init",
    "interpolate",
    "list_townships",
    "load_settings",
    "locate",
    "open_archive",
    "open_observations",
    "publish",
    "radiation",
    "rebuild",
    "run",
    "serve",
    "status",
    "summarise",
    "validate",
    "verify",
]

# Each name loads on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "Settings": "settings.model",
    "calibrate": "evaluation.calibration",
    "changes": "archive.history",
    "check": "ingest.check",
    "climatology": "update.climatology",
    "daily": "service.daily",
    "draw_map": "export.maps",
    "estimate": "evaluation.estimation",
    "explain": "summaries.explaining",
    "export_archive": "export.writers",
    "fetch": "download.fetch",
    "hourly": "export.hours",
    "init": "service.init",
    "interpolate": "update.lazy",
    "list_townships": "townships.survey",
    "load_settings": "settings.loading",
    "locate": "townships.place_lists",
    "open_archive": "archive.opening",
    "open_observations": "archive.history",
    "publish": "service.publish",
    "rebuild": "update.rebuild",
    "run": "update.run",
    "serve": "viewer.serving",
    "status": "service.status",
    "summarise": "summaries.datasets",
    "validate": "evaluation.validation",
    "verify": "archive.verification",
}


def __getattr__(name: str) -> Any:
    if name in ("indices", "radiation"):
        return importlib.import_module(f"townmet.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'townmet' has no attribute {name!r}")
    found = getattr(importlib.import_module(f"townmet.{_HOMES[name]}"), name)
    return globals().setdefault(name, found if isinstance(found, type) else for_python(found))


def __dir__() -> list[str]:
    return __all__
