"""`interpolate`: the whole method as a lazy Dataset, with no archive.

The input is read and checked at once. Both stages of `compute.py` then wait as dask tasks, one for
each chunk of targets and days. A chunk also interpolates the days around it that its radiation
model looks at, so no chunk needs another.
"""

import math
import uuid
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, Literal, NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from townmet.archive.datasets import as_dataset
from townmet.archive.layout import Contents
from townmet.checks.overrides import warn_of_unmatched
from townmet.common.arrays import Array
from townmet.common.days import DateLike, date_spans, position, split_days, years_of
from townmet.common.errors import InputError, counted, some
from townmet.common.files import PathLike
from townmet.common.geodesy import Places, find_neighbours
from townmet.common.messages import warn
from townmet.elements.catalogue import variable_named
from townmet.elements.registry import INTERNAL, TEMPERATURES
from townmet.ingest.checked_input import CheckedInput
from townmet.ingest.steps import read_and_check
from townmet.interpolation.base import Predictor
from townmet.settings.model import Inputs, Settings, with_arguments
from townmet.stations.merging import join
from townmet.townships.rasters import grid_of
from townmet.townships.targets import load_targets, places_of, with_assumed_elevations
from townmet.update.compute import derive, fit_field, interpolate_block
from townmet.update.methods import Methods
from townmet.update.network import Network
from townmet.update.run import sources_of

# With more, one target's series costs too much. With fewer, dask's own work on each task does.
_CHUNK_TARGETS = 520
_TARGETS_FOR_WHOLE_YEARS = 50_000  # a variable's year then takes 150 MB

Dimension = Literal["time", "township", "y", "x"]


class _Reports(NamedTuple):
    """What the stations in reach reported on a chunk's days."""

    stations: Places
    observed: dict[str, Array]  # each element on (station, day)
    days: Array
    counts: pd.DataFrame  # of the stations in range that have each element, by day


class _Fitted(NamedTuple):
    stations: Places
    predictors: list[Predictor]  # one for each observed element; none if there is no station


def interpolate(
    observations: Inputs,
    targets: PathLike | pd.DataFrame | xr.DataArray | None = None,
    *,
    stations: Inputs | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    settings: Settings | None = None,
    chunks: Mapping[Dimension, int] | None = None,
) -> xr.Dataset:
    """Estimate the weather at townships, points or a raster's pixels, as a lazy Dataset.

    The observations are read and checked now. Nothing is gridded until values are asked for, and
    then only their chunks. The values are those that `run` stores from the same arguments.

    Parameters
    ----------
    observations
        A DataFrame with a row for each station and day, a Dataset on station and time, or station
        files, folders or patterns.
    targets
        A DataFrame or a file, of township codes or of `id,lat,lon`. Or a raster of elevations, as
        a file or a DataArray, whose valid pixels are the targets. By default `settings.targets`,
        or all townships.
    stations
        Station lists that give places. By default `settings.stations`.
    start, end
        The first and last day, as dates or YYYY-MM-DD. By default all that the input has.
    settings
        From `load_settings`. By default the published method, which takes no account of height.
        For mountains, set `interpolation.method` to `kriging`.
    chunks
        The size of a chunk along `time`, and along `township` or `y` and `x`; -1 for all. By
        default a calendar year and about 520 targets; fewer days with over 50,000 targets.

    Returns
    -------
    xarray.Dataset
        Backed by dask, with the variables and attributes of `open_archive`. It is on (time,
        township), or for a raster on (time, y, x) with the grid mapping `crs`.

    Raises
    ------
    InputError
        For a mistake in the observations, the targets or a setting.

    Examples
    --------
    >>> weather = townmet.interpolate("data_samples")
    >>> float(weather["tmax"].sel(township="T053R24W4", time="2024-06-30"))
    23.91
    """
    settings = with_arguments(settings, inputs=observations, stations=stations)
    methods = Methods.of(settings)
    given = settings.targets if targets is None else targets
    points = load_targets(given, settings.dem, settings.input.encoding)
    sizes = _checked_sizes(chunks or {}, points)
    checked = read_and_check(settings, start, end, needed=methods.observed, targets=points)
    network = Network(methods, points)
    network.judge(checked)
    matched = {line for year in checked.years.values() for line in year.overrides}
    warn_of_unmatched(checked.overrides, matched, "this input")

    periods = _periods(checked.days, sizes.get("time"), len(points))
    spans = [methods.days_needed(days) for days in periods]
    reports = [_reports_on(span, checked, network) for span in spans]
    kept = list(map(position, periods, spans))
    counts = pd.concat(own.counts.iloc[days] for own, days in zip(reports, kept, strict=True))
    _warn_of_empty_days(counts)
    # dask warns that chunks of targets and chunks of days make many more together, as is meant.
    with warnings.catch_warnings(action="ignore", category=da.PerformanceWarning):
        stored = _interpolated(methods, reports, places_of(points), _widths(points, sizes))
        stored = stored.assign(derive(methods, stored))
    names = [name for name in methods.variables if name not in INTERNAL]
    values = {name: _unpacked(name, stored[name].data, kept) for name in names}

    recorded, sources = methods.recorded_settings(settings), frozenset(sources_of(checked))
    contents = Contents(points, methods.variables, recorded, sources)
    dataset = as_dataset(values, counts, contents, settings.about.model_dump())
    if of_raster := {dim: size for dim, size in sizes.items() if dim in ("y", "x")}:
        dataset.update({name: dataset.variables[name].chunk(of_raster) for name in names})
    return dataset


def _checked_sizes(chunks: Mapping[Any, int], targets: pd.DataFrame) -> dict[str, int]:
    dims = ("time", "y", "x") if grid_of(targets) else ("time", "township")
    if not isinstance(chunks, Mapping) or not all(
        dim in dims and isinstance(size, Integral) and (size > 0 or size == -1)
        for dim, size in chunks.items()
    ):
        raise InputError(
            f"chunks is {chunks!r}, but it should give a whole number for any of "
            f'{", ".join(dims)}, such as {{"time": 30}}.'
        )
    return {dim: int(size) if size > 0 else 2**31 for dim, size in chunks.items()}


def _periods(days: range, length: int | None, targets: int) -> list[range]:
    """Each chunk's days. By default a calendar year, or a part of one if there are many targets."""
    spans = [days] if length else split_days(days, "Y")
    length = length or math.ceil(366 / _parts_of_a_year(targets))
    return [span[first : first + length] for span in spans for first in range(0, len(span), length)]


def _parts_of_a_year(targets: int) -> int:
    return math.ceil(targets / _TARGETS_FOR_WHOLE_YEARS)


def _widths(targets: pd.DataFrame, sizes: Mapping[str, int]) -> tuple[int, ...]:
    """The number of targets in each chunk. A raster's chunks are bands of whole rows."""
    usual = _CHUNK_TARGETS * _parts_of_a_year(len(targets))
    if grid_of(targets):
        rows = sizes.get("y", math.ceil(usual * targets["row"].nunique() / len(targets)))
        firsts = np.unique(targets["row"] // rows, return_index=True)[1]
    else:
        firsts = np.arange(0, len(targets), sizes.get("township", usual))
    return tuple(np.diff([*firsts, len(targets)]).tolist())


def _reports_on(days: range, checked: CheckedInput, network: Network) -> _Reports:
    numbers = [year for year in np.unique(years_of(days)).tolist() if year in checked.years]
    years = (checked.years[year].used for year in numbers)
    parts = [part for year in years if len((part := year.take(year.rows(days))).day)]
    elements = network.methods.observed
    if not parts:
        return _Reports(
            Places(*np.empty((3, 0))), {}, np.array(days), pd.DataFrame(0, days, elements)
        )
    rows = network.methods.to_interpolate(join(parts))
    in_range, in_reach = network.marks(rows.sites)
    sites = rows.sites_on(days)
    sites = sites[in_reach[sites]]
    observed = rows.matrices(elements, days, sites)
    counts = {name: (~np.isnan(own[in_range[sites]])).sum(axis=0) for name, own in observed.items()}
    return _Reports(rows.places[sites], observed, np.array(days), pd.DataFrame(counts, days))


def _warn_of_empty_days(counts: pd.DataFrame) -> None:
    if len(empty := counts.index[(counts[list(TEMPERATURES)] == 0).any(axis=1)]):
        warn(
            "empty_days",
            f"No station in range has Tmax, or none has Tmin, on {counted(len(empty), 'day')}: "
            f"{some(date_spans(empty))}.",
        )


def _interpolated(
    methods: Methods, reports: Sequence[_Reports], targets: Places, widths: tuple[int, ...]
) -> xr.Dataset:
    """The interpolated variables, packed, with all else that `derive` takes."""

    def by_target(values: Array) -> xr.Variable:
        return xr.Variable("township", da.from_array(values, (widths,), name=False))

    # A chunk's fit stands on each of its days, so that it lines up with the chunks of time.
    token = uuid.uuid4().hex  # spares dask a checksum of the observations
    lengths = tuple(len(own.days) for own in reports)
    tasks = {(f"fit-{token}", k): (partial(_fit, methods, own),) for k, own in enumerate(reports)}
    fitted = da.Array(tasks, f"fit-{token}", (lengths,), meta=np.empty(0, object))
    names = [name for element in methods.observed for name in methods.interpolated_from(element)]
    results = xr.apply_ufunc(
        partial(_interpolate_chunk, methods, names),
        *map(by_target, (targets.lat, targets.lon, targets.elevation)),
        xr.Variable("time", fitted),
        output_core_dims=[[]] * len(names),
        dask="parallelized",
        dask_gufunc_kwargs={
            "meta": tuple(np.empty((0, 0), variable_named(name).dtype) for name in names)
        },
    )
    assumed = with_assumed_elevations(targets)
    places = {name: by_target(getattr(assumed, name)) for name in ("lat", "lon", "elevation")}
    days = da.from_array(np.concatenate([own.days for own in reports]), (lengths,), name=False)
    return xr.Dataset({**dict(zip(names, results, strict=True)), **places, "day": ("time", days)})


def _fit(methods: Methods, reports: _Reports) -> Array:
    stations, observed, days, _ = reports
    fitted = np.empty(len(days), object)
    predictors = [
        fit_field(methods, name, stations, observed, days) for name in observed if len(stations)
    ]
    fitted.fill(_Fitted(stations, predictors))
    return fitted


def _interpolate_chunk(
    methods: Methods, names: Sequence[str], lat: Array, lon: Array, elevation: Array, fitted: Array
) -> tuple[Array, ...]:
    targets = Places(lat.ravel(), lon.ravel(), elevation.ravel())
    stations, predictors = fitted.flat[0]
    if not predictors:
        return tuple(variable_named(name).blank((len(targets), fitted.size)) for name in names)
    near = find_neighbours(targets, stations, methods.radius_km)
    packed = interpolate_block(methods, targets, near, *predictors)
    return tuple(packed[name] for name in names)


def _unpacked(name: str, packed: da.Array, kept: Sequence[slice]) -> da.Array:
    """Values on (day, target), with only the days that each chunk has `kept`."""
    variable = variable_named(name)
    bounds = da.from_array(np.array([(days.start, days.stop) for days in kept]), (1, 2), name=False)
    return da.blockwise(
        partial(_unpack_chunk, name),
        "dt",
        *(packed, "td", bounds, "db"),
        adjust_chunks={"d": tuple(days.stop - days.start for days in kept)},
        align_arrays=False,
        concatenate=True,
        meta=variable.unpack(variable.blank((0, 0))),
    )


def _unpack_chunk(name: str, packed: Array, bounds: Array) -> Array:
    return variable_named(name).unpack(np.ascontiguousarray(packed[:, slice(*bounds[0])].T))
