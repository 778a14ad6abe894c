"""`estimate`: radiation at the stations, from their own observations."""

import numpy as np
import pandas as pd

from townmet.common.days import DateLike
from townmet.common.files import PathLike
from townmet.common.messages import Progress, quietly
from townmet.evaluation.samples import station_weather
from townmet.ingest.steps import read_and_check
from townmet.settings.model import Inputs, Settings, with_arguments
from townmet.stations.observations import write_table
from townmet.update.methods import make_estimator, require_inputs, warn_of_poor_use


def estimate(
    inputs: Inputs | None = None,
    out: PathLike | None = None,
    *,
    stations: Inputs | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> pd.DataFrame:
    """Radiation at the stations, by `radiation.model` from each one's own observations.

    Nothing is interpolated, and measured radiation has no part in the estimate. Each model's
    equation and source are in `townmet.radiation`.

    Parameters
    ----------
    inputs
        Files of station observations, or a DataFrame; by default those of `settings`.
    out
        A CSV file to write the result to, if given.
    stations
        Files that give the stations' positions; by default those of `settings`.
    start, end
        The first and last day to use [dates]; by default all of the input.
    settings
        The run's settings; `inputs` and `stations` take the place of those in it.
    progress
        Called with the stage's name, the steps done and the steps in all.

    Returns
    -------
    pandas.DataFrame
        The checked observations, sorted by station, with a column `rs_estimated` [MJ m-2 day-1].

    Raises
    ------
    InputError
        If an argument or the input is faulty, an input of the model is absent, or `out` is an input
        file.

    Examples
    --------
    >>> settings = townmet.load_settings("configs/sample.toml")
    >>> round(float(townmet.estimate(settings=settings)["rs_estimated"].mean()), 1)
    12.6
    """
    settings = with_arguments(settings, inputs=inputs, stations=stations)
    estimator = make_estimator(settings.radiation)
    checked = read_and_check(settings, start, end, progress, estimator.fields)
    observations = checked.observations
    checked.refuse_overwriting(out, settings)
    require_inputs(estimator, observations.has)
    warn_of_poor_use(estimator, observations.places)
    estimates = np.full(len(observations.day), np.nan)
    for sites, weather in station_weather(checked, observations.sites_on(checked.days)):
        rows, cells = observations.cells(checked.days, sites)
        estimates[rows] = estimator.estimate(weather).rs.reshape(-1)[cells]
    rounded = estimates[observations.rows(checked.days)].round(3)
    table = observations.table(checked.days).assign(rs_estimated=rounded)
    if "rh_mean" in checked.measured.values:  # a column of that name is a measurement
        table["rh_mean"] = checked.measured.values["rh_mean"][observations.rows(checked.days)]
    else:
        table = table.drop(columns="rh_mean", errors="ignore")
    table = table.sort_values("station_id", kind="stable", ignore_index=True)
    if out is not None:
        write_table(table, settings.output_path(out))
    return table
