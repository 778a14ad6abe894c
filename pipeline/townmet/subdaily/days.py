"""Days from readings, by `input.day_ends`.

Each station's readings are taken from all files together, since a day may begin in one file and end
in the next. Each element is a series of its own: its readings get their moments, false ones are
rejected, and a day is given if what is left is complete enough.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY, SECONDS_AN_HOUR
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements, variable_named
from townmet.elements.registry import LEAST_COMPLETE, TEMPERATURES
from townmet.elements.units import is_amount
from townmet.settings.model import InputSettings
from townmet.stations.findings import Findings
from townmet.stations.records import EXTREMES_FROM, LONGER_TOTALS, SWOB, Records
from townmet.subdaily.clocks import Clock, clock_of, days_of, lend_offsets, moments_of
from townmet.subdaily.completeness import DayCut
from townmet.subdaily.intervals import Intervals, intervals_of
from townmet.subdaily.overlaps import is_counted_elsewhere
from townmet.subdaily.precipitation import Gauge, OtherKind, amounts_of, kind_in_title

_LONGEST_GAP_S = 3 * SECONDS_AN_HOUR + 300  # in which no extreme hides; stamps may drift a little
_SPIKE_C, _SPIKE_C_AN_HOUR = 8, 4  # a lone reading this far from both its neighbours is false
_MOST_MM_AN_HOUR = 400  # the world's record is 305
_BEYOND_READINGS_C = 1.5  # an hour's own extremes commonly lie some tenths beyond its readings
_FEWEST_EXTREMES = 20  # to judge that by: most of a day's hours
_DAY_APART_S = 20 * SECONDS_AN_HOUR


class _Series(NamedTuple):
    """One station's readings of one element, in order of time."""

    rows: Array  # in `_Readings`
    moment: Array
    values: Array

    def where(self, keep: Array) -> "_Series":
        return _Series(self.rows[keep], self.moment[keep], self.values[keep])


class _Days(NamedTuple):
    name: str
    rows: Array  # for each day, the row in `_Readings` that it is said to come from
    day: Array
    values: Array


def days_from_readings(
    parts: Sequence[Records], findings: Findings, needed: Collection[str] | None, implausible: str
) -> tuple[list[Records], dict[str, InputError]]:
    """The parts, with days in place of readings. A day counts as from the last file that has it.

    `needed` names the elements that the work will use; None for all. If it needs precipitation
    whose kind is in doubt, that is left out, and the error is given by the name of its file.
    """
    if not parts:
        return [], {}
    readings = _Readings(parts, findings, implausible == "stop")
    days = [found for station in readings.stations() for found in station.days()]
    faults = readings.report_gauges_in_doubt(needed is None or "precip" in needed)
    return readings.as_records(days), faults


class _Readings:
    """The rows of all files, as arrays."""

    def __init__(self, parts: Sequence[Records], findings: Findings, checks_kinds: bool) -> None:
        self.parts, self.findings, self.checks_kinds = parts, findings, checks_kinds
        self.part = np.repeat(np.arange(len(parts)), [part.rows for part in parts])
        self.site = np.concatenate([part.site for part in parts])
        self.line = np.concatenate([part.line for part in parts])
        self.version = np.concatenate(
            [np.zeros(p.rows, "int8") if p.version is None else p.version for p in parts]
        )
        self.clock = Clock(*map(np.concatenate, zip(*map(clock_of, parts), strict=True)))
        self.values = {
            name: np.concatenate([part.values_of(name) for part in parts])
            for name in observed_elements()
            if any(name in part.values for part in parts)
        }
        self.longer_totals = {
            hours: np.concatenate([part.values_of(name) for part in parts])
            for name, hours in LONGER_TOTALS.items()
            if any(name in part.values for part in parts)
        }
        self.is_report = np.array([part.format == SWOB for part in parts])[self.part]
        self._builds_up = {
            name: np.array([_builds_up(p, name) for p in parts]) for name in self.values
        }
        self.precip_kind = np.array([_precip_kind(part) for part in parts])
        self.gauges_in_doubt: list[tuple[int, str]] = []  # a row of each, and the reason
        self.wet_gauges: dict[int, int] = defaultdict(int)  # how many each part has

    def stations(self) -> Iterator["_Station"]:
        """Readings belong together if their days end alike, and their moments can be compared."""
        numbers: dict[tuple[object, ...], int] = {}
        of_parts = []
        for part in self.parts:
            day = part.options.day_ends_s, part.options.day_ends_offset_s, part.options.day_shift
            own = [numbers.setdefault((site.id, day), len(numbers)) for site in part.sites]
            of_parts.append(np.array(own, "int32")[part.site])
        station = np.concatenate(of_parts)
        lend_offsets(self.clock, station)
        station = 2 * station + self.clock.is_known
        order = np.argsort(station, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(station[order])) + 1):
            if len(rows):
                part = self.parts[self.part[rows[-1]]]
                site = part.sites[self.site[rows[-1]]]
                yield _Station(self, rows, site.id, site.lon, part.options)

    def file_and_line(self, rows: Array) -> dict[str, object]:
        """The `file` and `line` of findings on these rows."""
        parts, lines = [self.parts[k] for k in self.part[rows]], self.line[rows].tolist()
        pairs = list(zip(parts, lines, strict=True))
        return {
            "file": [part.files[line - 1] if part.files else part.file for part, line in pairs],
            "line": [0 if part.files else line for part, line in pairs],
        }

    def builds_up(self, name: str, rows: Array) -> Array:
        """Whether each value grows with its interval, as mm do and W/m2 do not."""
        return self._builds_up[name][self.part[rows]]

    def report_gauges_in_doubt(self, is_needed: bool) -> dict[str, InputError]:
        """Give an error for each file in which they are most of the gauges."""
        faults: dict[str, InputError] = {}
        numbers = [self.part[row] for row, _ in self.gauges_in_doubt]
        for row, reason in self.gauges_in_doubt:
            part = self.parts[number := self.part[row]]
            station = part.sites[self.site[row]].id
            if is_needed and numbers.count(number) > self.wet_gauges[number] / 2:
                faults.setdefault(
                    part.file, InputError(f"{part.file}: station {station}: {reason}.")
                )
            where = part.file_and_line(self.line[[row]]) | {"station": station}
            reason = f"all of precip is left out: {reason}"
            self.findings.add("rejected", "implausible", reason, variable="precip", **where)
        return faults

    def as_records(self, days: Sequence[_Days]) -> list[Records]:
        """Each part with a row for each of its stations' days."""
        none = [np.empty(0, int)]
        rows = np.concatenate(none + [found.rows for found in days])
        day = np.concatenate(none + [found.day for found in days])
        keys, first, row_of_value = np.unique(
            np.c_[self.part[rows], self.site[rows], day], True, True, axis=0
        )
        values: dict[str, Array] = defaultdict(lambda: np.full(len(keys), np.nan, "float32"))
        ends = np.cumsum([len(found.day) for found in days])
        for found, own in zip(days, np.split(row_of_value.ravel(), ends), strict=False):
            values[found.name][own] = found.values.round(4)
        line = self.line[rows[first]]  # a day that is made of many small files has none
        edges = np.searchsorted(keys[:, 0], np.arange(len(self.parts) + 1))
        return [
            replace(
                part,
                site=keys[own, 1].astype("int32"),
                day=keys[own, 2].astype("int32"),
                line=np.zeros_like(line[own]) if part.files else line[own],
                values={name: values[name][own].copy() for name in _elements_of(part.values)},
                time=None,
                zone=None,
                version=None,
                files=(),
                is_subdaily=False,
            )
            for part, own in zip(self.parts, map(slice, edges, edges[1:]), strict=False)
        ]


def _elements_of(columns: Collection[str]) -> list[str]:
    """The daily elements that these columns give."""
    names = [name for name in observed_elements() if name != "temperature"]
    return [name for name in names if name in columns or EXTREMES_FROM.get(name) in columns]


def _builds_up(records: Records, name: str) -> bool:
    use = records.use_of(name)
    return use is not None and is_amount(use.plain_unit, observed_elements()[name].quantity)


def _precip_kind(records: Records) -> str:
    """A rate's unit says it, or else the setting, or else a word in the title; or nothing does."""
    if (use := records.use_of("precip")) is None:
        return ""
    if not _builds_up(records, "precip"):
        return "rate"
    return records.options.precip_kind or kind_in_title(use.title)


@dataclass
class _Station:
    readings: _Readings
    rows: Array  # in the order of the files
    id: str
    lon: float
    options: InputSettings

    def days(self) -> Iterator[_Days]:
        self.rows = self._without_corrected_reports()
        is_a_day = self._is_a_days_row() & ~self.readings.is_report[self.rows]
        day_rows, self.rows = self.rows[is_a_day], self.rows[~is_a_day]
        series = {name: self._series(name) for name in self.readings.values}
        for name in _elements_of(series):
            if name in EXTREMES_FROM:
                yield from self._extremes(name, series.get(name), series.get(EXTREMES_FROM[name]))
            elif name == "precip" and self.readings.longer_totals:
                yield from self._sums_of_any_period(series[name])
            elif len(series[name].rows):
                is_total = variable_named(name).is_total
                yield (self._sums if is_total else self._means)(name, series[name])
            if name in series and len(day_rows):
                yield self._as_given(name, day_rows)

    def _without_corrected_reports(self) -> Array:
        """A correction takes the place of the whole report, and so can withdraw a value too."""
        version, stamp = self.readings.version[self.rows], self.readings.clock.stamp[self.rows]
        if not version.any():
            return self.rows
        return self.rows[version == pd.Series(version).groupby(stamp).transform("max")]

    # Rows that are days already

    def _is_a_days_row(self) -> Array:
        """A row is a day's if it stands a day from the next, or sums up the readings around it."""

        def has(*names: str) -> Array:
            found = np.zeros(len(self.rows), bool)
            for name in self.readings.values.keys() & names:
                found |= ~np.isnan(self.readings.values[name][self.rows])
            return found

        has_extremes, has_spot = has(*TEMPERATURES), has("temperature")
        stamps, place = np.unique(self.readings.clock.stamp[self.rows], return_inverse=True)
        gaps = np.diff(stamps.astype(float), prepend=-np.inf, append=np.inf)
        nearest = np.minimum(gaps[:-1], gaps[1:])[place]
        is_daily = (nearest >= _DAY_APART_S) & (nearest <= SECONDS_A_DAY + SECONDS_AN_HOUR)
        is_summary = has_extremes & ~has_spot
        if len(summaries := np.unique(place[is_summary])) > 1:
            is_summary &= np.median(np.diff(stamps[summaries])) >= _DAY_APART_S
        elif len(stamps) > 1:
            is_summary &= has_spot.any()
        return (is_daily & (has_extremes | ~has_spot)) | is_summary

    def _as_given(self, name: str, rows: Array) -> _Days:
        """Such a row has its own date, as in a daily file."""
        rows = rows[~np.isnan(self.readings.values[name][rows])]
        at_end = np.array([self.readings.parts[k].stamped_at_end for k in self.readings.part[rows]])
        at_end = at_end.astype(int) * (self.options.day_shift is None)
        day = (self.readings.clock.stamp[rows] - at_end) // SECONDS_A_DAY
        values = self.readings.values[name][rows]
        return _Days(name, rows, day + (self.options.day_shift or 0), values)

    # One element's readings

    def _series(self, name: str) -> _Series:
        """With one reading to a moment, and without the false ones. Totals are judged later."""
        readings = self.readings
        rows = self.rows[~np.isnan(readings.values[name][self.rows])]
        if name in EXTREMES_FROM or name == "precip":
            rows = self._once_an_hour(rows)
        values = readings.values[name][rows].astype(float)
        if not len(rows):
            return _Series(rows, rows, values)
        moment = moments_of(readings.clock.at(rows), readings.part[rows], values)
        series = _Series(rows, moment, values)
        if readings.builds_up(name, rows).all():
            series = series.where(~is_counted_elsewhere(moment, readings.part[rows], values))
        series = series.where(np.argsort(series.moment, kind="stable"))
        is_last = np.append(np.diff(series.moment) > 0, True)
        standing = series.values[is_last][np.cumsum(is_last) - is_last]
        replaced = series.where(np.abs(series.values - standing) > 1e-3)
        self._report(name, replaced, "reading", "a later row has the same time")
        series = series.where(is_last)
        if variable_named(name).is_total:
            return series
        if (is_a_run := readings.builds_up(name, series.rows)).any():  # of wind, in km
            share_of_day = intervals_of(series.moment).covers / SECONDS_A_DAY
            series.values[is_a_run] /= share_of_day[is_a_run]
        series = series.where(~self._is_outside_limits(name, series))
        if name in (*TEMPERATURES, "temperature", "tdew"):
            is_spike = _is_a_spike(series)
            reason = "a lone spike: far from the readings before and after it"
            self._report(name, series.where(is_spike), "spike", reason)
            series = series.where(~is_spike)
        return series

    def _intervals(self, name: str, series: _Series, blank: Array | None = None) -> Intervals:
        """However seldom reports come, their totals are an hour's, and their readings no day's."""
        intervals = intervals_of(series.moment, blank)
        if not (is_report := self.readings.is_report[series.rows]).any():
            return intervals
        longest_s = SECONDS_AN_HOUR if name == "precip" else _LONGEST_GAP_S
        return intervals.at_most(np.where(is_report, longest_s, np.inf))

    def _once_an_hour(self, rows: Array) -> Array:
        """Reports of the past hour overlap, unless all are from one minute of the hour."""
        is_report = self.readings.is_report[rows]
        minute = self.readings.clock.stamp[rows] % SECONDS_AN_HOUR // 60
        counts = np.bincount(minute[is_report], minlength=1)
        usual = 0 if counts[0] >= counts.max() / 2 else counts.argmax()
        return rows[~is_report | (minute == usual)]

    def _is_outside_limits(self, name: str, series: _Series, high: Array | None = None) -> Array:
        low, highest = observed_elements()[name].limits
        lowest = -np.inf if name == "rs" else low  # a pyranometer reads just below zero at night
        is_odd = (series.values < lowest) | (series.values > (highest if high is None else high))
        # With many, the unit is wrong. They then stay, for the checks of whole files to say so.
        is_odd &= np.count_nonzero(is_odd) <= max(1, 0.1 * len(is_odd))
        self._report(name, series.where(is_odd), "reading", f"no reading of {name} can be so")
        return is_odd

    def _amounts(self, name: str, series: _Series) -> tuple[_Series, Intervals]:
        """A total's readings as the amount in each interval; NaN where that is not known."""
        readings, is_precip = self.readings, name == "precip"
        intervals = self._intervals(name, series, self._blank_moments(name, series))
        # Rates have been converted to a day's worth, if their unit shows them to be rates.
        is_rate = ~readings.builds_up(name, series.rows)
        share = np.where(is_rate, intervals.covers / SECONDS_A_DAY, 1)
        if is_precip:
            kinds = readings.precip_kind[readings.part[series.rows]]
            share = np.where(
                (kinds == "rate") & ~is_rate, intervals.covers / SECONDS_AN_HOUR, share
            )
            series = self._rain_in_each_interval(
                series._replace(values=series.values * share), kinds
            )
            if len(series.rows) < len(share):
                intervals = self._intervals(name, series)
        else:
            series = series._replace(values=series.values * share)
        hours = np.maximum(intervals.covers / SECONDS_AN_HOUR, 1)
        is_odd = self._is_outside_limits(
            name, series, _MOST_MM_AN_HOUR * hours if is_precip else None
        )
        return series._replace(values=np.where(is_odd, np.nan, series.values)), intervals

    def _blank_moments(self, name: str, series: _Series) -> Array | None:
        """Those of the rows that lack the element, if most rows have it."""
        blank = self.rows[np.isnan(self.readings.values[name][self.rows])]
        if not 0 < len(blank) < len(self.rows) / 3:
            return None
        clock = self.readings.clock
        return np.sort(clock.stamp[blank] - clock.offset[blank])

    def _rain_in_each_interval(self, series: _Series, kinds: Array) -> _Series:
        """Files of several kinds may follow each other, as when a logger is replaced."""
        readings, counted = self.readings, np.ones(len(kinds), bool)
        if (series.values > 0).any():
            readings.wet_gauges[readings.part[series.rows].max()] += 1
        for kind in set(np.unique(kinds)) - {"rate"}:
            at = np.flatnonzero(kinds == kind)
            own = series.where(at)
            stamp = readings.clock.stamp[own.rows]
            gauge = Gauge(own.moment, stamp, own.values, intervals_of(own.moment))
            counted[at] = False
            try:
                kept, amounts = amounts_of(gauge, str(kind), readings.checks_kinds)
            except OtherKind as doubt:
                readings.gauges_in_doubt.append((own.rows.max(), str(doubt)))
            else:
                counted[at[kept]], series.values[at[kept]] = True, amounts
        return series.where(counted)

    # Days

    def _sums_of_any_period(self, hourly: _Series) -> Iterator[_Days]:
        """Each day's precipitation from totals of one length that fill it: the shortest that do."""
        from_longer: dict[int, tuple[int, float]] = {}  # for each day, a row and the sum
        for hours, totals in sorted(self.readings.longer_totals.items(), reverse=True):
            rows, period_s = self.rows[totals[self.rows] >= 0], hours * SECONDS_AN_HOUR
            stamps = self.readings.clock.stamp[rows]
            rows = rows[::-1][np.unique(stamps[::-1], return_index=True)[1]]  # the last of each
            clock = self.readings.clock.at(rows)
            periods = np.full(len(rows), period_s)
            day, since_start = days_of(clock, clock.stamp, periods, self.lon, self.options)
            fits = since_start % period_s == 0
            for each, count in zip(*np.unique(day[fits], return_counts=True), strict=True):
                if count * hours == 24:
                    own = rows[fits & (day == each)]
                    from_longer[int(each)] = own.max(), totals[own].sum(dtype=float)
        if len(hourly.rows):
            yield (found := self._sums("precip", hourly, list(from_longer)))
            from_longer = {day: own for day, own in from_longer.items() if day not in found.day}
        if from_longer:
            rows, sums = map(np.array, zip(*from_longer.values(), strict=True))
            yield _Days("precip", rows, np.array(list(from_longer)), sums)

    def _sums(self, name: str, series: _Series, known_days: Sequence[int] = ()) -> _Days:
        """The `known_days` have their sum by another way, and are not reported as incomplete."""
        series, intervals = self._amounts(name, series)
        if not len(series.rows):
            return _Days(name, series.rows, series.rows, series.values)
        days = self._cut(series, intervals)
        is_whole = days.has_every_interval() & ~np.isnan(days.sum(series.values))
        reason = "{share:.1%} of the day is covered, and a sum needs every interval"
        share = days.sum(intervals.covers * ~np.isnan(series.values)) / SECONDS_A_DAY
        reasons = [
            "" if day in known_days else reason.format(share=min(part, 0.999))
            for day, part in zip(days.day[~is_whole], share[~is_whole], strict=True)
        ]
        return self._complete(
            name, series, days, days.sum(np.nan_to_num(series.values)), is_whole, reasons
        )

    def _means(self, name: str, series: _Series) -> _Days:
        days = self._cut(series, intervals := self._intervals(name, series))
        is_whole = days.share >= LEAST_COMPLETE
        means = days.sum(series.values * intervals.covers) / days.sum(intervals.covers)
        reasons = [_too_little(share) for share in days.share[~is_whole]]
        return self._complete(name, series, days, means, is_whole, reasons)

    def _extremes(self, name: str, own: _Series | None, spot: _Series | None) -> Iterator[_Days]:
        """From each interval's own extreme where the logger gives one, or else from its reading."""
        if own and spot and name in TEMPERATURES and _are_of_a_longer_time(name, own, spot):
            reason = "these extremes span more than their interval, so the readings give the day's"
            self._report(name, own.where(np.arange(1)), "extremes", reason)
            own = None
        given = [series for series in (own, spot) if series is not None]
        both = _Series(*map(np.concatenate, zip(*given, strict=True)))
        first = np.unique(both.moment, return_index=True)[1]
        if not len(first):
            return
        series, is_own = both.where(first), first < (len(own.rows) if own else 0)
        days = self._cut(series, self._intervals(name, series))
        gap_s = days.longest_gap(is_own)
        is_whole = (days.share >= LEAST_COMPLETE) & (gap_s <= _LONGEST_GAP_S)
        reasons = [
            _too_little(share)
            if share < LEAST_COMPLETE
            else f"{gap / SECONDS_AN_HOUR:.2g} hours have no reading, and it needs one every 3"
            for share, gap in zip(days.share[~is_whole], gap_s[~is_whole], strict=True)
        ]
        extreme = np.maximum if name.endswith("max") else np.minimum
        values = extreme.reduceat(series.values, days.first)
        yield self._complete(name, series, days, values, is_whole, reasons)

    def _cut(self, series: _Series, intervals: Intervals) -> DayCut:
        clock = self.readings.clock.at(series.rows)
        day, since_start = days_of(clock, series.moment, intervals.covers, self.lon, self.options)
        return DayCut(day, since_start, intervals)

    def _complete(
        self,
        name: str,
        series: _Series,
        days: DayCut,
        values: Array,
        is_whole: Array,
        reasons: list[str],
    ) -> _Days:
        """The days that are whole. The others are reported, where a reason is given."""
        rows = np.maximum.reduceat(series.rows, days.first)
        lacking = _Series(rows, rows, values).where(~is_whole)
        told = np.flatnonzero(reasons)
        reason: object = np.array(reasons, object)[told]
        self._report(name, lacking.where(told), "incomplete", reason, days.day[~is_whole][told])
        is_part = is_whole & ~days.reaches_both_ends()
        part = _Series(rows, rows, days.share).where(is_part)
        reason = "its readings begin late or end early, and cover only this share of the day"
        self._report(name, part, "partial", reason, days.day[is_part])
        return _Days(name, rows[is_whole], days.day[is_whole], values[is_whole])

    def _report(
        self, name: str, series: _Series, check: str, reason: object, day: Array | None = None
    ) -> None:
        """A single reading is reported under the date that is written in its row."""
        if not len(rows := series.rows):
            return
        readings = self.readings
        self.readings.findings.add(
            "note" if check == "partial" else "rejected",
            check,
            reason,
            station=self.id,
            day=readings.clock.stamp[rows] // SECONDS_A_DAY if day is None else day,
            variable=name,
            value=series.values,
            **readings.file_and_line(rows),
        )


def _too_little(share: float) -> str:
    return f"readings cover {share:.1%} of the day, and it needs {LEAST_COMPLETE:.0%}"


def _are_of_a_longer_time(name: str, own: _Series, spot: _Series) -> bool:
    """Whether hourly extremes commonly lie far beyond the readings, as the last 24 hours' do."""
    _, at, after = np.intersect1d(own.moment, spot.moment[1:], True, return_indices=True)
    is_near = np.diff(spot.moment)[after] <= SECONDS_AN_HOUR
    sign = 1 if name == "tmax" else -1
    around = np.maximum(sign * spot.values[after], sign * spot.values[after + 1])
    beyond = (sign * own.values[at] - around)[is_near]
    return len(beyond) >= _FEWEST_EXTREMES and np.median(beyond) > _BEYOND_READINGS_C


def _is_a_spike(series: _Series) -> Array:
    """Far above both its neighbours or far below them, while they are near each other."""
    values, gaps = series.values, np.diff(series.moment)
    widest = np.maximum(gaps[:-1], gaps[1:])
    far = _SPIKE_C + _SPIKE_C_AN_HOUR * widest / SECONDS_AN_HOUR
    up, down = values[1:-1] - values[:-2], values[1:-1] - values[2:]
    jump = np.minimum(np.abs(up), np.abs(down))
    is_spike = np.zeros(len(values), bool)
    is_spike[1:-1] = (jump > far) & (np.abs(up - down) < jump / 2)
    # A sound reading between two spikes is not one itself.
    is_spike[1:-1] &= ~(is_spike[:-2] & is_spike[2:])
    return is_spike
