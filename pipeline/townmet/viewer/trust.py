"""How far to trust a place's value: N, C, F and the deviation, in plain words."""

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import counted
from townmet.elements.catalogue import in_table_order, variable_named
from townmet.elements.registry import ELEMENTS
from townmet.elements.variables import companions, flags_of
from townmet.summaries.screening import screened_by
from townmet.summaries.selection import Selection


def trust_in_words(selection: Selection) -> list[dict[str, str]]:
    """For each element behind a selection of one measure, one period and one place."""
    archive, inputs = selection.archive, selection.measures[selection.variables[0]].inputs
    found = []
    for element in in_table_order(e for name in inputs for e in screened_by(name, archive)):
        names = [name for name in companions(element) if name in archive.contents.variables]
        stored = archive.read(names, selection.periods[0], selection.positions)
        flags = {name: cells[:, 0] for name, cells in stored.items()}
        is_assumed = any(element in ELEMENTS[name].assumes for name in inputs)
        count, closest_km, farthest_km = (flags[name] for name in flags_of(element))
        words = _of_stations(count, closest_km, farthest_km, is_assumed)
        if not np.isnan(deviation := flags.get(f"{element}_sd", np.nan)).all():
            size = f"{np.nanmedian(deviation):.1f} {variable_named(element).label}"
            words += f" Two days in three, the true value is within about {size} (the deviation)."
        subject = ELEMENTS[element].subject
        found.append({"subject": subject[0].upper() + subject[1:], "words": words})
    if "rs" in inputs:
        words = "Estimated from the day's weather, so rough on any one day and better over weeks."
        found.append({"subject": "Radiation", "words": words})
    return found


def _of_stations(count: Array, closest_km: Array, farthest_km: Array, is_assumed: bool) -> str:
    known = count > 0
    outcome = "a usual value is assumed" if is_assumed else "there is no value"
    if not known.any():
        return f"No station in range reported, so {outcome}."
    stations = counted(int(np.median(count[known])), "station")
    words = (
        f"{'From' if len(count) == 1 else 'On a typical day, from'} {stations} (N). "
        f"The closest is {np.median(closest_km[known]):.0f} km away (C), "
        f"the farthest {np.median(farthest_km[known]):.0f} km (F)."
    )
    if not known.all():
        words += f" On {counted(int((~known).sum()), 'day')} none reported, and {outcome}."
    return words
