"""Each station's years as wholes: a wrong unit, days that run one off, a year copied from
another.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from townmet.checks import neighbour_series
from townmet.checks.daily_values import NEIGHBOURHOOD_KM
from townmet.checks.overrides import Override
from townmet.common.arrays import Array, first_rows
from townmet.common.days import date_of, days_of_year, overlap, split_days
from townmet.common.errors import InputError
from townmet.common.geodesy import Neighbours
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations

_COPIED_MONTHS = 2
_WIND_FACTOR, _WIND_DAYS = 3, 20


class _Year(NamedTuple):
    days: range
    sites: Array
    tmax: Array  # (site, day)
    first_rows: Array  # of each site, in the observations


class YearSummary(NamedTuple):
    """Enough of a year to tell whether another is a copy of it."""

    year: int
    first_rows: Observations  # one for each site
    signatures: Array  # (those sites, month)


def judge_series(
    observations: Observations,
    within: range,
    implausible: str,
    overrides: Sequence[Override],
    findings: Findings,
) -> list[YearSummary]:
    """Stop for a file that is plainly in a wrong unit. All else here is only reported."""
    summaries = []
    for days in observations.years(within):
        sites = observations.sites_on(days)
        rows, cells = observations.cells(days, sites)
        tmax = np.full((len(sites), len(days)), np.nan, "float32")
        tmax.reshape(-1)[cells] = observations.values["tmax"][rows]
        for line in overrides:  # the operator has spoken for these
            if "tmax" in line.elements_of(observations):
                own = observations.rows_of(line.station_id, overlap(line.days, days))
                tmax.reshape(-1)[cells[own - rows[0]]] = np.nan
        site_of_row = cells // len(days)
        year = _Year(days, sites, tmax, rows[first_rows(site_of_row, len(sites))])
        others = observations.others_near(sites, tmax, NEIGHBOURHOOD_KM)
        theirs = neighbour_series.mean_of_neighbours(tmax, others)
        _judge_units(observations, year, theirs, implausible, findings)
        if (elsewhere := _in_other_files(observations, year, others)) is not others:
            of_other_files = neighbour_series.mean_of_neighbours(tmax, elsewhere)
            _judge_units(observations, year, of_other_files, implausible, findings)
        _report_days_off(observations, year, theirs, findings)
        firsts = observations.take(year.first_rows)
        summaries.append(YearSummary(date_of(days.start).year, firsts, _month_signatures(year)))
    return summaries


def _in_other_files(observations: Observations, year: _Year, others: Neighbours) -> Neighbours:
    """Only the neighbours from another file. A file's own stations share its unit."""
    origin = observations.origin["tmax"][year.first_rows]
    file = np.searchsorted(observations.origins.starts, origin, side="right")
    if file.min() == file.max():
        return others
    return others.where(file[others.index] != file[:, None])


def _judge_units(
    observations: Observations, year: _Year, theirs: Array, implausible: str, findings: Findings
) -> None:
    far = np.flatnonzero(neighbour_series.mean_gap(year.tmax, theirs) > neighbour_series.FAR_C)
    for misreading in neighbour_series.MISREADINGS if len(far) else ():
        likely, plain = neighbour_series.looks_misread(year.tmax[far], theirs[far], misreading)
        reason = (
            f"beside its neighbours' on the same days, its temperatures look like {misreading.name}"
        )
        file_of_site = observations.origins.of(observations.origin["tmax"][year.first_rows])["file"]
        in_misread_files = [
            k
            for k in far[plain]
            if np.count_nonzero(file_of_site[far[likely]] == file_of_site[k])
            > np.count_nonzero(file_of_site == file_of_site[k]) / 2
        ]
        if in_misread_files and implausible == "stop":
            row, file = year.first_rows[in_misread_files[:1]], file_of_site[in_misread_files[0]]
            raise InputError(
                f"{file}: station {observations.ids[observations.site[row]][0]} in "
                f"{date_of(year.days.start).year}: {reason}, or else theirs are wrong. Give each "
                "file its own unit, in its header or a [[sources]] entry. If the values are true, "
                "set qc.implausible=report."
            )
        observations.report(
            findings, "suspect", "implausible", reason, year.first_rows[far[likely]], "tmax"
        )


def report_odd_winds(observations: Observations, days: range, findings: Findings) -> None:
    """A sheltered site in km/h looks like a windy one in m/s, but for its neighbours."""
    if "wind" not in observations.values:
        return
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    wind = observations.matrices(["wind"], days, sites)["wind"]
    others = observations.others_near(sites, wind, NEIGHBOURHOOD_KM)
    theirs = neighbour_series.mean_of_neighbours(wind, others)
    shared = ~np.isnan(wind + theirs)
    own, around = (np.where(shared, speeds, 0).sum(axis=1) for speeds in (wind, theirs))
    is_odd = (shared.sum(axis=1) >= _WIND_DAYS) & (own > _WIND_FACTOR * around)
    first_day = is_odd[:, None] & shared & (shared.cumsum(axis=1) == 1)
    reason = f"its wind is over {_WIND_FACTOR:g} times its neighbours': is it in km/h?"
    flagged = rows[first_day.reshape(-1)[cells]]
    observations.report(findings, "suspect", "implausible", reason, flagged, "wind")


def _report_days_off(
    observations: Observations, year: _Year, theirs: Array, findings: Findings
) -> None:
    off = neighbour_series.days_off(year.tmax, theirs)
    for step, word in ((1, "after"), (-1, "before")):
        reason = (
            f"this year its Tmax comes a day {word} its neighbours'. If it or they are read in "
            f"the morning or stamped at the day's end, see input.day_shift={-step}"
        )
        observations.report(
            findings, "suspect", "day_offset", reason, year.first_rows[off == step], "tmax"
        )


def _month_signatures(year: _Year) -> Array:
    """For each site and month, a number that only the same first 28 days of Tmax would give.

    It is 0 where there are too few days, or too little change, to tell a copy from chance.
    """
    whole = days_of_year(date_of(year.days.start).year)
    values = np.full((len(year.sites), len(whole)), np.nan, "float32")
    values[:, year.days.start - whole.start : year.days.stop - whole.start] = year.tmax
    starts = np.array([month.start - whole.start for month in split_days(whole, "M")])
    values = values[:, starts[:, None] + np.arange(28)]
    weights = np.random.default_rng(0).integers(1, 2**40, 28)
    signatures = np.rint(np.nan_to_num(values).clip(-1e3, 1e3) * 100).astype("int64") @ weights
    changes = np.count_nonzero(np.abs(np.diff(values)) > 0, axis=2)
    return np.where(changes >= 14, signatures, 0)


def report_copied_years(years: Sequence[YearSummary], findings: Findings) -> None:
    if len(years) < 2:
        return
    table = np.zeros((len(years), len(years[0].first_rows.sites), 12), "int64")
    for k, year in enumerate(years):
        table[k, year.first_rows.site] = year.signatures
    order = np.argsort(table, axis=0, kind="stable")
    in_order = np.take_along_axis(table, order, axis=0)
    same_months: dict[tuple[int, int, int], int] = defaultdict(int)
    for rank, site, month in np.argwhere((in_order[1:] == in_order[:-1]) & (in_order[1:] != 0)):
        same_months[order[rank, site, month], order[rank + 1, site, month], site] += 1
    for (one, other, site), count in same_months.items():
        if count >= _COPIED_MONTHS:
            number, rows, _ = years[one]
            reason = (
                f"in {count} months its Tmax of {number} is that of {years[other].year}, day for "
                "day: one year is a copy of the other. Leave it out with --start and --end"
            )
            own = np.flatnonzero(rows.site == site)
            rows.report(findings, "suspect", "copied_year", reason, own, "tmax")
