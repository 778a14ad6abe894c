"""What a run does to an archive's observations, and so which days it works out.

Each year's values follow from its stored observations. A run brings new ones, other overrides or a
new variable, and the days whose observations then differ are fresh.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from townmet.archive.compatibility import refuse_other_merging
from townmet.archive.journal import Journal
from townmet.archive.layout import SYNTHETIC, Contents, year_paths
from townmet.archive.reading import YearFile
from townmet.archive.verification import LOST_OBSERVATIONS, verified_file
from townmet.checks.overrides import Override, is_notice_of_closing, matching, warn_of_unmatched
from townmet.common.arrays import Array
from townmet.common.days import date_of, date_spans, overlap, years_of
from townmet.common.errors import counted, some
from townmet.common.messages import warn
from townmet.common.spill import SpillStore
from townmet.elements.catalogue import measures_of
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.checked_input import YearObservations, store_of_years
from townmet.ingest.input_files import FileRead
from townmet.ingest.steps import checked_again
from townmet.settings.model import QcSettings
from townmet.stations.findings import Findings
from townmet.stations.merging import join
from townmet.stations.observations import Observations
from townmet.stations.records import Site, climate_id
from townmet.update.network import Network
from townmet.update.plan import InputDays, Plan, Update, digest_days, plan_update, sound_files

_FEW_YEARS = 10


@dataclass
class Incoming:
    """Checked observations on their way into an archive."""

    years: SpillStore[YearObservations]
    asked: range  # the days that should have data
    overrides: Sequence[Override]
    qc: QcSettings
    read_at_ns: int  # when the reading began
    files: Sequence[FileRead] = ()
    findings: Findings = field(default_factory=Findings)
    sources: set[str] = field(default_factory=set)  # see `Contents`
    rebuilding: str | None = None  # see `Journal`
    # What `survey` finds.
    digests: list[InputDays] = field(default_factory=list, init=False)
    sites: dict[str, Site] = field(default_factory=dict, init=False)
    rows: int = field(default=0, init=False)

    def survey(self, network: Network) -> None:
        """Digest each day, and judge whether the stations can serve the targets."""
        elements: set[str] = set()
        for year in self.years.values():
            used = network.methods.to_interpolate(year.used)
            self.digests.append(digest_days(used, year.days, network.methods.observed, network))
            self.sites |= {repr(used.sites[k]): used.sites[k] for k in used.sites_on(used.span)}
            self.rows += len(used.day)
            elements.update(filter(used.has, used.values))
        if any(site.name.lower().startswith(SYNTHETIC) for site in self.sites.values()):
            self.sources.add(SYNTHETIC)
        network.judge(list(self.sites.values()), elements)

    @property
    def days(self) -> range:
        return range(self.digests[0].days.start, self.digests[-1].days.stop)


@dataclass
class Updater:
    """Only the holder of the archive's lock may make one."""

    folder: Path
    contents: Contents
    network: Network
    incoming: Incoming
    force: bool

    def __post_init__(self) -> None:
        methods = self.network.methods
        self.journal = Journal.of(self.folder)
        self.files = sound_files(
            self.folder, self.contents, methods, self.incoming.years, self.force
        )
        refuse_other_merging(self.files.values(), self.contents)
        sources = (file.contents.sources for file in self.files.values())
        self.contents = replace(
            self.contents, sources=frozenset(self.incoming.sources).union(*sources)
        )
        stored = (int(file.provenance.revisions.max()) for file in self.files.values())
        self.last_revision = max([self.journal.revision, *stored])
        # Those of the years in which they matter now.
        self.observations = store_of_years(
            self.incoming.years.on_disk or len(self.files) > _FEW_YEARS
        )
        self._restated: set[int] = set()  # years whose observations differ from the stored ones
        self._matched: set[Override] = set()

    def plan(self) -> Plan:
        methods, incoming = self.network.methods, self.incoming
        rechecked = [self._recheck(year, file) for year, file in self.files.items()]
        with_new_elements = [self._new_elements(year, file) for year, file in self.files.items()]
        update = Update(
            self.contents,
            methods,
            incoming.digests,
            incoming.asked,
            self.force,
            list(filter(None, rechecked)),
            list(filter(None, with_new_elements)),
            self.journal.days_read_since(incoming.read_at_ns),
        )
        plan = plan_update(self.folder, self.files, update)
        for year, brought in incoming.years.items():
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
        about, lines = file.about_observations(), self.incoming.overrides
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
        if about.overrides and not self.incoming.overrides:
            warn(
                "overrides_undone",
                f"No overrides are given, so the {len(about.overrides)} of {year} are undone.",
            )
        touched = _days_touched(about.overrides, lines, stored.days)
        needed = self.network.methods.observed
        # Release 1.2.0 let years differ in this, and an override must not change it.
        qc = self.incoming.qc.model_copy(update={"merge_km": about.qc.merge_km})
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
                needed, overrides = self.network.methods.observed, self.incoming.overrides
                whole = merged.on(np.intersect1d(days, merged.days))
                merged = merged.with_days_of(checked_again(whole, merged.qc, needed, overrides))
        if len(merged.given.day):
            lines = matching(self.incoming.overrides, merged.given, merged.read_findings)
            self.observations[year] = merged = replace(merged, overrides=lines)
            self._matched.update(lines)
            if not stored or not merged.says_the_same(stored):
                self._restated.add(year)

    def _warn_of_overrides(self, plan: Plan) -> None:
        if not self.incoming.overrides:
            return
        lacking = [file.days_without_observations() for file in self.files.values()]
        old_days = np.setdiff1d(np.concatenate([np.arange(0), *lacking]), plan.accepted)
        for line in self.incoming.overrides:
            if len(days := old_days[(old_days >= line.first_day) & (old_days <= line.last_day)]):
                self._matched.add(line)
                warn(
                    "unreached_override",
                    f"{line.where} cannot reach {counted(len(days), 'day')} with no observations "
                    f"stored: {some(date_spans(days))}. Run those again from their input.",
                    f"unreached {line.as_line()}",
                )
        warn_of_unmatched(self.incoming.overrides, self._matched, "the archive")

    def begin(self, plan: Plan) -> int:
        """Note that files are about to be replaced, and give the revision that they will bear."""
        self.journal.writing = self.last_revision + 1
        self.journal.rebuilding = self.incoming.rebuilding
        self.note_stored(plan, [year.year for year in plan.years if year.current])
        return self.journal.writing

    def note_stored(self, plan: Plan, years: Sequence[int]) -> None:
        """Note that the files of these years hold this run's days.

        A run that read its input earlier gives way on those days, and must store the others.
        """
        days = plan.accepted[np.isin(years_of(plan.accepted), years)]
        self.journal.note_read(self.incoming.read_at_ns, days)
        self.journal.save(self.folder)

    def finish(self, plan: Plan, has_changed: bool) -> int:
        """Give the archive's revision."""
        known: Collection[int] = () if self.force else self.journal.years
        self.journal.years = sorted({*known, *self.files, *(year.year for year in plan.years)})
        self.journal.revision = self.last_revision + has_changed
        self.journal.writing = self.journal.rebuilding = None
        self.journal.save(self.folder)
        if lost := self.journal.lost_years(self.folder):
            warn("lost", lost, about=())
        return self.journal.revision


def _days_touched(old: Sequence[Override], new: Sequence[Override], days: Array) -> Array:
    """Those of the days on which other lines apply, or the same in another order."""

    def on(lines: Sequence[Override], day: int) -> list[Override]:
        return [line for line in lines if day in line.days]

    return days[[on(old, day) != on(new, day) for day in days.tolist()]]


# Stations that have moved


def with_stored_places(folder: Path, given: Observations) -> Observations:
    """A day that comes late takes the place of the next one that is stored."""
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
