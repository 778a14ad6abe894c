"""Quality control: which check rejects and which only reports.

Only checks that look at a single day reject, so that a day's result never depends on the span of
the run.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from townmet.checks import daily_values
from townmet.common.arrays import Array
from townmet.common.days import position
from townmet.common.geodesy import Neighbours, find_others
from townmet.elements.catalogue import observed_elements
from townmet.elements.table import TEMPERATURES
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations


def control(
    observations: Observations,
    within: range,
    spatial: str,
    ra: Callable[[Array, Array], Array],
    findings: Findings,
) -> None:
    """Check the observations of these days; rejected values become NaN.

    `ra` is of latitudes and days.
    """

    @lru_cache(maxsize=1)
    def others(sites: bytes) -> Neighbours:
        return find_others(
            observations.places[np.frombuffer(sites, int)], daily_values.NEIGHBOURHOOD_KM
        )

    for days in observations.years(within):
        _reject_the_impossible(observations, observations.rows(days), ra, findings)
        sites = observations.sites_on(days)
        stations = observations.places[sites]
        rows, cells = observations.cells(days, sites)
        around = range(days.start - daily_values.STUCK_DAYS, days.stop + daily_values.STUCK_DAYS)
        watched = [name for name in observations.values if observed_elements()[name].varies_daily]
        for name, values in observations.matrices(watched, around, sites).items():
            stuck = daily_values.is_stuck(values)[:, position(days, around)].reshape(-1)[cells]
            reason = f"the same value on {daily_values.STUCK_DAYS} or more days in a row"
            observations.report(findings, "suspect", "stuck", reason, rows[stuck], name)
            if spatial != "off" and name in TEMPERATURES:
                flags = daily_values.disagrees_with_neighbours(
                    values[:, position(days, around)], stations, others(sites.tobytes())
                )
                reason, odd = (
                    "far warmer or colder than all its neighbours",
                    rows[flags.reshape(-1)[cells]],
                )
                observations.report(
                    findings,
                    "rejected" if spatial == "reject" else "suspect",
                    "spatial",
                    reason,
                    odd,
                    name,
                )


def _reject_the_impossible(
    observations: Observations,
    part: slice,
    ra_of: Callable[[Array, Array], Array],
    findings: Findings,
) -> None:
    values = {
        name: column[part] for name, column in observations.values.items()
    }  # views, which see rejections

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
    if "rs" in values:
        ra = ra_of(observations.places.lat[observations.site[part]], observations.day[part])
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
