"""What the input turned out to hold."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.checks.overrides import Override, matching
from townmet.common.days import date_of
from townmet.common.errors import InputError, some
from townmet.common.files import PathLike, as_path
from townmet.ingest.input_files import FileRead
from townmet.ingest.year_observations import YearObservations
from townmet.settings.model import QcSettings, Settings
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations
from townmet.stations.records import ColumnUse, Records, StationList


class TableRead(NamedTuple):
    """How a file, or a sheet or part of one, was understood."""

    name: str
    format: str
    rows: int
    stations: str
    columns: tuple[ColumnUse, ...]
    ignored: tuple[str, ...]

    @classmethod
    def of(cls, content: Records | StationList) -> "TableRead":
        ids = some(list(dict.fromkeys(site.id for site in content.sites if site.id)), 3)
        return cls(
            content.file, content.format, content.rows, ids, content.columns, content.ignored
        )

    @classmethod
    def of_stretches(cls, parts: Iterable[Records]) -> list["TableRead"]:
        """The stretches of a large file count as one table."""
        tables: list[TableRead] = []
        for part in parts:
            if part.is_stretch and tables and tables[-1].name == part.file:
                tables[-1] = tables[-1]._replace(rows=tables[-1].rows + part.rows)
            else:
                tables.append(cls.of(part))
        return tables


@dataclass(frozen=True)
class CheckedInput:
    observations: Observations  # with each element worked out from its other measures
    measured: Observations  # with only what the stations measured
    given: Observations  # the same before the overrides and the checks of values
    days: range  # those asked for, from the first that has a row to the last
    asked: range  # the same, out to a start and an end that were given, but not past today
    files: list[FileRead]
    tables: list[TableRead]
    findings: Findings  # all of them
    read_findings: pd.DataFrame  # see `YearObservations`
    value_findings: pd.DataFrame

    def by_year(self, overrides: Sequence[Override], qc: QcSettings) -> dict[int, YearObservations]:
        years = {}
        for days in self.given.years(self.days):
            given = self.given.take(self.given.rows(days))
            used = self.measured.take(self.measured.rows(days))
            read, of_values = (
                found[found["day"].between(days[0], days[-1])]
                for found in (self.read_findings, self.value_findings)
            )
            with_rows = given.day[np.diff(given.day, prepend=days.start - 1) != 0]
            years[date_of(days.start).year] = YearObservations(
                given, used, read, of_values, with_rows, matching(overrides, given, read), qc
            )
        return years

    @property
    def rows(self) -> int:
        return len(self.observations.day[self.observations.rows(self.days)])

    @property
    def stations(self) -> int:
        return len(set(self.observations.ids[self.observations.sites_on(self.days)]))

    def refuse_overwriting(self, out: PathLike | None, settings: Settings) -> None:
        path = as_path(out or "")
        read = [*(Path(file.path) for file in self.files), *settings.other_files]
        if path.is_file() and any(file.exists() and path.samefile(file) for file in read):
            raise InputError(f"{out} is one of the inputs. Write to another file.")
