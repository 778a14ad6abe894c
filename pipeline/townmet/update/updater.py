"""What a run does to an archive's observations, and so which days it works out.

Each year's values follow from its stored observations. A run brings new ones, other overrides or a
new variable, and the days whose observations then differ are fresh.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from townmet.archive.identity import keep_identity
from townmet.archive.journal import Journal
from townmet.archive.layout import SYNTHETIC, Contents
from townmet.archive.reading import YearFile
from townmet.archive.verification import LOST_OBSERVATIONS
from townmet.checks.overrides import Override, is_notice_of_closing, matching, warn_of_unmatched
from townmet.common.arrays import Array
from townmet.common.days import date_spans, overlap, years_of
from townmet.common.errors import counted, some
from townmet.common.messages import warn
from townmet.elements.catalogue import measures_of
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.checked_input import CheckedInput, YearObservations, store_of_years
from townmet.ingest.steps import checked_again
from townmet.stations.observations import Observations
from townmet.stations.records import climate_id
from townmet.update.network import Network
from townmet.update.plan import InputDays, Plan, Proposal, digest_days, plan_update
from townmet.update.stored_files import sound_files

_FEW_YEARS = 10


class Updater:
    """One run's update of an archive. Only the holder of the archive's lock may make one.

    Making it plans the update, and writes nothing.
    """

    def __init__(
        self, checked: CheckedInput, network: Network, sources: set[str], force: bool
    ) -> None:
        """`sources` are those that the input must be credited to: see `Contents`."""
        settings, methods = checked.settings, network.methods
        self.folder = settings.output_path(None).absolute()
        self.checked, self.network, self.force = checked, network, force
        self.journal = Journal.of(self.folder)
        wanted = Contents(network.targets, methods.variables, methods.recorded_settings(settings))
        self.files = sound_files(self.folder, wanted, methods, checked.years, force)
        stored_sources = (file.contents.sources for file in self.files.values())
        self.contents = replace(wanted, sources=frozenset(sources).union(*stored_sources))
        stored = (int(file.provenance.revisions.max()) for file in self.files.values())
        self.revision = max([self.journal.revision, *stored]) + 1  # that changed days will bear
        # The observations of each year that this run changes or needs, as they will be stored.
        self.observations = store_of_years(checked.years.on_disk or len(self.files) > _FEW_YEARS)
        self._restated: set[int] = set()  # years whose observations differ from the stored ones
        self._matched: set[Override] = set()
        self._removed: dict[str, set[int]] = defaultdict(set)  # the days, for each station
        self.plan = self._plan()

    def _plan(self) -> Plan:
        checked = self.checked
        rechecked = [self._recheck(year, file) for year, file in self.files.items()]
        with_new_elements = [self._new_elements(year, file) for year, file in self.files.items()]
        lacking = [file.days_without_observations() for file in self.files.values()]
        unrecorded = np.concatenate([np.arange(0), *lacking])
        proposal = Proposal(
            self.contents,
            self.network.methods,
            list(map(self._digest, checked.years.values())),
            checked.asked,
            self.force,
            list(filter(None, rechecked)),
            list(filter(None, with_new_elements)),
            self.journal.days_read_since(checked.read_at_ns),
            checked.kept is not None,
            unrecorded,
        )
        plan = plan_update(self.folder, self.files, proposal)
        for year, brought in checked.years.items():
            self._take_in(year, brought, plan)
        self._warn_of_overrides(np.setdiff1d(unrecorded, plan.accepted))
        self._warn_of_removals(np.intersect1d(plan.thinned, unrecorded))
        for year, file in self.files.items():
            if SYNTHETIC in self.contents.sources - file.contents.sources:
                self._restated.add(year)
        years = [replace(y, current=y.current and y.year not in self._restated) for y in plan.years]
        return replace(plan, years=years)

    def _stored(self, year: int) -> YearObservations | None:
        if year in self.observations:
            return self.observations[year]
        return self.files[year].observations() if year in self.files else None

    def _digest(self, year: YearObservations) -> InputDays:
        methods = self.network.methods
        used = methods.to_interpolate(year.used)
        return digest_days(used, year.days, methods.observed, self.network)

    def _recheck(self, year: int, file: YearFile) -> InputDays | None:
        """Apply the overrides to the stored days that an added, changed or removed line touches."""
        about, lines = file.about_observations(), self.checked.overrides
        if about is None:
            if file.observation_bytes:
                warn(
                    "observations_lost",
                    f"{file.path}: {LOST_OBSERVATIONS}. Restore it, or run its days again.",
                )
            return None
        stations = {climate_id(site.id) for site in about.sites}
        lines = [line for line in lines if climate_id(line.station_id) in stations]
        self._matched.update(filter(is_notice_of_closing, lines))
        lines = [line for line in lines if overlap(line.days, file.provenance.days)]
        if lines != about.overrides and (stored := self._stored(year)):
            lines = matching(lines, stored.given, stored.read_findings)
        self._matched.update(lines)
        if lines == about.overrides or stored is None:
            return None
        if about.overrides and not self.checked.overrides:
            warn(
                "overrides_undone",
                f"No overrides are given, so the {len(about.overrides)} of {year} are undone.",
            )
        touched = _days_touched(about.overrides, lines, stored.days)
        needed = self.network.methods.observed
        # Release 1.2.0 let years differ in this, and an override must not change it.
        qc = self.checked.settings.qc.model_copy(update={"merge_km": about.qc.merge_km})
        again = checked_again(stored.on(touched), qc, needed, lines)
        self.observations[year] = replace(stored.with_days_of(again), overrides=lines)
        self._restated.add(year)
        return self._digest(again if len(touched) else stored)

    def _new_elements(self, year: int, file: YearFile) -> InputDays | None:
        held = file.part_for(self.contents.variables).variables
        if set(held) >= set(self.network.methods.observed) or not (stored := self._stored(year)):
            return None
        self.observations[year] = stored
        return self._digest(stored) if len(stored.days) else None

    def _take_in(self, year: int, brought: YearObservations, plan: Plan) -> None:
        stored = self._stored(year)
        new = brought.on(plan.accepted)
        if stored:
            new = self._with_unused_elements(stored, new)
            for station, day in _values_lost(stored.on(new.days).given, new.given):
                self._removed[station].add(day)
        merged = stored.with_days_of(new) if stored else new
        for name, days in plan.gained.items():
            added = brought.on(days)
            measures = [measure for measure in measures_of([name]) if measure not in TEMPERATURES]
            # A day with no stored observations takes all that came, but is still not whole.
            for part in (
                added.on(merged.days).only(measures),
                added.on(np.setdiff1d(days, merged.days)),
            ):
                merged = merged.with_added(replace(part, days=merged.days))
            if merged.qc.merge_km:  # an added station may count as one with a stored one
                needed, overrides = self.network.methods.observed, self.checked.overrides
                whole = merged.on(np.intersect1d(days, merged.days))
                merged = merged.with_days_of(checked_again(whole, merged.qc, needed, overrides))
        if len(merged.given.day):
            lines = matching(self.checked.overrides, merged.given, merged.read_findings)
            self.observations[year] = merged = replace(merged, overrides=lines)
            self._matched.update(lines)
            if not stored or not merged.says_the_same(stored):
                self._restated.add(year)

    def _with_unused_elements(
        self, stored: YearObservations, new: YearObservations
    ) -> YearObservations:
        """Keep the stored elements that the input lacks, and that the archive does not use yet."""
        used = measures_of(self.network.methods.observed)
        if not (absent := [n for n in stored.given.values if n not in (*new.given.values, *used)]):
            return new
        kept = stored.on(new.days).only(absent)
        given, checked = (rows.take(rows.has_value()) for rows in (kept.given, kept.used))
        return replace(kept, given=given, used=checked).with_added(new)

    def _warn_of_removals(self, thinned_unrecorded: Array) -> None:
        """Name every station that loses a stored value."""
        if self._removed:
            days = sorted(set().union(*self._removed.values()))
            each = [
                f"{name} ({some(date_spans(sorted(own)), 2)})"
                for name, own in sorted(self._removed.items())
            ]
            remedy = "If an input was left out, run again with all of them, or use --add."
            if self.checked.kept is not None:
                remedy = "Their files still span those days, but no longer have them."
            warn(
                "removed",
                f"Removed stored values of {counted(len(each), 'station')} from "
                f"{counted(len(days), 'day')}: {', '.join(each)}. {remedy}",
            )
        if len(thinned_unrecorded):
            warn(
                "removed",
                f"Replaced {counted(len(thinned_unrecorded), 'day')} from fewer stations: "
                f"{some(date_spans(thinned_unrecorded))}. An earlier release stored them without "
                "their observations, so the stations cannot be named.",
            )

    def _warn_of_overrides(self, old_days: Array) -> None:
        """`old_days` have no observations stored."""
        for line in self.checked.overrides:
            if len(days := old_days[(old_days >= line.first_day) & (old_days <= line.last_day)]):
                self._matched.add(line)
                warn(
                    "unreached_override",
                    f"{line.where} cannot reach {counted(len(days), 'day')} with no observations "
                    f"stored: {some(date_spans(days))}. Run those again from their input.",
                    f"unreached {line.as_line()}",
                )
        warn_of_unmatched(self.checked.overrides, self._matched, "the archive")

    def begin(self, rebuilding: str | None = None) -> None:
        """Note that files are about to be replaced; by a `rebuild`, from the archive so named."""
        if "about" in self.checked.settings.model_fields_set:
            self.journal.about = self.checked.settings.about.model_dump()
        if climatology := self.network.methods.climatology:
            climatology.keep_in(self.folder)
        if self.checked.kept is not None:  # first, since a file may be gone by the next run
            self.checked.kept.save(self.folder)
        keep_identity(self.folder, rebuilding)
        self.journal.writing, self.journal.rebuilding = self.revision, rebuilding
        self.note_stored([year.year for year in self.plan.years if year.current])

    def note_stored(self, years: Sequence[int]) -> None:
        """Note that the files of these years hold this run's days.

        A run that read its input earlier gives way on those days, and must store the others.
        """
        days = self.plan.accepted[np.isin(years_of(self.plan.accepted), years)]
        self.journal.note_read(self.checked.read_at_ns, days)
        self.journal.save(self.folder)

    def finish(self, has_changed: bool) -> None:
        """Note that all files are in place. The revision counts only if a value has changed."""
        known: Collection[int] = () if self.force else self.journal.years
        self.journal.years = sorted({*known, *self.files, *(year.year for year in self.plan.years)})
        self.journal.revision = self.revision if has_changed else self.revision - 1
        self.journal.writing = self.journal.rebuilding = None
        self.journal.save(self.folder)
        if lost := self.journal.lost_years(self.folder):
            warn("lost", lost, about=())


def _days_touched(old: Sequence[Override], new: Sequence[Override], days: Array) -> Array:
    """Those of the days on which other lines apply, or the same in another order."""

    def on(lines: Sequence[Override], day: int) -> list[Override]:
        return [line for line in lines if day in line.days]

    return days[[on(old, day) != on(new, day) for day in days.tolist()]]


def _values_lost(old: Observations, new: Observations) -> Iterator[tuple[str, int]]:
    """The station and day of each value that the old observations have, and the new ones lack."""
    stations = pd.factorize(np.array([climate_id(s.id) for s in (*old.sites, *new.sites)], object))[
        0
    ]
    old_keys = old.day.astype("int64") * len(stations) + stations[old.site]
    new_keys = new.day.astype("int64") * len(stations) + stations[len(old.sites) + new.site]
    row = pd.Index(new_keys).get_indexer(old_keys)  # -1 finds the blank that is appended
    is_lost = np.zeros(len(row), bool)
    for name, values in old.values.items():
        now = np.append(new.values.get(name, np.full(len(new.day), np.nan)), np.nan)[row]
        is_lost |= ~np.isnan(values) & np.isnan(now)
    return zip(old.ids[old.site[is_lost]], old.day[is_lost].tolist(), strict=True)
