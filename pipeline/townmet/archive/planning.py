"""Deciding what a run does to an archive: which days it replaces, and which files it writes."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from townmet.archive.compatibility import refuse_misfit
from townmet.archive.layout import NOT_RUN, Contents, Provenance, year_path, year_paths
from townmet.archive.reading import DamagedFile, StoredPart, YearFile
from townmet.archive.verification import verified_file
from townmet.common.arrays import Array
from townmet.common.days import date_of, days_of_year, overlap, position
from townmet.common.warning import warn

# Shares of the stations that a day was stored with.
_KEPT_UNDER = 0.5
_THINNED_UNDER = 0.75
_DIGEST_RANGE = 2**48


class Needs(Protocol):
    """What planning must know of the methods."""

    def days_needed(self, days: range) -> range: ...

    def variables_with(self, extra: Sequence[str]) -> Sequence[str]: ...


@dataclass(frozen=True)
class InputDays:
    """What the input has for some days of one year."""

    days: range
    covered: Array  # whether the day has any row
    digests: Array
    counts: Mapping[str, Array]  # for each observed element, the stations in range


@dataclass(frozen=True)
class YearPlan:
    path: Path
    provenance: Provenance
    span: range  # the file's days, and those around them that derived values need
    fresh: Mapping[str, Array]  # for each observed element, the days of `span` to interpolate
    stored: Sequence[StoredPart]  # where the other days of `span` come from
    current: bool  # the file is already what this run would write

    @property
    def any_fresh(self) -> Array:
        return np.logical_or.reduce(list(self.fresh.values()))


@dataclass(frozen=True)
class Plan:
    years: list[YearPlan]
    written: Array  # days, from the input
    unchanged: Array
    kept: dict[int, str]  # day, and why
    thinned: dict[int, str]  # days replaced from markedly fewer stations, and how many
    empty: Array  # days that will have no Tmax, or no Tmin, from any station in range
    not_run: dict[str, Array]  # for each element that was added later, the days still without it


@dataclass(frozen=True)
class Update:
    """What a run brings to an archive."""

    contents: Contents
    needs: Needs
    input_years: Sequence[InputDays]
    asked: range  # the days that should have data
    force: bool


def plan_update(folder: Path, update: Update) -> Plan:
    input_years = {date_of(year.days.start).year for year in update.input_years}
    files = _stored_files(folder, update, input_years)
    state = _DayStates([*input_years, *files], list(update.input_years[0].counts))
    for file in files.values():
        state.enter_stored(file, update.contents)
    expected = _with_new_gaps(update.asked, state.days_where(state.present))
    for year in update.input_years:
        state.enter_input(year, update.force)

    plans = []
    for number in sorted({*input_years, *files}):
        plan = _plan_year(folder, number, state, files, update)
        if number in input_years or not plan.current:
            plans.append(plan)
    fresh = np.logical_or.reduce(list(state.fresh.values()))
    has_temperatures = (state.counts["tmax"] > 0) & (state.counts["tmin"] > 0)
    not_run = {name: state.days_where(counts == NOT_RUN) for name, counts in state.counts.items()}
    return Plan(
        years=plans,
        written=state.days_where(fresh),
        unchanged=state.days_where(state.accepted & ~fresh),
        kept=state.kept,
        thinned=state.thinned,
        empty=np.setdiff1d(expected, state.days_where(has_temperatures)),
        not_run={name: days for name, days in not_run.items() if len(days)},
    )


class _DayStates:
    """Every day of the years concerned, as it will stand after the run."""

    def __init__(self, years: Sequence[int], elements: Sequence[str]) -> None:
        self.days = range(days_of_year(min(years) - 1).start, days_of_year(max(years) + 1).stop)
        self.digests = np.zeros(len(self.days))
        self.counts = {name: np.zeros(len(self.days), "int32") for name in elements}
        self.present = np.zeros(len(self.days), bool)  # the day has its place in a file
        self.accepted = np.zeros(len(self.days), bool)  # the input's version of it stands
        self.fresh = {name: np.zeros(len(self.days), bool) for name in elements}
        self.kept: dict[int, str] = {}
        self.thinned: dict[int, str] = {}

    def days_where(self, marked: Array) -> Array:
        return np.flatnonzero(marked) + self.days.start

    def enter_stored(self, file: YearFile, wanted: Contents) -> None:
        stored = file.provenance
        part = position(stored.days, self.days)
        self.present[part] = True
        self.digests[part] = stored.digests
        usable = file.part_for(wanted.variables).variables
        for name, counts in self.counts.items():
            if name in usable:
                counts[part] = stored.counts[name]
            else:
                counts[part] = np.where(stored.digests != 0, NOT_RUN, 0)

    def enter_input(self, year: InputDays, force: bool) -> None:
        """A day is replaced whole or kept whole, but a kept day takes the elements it waits for."""
        part = position(year.days, self.days)
        gains = {
            name: (counts[part] == NOT_RUN) & (year.counts[name] > 0)
            for name, counts in self.counts.items()
        }
        gaining = np.logical_or.reduce(list(gains.values()))
        # A file of rain gauges alone adds to a day, and is no attempt to replace it.
        only_adding = gaining & (year.counts["tmax"] + year.counts["tmin"] == 0)
        accepted = year.covered & ~only_adding
        if not force:
            kept = self._losses(year, accepted, _KEPT_UNDER)
            accepted &= ~np.isin(year.days, list(kept))
            self.kept |= kept
            self.thinned |= self._losses(year, accepted, _THINNED_UNDER)

        waiting = np.logical_or.reduce([counts[part] == NOT_RUN for counts in self.counts.values()])
        changed = force | waiting | ~self.present[part] | (self.digests[part] != year.digests)
        for name, counts in self.counts.items():
            self.fresh[name][part] = (accepted & changed) | gains[name]
            counts[part] = np.where(accepted | gains[name], year.counts[name], counts[part])
        joined = (self.digests[part] + gaining * year.digests) % _DIGEST_RANGE
        self.digests[part] = np.where(accepted, year.digests, joined)
        self.accepted[part] = accepted
        self.present[part] |= accepted

    def _losses(self, year: InputDays, among: Array, share: float) -> dict[int, str]:
        """The days that come back with under this share of their stored stations."""
        found: dict[int, str] = {}
        for name, counts in self.counts.items():
            old, new = counts[position(year.days, self.days)], year.counts[name]
            for k in np.flatnonzero(among & (new < share * old)):
                reason = f"{new[k]} stations with {name}, against {old[k]} stored"
                found.setdefault(year.days[k], reason)
        return dict(sorted(found.items()))

    def provenance(self, year: int, needs: Needs) -> Provenance:
        whole = days_of_year(year)
        present = np.flatnonzero(self.present[position(whole, self.days)])
        days = whole[present[0] : present[-1] + 1]
        digests_needed = self.digests[position(needs.days_needed(days), self.days)]
        fingerprint = hashlib.sha256(f"{days}".encode() + digests_needed.astype("<f8").tobytes())
        part = position(days, self.days)
        counts = {name: counts[part] for name, counts in self.counts.items()}
        return Provenance(days, self.digests[part], counts, fingerprint.hexdigest()[:32])


def _plan_year(
    folder: Path, year: int, state: _DayStates, files: Mapping[int, YearFile], update: Update
) -> YearPlan:
    provenance = state.provenance(year, update.needs)
    span = update.needs.days_needed(provenance.days)
    own_days = position(provenance.days, state.days)
    current = (
        year in files
        and files[year].provenance.fingerprint == provenance.fingerprint
        and files[year].contents.extra == update.contents.extra
        and not any(fresh[own_days].any() for fresh in state.fresh.values())
    )
    stored = [
        file.part_for(update.contents.variables)
        for file in files.values()
        if overlap(span, file.provenance.days)
    ]
    fresh = {name: marked[position(span, state.days)] for name, marked in state.fresh.items()}
    return YearPlan(year_path(folder, year), provenance, span, fresh, stored, current)


def _with_new_gaps(asked: range, stored: Array) -> Array:
    """The days asked for, and any gap that opens between them and the stored days."""
    start, stop = asked.start, asked.stop
    before, after = stored[stored < asked[0]], stored[stored > asked[-1]]
    if len(before) and asked[0] not in stored:
        start = before[-1] + 1
    if len(after) and asked[-1] not in stored:
        stop = after[0]
    return np.arange(start, stop)


def _stored_files(folder: Path, update: Update, input_years: set[int]) -> dict[int, YearFile]:
    """The archive's sound files. A damaged one stops the run only if the run needs it."""
    needed = set(input_years)
    one_day = range(1)
    if update.needs.days_needed(one_day) != one_day:
        needed |= {year + step for year in input_years for step in (-1, 1)}
    files = {}
    for year, path in year_paths(folder).items():
        try:
            file = verified_file(path, year, thorough=year in needed)
            if year not in needed and file.contents.extra != update.contents.extra:
                verified_file(path, year)  # it is about to be written again
            refuse_misfit(file, update.contents, update.needs.variables_with, update.force)
            files[year] = file
        except DamagedFile as error:
            if year in needed:
                raise
            warn(str(error))
    return files
