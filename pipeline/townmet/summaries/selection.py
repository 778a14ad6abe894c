"""What to export: which days, targets and variables, screened and summed, read a bounded piece at a
time.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from townmet.archive.layout import year_paths
from townmet.archive.opening import Archive
from townmet.archive.reading import YearFile
from townmet.common.arrays import Array
from townmet.common.days import DateLike, as_span, dates_of, overlap
from townmet.common.errors import InputError, suggestion
from townmet.common.files import PathLike
from townmet.elements.catalogue import extra_names, products, variable_named
from townmet.elements.variables import Variable, companions
from townmet.summaries.periods import cut, periods_of, summarise
from townmet.summaries.places import Point, lat_lon, position_at, position_of
from townmet.summaries.screening import Screen
from townmet.townships.survey import list_townships

log = logging.getLogger(__name__)

_CELLS_AT_ONCE = 500_000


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
    _with_values: set[str] = field(default_factory=set, init=False)  # as found so far

    @property
    def are_townships(self) -> bool:
        return "south" in self.targets

    @property
    def settings(self) -> Mapping[str, Any]:
        """Those that shaped the values."""
        return self.archive.contents.settings

    def with_flags(self) -> list[str]:
        """The variables for a table: by the day, each with its flags."""
        if self.period != "day":
            return list(self.variables)
        names = [
            *self.variables,
            *(flag for name in self.variables for flag in companions(name)),
            "quality",
        ]
        return [name for name in dict.fromkeys(names) if name in self.archive.contents.variables]

    def columns(self, names: Iterable[str]) -> dict[str, Variable]:
        """What `names` become: over a period, each gains a count of its valid days."""
        found = {}
        for name in names:
            variable = variable_named(name)
            if self.period == "day":
                found[name] = variable
                continue
            method = "sum" if variable.cell_method == "sum" else "mean"
            title = (
                f"{'Total' if method == 'sum' else 'Mean'} "
                f"{variable.long_name[0].lower()}{variable.long_name[1:]}"
            )
            found[name] = Variable(
                title,
                variable.units,
                variable.label,
                variable.standard_name,
                method,
                more=variable.more | _of_extremes(variable),
                decimals=variable.decimals or 2,
            )
            found[f"{name}_days"] = Variable(
                f"Days with {name}", "1", "days", dtype="int32", decimals=0
            )
        return found

    def label(self, period: range) -> str:
        first, last = dates_of(np.array([period[0], period[-1]])).astype(str)
        return {"day": first, "month": first[:7], "year": first[:4], "all": f"{first}/{last}"}[
            self.period
        ]

    def by_time(self, names: Sequence[str], cells: int = _CELLS_AT_ONCE) -> Iterator[Piece]:
        """All targets, for a few periods at a time."""
        step = max(1, cells // len(self.targets))
        for start in range(0, len(self.periods), step):
            yield self._piece(
                names, self.periods[start : start + step], np.arange(len(self.targets))
            )

    def by_target(self, names: Sequence[str]) -> Iterator[Piece]:
        """All periods, for a few targets at a time."""
        step = max(1, _CELLS_AT_ONCE // 2 // len(self.periods))
        for start in range(0, len(self.targets), step):
            yield self._piece(
                names, self.periods, np.arange(start, min(start + step, len(self.targets)))
            )

    def _piece(self, names: Sequence[str], periods: Sequence[range], which: Array) -> Piece:
        positions = self.positions[which]
        step = max(1, min(366, _CELLS_AT_ONCE // len(which)))
        days = overlap(range(periods[0].start, periods[-1].stop), self.days)
        parts = (
            (part, self.screen.read(self.archive, names, part, positions))
            for part in cut(days, step)
        )
        if self.period == "day":
            read = [values for _, values in parts]
            values = {name: np.concatenate([r[name] for r in read]) for name in names}
        else:
            values = summarise(parts, periods, names, len(which))
        self._with_values.update(name for name in names if not np.isnan(values[name]).all())
        return Piece(periods, self.targets.iloc[which], values)

    def warn_if_blank(self) -> None:
        """To be called once all has been read."""
        if not self._with_values & set(self.variables):
            log.warning(
                "Every value is blank: there is no data for these days and places, or none passes "
                "the screening, or a sum lacks some of its days."
            )


def _of_extremes(variable: Variable) -> dict[str, str]:
    """A mean of daily maxima is not the mean temperature: CF section 7.4."""
    if variable.cell_method not in ("maximum", "minimum"):
        return {}
    return {"cell_methods": f"time: {variable.cell_method} within days time: mean over days"}


def refuse_archive_file(path: Path) -> None:
    if path.exists() and path in year_paths(path.parent).values():
        raise InputError(f"{path} is a file of an archive. Write to another name.")


def latest_day(folder: PathLike) -> DateLike:
    """The last day on which a station in range had Tmax."""
    for year, path in reversed(year_paths(Path(folder)).items()):
        provenance = YearFile.read(path, year).provenance
        if len(days := np.array(provenance.days)[provenance.counts["tmax"] > 0]):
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
    screen: Screen = Screen(),  # noqa: B008
) -> Selection:
    wanted, points = as_span(start, end), [lat_lon(point) for point in _listed(at, "at")]
    archive = Archive.open(folder, wanted)
    days = overlap(
        wanted,
        range(archive.files[0].provenance.days.start, archive.files[-1].provenance.days.stop),
    )
    targets = archive.contents.targets
    if "meridian" in targets:
        targets = targets.join(list_townships()[["south", "north", "east", "west"]])
    positions = [position_of(targets, code) for code in _listed(townships, "townships")]
    positions += [position_at(targets, *point) for point in points]
    chosen = np.array(list(dict.fromkeys(positions)) or range(len(targets)))
    asked = range(
        days.start if start is None else wanted.start, days.stop if end is None else wanted.stop
    )
    names = _variables(archive, _listed(variables, "variables"), period)
    archive.warn_of_days_not_run(names, days)
    return Selection(
        archive,
        chosen,
        targets.iloc[chosen],
        days,
        period,
        periods_of(days, asked, period),
        names,
        screen,
    )


def _listed(given: Iterable[Any] | None, name: str) -> list[Any]:
    """One text, or one pair of numbers, stands for a list of it."""
    if given is None:
        return []
    items = [given] if isinstance(given, str) else list(given)
    if not items:
        raise InputError(f"{name} is empty. Leave it out to take all.")
    return [items] if name == "at" and isinstance(items[0], Real) else items


def _variables(archive: Archive, asked: list[str], period: str) -> list[str]:
    stored = archive.contents.variables
    names = list(dict.fromkeys(name.strip().lower() for text in asked for name in text.split(",")))
    for name in names:
        if name not in stored:
            hint = suggestion(name, stored)
            if name in extra_names():
                extra = ",".join([*archive.contents.extra, name])
                hint = f" To add it in place, run with --set output.extra={extra} from now on."
            raise InputError(
                f"{archive.folder} has no variable {name}.{hint} It has {', '.join(stored)}."
            )
    if "quality" in names and period != "day":
        raise InputError("The flags in quality have no mean or sum. Export them with --period day.")
    return names or products(archive.contents.extra)
