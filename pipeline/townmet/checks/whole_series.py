"""The checks of a station's whole year: a wrong unit, days that run one off, a copied year."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from townmet.checks.overrides import Override
from townmet.common.arrays import Array, first_rows
from townmet.common.days import date_of, days_of_year, overlap, split_days
from townmet.common.errors import MisreadFile
from townmet.common.geodesy import Neighbours
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations

_COPIED_MONTHS = 2
_WIND_FACTOR, _WIND_DAYS = 3, 20

NEIGHBOURS, NEIGHBOURHOOD_KM = 8, 300.0
# A wrong unit is likely if, over so many days, a station is on average this far from its
# neighbours, and this near once the unit is undone.
_LIKELY_DAYS, FAR_C, _NEAR_C = 3, 8.0, 4.0
_LIKELY_MISMATCH = 0.9  # as below, but loosely
# It is plain if, over so many days, the two also correlate so well, and their swings match within
# this logarithm of their ratio.
_PLAIN_DAYS, _PLAIN_CORRELATION, _SWING_MISMATCH = 10, 0.85, 0.25
# Days run one off if, over so many, a lag raises the correlation by this much, and above this.
_LAG_DAYS, _LAG_GAIN, _LAG_CORRELATION = 60, 0.15, 0.5


class _Year(NamedTuple):
    days: range
    sites: Array
    tmax: Array  # (site, day)
    first_rows: Array  # of each site, in the observations


class YearSummary(NamedTuple):
    """A year's monthly signatures of Tmax, by which a copied year is found."""

    year: int
    first_rows: Observations  # one for each site
    signatures: Array  # (those sites, month)


def judge_series(
    observations: Observations,
    within: range,
    may_stop: Collection[str],
    overrides: Sequence[Override],
    findings: Findings,
) -> list[YearSummary]:
    """Compare each station's year of Tmax with its neighbours', for a wrong unit or a shifted day.

    A file in `may_stop` that is plainly in a wrong unit stops the work. All else is reported.
    """
    summaries = []
    for days in observations.years(within):
        sites = observations.sites_on(days)
        rows, cells = observations.cells(days, sites)
        tmax = np.full((len(sites), len(days)), np.nan, "float32")
        tmax.reshape(-1)[cells] = observations.values["tmax"][rows]
        for line in overrides:  # values with an override are not judged
            if "tmax" in line.elements_of(observations):
                own = observations.rows_of(line.station_id, overlap(line.days, days))
                tmax.reshape(-1)[cells[own - rows[0]]] = np.nan
        site_of_row = cells // len(days)
        year = _Year(days, sites, tmax, rows[first_rows(site_of_row, len(sites))])
        others = observations.others_near(sites, tmax, NEIGHBOURHOOD_KM)
        theirs = mean_of_neighbours(tmax, others)
        _judge_units(observations, year, theirs, may_stop, findings)
        if (elsewhere := _in_other_files(observations, year, others)) is not others:
            of_other_files = mean_of_neighbours(tmax, elsewhere)
            _judge_units(observations, year, of_other_files, may_stop, findings)
        _report_days_off(observations, year, theirs, findings)
        firsts = observations.take(year.first_rows)
        summaries.append(YearSummary(date_of(days.start).year, firsts, _month_signatures(year)))
    return summaries


def _in_other_files(observations: Observations, year: _Year, others: Neighbours) -> Neighbours:
    """Keep only the neighbours from other files, since one file's stations share a unit."""
    origin = observations.origin["tmax"][year.first_rows]
    file = np.searchsorted(observations.origins.starts, origin, side="right")
    if file.min() == file.max():
        return others
    return others.where(file[others.index] != file[:, None])


def _judge_units(
    observations: Observations,
    year: _Year,
    theirs: Array,
    may_stop: Collection[str],
    findings: Findings,
) -> None:
    far = np.flatnonzero(mean_gap(year.tmax, theirs) > FAR_C)
    if not len(far):
        return
    for misreading in MISREADINGS:
        likely, plain = looks_misread(year.tmax[far], theirs[far], misreading)
        reason = (
            f"beside its neighbours' on the same days, its temperatures look like {misreading.name}"
        )
        file_of_site = observations.origins.of(observations.origin["tmax"][year.first_rows])["file"]
        in_misread_files = [
            k
            for k in far[plain]
            if file_of_site[k] in may_stop
            and np.count_nonzero(file_of_site[far[likely]] == file_of_site[k])
            > np.count_nonzero(file_of_site == file_of_site[k]) / 2
        ]
        if in_misread_files:
            row, file = year.first_rows[in_misread_files[:1]], file_of_site[in_misread_files[0]]
            raise MisreadFile(
                f"{file}: station {observations.ids[observations.site[row]][0]} in "
                f"{date_of(year.days.start).year}: {reason}, or else theirs are wrong. Give each "
                "file its own unit, in its header or a [[sources]] entry. If the values are true, "
                "set qc.implausible=report.",
                file,
            )
        observations.report(
            findings, "suspect", "implausible", reason, year.first_rows[far[likely]], "tmax"
        )


def report_odd_winds(observations: Observations, days: range, findings: Findings) -> None:
    """Report stations whose wind is several times their neighbours'.

    Without neighbours, a sheltered site in km/h looks like a windy site in m/s.
    """
    if "wind" not in observations.values:
        return
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    wind = observations.matrices(["wind"], days, sites)["wind"]
    others = observations.others_near(sites, wind, NEIGHBOURHOOD_KM)
    theirs = mean_of_neighbours(wind, others)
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
    off = days_off(year.tmax, theirs)
    for step, word in ((1, "after"), (-1, "before")):
        reason = (
            f"this year its Tmax comes a day {word} its neighbours'. If it or they are read in "
            f"the morning or stamped at the day's end, see input.day_shift={-step}"
        )
        observations.report(
            findings, "suspect", "day_offset", reason, year.first_rows[off == step], "tmax"
        )


def _month_signatures(year: _Year) -> Array:
    """Make a checksum of the first 28 days of Tmax, for each site and month.

    The checksum is 0 where too few days, or too little change, cannot tell a copy from chance.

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


# A series against its neighbours', on arrays of (station, day)


class Misreading(NamedTuple):
    """A wrong unit of temperature, with the `scale` and `offset` that restore Celsius."""

    name: str
    scale: float
    offset: float


MISREADINGS = (
    Misreading("Fahrenheit", 5 / 9, -160 / 9),
    Misreading("Celsius converted from Fahrenheit twice", 9 / 5, 32),
    Misreading("tenths of a degree", 0.1, 0),
    Misreading("Celsius divided by ten", 10, 0),
)


def mean_of_neighbours(values: Array, others: Neighbours) -> Array:
    """Average each station's nearest 8 neighbours by day; NaN where none of them reported."""
    station, rank = np.nonzero(others.index[:, :NEIGHBOURS] >= 0)
    links = csr_array(
        (np.ones(len(station), "float32"), (station, others.index[station, rank])),
        shape=(len(values), len(values)),
    )
    reported = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (links @ np.where(reported, values, 0)) / (links @ reported.astype("float32"))


class Fit(NamedTuple):
    """How well each station follows its neighbours, on the days when both have values."""

    days: Array
    correlation: Array
    spread_ratio: Array  # its standard deviation over theirs


def fit_of(own: Array, theirs: Array) -> Fit:
    shared = ~np.isnan(own + theirs)
    days = np.count_nonzero(shared, axis=1)
    x, y = np.where(shared, own, 0), np.where(shared, theirs, 0)
    with np.errstate(all="ignore"):
        sum_x, sum_y = x.sum(axis=1), y.sum(axis=1)
        xx = np.einsum("ij,ij->i", x, x) - sum_x**2 / days
        yy = np.einsum("ij,ij->i", y, y) - sum_y**2 / days
        xy = np.einsum("ij,ij->i", x, y) - sum_x * sum_y / days
        return Fit(days, xy / np.sqrt(xx * yy), np.sqrt(xx / yy))


def mean_gap(own: Array, theirs: Array) -> Array:
    gaps = np.abs(own - theirs)
    shared = ~np.isnan(gaps)
    return np.where(shared, gaps, 0).sum(axis=1) / np.maximum(np.count_nonzero(shared, axis=1), 1)


def looks_misread(own: Array, theirs: Array, misreading: Misreading) -> tuple[Array, Array]:
    """Which stations are likely, and which plainly, in this wrong unit.

    It is likely if they are far from their neighbours, and near once it is undone. A chinook or a
    cold pool can do that for some days. It is plain if they also follow their neighbours' ups and
    downs, over 10 days or more, with swings as much larger or smaller as the unit would make them.
    """
    fit, gap = fit_of(own, theirs), mean_gap(own, theirs)
    mended_gap = mean_gap(own * misreading.scale + misreading.offset, theirs)
    is_mended = (mended_gap < _NEAR_C) & (mended_gap < gap / 3)
    with np.errstate(divide="ignore", invalid="ignore"):
        mismatch = np.abs(np.log(fit.spread_ratio * misreading.scale))
    likely = (fit.days >= _LIKELY_DAYS) & (gap > FAR_C) & is_mended & (mismatch < _LIKELY_MISMATCH)
    follows = (fit.days >= _PLAIN_DAYS) & (fit.correlation > _PLAIN_CORRELATION)
    return likely, likely & follows & (mismatch < _SWING_MISMATCH)


def days_off(own: Array, theirs: Array) -> Array:
    """Find the stations whose weather comes a day after (1) or before (-1) their neighbours'.

    Changes from day to day are compared, since the values themselves persist.
    """
    own, theirs = np.diff(own), np.diff(theirs)
    same_day = fit_of(own, theirs)
    found = np.zeros(len(own), int)
    unsure = np.flatnonzero((same_day.days >= _LAG_DAYS) & (same_day.correlation < 1 - _LAG_GAIN))
    own, theirs = own[unsure], theirs[unsure]
    to_beat = np.maximum(same_day.correlation[unsure] + _LAG_GAIN, _LAG_CORRELATION)
    found[unsure[fit_of(own[:, 1:], theirs[:, :-1]).correlation > to_beat]] = 1
    found[unsure[fit_of(own[:, :-1], theirs[:, 1:]).correlation > to_beat]] = -1
    return found
