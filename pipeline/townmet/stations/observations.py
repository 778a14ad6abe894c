"""All observations, one row for each station and day."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import dates_of, days_of_year, overlap, years_of
from townmet.common.files import guard_text, replacing
from townmet.common.geodesy import Neighbours, Places, find_others
from townmet.elements.catalogue import observed_elements
from townmet.elements.definition import inputs_of
from townmet.elements.registry import TEMPERATURES
from townmet.stations.findings import Action, Findings
from townmet.stations.places import places_of_sites
from townmet.stations.records import Site, climate_id


@dataclass(frozen=True)
class Origins:
    """Files and lines as one number: a line plus the start of its file."""

    files: Array
    starts: Array

    def of(self, numbers: Array) -> dict[str, Any]:
        at = np.searchsorted(self.starts, numbers, side="right") - 1
        return {"file": self.files[at], "line": numbers - self.starts[at]}


@dataclass(frozen=True)
class Observations:
    """Rows in order of day, then of station id. A station that moved has a site for each place."""

    sites: list[Site]  # in order of id
    site: Array
    day: Array
    values: dict[str, Array]
    origin: dict[str, Array]  # of each value
    origins: Origins
    # For each element, the rows that an override accepts or gives. No check has a say on those.
    vouched: dict[str, Array] = field(default_factory=dict)
    _neighbours: dict[tuple[bytes, float], Neighbours] = field(default_factory=dict, init=False)

    @classmethod
    def of_nothing(cls) -> "Observations":
        none = np.empty(0, "int32")
        values = {name: np.empty(0, "float32") for name in TEMPERATURES}
        origins = Origins(np.empty(0, object), none)
        return cls([], none, none, values, dict.fromkeys(values, none), origins)

    @cached_property
    def places(self) -> Places:
        return places_of_sites(self.sites)

    @cached_property
    def ids(self) -> Array:
        return np.array([site.id for site in self.sites], object)

    @property
    def span(self) -> range:
        return range(self.day[0], self.day[-1] + 1) if len(self.day) else range(0)

    def rows(self, days: range) -> slice:
        return slice(*np.searchsorted(self.day, np.array([days.start, days.stop], self.day.dtype)))

    def take(self, rows: slice | Array) -> "Observations":
        """Select rows, and keep the whole list of sites."""
        origins = {id(array): array for array in self.origin.values()}  # most elements share one
        origins = {key: array[rows] for key, array in origins.items()}
        return Observations(
            self.sites,
            self.site[rows],
            self.day[rows],
            {name: values[rows] for name, values in self.values.items()},
            {name: origins[id(array)] for name, array in self.origin.items()},
            self.origins,
        )

    def rows_of(self, station: str, days: range) -> Array:
        """A station's rows on these days, under any spelling of its id."""
        part, is_it = self.rows(days), self._station_keys == climate_id(station)
        return np.flatnonzero(is_it[self.site[part]]) + part.start if is_it.any() else np.arange(0)

    @cached_property
    def _station_keys(self) -> Array:
        return np.array([climate_id(site.id) for site in self.sites], object)

    def file_numbers(self, element: str, rows: slice | Array = slice(None)) -> Array:
        """Find which of `origins.files` gave each row its value of an element.

        An element that no file had counts as coming from the file of Tmax.
        """
        origin = self.origin.get(element, self.origin["tmax"])[rows]
        return np.searchsorted(self.origins.starts, origin, side="right").astype("int32") - 1

    def years(self, within: range) -> list[range]:
        """Split the days `within` by year. Each range runs from a year's first row to its last."""
        days = overlap(within, self.span)
        first, last = years_of(np.array([days.start, days.stop]))
        rows = (self.rows(overlap(days, days_of_year(year))) for year in range(first, last + 1))
        return [
            range(self.day[part.start], self.day[part.stop - 1] + 1)
            for part in rows
            if part.stop > part.start
        ]

    def sites_on(self, days: range) -> Array:
        return np.flatnonzero(np.bincount(self.site[self.rows(days)], minlength=len(self.sites)))

    def others_near(self, sites: Array, values: Array, radius_km: float) -> Neighbours:
        """Find each site's neighbours, among the sites that have any value in `values` (site, day).

        Most years and elements ask for the same ones.
        """
        among = np.isfinite(values).sum(axis=1) > 0
        key = (sites.tobytes() + among.tobytes(), radius_km)
        if (found := self._neighbours.get(key)) is None:
            if len(self._neighbours) > 2:
                self._neighbours.clear()
            found = self._neighbours[key] = find_others(self.places[sites], radius_km, among)
        return found

    def cells(self, days: range, sites: Array) -> tuple[Array, Array]:
        """The rows of these days and sites, and their flat positions in a (site, day) matrix."""
        part = self.rows(days)
        number = np.full(len(self.sites), -1)
        number[sites] = np.arange(len(sites))
        row_site = number[self.site[part]]
        rows = np.flatnonzero(row_site >= 0)
        return rows + part.start, row_site[rows] * len(days) + (self.day[part][rows] - days.start)

    def matrices(self, variables: Any, days: range, sites: Array) -> dict[str, Array]:
        """(site, day) arrays, NaN where there is no value."""
        rows, positions = self.cells(days, sites)
        found = {name: np.full((len(sites), len(days)), np.nan, "float32") for name in variables}
        for name in found.keys() & self.values.keys():
            found[name].reshape(-1)[positions] = self.values[name][rows]
        return found

    def with_other_measures(self, without: Collection[str] = ()) -> "Observations":
        """Work out elements from other measures, such as vapour pressure from dew point.

        The elements in `without` go into the others, and are then left out.
        """
        values, origin = dict(self.values), dict(self.origin)
        for name, observed in observed_elements().items():
            inputs = [key for key in inputs_of(observed.otherwise) if key in self.values]
            measures = [key for key in inputs if key not in TEMPERATURES]
            if name in without:
                values.pop(name, None)
            elif observed.otherwise and measures:
                made = observed.otherwise(**{key: self.values[key] for key in inputs})
                own = self.values.get(name, made)
                values[name] = np.where(np.isnan(own), made, own).astype("float32")
                origin.setdefault(name, self.origin[measures[0]])
        return replace(self, values=values, origin=origin)

    def has_value(self) -> Array:
        """For each row, whether it has any."""
        return np.logical_or.reduce([~np.isnan(values) for values in self.values.values()])

    def has(self, variable: str) -> bool:
        return variable in self.values and not np.isnan(self.values[variable]).all()

    def report(
        self,
        findings: Findings,
        action: Action,
        check: str,
        reason: Any,
        rows: Array,
        variable: str,
    ) -> None:
        """Add the values to the findings. Rejected ones are blanked."""
        if variable in self.vouched:
            rows = rows[~self.vouched[variable][rows]]
        if len(rows):
            where = self.origins.of(self.origin[variable][rows])
            where |= {"station": self.ids[self.site[rows]], "day": self.day[rows]}
            findings.add(
                action, check, reason, variable=variable, value=self.values[variable][rows], **where
            )
            if action == "rejected":
                self.values[variable][rows] = np.nan

    def table(self, days: range) -> pd.DataFrame:
        """The rows of these days in townmet's own input format, in their own order."""
        rows = self.rows(days)
        sites = pd.DataFrame(self.sites).iloc[self.site[rows]].reset_index(drop=True)
        sites = sites.rename(columns={"id": "station_id", "elevation": "elevation_m"})
        values = {
            name: self.values[name][rows] for name in observed_elements() if name in self.values
        }
        frame = sites.assign(date=dates_of(self.day[rows]).astype("datetime64[s]"), **values)
        return frame[
            [
                "station_id",
                "date",
                "tmax",
                "tmin",
                "lat",
                "lon",
                "elevation_m",
                "name",
                *list(values)[2:],
            ]
        ]


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write rows as CSV in townmet's own input format."""
    frame = frame.copy(deep=False)
    for name in ("station_id", "name"):
        frame[name] = frame[name].map({text: guard_text(text) for text in frame[name].unique()})
    with replacing(path) as partial:
        frame.to_csv(partial, index=False, lineterminator="\n", date_format="%Y-%m-%d")
