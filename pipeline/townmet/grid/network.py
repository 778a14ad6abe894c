"""Whether the stations can serve the targets with the chosen methods."""

import logging

import numpy as np
import pandas as pd

from townmet.checks.station_places import report_out_of_range
from townmet.common.arrays import Array
from townmet.common.errors import counted, some
from townmet.common.geodesy import in_range
from townmet.grid.methods import Methods, require_inputs, warn_of_poor_use
from townmet.readers.checked_input import CheckedInput
from townmet.townships.targets import places_of

log = logging.getLogger(__name__)


def stations_in_reach(
    methods: Methods, checked: CheckedInput, targets: pd.DataFrame
) -> tuple[Array, Array]:
    """Which sites are in range of a target, and which can have any effect on one."""
    observations, places = checked.observations, places_of(targets)
    require_inputs(methods.radiation, observations)
    warn_of_poor_use(methods.radiation, places)
    near = report_out_of_range(observations, targets, methods.radius_km, checked.findings)
    used = (
        near
        if methods.reach_km == methods.radius_km
        else in_range(observations.places, places, methods.reach_km)
    )
    if not near.any():
        log.warning(
            f"No station is within {methods.radius_km:g} km of any target. Are --stations and --targets right?"
        )
    if methods.blend and not observations.has("rs"):
        log.warning(
            "radiation.blend is on, but the input has no measured radiation. The plain model is used."
        )
    unknown = {"station": observations.ids[used & np.isnan(observations.places.elevation)]}
    unknown["target"] = targets.index[np.isnan(places.elevation)]
    for noun, ids in unknown.items():
        if methods.is_kriging and len(ids):
            log.warning(
                f"Kriging does without heights around {counted(len(ids), noun)} of unknown elevation: "
                f"{some(list(ids))}."
            )
    return near, used
