"""What to export: which days, targets and variables, screened and summed, read a bounded piece at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from townmet.archive.layout import year_paths
from townmet.archive.reading import Archive, YearFile
from townmet.archive.variables import VARIABLES, Variable, companions, flags_of
from townmet.arrays import Array, DateLike, as_span, dates_of, overlap, split_days
from townmet.errors import InputError, suggestion
from townmet.files import PathLike
from townmet.geodesy import Places, distances_km
from townmet.townships.survey import list_townships, township_at, township_code
from townmet.townships.targets import places_of

Point: TypeAlias = tuple[float, float] | str  # latitude and longitude, as a pair or as `53.55,-113.49`

PERIOD_NAMES = {"day": "daily", "month": "monthly", "year": "yearly", "all": "period"}  # of layers and tables
_MAIN = ("tmax", "tmin", "rs", "ra", "et0")
_CELLS_AT_ONCE = 500_000
_NEAR_KM = 10.0


@dataclass(frozen=True)
class Screen:
    """Blanks temperatures by their flags, and the radiation and ET0 made from them."""

    min_stations: int | None = None
    max_closest_km: float | None = None
    max_farthest_km: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None and not limit >= 0:
                raise InputError(f"--{name.replace('_', '-')} is {limit}, but it should be 0 or more.")

    def read(self, archive: Archive, names: Sequence[str], days: range, targets: Array) -> dict[str, Array]:
        if all(limit is None for limit in vars(self).values()):
            return archive.read(names, days, targets)
        values = archive.read({*names, *flags_of("tmax"), *flags_of("tmin")}, days, targets)
        for name in ("tmax", "tmin"):
            n, c, f = (values[flag] for flag in flags_of(name))
            failed = n < (self.min_stations or 0)
            failed |= c > (np.inf if self.max_closest_km is None else self.max_closest_km)
            failed |= f > (np.inf if self.max_farthest_km is None else self.max_farthest_km)
            for blanked in {name, f"{name}_sd", "rs", "et0"} & values.keys():
                values[blanked][failed] = np.nan
        return {name: values[name] for name in names}


class Piece(NamedTuple):
    periods: Sequence[range]
    targets: pd.DataFrame
    values: dict[str, Array]  # on (period, target)


@dataclass(frozen=True)
class Selection:
    archive: Archive
    positions: Array  # of the targets in the archive
    targets: pd.DataFrame  # with the edges of townships
    days: range
    period: str
    periods: Sequence[range]  # whole months or years, even where the days cover only part of one
    variables: Sequence[str]
    screen: Screen

    @property
    def are_townships(self) -> bool:
        return "south" in self.targets

    def with_flags(self) -> list[str]:
        """The variables for a table: by the day, each with its flags."""
        if self.period != "day":
            return list(self.variables)
        names = [*self.variables, *(flag for name in self.variables for flag in companions(name)), "quality"]
        return [name for name in dict.fromkeys(names) if name in self.archive.contents.variables]

    def columns(self, names: Iterable[str]) -> dict[str, Variable]:
        """What `names` become: over a period, each gains a count of its valid days."""
        found = {}
        for name in names:
            variable = VARIABLES[name]
            if self.period == "day":
                found[name] = variable
                continue
            method = "sum" if variable.cell_method == "sum" else "mean"
            title = f"{'Total' if method == 'sum' else 'Mean'} {variable.long_name[0].lower()}{variable.long_name[1:]}"
            found[name] = Variable(
                title,
                variable.units,
                variable.label,
                variable.standard_name,
                method,
                more=variable.more,
                decimals=variable.decimals or 2,
            )
            found[f"{name}_days"] = Variable(f"Days with {name}", "1", "days", dtype="int32", decimals=0)
        return found

    def label(self, period: range) -> str:
        first, last = dates_of(np.array([period[0], period[-1]])).astype(str)
        return {"day": first, "month": first[:7], "year": first[:4], "all": f"{first}/{last}"}[self.period]

    def by_time(self, names: Sequence[str], cells: int = _CELLS_AT_ONCE) -> Iterator[Piece]:
        """All targets, for a few periods at a time."""
        step = max(1, cells // len(self.targets))
        for start in range(0, len(self.periods), step):
            yield self._piece(names, self.periods[start : start + step], np.arange(len(self.targets)))

    def by_target(self, names: Sequence[str]) -> Iterator[Piece]:
        """All periods, for a few targets at a time."""
        step = max(1, _CELLS_AT_ONCE // 2 // len(self.periods))
        for start in range(0, len(self.targets), step):
            yield self._piece(names, self.periods, np.arange(start, min(start + step, len(self.targets))))

    def _piece(self, names: Sequence[str], periods: Sequence[range], which: Array) -> Piece:
        positions = self.positions[which]
        step = max(1, min(366, _CELLS_AT_ONCE // len(which)))
        days = overlap(range(periods[0].start, periods[-1].stop), self.days)
        parts = ((part, self.screen.read(self.archive, names, part, positions)) for part in _cut(days, step))
        if self.period != "day":
            return Piece(periods, self.targets.iloc[which], _summarise(parts, periods, names, len(which)))
        read = [values for _, values in parts]
        return Piece(
            periods, self.targets.iloc[which], {name: np.concatenate([r[name] for r in read]) for name in names}
        )


def _cut(days: range, step: int) -> list[range]:
    return [days[start : start + step] for start in range(0, len(days), step)]


def _summarise(
    parts: Iterable[tuple[range, dict[str, Array]]], periods: Sequence[range], names: Sequence[str], targets: int
) -> dict[str, Array]:
    """Means over the valid days. A sum is missing unless every day of its period is valid."""
    totals = {name: np.zeros((2, len(periods), targets)) for name in names}
    starts = np.array([period.start for period in periods])
    for days, values in parts:
        which, firsts = np.unique(np.searchsorted(starts, days, side="right") - 1, return_index=True)
        for name, cells in values.items():
            totals[name][:, which] += np.add.reduceat(
                [np.nan_to_num(cells), ~np.isnan(cells)], firsts, axis=1, dtype=float
            )
    lengths, found = np.array([[len(period)] for period in periods]), {}
    for name, (total, count) in totals.items():
        is_sum = VARIABLES[name].cell_method == "sum"
        value = total if is_sum else total / np.maximum(count, 1)
        valid = count == lengths if is_sum else count > 0
        found[name] = np.where(valid, value, np.nan).round(VARIABLES[name].decimals or 2)
        found[f"{name}_days"] = count.astype("int32")
    return found


def refuse_archive_file(path: Path) -> None:
    if path.exists() and path in year_paths(path.parent).values():
        raise InputError(f"{path} is a file of an archive. Write to another name.")


def latest_day(folder: PathLike) -> DateLike:
    """The last day on which a station in range had Tmax."""
    for year, path in reversed(year_paths(Path(folder)).items()):
        ledger = YearFile.read(path, year).ledger
        if len(days := np.array(ledger.days)[ledger.counts["tmax"] > 0]):
            return str(dates_of(days[-1]))
    raise InputError(f"{Archive.open(folder).folder} has no day with data.")


def select(
    folder: PathLike,
    start: DateLike | None = None,
    end: DateLike | None = None,
    townships: Iterable[str] | None = None,
    at: Iterable[Point] | Point | None = None,
    variables: Iterable[str] | None = None,
    period: str = "day",
    screen: Screen = Screen(),
) -> Selection:
    wanted, points = as_span(start, end), [_lat_lon(point) for point in _listed(at, "at")]
    archive = Archive.open(folder, wanted)
    days = overlap(wanted, range(archive.files[0].ledger.days.start, archive.files[-1].ledger.days.stop))
    targets = archive.contents.targets
    if "meridian" in targets:
        targets = targets.join(list_townships()[["south", "north", "east", "west"]])
    positions = [_position_of(targets, code) for code in _listed(townships, "townships")]
    positions += [_position_at(targets, *point) for point in points]
    chosen = np.array(list(dict.fromkeys(positions)) or range(len(targets)))
    asked = range(days.start if start is None else wanted.start, days.stop if end is None else wanted.stop)
    names = _variables(archive, _listed(variables, "variables"), period)
    return Selection(archive, chosen, targets.iloc[chosen], days, period, _periods(days, asked, period), names, screen)


def _listed(given: Iterable[Any] | None, name: str) -> list[Any]:
    """One text, or one pair of numbers, stands for a list of it."""
    if given is None:
        return []
    items = [given] if isinstance(given, str) else list(given)
    if not items:
        raise InputError(f"{name} is empty. Leave it out to take all.")
    return [items] if name == "at" and isinstance(items[0], Real) else items


def _lat_lon(point: Any) -> tuple[float, float]:
    try:
        lat, lon = map(float, point.replace("\u2212", "-").split(",") if isinstance(point, str) else point)
    except (TypeError, ValueError):
        raise InputError(f"--at is {point!r}, but it should be LAT,LON in degrees, such as 53.55,-113.49.") from None
    return lat, lon


def _periods(days: range, asked: range, period: str) -> list[range]:
    if period not in PERIOD_NAMES:
        raise InputError(f"--period is {period!r}, but it should be one of {', '.join(PERIOD_NAMES)}.")
    if period in ("day", "all"):
        return _cut(days, 1) if period == "day" else [asked]
    around = split_days(range(days.start - 366, days.stop + 366), period[0].upper())
    return [whole for whole in around if overlap(whole, days)]


def _variables(archive: Archive, asked: list[str], period: str) -> list[str]:
    stored = archive.contents.variables
    names = list(dict.fromkeys(name.strip().lower() for text in asked for name in text.split(",")))
    for name in names:
        if name not in stored:
            hint = f"Run with --set output.extra={name} to store it." if name in _MAIN else suggestion(name, stored)
            raise InputError(f"{archive.folder} has no variable {name}. {hint} It has {', '.join(stored)}.")
    if "quality" in names and period != "day":
        raise InputError("The flags in quality have no mean or sum. Export them with --period day.")
    return names or [name for name in _MAIN if name in stored]


def _position_of(targets: pd.DataFrame, text: str) -> int:
    for code in (text, township_code(text)):
        if code in targets.index:
            return int(targets.index.get_loc(code))
    raise InputError(f"--township {text} is not in the archive, whose ids are like {targets.index[0]}.")


def _position_at(targets: pd.DataFrame, lat: float, lon: float) -> int:
    """The township that holds the place; or, of a user's own targets, the nearest."""
    hint = "Give latitude, then longitude, which is negative in Alberta: 53.55,-113.49."
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"--at {lat:g},{lon:g} is no place on Earth. {hint}")
    place = Places(*np.array([[lat], [lon], [0]], float))
    if "south" in targets:
        found = township_at(place.lat, place.lon)[0]
        if found < 0 or (code := list_townships().index[found]) not in targets.index:
            raise InputError(f"--at {lat:g},{lon:g} is in none of the archive's townships. {hint}")
        return _position_of(targets, code)
    km = distances_km(place, places_of(targets))[0]
    if km.min() > _NEAR_KM:
        raise InputError(f"--at {lat:g},{lon:g} is over {_NEAR_KM:g} km from every target of the archive. {hint}")
    return int(km.argmin())
