"""The way back from what an archive records to its settings and methods."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from townmet.archive.climatology_file import CLIMATOLOGY, own_copy
from townmet.archive.verification import recorded_settings
from townmet.common.geodesy import Places
from townmet.formulas.radiation.estimator import Coefficients, Estimator
from townmet.formulas.radiation.registry import find_model
from townmet.grid.methods import Methods
from townmet.grid.radiation_choice import (
    is_capped,
)
from townmet.settings.loading import load_settings
from townmet.settings.model import EARLIER_METHODS, Settings


def as_recorded(
    folder: Path, recorded: Mapping[str, Any], given: Settings
) -> tuple[Settings, Methods]:
    """An archive's own settings and methods, but for the settings that were `given` outright."""
    chosen = given.model_dump(
        exclude_unset=True, include={"interpolation", "radiation", "qc", "output"}
    )
    chosen = {
        f"{part}.{key}": value for part, keys in chosen.items() for key, value in keys.items()
    }
    own = {key: value for key, value in recorded.items() if value is not None}
    if CLIMATOLOGY in own and CLIMATOLOGY not in chosen:
        own[CLIMATOLOGY] = own_copy(folder, own[CLIMATOLOGY])
    numbers = own.pop("radiation.coefficients", None)
    own["qc.spatial"] = "reject" if own.get("qc.spatial") == "reject" else "report"
    if chosen.keys() & {"radiation.model", "radiation.kt", "radiation.coefficients"}:
        if (
            chosen.get("radiation.model", own["radiation.model"]) != own["radiation.model"]
            or "radiation.coefficients" in chosen
        ):
            own = {k: v for k, v in own.items() if k not in ("radiation.kt", "radiation.cap")}
            numbers = None
        if isinstance(chosen.get("radiation.coefficients"), Path):
            del own["radiation.model"]  # the file names its own
        numbers = None if "radiation.kt" in chosen else numbers
    settings = load_settings(overrides=own | chosen)
    if not numbers:
        return settings, Methods.of(settings)
    lat, lon = (np.array(numbers.get(axis, []), float) for axis in ("lat", "lon"))
    values = {name: tuple(each) for name, each in numbers.items() if name not in ("lat", "lon")}
    by_month = not len(lat) and max(map(len, values.values())) > 1
    coefficients = Coefficients(values, by_month, Places(lat, lon, 0 * lat) if len(lat) else None)
    model = find_model(settings.radiation.model)
    return settings, Methods.of(
        settings, Estimator(model, coefficients, is_capped(model, settings.radiation))
    )


def with_the_archives_own(settings: Settings) -> Settings:
    """The settings, with the archive's own method and climatology wherever they leave those
    open.
    """
    folder = settings.output_path(None)
    recorded, chosen = recorded_settings(folder), settings.interpolation
    own = {
        name: recorded[key]
        for key in EARLIER_METHODS.keys() & recorded.keys()
        if getattr(chosen, name := key.removeprefix("interpolation.")) is None
    }
    if CLIMATOLOGY in recorded and not (chosen.climatology and chosen.climatology.exists()):
        own["climatology"] = own_copy(folder, recorded[CLIMATOLOGY])
    return settings.model_copy(update={"interpolation": chosen.model_copy(update=own)})
