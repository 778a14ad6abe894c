"""The checks of single values: which are rejected, and which are suspect.

The first functions apply the rules to some days of one year. The rules follow them.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from townmet.checks.overrides import exclusion
from townmet.checks.whole_files import is_out_of_season
from townmet.checks.whole_series import NEIGHBOURHOOD_KM, NEIGHBOURS, mean_of_neighbours
from townmet.common.arrays import Array
from townmet.common.days import position
from townmet.common.geodesy import Neighbours, Places
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.formulas.humidity import saturation_vapour_pressure
from townmet.formulas.solar import ra_on_days
from townmet.stations.findings import Action, Findings
from townmet.stations.observations import Observations

_SAME_FAULT_C = 25  # a Tmin this near to an impossible Tmax is wrong with it
_SENSOR_MARGIN = 1.15  # a wet sensor reads a little above saturation
_DEW_POINT_MARGIN_C = 2  # the same allowance, for a dew point over Tmax

STUCK_DAYS = 5
_APART_KM = 5.0
_AGREEING_C, _FAR_C, _ALLOWED_C_PER_M = 3.0, 9.6, 0.006

_GAUGES_WITHIN_KM = 100.0
# A dry spell is suspect if it lasts so long, while the neighbours have this much on so many days.
DRY_DAYS, _MISSED_MM, _MISSED_DAYS = 21, 40.0, 8
_MISSED_DAY_MM = 2  # the neighbours' mean from which a day counts as one of those
# An amount is suspect from this size, if it is so many times the most of any neighbour.
_LARGE_MM, LONE_FACTOR = 40.0, 5
# A total is suspect if it is off by this factor, over so many days, where the neighbours had this.
_TOTAL_FACTOR, _TOTAL_DAYS, _TOTAL_MM = 7, 28, 40.0


def report_stuck_sensors(observations: Observations, days: range, findings: Findings) -> None:
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    around = range(days.start - STUCK_DAYS, days.stop + STUCK_DAYS)
    watched = [name for name in observations.values if observed_elements()[name].varies_daily]
    reason = f"the same value on {STUCK_DAYS} or more days in a row"
    for name, values in observations.matrices(watched, around, sites).items():
        stuck = is_stuck(values)[:, position(days, around)].reshape(-1)[cells]
        observations.report(findings, "suspect", "stuck", reason, rows[stuck], name)


def compare_with_neighbours(
    observations: Observations, days: range, rejects: bool, findings: Findings
) -> None:
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    action: Action = "rejected" if rejects else "suspect"
    reason = "far warmer or colder than all its neighbours"
    for name, values in observations.matrices(TEMPERATURES, days, sites).items():
        others = observations.others_near(sites, values, NEIGHBOURHOOD_KM)
        odd = disagrees_with_neighbours(values, observations.places[sites], others)
        observations.report(findings, action, "spatial", reason, rows[odd.reshape(-1)[cells]], name)


def reject_the_impossible(observations: Observations, days: range, findings: Findings) -> None:
    part = observations.rows(days)
    # These are views, so each check sees what the earlier ones rejected.
    values = {name: column[part] for name, column in observations.values.items()}

    def reject(check: str, reason: str, flags: Array, *variables: str) -> None:
        for name in variables:
            observations.report(
                findings, "rejected", check, reason, np.flatnonzero(flags) + part.start, name
            )

    for name, column in values.items():
        low, high = observed_elements()[name].limits
        reject(
            "limits",
            f"{name} is outside {low} to {high}",
            is_outside_physical_limits(column, low, high),
            name,
        )
    reject(
        "order",
        "Tmin is above Tmax",
        tmin_is_above_tmax(values["tmax"], values["tmin"]),
        "tmax",
        "tmin",
    )
    _reject_impossible_humidity(values, reject)
    if "rs" in values:
        ra = ra_on_days(observations.places.lat[observations.site[part]], observations.day[part])
        reject(
            "radiation",
            "more than reaches the atmosphere",
            is_above_the_atmosphere(values["rs"], ra),
            "rs",
        )
        reject(
            "radiation",
            "too dark: a dead or covered sensor",
            is_a_dead_sensor(values["rs"], ra),
            "rs",
        )


def reject_out_of_season(
    observations: Observations, days: range, rejects: bool, findings: Findings
) -> None:
    action: Action = "rejected" if rejects else "suspect"
    part = observations.rows(days)
    day, site = observations.day[part], observations.site[part]
    tmax, tmin = (observations.values[name][part] for name in TEMPERATURES)
    odd = {
        name: is_out_of_season(
            name, observations.values[name][part], day, observations.places, site
        )
        for name in TEMPERATURES
    }
    odd["tmin"] |= odd["tmax"] & (tmax - tmin < _SAME_FAULT_C)
    for name, flags in odd.items():
        reason = "impossible for its place and season"
        observations.report(
            findings, action, "season", reason, np.flatnonzero(flags) + part.start, name
        )


def _reject_impossible_humidity(values: Mapping[str, Array], reject: Callable[..., None]) -> None:
    if "rh_max" in values and "rh_min" in values:
        crossed = values["rh_min"] > values["rh_max"]
        reject("order", "the least humidity is above the greatest", crossed, "rh_max", "rh_min")
    if "vp" in values:
        too_moist = values["vp"] > _SENSOR_MARGIN * saturation_vapour_pressure(values["tmax"])
        reject("humidity", "above saturation at Tmax: is it in hPa?", too_moist, "vp")
    if "tdew" in values:
        too_moist = values["tdew"] > values["tmax"] + _DEW_POINT_MARGIN_C
        reject("humidity", "the dew point is above Tmax", too_moist, "tdew")


def report_odd_gauges(observations: Observations, days: range, findings: Findings) -> None:
    checks: dict[str, tuple[Callable[..., Array], str]] = {
        "dry_gauge": (
            starts_a_dry_spell_among_wet_neighbours,
            f"zero for {DRY_DAYS} days or more from here, while its neighbours are wet",
        ),
        "lone_amount": (
            is_a_lone_amount,
            f"over {LONE_FACTOR} times the most of any neighbour",
        ),
        "gauge_total": (
            total_is_out_of_scale,
            "its total this year is many times more or less than its neighbours': is the unit "
            "right?",
        ),
    }
    if "precip" not in observations.values:
        return
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    precip = observations.matrices(["precip"], days, sites)["precip"]
    others = observations.others_near(sites, precip, _GAUGES_WITHIN_KM)
    for name, (check, reason) in checks.items():
        flagged = rows[check(precip, others).reshape(-1)[cells]]
        observations.report(findings, "suspect", name, reason, flagged, "precip")


def report_flagged_but_used(given: Observations, read: pd.DataFrame, findings: Findings) -> None:
    """Report values that one file flags as bad and another file supplies.

    The unflagged value is used, so the finding offers the override that would exclude it.
    """
    flagged = read[(read["check"] == "flag") & (read["action"] == "rejected")]
    for (station, name), own in flagged.groupby(["station_id", "variable"]):
        rows = given.rows_of(station, range(own["day"].min(), own["day"].max() + 1))
        rows = rows[np.isin(given.day[rows], own["day"])]
        if name in given.values and len(rows := rows[~np.isnan(given.values[name][rows])]):
            line = exclusion(
                station, name, range(given.day[rows[0]], given.day[rows[-1]] + 1), "why"
            )
            reason = (
                "another row flags it, but this one is used. To strike it out, add to the "
                f"overrides: {line}"
            )
            given.report(findings, "suspect", "flagged_elsewhere", reason, rows, name)


# The rules, on arrays of (station, day). Each gives flags and edits nothing


def is_outside_physical_limits(values: Array, low: float, high: float) -> Array:
    return (values < low) | (values > high)


def tmin_is_above_tmax(tmax: Array, tmin: Array) -> Array:
    return tmin > tmax


def is_above_the_atmosphere(rs: Array, ra: Array) -> Array:
    """Flag radiation greater than Ra, which reaches the top of the atmosphere.

    Twilight brings a little that Ra leaves out.
    """
    return rs > np.maximum(ra, 0.2)


def is_a_dead_sensor(rs: Array, ra: Array) -> Array:
    """Flag radiation under 1% of Ra, which is less than the darkest overcast lets through."""
    return (rs < 0.01 * ra) & (ra > 1)


def is_stuck(values: Array) -> Array:
    """Flag every value in a run of `STUCK_DAYS` or more equal values on consecutive days."""
    same = values[:, 1:] == values[:, :-1]
    starts = same[:, : max(0, same.shape[1] - STUCK_DAYS + 2)].copy()
    for shift in range(1, STUCK_DAYS - 1):
        starts &= same[:, shift : shift + starts.shape[1]]
    flags = np.zeros(values.shape, bool)
    for shift in range(STUCK_DAYS):
        flags[:, shift : shift + starts.shape[1]] |= starts
    return flags


def disagrees_with_neighbours(values: Array, stations: Places, others: Neighbours) -> Array:
    """Flag temperatures above or below all of the nearest 8 stations', and far off on average.

    One neighbour that shares a chinook or a cold pool clears a value. The average is weighted by
    inverse squared distance. Part of each gap is put down to the difference in height, whichever
    way it goes, since the air may cool upward or lie in an inversion. It takes neighbours at two
    places to outvote a station.
    """
    elevation, xyz = stations.elevation, stations.cartesian[:3]
    padded = np.vstack([values, np.full(values.shape[1], np.nan, values.dtype)])
    allowed = np.nan_to_num(np.abs(elevation[:, None] - elevation[others.index])) * _ALLOWED_C_PER_M
    station, day = np.nonzero(
        ~(np.abs(values - padded[others.index[:, 0]]) <= _AGREEING_C) & ~np.isnan(values)
    )
    flags = np.zeros(values.shape, bool)
    tally, nearest = np.zeros((5, len(station))), np.full(len(station), -1)
    for rank in range(others.index.shape[1]):
        if not len(station):
            break
        other = others.index[station, rank]
        gap = values[station, day] - padded[other, day]
        reported, gap = ~np.isnan(gap), np.nan_to_num(gap)
        weight = reported / np.maximum(others.km[station, rank], 10) ** 2
        excess = np.maximum(np.abs(gap) - allowed[station, rank], 0)
        nearest = np.where((nearest < 0) & reported, other, nearest)
        elsewhere = reported & (((xyz[:, other] - xyz[:, nearest]) ** 2).sum(axis=0) > _APART_KM**2)
        tally += [
            reported,
            elsewhere,
            np.sign(gap) * (np.abs(gap) > _AGREEING_C),
            weight * excess,
            weight,
        ]
        seen, apart, side, total, weights = tally
        alone = np.abs(side) == seen
        flags[station, day] = alone & (apart > 0) & (total > _FAR_C * weights)
        going = alone & (seen < NEIGHBOURS) & (other >= 0)
        station, day, nearest, tally = station[going], day[going], nearest[going], tally[:, going]
    return flags


# The rules for precipitation. Showers are local, so these only ever report


def starts_a_dry_spell_among_wet_neighbours(precip: Array, others: Neighbours) -> Array:
    """Flag the first day of a gauge's weeks of zeros, if its neighbours have rain meanwhile."""
    theirs = mean_of_neighbours(precip, others)
    is_zero = precip == 0
    # Each wet day begins a new spell. Days without a report neither end one nor count in it.
    spell = np.cumsum(precip > 0, axis=1) + (precip.shape[1] + 1) * np.arange(len(precip))[:, None]
    spell, around = spell[is_zero], np.nan_to_num(theirs[is_zero])
    suspect = (
        (np.bincount(spell) >= DRY_DAYS)
        & (np.bincount(spell, around) >= _MISSED_MM)
        & (np.bincount(spell, around >= _MISSED_DAY_MM) >= _MISSED_DAYS)
    )
    flags = np.zeros(precip.shape, bool)
    flags[is_zero] = suspect[spell] & (np.diff(spell, prepend=-1) != 0)
    return flags


def is_a_lone_amount(precip: Array, others: Neighbours) -> Array:
    """Flag a large amount that is several times the greatest of three or more neighbours.

    The day before and the day after count too, since gauges are read at different hours.
    """
    station, day = np.nonzero(precip >= _LARGE_MM)
    padded = np.pad(precip, ((0, 1), (1, 1)), constant_values=np.nan)  # index -1 finds the last row
    around = padded[others.index[station, :NEIGHBOURS, None], day[:, None, None] + np.arange(3)]
    reporting = np.count_nonzero(~np.isnan(around[:, :, 1]), axis=1)
    most = np.nan_to_num(around).max(axis=(1, 2), initial=0)
    flags = np.zeros(precip.shape, bool)
    flags[station, day] = (reporting >= 3) & (precip[station, day] > LONE_FACTOR * most)
    return flags


def total_is_out_of_scale(precip: Array, others: Neighbours) -> Array:
    """Flag the first wet day of a gauge whose total is many times above or below its neighbours'.

    Inches or tenths that were read as millimetres show so.
    """
    theirs = mean_of_neighbours(precip, others)
    shared = ~np.isnan(precip + theirs)
    own_mm, their_mm = (np.where(shared, values, 0).sum(axis=1) for values in (precip, theirs))
    far_off = (own_mm > _TOTAL_FACTOR * their_mm) | (own_mm < their_mm / _TOTAL_FACTOR)
    suspect = far_off & (shared.sum(axis=1) >= _TOTAL_DAYS) & (their_mm >= _TOTAL_MM)
    return suspect[:, None] & (precip > 0) & (np.cumsum(precip > 0, axis=1) == 1)
