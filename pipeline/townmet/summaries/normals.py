"""Normals: the same calendar days in other years, and how a value stands among those years.

A departure from normal should be the weather's, not the network's. Radiation and Penman-Monteith
can do without some inputs. If only the period or only its normal had such an input, both are worked
out again without it. A change in the number of stations cannot be undone, and gets a warning.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from townmet.archive.layout import Contents
from townmet.archive.opening import Archive
from townmet.common.arrays import Array
from townmet.common.days import date_of, position
from townmet.common.errors import InputError, counted
from townmet.common.messages import Message, warn
from townmet.common.workers import on_threads
from townmet.elements.catalogue import made_from, variable_named
from townmet.elements.definition import Variable
from townmet.elements.registry import ELEMENTS, INTERNAL
from townmet.formulas.weather import Weather
from townmet.settings.model import Settings
from townmet.summaries.captions import remark
from townmet.summaries.index_table import Measure
from townmet.summaries.periods import Timeline, years_later
from townmet.summaries.totals import MeasureReader
from townmet.summaries.zones import Zones
from townmet.townships.targets import places_of, with_assumed_elevations
from townmet.update.compute import derive_values, inputs_of
from townmet.update.methods import Methods, as_recorded

_SHARE_NEEDED = 0.8  # of the years, as the WMO asks
_FEW_YEARS = 10
_CELLS_FOR_THREADS = 50_000  # with less to read in a year, threads only wait for each other
_OTHER_SHARE = 0.1  # of the days with an input, by which a period may differ from its normal
_OTHER_DENSITY = 1.75  # times as many stations
REDONE = ("rs", "et0_pm")


@dataclass(frozen=True)
class Normal:
    years: range  # a season across New Year belongs to the year in which it starts

    def __str__(self) -> str:
        return f"{self.years[0]}-{self.years[-1]}"

    @property
    def years_needed(self) -> int:
        return math.ceil(round(_SHARE_NEEDED * len(self.years), 6))

    def check(
        self,
        archive: Archive,
        timeline: Timeline,
        measures: Mapping[str, Measure],
        until_frost: bool,
        allow_missing: int,
    ) -> None:
        """Stop if there are too few years for the normal of any period at all."""
        if max(map(len, timeline.periods)) > 366:
            raise InputError(
                "--normal is of a span of a year at most. Give --period year or season, or "
                "a shorter span with --start and --end.",
                code="no_normal",
            )
        periods, _ = _distinct(timeline, timeline.periods)
        starts, stops = np.array(
            [
                [(s.start, s.stop) for s in (timeline.same_days(p, y) for y in self.years)]
                for p in periods
            ]
        ).T
        for name, measure in measures.items():
            is_whole = np.full(starts.shape, True)
            for source in measure.inputs:
                days = archive.days_with(source if source in ELEMENTS else "tmax")
                had = np.searchsorted(days, stops) - np.searchsorted(days, starts)
                # Which days a frost makes needless is known only township by township.
                least = 1 if measure.is_yearly or until_frost else stops - starts - allow_missing
                is_whole &= had >= np.maximum(least, 1)
            if (most := int(is_whole.sum(axis=0).max())) < self.years_needed:
                raise InputError(
                    f"--normal {self} needs {self.years_needed} of its "
                    f"{counted(len(self.years), 'year')}, but {archive.folder} has {name} for all "
                    f"these days in {most}. Run the years that it lacks, name years that it "
                    "has, or let them lack a few days with --allow-missing.",
                    code="no_normal",
                )
        if not archive.station_counts:
            warn(
                "network_unknown",
                "The Dataset has lost its counts of stations, so it is not checked that the "
                "normal rests on a like network and the same inputs.",
            )
        if len(self.years) < _FEW_YEARS:
            rough = f"has only {counted(len(self.years), 'year')}, so it is rough."
            warn("short_normal", f"--normal {self} {rough}", public=f"The normal {rough}")

    def yearly(
        self, reader: MeasureReader, timeline: Timeline, periods: Sequence[range]
    ) -> Iterator[tuple[str, Array, Array]]:
        """Each measure on (year, period, target), and which of those values lack some days.

        A year that lacks more days than the reader allows is missing, and so are all years where
        too few are left. In a sum, a missing day counts as that day's mean in the other years.
        """
        distinct, which = _distinct(timeline, periods)
        shape = (len(self.years), len(distinct), len(reader.positions))
        values = {name: np.empty(shape) for name in reader.measures}
        is_used, is_short = ({name: np.empty(shape, bool) for name in values} for _ in range(2))

        def read(number: int) -> None:
            spans = [timeline.same_days(period, self.years[number]) for period in distinct]
            for name, summary in reader.over(spans).items():
                values[name][number] = summary.value
                is_used[name][number] = reader.is_enough(name, summary, spans)
                is_short[name][number] = ~summary.is_whole | summary.rests_on_a_gap

        is_large = len(reader.positions) * len(periods[-1]) > _CELLS_FOR_THREADS
        list((on_threads if is_large and not reader.stores else map)(read, range(len(self.years))))
        for name, cells in values.items():
            enough = is_used[name].sum(axis=0) >= self.years_needed
            # A mean of only the years in which a frost came within the span would be too early.
            enough &= ~(is_used[name] & np.isnan(cells)).any(axis=0)
            cells[~(is_used[name] & enough)] = np.nan
            short = is_short[name] & ~np.isnan(cells)
            if reader.measures[name].reduction == "sum" and short.any():
                rows, places = (np.flatnonzero(short.any(axis=(0, other))) for other in (2, 1))
                few = replace(reader, positions=reader.positions[places])
                usual = self._usual_for_gaps(few, name, timeline, [distinct[k] for k in rows])
                cells[:, rows[:, None], places] += usual
            yield name, cells[:, which], short[:, which]

    def _usual_for_gaps(
        self, reader: MeasureReader, name: str, timeline: Timeline, periods: Sequence[range]
    ) -> Array:
        """The other years' mean, summed over each year's missing days: (year, period, target)."""
        found = np.zeros((len(self.years), len(periods), len(reader.positions)))
        reader = replace(reader, measures={name: reader.measures[name]})
        for start in {period.start for period in periods}:
            rows = [k for k, period in enumerate(periods) if period.start == start]
            total, count = np.zeros((2, 2 * 12 * 31, len(reader.positions)))
            gaps = []
            for year in self.years:
                spans = [timeline.same_days(periods[k], year) for k in rows]
                span = max(spans, key=len)
                # A day's place in a calendar of two years, whose months all have 31 days.
                dates = [date_of(day) for day in span]
                place = np.array(
                    [((d.year - year) * 12 + d.month - 1) * 31 + d.day - 1 for d in dates]
                )
                cells = reader.daily(span)[name]
                total[place] += np.nan_to_num(cells)
                count[place] += ~np.isnan(cells)
                lacks = (
                    np.isnan(cells) if reader.until_frost is None else _lacked(reader, name, span)
                )
                gaps.append(
                    (place, lacks, np.array([np.array(span) < each.stop for each in spans]))
                )
            usual = total / np.maximum(count, 1)
            for number, (place, lacks, holds) in enumerate(gaps):
                found[number, rows] = holds @ (lacks * usual[place])
        return found


def _lacked(reader: MeasureReader, name: str, span: range) -> Array:
    """Whether a sum lacks each day, on (day, target). One that a frost has ended lacks no more."""
    counts = reader.over([range(span.start, day + 1) for day in span])[name].valid_days
    return np.diff(counts, axis=0, prepend=0) == 0


def on_missing_days(own: MeasureReader, name: str, periods: Sequence[range], years: range) -> Array:
    """Sum a measure, in each year of the normal, over the days that these periods lack.

    A year that lacks such a day too has the other years' mean for it. The result is on (year,
    period, target).
    """
    found = np.zeros((len(years), len(periods), len(own.positions)))
    own = replace(own, measures={name: own.measures[name]})
    for start in {period.start for period in periods}:
        rows = [k for k, period in enumerate(periods) if period.start == start]
        span = range(start, max(periods[k].stop for k in rows))
        is_missing = _lacked(own, name, span)
        # Where too many are missing there is no sum, and so nothing to compare.
        is_missing &= is_missing.cumsum(axis=0) <= own.allow_missing
        days = np.array(span)[is_missing.any(axis=1)]
        holds = np.array([days < periods[k].stop for k in rows], float)
        lacks = np.full((len(years), len(days), len(own.positions)), True)
        total, has_day = np.zeros(lacks.shape[1:]), np.full(lacks.shape[:2], False)  # 29 February
        for number, year in enumerate(years if len(days) else ()):
            same = [years_later(day, year - date_of(start).year) for day in days.tolist()]
            exists = np.array([day is not None for day in same])
            if exists.any():
                cells = own.daily([day for day in same if day is not None])[name]
                lacks[number, exists] = np.isnan(cells)
                cells = np.where(is_missing[days[exists] - start], np.nan_to_num(cells), 0)
                found[number, rows] = holds[:, exists] @ cells
                total[exists] += cells
            has_day[number] = exists
        usual = total / np.maximum((~lacks).sum(axis=0), 1)
        for number in np.flatnonzero(lacks.any(axis=(1, 2))).tolist():
            found[number, rows] += (holds * has_day[number]) @ (lacks[number] * usual)
    return found


def _distinct(timeline: Timeline, periods: Sequence[range]) -> tuple[list[range], list[int]]:
    """Find the periods with distinct calendar days. Also returns each period's place among them."""
    numbers: dict[range, int] = {}
    distinct: list[range] = []
    which = []
    for period in periods:
        # Only in a span that meets a leap year are 28 and 29 February told apart.
        in_spring = date_of(period[0]).month <= 2
        key = timeline.same_days(period, 2000 if in_spring else 1999)
        if key not in numbers:
            numbers[key] = len(distinct)
            distinct.append(period)
        which.append(numbers[key])
    return distinct, which


def mean_of_years(yearly: Array) -> Array:
    count = (~np.isnan(yearly)).sum(axis=0)
    return np.where(count > 0, np.nansum(yearly, axis=0) / np.maximum(count, 1), np.nan)


def percentile_among(value: Array, yearly: Array) -> Array:
    """The share of the years that lie below the value [%]. Those that equal it count half."""
    close = 1e-6
    below, not_above = (yearly < value - close).sum(axis=0), (yearly <= value + close).sum(axis=0)
    count = (~np.isnan(yearly)).sum(axis=0)
    share = 50 * (below + not_above) / np.maximum(count, 1)
    return np.where((count > 0) & ~np.isnan(value), share, np.nan)


def once_in(value: Array, others: Array, years: Array, close: float) -> Array:
    """Once in how many years a value is so low (negative) or so high; never more than `years`.

    `others` are the normal's years but the value's own. With k of n as extreme or more, ties
    included, it is (n + 1) / (k + 1): Weibull's plotting position.
    """
    as_low, as_high = (others <= value + close).sum(axis=0), (others >= value - close).sum(axis=0)
    count = (~np.isnan(others)).sum(axis=0)
    rarity = np.minimum((count + 1) / (np.minimum(as_low, as_high) + 1), years)
    signed = np.where(as_low < as_high, -rarity, rarity)
    return np.where((years > 0) & ~np.isnan(value), signed, np.nan)


def quantile_of_years(yearly: Array, share: float) -> Array:
    """The value that this share of years is expected to fall below, by Weibull's plotting position.

    The k-th lowest of n years stands at k / (n + 1), as in `once_in`. The result never lies beyond
    the lowest or the highest year. It equals `numpy.nanquantile(method="weibull")` along the years,
    which is slow because it takes each township by itself.
    """
    ordered, count = np.sort(yearly, axis=0), (~np.isnan(yearly)).sum(axis=0, keepdims=True)
    rank = np.clip(share * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below, above = (
        np.take_along_axis(ordered, whole.astype(int), 0)
        for whole in (np.floor(rank), np.ceil(rank))
    )
    return (below + (above - below) * (rank % 1))[0]


def against_normal(
    name: str,
    value: Array,
    yearly: Array,
    is_own_year: Array,
    own: dict[str, Array],
    zones: Zones | None,
    wanted: Mapping[str, Variable],
) -> dict[str, Array]:
    """Work out the columns that compare a value with its normal.

    `value` is on (period, township), and `yearly` on (year, period, township). A zone's `own`
    columns are narrowed to the townships that have both a value and a normal, so that a gap in the
    cold part of the zone cannot pass for a warm year.
    """
    normal, years = mean_of_years(yearly), (~np.isnan(yearly)).sum(axis=0, dtype="int32")
    anomaly, yearly_anomalies = value - normal, yearly - normal
    if zones is not None:
        compared = ~np.isnan(anomaly)
        anomaly, years = zones.mean(anomaly), zones.count(years, compared)
        normal, yearly_anomalies = (
            np.where(
                np.isnan(anomaly), zones.mean(cells), zones.mean(np.where(compared, cells, np.nan))
            )
            for cells in (normal, yearly_anomalies)
        )
        narrowed = {name: normal + anomaly, f"{name}_coverage": zones.share_of(compared)}
        own = {key: np.where(np.isnan(anomaly), own[key], cells) for key, cells in narrowed.items()}
    found = {
        "normal": normal,
        "anomaly": anomaly,
        "percentile": percentile_among(anomaly, yearly_anomalies),
        "years": years,
    }
    close = 0.5 * 10.0 ** -wanted[f"{name}_normal"].decimals
    if f"{name}_percent" in wanted:
        found["percent"] = 100 + 100 * anomaly / np.where(normal > close, normal, np.nan)
    if f"{name}_once_in" in wanted:
        others = np.where(is_own_year[..., None], np.nan, yearly_anomalies)
        found["once_in"] = once_in(anomaly, others, years, close)
    for rank in (10, 90):
        if f"{name}_p{rank}" in wanted:
            found[f"p{rank}"] = normal + quantile_of_years(yearly_anomalies, rank / 100)
    return own | {f"{name}_{ending}": cells for ending, cells in found.items()}


@dataclass(frozen=True)
class Comparability:
    """Whether some periods and their normal rest on the same inputs, and on as many stations."""

    archive: Archive
    periods: Sequence[range]
    in_other_years: Sequence[Sequence[range]]  # each period's days in each year of the normal

    @cached_property
    def _methods(self) -> Methods:
        recorded = dict(self.archive.contents.settings)
        recorded.pop("interpolation.climatology", None)  # which nothing derived depends on
        return as_recorded(self.archive.folder, recorded, Settings())[1]

    def _means(self, by_day: Array) -> tuple[Array, Array]:
        """Average a daily series over each period, and over its days in the normal's years.

        Days without data are left out.
        """
        days, has_data = self.archive.days, self.archive.station_counts["tmax"] > 0
        sums = np.pad(np.cumsum([by_day * has_data, has_data], axis=1), ((0, 0), (1, 0)))

        def mean_of(spans: Sequence[Sequence[range]]) -> Array:
            ends = np.array([[(span.start, span.stop) for span in row] for row in spans])
            starts, stops = np.moveaxis((ends - days.start).clip(0, len(days)), -1, 0)
            total, count = (sums[:, stops] - sums[:, starts]).sum(axis=-1)
            return total / np.where(count > 0, count, np.nan)

        return mean_of([[period] for period in self.periods]), mean_of(self.in_other_years)

    def _optional_inputs(self, measure: Measure) -> list[str]:
        if not set(measure.inputs) & set(REDONE) or not self.archive.station_counts:
            return []
        model = self._methods.radiation
        names = {*model.fields} - {*model.required_fields, *INTERNAL, "tmax", "tmin"}
        names |= {"rs"} if self._methods.blend else set()
        names |= {name for source in measure.inputs for name in ELEMENTS[source].assumes}
        return sorted(names & self.archive.station_counts.keys())

    def unshared_inputs(self, measure: Measure) -> list[tuple[str, ...]]:
        """For each period, the inputs that it has much more or less often than its normal."""
        differs = {}
        for name in self._optional_inputs(measure):
            own, usual = self._means(self.archive.station_counts[name] > 0)
            differs[name] = np.abs(own - usual) > _OTHER_SHARE
        return [
            tuple(name for name in differs if differs[name][k]) for k in range(len(self.periods))
        ]

    def without(self, inputs: Sequence[str]) -> Archive:
        return _ArchiveWithout(self.archive.folder, (), self.archive, self._methods, inputs)

    def remarks_on_density(self, measure: Measure) -> Iterator[Message]:
        """A sentence on each element whose network was much denser or thinner, and the remedy."""
        behind = (
            made_from(name.removesuffix("_sd"))
            for name in measure.inputs
            if name.removesuffix("_sd") in ELEMENTS
        )
        names = {name for names in behind for name in names} & self.archive.station_counts.keys()
        for name in sorted(names - {"tmin"} if "tmax" in names else names):
            counts = self.archive.station_counts[name].clip(0)
            own, usual = self._means(counts)
            with np.errstate(all="ignore"):
                ratio = np.nan_to_num(np.abs(np.log(own / usual)), posinf=0)
            if ratio.max() > np.log(_OTHER_DENSITY) and not any(
                name in each for each in self.unshared_inputs(measure)
            ):
                k, subject = (
                    ratio.argmax(),
                    "temperature" if name in ("tmax", "tmin") else ELEMENTS[name].subject,
                )
                cause = (
                    f"The normal rests on about {usual[k]:.0f} stations for {subject}, and "
                    f"{'this period' if len(own) == 1 else 'one of these periods'} on "
                    f"{own[k]:.0f}, so part "
                    "of the departure may be the network's and not the weather's."
                )
                yield remark("other_density", cause, self._remedy(name))

    def _remedy(self, name: str) -> str:
        settings = self.archive.contents.settings
        if name in ("tmax", "tmin") and "interpolation.climatology" not in settings:
            return "Rebuild with a station climatology, or choose years with a like network."
        if name == "precip" and settings.get("interpolation.precipitation") == "wet_dry":
            return "Rebuild with interpolation.precipitation=conserving."
        return "Choose years with a like network, or rely on means over wide areas."


def remark_on_no_normal(measure: Measure, normal: Normal) -> Message:
    reason = f"fewer than {normal.years_needed} of the years {normal} have enough days"
    if measure.is_yearly:
        event = "frost" if measure.is_of_frosts else "day"
        reason += f", or one of them has no such {event} within the period"
    return remark("normal_blank", f"{measure.title} has no normal in some places: {reason}.")


def remark_on_short_years(name: str, measure: Measure) -> Message:
    words = "In places, some years of the normal lack a few days"
    words += ", which count as usual for the date." if measure.reduction == "sum" else "."
    return remark("short_years", words, f"Ask for {name}_short_years to see how many years do.")


def remark_on_unshared_inputs(inputs: Sequence[str]) -> Message:
    """The remark that these inputs were left out of both sides of a comparison, and the remedy."""
    subjects = " and ".join(f"measured {ELEMENTS[name].subject}" for name in inputs)
    cause = (
        f"The period and its normal do not both have {subjects}, so they are compared as if "
        f"neither had. The normal that is shown is the value less that departure."
    )
    advice = "Run those years from input that has it, to compare them in full."
    return remark("unshared_inputs", cause, advice)


@dataclass(frozen=True)
class _ArchiveWithout(Archive):
    """The archive as it would be if no station had ever had some inputs."""

    whole: Archive
    methods: Methods
    inputs: Sequence[str]

    @cached_property
    def contents(self) -> Contents:
        return self.whole.contents

    @property
    def days(self) -> range:
        return self.whole.days

    def read(self, names: Iterable[str], days: range, targets: Array) -> dict[str, Array]:
        values, around = self.whole.read(names, days, targets), self.methods.days_needed(days)
        stored = self.whole.read(inputs_of(self.methods), around, targets)
        blanked = {"vp": ["vp", "rh_mean"], "rs": ["rs_miss", "rs_c"]}
        for name in self.inputs:
            for variable in stored.keys() & blanked.get(name, [name]):
                stored[variable][:] = np.nan
        places = with_assumed_elevations(places_of(self.contents.targets.iloc[targets]))
        weather = Weather(
            {name: cells.T for name, cells in stored.items()}, places, np.array(around)
        )
        derived = derive_values(self.methods, weather)
        for name in values.keys() & REDONE:
            values[name] = (
                derived[name].T[position(days, around)].round(variable_named(name).decimals)
            )
        return values
