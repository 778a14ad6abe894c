"""The start of every command that reads stations: find the files, read them, check the values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from townmet.checks.daily_values import STUCK_DAYS
from townmet.checks.row_shape import (
    possible_days,
    refuse_rows_that_are_not_days,
    refuse_wrong_utc_day,
    with_possible_dates,
)
from townmet.checks.single_values import control, report_odd_gauges
from townmet.checks.station_places import report_odd_elevations
from townmet.checks.unread_elements import settle_doubts, warn_of_unused_columns
from townmet.checks.whole_elements import judge_elements
from townmet.checks.whole_files import judge_file
from townmet.checks.whole_series import judge_series, report_odd_winds
from townmet.common.days import DateLike, as_span, date_of, overlap
from townmet.common.errors import InputError, some
from townmet.common.files import PathLike, as_path
from townmet.common.progress import Progress, quietly
from townmet.elements.catalogue import measures_of
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.bulk_reading import Sharing, read_files
from townmet.ingest.input_files import FileRead, InputFile, input_files, report_idle_settings
from townmet.readers.subdaily import days_from_readings
from townmet.settings.model import Settings
from townmet.stations.findings import Findings
from townmet.stations.merging import merge
from townmet.stations.observations import Observations
from townmet.stations.places import locate_all
from townmet.stations.records import ColumnUse, Records, StationList


class TableRead(NamedTuple):
    """How a file, or a sheet or part of one, was understood."""

    name: str
    format: str
    rows: int
    stations: str
    columns: tuple[ColumnUse, ...]
    ignored: tuple[str, ...]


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


def refuse_overwriting(checked: CheckedInput, settings: Settings, out: PathLike | None) -> None:
    path = as_path(out or "")
    read = [*(Path(file.path) for file in checked.files), *settings.other_files]
    if path.is_file() and any(file.exists() and path.samefile(file) for file in read):
        raise InputError(f"{out} is one of the inputs. Write to another file.")


class AllRead(NamedTuple):
    observations: Observations
    files: list[FileRead]
    tables: list[TableRead]


def read_observations(
    settings: Settings,
    findings: Findings,
    needed: Collection[str] = (),
    progress: Progress = quietly,
    sharing: Sharing | None = None,
) -> AllRead:
    """Read, place and merge the files. Station lists may also be among the inputs.

    An element that a file leaves in doubt stops the work only if it is `needed`.
    """
    inputs = input_files(settings)
    results = read_files(inputs, sharing or Sharing(), progress)
    if not any(isinstance(part, Records) for result in results for part in result.contents):
        results = read_files(inputs, Sharing(), progress)  # so as to say which days they do have
    report_idle_settings(settings, inputs, [result.obeyed for result in results])
    files = [result.summary for result in results]
    lists = [
        part for result in results for part in result.contents if isinstance(part, StationList)
    ]
    parts = [part for result in results for part in result.contents if isinstance(part, Records)]
    is_alone = len(parts) == 1 and all(result.contents for result in results)
    for result in results:
        findings.extend(result.findings)
        result.contents.clear()
    for k in range(len(parts)):
        refuse_rows_that_are_not_days(parts[k])
        parts[k] = with_possible_dates(parts[k], findings)
    parts = days_from_readings(locate_all(parts, lists, findings), findings)
    for k in range(len(parts)):
        refuse_wrong_utc_day(parts[k])
        judge_file(parts[k], findings, settings.qc.implausible, is_alone)
        parts[k] = judge_elements(parts[k], findings, settings.qc.implausible, needed)
        settle_doubts(parts[k], needed, findings)
    warn_of_unused_columns(parts, needed)
    if not any(len(part.day) for part in parts):
        raise InputError(_nothing_usable(inputs, findings))
    tables = [*map(_understood, parts), *map(_understood, lists)]
    return AllRead(merge(parts, findings, settings.qc.merge_km), files, tables)


def _understood(content: Records | StationList) -> TableRead:
    ids = list(dict.fromkeys(site.id for site in content.sites if site.id))
    return TableRead(
        content.file, content.format, content.rows, some(ids, 3), content.columns, content.ignored
    )


def _nothing_usable(inputs: Sequence[InputFile], findings: Findings) -> str:
    examples = findings.examples()
    if ("rejected", "place") in examples:
        return (
            f"No station has a usable place. {examples['rejected', 'place']}. "
            "Give places with --stations FILE."
        )
    rejections = [f" {phrase}." for (action, _), phrase in examples.items() if action == "rejected"]
    is_alone = sum(not file.is_station_list for file in inputs) == 1
    hold = "holds" if is_alone else "and the other inputs hold"
    return f"{inputs[0].path} {hold} no usable observations.{''.join(rejections[:1])}"
