"""The flags of `export` that a request may give, and how much it may ask for."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from starlette.exceptions import HTTPException

from townmet.common.errors import InputError
from townmet.export.crop_models import CROP_MODELS
from townmet.export.flags import REPEATABLE, as_arguments, flag_types
from townmet.export.options import Options
from townmet.export.writers import format_named
from townmet.summaries.measures import is_carried
from townmet.summaries.question import Question
from townmet.summaries.selection import Selection, select

_MOST = {
    "values": 5_000_000,
    "stored values to read": 500_000_000,
    "pixels": 200_000_000,
    "files": 500,
}
_KM_PER_DEGREE = 111.2
# No flag may name a file or a database. A PROJ string could, so `crs` is a code.
_REFUSED = ("zones", "zone_field", "zone_layer", "table_prefix")
_NARROWED = {
    "format": str,
    "encoding": Annotated[str, Field(pattern=r"^[\w-]+$")],
    "crs": Annotated[str, Field(pattern=r"^(?i:EPSG):\d+$")],
    "resolution_m": Annotated[float, Field(ge=1, le=10_000)],
}


@dataclass(frozen=True)
class ExportRequest:
    format: str
    question: Question
    options: Options
    flags: list[str]  # for the command. Each value is joined to its flag, and cannot pass for one

    @classmethod
    def of(cls, query: Iterable[tuple[str, str]]) -> "ExportRequest":
        """`base-c` stands for `base_c`, and a bare `latest` for `latest=true`."""
        types = {name: kind for name, kind in flag_types().items() if name not in _REFUSED}
        given: dict[str, Any] = {}
        for flag, text in query:
            name = flag.replace("-", "_")
            if name in REPEATABLE:
                given.setdefault(name, []).append(text)
            elif name in given:
                raise InputError(f"{flag} is given twice.")
            else:
                given[name] = text or (True if types.get(name) is bool else text)
        arguments = as_arguments(given, types | _NARROWED)
        format_ = arguments.get("format", "").lower()
        if format_named(format_).is_database:
            raise InputError("The viewer loads no database. Choose a format of files.")
        flags = []
        for name, texts in given.items():
            flag = "--" + name.replace("_", "-")
            if types.get(name) is bool:
                flags += [flag] * arguments[name]
            else:
                flags += [f"{flag}={text}" for text in (texts if name in REPEATABLE else [texts])]
        return cls(format_, Question.of(arguments), Options.of(arguments), flags)

    def selection(self, folder: Path) -> Selection:
        """Refuses what is too large, before any value is read."""
        selection = select(folder, self.question)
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
        days = len(selection.days) if self.question.accumulate else sum(map(len, periods))
        days += 3 * 365 * is_carried(self.question)  # the run-up of snow and soil
        years = len(selection.normal.years) if selection.normal else 0
        is_raster = self.format in ("geotiff", "netcdf-grid") and selection.are_townships
        images = len(periods) * len(selection.columns(selection.variables))
        return {
            "values": places * len(periods) * variables,
            "stored values to read": places * days * variables * (1 + years),
            "pixels": images * self._pixels(selection) if is_raster else 0,
            "files": places if self.options.per_township or self.format in CROP_MODELS else 1,
        }

    def _pixels(self, selection: Selection) -> int:
        edges = selection.targets
        height, width = (
            edges["north"].max() - edges["south"].min(),
            edges["east"].max() - edges["west"].min(),
        )
        area_km2 = height * width * np.cos(np.radians(edges["south"].min())) * _KM_PER_DEGREE**2
        return int(area_km2 * 1e6 / self.options.resolution_m**2)
