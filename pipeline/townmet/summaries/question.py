"""What a user asks of an archive, and the checks that need no archive."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from townmet.common.days import DateLike
from townmet.common.errors import InputError
from townmet.common.files import PathLike
from townmet.summaries.periods import PERIOD_NAMES
from townmet.summaries.places import Point
from townmet.summaries.screening import Screen

_MOST_NORMAL_YEARS = 150


@dataclass(frozen=True, kw_only=True)
class Question:
    """The arguments of `townmet.summarise`, which describes them."""

    start: DateLike | None = None
    end: DateLike | None = None
    latest: bool = False
    townships: Iterable[str] | None = None
    at: Iterable[Point] | Point | None = None
    zones: PathLike | None = None
    zone_field: str | None = None
    zone_layer: str | None = None
    variables: Iterable[str] | None = None
    base_c: float = 5.0
    frost_c: float = 0.0
    period: str = "day"
    season: str | None = None
    accumulate: bool = False
    normal: str | tuple[int, int] | None = None
    screen: Screen = field(default_factory=Screen)
    any_period_to_date: bool = False  # a month or year under way too, as maps show them

    def __post_init__(self) -> None:
        if self.period not in PERIOD_NAMES:
            raise InputError(
                f"--period is {self.period!r}, but it should be one of {', '.join(PERIOD_NAMES)}."
            )
        if self.latest and (self.start or self.end):
            raise InputError("Give --latest, or --start and --end, but not both.")
        if self.period == "season" and self.season is None:
            raise InputError("--period season needs --season MM-DD:MM-DD, such as 05-01:08-31.")
        if self.season is not None and self.period not in ("season", "day"):
            raise InputError(f"--season goes with --period season or day, not {self.period}.")
        if self.latest and self.accumulate and self.period in ("day", "all") and not self.season:
            raise InputError(
                "--latest --accumulate needs a start: --season, or --period month or year."
            )
        if self.zones is None and (self.zone_field or self.zone_layer):
            raise InputError("--zone-field and --zone-layer go with --zones FILE.")
        if self.zones is not None and (self.townships is not None or self.at is not None):
            raise InputError("Give --zones, or --township and --at, but not both.")
        for flag, degrees in (("--base-c", self.base_c), ("--frost-c", self.frost_c)):
            if not (math.isfinite(degrees) and -50 <= degrees <= 30):
                raise InputError(
                    f"{flag} is {degrees:g}, but it should be from -50 to 30 degrees C."
                )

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
    """One text, or one pair of numbers, stands for a list of it."""
    if given is None:
        return []
    items = [given] if isinstance(given, str) else list(given)
    if not items:
        raise InputError(f"{name} is empty. Leave it out to take all.")
    return [items] if name == "at" and isinstance(items[0], Real) else items
