"""`climatology`: fit each station's monthly normals."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from townmet.archive.climatology_file import FORMAT_VERSION
from townmet.archive.history import stored_observations
from townmet.archive.layout import SYNTHETIC_NOTE, TARGET_COLUMNS, year_paths
from townmet.common.arrays import Array
from townmet.common.days import DateLike, as_span, date_of, months_of
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path, replacing
from townmet.common.geodesy import Places
from townmet.common.messages import Progress, quietly, warn
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.steps import read_and_check
from townmet.interpolation.climatology import SUCCESSOR_KM, fit_normals, predecessors
from townmet.settings.model import Inputs, Settings, with_arguments
from townmet.stations.observations import Observations
from townmet.townships.targets import terrain_at
from townmet.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_MOST_STATIONS = 4000  # twelve matrices of them take 1.5 GB
_FEWEST_DAYS, _FEWEST_STATIONS = 30, 4
_SHORT_RECORD_DAYS = 3 * 365


def climatology(
    inputs: Inputs | None = None,
    out: PathLike | None = None,
    *,
    archive: PathLike | None = None,
    stations: Inputs | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    progress: Progress = quietly,
) -> "xr.Dataset":
    """Fit each station's monthly normals of Tmax and Tmin, for `interpolation.climatology`.

    Parameters
    ----------
    inputs, stations
        Station files or a DataFrame, and station lists, as for `run`. Give all years, closed
        stations too.
    out
        A .nc file to write.
    archive
        In place of `inputs`: an archive whose stored observations are taken.
    start, end
        The first and last day to use. By default all.
    settings, progress
        As for `run`.

    Returns
    -------
    xarray.Dataset
        `tmax` and `tmin` [C] on (station, month), with each station's id and place.

    Raises
    ------
    InputError
        For a faulty input, or one with under 4 stations or over 4,000.

    Examples
    --------
    >>> townmet.climatology(archive="out/sample", out="out/normals.nc")["tmax"].shape
    (56, 12)
    """
    import xarray as xr

    if archive is not None and inputs is not None:
        raise InputError("Give inputs or --archive, but not both.")
    if out is not None and (
        as_path(out).suffix != ".nc" or as_path(out) in year_paths(as_path(out).parent).values()
    ):
        raise InputError(f"{out} should end in .nc, and be no file of an archive.")
    if archive is None:
        settings = with_arguments(settings, inputs=inputs, stations=stations)
        checked = read_and_check(settings, start, end, progress)
        checked.refuse_overwriting(out, settings)
        observations = checked.measured.take(checked.measured.rows(checked.days))
    else:
        observations = stored_observations(archive, as_span(start, end), checked=True)
    sites, site_of_row = _distinct_places(observations)
    site_of_row = _continued_places(sites, site_of_row, observations)[site_of_row]
    if len(set(months_of(np.unique(observations.day)))) < 12:
        warn(
            "months_lacking",
            "The input lacks some months of the year. Their normals say nothing of the stations.",
        )
    normals = {}
    for number, name in enumerate(TEMPERATURES):
        progress("Fitting", number, len(TEMPERATURES))
        about = {"long_name": f"Monthly normal of {name.capitalize()}", "units": "degC"}
        normals[name] = (
            ("station", "month"),
            _fitted(name, observations, sites, site_of_row),
            about,
        )
    span = observations.span
    found = xr.Dataset(
        normals,
        {
            "month": np.arange(1, 13, dtype="int32"),
            "station_id": ("station", sites["id"].to_numpy(object)),
            **{
                name: ("station", sites[name], TARGET_COLUMNS[name][1])
                for name in ("lat", "lon", "elevation")
            },
        },
        {
            "title": f"Stations' monthly normals, {date_of(span[0])} to {date_of(span[-1])}",
            "townmet_version": __version__,
            "townmet_climatology_version": FORMAT_VERSION,
            "successor_km": SUCCESSOR_KM,
        },
    ).dropna("station", how="all")
    if sites["name"].str.lower().str.startswith("synthetic").any():
        found.attrs["comment"] = SYNTHETIC_NOTE
    if out is not None:
        with replacing(as_path(out)) as partial:
            found.to_netcdf(partial, engine="netcdf4")
    return found


def _distinct_places(observations: Observations) -> tuple[pd.DataFrame, Array]:
    """Ids that share a place are one station, as when an id changes."""
    sites = pd.DataFrame(observations.sites)
    places = sites.groupby([sites["lat"].round(4), sites["lon"].round(4)])
    return places.last().reset_index(drop=True), places.ngroup().to_numpy()[observations.site]


def _continued_places(sites: pd.DataFrame, site_of_row: Array, observations: Observations) -> Array:
    """For each place, the place whose normals its values go into: its own, or a predecessor's.

    A short record says too little of its own normals, so it joins the older record that it
    continues. Two stations that mostly report side by side are not one.
    """
    places = Places(*(sites[column].to_numpy(float) for column in ("lat", "lon", "elevation")))
    rows = ~(np.isnan(observations.values["tmax"]) & np.isnan(observations.values["tmin"]))
    days = dict(iter(pd.Series(observations.day[rows]).groupby(site_of_row[rows])))
    joined, older = np.arange(len(sites)), np.arange(0)
    for site in sorted(days, key=lambda site: days[site].min()):
        if len(older) and len(days[site]) < _SHORT_RECORD_DAYS:
            (found,) = predecessors(places[np.array([site])], places[older], SUCCESSOR_KM)
            if found >= 0 and days[site].isin(days[older[found]]).mean() < 0.5:
                joined[site] = older[found]
                continue
        older = np.append(older, site)
    return joined


def _fitted(
    name: str, observations: Observations, sites: pd.DataFrame, site_of_row: Array
) -> Array:
    values = observations.values[name]
    used = np.flatnonzero(np.bincount(site_of_row, ~np.isnan(values), len(sites)) >= _FEWEST_DAYS)
    if not _FEWEST_STATIONS <= len(used) <= _MOST_STATIONS:
        raise InputError(
            f"A climatology needs {_FEWEST_STATIONS} to {_MOST_STATIONS:,} stations with "
            f"{_FEWEST_DAYS} days of {name}, but the input has {len(used):,}."
        )

    def years() -> Iterator[tuple[Array, Array]]:
        for days in observations.years(observations.span):
            rows = observations.rows(days)
            is_known = ~np.isnan(values[rows])
            cells = np.full((len(sites), len(days)), np.nan)
            at = site_of_row[rows][is_known], observations.day[rows][is_known] - days.start
            cells[at] = values[rows][is_known]
            yield np.array(days), cells[used]

    lat, lon, height = (
        sites[column].to_numpy(float)[used] for column in ("lat", "lon", "elevation")
    )
    height = np.where(np.isnan(height), terrain_at(Places(lat, lon, height))[0], height)
    usual_height = np.nan_to_num(pd.Series(height).median())
    normals = np.full((len(sites), 12), np.nan)
    normals[used] = fit_normals(Places(lat, lon, np.nan_to_num(height, nan=usual_height)), years())
    return normals.round(3)
