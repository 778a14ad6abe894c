"""Stations whose place or elevation does not fit the targets or the terrain.

These checks only report.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from townmet.common.arrays import Array, first_rows
from townmet.common.geodesy import Places, in_range
from townmet.stations.findings import Action, Findings
from townmet.stations.observations import Observations
from townmet.townships.survey import list_townships, township_at
from townmet.townships.targets import places_of

_TOWNSHIP_DEGREES = (0.087, 0.15)  # about one township, north to south and east to west
_SPARE_M = 300.0


def report_out_of_range(
    observations: Observations, targets: pd.DataFrame, radius_km: float, findings: Findings
) -> None:
    """Report stations that are in range of no target.

    A station is suspect if a wrong sign, or swapped coordinates, would explain its distance.
    """
    points = places_of(targets)
    near = in_range(observations.places, points, radius_km)
    far, places = np.flatnonzero(~near), observations.places[~near]
    slips = {
        "is the longitude's sign wrong": Places(places.lat, -places.lon, places.elevation),
        "is the latitude's sign wrong": Places(-places.lat, places.lon, places.elevation),
        "are latitude and longitude swapped": Places(
            places.lon.clip(-90, 90), places.lat, places.elevation
        ),
    }
    reasons = np.array(
        [
            f"at {y:g}, {x:g} it is over {radius_km:g} km from every target"
            for y, x in np.c_[places.lat, places.lon]
        ],
        object,
    )
    left = np.ones(len(far), bool)  # those that no slip explains so far
    whose = "" if "meridian" in targets else ", here or in the targets"
    for slip, mended in slips.items() if len(far) else ():
        fits = left & in_range(mended, points, radius_km)
        _report(
            observations,
            findings,
            "suspect",
            "place",
            far[fits],
            reasons[fits] + f": {slip}{whose}?",
        )
        left &= ~fits
    _report(observations, findings, "note", "out_of_range", far[left], reasons[left])


def report_odd_elevations(observations: Observations, findings: Findings) -> None:
    """Report Alberta stations far above or below the townships around them, as if given in feet.

    Valleys and peaks depart from a township's mean, so rough country is allowed its own relief once
    more.
    """
    places = observations.places
    north, east = (np.mgrid[-1:2, -1:2].reshape(2, -1).T * _TOWNSHIP_DEGREES).T
    around = township_at(places.lat[:, None] + north, places.lon[:, None] + east)
    inside = np.flatnonzero(around[:, 4] >= 0)
    heights = np.append(list_townships()["elevation"], np.nan)[around[inside]]
    low, high, own = (
        np.nanmin(heights, axis=1),
        np.nanmax(heights, axis=1),
        places.elevation[inside],
    )
    odd = np.maximum(low - own, own - high) > _SPARE_M + high - low
    reasons = [
        f"its elevation is {metres:g} m, where townships lie at {least:g} to {most:g} m: "
        "is it in feet, or mistyped?"
        for metres, least, most in np.c_[own, low, high][odd]
    ]
    _report(observations, findings, "suspect", "elevation", inside[odd], reasons)


def _report(
    observations: Observations,
    findings: Findings,
    action: Action,
    check: str,
    sites: Array,
    reasons: Sequence[str] | Array,
) -> None:
    """Add a finding for each site, at the site's first row."""
    has_rows = np.isin(sites, observations.site)
    sites, reasons = sites[has_rows], np.array(reasons, object)[has_rows]
    if len(sites):
        rows = first_rows(observations.site, len(observations.sites))[sites]
        where = observations.origins.of(observations.origin["tmax"][rows])
        findings.add(action, check, reasons, station=observations.ids[sites], **where)
