"""Checking a long record in little memory, with the same result as if it were held whole.

A large file is read in stretches. The checks of whole files look at each station's series, and at
shares of all rows, so the stretches are regrouped until each has whole series. What the file would
show, some group then shows too, and only in that case is the file put together in memory.

The rows of all files are then merged a few years at a time, while the others wait on disk.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from townmet.checks.single_values import STUCK_DAYS
from townmet.common.arrays import first_rows
from townmet.common.days import split_days
from townmet.common.errors import InputError
from townmet.common.spill import SpillStore
from townmet.stations.findings import Findings
from townmet.stations.merging import Numbering, merge
from townmet.stations.observations import Observations
from townmet.stations.records import Records, Site, climate_id

_ROWS_AT_ONCE = 1_200_000


# Large files


def regroup_by_station(parts: SpillStore[Records]) -> None:
    """Share each large file's stations out among as many parts as it has stretches."""
    for numbers in _stretches_of_files(parts):
        sites = {repr(site): site for k in numbers for site in parts[k].sites}
        site_numbers = {key: number for number, key in enumerate(sites)}
        stations: dict[str, int] = {}
        station_of_site = np.array(
            [stations.setdefault(_station(site), len(stations)) for site in sites.values()]
        )
        group_of_site = station_of_site * len(numbers) // len(stations)
        pieces = [SpillStore[Records](parts.on_disk, lambda piece: piece.rows, 0) for _ in numbers]
        for k in numbers:
            part = parts[k]
            site = np.array([site_numbers[repr(s)] for s in part.sites], "int32")[part.site]
            part, group = replace(part, sites=[], site=site), group_of_site[site]
            for number, own in enumerate(pieces):
                own.append(part.where(group == number))
        for k in numbers:
            parts[k] = _end_to_end(list(pieces.pop(0).values()), list(sites.values()))


def _station(site: Site) -> str:
    return climate_id(site.id) or site.name


def join_files_in_doubt(
    parts: SpillStore[Records], check: Callable[[Records, Findings], object]
) -> None:
    """Put a large file together if the check finds fault with any of its parts."""

    def passes(part: Records) -> bool:
        findings = Findings()
        copy = replace(part, values={n: v.copy() for n, v in part.values.items()}, doubts={})
        try:
            check(copy, findings)
        except InputError:
            return False
        return not findings.counts() and not copy.doubts

    for numbers in _stretches_of_files(parts):
        if not all(passes(parts[k]) for k in numbers):
            groups = [parts[numbers[0]], *map(parts.pop, numbers[1:])]
            # Each group has had the places of its own stations looked up.
            sites = list(groups[0].sites)
            for group in groups:
                for number in np.unique(group.site):
                    sites[number] = group.sites[number]
            whole = _end_to_end(groups, sites)
            parts[numbers[0]] = replace(whole.take(np.argsort(whole.line)), is_stretch=False)


def _stretches_of_files(parts: SpillStore[Records]) -> list[list[int]]:
    numbers = defaultdict(list)
    for k, part in parts.items():
        if part.is_stretch:
            numbers[part.file].append(k)
    return list(numbers.values())


def _end_to_end(pieces: Sequence[Records], sites: list[Site]) -> Records:
    """Pieces that number their sites alike, as one."""
    return replace(
        pieces[0],
        sites=sites,
        site=np.concatenate([piece.site for piece in pieces]),
        day=np.concatenate([piece.day for piece in pieces]),
        line=np.concatenate([piece.line for piece in pieces]),
        values={
            name: np.concatenate([piece.values_of(name) for piece in pieces])
            for name in pieces[0].values
        },
        time=None,
        zone=None,
    )


# Groups of years


def groups_of_years(rows_by_day: Counter[int], days: range, is_long: bool) -> list[range]:
    """Cut the days at New Year into spans, each with as many rows as can be checked at once."""
    spans: list[range] = []
    room = 0
    for year in split_days(days, "Y") if is_long else filter(None, [days]):
        if (rows := sum(rows_by_day[day] for day in year)) > max(room, 0) or not spans:
            spans.append(year)
            room = _ROWS_AT_ONCE
        spans[-1], room = range(spans[-1].start, year.stop), room - rows
    return spans


def merged(
    parts: SpillStore[Records], spans: Sequence[range]
) -> Iterator[tuple[range, Observations, Findings]]:
    """Empty `parts` into each span's rows, with the days around it that show a stuck sensor."""
    arounds = [range(span.start - STUCK_DAYS, span.stop + STUCK_DAYS) for span in spans]
    pieces = [SpillStore[Records](parts.on_disk, lambda part: part.rows) for _ in spans]

    def sorted_into_spans() -> Iterator[tuple[int, Records]]:
        for k in parts:
            part = parts.pop(k)
            is_used = np.full(part.rows, False)
            for around, own in zip(arounds, pieces, strict=True):
                if (is_in := (part.day >= around.start) & (part.day < around.stop)).any():
                    own[k], is_used = part.where(is_in), is_used | is_in
            yield k, part.where(is_used)

    numbering = Numbering.of(sorted_into_spans())
    for span in spans:
        findings = Findings()
        yield span, merge(dict(pieces.pop(0)), numbering, findings), findings.within(span)


def rows_that_show_places(observations: Observations, days: range) -> Observations:
    """The rows that the checks of places need: first rows, and all of sites that share a place."""
    own = observations.take(observations.rows(days))
    places = np.c_[own.places.lat, own.places.lon].round(5)
    _, place, sites_there = np.unique(places, return_inverse=True, return_counts=True, axis=0)
    is_kept = (sites_there[place.ravel()] > 1)[own.site]
    with_tmax = np.flatnonzero(~np.isnan(own.values["tmax"]))
    is_kept[first_rows(own.site, len(own.sites))] = True
    if len(with_tmax):
        is_kept[with_tmax[first_rows(own.site[with_tmax], len(own.sites))]] = True
    return own.take(is_kept)


def one_after_another(groups: Sequence[Observations]) -> Observations:
    """The temperatures of groups that share their numbering, as one."""
    if len(groups) == 1:
        return groups[0]
    site, day, tmax, origin = (
        np.concatenate(columns)
        for columns in zip(
            *((g.site, g.day, g.values["tmax"], g.origin["tmax"]) for g in groups), strict=True
        )
    )
    return Observations(
        groups[0].sites, site, day, {"tmax": tmax}, {"tmax": origin}, groups[0].origins
    )
