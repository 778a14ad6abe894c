"""Whether files belong together, and whether a run may write to one."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from townmet.archive.layout import (
    Contents,
)
from townmet.archive.reading import DamagedFile, YearFile
from townmet.common.errors import InputError, some
from townmet.settings.model import EARLIER_METHODS, recorded_defaults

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
    for name in ("lat", "lon", "elevation"):
        same = np.isclose(old[name], new[name], rtol=0, atol=1e-7, equal_nan=True)
        if not same.all():
            found.append(f"the targets' {name} differs for {some(list(new.index[~same]))}")
    return found


def _brief(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= 200 else text[:200] + "..."


def _made_otherwise(file: YearFile, found: Sequence[str]) -> InputError:
    return InputError(
        f"{file.path} was made otherwise: {'; '.join(found)}. "
        "Use the same settings and targets, or another --out."
    )


def refuse_other_merging(files: Collection[YearFile], wanted: Contents) -> None:
    """Stop a run whose `qc.merge_km` is not one that an archive of release 1.2.0 was run with.

    That release kept it only with each year's observations, and let it differ between years.
    """
    if any(MERGE_KM in file.contents.settings for file in files):
        return  # `refuse_misfit` holds the run to that
    used = {about.qc.merge_km: file for file in files if (about := file.about_observations())}
    if used and wanted.settings[MERGE_KM] not in used:
        km, file = used.popitem()
        raise _made_otherwise(
            file, [f"{MERGE_KM} is {km} there but {wanted.settings[MERGE_KM]} here"]
        )


def refuse_misfit(
    file: YearFile,
    wanted: Contents,
    variables_with: Callable[[Sequence[str]], Sequence[str]],
    force: bool,
) -> None:
    """Stop unless the run keeps all that the file holds, and at most adds to it.

    `variables_with` gives the variables of an archive with a given `output.extra`.
    """
    stored = file.contents
    if found := differences(stored, wanted):
        raise _made_otherwise(file, found)
    if dropped := [name for name in stored.extra if name not in wanted.extra]:
        both = ",".join(sorted({*stored.extra, *wanted.extra}))
        raise InputError(
            f"{file.path} holds {', '.join(dropped)}, which output.extra leaves out. An archive "
            f"gains variables but never loses one: use output.extra={both}, or another --out."
        )
    if missing := set(variables_with(stored.extra)) - set(stored.variables):
        raise DamagedFile(file.path, f"it lacks {', '.join(sorted(missing))}")
    changed = sorted(set(stored.variables) - set(file.part_for(wanted.variables).variables))
    if changed and not force:
        names = ", ".join(changed)
        raise InputError(
            f"This would change values stored in {file.path}. It holds {names} as the radiation "
            "model's input, by plain inverse distance, and the product replaces that, so rs "
            f"changes too. Add --force to go on, or use another --out. On days that neither the "
            f"input nor the stored observations cover, {names} is then missing until they are run."
        )
