"""What the page is showing, as its address holds it."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from townmet.common.arrays import Array
from townmet.summaries.index_table import all_thresholds
from townmet.summaries.question import Question


class View(BaseModel):
    model_config = ConfigDict(frozen=True)

    variable: str = "tmax"
    period: Literal["day", "month", "season", "year"] = "day"
    date: dt.date | None = None  # by default the latest with data
    season: str = "05-01:08-31"
    normal: str | None = None
    anomaly: bool = False  # whether the map is of departures from the normal
    thresholds: tuple[tuple[str, float], ...] = ()
    township: str | None = None

    @classmethod
    def of(cls, query: Mapping[str, str]) -> "View":
        chosen = tuple((name, query[name]) for name in all_thresholds() if name in query)
        return cls.model_validate({**query, "thresholds": chosen})

    def question(self) -> Question:
        """That of the map."""
        return Question(
            variables=self.variable,
            period=self.period,
            season=self.season if self.period == "season" else None,
            normal=self.normal if self.anomaly else None,
            thresholds=dict(self.thresholds),
        )


def as_list(values: Array, decimals: int = 3) -> list[Any]:
    """For JSON, in which a missing value is null."""
    return np.where(np.isnan(values), np.array(None), values.round(decimals)).tolist()
