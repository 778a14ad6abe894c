"""Joining the files' rows.

Where a station and day come twice, each variable takes its last value.
"""

from collections import defaultdict

import numpy as np

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements
from townmet.stations.findings import Findings
from townmet.stations.ids import climate_id
from townmet.stations.observations import Observations, Origins
from townmet.stations.records import Records, Site

_ROW_BITS, _STATION_BITS = 28, 18  # room for limits.ROWS and limits.STATIONS


def merge(parts: list[Records], findings: Findings) -> Observations:
    """`parts` is emptied on the way, so that the rows are in memory only once."""
    if sum(len(part.day) for part in parts) > limits.ROWS:
        raise InputError(
            f"The inputs have more rows than the limit of {limits.ROWS:,}. Run them in parts."
        )
    sites, site = _all_sites(parts)
    starts = np.cumsum([0] + [int(part.line.max(initial=0)) + 1 for part in parts])
    origins = Origins(np.array([part.file for part in parts], object), starts[:-1])
    origin = np.concatenate(
        [p.line + np.uint32(start) for p, start in zip(parts, starts, strict=False)]
    )
    day = np.concatenate([part.day for part in parts])
    values = {
        name: np.concatenate(
            [p.values.pop(name, np.broadcast_to(np.float32("nan"), len(p.day))) for p in parts]
        )
        for name in observed_elements()
        if any(name in part.values for part in parts)
    }
    parts.clear()
    order, repeats = _in_order(
        day, np.unique([climate_id(s.id) for s in sites], return_inverse=True)[1], site
    )
    site = site[order]
    day = day[order]
    origin = origin[order]
    for name in values:
        values[name] = values[name][order]
    merged = Observations(sites, site, day, values, dict.fromkeys(values, origin), origins)
    if repeats.any():
        merged = _without_repeats(merged, repeats, findings)
    _report_places(merged, findings)
    return merged


def _all_sites(parts: list[Records]) -> tuple[list[Site], Array]:
    def key(site: Site) -> tuple[str, float, float, float]:
        return site.id, site.lat, site.lon, -np.inf if np.isnan(site.elevation) else site.elevation

    used = [np.flatnonzero(np.bincount(part.site)) for part in parts]
    known = {
        key(part.sites[k]): part.sites[k] for part, ks in zip(parts, used, strict=True) for k in ks
    }
    if len(known) > limits.STATIONS:
        raise InputError(
            f"The inputs have {len(known):,} stations or places; the limit is {limits.STATIONS:,}."
        )
    number = {site: k for k, site in enumerate(sorted(known))}
    site = [
        np.array([number.get(key(s), -1) for s in part.sites], "int32")[part.site] for part in parts
    ]
    return [known[site] for site in number], np.concatenate(site)


def _in_order(day: Array, station_of_site: Array, site: Array) -> tuple[Array, Array]:
    """The order by day, station and position in the input; and which rows then repeat the one
    before.
    """
    keys = (day - day.min()).astype("int64")
    keys <<= _STATION_BITS
    keys |= station_of_site.astype("int32")[site]
    keys <<= _ROW_BITS
    keys |= np.arange(len(day), dtype="int32")
    keys.sort()
    order = keys.astype("int32")
    order &= 2**_ROW_BITS - 1
    keys >>= _ROW_BITS
    return order, np.append(False, keys[1:] == keys[:-1])


def _without_repeats(all_rows: Observations, repeats: Array, findings: Findings) -> Observations:
    group = np.cumsum(~repeats, dtype="int32") - 1
    last = np.flatnonzero(np.append(~repeats[1:], True))
    site, values, origin = all_rows.site[last], {}, {}
    for name in reversed(all_rows.values):  # Tmax last, so that the row's place is that of its Tmax
        column = all_rows.values[name]
        rows = np.flatnonzero(~np.isnan(column))
        winner = last.copy()
        winner[group[rows]] = rows  # of several assignments to one cell, the last stays
        values[name], origin[name] = column[winner], all_rows.origin[name][winner]
        site = np.where(np.isnan(values[name]), site, all_rows.site[winner])
        lost = rows[np.abs(column[rows] - values[name][group[rows]]) > 1e-3]
        later = all_rows.origins.of(origin[name][group[lost]])
        reasons = [
            f"replaced by {value:g} from {file}, line {line}"
            for value, file, line in zip(
                values[name][group[lost]], later["file"], later["line"], strict=True
            )
        ]
        all_rows.report(findings, "rejected", "duplicate", reasons, lost, name)
    values = dict(reversed(values.items()))
    return Observations(all_rows.sites, site, all_rows.day[last], values, origin, all_rows.origins)


def _report_places(observations: Observations, findings: Findings) -> None:
    """Stations with several places, and places with several stations on one day."""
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
