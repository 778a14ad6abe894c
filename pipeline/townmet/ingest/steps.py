"""Every step and check between the paths and the checked observations, in order.

`read_and_check` starts each command that reads stations. A check named `refuse` may stop the work,
one named `judge` stops it for a misread file, `reject` blanks values, and `report` only tells.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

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
from townmet.ingest.checked_input import CheckedInput, TableRead, YearObservations, both
from townmet.ingest.input_files import FileRead, input_files, report_idle_settings
from townmet.ingest.long_records import (
    groups_of_years,
    join_files_in_doubt,
    merged,
    one_after_another,
    regroup_by_station,
    some_of_each_site,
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
    overrides: Sequence[Override] | None = None,
) -> CheckedInput:
    """`needed` names the elements that the work will use; None, to check all as they are given."""
    overrides = overrides_of(settings) if overrides is None else overrides
    (checked,) = read_and_check_in_groups(
        settings, start, end, progress, needed, targets, None, overrides
    )
    return checked


def read_and_check_in_groups(
    settings: Settings,
    start: DateLike | None,
    end: DateLike | None,
    progress: Progress,
    needed: Collection[str] | None,
    targets: pd.DataFrame | None,
    options_of_run: ReadOptions | None,
    overrides: Sequence[Override],
    with_places: Callable[[Observations], Observations] = lambda given: given,
) -> Iterator[CheckedInput]:
    """With `options_of_run`, a long record comes a few years at a time. `findings` is whole at the end."""
    wanted, findings, qc = as_span(start, end), Findings(), settings.qc
    files, parts, lists = _read(settings, wanted, options_of_run, findings, progress)
    _check_files(parts, lists, qc, needed, overrides, findings, len(files))
    tables = [*TableRead.of_stretches(parts.values()), *map(TableRead.of, lists)]
    rows_by_day = _rows_by_day(parts, files, findings)
    days = _days_with_rows(rows_by_day, start, end)
    asked = range(wanted.start if start else days.start, wanted.stop if end else days.stop)
    asked = overlap(asked, row_shape.possible_days())
    from_files, years, samples = findings.of_values(), [], []

    spans = groups_of_years(rows_by_day, days) if options_of_run and parts.on_disk else []
    for own_days, given, of_merging in merged(parts, spans):
        given, within = with_places(given), overlap(own_days, days)
        years += whole_series.judge_series(given, within, qc.implausible, overrides, of_merging)
        findings.extend(of_merging)
        read = from_files[from_files["day"].between(own_days.start, own_days.stop - 1)]
        read, of_values = both(read, of_merging.of_values()), Findings()
        single_values.report_flagged_but_used(given, read, findings)
        measured = check_values(given, within, qc, needed, overrides, read, of_values)
        findings.extend(of_values)
        samples.append(some_of_each_site(measured) if spans else measured)
        unused = ["rh_mean"] * (settings.interpolation.humidity == "from_vp")
        filled = measured if needed is None else measured.with_other_measures(unused)
        yield CheckedInput(
            filled,
            measured,
            given,
            within,
            asked,
            files,
            tables,
            findings,
            read,
            of_values.of_values(),
        )
        del filled, measured, given

    whole_series.report_copied_years(years, findings)
    _check_places(one_after_another(samples), settings, targets, findings)
    warn_of(findings)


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
    options_of_run: ReadOptions | None,
    findings: Findings,
    progress: Progress,
) -> tuple[list[FileRead], SpillStore[Records], list[StationList]]:
    """The files, their rows and their station lists. A list may also lie among the inputs."""
    inputs = input_files(settings)
    around = range(wanted.start - STUCK_DAYS, wanted.stop + STUCK_DAYS)
    results, parts = read_files(
        inputs, options_of_run._replace(days=around) if options_of_run else ReadOptions(), progress
    )
    if options_of_run and not any(overlap(result.days or range(0), wanted) for result in results):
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
