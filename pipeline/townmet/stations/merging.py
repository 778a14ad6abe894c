"""Joining the files' rows.

Where a station and day come twice, each variable takes its last value.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.common.geodesy import find_others, groups_within
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations, Origins
from townmet.stations.records import Records, Site, climate_id

_ROW_BITS, _STATION_BITS = 28, 18  # room for limits.ROWS and limits.STATIONS


@dataclass(frozen=True)
class Numbering:
    """One numbering of the sites and lines of all parts, so that they can be merged in groups."""

    sites: list[Site]
    origins: Origins
    file_of_part: dict[int, int]

    @classmethod
    def of(cls, parts: Iterable[tuple[int, Records]]) -> "Numbering":
        known: dict[tuple[str, float, float, float], Site] = {}
        files: list[str] = []
        last_lines, file_of_part, rows = [0], {}, 0
        for number, part in parts:
            known |= {
                _key(part.sites[k]): part.sites[k] for k in np.flatnonzero(np.bincount(part.site))
            }
            if not (part.is_stretch and files[-1:] == [part.file]):
                files.append(part.file)
                last_lines.append(0)
            last_lines[-1] = max(last_lines[-1], int(part.line.max(initial=0)) + 1)
            file_of_part[number], rows = len(files) - 1, rows + part.rows
        if rows > limits.ROWS:
            raise InputError(
                f"The inputs have more rows than the limit of {limits.ROWS:,}. Run them in parts."
            )
        if len(known) > limits.STATIONS:
            raise InputError(
                f"The inputs have {len(known):,} stations or places; the limit is "
                f"{limits.STATIONS:,}."
            )
        origins = Origins(np.array(files, object), np.cumsum(last_lines)[:-1])
        return cls([known[key] for key in sorted(known)], origins, file_of_part)


def merge(numbered: dict[int, Records], numbering: Numbering, findings: Findings) -> Observations:
    """Merge the files' rows into one row for each station and day.

    `numbered` is emptied on the way, so that the rows are in memory only once.
    """
    sites, origins, parts = numbering.sites, numbering.origins, list(numbered.values())
    if not parts:
        return replace(Observations.of_nothing(), sites=sites, origins=origins)
    number = {_key(site): k for k, site in enumerate(sites)}
    site = np.concatenate(
        [np.array([number.get(_key(s), -1) for s in p.sites], "int32")[p.site] for p in parts]
    )
    starts = [np.uint32(origins.starts[numbering.file_of_part[k]]) for k in numbered]
    origin = np.concatenate([part.line + start for part, start in zip(parts, starts, strict=True)])
    numbered.clear()
    day = np.concatenate([part.day for part in parts])
    values = {}
    for name in observed_elements():
        if name in TEMPERATURES or any(name in part.values for part in parts):
            values[name] = np.concatenate([part.values_of(name) for part in parts])
            for part in parts:
                part.values.pop(name, None)
    parts.clear()
    all_rows = Observations(sites, site, day, values, dict.fromkeys(values, origin), origins)
    del site, day, origin
    return _one_row_a_station_day(all_rows, findings)


def join(parts: Sequence[Observations]) -> Observations:
    """Join the observations of several runs. A later part's files count as later files.

    Each row keeps its site, name and all, and each value keeps its file.
    """
    parts = [part for part in parts if len(part.day)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    known = {(_key(site), site.name): site for part in parts for site in part.sites}
    number = {key: k for k, key in enumerate(sorted(known))}
    site = [
        np.array([number[_key(s), s.name] for s in part.sites], "int32")[part.site]
        for part in parts
    ]
    files = [part.origins.files for part in parts]
    firsts = np.cumsum([0, *map(len, files)])
    values = {
        name: np.concatenate(
            [part.values.get(name, np.full(len(part.day), np.nan, "float32")) for part in parts]
        )
        for name in observed_elements()
        if any(name in part.values for part in parts)
    }
    origin: dict[str, Array] = {}
    for name in values:
        own = np.concatenate([p.file_numbers(name) + firsts[k] for k, p in enumerate(parts)])
        # Most elements come from the files of Tmax, and share its array to spare memory.
        origin[name] = origin["tmax"] if origin and np.array_equal(own, origin["tmax"]) else own
    all_rows = Observations(
        [known[key] for key in number],
        np.concatenate(site),
        np.concatenate([part.day for part in parts]),
        values,
        origin,
        Origins(np.concatenate(files), np.arange(firsts[-1])),
    )
    return _one_row_a_station_day(all_rows, Findings())


def sort_key(site: Site) -> tuple[object, ...]:
    """Sites go in order of id, by which equal distances are settled."""
    return *_key(site), site.name


def _key(site: Site) -> tuple[str, float, float, float]:
    return site.id, site.lat, site.lon, -np.inf if np.isnan(site.elevation) else site.elevation


def _one_row_a_station_day(all_rows: Observations, findings: Findings) -> Observations:
    station_of_site = np.unique([climate_id(s.id) for s in all_rows.sites], return_inverse=True)[1]
    order, repeats = _in_order(all_rows.day, station_of_site.astype("int32")[all_rows.site])
    merged = _reordered(all_rows, order)
    return _without_repeats(merged, repeats, findings) if repeats.any() else merged


def _reordered(rows: Observations, order: Array) -> Observations:
    """Put the rows in this order. To spare memory, the values are removed from `rows`."""
    values = {name: rows.values.pop(name)[order] for name in list(rows.values)}
    shared = {
        id(array): array[order] for array in {id(a): a for a in rows.origin.values()}.values()
    }
    origin = {name: shared[id(array)] for name, array in rows.origin.items()}
    return Observations(rows.sites, rows.site[order], rows.day[order], values, origin, rows.origins)


def one_station_a_place(observations: Observations, km: float, findings: Findings) -> Observations:
    """Merge stations within `km` of each other. Each element takes the latest file's value."""
    group = groups_within(observations.places, km)
    for first in np.flatnonzero(np.bincount(group) > 1):
        if len(ids := list(dict.fromkeys(observations.ids[group == first]))) > 1:
            reason = f"{', '.join(ids)} lie within {km:g} km, and count as one station"
            findings.add("note", "merged", reason, file="", station=ids[0])
    group = _groups_by_day(observations, km)
    # Within one file the later id wins, so that the order of its rows does not matter.
    order = np.lexsort((observations.site, group, observations.day))
    merged = _reordered(observations, order)
    repeats = np.append(False, (np.diff(merged.day) == 0) & (np.diff(group[order]) == 0))
    return _without_repeats(merged, repeats, Findings())


def _groups_by_day(observations: Observations, km: float) -> Array:
    """Give one number to the rows of a day that are joined by steps of at most `km`.

    Only stations that report that day are steps, so the span of a run has no say. A station without
    temperatures joins a thermometer beside it, but never makes two thermometers one.
    """
    site, count = observations.site, len(observations.sites)
    has_temperature = ~(
        np.isnan(observations.values["tmax"]) & np.isnan(observations.values["tmin"])
    )
    day_key = observations.day.astype("int64") * count
    row_of, steps = pd.Index(day_key + site), []
    for neighbour in find_others(observations.places, km).index.T:
        rows = np.flatnonzero(neighbour[site] >= 0)
        others = row_of.get_indexer(day_key[rows] + neighbour[site[rows]])
        follows = (others >= 0) & (has_temperature[others] | ~has_temperature[rows])
        steps.append((rows[follows], others[follows]))
    # Each row takes the lowest number that it can reach, and thermometers have the lower ones.
    group, before = np.where(has_temperature, site, site + count), np.arange(0)
    while not np.array_equal(group, before):
        before = group.copy()
        for rows, others in steps:
            group[rows] = np.minimum(group[rows], group[others])
    return group


def _in_order(day: Array, station: Array) -> tuple[Array, Array]:
    """Sort rows by day, station and position in the input.

    Returns the order, and which sorted rows have the station and day of the row before.
    """
    keys = (day - day.min()).astype("int64")
    keys <<= _STATION_BITS
    keys |= station
    keys <<= _ROW_BITS
    keys |= np.arange(len(day), dtype="int32")
    keys.sort()
    order = keys.astype("int32")
    order &= 2**_ROW_BITS - 1
    keys >>= _ROW_BITS
    return order, np.append(False, keys[1:] == keys[:-1])


def _without_repeats(all_rows: Observations, repeats: Array, findings: Findings) -> Observations:
    """Make one row of each row and its repeats. Each element takes its latest file's last value.

    The row has the place of its Tmax, or else of the first element that has a value.
    """
    group = np.cumsum(~repeats, dtype="int32") - 1
    is_last = np.append(~repeats[1:], True)
    rivals = np.flatnonzero(repeats | ~is_last)

    def by_file(name: str) -> Array:
        rows = rivals[~np.isnan(all_rows.values[name][rivals])]
        return rows[np.argsort(all_rows.file_numbers(name, rows), kind="stable")]

    leading, values, origin = np.flatnonzero(is_last), {}, {}
    for rows in map(by_file, reversed(all_rows.values)):
        leading[group[rows]] = rows  # of several assignments to one cell, the last stays
    for name in reversed(all_rows.values):
        column, rows, winner = all_rows.values[name], by_file(name), leading.copy()
        winner[group[rows]] = rows
        values[name], origin[name] = column[winner], all_rows.origin[name][winner]
        lost = np.sort(rows[np.abs(column[rows] - values[name][group[rows]]) > 1e-3])
        later = all_rows.origins.of(origin[name][group[lost]])
        reasons = [
            f"replaced by {value:g} from {file}, line {line}"
            for value, file, line in zip(
                values[name][group[lost]], later["file"], later["line"], strict=True
            )
        ]
        all_rows.report(findings, "rejected", "duplicate", reasons, lost, name)
    values = dict(reversed(values.items()))
    site, day = all_rows.site[leading], all_rows.day[leading]
    return Observations(all_rows.sites, site, day, values, origin, all_rows.origins)


def report_places(observations: Observations, findings: Findings) -> None:
    """Report stations that have moved, and stations that share one place on the same day."""
    by_id, by_place = defaultdict(list), defaultdict(list)
    for k, site in enumerate(observations.sites):
        by_id[site.id].append(k)
        by_place[round(site.lat, 5), round(site.lon, 5)].append(k)
    moved = [ks for ks in by_id.values() if len({observations.sites[k][2:4] for k in ks}) > 1]
    shared = [ks for ks in by_place.values() if len(set(observations.ids[ks])) > 1]
    concerned = np.zeros(len(observations.sites), bool)
    concerned[[k for ks in moved + shared for k in ks]] = True
    if not concerned.any():
        return
    rows = np.flatnonzero(concerned[observations.site] & ~np.isnan(observations.values["tmax"]))
    rows = rows[np.argsort(observations.site[rows], kind="stable")]
    rows_of = np.split(rows, np.searchsorted(observations.site[rows], np.arange(1, len(concerned))))
    for k in (k for ks in moved for k in ks):
        site = observations.sites[k]
        reason = (
            "the station has several places; "
            f"each day uses its own, from here {site.lat:g}, {site.lon:g}"
        )
        observations.report(findings, "note", "moved", reason, rows_of[k][:1], "tmax")
    for ks in shared:
        days, counts = np.unique(
            observations.day[np.concatenate([rows_of[k] for k in ks])], return_counts=True
        )
        reason = (
            f"stations {', '.join(dict.fromkeys(observations.ids[ks]))} report from one place; "
            "all are used"
        )
        for k in ks:
            together = rows_of[k][np.isin(observations.day[rows_of[k]], days[counts > 1])]
            observations.report(findings, "note", "same_place", reason, together[:1], "tmax")
