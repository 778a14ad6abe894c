"""The errors of what users decide by: a season's sums and frost dates, with each site left out."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import date_of, dates_of, days_of_year, position
from townmet.common.geodesy import find_others
from townmet.elements.registry import TEMPERATURES
from townmet.evaluation.cross_validation import matrices_by_year
from townmet.evaluation.other_elements import without_twins
from townmet.evaluation.statistics import Scores, error_scores
from townmet.formulas import indices
from townmet.grid.methods import Methods
from townmet.ingest.checked_input import CheckedInput
from townmet.summaries.periods import Season

_GROWING, _FROSTS = Season((5, 1), (8, 31)), Season((4, 15), (10, 15))
_COMPLETE = 0.95  # of its days, for a site's season to count
_MILD_C = 20  # stands for a missing night, in the estimate and the measurement alike


def season_scores(checked: CheckedInput, methods: Methods) -> dict[str, Scores]:
    errors = defaultdict(list)
    for days, sites, observed in matrices_by_year(checked, [*TEMPERATURES, "precip"]):
        year, stations = date_of(days.start).year, checked.observations.places[sites]
        whole, others = days_of_year(year), find_others(stations, methods.radius_km)
        # Each element on (estimated or measured, site, day of the year), where both are known.
        both = {name: np.full((2, len(sites), len(whole)), np.nan) for name in observed}
        for name, values in observed.items():
            if np.isnan(values).all():
                continue
            values = without_twins(stations, values)
            is_rain = name == "precip"
            method = (
                methods.product_interpolator(name)
                if is_rain
                else methods.interpolator(name, np.array(days))
            )
            estimated = method.leave_one_out(stations, values, others).value
            both[name][..., position(days, whole)] = np.array([estimated, values]) + 0 * (
                estimated + values
            )
        both["tmin"][:, stations.lat < 0] = np.nan  # the season and the frost dates are northern
        for name, (estimated, measured) in _of_one_year(both, year).items():
            errors[name].append(estimated - measured)
    scores = {name: error_scores(np.concatenate(parts)) for name, parts in errors.items()}
    return {name: each for name, each in scores.items() if each["n"]}


def _of_one_year(both: Mapping[str, Array], year: int) -> dict[str, Array]:
    whole = days_of_year(year)

    def is_complete(cells: Array, season: Season) -> Array:
        return (
            np.isfinite(cells[..., position(season.starting_in(year), whole)]).mean(axis=-1)
            >= _COMPLETE
        )

    daily = {
        "gdd": indices.growing_degree_days(both["tmax"], both["tmin"]),
        "chu": indices.corn_heat_units(both["tmax"], both["tmin"]),
        "precip": both["precip"],
    }
    growing = position(_GROWING.starting_in(year), whole)
    found = {
        name: np.where(
            is_complete(cells, _GROWING), np.nansum(cells[..., growing], axis=-1), np.nan
        )
        for name, cells in daily.items()
    }
    nights = np.moveaxis(np.nan_to_num(both["tmin"], nan=_MILD_C), -1, 0)
    for formula in (indices.last_frost, indices.first_frost, indices.frost_free_days):
        found[formula.__name__] = np.where(
            is_complete(both["tmin"], _FROSTS), formula(nights, dates_of(whole)), np.nan
        )
    return found
