"""Giving each station a place: its own, or one from a station list by id or by name."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from townmet.common import limits
from townmet.common.errors import InputError, counted
from townmet.common.geodesy import Places, distances_km, groups_within
from townmet.common.spill import SpillStore
from townmet.parsing.headers import plain
from townmet.stations.findings import Action, Findings
from townmet.stations.records import Records, Site, StationList, climate_id

_SAME_STATION_KM = 5.0
_KEYS: dict[str, Callable[[Site], str]] = {
    "id": lambda site: site.id,
    "alias": lambda site: climate_id(site.id).removesuffix(".0").upper(),
    "name": lambda site: plain(site.name) or site.name,
}


def places_of_sites(sites: Sequence[Site]) -> Places:
    return Places(*np.array([site[2:] for site in sites], float).reshape(-1, 3).T)


class StationLists:
    """The station lists, for looking stations up. The last list that has a station decides."""

    def __init__(self, lists: Sequence[StationList], remembered: Sequence[Site] = ()) -> None:
        """The `remembered` sites serve only for stations that would else have no place."""
        self._lists = [*lists[::-1], StationList("the archive", list(remembered))]
        self._indexes: dict[tuple[int, str], dict[str, list[Site]]] = {}

    def find(self, site: Site) -> tuple[str, list[Site]]:
        """Look a station up. Returns the list's name, and its distinct entries for the station."""
        sought = [site]
        if not (site.id and site.name) and not _has_place(site):
            # A column of names may hold ids, and a column of ids names.
            sought.append(Site(site.name, site.id))
        *given, remembered = enumerate(self._lists)
        ways = [*product(sought, given), *product([] if _has_place(site) else sought, [remembered])]
        for each, (number, listing) in ways:
            for way in ("id", "alias") if each.id else ("name",):
                if entries := self._index(number, way).get(_KEYS[way](each)):
                    return listing.file, list({(e.id, repr(e[2:])): e for e in entries}.values())
        return "", []

    def by_internal_id(self, site: Site) -> Site | None:
        """Look a station up by ECCC's "Station ID".

        A bare number is weak evidence, so a station that has a name must match by name too.
        """
        for number in range(len(self._lists)):
            for entry in self._index(number, "internal").get(site.id.removesuffix(".0"), []):
                if not site.name or plain(site.name) == plain(entry.name):
                    return entry
        return None

    def _index(self, number: int, way: str) -> dict[str, list[Site]]:
        if (number, way) not in self._indexes:
            listing = self._lists[number]
            keys = listing.internal_ids if way == "internal" else map(_KEYS[way], listing.sites)
            index = self._indexes[number, way] = defaultdict(list)
            for key, entry in zip(keys, listing.sites, strict=False):
                index[key].append(entry)
            index.pop("", None)
        return self._indexes[number, way]


def refuse_unidentified(parts: Iterable[Records], station_lists: StationLists) -> None:
    """Stop for a file that names no station, or one that several entries of a list could be."""
    _refuse_ambiguous((_with_station_from_its_name(p, station_lists) for p in parts), station_lists)


def locate_all(parts: SpillStore[Records], station_lists: StationLists, findings: Findings) -> None:
    """Name and place every station of the parts. Those with no place are left out."""
    namesakes: dict[str, set[tuple[float, float]]] = defaultdict(set)
    for k, part in parts.items():
        parts[k] = part = _locate(
            _with_station_from_its_name(part, station_lists), station_lists, findings
        )
        for site in part.sites:
            if site.id and site.id == site.name and not _fault(site):
                namesakes[site.id].add((site.lat, site.lon))
    if ids := _ids_of_namesakes(namesakes, findings):
        for k, part in parts.items():
            sites = [s._replace(id=ids.get((s.id, s.lat, s.lon), s.id)) for s in part.sites]
            parts[k] = replace(part, sites=sites)


def _has_place(site: Site) -> bool:
    return not math.isnan(site.lat + site.lon)


def _with_station_from_its_name(records: Records, station_lists: StationLists) -> Records:
    """Identify the station of a file that names none, by the name of the file, sheet or logger."""
    if not records.station_names or any(site.id or site.name for site in records.sites):
        return records
    names = [name for name in records.station_names if name]
    guesses = [guess for name in names for guess in (Site(name), Site("", name))]
    known = next((guess for guess in guesses if station_lists.find(guess)[1]), None)
    if known is None and not any(map(_has_place, records.sites)):
        raise InputError(
            f"{records.file} has no column for station_id, and no station list knows "
            f"{' or '.join(map(repr, names))}. Say which station it is with --set "
            "input.station_id=ID, or name the column with input.columns.station_id."
        )
    known = known or Site("", " ".join(reversed(names[-2:])))
    return replace(
        records, sites=[site._replace(id=known.id, name=known.name) for site in records.sites]
    )


def _refuse_ambiguous(parts: Iterable[Records], station_lists: StationLists) -> None:
    """Stop with every station that has no place of its own and several in a list."""
    phrases: dict[str, str] = {}
    for records in parts:
        for site in records.sites:
            listing, entries = ("", []) if _has_place(site) else station_lists.find(site)
            if len(entries) > 1:
                candidates = "; ".join(
                    f"{e.id} {e.name} at {e.lat:g}, {e.lon:g}" for e in entries[:20]
                )
                label = site.id or site.name
                phrase = (
                    f"{records.file}: the station {label!r} matches several in {listing}: "
                    f"{candidates}."
                )
                phrases.setdefault(label, phrase)
    if phrases:
        remedy = (
            "Give a further --stations file with only those that you mean; the last list decides."
        )
        raise InputError("\n".join([*phrases.values(), remedy]))


def _locate(records: Records, station_lists: StationLists, findings: Findings) -> Records:
    rows = np.bincount(records.site, minlength=len(records.sites))
    sites, placed = list(records.sites), np.zeros(len(records.sites), bool)
    for k in np.flatnonzero(rows):
        site, doubt = _with_listed_details(sites[k], station_lists)
        if site.elevation < limits.LOWEST_M or site.elevation > limits.HIGHEST_M:
            doubt = f"the elevation {site.elevation:g} m is impossible, and is taken as unknown"
            site = site._replace(elevation=np.nan)
        fault = _fault(site)
        if fault or doubt:
            reason = f"{fault}; {counted(rows[k], 'row')} left out" if fault else doubt
            line = records.line[np.argmax(records.site == k)]
            action: Action = "rejected" if fault else "suspect"
            findings.add(action, "place", reason, file=records.file, line=line, station=site.id)
        sites[k] = site._replace(lon=site.lon - 360 if site.lon > 180 else site.lon)
        placed[k] = not fault
    return replace(records, sites=sites).where(placed[records.site])


def _ids_of_namesakes(
    namesakes: Mapping[str, set[tuple[float, float]]], findings: Findings
) -> dict[tuple[str, float, float], str]:
    """Make ids for distant stations that share a name and have no id, by adding their places."""
    ids = {}
    for name, found in namesakes.items():
        points = sorted(found)
        if len(points) == 1:
            continue
        groups = groups_within(
            places_of_sites([Site("", "", *point) for point in points]), _SAME_STATION_KM
        )
        if groups.any():
            for point, group in zip(points, groups, strict=True):
                ids[name, *point] = "{} ({:g}, {:g})".format(name, *points[group])
            reason = (
                f"{len(set(groups))} stations far apart have this name; each keeps its own days"
            )
            findings.add("note", "same_name", reason, file="", station=name)
    return ids


def _with_listed_details(site: Site, station_lists: StationLists) -> tuple[Site, str]:
    """Complete a site from the station lists. Also returns a warning if the places disagree."""
    listing, entries = station_lists.find(site)
    if not entries and not _has_place(site) and (entry := station_lists.by_internal_id(site)):
        site, entries = site._replace(id=entry.id), [entry]
    as_given = site._replace(id=site.id or site.name)
    if len(entries) != 1:
        return as_given, ""
    if site.id and _KEYS["alias"](site) != _KEYS["alias"](entries[0]):  # its id is a name
        site = site._replace(id="", name=site.id)
    listed = entries[0]._replace(
        id=site.id or entries[0].id or site.name, name=site.name or entries[0].name
    )
    if _has_place(site):
        km = 0.0 if _fault(site) else _km_between(site[2:4], listed[2:4])
        if km > _SAME_STATION_KM:
            return (
                as_given,
                f"it lies {km:.0f} km from its place in {listing}; this file's place is used",
            )
        listed = listed._replace(lat=site.lat, lon=site.lon)
    return listed if math.isnan(site.elevation) else listed._replace(elevation=site.elevation), ""


@lru_cache(maxsize=2**12)
def _km_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    places = places_of_sites([Site("", "", *one), Site("", "", *other)])
    return float(distances_km(places, places)[0, 1])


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
