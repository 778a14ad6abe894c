"""All that the page says of a chosen place: its answer, the comparisons, charts and downloads."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.days import date_of, days_of_year, overlap
from townmet.common.geodesy import Places, distances_km
from townmet.summaries.selection import Selection, latest_day
from townmet.townships.towns import TOWNS
from townmet.viewer.charts import charts_of, span_of_charts
from townmet.viewer.headlines import headline
from townmet.viewer.maps import as_export
from townmet.viewer.messages import Refusal, collected_notes
from townmet.viewer.site import Site
from townmet.viewer.trust import trust_in_words
from townmet.viewer.views import View, as_list, code_of, in_zone

_TOWN_REACH_KM, _IN_TOWN_KM = 150, 6
_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")


def about_place(site: Site, view: View) -> dict[str, Any]:
    if view.township is None and view.zone is None:
        raise Refusal("township", "Choose a place.")
    with collected_notes() as notes:
        answer = view.select(site)
        beside: dict[str, Selection] = {}
        if view.other_place:
            code = code_of(answer.archive, view.other_place, "other_place")
            other = view.but(township=code, zone=None).select(site)
            beside[", ".join(filter(None, [code, _near(other.targets.iloc[0])]))] = other
        span = span_of_charts(answer, view)
        charts = charts_of(answer, span, view.other_year, beside)
        if view.other_year is not None:
            beside[f"In {view.other_year}"] = _in_year(answer, view.other_year)
        if zone := _zone_of(site, answer):
            beside[f"All of {zone}"] = in_zone(site, answer, zone)
        said = headline(answer)
        others = [{"label": label, **headline(each)} for label, each in beside.items()]
    # The headline already says if a frost has not come, or days are missing.
    needless = ["is blank where", "Some sums lack", *["departure"] * (not said["against_normal"])]
    notes += [remark for remark in answer.remarks if not any(w in remark for w in needless)]
    target, is_zone = answer.targets.iloc[0], answer.zones is not None
    return {
        "township": None if is_zone else target.name,
        "name": target.name,
        "near": "The mean over its area" if is_zone else _near(target),
        "position": as_list(target[["lat", "lon", "elevation"]].to_numpy(float)),
        "headline": said,
        "others": others,
        "first_day": str(date_of(span[0])),
        "charts": charts,
        "trust": [] if is_zone else trust_in_words(answer),
        "warnings": notes,
        "downloads": {} if is_zone else _downloads(site, answer, span),
    }


def _in_year(answer: Selection, year: int) -> Selection:
    """The same calendar days, starting in that year. A frost is looked for in the whole period."""
    timeline, archive = answer.timeline, answer.archive
    is_frost = answer.measures[answer.variables[0]].is_yearly
    if not date_of(archive.days[0]).year <= year <= date_of(archive.days[-1]).year:
        raise Refusal("other_year", f"The record has no {year}. Choose a year from the list.")
    days = timeline.same_days((is_frost and timeline.uncut) or answer.periods[0], year)
    kind = "all" if timeline.to_date and not is_frost else timeline.kind
    moved = replace(timeline, kind=kind, periods=[days], to_date=None, uncut=None)
    return replace(answer, timeline=moved, days=days)


def _zone_of(site: Site, answer: Selection) -> str | None:
    """The zone that holds the township's centre."""
    if site.zones is None or answer.zones is not None:
        return None
    import shapely

    outlines, target = site.zones[1]["outline"], answer.targets.iloc[0]
    return next(iter(outlines.index[shapely.intersects_xy(outlines, target.lon, target.lat)]), None)


def _near(target: pd.Series) -> str:
    lat, lon = np.array(list(TOWNS.values())).T
    here = Places(*np.array([[target.lat], [target.lon], [0]], float))
    km = distances_km(here, Places(lat, lon, 0 * lat))[0]
    nearest = km.argmin()
    town = list(TOWNS)[nearest]
    if not _IN_TOWN_KM < km[nearest] <= _TOWN_REACH_KM:
        return f"at {town}" if km[nearest] <= _IN_TOWN_KM else ""
    east = (target.lon - lon[nearest]) * np.cos(np.radians(target.lat))
    eighths = round(np.degrees(np.arctan2(east, target.lat - lat[nearest])) / 45)
    return f"{km[nearest]:.0f} km {_COMPASS[eighths % 8]} of {town}"


def _downloads(site: Site, answer: Selection, span: range) -> dict[str, dict[str, Any]]:
    """The flags of `export` for each button. One day alone stands for its charts' days."""
    own = as_export(answer) | {"township": answer.targets.index[0]}
    recorded = range(answer.archive.days.start, latest_day(site.folder) + 1)
    period, measure = answer.periods[0], answer.measures[answer.variables[0]]
    days = overlap(period if len(period) > 1 else span, recorded)
    place = {
        "township": own["township"],
        "start": str(date_of(days[0])),
        "end": str(date_of(days[-1])),
    }
    by_day = own | place | {"period": None, "season": None, "statistic": None}
    by_day["variable"] = measure.inputs[0] if measure.is_yearly else answer.variables[0]
    found = {
        "answer": own,
        "days": by_day | {"until_frost": None},
        "record": {"township": own["township"]},
    }
    if measure.reduction == "sum":
        found["running"] = by_day | {"accumulate": True}
    # A crop model is started before sowing, so it gets whole years.
    years = range(
        days_of_year(date_of(days[0]).year).start, days_of_year(date_of(days[-1]).year).stop
    )
    crop_days = overlap(years, recorded)
    found["crop"] = place | {
        "start": str(date_of(crop_days[0])),
        "end": str(date_of(crop_days[-1])),
    }
    return found
