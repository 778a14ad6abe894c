"""`explain`: the stations and the steps behind one place's values on one day."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from townmet.archive.history import no_observations
from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import DateLike, as_date, day_number
from townmet.common.errors import InputError
from townmet.common.files import PathLike
from townmet.common.geodesy import Places, distances_km, find_neighbours
from townmet.elements.catalogue import measures_of, variable_named
from townmet.elements.registry import INTERNAL, TEMPERATURES
from townmet.formulas.solar import clear_sky_radiation
from townmet.formulas.weather import Weather
from townmet.ingest.checked_input import YearObservations
from townmet.interpolation.climatology import on_days
from townmet.settings.model import Settings
from townmet.summaries.resolving import latest_day
from townmet.townships.targets import (
    Point,
    lat_lon,
    places_of,
    position_at,
    position_of,
    with_assumed_elevations,
)
from townmet.update.compute import method_and_values
from townmet.update.methods import Methods, as_recorded
from townmet.update.network import Network

_NEXT_NEAREST = 2  # stations shown that reported, but lie just beyond those that are used


def explain(
    archive: PathLike,
    township: str | None = None,
    date: DateLike | None = None,
    *,
    at: Point | None = None,
) -> dict[str, dict[str, Any]]:
    """The stations behind a place's values on one day, those left out, and the steps to radiation.

    Parameters
    ----------
    archive
        The folder that `run` wrote.
    township
        A township's code, a legal land description, or the id of one of your own targets.
    date
        The day, as a date or YYYY-MM-DD. By default the latest with data.
    at
        In place of `township`: a latitude and longitude [degrees].

    Returns
    -------
    dict
        For each element: its stored `value`, `unit`, `township_id`, `date` and `method`; the
        `stations`, nearest first, with `station_id`, `name`, `lat`, `lon`, `distance_km`, `value`
        and `weight`; and those `left_out`, each with a `reason`. `rs` also has its `steps`. With a
        climatology, the place and each station have their `normal` for the day.

    Raises
    ------
    InputError
        For a place or day that the archive lacks, or a day with no observations stored.

    Examples
    --------
    >>> nearest = townmet.explain("out/sample", "53-24-4", "2024-06-30")["tmax"]["stations"][0]
    >>> nearest["name"], round(nearest["distance_km"])
    ('Synthetic T054R23W4', 12)
    """
    if (township is None) == (at is None):
        raise InputError("Give one place, with --township or --at.")
    day = latest_day(archive) if date is None else day_number(as_date(date, "--date"))
    today = range(day, day + 1)
    (file,) = Archive.open(archive, today).files
    if day in file.days_without_observations():
        raise InputError(no_observations(file.path.parent, np.array(today)))
    _, methods = as_recorded(file.path.parent, file.contents.settings, Settings())
    opened = Archive.open(archive, methods.days_needed(today))
    if township is None:
        position = position_at(opened.targets, *lat_lon(at))
    else:
        position = position_of(opened.targets, township)
    explainer = _Explainer(opened, methods, file.observations(), position, today)
    names = [name for name in methods.fields if name not in INTERNAL]
    return {name: explainer.element(name) for name in names} | {"rs": explainer.radiation()}


@dataclass
class _Explainer:
    archive: Archive
    methods: Methods
    year: YearObservations | None
    position: int
    today: range

    @property
    def target(self) -> Places:
        return places_of(self.archive.targets.iloc[[self.position]])

    def stored(self, name: str, days: range) -> Array:
        return self.archive.read([name], days, np.array([self.position]))[name].T

    def element(self, name: str) -> dict[str, Any]:
        about = {
            "township_id": self.archive.targets.index[self.position],
            "date": str(np.datetime64(self.today.start, "D")),
            "value": _number(self.stored(name, self.today).item()),
            "unit": variable_named(name).label,
            "method": self.methods.in_words(name),
        }
        if normals := self.methods.normals.get(name):
            about["normal"] = _number(
                on_days(normals.at(self.target).value, np.array(self.today)).item()
            )
        if self.year is None or name not in self.methods.observed:
            return about | {"stations": [], "left_out": []}
        rows = self._stations(name, self.year)
        used = rows[rows["weight"] != 0]
        if len(used) > self.methods.others.neighbours:  # kriging gives every station a weight
            heaviest = used["weight"].abs().nlargest(self.methods.others.neighbours).index
            used = used.loc[used.index.isin(heaviest)]
        left_out = self._left_out(name, self.year, rows, used)
        return about | {"stations": _records(used), "left_out": list(left_out)}

    def _stations(self, name: str, year: YearObservations) -> pd.DataFrame:
        """Every site of the year, nearest first, with its value and weight on this day."""
        observations = self.methods.to_interpolate(year.used.take(year.used.rows(self.today)))
        sites, stations = np.arange(len(observations.sites)), observations.places
        observed = observations.matrices(self.methods.observed, self.today, sites)
        in_reach = Network(self.methods, self.archive.targets).marks(observations.sites)[1]
        observed = {
            key: np.where(in_reach[:, None], cells, np.nan) for key, cells in observed.items()
        }
        method, values = method_and_values(
            self.methods, name, stations, observed, np.array(self.today)
        )
        near = find_neighbours(self.target, stations, self.methods.radius_km)
        rows = pd.DataFrame(observations.sites).rename(columns={"id": "station_id"})
        if normals := self.methods.normals.get(name):
            rows["normal"] = on_days(normals.of(stations), np.array(self.today))[:, 0].round(3)
        return (
            rows.drop(columns="elevation")
            .assign(
                distance_km=distances_km(self.target, stations)[0].round(3),
                value=observed[name][:, 0].astype(float).round(4),
                weight=method.weights(stations, values, self.target, near),
            )
            .sort_values("distance_km", kind="stable")
        )

    def _left_out(
        self, name: str, year: YearObservations, rows: pd.DataFrame, used: pd.DataFrame
    ) -> Iterator[dict[str, Any]]:
        """The stations in range that were not used, each with the reason.

        They are those whose value was rejected, those that would have been used had they reported,
        and the next nearest.
        """
        measures = [name, *(each for each in measures_of([name]) if each not in TEMPERATURES)]
        found = year.findings
        found = found[(found["day"] == self.today.start) & found["variable"].isin(measures)]
        rejected = found[found["action"] == "rejected"].groupby("station_id").last()
        given, kept = (set(each.site[each.rows(self.today)]) for each in (year.given, year.used))
        reporting = set(rows.loc[list(given), "station_id"])
        is_full = len(used) >= self.methods.others.neighbours
        reach_km = used["distance_km"].max() if is_full else self.methods.radius_km
        others = rows[
            ~rows.index.isin(used.index) & (rows["distance_km"] <= self.methods.radius_km)
        ]
        others = others[others.index.isin(list(given)) | ~others["station_id"].isin(reporting)]
        others = others.drop_duplicates("station_id")
        next_nearest = others.dropna(subset="value").index[:_NEXT_NEAREST]
        for site, row in zip(others.index, _records(others.drop(columns="weight")), strict=True):
            if row["value"] is not None:
                if site in next_nearest and not self.methods.is_kriged(name):
                    at_station = used["distance_km"].min() <= 0.001
                    nearest = f"not among the nearest {self.methods.others.neighbours}"
                    yield row | {
                        "reason": "another station lies on the place" if at_station else nearest
                    }
            elif row["station_id"] in rejected.index:
                finding = rejected.loc[row["station_id"]]
                reason = f"rejected ({finding['check']}): {finding['reason']}"
                yield row | {"value": _number(finding["value"]), "reason": reason}
            elif row["distance_km"] <= reach_km and (self._has_ever(year, site, measures)):
                is_twin = site in given - kept
                reason = (
                    "it counts as one with a station beside it" if is_twin else "no value that day"
                )
                yield row | {"reason": reason}

    @staticmethod
    def _has_ever(year: YearObservations, site: int, measures: list[str]) -> bool:
        rows = year.given.site == site
        columns = (values for name, values in year.given.values.items() if name in measures)
        return any(not np.isnan(values[rows]).all() for values in columns)

    def radiation(self) -> dict[str, Any]:
        """The steps to radiation: the model's inputs, coefficients, result, blend and cap."""
        estimator, days = self.methods.radiation, self.methods.days_needed(self.today)
        fields = {name: self.stored(name, days) for name in self.methods.fields}
        weather = Weather(fields, with_assumed_elevations(self.target), np.array(days))

        def today(cells: Any) -> float | None:
            return _number(np.broadcast_to(cells, weather.shape)[0, self.today.start - days.start])

        coefficients = estimator.model.function.__kwdefaults__ or {}
        coefficients = coefficients | estimator.coefficients.at(weather.places, weather.days)
        steps = {name: today(weather[name]) for name in estimator.model.inputs}
        steps["range"] = today(weather["tmax"] - weather["tmin"])
        steps |= {name: today(value) for name, value in coefficients.items() if value is not None}
        steps["modelled"] = today(replace(estimator, capped=False).estimate(weather).rs)
        if self.methods.blend:
            steps["measured_less_modelled_share_of_ra"] = _number(
                self.stored("rs_miss", self.today).item()
            )
        if estimator.capped:
            steps["clear_sky_cap"] = today(clear_sky_radiation(weather["ra"], weather["elevation"]))
        return self.element("rs") | {"steps": steps}


def _number(value: Any) -> float | None:
    return None if np.isnan(value) else round(float(value), 4)


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return rows.astype(object).where(rows.notna(), None).to_dict("records")
