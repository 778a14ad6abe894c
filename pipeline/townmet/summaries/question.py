"""What a user asks of an archive, including the limits on stations that blank a value.

The checks here need no archive. `resolving.py` finds the question's days, and `selection.py`
answers it.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import made_from
from townmet.elements.definition import flags_of
from townmet.elements.registry import ELEMENTS
from townmet.summaries.index_table import Reduction, Threshold, all_thresholds
from townmet.summaries.parameters import Parameters
from townmet.summaries.periods import PERIOD_NAMES, Season

_MOST_NORMAL_YEARS, _MOST_DAYS = 150, 36_600
STATISTICS: dict[str, Reduction] = {"min": "minimum", "max": "maximum"}


@dataclass(frozen=True, kw_only=True)
class Question(Parameters):
    """Parameters that have been checked against each other."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Question":
        """From a public function's arguments, which may hold others too."""
        return cls(
            **{name: arguments[name] for name in arguments.keys() & Parameters.__annotations__}
        )

    def __post_init__(self) -> None:
        if self.period not in PERIOD_NAMES:
            raise InputError(
                f"--period is {self.period!r}, but it should be one of {', '.join(PERIOD_NAMES)}."
            )
        if self.latest and (self.start or self.end):
            raise InputError("Give --latest, or --start and --end, but not both.")
        if self.period == "season" and self.season is None:
            raise InputError("--period season needs --season MM-DD:MM-DD, such as 05-01:08-31.")
        if self.season is not None and self.period not in ("season", "month", "day"):
            raise InputError(
                f"--season goes with --period season, month or day, not {self.period}."
            )
        if (
            self.latest
            and self.accumulate
            and self.period in ("day", "all")
            and not (self.season or self.last)
        ):
            raise InputError(
                "--latest --accumulate needs a start: --season, or --period month or year."
            )
        if self.zones is None and (self.zone_field or self.zone_layer):
            raise InputError("--zone-field and --zone-layer go with --zones FILE.")
        if self.zones is not None and (self.townships is not None or self.at is not None):
            raise InputError("Give --zones, or --township and --at, but not both.")
        others = (self.zones, self.townships, self.at)
        if self.places is not None and any(other is not None for other in others):
            raise InputError("Give --places without --zones, --township or --at.")
        self._check_spans_and_sums()
        for name in self.thresholds or ():
            if name not in all_thresholds():
                raise InputError(
                    f"{name} is no threshold. These are: {', '.join(all_thresholds())}."
                )
        for known in all_thresholds().values():
            low, high = known.limits
            if not low <= self.threshold(known) <= high:
                raise InputError(
                    f"{known.flag} is {self.threshold(known):g}, but it should be from {low:g} to "
                    f"{high:g} {known.unit}."
                )

    def _check_spans_and_sums(self) -> None:
        for flag, days, least in (
            ("--last", self.last, 1),
            ("--allow-missing", self.allow_missing, 0),
        ):
            if days is not None and not (
                isinstance(days, Integral) and least <= days <= _MOST_DAYS
            ):
                raise InputError(
                    f"{flag} is {days}, but it should be a number of days from {least} to "
                    f"{_MOST_DAYS:,}."
                )
        if self.last and (self.start or self.season or self.period not in ("day", "all")):
            raise InputError(
                "--last is a period of its own. Give it no --start, --season or --period."
            )
        if self.statistic not in (None, *STATISTICS):
            raise InputError(f"--statistic is {self.statistic!r}, but it should be min or max.")
        if self.statistic and self.accumulate:
            raise InputError("Give --statistic or --accumulate, but not both.")
        if self.until_frost is not None and not -50 <= self.until_frost <= 30:
            raise InputError(
                f"--until-frost is {self.until_frost:g}, but it should be from -50 to 30 °C."
            )

    def threshold(self, known: Threshold) -> float:
        """The value chosen for a threshold: from `thresholds`, its own argument, or its default."""
        return (self.thresholds or {}).get(known.name, getattr(self, known.name, known.default))

    @cached_property
    def screen(self) -> "Screen":
        return Screen(self.min_stations, self.max_closest_km, self.max_farthest_km)

    @cached_property
    def season_asked(self) -> Season | None:
        return None if self.season is None else Season.parse(self.season)

    @property
    def normal_years(self) -> range | None:
        if self.normal is None:
            return None
        text = self.normal if isinstance(self.normal, str) else "-".join(map(str, self.normal))
        match = re.fullmatch(r"([12][0-9]{3})[-\u2013:]([12][0-9]{3})", text.strip())
        if not match or match[1] > match[2]:
            raise InputError(
                f"--normal is {text!r}, but it should be YYYY-YYYY, such as 1991-2020."
            )
        years = range(int(match[1]), int(match[2]) + 1)
        if len(years) > _MOST_NORMAL_YEARS:
            raise InputError(f"--normal {text} should span at most {_MOST_NORMAL_YEARS} years.")
        return years


def listed(given: Iterable[Any] | None, name: str) -> list[Any]:
    """An argument as a list. A single text, or a single latitude and longitude, is one item."""
    if given is None:
        return []
    items = [given] if isinstance(given, str) else list(given)
    if not items:
        raise InputError(f"{name} is empty. Leave it out to take all.")
    return [items] if name == "at" and isinstance(items[0], Real) else items


@dataclass(frozen=True)
class Screen:
    """Limits on N, C and F.

    An element that fails them is blanked, with all that is made from it.
    """

    min_stations: int | None = None
    max_closest_km: float | None = None
    max_farthest_km: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None and not limit >= 0:
                raise InputError(
                    f"--{name.replace('_', '-')} is {limit}, but it should be 0 or more."
                )

    def read(
        self, archive: Archive, names: Sequence[str], days: range, targets: Array
    ) -> dict[str, Array]:
        if all(limit is None for limit in vars(self).values()):
            return archive.read(names, days, targets)
        sources = {name: screened_by(name, archive) for name in names}
        flags = {flag for elements in sources.values() for e in elements for flag in flags_of(e)}
        values = archive.read({*names, *flags}, days, targets)
        for name, elements in sources.items():
            for element in elements:
                count, closest_km, farthest_km = (values[flag] for flag in flags_of(element))
                failed = self._fails(count, closest_km, farthest_km)
                if name in ELEMENTS and element in ELEMENTS[name].assumes:
                    failed &= count > 0  # an assumed value rests on no station; `quality` tells
                values[name][failed] = np.nan
        return {name: values[name] for name in names}

    def _fails(self, count: Array, closest_km: Array, farthest_km: Array) -> Array:
        failed = count < (self.min_stations or 0)
        if self.max_closest_km is not None:
            failed |= closest_km > self.max_closest_km
        if self.max_farthest_km is not None:
            failed |= farthest_km > self.max_farthest_km
        return failed


def screened_by(name: str, archive: Archive) -> list[str]:
    """The interpolated elements behind a variable, whose N, C and F decide if it is blanked."""
    element = name.removesuffix("_sd")
    sources = made_from(element) if element in ELEMENTS else []
    return [source for source in sources if f"{source}_n" in archive.contents.variables]
