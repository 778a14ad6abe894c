"""The checks of single values, applied to the observations of some days of one year."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from townmet.checks import daily_values, gauges
from townmet.checks.overrides import exclusion
from townmet.checks.whole_files import is_out_of_season
from townmet.common.arrays import Array
from townmet.common.days import position
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.formulas.humidity import saturation_vapour_pressure
from townmet.formulas.solar import ra_on_days
from townmet.stations.findings import Action, Findings
from townmet.stations.observations import Observations

_SAME_FAULT_C = 25  # a Tmin this near to an impossible Tmax is wrong with it
_SENSOR_MARGIN = 1.15  # a wet sensor reads a little above saturation
_DEW_POINT_MARGIN_C = 2  # the same allowance, for a dew point over Tmax


def report_stuck_sensors(observations: Observations, days: range, findings: Findings) -> None:
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    around = range(days.start - daily_values.STUCK_DAYS, days.stop + daily_values.STUCK_DAYS)
    watched = [name for name in observations.values if observed_elements()[name].varies_daily]
    reason = f"the same value on {daily_values.STUCK_DAYS} or more days in a row"
    for name, values in observations.matrices(watched, around, sites).items():
        stuck = daily_values.is_stuck(values)[:, position(days, around)].reshape(-1)[cells]
        observations.report(findings, "suspect", "stuck", reason, rows[stuck], name)


def compare_with_neighbours(
    observations: Observations, days: range, rejects: bool, findings: Findings
) -> None:
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    action: Action = "rejected" if rejects else "suspect"
    reason = "far warmer or colder than all its neighbours"
    for name, values in observations.matrices(TEMPERATURES, days, sites).items():
        others = observations.others_near(sites, values, daily_values.NEIGHBOURHOOD_KM)
        odd = daily_values.disagrees_with_neighbours(values, observations.places[sites], others)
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
            daily_values.is_outside_physical_limits(column, low, high),
            name,
        )
    reject(
        "order",
        "Tmin is above Tmax",
        daily_values.tmin_is_above_tmax(values["tmax"], values["tmin"]),
        "tmax",
        "tmin",
    )
    _reject_impossible_humidity(values, reject)
    if "rs" in values:
        ra = ra_on_days(observations.places.lat[observations.site[part]], observations.day[part])
        reject(
            "radiation",
            "more than reaches the atmosphere",
            daily_values.is_above_the_atmosphere(values["rs"], ra),
            "rs",
        )
        reject(
            "radiation",
            "too dark: a dead or covered sensor",
            daily_values.is_a_dead_sensor(values["rs"], ra),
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
            gauges.starts_a_dry_spell_among_wet_neighbours,
            f"zero for {gauges.DRY_DAYS} days or more from here, while its neighbours are wet",
        ),
        "lone_amount": (
            gauges.is_a_lone_amount,
            f"over {gauges.LONE_FACTOR} times the most of any neighbour",
        ),
        "gauge_total": (
            gauges.total_is_out_of_scale,
            "its total this year is many times more or less than its neighbours': is the unit "
            "right?",
        ),
    }
    if "precip" not in observations.values:
        return
    sites = observations.sites_on(days)
    rows, cells = observations.cells(days, sites)
    precip = observations.matrices(["precip"], days, sites)["precip"]
    others = observations.others_near(sites, precip, gauges.NEIGHBOURHOOD_KM)
    for name, (check, reason) in checks.items():
        flagged = rows[check(precip, others).reshape(-1)[cells]]
        observations.report(findings, "suspect", name, reason, flagged, "precip")


def report_flagged_but_used(given: Observations, read: pd.DataFrame, findings: Findings) -> None:
    """A flag in one file does not strike out the value of another. Say so, and what does."""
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
