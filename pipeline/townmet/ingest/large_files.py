"""A file that was read in stretches gets the verdict that it would get whole.

The checks of whole files look at each station's series, and at shares of all rows. So the
stretches are regrouped until each has whole series. What the file would show, some group then
shows too, and only in that case is the file put together in memory.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from townmet.common.errors import InputError
from townmet.common.shelf import Shelf
from townmet.stations.findings import Findings
from townmet.stations.records import Records, Site, climate_id


def regroup_by_station(parts: Shelf[Records]) -> None:
    """Share each large file's stations out among as many parts as it has stretches."""
    for numbers in _stretches_of_files(parts):
        sites = {repr(site): site for k in numbers for site in parts[k].sites}
        site_numbers = {key: number for number, key in enumerate(sites)}
        stations: dict[str, int] = {}
        station_of_site = np.array(
            [stations.setdefault(_station(site), len(stations)) for site in sites.values()]
        )
        group_of_site = station_of_site * len(numbers) // len(stations)
        pieces = [Shelf[Records](parts.on_disk, lambda piece: piece.rows, 0) for _ in numbers]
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
    parts: Shelf[Records], check: Callable[[Records, Findings], object]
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


def _stretches_of_files(parts: Shelf[Records]) -> list[list[int]]:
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
