"""What stands behind a place's value: its stations, and N, C, F and the deviation in words."""

from typing import Any

import numpy as np

from townmet.archive.history import stored_observations
from townmet.common.arrays import Array
from townmet.common.days import date_of
from townmet.common.errors import InputError, counted
from townmet.elements.catalogue import in_table_order, variable_named
from townmet.elements.registry import ELEMENTS
from townmet.elements.variables import companions, flags_of
from townmet.summaries.captions import day_in_words
from townmet.summaries.explaining import explain
from townmet.summaries.question import screened_by
from townmet.summaries.selection import Selection, latest_day
from townmet.viewer.headlines import NAMES, decimals_known, key_day
from townmet.viewer.messages import collected_notes
from townmet.viewer.site import Site
from townmet.viewer.views import View

_REDUCTIONS = {"sum": "Total", "mean": "Mean", "min": "Lowest", "max": "Highest"}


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
            words += f" Two days in three, the true value is within about {size}."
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
        f"{'From' if len(count) == 1 else 'On a typical day, from'} {stations}. "
        f"The closest is {np.median(closest_km[known]):.0f} km away, "
        f"the farthest {np.median(farthest_km[known]):.0f} km."
    )
    if not known.all():
        words += f" On {counted(int((~known).sum()), 'day')} none reported, and {outcome}."
    return words


def about_stations(site: Site, view: View) -> dict[str, Any]:
    """Those used on the answer's key day, with that day's readings and the whole period's."""
    with collected_notes():
        answer = view.but(normal=None).select(site)
        (name,), period = answer.variables, answer.periods[0]
        day = min(
            key_day(answer, answer.whole([name]).values[name].item()), latest_day(site.folder)
        )
        try:
            explained = explain(site.folder, answer.targets.index[0], date_of(day))
            observed = stored_observations(site.folder, period, checked=True).table(period)
        except InputError:
            return {
                "words": "The stations' own readings were not kept for this day.",
                "elements": [],
            }
    measure = answer.measures[name]
    behind = in_table_order(e for each in measure.inputs for e in screened_by(each, answer.archive))
    elements = []
    for element in (each for each in behind if explained.get(each, {}).get("stations")):
        variable = variable_named(element)
        reduction = answer.question.statistic or ("sum" if variable.is_total else "mean")
        has_period = len(period) > 1 and element in observed and not measure.is_yearly
        rows = explained[element]["stations"]
        for row in rows if has_period else ():
            own = observed.loc[observed["station_id"] == row["station_id"], element]
            row |= {"over_period": float(own.agg(reduction)), "days": int(own.count())}
        elements.append(
            {
                "title": NAMES.get(element, variable.long_name),
                "unit": variable.label,
                "decimals": decimals_known(variable, 1),
                "period_title": _REDUCTIONS[reduction] if has_period else None,
                "stations": rows,
            }
        )
    words = f"The stations that counted most on {day_in_words(day)}, nearest first."
    return {"words": words if elements else "", "days": len(period), "elements": elements}
