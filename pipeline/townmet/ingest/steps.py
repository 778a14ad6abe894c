"""Every step and check between the paths and the checked observations, in order.

`read` gives the rows, and judges each file as a whole. `check` then judges each value. A function
named `refuse` may stop the work, one named `judge` stops it for a misread file, `reject` blanks
values, and `report` only tells.
"""

import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from townmet.checks import row_shape, single_values, station_places, whole_series
from townmet.checks.overrides import (
    Override,
    is_not_overridden,
    matching,
    read_overrides,
    vouch,
    with_overrides,
)
from townmet.checks.single_values import STUCK_DAYS
from townmet.checks.whole_elements import judge_elements, settle_doubts, warn_of_unused_columns
from townmet.checks.whole_files import judge_file
from townmet.common.days import DateLike, as_span, date_of, overlap
from townmet.common.errors import InputError
from townmet.common.messages import Progress, quietly
from townmet.common.spill import SpillStore
from townmet.common.workers import on_threads
from townmet.elements.catalogue import measures_of
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.checked_input import (
    CheckedInput,
    ReadInput,
    TableRead,
    YearObservations,
    YearsRead,
    both,
    store_of_years,
)
from townmet.ingest.input_files import FileRead, input_files, report_idle_settings
from townmet.ingest.long_records import (
    groups_of_years,
    join_files_in_doubt,
    merged,
    one_after_another,
    regroup_by_station,
    rows_that_show_places,
)
from townmet.ingest.reading import ReadOptions, read_files
from townmet.settings.model import QcSettings, Settings
from townmet.stations.findings import Findings, warn_of
from townmet.stations.merging import one_station_a_place, report_places
from townmet.stations.observations import Observations
from townmet.stations.places import locate_all
from townmet.stations.records import Records, StationList
from townmet.subdaily.days import days_from_readings


def read_and_check(
    settings: Settings,
    start: DateLike | None,
    end: DateLike | None,
    progress: Progress = quietly,
    needed: Collection[str] | None = TEMPERATURES,
    targets: pd.DataFrame | None = None,
) -> CheckedInput:
    """Both steps, for a command that writes no archive."""
    rows = read(settings, start, end, needed, ReadOptions(), progress)
    return check(rows, settings, needed, targets)


def read(
    settings: Settings,
    start: DateLike | None,
    end: DateLike | None,
    needed: Collection[str] | None,
    how: ReadOptions,
    progress: Progress,
) -> ReadInput:
    """Read the files, and give one row for each station and day, a few years at a time.

    `needed` names the elements that the work will use; None, to judge all that are given.
    """
    wanted, findings, read_at_ns = as_span(start, end), Findings(), time.time_ns()
    overrides = overrides_of(settings)
    files, parts, lists = _read(settings, wanted, how, findings, progress)
    _check_files(parts, lists, settings.qc, needed, overrides, findings, len(files))
    rows_by_day = _rows_by_day(parts, files, findings)
    days = _days_with_rows(rows_by_day, start, end)
    asked = range(wanted.start if start else days.start, wanted.stop if end else days.stop)
    return ReadInput(
        days=days,
        asked=overlap(asked, row_shape.possible_days()),
        overrides=overrides,
        read_at_ns=read_at_ns,
        files=files,
        tables=[*TableRead.of_stretches(parts.values()), *map(TableRead.of, lists)],
        findings=findings,
        years=_merged_years(parts, groups_of_years(rows_by_day, days, parts.on_disk), findings),
    )


def _merged_years(
    parts: SpillStore[Records], spans: Sequence[range], findings: Findings
) -> Iterator[YearsRead]:
    of_files = findings.of_values()
    for days, given, of_merging in merged(parts, spans):
        findings.extend(of_merging)
        own = of_files[of_files["day"].between(days.start, days.stop - 1)]
        yield YearsRead(days, given, both(own, of_merging.of_values()))
        del given


def check(
    rows: ReadInput,
    settings: Settings,
    needed: Collection[str] | None,
    targets: pd.DataFrame | None,
) -> CheckedInput:
    """Apply the overrides, and check each station's series, each value and each place."""
    qc, overrides, findings = settings.qc, rows.overrides, rows.findings
    years, summaries, samples = store_of_years(on_disk=False), [], []
    for days, given, of_reading in rows.years:
        of_series, of_values = Findings(), Findings()
        summaries += whole_series.judge_series(given, days, qc.implausible, overrides, of_series)
        findings.extend(of_series)
        of_reading = both(of_reading, of_series.of_values())
        single_values.report_flagged_but_used(given, of_reading, findings)
        used = check_values(given, days, qc, needed, overrides, of_reading, of_values)
        findings.extend(of_values)
        samples.append(rows_that_show_places(used, days))
        years.on_disk = len(years) > 0  # since more groups of years have come than one
        with_rows = given.day[np.diff(given.day, prepend=given.day[:1] - 1) != 0]
        together = YearObservations(
            given, used, of_reading, of_values.of_values(), with_rows, [], qc
        )
        for own in given.years(days):
            year = together.within(own)
            lines = matching(overrides, year.given, year.read_findings)
            years[date_of(own.start).year] = replace(year, overrides=lines)
        del given, used, together
    whole_series.report_copied_years(summaries, findings)
    _check_places(one_after_another(samples), settings, targets, findings)
    warn_of(findings)
    about: dict[str, Any] = vars(rows) | {"years": years, "settings": settings}
    return CheckedInput(**about)


def _check_places(
    observations: Observations, settings: Settings, targets: pd.DataFrame | None, findings: Findings
) -> None:
    report_places(observations, findings)
    if settings.interpolation.method == "kriging":
        station_places.report_odd_elevations(observations, findings)
    if targets is not None:
        radius_km = settings.interpolation.radius_km
        station_places.report_out_of_range(observations, targets, radius_km, findings)


def _check_files(
    parts: SpillStore[Records],
    lists: Sequence[StationList],
    qc: QcSettings,
    needed: Collection[str] | None,
    overrides: Sequence[Override],
    findings: Findings,
    file_count: int,
) -> None:
    """Each file by itself: are its rows days, where are its stations, and is it read rightly?"""
    regroup_by_station(parts)
    join_files_in_doubt(parts, row_shape.refuse_rows_that_are_not_days)
    readings = []
    for k, part in parts.items():
        row_shape.refuse_rows_that_are_not_days(part, findings)
        parts[k] = row_shape.with_possible_dates(part, findings)
        readings += [k] * part.is_subdaily
    locate_all(parts, lists, findings)
    days = days_from_readings([parts[k] for k in readings], findings, needed, qc.implausible)
    for k, part in zip(readings, days, strict=True):
        parts[k] = row_shape.with_possible_dates(part, findings)
    measures, is_alone = measures_of(needed or ()), file_count - len(lists) <= 1

    def judged(part: Records, found: Findings) -> Records:
        row_shape.refuse_wrong_utc_day(part)
        is_free = is_not_overridden(part, overrides)
        judge_file(part, is_free, found, qc.implausible, is_alone and len(parts) == 1)
        return judge_elements(part, found, qc.implausible, measures)

    join_files_in_doubt(parts, judged)
    without_rows = []
    for k, part in parts.items():
        parts[k] = part = judged(part, findings)
        settle_doubts(part, measures, findings)
        without_rows += [part.where(np.full(part.rows, False))] if part.ignored else []
    warn_of_unused_columns(without_rows, measures)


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

    def against_neighbours(days: range) -> Findings:
        found = Findings()
        single_values.compare_with_neighbours(observations, days, qc.spatial == "reject", found)
        if needed is None or "precip" in needed:
            single_values.report_odd_gauges(observations, days, found)
        if needed is None or "wind" in needed:
            whole_series.report_odd_winds(observations, days, found)
        return found

    if qc.spatial != "off":  # a year touches only its own rows
        for found in on_threads(against_neighbours, observations.years(within)):
            findings.extend(found)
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
    how: ReadOptions | None,
    findings: Findings,
    progress: Progress,
) -> tuple[list[FileRead], SpillStore[Records], list[StationList]]:
    """The files, their rows and their station lists. A list may also lie among the inputs."""
    inputs = input_files(settings)
    around = range(wanted.start - STUCK_DAYS, wanted.stop + STUCK_DAYS)
    results, parts = read_files(
        inputs, how._replace(days=around) if how else ReadOptions(), progress
    )
    if how and not any(overlap(result.days or range(0), wanted) for result in results):
        results, parts = read_files(
            inputs, ReadOptions(), progress
        )  # to say which days they do have
    report_idle_settings(settings, inputs, [result.obeyed for result in results])
    contents = [content for result in results for content in result.contents]
    for result in results:
        findings.extend(result.findings)
    return (
        [result.summary for result in results],
        parts,
        [content for content in contents if isinstance(content, StationList)],
    )


def _days_with_rows(
    rows_by_day: Counter[int], start: DateLike | None, end: DateLike | None
) -> range:
    wanted = as_span(start, end)
    if days := [day for day in rows_by_day if day in wanted]:
        return range(min(days), max(days) + 1)
    bounds = " ".join(f"{word} {date}" for word, date in (("from", start), ("up to", end)) if date)
    raise InputError(
        f"The input has no days {bounds}. "
        f"Its days lie between {date_of(min(rows_by_day))} and {date_of(max(rows_by_day))}."
    )


def _rows_by_day(
    parts: SpillStore[Records], files: Sequence[FileRead], findings: Findings
) -> Counter[int]:
    """Stop if there are none."""
    possible = row_shape.possible_days()
    first, counts = possible.start - 1, np.zeros(len(possible) + 2, int)
    for part in (part for part in parts.values() if part.rows):
        own = np.bincount(part.day - part.day.min())
        counts[part.day.min() - first :][: len(own)] += own
    if counts.any():
        return Counter({int(k) + first: int(counts[k]) for k in np.flatnonzero(counts)})
    examples = findings.examples()
    if ("rejected", "place") in examples:
        raise InputError(
            f"No station has a usable place. {examples['rejected', 'place']}. "
            "Give places with --stations FILE."
        )
    rejections = [f" {phrase}." for (action, _), phrase in examples.items() if action == "rejected"]
    hold = "holds" if len(parts) <= 1 else "and the other inputs hold"
    raise InputError(f"{files[0].path} {hold} no usable observations.{''.join(rejections[:1])}")
