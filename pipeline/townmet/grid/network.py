"""Whether the stations can serve the targets with the chosen methods."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError, counted, some
from townmet.common.geodesy import Places, in_range
from townmet.common.warning import warn
from townmet.elements.registry import ELEMENTS, TEMPERATURES
from townmet.grid.methods import Methods
from townmet.grid.radiation_choice import require_inputs, warn_of_poor_use
from townmet.ingest.checked_input import CheckedInput
from townmet.townships.targets import places_of, terrain_at

_WITHOUT_HEIGHT = {
    "station": "Kriging uses such a station only for targets where it must do without heights",
    "target": "Kriging does without heights there",
}


class Network(NamedTuple):
    """A mark for each site."""

    in_range: Array  # within the search radius of a target
    in_reach: Array  # able to have an effect on a target, as farther ones do with kriging


def find_network(methods: Methods, checked: CheckedInput, targets: pd.DataFrame) -> Network:
    """The sites that matter to the targets. What they cannot give is an error or a warning."""
    observations, places = checked.observations, places_of(targets)
    if not any(map(observations.has, methods.flagged)) and not _has_temperature_columns(checked):
        raise InputError(
            f"{checked.tables[0].name} has no column for tmax, tmin, nor has any other input. "
            "To store precipitation from gauges alone, add precip to output.extra."
        )
    require_inputs(methods.radiation, observations)
    warn_of_poor_use(methods.radiation, places)
    near = in_range(observations.places, places, methods.radius_km)
    in_reach = near
    if methods.reach_km > methods.radius_km:
        in_reach = in_range(observations.places, places, methods.reach_km)
    if not near.any():
        warn(
            f"No station is within {methods.radius_km:g} km of any target. "
            "Are --stations and --targets right?"
        )
    if methods.blend and not observations.has("rs"):
        warn(
            "radiation.blend is on, but the input has no measured radiation. "
            "The plain model is used."
        )
    for name in methods.flagged:
        if name not in TEMPERATURES and not observations.has(name):
            assuming = [extra for extra in methods.extra if name in ELEMENTS[extra].assumes]
            instead = f" {assuming[0]} assumes it, as `quality` says." if assuming else ""
            subject = ELEMENTS[name].subject
            warn(f"The input has no {subject}, so no {name} is stored for its days.{instead}")
    if methods.is_kriging:
        stations = observations.places[in_reach]
        _warn_of_unknown_elevations("station", observations.ids[in_reach], stations)
        _warn_of_unknown_elevations("target", targets.index.to_numpy(), places)
    return Network(near, in_reach)


def _has_temperature_columns(checked: CheckedInput) -> bool:
    return any(use.role in TEMPERATURES for table in checked.tables for use in table.columns)


def _warn_of_unknown_elevations(noun: str, ids: Array, places: Places) -> None:
    """Say what kriging does about them, which depends on whether the terrain is known."""
    unknown = np.isnan(places.elevation)
    if not unknown.any():
        return
    on_terrain = ~np.isnan(terrain_at(places[unknown])[0])
    if inside := list(ids[unknown][on_terrain]):
        warn(
            f"The elevation of {counted(len(inside), noun)} is unknown: {some(inside)}. "
            "Kriging takes the township's mean elevation, with a wider error."
        )
    if outside := list(ids[unknown][~on_terrain]):
        warn(
            f"The elevation of {counted(len(outside), noun)} outside Alberta's townships is "
            f"unknown: {some(outside)}. {_WITHOUT_HEIGHT[noun]}."
        )
