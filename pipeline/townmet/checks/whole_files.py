"""A file's temperatures as a whole, against what is possible at their latitude and season."""

from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import date_of, months_of
from townmet.common.errors import InputError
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


class Fault(NamedTuple):
    reason: str
    rows: Array  # those that show it


def unit_remedy(records: Records, name: str, unit: str) -> str:
    """What would make the element be read in this unit. That depends on where its own came from."""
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


def judge_file(records: Records, findings: Findings, implausible: str, is_alone: bool) -> None:
    """Stop where the file, or a station in it, is plainly misread. Report what is only likely.

    `implausible` is the setting that turns a stop into a report.
    """
    if not records.values.keys() & TEMPERATURES:
        return
    tmax, tmin = records.values_of("tmax"), records.values_of("tmin")
    fault = (
        _swapped(records, tmax, tmin)
        or _one_column_twice(records, tmax, tmin)
        or _other_unit(records, tmax, tmin)
    )
    too_cold = None if fault else _converted_twice(records, tmax)
    if too_cold and len(too_cold.rows) < _FEW_DAYS and not is_alone and implausible == "stop":
        # Too few days to stop the other files' work for, and too doubtful to use.
        of_these_sites = np.isin(records.site, records.site[too_cold.rows])
        for name in records.values.keys() & TEMPERATURES:
            records.leave_out(findings, name, of_these_sites, "implausible", too_cold.reason)
        return
    fault = fault or too_cold
    if fault and implausible == "stop":
        raise InputError(f"{records.file}: {fault.reason}.")
    if fault:
        records.report(findings, "suspect", "implausible", fault.reason, fault.rows[:1])


def _swapped(records: Records, tmax: Array, tmin: Array) -> Fault | None:
    crossed = np.flatnonzero(tmax < tmin)
    if len(crossed) < 3 or len(crossed) <= np.count_nonzero(tmax >= tmin):
        return None
    remedy = "Mend the header, or say which is which with input.columns.tmax and input.columns.tmin"
    if records.options.columns.keys() >= set(TEMPERATURES):
        remedy = "Swap the titles that are given for them"
    return Fault(f"Tmax is below Tmin in most rows, so the columns look swapped. {remedy}", crossed)


def _one_column_twice(records: Records, tmax: Array, tmin: Array) -> Fault | None:
    equal = np.flatnonzero(tmax == tmin)
    if len(equal) < 5:
        return None
    counts = np.bincount(records.site[equal], minlength=len(records.sites))
    pairs = np.bincount(records.site[~np.isnan(tmax + tmin)], minlength=len(records.sites))
    for site in np.flatnonzero((counts >= 5) & (counts >= 0.9 * pairs)):
        rows = equal[records.site[equal] == site]
        if len(np.unique(tmax[rows])) >= 3:  # one value throughout is a stuck sensor
            reason = (
                f"Tmax equals Tmin on nearly every day of station {records.sites[site].id}, so one "
                "column seems to be given as both. Mend the file, or input.columns"
            )
            return Fault(reason, rows)
    return None


def _season_and_latitude(records: Records, rows: Array) -> tuple[Array, Array]:
    """The month, from 0 for the northern January or the southern July; degrees from the equator."""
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
        if sign.any() and (whose := _too_many_for_slips(records, rows[sign], share)):
            row = rows[sign][0]
            reason = (
                f"the temperatures {whose} look like {name}, not Celsius: Tmax is {tmax[row]:g} on "
                f"{date_of(records.day[row])}, line {records.line[row]}. "
                f"{unit_remedy(records, 'tmax', unit)}"
            )
            return Fault(reason, rows[sign])
    if np.count_nonzero(beyond_records) >= 3 and (
        whose := _too_many_for_slips(records, rows[beyond_records], 0.3)
    ):
        reason = (
            f"many temperatures {whose} are beyond the world's records, as on line "
            f"{records.line[rows[beyond_records][0]]}. Is their unit right, or is that a code "
            "for no value? If so, blank it"
        )
        return Fault(reason, rows[beyond_records])
    return None


def _too_many_for_slips(records: Records, rows: Array, share: float) -> str:
    """Whose values the rows are too large a share of; empty if nobody's."""
    reported = records.site[~np.isnan(records.values_of("tmax"))]
    if len(rows) >= max(min(3, len(reported)), share * len(reported)):
        return "in this file"
    totals = np.bincount(reported, minlength=len(records.sites))
    hits = np.bincount(records.site[rows], minlength=len(records.sites))
    at_fault = np.flatnonzero(hits >= np.maximum(_FEW_DAYS, share * totals))
    return f"of station {records.sites[at_fault[0]].id}" if len(at_fault) else ""


def _converted_twice(records: Records, tmax: Array) -> Fault | None:
    """Celsius that was taken for another unit: far too cold for summer, or with no daily range."""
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
    """The too cold rows of the stations that are so on most days of the warm season."""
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
