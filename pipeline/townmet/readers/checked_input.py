"""The start of every command that reads stations: find the files, read them, check the values."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from townmet.checks.control import control, report_odd_gauges
from townmet.checks.daily_values import STUCK_DAYS
from townmet.checks.row_shape import possible_days
from townmet.checks.station_places import report_odd_elevations
from townmet.checks.whole_series import judge_series, report_odd_winds
from townmet.common.days import DateLike, as_span, date_of, overlap
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path, guard_text, replacing
from townmet.common.progress import Progress, quietly
from townmet.common.warning import warn
from townmet.elements.catalogue import measures_of
from townmet.elements.table import TEMPERATURES
from townmet.readers.batches import FileRead
from townmet.readers.files import TableRead, read_observations
from townmet.readers.loading import Sharing
from townmet.settings.model import Settings
from townmet.stations.findings import Findings
from townmet.stations.observations import Observations


@dataclass(frozen=True)
class CheckedInput:
    observations: Observations  # with each element worked out from its other measures
    measured: Observations  # as the stations gave them
    days: range  # those asked for, from the first that has a row to the last
    asked: range  # the same, out to a start and an end that were given, but not past today
    files: list[FileRead]
    tables: list[TableRead]
    findings: Findings

    @property
    def rows(self) -> int:
        return len(self.observations.day[self.observations.rows(self.days)])

    @property
    def stations(self) -> int:
        return len(set(self.observations.ids[self.observations.sites_on(self.days)]))


def read_and_check(
    settings: Settings,
    start: DateLike | None,
    end: DateLike | None,
    progress: Progress = quietly,
    needed: Collection[str] | None = TEMPERATURES,
    sharing: Sharing | None = None,
) -> CheckedInput:
    """`needed` names the elements that the work will use; None, to check all as they are given."""
    wanted = as_span(start, end)
    findings = Findings()
    if sharing:
        sharing = sharing._replace(days=range(wanted.start - STUCK_DAYS, wanted.stop + STUCK_DAYS))
    observations, files, tables = read_observations(
        settings, findings, measures_of(needed or ()), progress, sharing
    )
    years = observations.years(wanted)
    if not years and sharing:  # the message is to give the days of every file
        return read_and_check(settings, start, end, progress, needed)
    if not years:
        span = observations.span
        bounds = " ".join(
            f"{word} {date}" for word, date in (("from", start), ("up to", end)) if date
        )
        raise InputError(
            f"The input has no days {bounds}. "
            f"Its days lie between {date_of(span[0])} and {date_of(span[-1])}."
        )
    days = range(years[0].start, years[-1].stop)
    judge_series(observations, days, settings.qc.implausible, findings)
    control(observations, days, settings.qc.spatial, findings)
    if settings.qc.spatial != "off" and (needed is None or "precip" in needed):
        report_odd_gauges(observations, days, findings)
    if settings.qc.spatial != "off" and (needed is None or "wind" in needed):
        report_odd_winds(observations, days, findings)
    if settings.interpolation.method == "kriging":
        report_odd_elevations(observations, findings)
    asked = range(wanted.start if start else days.start, wanted.stop if end else days.stop)
    unused = ["rh_mean"] * (settings.interpolation.humidity == "from_vp")
    filled = observations if needed is None else observations.with_other_measures(unused)
    return CheckedInput(
        filled, observations, days, overlap(asked, possible_days()), files, tables, findings
    )


def warn_of(findings: Findings) -> None:
    """A line for each kind of finding, with its first case."""
    counts = findings.counts()
    for (action, check), example in findings.examples().items():
        more = (
            f" ({counts[action, check] - 1:,} more of this kind)"
            if counts[action, check] > 1
            else ""
        )
        warn(f"{action.capitalize()}: {example}{more}")


def refuse_overwriting(checked: CheckedInput, settings: Settings, out: PathLike | None) -> None:
    path = as_path(out or "")
    read = [*(Path(file.path) for file in checked.files), *settings.other_files]
    if path.is_file() and any(file.exists() and path.samefile(file) for file in read):
        raise InputError(f"{out} is one of the inputs. Write to another file.")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Rows in townmet's own input format."""
    frame = frame.copy(deep=False)
    for name in ("station_id", "name"):
        frame[name] = frame[name].map({text: guard_text(text) for text in frame[name].unique()})
    with replacing(path) as partial:
        frame.to_csv(partial, index=False, lineterminator="\n", date_format="%Y-%m-%d")
