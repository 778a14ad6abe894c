"""Every step and check between the paths and the checked observations, in order.

`read_and_check` starts each command that reads stations. A check named `refuse` may stop the work,
one named `judge` stops it for a misread file, `reject` blanks values, and `report` only tells.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import pandas as pd

from townmet.checks import row_shape, single_values, station_places, whole_series
from townmet.checks.daily_values import STUCK_DAYS
from townmet.checks.overrides import (
    Override,
    is_not_overridden,
    matching,
    read_overrides,
    vouch,
    with_overrides,
)
from townmet.checks.unread_elements import settle_doubts, warn_of_unused_columns
from townmet.checks.whole_elements import judge_elements
from townmet.checks.whole_files import judge_file
from townmet.common.days import DateLike, as_span, date_of, overlap
from townmet.common.errors import InputError
from townmet.common.progress import Progress, quietly
from townmet.elements.catalogue import measures_of
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.bulk_reading import Sharing, read_files
from townmet.ingest.checked_input import CheckedInput, TableRead
from townmet.ingest.input_files import FileRead, input_files, report_idle_settings
from townmet.ingest.year_observations import YearObservations
from townmet.readers.subdaily import days_from_readings
from townmet.settings.model import QcSettings, Settings
from townmet.stations.findings import Findings, warn_of
from townmet.stations.merging import merge, one_station_a_place, report_places
from townmet.stations.observations import Observations
from townmet.stations.places import locate_all
from townmet.stations.records import Records, StationList


def read_and_check(
    settings: Settings,
    start: DateLike | None,
    end: DateLike | None,
    progress: Progress = quietly,
    needed: Collection[str] | None = TEMPERATURES,
    targets: pd.DataFrame | None = None,
    sharing: Sharing | None = None,
    overrides: Sequence[Override] | None = None,
    with_places: Callable[[Observations], Observations] = lambda given: given,
) -> CheckedInput:
    """`needed` names the elements that the work will use; None, to check all as they are given."""
    wanted, findings, qc = as_span(start, end), Findings(), settings.qc
    overrides = overrides_of(settings) if overrides is None else overrides
    files, parts, lists = _read(settings, wanted, sharing, findings, progress)
    parts = _check_files(parts, lists, qc, needed or (), overrides, findings, len(files))
    _refuse_nothing_usable(parts, files, findings)
    tables = [*map(TableRead.of, parts), *map(TableRead.of, lists)]
    given = with_places(merge(parts, findings))
    days = _days_with_rows(given, start, end)
    whole_series.judge_series(given, days, qc.implausible, overrides, findings)
    read_findings, of_values = findings.of_values(), Findings()
    single_values.report_flagged_but_used(given, read_findings, findings)

    measured = check_values(given, days, qc, needed, overrides, read_findings, of_values)
    findings.extend(of_values)
    report_places(measured, findings)
    if settings.interpolation.method == "kriging":
        station_places.report_odd_elevations(measured, findings)
    if targets is not None:
        radius_km = settings.interpolation.radius_km
        station_places.report_out_of_range(measured, targets, radius_km, findings)
    warn_of(findings)

    unused = ["rh_mean"] * (settings.interpolation.humidity == "from_vp")
    filled = measured if needed is None else measured.with_other_measures(unused)
    asked = range(wanted.start if start else days.start, wanted.stop if end else days.stop)
    asked = overlap(asked, row_shape.possible_days())
    return CheckedInput(
        filled,
        measured,
        given,
        days,
        asked,
        files,
        tables,
        findings,
        read_findings,
        of_values.of_values(),
    )


def _check_files(
    parts: list[Records],
    lists: Sequence[StationList],
    qc: QcSettings,
    needed: Collection[str],
    overrides: Sequence[Override],
    findings: Findings,
    file_count: int,
) -> list[Records]:
    """Each file by itself: are its rows days, where are its stations, and is it read rightly?"""
    for k in range(len(parts)):  # by position, so that a file's rows are in memory only once
        row_shape.refuse_rows_that_are_not_days(parts[k])
        parts[k] = row_shape.with_possible_dates(parts[k], findings)
    parts[:] = locate_all(parts, lists, findings)
    parts[:] = days_from_readings(parts, findings)
    measures, is_alone = measures_of(needed), len(parts) == 1 and file_count - len(lists) <= 1
    for k in range(len(parts)):
        row_shape.refuse_wrong_utc_day(parts[k])
        judge_file(
            parts[k], is_not_overridden(parts[k], overrides), findings, qc.implausible, is_alone
        )
        parts[k] = judge_elements(parts[k], findings, qc.implausible, measures)
        settle_doubts(parts[k], measures, findings)
    warn_of_unused_columns(parts, measures)
    return parts


def check_values(
    given: Observations,
    within: range,
    qc: QcSettings,
    needed: Collection[str] | None,
    overrides: Sequence[Override],
    read_findings: pd.DataFrame,
    findings: Findings,
) -> Observations:
    """The values to use: each is checked by itself and against its neighbours', and NaN if
    rejected.

    Only checks of a single day reject, so that no day's result depends on the span of a run.
    """
    observations = with_overrides(given, overrides, read_findings, findings)
    if qc.merge_km:
        observations = one_station_a_place(observations, qc.merge_km, findings)
    vouch(observations, overrides)
    for days in observations.years(within):
        single_values.reject_the_impossible(observations, days, findings)
        single_values.reject_out_of_season(observations, days, qc.implausible == "stop", findings)
        single_values.report_stuck_sensors(observations, days, findings)
        if qc.spatial == "off":
            continue
        single_values.compare_with_neighbours(observations, days, qc.spatial == "reject", findings)
        if needed is None or "precip" in needed:
            single_values.report_odd_gauges(observations, days, findings)
        if needed is None or "wind" in needed:
            whole_series.report_odd_winds(observations, days, findings)
    return observations


def checked_again(
    year: YearObservations, qc: QcSettings, needed: Collection[str], overrides: Sequence[Override]
) -> YearObservations:
    """Stored observations under other overrides or settings."""
    findings, given, read = Findings(), year.given, year.read_findings
    if not len(given.day):
        return year
    used = check_values(given, given.span, qc, needed, overrides, read, findings)
    lines = matching(overrides, given, read)
    return replace(year, used=used, value_findings=findings.of_values(), overrides=lines, qc=qc)


def overrides_of(settings: Settings) -> list[Override]:
    return read_overrides(settings.overrides, settings.input.date_order, settings.input.encoding)


def _read(
    settings: Settings,
    wanted: range,
    sharing: Sharing | None,
    findings: Findings,
    progress: Progress,
) -> tuple[list[FileRead], list[Records], list[StationList]]:
    """The files, their rows and their station lists. A list may also lie among the inputs."""
    inputs = input_files(settings)
    around = range(wanted.start - STUCK_DAYS, wanted.stop + STUCK_DAYS)
    results = read_files(inputs, sharing._replace(days=around) if sharing else Sharing(), progress)
    if sharing and not any(overlap(result.days or range(0), wanted) for result in results):
        results = read_files(inputs, Sharing(), progress)  # so as to say which days they do have
    report_idle_settings(settings, inputs, [result.obeyed for result in results])
    contents = [content for result in results for content in result.contents]
    for result in results:
        findings.extend(result.findings)
    return (
        [result.summary for result in results],
        [content for content in contents if isinstance(content, Records)],
        [content for content in contents if isinstance(content, StationList)],
    )


def _days_with_rows(
    observations: Observations, start: DateLike | None, end: DateLike | None
) -> range:
    if years := observations.years(as_span(start, end)):
        return range(years[0].start, years[-1].stop)
    span = observations.span
    bounds = " ".join(f"{word} {date}" for word, date in (("from", start), ("up to", end)) if date)
    raise InputError(
        f"The input has no days {bounds}. "
        f"Its days lie between {date_of(span[0])} and {date_of(span[-1])}."
    )


def _refuse_nothing_usable(
    parts: Sequence[Records], files: Sequence[FileRead], findings: Findings
) -> None:
    if any(part.rows for part in parts):
        return
    examples = findings.examples()
    if ("rejected", "place") in examples:
        raise InputError(
            f"No station has a usable place. {examples['rejected', 'place']}. "
            "Give places with --stations FILE."
        )
    rejections = [f" {phrase}." for (action, _), phrase in examples.items() if action == "rejected"]
    hold = "holds" if len(parts) <= 1 else "and the other inputs hold"
    raise InputError(f"{files[0].path} {hold} no usable observations.{''.join(rejections[:1])}")
