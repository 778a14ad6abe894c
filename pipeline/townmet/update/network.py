"""Whether the stations can serve the targets with the chosen methods."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.errors import InputError, counted, some
from townmet.common.geodesy import Places, in_range
from townmet.common.messages import warn
from townmet.elements.registry import ELEMENTS, TEMPERATURES
from townmet.ingest.checked_input import CheckedInput, TableRead
from townmet.stations.places import places_of_sites
from townmet.stations.records import Site
from townmet.townships.targets import places_of, terrain_at
from townmet.update.methods import Methods, require_inputs, warn_of_poor_use

_WITHOUT_HEIGHT = {
    "station": "Kriging uses such a station only for targets where it must do without heights",
    "target": "Kriging does without heights there",
}


@dataclass
class Network:
    """Which sites matter to the targets. Each place is looked up once."""

    methods: Methods
    targets: pd.DataFrame
    _known: dict[tuple[float, float], tuple[bool, bool]] = field(default_factory=dict, init=False)

    def marks(self, sites: Sequence[Site]) -> tuple[Array, Array]:
        """The sites within the search radius of a target; and those able to have an effect on one.

        With kriging or blending, farther ones are.
        """
        if new := [site for site in sites if (site.lat, site.lon) not in self._known]:
            stations, targets = places_of_sites(new), places_of(self.targets)
            near = in_reach = in_range(stations, targets, self.methods.radius_km)
            if self.methods.reach_km > self.methods.radius_km:
                in_reach = in_range(stations, targets, self.methods.reach_km)
            for site, *marks in zip(new, near, in_reach, strict=True):
                self._known[site.lat, site.lon] = (marks[0], marks[1])
        known = np.array([self._known[site.lat, site.lon] for site in sites], bool).reshape(-1, 2)
        return known[:, 0], known[:, 1]

    def judge(self, checked: CheckedInput) -> None:
        """Stop or warn if the input's stations or elements cannot serve the targets."""
        if not checked.years:
            return
        methods, places, sites = self.methods, places_of(self.targets), checked.sites
        years = (methods.to_interpolate(year.used) for year in checked.years.values())
        elements = {name for used in years for name in used.values if used.has(name)}
        if checked.tables and checked.kept is None and not elements & {*methods.flagged}:
            _refuse_gauges_alone(checked.tables)
        require_inputs(methods.radiation, elements.__contains__)
        warn_of_poor_use(methods.radiation, places)
        near, in_reach = self.marks(sites)
        if not near.any():
            warn(
                "none_in_range",
                f"No station is within {methods.radius_km:g} km of any target. "
                "Are --stations and --targets right?",
            )
        if methods.blend and "rs" not in elements:
            warn(
                "no_measured_radiation",
                "radiation.blend is on, but the input has no measured radiation. "
                "The plain model is used.",
            )
        for name in methods.flagged:
            if name not in TEMPERATURES and name not in elements:
                assuming = [extra for extra in methods.extra if name in ELEMENTS[extra].assumes]
                instead = f" {assuming[0]} assumes it, as `quality` says." if assuming else ""
                subject = ELEMENTS[name].subject
                warn(
                    "element_lacking",
                    f"The input has no {subject}, so no {name} is stored for its days.{instead}",
                )
        for normals in methods.normals.values():
            if not in_range(places, normals.stations, methods.radius_km).any():
                raise InputError(
                    "interpolation.climatology has no station within range of the targets."
                )
        if methods.is_kriging:
            ids = np.array([site.id for site in sites], object)
            _warn_of_unknown_elevations("station", ids[in_reach], places_of_sites(sites)[in_reach])
            _warn_of_unknown_elevations("target", self.targets.index.to_numpy(), places)


def _refuse_gauges_alone(tables: Sequence[TableRead]) -> None:
    """For input with no value of any element that is stored."""
    if not {*TEMPERATURES} & {use.role for table in tables for use in table.columns}:
        raise InputError(
            f"{tables[0].name} has no column for tmax, tmin, nor has any other input. "
            "To store precipitation from gauges alone, add precip to output.extra."
        )


def _warn_of_unknown_elevations(noun: str, ids: Array, places: Places) -> None:
    """Say what kriging does about them, which depends on whether the terrain is known."""
    unknown = np.isnan(places.elevation)
    if not unknown.any():
        return
    on_terrain = ~np.isnan(terrain_at(places[unknown])[0])
    if inside := list(ids[unknown][on_terrain]):
        warn(
            "unknown_elevation",
            f"The elevation of {counted(len(inside), noun)} is unknown: {some(inside)}. "
            "Kriging takes the township's mean elevation, with a wider error.",
        )
    if outside := list(ids[unknown][~on_terrain]):
        warn(
            "unknown_elevation_outside",
            f"The elevation of {counted(len(outside), noun)} outside Alberta is "
            f"unknown: {some(outside)}. {_WITHOUT_HEIGHT[noun]}.",
        )
