"""The flags of `export` that a request may give, and how much it may ask for."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from townmet.common.errors import InputError
from townmet.export.crop_models import CROP_MODELS
from townmet.export.options import Options
from townmet.export.writers import check_format
from townmet.summaries.answering import select
from townmet.summaries.question import Question
from townmet.summaries.screening import Screen
from townmet.summaries.selection import Selection

_MOST = {
    "values": 5_000_000,
    "stored values to read": 500_000_000,
    "pixels": 200_000_000,
    "files": 500,
}
_REPEATABLE = ("township", "at", "variable")
_KM_PER_DEGREE = 111.2


class ExportRequest(BaseModel):
    """None of these names a file or a database. A PROJ string could, so `crs` is a code."""

    format: str
    variable: list[str] | None = None
    township: list[str] | None = None
    at: list[str] | None = None
    start: str | None = None
    end: str | None = None
    latest: bool = False
    period: str = "day"
    season: str | None = None
    accumulate: bool = False
    normal: str | None = None
    base_c: float = Question.base_c
    frost_c: float = Question.frost_c
    min_stations: int | None = None
    max_closest_km: float | None = None
    max_farthest_km: float | None = None
    with_place: bool = False
    layout: str = Options.layout
    per_township: bool = False
    encoding: Annotated[str, Field(pattern=r"^[\w-]+$")] = Options.encoding
    crs: Annotated[str, Field(pattern=r"^(?i:EPSG):\d+$")] = Options.crs
    resolution_m: Annotated[float, Field(ge=1, le=10_000)] = Options.resolution_m

    @classmethod
    def of(cls, query: Iterable[tuple[str, str]]) -> "ExportRequest":
        """`base-c` stands for `base_c`, and a bare `latest` for `latest=true`."""
        given: dict[str, Any] = {}
        for flag, text in query:
            name = flag.replace("-", "_")
            if name not in cls.model_fields:
                raise InputError(
                    f"{flag} is not taken here. These are: {', '.join(cls.model_fields)}."
                )
            if name in _REPEATABLE:
                given.setdefault(name, []).append(text)
            elif name in given:
                raise InputError(f"{flag} is given twice.")
            else:
                is_switch = cls.model_fields[name].annotation is bool
                given[name] = True if is_switch and not text else text
        request = cls(**given)
        request.format = request.format.lower()
        if request.format == "postgis":
            raise InputError("The viewer loads no database. Choose a format of files.")
        check_format(request.format)
        return request

    def selection(self, folder: Path) -> Selection:
        """Refuses what is too large, before any value is read."""
        same_names = self.model_dump(include=set(Question.__dataclass_fields__))
        screen = Screen(self.min_stations, self.max_closest_km, self.max_farthest_km)
        selection = select(
            folder,
            Question(variables=self.variable, townships=self.township, screen=screen, **same_names),
        )
        for what, size in self.sizes(selection).items():
            if size > _MOST[what]:
                raise HTTPException(
                    413,
                    f"That is {size:,} {what}, and the most for one download is {_MOST[what]:,}. "
                    "Ask for fewer days, places or variables.",
                )
        return selection

    def sizes(self, selection: Selection) -> dict[str, int]:
        places, periods = len(selection.targets), selection.periods
        variables = len(selection.variables)
        days = len(selection.days) if self.accumulate else sum(map(len, periods))
        years = len(selection.normal.years) if selection.normal else 0
        is_raster = self.format in ("geotiff", "netcdf-grid") and selection.are_townships
        images = len(periods) * len(selection.columns(selection.variables))
        return {
            "values": places * len(periods) * variables,
            "stored values to read": places * days * variables * (1 + years),
            "pixels": images * self._pixels(selection) if is_raster else 0,
            "files": places if self.per_township or self.format in CROP_MODELS else 1,
        }

    def options(self) -> Options:
        return Options(**self.model_dump(include=set(Options.__dataclass_fields__)))

    def as_flags(self) -> list[str]:
        """Each value is joined to its flag, so that none can pass for a flag itself."""
        flags = []
        for name, given in self.model_dump(exclude_defaults=True).items():
            flag = "--" + name.replace("_", "-")
            for value in given if isinstance(given, list) else [given]:
                flags.append(flag if value is True else f"{flag}={value}")
        return flags

    def _pixels(self, selection: Selection) -> int:
        edges = selection.targets
        height, width = (
            edges["north"].max() - edges["south"].min(),
            edges["east"].max() - edges["west"].min(),
        )
        area_km2 = height * width * np.cos(np.radians(edges["south"].min())) * _KM_PER_DEGREE**2
        return int(area_km2 * 1e6 / self.resolution_m**2)
