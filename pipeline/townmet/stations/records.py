"""What every reader gives: the rows of one file, and the stations that they name."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.settings.model import InputSettings
from townmet.stations.findings import Action, Findings

_NO_VALUE_CODES = np.array(
    [-99, -99.9, -99.99, -999, -999.9, -999.99, -6999, -9999, -9999.9, -99999], "float32"
)
_NO_VALUE_CODES = np.append(_NO_VALUE_CODES, np.array([999, 999.9, 9999, 9999.9, 99999], "float32"))


class Site(NamedTuple):
    """A station at one place. What is unknown is empty or NaN."""

    id: str
    name: str = ""
    lat: float = np.nan
    lon: float = np.nan
    elevation: float = np.nan


@dataclass(frozen=True)
class Reading:
    """What a reader needs besides the bytes."""

    options: InputSettings
    findings: Findings
    mapped: set[str] = field(
        default_factory=set
    )  # the roles whose title in `options.columns` some file has


@dataclass(frozen=True)
class StationList:
    file: str
    sites: list[Site]


@dataclass(frozen=True)
class Records:
    """Rows as parallel arrays. `values` are float32 in townmet's units, NaN where missing."""

    file: str
    format: str
    sites: list[Site]
    site: Array  # position in `sites`
    day: Array
    line: Array  # 0 in a file that has no lines
    values: dict[str, Array]
    ignored: tuple[str, ...] = ()  # columns of a user's own table that have no role

    def where(self, keep: Array) -> "Records":
        if keep.all():
            return self
        values = {name: array[keep] for name, array in self.values.items()}
        return replace(
            self, site=self.site[keep], day=self.day[keep], line=self.line[keep], values=values
        )

    def has_value(self) -> Array:
        return np.logical_or.reduce([~np.isnan(array) for array in self.values.values()])

    def report(
        self,
        findings: Findings,
        action: Action,
        check: str,
        reason: object,
        rows: Array,
        variable: str = "",
        value: object = None,
    ) -> None:
        if len(rows):
            ids = np.array([site.id or site.name for site in self.sites], object)[self.site[rows]]
            if value is None:
                value = self.values[variable][rows] if variable else ""
            where = {
                "file": self.file,
                "line": self.line[rows],
                "station": ids,
                "day": self.day[rows],
            }
            findings.add(action, check, reason, variable=variable, value=value, **where)

    def leave_out(
        self, findings: Findings, variable: str, marked: Array, check: str, reason: str
    ) -> None:
        """Blank the marked values, and report those that there were."""
        rows = np.flatnonzero(marked & ~np.isnan(self.values[variable]))
        self.report(findings, "rejected", check, reason, rows, variable)
        self.values[variable][rows] = np.nan


def converted(values: Array, scale: float, offset: float) -> Array:
    """Values in townmet's unit. Codes such as -999, which stand for no value, become NaN first."""
    odd = np.flatnonzero((values >= 99) | (values <= -99))
    codes = (
        _NO_VALUE_CODES
        if scale >= 0.5
        else _NO_VALUE_CODES[(_NO_VALUE_CODES < -900) | (_NO_VALUE_CODES > 9e4)]
    )
    values[odd[np.isin(values[odd], codes)]] = np.nan
    if (scale, offset) == (1, 0):
        return values
    with np.errstate(over="ignore"):
        return (values.astype(float) * scale + offset).round(4).astype("float32")
