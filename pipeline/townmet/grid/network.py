"""Whether the stations can serve the targets with the chosen methods."""

import logging

import numpy as np
import pandas as pd

from townmet.checks.station_places import report_out_of_range
from townmet.common.arrays import Array
from townmet.common.errors import counted, some
from townmet.common.geodesy import in_range
from townmet.grid.methods import Recipe, require_inputs, warn_of_poor_use
from townmet.readers.intake import Intake
from townmet.townships.targets import places_of

log = logging.getLogger(__name__)


def survey_network(recipe: Recipe, intake: Intake, targets: pd.DataFrame) -> tuple[Array, Array]:
    """Which sites are in range of a target, and which can have any effect on one."""
    observations, places = intake.observations, places_of(targets)
    require_inputs(recipe.radiation, observations)
    warn_of_poor_use(recipe.radiation, places)
    near = report_out_of_range(observations, targets, recipe.radius_km, intake.findings)
    used = near if recipe.reach_km == recipe.radius_km else in_range(observations.places, places, recipe.reach_km)
    if not near.any():
        log.warning(f"No station is within {recipe.radius_km:g} km of any target. Are --stations and --targets right?")
    if recipe.blend and not observations.has("rs"):
        log.warning("radiation.blend is on, but the input has no measured radiation. The plain model is used.")
    unknown = {"station": observations.ids[used & np.isnan(observations.places.elevation)]}
    unknown["target"] = targets.index[np.isnan(places.elevation)]
    for noun, ids in unknown.items():
        if recipe.is_kriging and len(ids):
            log.warning(
                f"Kriging does without heights around {counted(len(ids), noun)} of unknown elevation: "
                f"{some(list(ids))}."
            )
    return near, used
