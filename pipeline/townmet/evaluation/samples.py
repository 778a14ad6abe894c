"""Station series as a model sees them."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.evaluation.statistics import means_by
from townmet.formulas.radiation.estimator import Estimator
from townmet.formulas.weather import Weather
from townmet.ingest.checked_input import CheckedInput
from townmet.townships.targets import with_assumed_elevations

_CELLS_AT_ONCE = 1_000_000


def rows_where(usable: Array, columns: Mapping[str, Array]) -> pd.DataFrame:
    """A row for each usable cell of (station, day), from arrays that broadcast to that shape."""
    return pd.DataFrame(
        {name: np.broadcast_to(cells, usable.shape)[usable] for name, cells in columns.items()}
    )


def measuring_sites(checked: CheckedInput) -> Array:
    """The sites that have measured radiation on any of the days."""
    observations = checked.observations
    rows = observations.rows(checked.days)
    if "rs" not in observations.values:
        return np.empty(0, int)
    return np.unique(observations.site[rows][~np.isnan(observations.values["rs"][rows])])


def station_weather(checked: CheckedInput, sites: Array) -> Iterator[tuple[Array, Weather]]:
    """Each station's own observations, with measured radiation as `rs`, a few stations at once."""
    step = max(1, _CELLS_AT_ONCE // len(checked.days))
    for start in range(0, len(sites), step):
        some = sites[start : start + step]
        fields = checked.observations.matrices(checked.observations.values, checked.days, some)
        places = with_assumed_elevations(checked.observations.places[some])
        yield some, Weather(fields, places, np.array(checked.days))


def samples(checked: CheckedInput, estimator: Estimator) -> pd.DataFrame:
    """A row for each day with measured radiation and all that the model needs.

    For a monthly model, a row for each month. Columns: `site`, `day`, `rs`, `ra`, `elevation`, the
    model's inputs, and each coefficient that is given.
    """
    model, frames = estimator.model, []
    for sites, weather in station_weather(checked, measuring_sites(checked)):
        columns = {name: weather[name] for name in ("rs", "ra", "elevation", *model.inputs)}
        columns |= {"site": sites[:, None], "day": weather.days}
        columns |= estimator.coefficients.at(weather.places, weather.days)
        usable = ~np.isnan(sum(weather[name] for name in ("rs", *estimator.required_fields)))
        frames.append(rows_where(usable, columns))
    rows = pd.concat(frames, ignore_index=True)
    return means_by(rows, "month") if model.monthly else rows
