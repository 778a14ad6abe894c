"""How two files, or a file and a run, differ in their settings and targets."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from townmet.archive.layout import (
    Contents,
)
from townmet.common.errors import some
from townmet.settings.model import EARLIER_METHODS, recorded_defaults
from townmet.townships.rasters import grid_of

MERGE_KM = "qc.merge_km"  # releases up to 1.2.0 obeyed it, but did not record it as a setting


def differences(stored: Contents, wanted: Contents) -> list[str]:
    """How the settings and targets differ, as phrases. `output.extra` may differ: it can grow."""
    return differences_of_settings(stored.settings, wanted.settings) + _of_targets(
        stored.targets, wanted.targets
    )


def differences_of_settings(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Name the settings that differ, as phrases.

    A setting that is not recorded did not exist then, and so had the effect of its default. Only
    `qc.merge_km` may have had any value.
    """
    found = []
    defaults = recorded_defaults() if stored.keys() != wanted.keys() else {}
    # The method for a variable is recorded only with that variable, which can be added later.
    only_in_one = {*EARLIER_METHODS, MERGE_KM} & (stored.keys() ^ wanted.keys())
    for key in sorted({*stored, *wanted} - {"output.extra"} - only_in_one):
        there, here = stored.get(key, defaults.get(key)), wanted.get(key, defaults.get(key))
        if there != here:
            found.append(f"{key} is {_brief(there)} there but {_brief(here)} here")
    return found


def _of_targets(old: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    if not old.index.equals(new.index):
        odd = list(old.index.symmetric_difference(new.index))
        detail = f"not in both: {some(odd)}" if odd else "in another order"
        return [f"the targets are {len(old):,} there and {len(new):,} here ({detail})"]
    found = []
    # A reference system can be worded in several ways. The pixels' places show if it is the same.
    there, here = (grid and replace(grid, wkt="") for grid in map(grid_of, (old, new)))
    if there != here:
        found.append("the targets are not the pixels of one raster")
    for name in ("lat", "lon", "elevation"):
        same = np.isclose(old[name], new[name], rtol=0, atol=1e-7, equal_nan=True)
        if not same.all():
            found.append(f"the targets' {name} differs for {some(list(new.index[~same]))}")
    return found


def _brief(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= 200 else text[:200] + "..."
