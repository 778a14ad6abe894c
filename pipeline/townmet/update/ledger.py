"""Adding input to an archive's stored observations, as `daily` and `run --add` do.

A stored value goes only if a later one replaces it, or if the file that gave it still spans that
day and no longer has it. So a file that has gone, or has rolled on, withdraws nothing.

Among the files that are there, the later in the config wins, as in any run. A value that lost to
another is remembered as a `duplicate`, so that it does not count as a later one when that other's
file has gone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from townmet.archive.layout import year_paths
from townmet.archive.observations import FOLDER_UNKNOWN
from townmet.archive.reading import DamagedFile, YearFile
from townmet.archive.verification import verified_file
from townmet.checks.single_values import STUCK_DAYS
from townmet.common.arrays import Array
from townmet.common.days import date_of, days_of_year, overlap
from townmet.common.messages import warn
from townmet.elements.catalogue import in_table_order
from townmet.elements.registry import TEMPERATURES
from townmet.ingest.checked_input import FileSpan, ReadInput, YearsRead, both
from townmet.ingest.kept_readings import full_name
from townmet.stations.findings import Findings
from townmet.stations.merging import sort_key
from townmet.stations.observations import Observations, Origins
from townmet.stations.records import Site, climate_id

_STATION_BITS = 20  # of a key, below its day
_LINES_OF_A_FILE = 2**32  # in the number that stands for a file and a line
_CELL = ["station_id", "day", "variable"]


class Ledger:
    """An archive's stored observations. Only the holder of its lock may add to them."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._opened = folder, dict[int, YearFile | None]()

    def latest_sites(self) -> list[Site]:
        """The stations of the last two years, for files whose station list has gone."""
        years = filter(None, map(self._file, list(year_paths(self._folder))[-2:]))
        summaries = filter(None, (file.about_observations() for file in years))
        return list({site.id: site for each in summaries for site in each.sites}.values())

    def with_added(self, rows: ReadInput) -> ReadInput:
        """The input's days, with all that is stored for them and not replaced or withdrawn."""
        if not rows.days:  # nothing has come, but edited overrides are still to be applied
            last = next(filter(None, map(self._file, reversed(year_paths(self._folder)))), None)
            days = last.provenance.days[-1:] if last else rows.asked[-1:]
            nothing = YearsRead(days, Observations.of_nothing(), Findings().of_values())
            rows = replace(rows, days=days, years=iter([nothing]))
        return replace(rows, years=self._years(rows))

    def _years(self, rows: ReadInput) -> Iterator[YearsRead]:
        addition = None
        for years in rows.years:
            addition = addition or _Addition(self._files_around(rows.days), years.given, rows.spans)
            yield addition.to(self._files_around(years.days), years)

    def _files_around(self, days: range) -> list[YearFile]:
        around = range(days.start - 31, days.stop + STUCK_DAYS)
        years = [year for year in year_paths(self._folder) if overlap(days_of_year(year), around)]
        return list(filter(None, map(self._file, years)))

    def _file(self, year: int) -> YearFile | None:
        """None if it is damaged. The update then stops, if it needs that year."""
        if year not in self._opened:
            try:
                self._opened[year] = verified_file(year_paths(self._folder)[year], year, False)
            except DamagedFile:
                self._opened[year] = None
        return self._opened[year]


class _Addition:
    """One numbering of the stations and files, stored and new, and the rule for each value."""

    def __init__(
        self, stored: Sequence[YearFile], new: Observations, spans: Mapping[str, FileSpan]
    ) -> None:
        summaries = list(filter(None, (file.about_observations() for file in stored)))
        sites = {repr(s): s for s in (*(s for each in summaries for s in each.sites), *new.sites)}
        self._sites = sorted(sites.values(), key=sort_key)
        self._site_numbers = {repr(site): k for k, site in enumerate(self._sites)}
        self._station = pd.factorize(np.array([climate_id(s.id) for s in self._sites], object))[0]
        self._spans, self._present = spans, [*dict.fromkeys([*new.origins.files, *spans])]
        self._names = _names_in_this_run(self._present)
        files: list[str] = []
        for each in summaries:
            files = _in_one_order(files, [self._name(file) for file in each.files])
        files = _in_one_order(files, list(dict.fromkeys(new.origins.files)))
        self._file_numbers = {name: number for number, name in enumerate(files)}
        self._origins = Origins(np.array(files, object), np.arange(len(files)) * _LINES_OF_A_FILE)

    def _name(self, stored_name: str) -> str:
        return self._names.get(stored_name, stored_name)

    def to(self, files: Sequence[YearFile], years: YearsRead) -> YearsRead:
        around = range(years.days.start - STUCK_DAYS, years.days.stop + STUCK_DAYS)
        stored_years = list(filter(None, (file.observations() for file in files)))
        history = self._as_one([year.given for year in stored_years])
        old, new = history.take(history.rows(around)), self._as_one([years.given])
        new = replace(new, site=self._stored_places(history, new))
        keys = np.union1d(self._keys(old), self._keys(new))
        in_old, in_new = (np.searchsorted(keys, self._keys(each)) for each in (old, new))
        site, day = np.zeros(len(keys), "int32"), (keys >> _STATION_BITS).astype("int32")
        site[in_old], site[in_new] = old.site, new.site
        merged = Observations(self._sites, site, day, {}, {}, self._origins)

        of_old, overruled = Findings().of_values(), Findings()
        for year in stored_years:
            found = year.read_findings
            of_old = both(of_old, found[found["day"].between(years.days[0], years.days[-1])])
        of_old = of_old.assign(file=of_old["file"].map(self._name))
        for name in in_table_order([*old.values, *new.values]):
            before, before_origin = _spread(old, name, in_old, len(keys))
            now, now_origin = _spread(new, name, in_new, len(keys))
            merged.values[name], merged.origin[name] = now, now_origin
            is_spanned = self._is_spanned(merged, name, before_origin, before != now)
            differs = np.flatnonzero(np.abs(before - now) > 1e-3)
            is_old_news = self._is_old_news(merged, name, differs, of_old) & ~is_spanned[differs]
            is_a_part = self._is_a_smaller_part(merged, name, differs, of_old, years.findings)
            reason = "a later delivery has replaced it"
            merged.report(overruled, "rejected", "duplicate", reason, differs[is_old_news], name)
            stays = np.isnan(now) & ~is_spanned
            stays[differs[is_a_part]] = True
            now[stays], now_origin[stays] = before[stays], before_origin[stays]

        findings = both(self._still_standing(of_old, merged, in_new), years.findings)
        findings = both(findings, overruled.of_values()).drop_duplicates()
        return YearsRead(years.days, _without_emptied_rows(merged, in_new), findings)

    def _as_one(self, parts: Sequence[Observations]) -> Observations:
        """Observations of years in a row, with their sites and files in the common numbering."""
        parts = parts or [Observations.of_nothing()]
        sites, names = [], in_table_order([*TEMPERATURES, *(n for p in parts for n in p.values)])
        values: dict[str, list[Array]] = {name: [] for name in names}
        origin: dict[str, list[Array]] = {name: [] for name in names}
        for part in parts:
            sites.append(
                np.array([self._site_numbers[repr(s)] for s in part.sites], int)[part.site]
            )
            files = np.array([self._file_numbers[self._name(f)] for f in part.origins.files], int)
            for name in names:
                file, own = part.file_numbers(name), part.origin.get(name, part.origin["tmax"])
                origin[name].append(
                    files[file] * _LINES_OF_A_FILE + own - part.origins.starts[file]
                )
                values[name].append(
                    part.values.get(name, np.full(len(part.day), np.nan, "float32"))
                )
        return Observations(
            self._sites,
            np.concatenate(sites).astype("int32"),
            np.concatenate([part.day for part in parts]),
            {name: np.concatenate(columns) for name, columns in values.items()},
            {name: np.concatenate(columns) for name, columns in origin.items()},
            self._origins,
        )

    def _keys(self, rows: Observations) -> Array:
        """A number for each row's day and station."""
        return rows.day.astype("int64") << _STATION_BITS | self._station[rows.site]

    # The rule

    def _is_spanned(self, rows: Observations, name: str, origin: Array, among: Array) -> Array:
        """Whether the file that gave each stored value has been read, and still spans its day."""
        is_spanned, file = np.zeros(len(origin), bool), origin // _LINES_OF_A_FILE
        asked = np.flatnonzero(among & (origin >= 0))
        for number, own in pd.Series(asked).groupby(file[asked]):
            span, own = self._spans.get(self._origins.files[number]), own.to_numpy()
            if span and name in span.elements:
                is_spanned[own] = span.holds(rows.ids[rows.site[own]], rows.day[own])
        return is_spanned

    def _is_old_news(self, rows: Observations, name: str, at: Array, stored: pd.DataFrame) -> Array:
        """Whether each of these new values had been delivered, and replaced, before."""
        lost = stored[(stored["check"] == "duplicate") & (stored["variable"] == name)]
        pairs = _cells(rows, name, at).merge(lost, on=_CELL, suffixes=("", "_then"))
        # Release 1.2.0 did not note the file, and kept readings may go by their folder's name.
        is_same_file = (pairs["file"] == pairs["file_then"]) | (pairs["file_then"] == "")
        is_same_file |= ~pairs["file"].isin(list(self._spans))
        is_same = is_same_file & ((pairs["value"] - pairs["value_then"]).abs() < 1e-3)
        return np.isin(at, pairs["row"][is_same])

    def _is_a_smaller_part(
        self, rows: Observations, name: str, at: Array, stored: pd.DataFrame, new: pd.DataFrame
    ) -> Array:
        """Whether each of these new values rests on less of its day than the stored one does."""

        def shares(findings: pd.DataFrame, on: list[str]) -> Array:
            partial = findings[findings["check"] == "partial"].groupby(on)["value"].max()
            found = _cells(rows, name, at).join(partial.rename("share"), on=on)["share"]
            return found.astype(float).fillna(np.inf).to_numpy()

        return shares(new, [*_CELL, "file"]) < shares(stored, _CELL)

    def _still_standing(
        self, stored: pd.DataFrame, rows: Observations, in_new: Array
    ) -> pd.DataFrame:
        """The stored findings, but for those on what has just been read again."""
        is_new = pd.MultiIndex.from_arrays([stored["station_id"], stored["day"]]).isin(
            list(zip(rows.ids[rows.site[in_new]], rows.day[in_new], strict=True))
        )
        is_read_again = (stored["file"] == "").to_numpy() & is_new
        for file, at in stored.reset_index(drop=True).groupby("file").indices.items():
            if span := self._spans.get(file):
                own = stored.iloc[at]
                is_read_again[at] = span.holds(own["station_id"].to_numpy(), own["day"].to_numpy())
        return stored[~is_read_again]

    # Stations that have moved

    def _stored_places(self, history: Observations, new: Observations) -> Array:
        """The site of each new row. On days that are stored, a station keeps the place it had.

        A day that comes late takes the place of the next one that is stored.
        """
        place = pd.factorize(np.array([_place(site) for site in self._sites], object))[0]
        places = pd.DataFrame({"station": self._station, "place": place}).drop_duplicates()
        site = new.site.copy()
        for station in places["station"][places["station"].duplicated()].unique():
            before = np.flatnonzero(self._station[history.site] == station)
            rows = np.flatnonzero(self._station[new.site] == station)
            if not (len(before) and len(rows)):
                continue
            last_day = history.day[before[-1]]
            if new.day[rows[-1]] >= last_day:
                _announce(
                    self._sites[history.site[before[-1]]], self._sites[site[rows[-1]]], last_day
                )
            past = rows[new.day[rows] <= last_day]
            then = history.site[before[np.searchsorted(history.day[before], new.day[past])]]
            site[past] = np.where(place[then] == place[site[past]], site[past], then)
        return site


def _names_in_this_run(present: Sequence[str]) -> dict[str, str]:
    """For the name that a file is stored under, the one that it was given by now."""
    names = {full_name(name): name for name in present}
    bare = pd.Series({name: FOLDER_UNKNOWN + Path(name).name for name in present}, dtype=object)
    return names | {stored: name for name, stored in bare.drop_duplicates(keep=False).items()}


def _in_one_order(stored: Sequence[str], present: Sequence[str]) -> list[str]:
    """All files: those that are present in their order, and the others where they stood.

    With `qc.merge_km` the later file wins, and a file that has gone must not lose by that.
    """
    stored = list(dict.fromkeys(stored))
    is_stored, is_present, waiting, found = set(stored), set(present), iter(present), []
    for name in stored:
        if name not in is_present:
            found.append(name)
            continue
        for own in waiting:
            found.append(own)
            if own in is_stored:
                break
    return list(dict.fromkeys([*found, *waiting]))


def _spread(rows: Observations, name: str, at: Array, count: int) -> tuple[Array, Array]:
    """An element's values and their origins, among `count` rows. The origin of none is -1."""
    values, origin = np.full(count, np.nan, "float32"), np.full(count, -1)
    if name in rows.values:
        values[at], origin[at] = rows.values[name], rows.origin[name]
    return values, origin


def _cells(rows: Observations, name: str, at: Array) -> pd.DataFrame:
    where = {
        "row": at,
        "station_id": rows.ids[rows.site[at]],
        "day": rows.day[at],
        "variable": name,
    }
    file = rows.origins.of(rows.origin[name][at])["file"]
    cells = pd.DataFrame(where | {"value": rows.values[name][at], "file": file})
    return cells.astype(dict.fromkeys(["station_id", "variable", "file"], object))


def _without_emptied_rows(rows: Observations, in_new: Array) -> Observations:
    """A day that is withdrawn whole keeps its rows, blank, and so is still among those to store."""
    any_origin = np.maximum.reduce(list(rows.origin.values())).clip(min=0)
    for name, origin in rows.origin.items():
        rows.origin[name] = np.where(origin < 0, any_origin, origin)
    is_kept = rows.has_value()
    is_kept[in_new] = True
    return rows.take(is_kept | ~np.isin(rows.day, rows.day[is_kept]))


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
            f"{now.id} at {_place(now)}",
        )
