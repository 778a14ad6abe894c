"""The true moment of each reading, and the day that it belongs to.

A stamp is what the file's clock showed, and a moment is in UTC. Both are seconds since 1970. Where
no zone is known, moments are on the file's own clock with its changes taken out.
"""

import datetime as dt
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY, SECONDS_AN_HOUR, date_of
from townmet.common.errors import InputError
from townmet.common.zones import LOCAL_STANDARD_TIME, UTC, fixed_offset_s, zone_at
from townmet.settings.model import InputSettings
from townmet.stations.records import Records

_SUN_S_A_DEGREE = 240
_AFTERNOON_S = (12 * SECONDS_AN_HOUR, 21 * SECONDS_AN_HOUR)  # a day that ends then splits its Tmax
_CLOCK_FROM_SUN_S = 3.5 * SECONDS_AN_HOUR  # no place's own clock is farther
# With no zone given, a clock may have changed on a night when one of these did.
_USUAL_ZONES = ("America/Edmonton", "America/Denver", "Europe/Paris", "Australia/Sydney")
_CLOCKS_CHANGE_BY_S = 4 * SECONDS_AN_HOUR  # after midnight


class Clock(NamedTuple):
    """What is known of the clock of each row."""

    stamp: Array
    offset: Array  # ahead of UTC; 0 if unknown. In an hour that comes twice, that of the first
    repeat: Array  # in an hour that comes twice, how much later the second time is; else 0
    is_known: Array  # the offset is
    is_utc: Array
    may_change: Array  # nothing says whether the clock keeps summer time

    def at(self, rows: Array) -> "Clock":
        return Clock(*(column[rows] for column in self))


def clock_of(records: Records) -> Clock:
    """A row's zone is the one that the file states, or else `input.time_zone`."""
    stamp = records.day.astype("int64") * SECONDS_A_DAY + np.asarray(records.time)
    numbers, marks = np.zeros((2, records.rows), "int32"), np.zeros((3, records.rows), bool)
    clock, given = Clock(stamp, *numbers, *marks), records.options.time_zone or ""
    codes, zones = (np.zeros(records.rows), [""])
    if records.zone is not None:
        codes, zones = pd.factorize(records.zone)
    for code, stated in enumerate(zones):
        rows, is_standard = np.flatnonzero(codes == code), stated == LOCAL_STANDARD_TIME
        zone = given if is_standard or not stated else stated
        clock.is_known[rows], clock.is_utc[rows] = bool(zone), zone == UTC
        clock.may_change[rows] = not (zone or is_standard)
        if (fixed := fixed_offset_s(zone)) is not None:
            clock.offset[rows] = fixed
        elif zone and is_standard:
            clock.offset[rows] = _standard_offsets(stamp[rows], zone)
        elif zone:
            clock.offset[rows], clock.repeat[rows] = _offsets_in(zone, records, rows, stamp[rows])
    _refuse_wrong_day_end(records, clock)
    return clock


def _standard_offsets(stamp: Array, zone: str) -> Array:
    days, day_of_row = np.unique(stamp // SECONDS_A_DAY, return_inverse=True)
    noons = (dt.datetime.combine(date_of(day), dt.time(12), ZoneInfo(zone)) for day in days)
    zero = dt.timedelta()
    offsets = [((noon.utcoffset() or zero) - (noon.dst() or zero)) for noon in noons]
    return np.array([offset.total_seconds() for offset in offsets])[day_of_row]


def _offsets_in(zone: str, records: Records, rows: Array, stamp: Array) -> tuple[Array, Array]:
    """`Clock.offset` and `Clock.repeat` in a zone whose clocks change."""

    def moments(stamps: Array, is_summer: bool, skipped: str = "NaT") -> Array:
        times = pd.DatetimeIndex(stamps.astype("datetime64[s]"))
        times = times.tz_localize(ZoneInfo(zone), np.full(len(times), is_summer), skipped)
        return times.tz_convert(None).to_numpy("datetime64[s]")

    # A logger may stamp the very moment of the change as 02:00, which clocks show as 03:00.
    is_skipped = np.isnat(moments(stamp, True))
    either = [
        moments(stamp, is_summer, "shift_forward").astype("int64") for is_summer in (True, False)
    ]
    first, second = np.minimum(*either), np.maximum(*either)
    for row in np.flatnonzero(is_skipped):
        at_once = (first == first[row]) & (records.site[rows] == records.site[rows[row]])
        if np.isnat(moments(stamp[[row]] - 1, True))[0] or (at_once & ~is_skipped).any():
            standard = zone_at(int(_standard_offsets(stamp[[row]], zone)[0]))
            raise InputError(
                f"{records.file}, line {records.line[rows[row]]}: clocks in {zone} skipped "
                f"{np.datetime64(int(stamp[row]), 's')}. If the file keeps standard time all year, "
                f"set input.time_zone={standard}."
            )
    return stamp - first, second - first


def _refuse_wrong_day_end(records: Records, clock: Clock) -> None:
    """Stop if the day's end cannot be found on the file's clock, or is surely not meant there."""
    options = records.options
    if options.day_ends_offset_s is not None:
        if not clock.is_known.all():
            raise InputError(
                f"{records.file} does not say which zone its times are in, and input.day_ends is "
                f"{options.day_ends}. Say which with input.time_zone, such as UTC, -07:00 or "
                "America/Edmonton."
            )
        return
    for site in (records.sites[k] for k in np.unique(records.site[clock.is_utc])):
        by_the_sun = (options.day_ends_s + site.lon * _SUN_S_A_DEGREE) % SECONDS_A_DAY
        if _AFTERNOON_S[0] < by_the_sun < _AFTERNOON_S[1]:
            likely = zone_at(SECONDS_AN_HOUR * round(site.lon / 15 + 0.2))  # clocks lean east
            raise InputError(
                f"{records.file} is in UTC, so input.day_ends={options.day_ends} would end the day "
                f"of {site.id} at about {by_the_sun // SECONDS_AN_HOUR:.0f}:"
                f"{by_the_sun // 60 % 60:02.0f} by its sun. Give the day's end with its offset, "
                f"such as input.day_ends=00:00{likely.replace(UTC, 'Z')}, or ECCC's 06:00Z."
            )


def lend_offsets(clock: Clock, station: Array) -> None:
    """Put rows of no zone on their station's clock, if its other rows state one local offset."""
    for number in np.intersect1d(station[clock.is_known], station[~clock.is_known]):
        known, own = (station == number) & clock.is_known, station == number
        if len(offsets := np.unique(clock.offset[known])) == 1 and offsets[0]:
            clock.offset[own], clock.is_known[own], clock.may_change[own] = offsets[0], True, False


def moments_of(clock: Clock, file: Array, values: Array) -> Array:
    """The moments of one station's readings of one element, which come in the files' order."""
    moment = clock.stamp - clock.offset
    if clock.may_change.all():
        return moment + _guessed_clock_changes(clock.stamp, file, values)
    twice = np.flatnonzero(clock.repeat)
    for night in np.unique(clock.stamp[twice] // SECONDS_A_DAY):
        rows = twice[clock.stamp[twice] // SECONDS_A_DAY == night]
        moment[rows] += clock.repeat[rows] * _is_second_time(rows, clock.stamp, file)
    return moment


def _is_second_time(rows: Array, stamp: Array, file: Array) -> Array:
    """Which of the readings in an hour that comes twice are from its second time.

    Within a file, the second time begins where the stamps go back. A file in which they do not
    has the first time if it leads up to that hour, and the second if it goes on from there.
    """
    is_second = np.zeros(len(rows), bool)
    for number in np.unique(file[rows]):
        own, whole = np.flatnonzero(file[rows] == number), stamp[file == number]
        own = own[::-1] if whole[0] > whole[-1] else own  # some files have the newest row first
        stamps = stamp[rows[own]]
        steps = np.diff(stamps)
        if (steps < 0).any():
            is_second[own[1:]] = np.logical_or.accumulate(steps < 0)
        elif (steps == 0).any():  # the rows were sorted by their stamps
            is_second[own[1:]] = steps == 0
        elif whole.min() == stamps.min():
            earlier_files = stamp[rows[(file[rows] < number) & ~is_second]]
            is_second[own] = whole.max() > stamps.max() or np.isin(stamps, earlier_files).any()
    return is_second


def _guessed_clock_changes(stamp: Array, file: Array, values: Array) -> Array:
    """What to add to stamps of no known zone, so that a change of the clock leaves no mark.

    On a night when clocks go forward, an hour with no rows is no gap. When they go back, an hour
    that comes twice is two hours.
    """
    shift = np.zeros(len(stamp), "int64")
    date = stamp // SECONDS_A_DAY
    for day in filter(_clock_change, np.unique(date).tolist()):
        stamps, counts = np.unique(stamp[date == day], return_counts=True)
        if len(stamps) < 3:
            continue
        interval = np.median(np.diff(stamps))
        at_night = stamps % SECONDS_A_DAY <= _CLOCKS_CHANGE_BY_S
        if _clock_change(day) > 0:
            is_jump = np.abs(np.diff(stamps[at_night]) - interval - SECONDS_AN_HOUR) < 30
            for after in stamps[at_night][1:][is_jump][:1]:
                shift[stamp >= after] -= SECONDS_AN_HOUR
            continue
        twice = stamps[at_night & (counts > np.median(counts))]
        rows = np.flatnonzero(np.isin(stamp, twice))
        # Two files that give the same values for that hour only overlap.
        pairs = pd.DataFrame({"stamp": stamp[rows], "file": file[rows], "value": values[rows]})
        differs = len(pairs.drop_duplicates(["stamp", "value"])) > len(twice)
        is_repeated = differs or pairs.duplicated(["stamp", "file"]).any()
        if is_repeated and len(twice) * interval == SECONDS_AN_HOUR:
            shift[stamp > twice[-1]] += SECONDS_AN_HOUR
            shift[rows[_is_second_time(rows, stamp, file)]] += SECONDS_AN_HOUR
    return shift


@cache
def _clock_change(day: int) -> int:
    """1 if clocks go forward early on this day, -1 if back, else 0."""
    for zone in map(ZoneInfo, _USUAL_ZONES if day > 0 else ()):
        before = dt.datetime.combine(date_of(day), dt.time(0), zone)
        after = before.replace(hour=12)
        if change := (after.dst() or dt.timedelta()) - (before.dst() or dt.timedelta()):
            return 1 if change > dt.timedelta() else -1
    return 0


def days_of(
    clock: Clock, moment: Array, interval: Array, lon: float, options: InputSettings
) -> tuple[Array, Array]:
    """The day of each reading, and the seconds since that day began. Moments are in order."""
    offset, sun = options.day_ends_offset_s, round(lon * _SUN_S_A_DEGREE)
    if offset is None:
        shown, to_local = clock.stamp, np.where(clock.is_utc, sun, 0)
    else:
        from_sun = (offset - sun + SECONDS_A_DAY // 2) % SECONDS_A_DAY - SECONDS_A_DAY // 2
        is_local = offset != 0 and abs(from_sun) <= _CLOCK_FROM_SUN_S
        shown, to_local = moment + offset, np.full(len(moment), 0 if is_local else sun - offset)
    # A logger that stamps the day's last reading some seconds late still means that day.
    late_s = np.where(interval >= 120, 60, 1)
    start = (shown - options.day_ends_s - late_s) // SECONDS_A_DAY * SECONDS_A_DAY
    start += options.day_ends_s
    if options.day_shift is None:
        day = (start + to_local + SECONDS_A_DAY // 2 - 1) // SECONDS_A_DAY  # of most of it
    else:
        day = start // SECONDS_A_DAY + options.day_shift
    # Where a day ends within an hour that comes twice, it ends the first time.
    in_order = np.maximum.accumulate(day)
    return in_order, np.where(in_order == day, shown - start, 0)
