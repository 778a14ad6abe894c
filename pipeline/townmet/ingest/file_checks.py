"""Each file by itself: are its rows days, where are its stations, and is it read rightly?

A fault stops the work. Only in `daily` is the file set aside instead, and the others go on.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from townmet.checks import row_shape
from townmet.checks.overrides import Override, is_not_overridden
from townmet.checks.whole_elements import judge_elements, settle_doubts, warn_of_unused_columns
from townmet.checks.whole_files import judge_file
from townmet.common.errors import InputError
from townmet.elements.catalogue import measures_of
from townmet.ingest.checked_input import Delivery, FileSpan
from townmet.ingest.input_files import InputFile, report_idle_settings
from townmet.ingest.kept_readings import KeptReadings, full_name
from townmet.ingest.long_records import join_files_in_doubt, regroup_by_station
from townmet.ingest.reading import FilesRead, ReadOptions
from townmet.settings.model import Settings
from townmet.stations.findings import Findings
from townmet.stations.places import StationLists, locate_all, refuse_unidentified
from townmet.stations.records import Records, StationList
from townmet.subdaily.clocks import clock_of
from townmet.subdaily.days import days_from_readings


@dataclass
class FileChecks:
    inputs: Sequence[InputFile]
    found: FilesRead  # whose parts are changed in place
    settings: Settings
    needed: Collection[str] | None
    overrides: Sequence[Override]
    how: ReadOptions
    findings: Findings
    # What `run` finds.
    lists: list[StationList] = field(default_factory=list)
    spans: dict[str, FileSpan] = field(default_factory=dict)
    kept: KeptReadings | None = None
    # For the name that many small files go by, their own.
    _files_in: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def run(self) -> None:
        parts = self.found.parts
        for part in parts.values():
            self._files_in[part.file] += part.files
        self._judge_settings()
        regroup_by_station(parts)
        join_files_in_doubt(parts, row_shape.refuse_rows_that_are_not_days)
        self._on_each_part(self._with_true_days)
        self._locate()
        if self.how.kept is not None:
            self._note_spans()
        readings = self._make_days_of_readings()
        join_files_in_doubt(parts, self._judged)
        self._on_each_part(self._judged_and_settled)
        without_rows = [p.where(np.full(p.rows, False)) for p in parts.values() if p.ignored]
        warn_of_unused_columns(without_rows, measures_of(self.needed or ()))
        if self.kept is not None:
            self._keep_what_is_sound(self.kept, readings)

    def deliveries(self) -> list[Delivery]:
        """Those of the files that are not set aside."""
        faulty = self._faulty_files(self.how.set_aside or ())
        in_part = self._faulty_files(self.findings.files_with("rejected", ("place", "implausible")))
        return [
            Delivery(self.inputs[number], result.days, result.newest, number not in in_part)
            for number, result in self.found.results.items()
            if number not in faulty
        ]

    def _faulty_files(self, names: Collection[str]) -> set[int]:
        """The numbers of the files so named, or whose sheet or member is."""
        if not names:
            return set()
        names = [*names, *(file for name in names for file in self._files_in.get(name, ()))]
        numbers = {str(file.path): number for number, file in enumerate(self.inputs)}
        ends = [(name, at) for name in names for at, mark in enumerate(name + "/") if mark in "/ "]
        return {numbers[name[:at]] for name, at in ends if name[:at] in numbers}

    def _fail(self, name: str, error: InputError) -> None:
        if self.how.set_aside is None:
            raise error
        self.how.set_aside.setdefault(name, error)

    def _on_each_part(self, step: Callable[[Records], Records | None]) -> None:
        """Replace each part by what the step gives, if anything. Drop a part that fails."""
        for k, part in self.found.parts.items():
            try:
                if (changed := step(part)) is not None:
                    self.found.parts[k] = changed
            except InputError as error:
                self._fail(part.file, error)
                del self.found.parts[k]

    def _judge_settings(self) -> None:
        results = self.found.results
        files, obeyed = [self.inputs[n] for n in results], [r.obeyed for r in results.values()]
        for source, error in report_idle_settings(self.settings, files, obeyed).items():
            for file in (file for file in files if source in file.sources):
                self._fail(str(file.path), error)
        for result in results.values():
            self.findings.extend(result.findings)
            self.lists += [each for each in result.contents if isinstance(each, StationList)]
        if set_aside := self.how.set_aside:
            for k, part in self.found.parts.items():
                if (
                    part.file in set_aside
                    or str(self.inputs[self.found.file_of_part[k]].path) in set_aside
                ):
                    del self.found.parts[k]

    def _with_true_days(self, part: Records) -> Records:
        row_shape.refuse_rows_that_are_not_days(part, self.findings)
        return row_shape.with_possible_dates(part, self.findings)

    def _locate(self) -> None:
        parts, lists = self.found.parts, StationLists(self.lists, self.how.remembered)
        if self.how.set_aside is None:
            refuse_unidentified(parts.values(), lists)
            locate_all(parts, lists, self.findings)
            return
        self._on_each_part(lambda part: refuse_unidentified([part], lists))
        with_values = [k for k, part in parts.items() if part.has_value().any()]
        locate_all(parts, lists, self.findings)
        for part in (parts[k] for k in with_values if not parts[k].rows):
            text = f"{part.file} has no station with a usable place. Add it to a station list."
            self._fail(part.file, InputError(text))

    def _note_spans(self) -> None:
        numbers = defaultdict(list)
        for k, part in self.found.parts.items():
            is_a_file = self.inputs[self.found.file_of_part[k]].frame is None and not part.files
            if part.rows and is_a_file:
                numbers[part.file].append(k)
        for file, own in numbers.items():
            self.spans[file] = FileSpan.of(self.found.parts[k] for k in own)

    def _make_days_of_readings(self) -> list[tuple[int, Records]]:
        """Give the readings that were read, each with the number of its entry in the config."""
        parts, file_of_part = self.found.parts, self.found.file_of_part
        if self.how.set_aside is not None:
            self._on_each_part(_with_sound_clock)
        readings = {k: part for k, part in parts.items() if part.is_subdaily}
        entries = {k: self.inputs[number].entry for k, number in file_of_part.items()}
        read = [(entries[k], part) for k, part in readings.items()]
        if self.how.kept is not None:
            # Kept readings come just before their source's files, which are the later delivery.
            self.kept = self.how.kept.without_those_of(list(readings.values()))
            names = {full_name(str(file.path)): str(file.path) for file in self.inputs}
            for entry, part in self.kept.as_records(names):
                readings[k := parts.append(part)], entries[k] = part, entry
            parts.sort(lambda k: (entries[k], k in file_of_part))
        numbers, implausible = [k for k in parts if k in readings], self.settings.qc.implausible
        in_order = [readings[k] for k in numbers]
        days, faults = days_from_readings(in_order, self.findings, self.needed, implausible)
        for file, error in faults.items():
            self._fail(file, error)
        for k, part in zip(numbers, days, strict=True):
            parts[k] = row_shape.with_possible_dates(part, self.findings)
        return read

    def _judged(self, part: Records, findings: Findings) -> Records:
        implausible = self.settings.qc.implausible
        is_alone = len(self.found.parts) == 1 and len(self.inputs) - len(self.lists) <= 1
        row_shape.refuse_wrong_utc_day(part)
        judge_file(part, is_not_overridden(part, self.overrides), findings, implausible, is_alone)
        return judge_elements(part, findings, implausible, measures_of(self.needed or ()))

    def _judged_and_settled(self, part: Records) -> Records:
        part = self._judged(part, self.findings)
        settle_doubts(part, measures_of(self.needed or ()), self.findings)
        return part

    def _keep_what_is_sound(self, kept: KeptReadings, readings: list[tuple[int, Records]]) -> None:
        """A file that is set aside withdraws nothing, and none of its readings is kept."""
        set_aside, elements = self.how.set_aside or {}, defaultdict[str, set[str]](set)
        for part in self.found.parts.values():
            elements[part.file].update(part.values)
        self.spans = {
            file: span._replace(elements=elements[file])
            for file, span in self.spans.items()
            if file not in set_aside
        }
        sound = [(entry, part) for entry, part in readings if part.file not in set_aside]
        if len(sound) < len(readings) and self.how.kept:
            kept = self.how.kept.without_those_of([part for _, part in sound])
        self.kept = kept.with_added(sound)


def _with_sound_clock(part: Records) -> None:
    if part.is_subdaily:
        clock_of(part)
