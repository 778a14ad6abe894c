"""Every step and check between the paths and the checked observations, in order.

`read` gives the rows, and judges each file as a whole. `check` then judges each value. A function
named `refuse` may stop the work, one named `judge` stops it for a misread file, `reject` blanks
values, and `report` only tells.
"""

import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from townmet.checks import row_shape, single_values, station_places, whole_series
from townmet.checks.overrides import (
    Override,
    matching,
    read_overrides,
    vouch,
    with_overrides,
)
from townmet.common.days import DateLike, as_span, date_of, overlap
from townmet.common.errors import InputError
from townmet.common.messages import Progress, quietly
from townmet.common.spill import SpillStore
from townmet.common.workers import on_threads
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
from townmet.ingest.file_checks import FileChecks
from townmet.ingest.input_files import FileRead, input_files
from townmet.ingest.long_records import (
    groups_of_years,
    merged,
    one_after_another,
    rows_that_show_places,
)
from townmet.ingest.reading import ReadOptions, read_files
from townmet.settings.model import QcSettings, Settings
from townmet.stations.findings import Findings, warn_of
from townmet.stations.merging import one_station_a_place, report_places
from townmet.stations.observations import Observations
from townmet.stations.records import Records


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
    findings, read_at_ns, overrides = Findings(), time.time_ns(), overrides_of(settings)
    inputs = input_files(settings) if how.files is None else how.files
    found = read_files(inputs, how, progress, as_span(start, end))
    has_days = any(overlap(r.days or range(0), found.wanted) for r in found.results.values())
    if how.day_index and not has_days and how.first_stored is None:
        found = read_files(
            inputs, how._replace(day_index=None), progress, found.wanted
        )  # to name theirs
    files = FileChecks(inputs, found, settings, needed, overrides, how, findings)
    files.run()

    summaries, parts, wanted = (
        [result.summary for result in found.results.values()],
        found.parts,
        found.wanted,
    )
    rows_by_day = _rows_by_day(parts)
    spanned = (overlap(span.days, wanted) for span in files.spans.values())
    ends = [day for day in rows_by_day if day in wanted] + [
        d for s in spanned if s for d in (s[0], s[-1])
    ]
    if not ends and how.first_stored is None:
        raise _no_days(rows_by_day, summaries, findings, how.set_aside, start, end)
    days = range(min(ends), max(ends) + 1) if ends else range(0)
    asked = range(wanted.start if start else days.start, wanted.stop if end else days.stop)
    if how.set_aside is not None:  # the daily record would list a whole history each morning
        summaries = [
            found.results[number].summary for number in sorted({*found.file_of_part.values()})
        ]
    return ReadInput(
        days=days,
        asked=overlap(asked, row_shape.possible_days()),
        overrides=overrides,
        read_at_ns=read_at_ns,
        files=summaries,
        tables=[*TableRead.of_stretches(parts.values()), *map(TableRead.of, files.lists)],
        findings=findings,
        deliveries=files.deliveries(),
        spans=files.spans,
        kept=files.kept,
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
    just_read = {table.name for table in rows.tables} if rows.kept is None else set(rows.spans)
    may_stop = just_read if qc.implausible == "stop" else set()
    years, summaries, samples = store_of_years(on_disk=False), [], []
    for days, given, of_reading in rows.years:
        of_series, of_values = Findings(), Findings()
        summaries += whole_series.judge_series(given, days, may_stop, overrides, of_series)
        findings.extend(of_series)
        of_reading = both(of_reading, of_series.of_values()).drop_duplicates()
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


def _rows_by_day(parts: SpillStore[Records]) -> Counter[int]:
    possible = row_shape.possible_days()
    first, counts = possible.start - 1, np.zeros(len(possible) + 2, int)
    for part in (part for part in parts.values() if part.rows):
        own = np.bincount(part.day - part.day.min())
        counts[part.day.min() - first :][: len(own)] += own
    return Counter({int(k) + first: int(counts[k]) for k in np.flatnonzero(counts)})


def _no_days(
    rows_by_day: Counter[int],
    files: Sequence[FileRead],
    findings: Findings,
    set_aside: Mapping[str, InputError] | None,
    start: DateLike | None,
    end: DateLike | None,
) -> InputError:
    """The error for input that has none of the days asked for, with the likeliest cause."""
    if rows_by_day:
        bounds = [f"{word} {date}" for word, date in (("from", start), ("up to", end)) if date]
        return InputError(
            f"The input has no days {' '.join(bounds)}. "
            f"Its days lie between {date_of(min(rows_by_day))} and {date_of(max(rows_by_day))}."
        )
    if set_aside or not files:
        return next(iter((set_aside or {}).values()), InputError("The inputs hold no data files."))
    examples = findings.examples()
    if ("rejected", "place") in examples:
        return InputError(
            f"No station has a usable place. {examples['rejected', 'place']}. "
            "Give places with --stations FILE."
        )
    rejections = [f" {phrase}." for (action, _), phrase in examples.items() if action == "rejected"]
    hold = (
        "holds"
        if sum(file.format != "station list" for file in files) <= 1
        else "and the other inputs hold"
    )
    return InputError(f"{files[0].path} {hold} no usable observations.{''.join(rejections[:1])}")
