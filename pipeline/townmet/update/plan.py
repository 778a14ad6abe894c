"""Deciding which days a run works out again, and which files it writes.

A day has changed if the digest of its observations differs from the stored one: see `enter_input`.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from townmet.archive.layout import CHUNK_DAYS, NOT_RUN, Contents, Provenance, year_path
from townmet.archive.reading import StoredPart, YearFile
from townmet.checks.thin_days import is_thin
from townmet.common.arrays import Array
from townmet.common.days import date_of, days_of_year, overlap, position
from townmet.stations.observations import Observations
from townmet.update.methods import Methods
from townmet.update.network import Network
from townmet.version import __version__

_KEPT_UNDER = 0.5  # of the stations that a day was stored with
_CHANGES_KEPT = 2000
_DIGEST_RANGE = 2**48

_SPARE_BITS = 16  # a digest keeps 48 of 64 bits, which a double holds exactly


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
    provenance: Provenance  # its revisions are still those from before the run
    redo: range  # the days to work out. The file's other chunks are copied as they are
    affected: Array  # for each of those, whether its values can differ from the stored ones
    span: range  # those days, and the ones around them that derived values need
    fresh: Mapping[str, Array]  # for each observed element, the days of `span` to interpolate
    stored: Sequence[StoredPart]  # where the other days of `span` come from
    before: YearFile | None  # the file that it replaces
    current: bool  # the file already has the values that this run would write

    @property
    def year(self) -> int:
        return date_of(self.provenance.days.start).year

    @property
    def any_fresh(self) -> Array:
        return np.logical_or.reduce(list(self.fresh.values()))


@dataclass(frozen=True)
class Plan:
    years: list[YearPlan]
    written: Array  # days, from the input
    unchanged: Array
    accepted: Array  # days for which the input's observations stand: written or unchanged
    gained: dict[str, Array]  # other days, which take only an element that they lacked
    superseded: Array  # days left alone, since another run has read them later
    kept: dict[int, str]  # day, and why
    thinned: Array  # days that lose a station
    thin: Array  # days written from far fewer stations than the days before
    empty: Array  # days that will have no Tmax, or no Tmin, from any station in range
    not_run: dict[str, Array]  # for each element that was added later, the days still without it


@dataclass(frozen=True)
class Proposal:
    """What a run brings to an archive."""

    contents: Contents
    methods: Methods
    input_years: Sequence[InputDays]
    asked: range  # the days that should have data
    force: bool
    rechecked: Sequence[InputDays]  # stored days under other overrides
    with_new_elements: Sequence[InputDays]  # stored days, once an element has been added
    read_later: Array  # days that another run has read since this one did
    adds: bool  # the input has been added to the stored observations
    unrecorded: Array  # days with values but no stored observations, from an early release


def plan_update(folder: Path, files: Mapping[int, YearFile], update: Proposal) -> Plan:
    brought = (*update.input_years, *update.rechecked, *update.with_new_elements)
    touched_years = {date_of(year.days.start).year for year in brought}
    state = _DayStates([*touched_years, *files], update.methods.observed)
    for file in files.values():
        state.enter_stored(file, update.contents)
    # A kill between two files leaves one whose derived values rest on the other's old days.
    stale = {
        year
        for year, file in files.items()
        if file.provenance.fingerprint != state.provenance(year, update.methods).fingerprint
    }
    for year in update.rechecked:
        state.enter_rechecked(year)
    expected = _with_new_gaps(update.asked, state.days_where(state.present))
    for year in update.input_years:
        state.enter_input(year, update)
    for year in update.with_new_elements:  # last, since the input's values are the newer
        state.enter_new_elements(year)

    plans = []
    for number in sorted({*touched_years, *files}):
        if not state.present[position(days_of_year(number), state.days)].any():
            continue
        plan = _plan_year(folder, number, state, files, update, number in stale)
        if number in touched_years or not plan.current:
            plans.append(plan)
    fresh = np.logical_or.reduce(list(state.fresh.values()))
    has_temperatures = (state.counts["tmax"] > 0) & (state.counts["tmin"] > 0)
    not_run = {name: state.days_where(counts == NOT_RUN) for name, counts in state.counts.items()}
    return Plan(
        years=plans,
        written=state.days_where(fresh),
        unchanged=state.days_where(state.accepted & ~fresh),
        accepted=state.days_where(state.accepted),
        gained={name: state.days_where(days) for name, days in state.gained.items() if days.any()},
        superseded=state.days_where(state.superseded),
        kept=state.kept,
        thinned=state.days_where(state.thinned),
        thin=state.days_where(fresh & is_thin(state.counts)),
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
        self.gained = {name: np.zeros(len(self.days), bool) for name in elements}
        self.superseded = np.zeros(len(self.days), bool)
        self.revisions = np.zeros(len(self.days), "int32")
        self.changed_at = np.zeros(len(self.days))
        self.kept: dict[int, str] = {}
        self.thinned = np.zeros(len(self.days), bool)

    def days_where(self, marked: Array) -> Array:
        return np.flatnonzero(marked) + self.days.start

    def enter_stored(self, file: YearFile, wanted: Contents) -> None:
        stored = file.provenance
        part = position(stored.days, self.days)
        self.present[part] = True
        self.digests[part] = stored.digests
        self.revisions[part], self.changed_at[part] = stored.revisions, stored.changed_at
        usable = file.part_for(wanted.variables).variables
        for name, counts in self.counts.items():
            if name in usable:
                counts[part] = stored.counts[name]
            else:
                counts[part] = np.where(stored.digests != 0, NOT_RUN, 0)

    def enter_rechecked(self, year: InputDays) -> None:
        """Mark the days that an edited override changes, even if few stations remain."""
        part = position(year.days, self.days)
        changed = year.covered & (self.digests[part] != year.digests)
        self.digests[part] = np.where(changed, year.digests, self.digests[part])
        for name, counts in self.counts.items():
            still_waiting = (counts[part] == NOT_RUN) & (year.counts[name] == 0)
            self.fresh[name][part] |= changed
            counts[part] = np.where(changed & ~still_waiting, year.counts[name], counts[part])

    def enter_new_elements(self, year: InputDays) -> None:
        part = position(year.days, self.days)
        for name, counts in self.counts.items():
            gains = year.covered & (counts[part] == NOT_RUN) & (year.counts[name] > 0)
            self.fresh[name][part] |= gains
            counts[part] = np.where(gains, year.counts[name], counts[part])
            self.digests[part] = np.where(gains, year.digests, self.digests[part])

    def enter_input(self, year: InputDays, update: Proposal) -> None:
        """A day is replaced whole or kept whole, but a kept day takes the elements it waits for."""
        part = position(year.days, self.days)
        is_old = np.isin(year.days, update.read_later) & self.present[part]
        self.superseded[part] = is_old & year.covered & (self.digests[part] != year.digests)
        gains = {
            name: (counts[part] == NOT_RUN) & (year.counts[name] > 0) & ~is_old
            for name, counts in self.counts.items()
        }
        gaining = np.logical_or.reduce(list(gains.values()))
        # A file of rain gauges alone adds to a day, and is no attempt to replace it.
        only_adding = gaining & (year.counts["tmax"] + year.counts["tmin"] == 0)
        accepted = year.covered & ~only_adding & ~is_old
        if not update.force:
            # Nothing can be added to a day without observations. It must not lose any station.
            guarded = accepted & np.isin(year.days, update.unrecorded) if update.adds else accepted
            kept = self._losses(year, guarded, 1 if update.adds else _KEPT_UNDER)
            accepted &= ~np.isin(year.days, list(kept))
            self.kept |= kept
        self.thinned[part] = np.isin(year.days, list(self._losses(year, accepted, 1)))

        waiting = np.logical_or.reduce([counts[part] == NOT_RUN for counts in self.counts.values()])
        changed = (
            update.force | waiting | ~self.present[part] | (self.digests[part] != year.digests)
        )
        for name, counts in self.counts.items():
            self.fresh[name][part] |= (accepted & changed) | gains[name]
            self.gained[name][part] = gains[name] & ~accepted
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

    def provenance(self, year: int, methods: Methods) -> Provenance:
        whole = days_of_year(year)
        present = np.flatnonzero(self.present[position(whole, self.days)])
        days = whole[present[0] : present[-1] + 1]
        digests_needed = self.digests[position(methods.days_needed(days), self.days)]
        fingerprint = hashlib.sha256(f"{days}".encode() + digests_needed.astype("<f8").tobytes())
        part = position(days, self.days)
        counts = {name: counts[part] for name, counts in self.counts.items()}
        return Provenance(
            days,
            self.digests[part],
            counts,
            fingerprint.hexdigest()[:32],
            self.revisions[part],
            self.changed_at[part],
        )


def _plan_year(
    folder: Path,
    year: int,
    state: _DayStates,
    files: Mapping[int, YearFile],
    update: Proposal,
    is_stale: bool,
) -> YearPlan:
    provenance, before = state.provenance(year, update.methods), files.get(year)
    if before:  # by these, `changes` knows the file for a later state of the same one
        earlier = {*before.provenance.earlier_changes, float(before.provenance.changed_at.max())}
        provenance = replace(provenance, earlier_changes=tuple(sorted(earlier))[-_CHANGES_KEPT:])
    days, redo, current = provenance.days, provenance.days, False
    affected = np.array(days)
    if before and not is_stale and before.contents.extra == update.contents.extra:
        affected = _affected_days(state, days, before.provenance.days, update.methods)
        current = not len(affected)
        # Only this release's files are known to have its chunks, since no tool keeps their end.
        if before.provenance.days.start == days.start and before.packed_observations():
            redo = _whole_chunks(affected if len(affected) else np.array(days[-1:]), days)
    span = update.methods.days_needed(redo)
    stored = [
        file.part_for(update.contents.variables)
        for file in files.values()
        if overlap(span, file.provenance.days)
    ]
    fresh = {name: marked[position(span, state.days)] for name, marked in state.fresh.items()}
    return YearPlan(
        year_path(folder, year),
        provenance,
        redo,
        np.isin(redo, affected),
        span,
        fresh,
        stored,
        before,
        current,
    )


def _affected_days(state: _DayStates, days: range, stored: range, methods: Methods) -> Array:
    """The file's new days, and those whose values rest on a fresh day."""
    around = position(methods.days_needed(days), state.days)
    is_fresh = np.logical_or.reduce([marked[around] for marked in state.fresh.values()])
    window = len(methods.days_needed(range(1)))
    is_affected = sliding_window_view(is_fresh, window).any(axis=1) | ~np.isin(days, stored)
    return np.array(days)[is_affected]


def _whole_chunks(affected: Array, days: range) -> range:
    first, last = (affected[[0, -1]] - days.start) // CHUNK_DAYS
    return days[first * CHUNK_DAYS : (last + 1) * CHUNK_DAYS]


def _with_new_gaps(asked: range, stored: Array) -> Array:
    """The days asked for, and any gap that opens between them and the stored days."""
    start, stop = asked.start, asked.stop
    before, after = stored[stored < asked[0]], stored[stored > asked[-1]]
    if len(before) and asked[0] not in stored:
        start = before[-1] + 1
    if len(after) and asked[-1] not in stored:
        stop = after[0]
    return np.arange(start, stop)


# Digests


def digest_days(
    observations: Observations, covered: Array, elements: list[str], network: Network
) -> InputDays:
    """The digests and counts of stations of the `covered` days, which lie in one year.

    A digest is a sum over stations and elements, so their order does not matter.
    """
    # With the version in the digests, a new release works out again the days that it is given.
    identities = [repr((__version__, site.id, *site[2:])) for site in observations.sites]
    site_hashes = np.array([_hash_of(text) for text in identities], "uint64")
    in_range, in_reach = network.marks(observations.sites)
    days = range(covered[0], covered[-1] + 1)
    rows = observations.rows(days)
    site, day = observations.site[rows], observations.day[rows] - days.start
    first_rows = np.flatnonzero(np.diff(day, prepend=-1))
    with_rows = day[first_rows]
    digests = np.zeros(len(days), "uint64")
    counts = {name: np.zeros(len(days), int) for name in elements}
    for name in observations.values.keys() & elements:
        values = observations.values[name][rows]
        reported = ~np.isnan(values)
        bits = (values + 0).view("uint32")  # adding zero turns -0.0 into 0.0
        hashes = _mix((site_hashes[site] ^ np.uint64(_hash_of(name))) + bits)
        hashes *= reported & in_reach[site]
        digests[with_rows] += np.add.reduceat(hashes, first_rows)
        counts[name][with_rows] = np.add.reduceat(reported & in_range[site], first_rows, dtype=int)
    return InputDays(days, np.isin(days, covered), (digests >> _SPARE_BITS).astype(float), counts)


def _hash_of(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def _mix(words: Array) -> Array:
    """Spread each word's bits, as SplitMix64 does, so that changes cannot cancel in a sum."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> shift
        words *= np.uint64(factor)
    return words ^ words >> 31
