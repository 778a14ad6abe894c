"""Giving each station a place: its own, or one from a station list by id or by name."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from townmet.common import limits
from townmet.common.errors import InputError, counted
from townmet.common.geodesy import Places, distances_km
from townmet.stations.findings import Findings
from townmet.stations.ids import climate_id
from townmet.stations.records import Records, Site, StationList
from townmet.tables.headers import plain

_SAME_STATION_KM = 5.0


def places_of_sites(sites: Sequence[Site]) -> Places:
    return Places(*np.array([site[2:] for site in sites], float).reshape(-1, 3).T)


class StationLists:
    """Station lists. Of those that know a station, the last one given decides."""

    def __init__(self, lists: Sequence[StationList]) -> None:
        self._lists = lists[::-1]
        self._indexes: dict[tuple[int, str], dict[str, list[Site]]] = {}

    def find(self, site: Site) -> tuple[str, list[Site]]:
        """The list that knows the station, and its distinct entries for it."""
        ways: dict[str, Callable[[Site], str]] = {
            "name": lambda entry: plain(entry.name) or entry.name
        }
        if site.id:
            ways = {
                "id": lambda entry: entry.id,
                "alias": lambda entry: climate_id(entry.id).removesuffix(".0").upper(),
            }
        for number, listing in enumerate(self._lists):
            for way, key in ways.items():
                if (number, way) not in self._indexes:
                    index = self._indexes[number, way] = defaultdict(list)
                    for entry in listing.sites:
                        index[key(entry)].append(entry)
                if entries := self._indexes[number, way].get(key(site)):
                    return listing.file, list({(e.id, repr(e[2:])): e for e in entries}.values())
        return "", []


def locate(records: Records, station_lists: StationLists, findings: Findings) -> Records:
    """The records with every station placed.

    Those with no place, or an impossible one, are reported and left out.
    """
    rows = np.bincount(records.site, minlength=len(records.sites))
    sites, placed = list(records.sites), np.zeros(len(records.sites), bool)
    for k in np.flatnonzero(rows):
        site, doubt = _with_listed_details(sites[k], station_lists, records.file)
        if site.elevation < limits.LOWEST_M or site.elevation > limits.HIGHEST_M:
            doubt = f"the elevation {site.elevation:g} m is impossible, and is taken as unknown"
            site = site._replace(elevation=np.nan)
        fault = _fault(site)
        if fault or doubt:
            reason = f"{fault}; {counted(rows[k], 'row')} left out" if fault else doubt
            where = {
                "file": records.file,
                "line": records.line[np.argmax(records.site == k)],
                "station": site.id,
            }
            findings.add("rejected" if fault else "suspect", "place", reason, **where)
        sites[k], placed[k] = (
            site._replace(lon=site.lon - 360 if site.lon > 180 else site.lon),
            not fault,
        )
    return replace(records, sites=sites).where(placed[records.site])


def _with_listed_details(site: Site, station_lists: StationLists, file: str) -> tuple[Site, str]:
    listing, entries = station_lists.find(site)
    has_place = not np.isnan(site.lat + site.lon)
    if len(entries) > 1 and not has_place:
        candidates = "; ".join(f"{e.id} {e.name} at {e.lat:g}, {e.lon:g}" for e in entries[:20])
        raise InputError(
            f"{file}: the station {site.id or site.name!r} matches several in {listing}: "
            f"{candidates}. "
            "Give a further --stations file with only the one that you mean; the last list decides."
        )
    if len(entries) != 1:
        return site._replace(id=site.id or site.name), ""
    listed = entries[0]._replace(
        id=site.id or entries[0].id or site.name, name=site.name or entries[0].name
    )
    if has_place:
        km = (
            distances_km(places_of_sites([site]), places_of_sites([listed]))[0, 0]
            if not _fault(site)
            else 0
        )
        if km > _SAME_STATION_KM:
            doubt = f"it lies {km:.0f} km from its place in {listing}; this file's place is used"
            return site._replace(id=listed.id), doubt
        listed = listed._replace(lat=site.lat, lon=site.lon)
    return listed if np.isnan(site.elevation) else listed._replace(elevation=site.elevation), ""


def _fault(site: Site) -> str:
    if np.isnan(site.lat) or np.isnan(site.lon):
        return "no place is known for this station, from these rows or a station list"
    if site.lat == site.lon == 0:
        return "its place is 0, 0"
    if abs(site.lat) > 90 or not -180 <= site.lon <= 360:
        hint = (
            ": are latitude and longitude swapped?"
            if abs(site.lon) <= 90 and abs(site.lat) <= 180
            else ""
        )
        return f"latitude {site.lat:g}, longitude {site.lon:g} is no place on Earth{hint}"
    return ""
