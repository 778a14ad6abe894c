"""What a run does to an archive's observations, and so which days it works out.

Each year's values follow from its stored observations. A run brings new ones, other overrides or a
new variable, and the days whose observations then differ are fresh.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from townmet.archive.journal import Journal
from townmet.archive.layout import SYNTHETIC, Contents, year_paths
from townmet.archive.reading import YearFile
from townmet.archive.verification import LOST_OBSERVATIONS, verified_file
from townmet.checks.overrides import Override, is_notice_of_closing, matching, warn_of_unmatched
from townmet.common.arrays import Array
from townmet.common.days import date_of, date_spans, overlap, years_of
from townmet.common.errors import counted, some
from townmet.common.messages import warn
from townmet.elements.catalogue import measures_of
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.checked_input import CheckedInput, YearObservations, YearsRead, store_of_years
from townmet.ingest.steps import checked_again
from townmet.stations.merging import join
from townmet.stations.observations import Observations
from townmet.stations.records import Site, climate_id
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
        self.plan = self._plan()

    def _plan(self) -> Plan:
        checked = self.checked
        rechecked = [self._recheck(year, file) for year, file in self.files.items()]
        with_new_elements = [self._new_elements(year, file) for year, file in self.files.items()]
        proposal = Proposal(
            self.contents,
            self.network.methods,
            list(map(self._digest, checked.years.values())),
            checked.asked,
            self.force,
            list(filter(None, rechecked)),
            list(filter(None, with_new_elements)),
            self.journal.days_read_since(checked.read_at_ns),
        )
        plan = plan_update(self.folder, self.files, proposal)
        for year, brought in checked.years.items():
            self._take_in(year, brought, plan)
        self._warn_of_overrides(plan)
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

    def _warn_of_overrides(self, plan: Plan) -> None:
        if not self.checked.overrides:
            return
        lacking = [file.days_without_observations() for file in self.files.values()]
        old_days = np.setdiff1d(np.concatenate([np.arange(0), *lacking]), plan.accepted)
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


# Stations that have moved


def with_stored_places(folder: Path, years: YearsRead) -> YearsRead:
    """Let a station whose list gives it a new place keep the old one on the days already stored.

    A day that comes late takes the place of the next one that is stored.
    """
    return years._replace(given=_with_stored_places(folder, years.given))


def _with_stored_places(folder: Path, given: Observations) -> Observations:
    if not len(given.day):
        return given
    years = range(date_of(given.day[0] - 31).year, date_of(given.day[-1]).year + 1)
    files = [
        verified_file(path, year, False)
        for year, path in year_paths(folder).items()
        if year in years
    ]
    now = {site.id: site for site in given.sites}
    about = filter(None, (file.about_observations() for file in files))
    moved = {
        s.id for each in about for s in each.sites if s.id in now and _place(s) != _place(now[s.id])
    }
    if not moved:
        return given
    stored = join([year.given for file in files if (year := file.observations())])
    sites, site_of_row = list(given.sites), given.site.copy()
    for station in sorted(moved):
        before, rows = stored.rows_of(station, stored.span), given.rows_of(station, given.span)
        _announce(
            stored.sites[stored.site[before[-1]]],
            given.sites[given.site[rows[-1]]],
            stored.day[before[-1]],
        )
        past = rows[given.day[rows] <= stored.day[before[-1]]]
        then = stored.site[before[np.searchsorted(stored.day[before], given.day[past])]]
        for number in np.unique(then):
            site_of_row[past[then == number]] = len(sites)
            sites.append(stored.sites[number])
    # Sites go in order of id, by which equal distances are settled.
    keys = [(site.id, _place(site), site.name) for site in sites]
    distinct = dict(sorted(zip(keys, sites, strict=True), key=lambda pair: pair[0]))
    numbers = {key: number for number, key in enumerate(distinct)}
    site_of_row = np.array([numbers[key] for key in keys], "int32")[site_of_row]
    return replace(given, sites=list(distinct.values()), site=site_of_row)


def _place(site: Site) -> str:
    height = "" if np.isnan(site.elevation) else f" and {site.elevation:g} m"
    return f"{site.lat:.10g}, {site.lon:.10g}{height}"


def _announce(before: Site, now: Site, last_day: int) -> None:
    if _place(before) != _place(now):
        warn(
            "moved",
            f"Station {now.id} is now at {_place(now)}; it was at {_place(before)}. Its days up to "
            f"{date_of(last_day)} keep the old place. If that was a mistake, give those days to "
            "`townmet run`.",
            f"moved {now.id} {_place(now)}",
        )
