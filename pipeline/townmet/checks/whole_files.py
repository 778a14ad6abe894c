"""A file's temperatures as a whole, against what is possible at their latitude and season."""

from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import date_of, months_of
from townmet.common.errors import InputError
from townmet.common.geodesy import Places
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.elements.units import TEMPERATURE, Conversion, conversion_of
from townmet.stations.findings import Findings
from townmet.stations.records import Records

# By month, from January in the north, in C. Poleward of 45 degrees no Tmax has been much higher,
# under a chinook either.
_HIGHEST_TMAX = np.array([27, 29, 35, 60, 60, 60, 60, 60, 60, 60, 32, 27])
# Equatorward of 62 degrees and up to 1,500 m, no week's or month's usual Tmax is as low.
_LOWEST_USUAL_TMAX = np.array([-90, -90, -90, -14, -4, 2, 3, 3, -3, -12, -90, -90])
_LAPSE_C_PER_M = 0.0065
_LOWLAND_M = 1500
_UNKNOWN_ELEVATION_M = 2000  # high, so that a mountain station without one is not taken for cold
_FEW_DAYS = 10
_THE_FILE = "in this file"
# No single day's Tmin is within this of the highest Tmax, nor its Tmax this far under the lowest
# usual.
_NIGHT_C, _COLD_SPELL_C = 8, 15
# The gap between a failing sensor's values and its sound ones. A wrong unit leaves no such gap.
_JUMP_C = 12


class Fault(NamedTuple):
    reason: str
    rows: Array  # those that show it
    is_widespread: bool = False  # too many rows of several stations do


def unit_remedy(records: Records, name: str, unit: str) -> str:
    """Word the advice that would have an element read in `unit`.

    The advice depends on whether the file, its format or a setting gave the present unit.
    """
    use, quantity = records.use_of(name), observed_elements()[name].quantity.name
    setting = f"input.units.{quantity}={unit}"
    if use is None or use.unit_from == "the format":
        return "No setting changes the units of this format: mend the file"
    if use.unit_from == "the file":
        return f"The file itself says {use.plain_unit}, which no setting overrules: mend that"
    if use.unit_from == "the settings":
        return (
            f"If the setting is meant for other files, give this one {setting} in a [[sources]] "
            "entry"
        )
    in_header = f'Put the unit in the header, as in "{use.title} ({unit})"'
    if quantity in records.options.units:
        return f"The unit for all files goes only to the titles in input.columns. {in_header}"
    return (
        f"{in_header}, or set {setting}: in a [[sources]] entry, if other files would take it too"
    )


def judge_file(
    records: Records, judged: Array, findings: Findings, implausible: str, is_alone: bool
) -> None:
    """Stop if a file's temperatures are plainly misread. Only the `judged` rows count.

    Where only a few of its stations are, their temperatures are left out and the work goes on.
    `implausible` is the setting that turns either into a report.
    """
    if not records.values.keys() & TEMPERATURES:
        return
    seen = records.where(judged)
    tmax, tmin = seen.values_of("tmax"), seen.values_of("tmin")
    fault = (
        _swapped(seen, tmax, tmin)
        or _one_column_twice(seen, tmax, tmin)
        or _other_unit(seen, tmax, tmin)
    )
    too_cold = None if fault else _converted_twice(seen, tmax)
    if not (fault := fault or too_cold):
        return
    if implausible != "stop":
        seen.report(findings, "suspect", "implausible", fault.reason, fault.rows[:1])
        return
    at_fault = np.unique(seen.site[fault.rows])
    reporting = np.unique(seen.site[~np.isnan(tmax)])
    # A few cold days are too doubtful to use, and too few to stop the other files' work for.
    is_slight = too_cold and len(fault.rows) < _FEW_DAYS and not is_alone
    if not is_slight and (len(at_fault) > len(reporting) / 2 or fault.is_widespread):
        raise InputError(f"{records.file}: {fault.reason}.")
    for name in records.values.keys() & TEMPERATURES:
        left_out = judged & np.isin(records.site, at_fault)
        records.leave_out(findings, name, left_out, "implausible", fault.reason)


def is_out_of_season(name: str, values: Array, days: Array, places: Places, site: Array) -> Array:
    """Whether each Tmax or Tmin is impossible at its site's place and at that time of year."""
    highest = _HIGHEST_TMAX
    lowest = np.where(_LOWEST_USUAL_TMAX > -5, _LOWEST_USUAL_TMAX - _COLD_SPELL_C, -np.inf)
    if name == "tmin":
        highest, lowest = highest - _NIGHT_C, lowest - 2 * _NIGHT_C
    rows = np.flatnonzero((values > highest.min()) | (values < lowest.max()))
    lat, height = places.lat[site[rows]], places.elevation[site[rows]]
    month = (months_of(days[rows]) - 1 + 6 * (lat < 0)) % 12
    above_lowland = np.maximum(np.nan_to_num(height, nan=_UNKNOWN_ELEVATION_M) - _LOWLAND_M, 0)
    too_warm = (np.abs(lat) > 45) & (values[rows] > highest[month])
    too_cold = (np.abs(lat) < 62) & (values[rows] < lowest[month] - _LAPSE_C_PER_M * above_lowland)
    flags = np.zeros(len(values), bool)
    flags[rows] = too_warm | too_cold
    return flags


def _swapped(records: Records, tmax: Array, tmin: Array) -> Fault | None:
    crossed = np.flatnonzero(tmax < tmin)
    if len(crossed) < 3 or len(crossed) <= np.count_nonzero(tmax >= tmin):
        return None
    remedy = "Mend the header, or say which is which with input.columns.tmax and input.columns.tmin"
    if records.options.columns.keys() >= set(TEMPERATURES):
        remedy = "Swap the titles that are given for them"
    return Fault(
        f"Tmax is below Tmin in most rows, so the columns look swapped. {remedy}", crossed, True
    )


def _one_column_twice(records: Records, tmax: Array, tmin: Array) -> Fault | None:
    equal = np.flatnonzero(tmax == tmin)
    if len(equal) < 5:
        return None
    counts = np.bincount(records.site[equal], minlength=len(records.sites))
    pairs = np.bincount(records.site[~np.isnan(tmax + tmin)], minlength=len(records.sites))
    mostly = np.flatnonzero((counts >= 5) & (counts >= 0.9 * pairs))
    # One value throughout is a stuck sensor.
    alike = [
        site for site in mostly if len(np.unique(tmax[equal[records.site[equal] == site]])) >= 3
    ]
    if not alike:
        return None
    reason = (
        f"Tmax equals Tmin on nearly every day of station {records.sites[alike[0]].id}, so one "
        "column seems to be given as both. Mend the file, or input.columns"
    )
    return Fault(reason, equal[np.isin(records.site[equal], alike)])


def _season_and_latitude(records: Records, rows: Array) -> tuple[Array, Array]:
    """Give each row's month and its degrees from the equator.

    Month 0 is January in the north and July in the south.
    """
    lat = np.array([site.lat for site in records.sites])[records.site[rows]]
    return (months_of(records.day[rows]) - 1 + 6 * (lat < 0)) % 12, np.abs(lat)


def _other_unit(records: Records, tmax: Array, tmin: Array) -> Fault | None:
    rows = np.flatnonzero((tmax > 20) | (tmin < -40))
    if not len(rows):
        return None
    high, low = tmax[rows], tmin[rows]
    month, latitude = _season_and_latitude(records, rows)
    too_warm = (high > 60) | ((latitude > 45) & (high > _HIGHEST_TMAX[month]))
    too_wide = high - low > 45
    beyond_records = (high > 60) | (low < -90)
    signs = {
        ("kelvin", "K"): (high > 180) & (high < 335) & ~(low < 170) & ~too_wide,
        ("tenths of a degree", "0.1C"): (high % 1 == 0)
        & (np.abs(high) < 600)
        & (too_wide | (beyond_records & (np.abs(high) > 135)))
        & ~(low % 1 > 0),
        ("Fahrenheit", "F"): too_warm & (high < 135) & ((high <= 60) | (low > 20)),
    }
    for (name, unit), sign in signs.items():
        share = 0.4 if unit == "0.1C" else 0.1
        whose, shown = _too_many_for_slips(records, _without_failures(records, rows[sign]), share)
        if whose:
            row = shown[0]
            reason = (
                f"the temperatures {whose} look like {name}, not Celsius: Tmax is {tmax[row]:g} on "
                f"{date_of(records.day[row])}, line {records.line[row]}. "
                f"{unit_remedy(records, 'tmax', unit)}"
            )
            return Fault(reason, shown, whose == _THE_FILE and len(set(records.site[shown])) > 2)
    whose, shown = _too_many_for_slips(
        records, _without_failures(records, rows[beyond_records]), 0.3
    )
    if whose and len(shown) >= 3:
        reason = (
            f"many temperatures {whose} are beyond the world's records, as on line "
            f"{records.line[shown[0]]}. Is their unit right, or is that a code "
            "for no value? If so, blank it"
        )
        return Fault(reason, shown, whose == _THE_FILE and len(set(records.site[shown])) > 2)
    return None


def _without_failures(records: Records, rows: Array) -> Array:
    """Drop the rows of failed sensors from the rows that suggest a wrong unit.

    A failed sensor jumps away from sound values. The checks of single values reject its rows.
    """
    tmax, sites = records.values_of("tmax"), np.unique(records.site[rows])
    if len(sites) > max(1, len(records.sites) / 10):
        return rows
    for site in sites:
        odd = rows[records.site[rows] == site]
        days = records.day[odd]
        is_near = (
            (records.site == site)
            & (records.day > days.min() - 15)
            & (records.day < days.max() + 15)
        )
        is_near[odd] = False
        sound = tmax[is_near & ~np.isnan(tmax)]
        if len(sound) >= 3:
            has_failed = np.fmin.reduce(tmax[odd]) - np.quantile(sound, 0.9) > _JUMP_C
        else:  # it failed before this file began
            has_failed = len(records.sites) > 2 and np.fmax.reduce(tmax[odd]) <= 60
        if has_failed:
            rows = np.setdiff1d(rows, odd)
    return rows


def _too_many_for_slips(records: Records, rows: Array, share: float) -> tuple[str, Array]:
    """Find the file or station that has too many of these rows for them to be slips.

    Returns a phrase that names the file or station, and its rows. The phrase is empty if none has.
    """
    if not len(rows):
        return "", rows
    reported = records.site[~np.isnan(records.values_of("tmax"))]
    if len(rows) >= max(min(3, len(reported)), share * len(reported)):
        return _THE_FILE, rows
    totals = np.bincount(reported, minlength=len(records.sites))
    hits = np.bincount(records.site[rows], minlength=len(records.sites))
    at_fault = np.flatnonzero(hits >= np.maximum(_FEW_DAYS, share * totals))
    whose = f"of station {records.sites[at_fault[0]].id}" if len(at_fault) else ""
    return whose, rows[np.isin(records.site[rows], at_fault)]


def _converted_twice(records: Records, tmax: Array) -> Fault | None:
    """Detect Celsius that was converted as if it were another unit.

    Such temperatures are far too cold for summer, or have almost no daily range.
    """
    use = records.use_of("tmax")
    conversion = (
        conversion_of(use.unit, TEMPERATURE) if use and use.unit_from != "the format" else None
    )
    was_converted = conversion not in (None, Conversion())
    cold = np.flatnonzero(tmax < _LOWEST_USUAL_TMAX.max())
    rows = _colder_than_the_season(records, tmax, cold, 1 if was_converted else 2 * _FEW_DAYS)
    if was_converted and not len(rows):
        spread = tmax - records.values_of("tmin")
        known = np.flatnonzero(~np.isnan(spread))
        if len(known) >= 5 and conversion and conversion.scale == 0.1 and spread[known].max() < 3:
            rows = known
    if not len(rows):
        return None
    row = rows[0]
    remedy = "Were they converted from Fahrenheit twice? Mend the file"
    if use and was_converted:
        remedy = (
            f"They were read as {use.unit}, and may be Celsius already. "
            f"{unit_remedy(records, 'tmax', 'C')}"
        )
    reason = (
        f"the temperatures of station {records.sites[records.site[row]].id} are implausible for "
        f"its place and season: Tmax is {tmax[row]:.1f} C on {date_of(records.day[row])}. {remedy}"
    )
    return Fault(reason, rows)


def _colder_than_the_season(records: Records, tmax: Array, cold: Array, fewest: int) -> Array:
    """Find the cold rows of stations that are too cold on most days of the warm season."""
    month, latitude = _season_and_latitude(records, cold)
    elevation = np.nan_to_num([site.elevation for site in records.sites], nan=_UNKNOWN_ELEVATION_M)
    allowance = _LAPSE_C_PER_M * np.maximum(elevation[records.site[cold]] - _LOWLAND_M, 0)
    too_cold = cold[(latitude < 62) & (tmax[cold] < _LOWEST_USUAL_TMAX[month] - allowance)]
    hits = np.bincount(records.site[too_cold], minlength=len(records.sites))
    if hits.max() < fewest:
        return too_cold[:0]
    known = np.flatnonzero(~np.isnan(tmax))
    judged = known[_LOWEST_USUAL_TMAX[_season_and_latitude(records, known)[0]] > -5]
    totals = np.bincount(records.site[judged], minlength=len(records.sites))
    at_fault = (hits >= fewest) & (hits > totals / 2) & (totals > 0)
    return too_cold[at_fault[records.site[too_cold]]]
