"""A station whose list gives it a new place keeps the old one on the days already stored."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from townmet.archive.layout import year_paths
from townmet.archive.verification import verified_file
from townmet.common.days import date_of
from townmet.common.warning import warn
from townmet.stations.merging import join
from townmet.stations.observations import Observations
from townmet.stations.records import Site


def with_stored_places(folder: Path, given: Observations) -> Observations:
    """A day that comes late takes the place of the next one that is stored."""
    if not len(given.day):
        return given
    years = range(date_of(given.day[0] - 31).year, date_of(given.day[-1]).year + 1)
    files = [
        verified_file(path, year, False)
        for year, path in year_paths(folder).items()
        if year in years
    ]
    now = {site.id: site for site in given.sites}
    about = filter(None, (file.about_observations() for file in files))
    moved = {
        s.id for each in about for s in each.sites if s.id in now and _place(s) != _place(now[s.id])
    }
    if not moved:
        return given
    stored = join([year.given for file in files if (year := file.observations())])
    sites, site_of_row = list(given.sites), given.site.copy()
    for station in sorted(moved):
        before, rows = stored.rows_of(station, stored.span), given.rows_of(station, given.span)
        _announce(
            stored.sites[stored.site[before[-1]]],
            given.sites[given.site[rows[-1]]],
            stored.day[before[-1]],
        )
        past = rows[given.day[rows] <= stored.day[before[-1]]]
        then = stored.site[before[np.searchsorted(stored.day[before], given.day[past])]]
        for number in np.unique(then):
            site_of_row[past[then == number]] = len(sites)
            sites.append(stored.sites[number])
    # Sites go in order of id, by which equal distances are settled.
    keys = [(site.id, _place(site), site.name) for site in sites]
    distinct = dict(sorted(zip(keys, sites, strict=True), key=lambda pair: pair[0]))
    numbers = {key: number for number, key in enumerate(distinct)}
    site_of_row = np.array([numbers[key] for key in keys], "int32")[site_of_row]
    return replace(given, sites=list(distinct.values()), site=site_of_row)


def _place(site: Site) -> str:
    height = "" if np.isnan(site.elevation) else f" and {site.elevation:g} m"
    return f"{site.lat:.10g}, {site.lon:.10g}{height}"


def _announce(before: Site, now: Site, last_day: int) -> None:
    if _place(before) != _place(now):
        warn(
            f"Station {now.id} is now at {_place(now)}; it was at {_place(before)}. Its days up to "
            f"{date_of(last_day)} keep the old place. If that was a mistake, give those days to "
            "`townmet run`.",
            f"moved {now.id} {_place(now)}",
        )
