"""Deciding what a run does to an archive: which days it replaces or keeps, and which files it writes."""

import hashlib
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from townmet.archive.layout import Contents, Provenance, year_path, year_paths
from townmet.archive.reading import DamagedFile, YearFile, differences
from townmet.common.arrays import Array
from townmet.common.days import date_of, days_of_year, overlap, position
from townmet.common.errors import InputError

log = logging.getLogger(__name__)

_KEPT_UNDER, _THINNED_UNDER = 0.5, 0.75  # shares of the stations that a day was stored with


@dataclass(frozen=True)
class InputDays:
    """What the input has for some days of one year."""

    days: range
    covered: Array  # whether the day has any row
    digests: Array
    counts: Mapping[str, Array]


@dataclass(frozen=True)
class YearPlan:
    path: Path
    provenance: Provenance
    span: range  # the file's days, and those around them that radiation looks at
    fresh: Array  # the days of `span` to interpolate; the others are taken as stored
    stored: Mapping[Path, range]  # the files that hold days of `span`
    current: bool  # the file is already what this run would write


@dataclass(frozen=True)
class Plan:
    years: list[YearPlan]
    written: Array  # days, from the input
    unchanged: Array
    kept: dict[int, str]  # day, and why
    thinned: dict[int, str]  # days replaced from markedly fewer stations, and how many
    empty: Array  # days that will have no Tmax, or no Tmin, from any station in range


class _Book:
    """Days as they will stand after the run, over whole years."""

    def __init__(self, years: Sequence[int], variables: Sequence[str]) -> None:
        self.days = range(days_of_year(min(years) - 1).start, days_of_year(max(years) + 1).stop)
        self.digests = np.zeros(len(self.days))
        self.counts = {name: np.zeros(len(self.days), "int32") for name in variables}
        self.present, self.fresh, self.taken = np.zeros((3, len(self.days)), bool)

    def enter(self, entry: Provenance | InputDays, which: Array) -> None:
        at = np.flatnonzero(which) + (entry.days.start - self.days.start)
        self.present[at], self.digests[at] = True, entry.digests[which]
        for name, counts in self.counts.items():
            counts[at] = entry.counts[name][which]

    def losses(self, offer: InputDays, share: float) -> dict[int, str]:
        """The days that come back with under this share of the stations that they were stored with."""
        found = {}
        for name in reversed(self.counts):
            old, new = self.counts[name][position(offer.days, self.days)], offer.counts[name]
            for k in np.flatnonzero(offer.covered & (new < share * old)):
                found[offer.days[k]] = f"{new[k]} stations with {name}, against {old[k]} stored"
        return dict(sorted(found.items()))

    def provenance(self, year: int, days_needed: Callable[[range], range]) -> Provenance:
        whole = days_of_year(year)
        present = np.flatnonzero(self.present[position(whole, self.days)])
        days = whole[present[0] : present[-1] + 1]
        behind = self.digests[position(days_needed(days), self.days)]
        fingerprint = hashlib.sha256(
            f"{days}".encode() + behind.astype("<f8").tobytes()
        ).hexdigest()[:32]
        part = position(days, self.days)
        return Provenance(
            days,
            self.digests[part],
            {name: c[part] for name, c in self.counts.items()},
            fingerprint,
        )


def plan_update(
    folder: Path,
    contents: Contents,
    input_years: Sequence[InputDays],
    asked: range,
    days_needed: Callable[[range], range],
    force: bool,
) -> Plan:
    """`asked` holds the days that should have data. `days_needed` widens a span by those that radiation depends on."""
    years = [date_of(offer.days.start).year for offer in input_years]
    needed = {
        year + step
        for year in years
        for step in ((0,) if days_needed(range(1)) == range(1) else (-1, 0, 1))
    }
    files = _stored_files(folder, contents, needed)
    book = _Book([*years, *files], list(input_years[0].counts))
    for file in files.values():
        book.enter(file.provenance, np.ones(len(file.provenance.days), bool))
    days = np.array(book.days)
    expected = _with_new_gaps(asked, days[book.present])
    kept: dict[int, str] = {}
    thinned: dict[int, str] = {}
    for offer in input_years:
        part = position(offer.days, book.days)
        if not force:
            kept |= book.losses(offer, _KEPT_UNDER)
            thinned |= {
                day: why
                for day, why in book.losses(offer, _THINNED_UNDER).items()
                if day not in kept
            }
        book.taken[part] = offer.covered & ~np.isin(offer.days, list(kept))
        changed = force | ~book.present[part] | (book.digests[part] != offer.digests)
        book.fresh[part] = book.taken[part] & changed
        book.enter(offer, book.taken[part])
    plans = []
    for year in sorted({*years, *files}):
        provenance = book.provenance(year, days_needed)
        span = days_needed(provenance.days)
        same = year in files and files[year].provenance.fingerprint == provenance.fingerprint
        current = same and not book.fresh[position(provenance.days, book.days)].any()
        if year in years or not current:
            stored = {
                file.path: file.provenance.days
                for file in files.values()
                if overlap(span, file.provenance.days)
            }
            fresh = book.fresh[position(span, book.days)]
            plans.append(
                YearPlan(year_path(folder, year), provenance, span, fresh, stored, current)
            )
    empty = np.setdiff1d(expected, days[(book.counts["tmax"] > 0) & (book.counts["tmin"] > 0)])
    return Plan(plans, days[book.fresh], days[book.taken & ~book.fresh], kept, thinned, empty)


def _with_new_gaps(asked: range, stored: Array) -> Array:
    """The days asked for; and at an end of them that is new to the archive, those back to its nearest day."""
    before, after = stored[stored < asked[0]], stored[stored > asked[-1]]
    start = before[-1] + 1 if len(before) and asked[0] not in stored else asked.start
    return np.arange(start, after[0] if len(after) and asked[-1] not in stored else asked.stop)


def _stored_files(folder: Path, contents: Contents, needed: set[int]) -> dict[int, YearFile]:
    """The archive's sound files. A damaged one stops the run only if the run needs it."""
    files = {}
    for year, path in year_paths(folder).items():
        try:
            files[year] = YearFile.read(path, year)
            if found := differences(files[year].contents, contents):
                raise InputError(
                    f"{path} was made otherwise: {'; '.join(found)}. "
                    "Use the same settings and targets, or another --out."
                )
            if missing := set(contents.variables) - set(files[year].contents.variables):
                raise DamagedFile(path, f"it lacks {', '.join(sorted(missing))}")
        except DamagedFile as error:
            if year in needed:
                raise
            files.pop(year, None)
            log.warning(error)
    return files
