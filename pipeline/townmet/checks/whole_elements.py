"""A file's wind, humidity, radiation and precipitation as whole series: is each in its unit?

A series is odd if too many of its days lie beyond a bound. It is misread only if some other unit
would make it ordinary, so a dead sensor is left to the checks of single values.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from townmet.checks.whole_files import unit_remedy
from townmet.common.arrays import Array
from townmet.common.errors import InputError, some
from townmet.common.messages import warn
from townmet.elements.catalogue import measures_of, observed_elements
from townmet.elements.registry import ELEMENTS, TEMPERATURES
from townmet.elements.units import Conversion, conversion_of
from townmet.formulas.humidity import saturation_vapour_pressure
from townmet.formulas.solar import ra_on_days
from townmet.stations.findings import Findings
from townmet.stations.records import Records

_BRIGHT_RA = 15  # MJ/m2. Under less sun, weeks of gloom or snow on the sensor are no surprise
_KWH_AS_MJ = 0.245  # of Ra: the clearest day, if its kWh are taken for MJ
# A running total has an amount on most days, and falls on few of so many or more.
_TOTAL_DAYS, _TOTAL_WET_SHARE, _TOTAL_FALL_SHARE = 8, 0.6, 0.08

_NOT_THE_ELEMENT = (
    r"flag|indicat|attrib|source|complet|qc|gust|rafale|dir|chill|humidex|prob|cover|type|model"
)


class _Sign(NamedTuple):
    """A sign of a wrong unit: `share` of the values lie `side` of `bound`, over `days` or more."""

    side: str  # "above" or "below"
    bound: float
    share: float
    days: int
    is_plain: bool  # it leaves no doubt


class _Judgement(NamedTuple):
    # From the records, some rows and their values: what is compared; NaN for rows not judged.
    measure: Callable[[Records, Array, Array], Array]
    ordinary: tuple[float, float]  # where the measure's median lies in a right unit
    units: Sequence[str]  # that it may truly be in, the commonest first
    signs: Sequence[_Sign]


class _Fault(NamedTuple):
    reason: str
    rows: Array  # the first of each station that shows it
    is_misread: bool  # plainly, and as a whole file


def _itself(records: Records, rows: Array, values: Array) -> Array:
    return values


def _ra(records: Records, rows: Array) -> Array:
    lat = np.array([site.lat for site in records.sites])[records.site[rows]]
    return ra_on_days(lat, records.day[rows])


def _clearness(records: Records, rows: Array, rs: Array) -> Array:
    ra = _ra(records, rows)
    return np.where((ra > 2) & (rs > 0), rs / np.maximum(ra, 2), np.nan)


def _clearness_under_a_high_sun(records: Records, rows: Array, rs: Array) -> Array:
    return np.where(_ra(records, rows) > _BRIGHT_RA, _clearness(records, rows, rs), np.nan)


def _share_of_saturation_at_tmin(records: Records, rows: Array, vp: Array) -> Array:
    return vp / saturation_vapour_pressure(records.values_of("tmin")[rows].clip(-90, 60))


def _above_tmin(records: Records, rows: Array, tdew: Array) -> Array:
    return tdew - records.values_of("tmin")[rows]


def _above_zero(records: Records, rows: Array, values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _rainy_days(records: Records, rows: Array, precip: Array) -> Array:
    """Keep the precipitation of wet days without frost.

    Snow is left out, since a whole winter's snow can come in small amounts.
    """
    return np.where((precip > 0) & ~(records.values_of("tmin")[rows] < 0), precip, np.nan)


def _rainy_days_in_hundredths(records: Records, rows: Array, precip: Array) -> Array:
    tenths = 10 * records.values["precip"][rows].astype(float)
    has_hundredths = np.bincount(records.site[rows], np.abs(tenths - np.rint(tenths)) > 0.01) > 0
    return np.where(has_hundredths[records.site[rows]], _rainy_days(records, rows, precip), np.nan)


_RS_UNITS = ("MJ/m2", "kWh/m2", "W/m2", "kJ/m2", "Wh/m2", "J/cm2", "langleys", "J/m2")
_HUMIDITY = [
    _Judgement(
        _itself,
        (15, 100),
        ("%", "fraction"),
        [_Sign("below", 1.051, 1, 1, True), _Sign("above", 200, 0.5, 1, True)],
    )
]
_JUDGEMENTS: dict[str, Sequence[_Judgement]] = {
    "wind": [
        _Judgement(
            _itself,
            (1, 7),
            ("m/s", "km/h", "mph", "knots", "0.1 m/s", "km"),
            [
                _Sign("above", 14, 0.5, 5, True),
                _Sign("above", 10, 0.5, 30, True),
                _Sign("above", 8, 0.5, 180, True),
                _Sign("above", 14, 0.5, 2, False),
                _Sign("above", 10, 0.5, 7, False),
                _Sign("above", 7.5, 0.5, 30, False),
                _Sign("below", 0.2, 0.9, 7, False),
            ],
        )
    ],
    "rs": [
        _Judgement(
            _clearness,
            (0.2, 0.85),
            _RS_UNITS,
            [
                _Sign("above", 1.1, 0.5, 3, True),
                _Sign("below", _KWH_AS_MJ, 0.98, 90, True),
                _Sign("below", _KWH_AS_MJ, 1, 21, False),
            ],
        ),
        _Judgement(
            _clearness_under_a_high_sun,
            (0.2, 0.85),
            _RS_UNITS,
            [_Sign("below", _KWH_AS_MJ, 1, 14, True), _Sign("below", _KWH_AS_MJ, 1, 5, False)],
        ),
    ],
    "vp": [
        _Judgement(
            _share_of_saturation_at_tmin,
            (0.3, 1.6),
            ("kPa", "hPa", "Pa"),
            [_Sign("above", 3, 0.5, 3, True), _Sign("below", 0.16, 0.7, 3, True)],
        )
    ],
    "tdew": [
        _Judgement(
            _above_tmin,
            (-15, 6),
            ("C", "F", "0.1C", "K"),
            [
                _Sign("above", 15, 0.5, 3, True),
                _Sign("below", -35, 0.5, 3, True),
                _Sign("below", -18, 0.8, 7, False),
            ],
        )
    ],
    **dict.fromkeys(("rh_mean", "rh_max", "rh_min"), _HUMIDITY),
    "precip": [
        _Judgement(
            _above_zero,
            (0.5, 25),
            ("mm", "0.1 mm"),
            [
                _Sign("above", 130, 0.25, 20, True),
                _Sign("above", 100, 0.1, 30, False),
                _Sign("above", 100, 0.5, 3, False),
            ],
        ),
        _Judgement(
            _rainy_days,
            (1, 25),
            ("in", "mm", "m"),
            [_Sign("below", 3, 0.98, 60, True), _Sign("below", 2, 0.95, 25, False)],
        ),
        _Judgement(
            _rainy_days_in_hundredths,
            (1, 25),
            ("in", "mm", "m"),
            [_Sign("below", 1.5, 1, 8, False)],
        ),
    ],
    "sunshine_h": [
        _Judgement(_above_zero, (1, 16), ("h", "min", "s"), [_Sign("above", 24, 0.5, 3, True)])
    ],
    "cloud_okta": [
        _Judgement(_above_zero, (1, 8), ("oktas", "%"), [_Sign("above", 10, 0.5, 3, True)])
    ],
}


def judge_elements(
    records: Records, findings: Findings, implausible: str, needed: Collection[str]
) -> Records:
    """Leave out each element that a file gives in a wrong unit, or stop if the work needs it.

    What is only likely, or shows in only some of a file's stations, is reported.
    """
    records = _with_radiation_settled(records)
    for name in [name for name in _JUDGEMENTS if name in records.values]:
        fault = max(_faults(records, name), key=lambda fault: fault.is_misread, default=None)
        if fault is None:
            continue
        if not fault.is_misread or implausible == "report":
            records.report(findings, "suspect", "implausible", fault.reason, fault.rows, name)
        elif name in needed:
            raise InputError(
                f"{records.file}: {fault.reason}. If the values are true, set "
                "qc.implausible=report."
            )
        else:
            reason = f"all of {name} is left out: {fault.reason}"
            records.report(findings, "rejected", "implausible", reason, fault.rows[:1], name)
            del records.values[name]
    return records


def _with_radiation_settled(records: Records) -> Records:
    """Decide the unit of radiation that has a title of the user's and no unit.

    The values are taken for MJ/m2 if no other unit would fit. Otherwise radiation is in doubt.
    """
    use = records.use_of("rs")
    if use is None or use.unit_from != "assumed" or use.title.strip().lower() == "rs":
        return records
    rows = np.flatnonzero(records.values_of("rs") > 0)
    if not len(rows):
        return records
    clearness = np.nan_to_num(_clearness(records, rows, records.values["rs"][rows]))
    # As kWh such days would pass the top of the atmosphere, and in any smaller unit be black.
    if np.mean((clearness > 1 / 3.6) & (clearness < 1)) >= 0.2 and np.mean(clearness > 1) < 0.2:
        settled = use._replace(unit_from="the values")
        return replace(records, columns=tuple(settled if c is use else c for c in records.columns))
    likely = _likely_unit(records, "rs", _JUDGEMENTS["rs"][0], rows) or "MJ/m2"
    message = (
        f"{records.file}: {use.title!r} has no unit, and its values do not settle it. Say which "
        f"with input.units.rs={likely}, or whichever it is."
    )
    if "rs" in records.options.columns:
        raise InputError(message)
    del records.values["rs"]
    records.doubts["rs"] = message
    return records


def _faults(records: Records, name: str) -> Iterator[_Fault]:
    known = np.flatnonzero(~np.isnan(records.values[name]))
    if not len(known):
        return
    if name == "precip":
        yield from _running_totals(records, known)
    use = records.use_of(name)
    is_stated = use is None or use.unit_from in ("the file", "the format")
    if name == "precip" and use and use.unit_from == "the format":
        return  # a dry month looks like inches, but a publisher's fixed unit is beyond doubt
    for judgement in _JUDGEMENTS[name]:
        measure = judgement.measure(records, known, records.values[name][known])
        rows, measure = known[~np.isnan(measure)], measure[~np.isnan(measure)]
        for sign in judgement.signs:
            odd, is_whole_file = _rows_showing(sign, measure, records.site[rows], records.day[rows])
            if odd.any() and (unit := _likely_unit(records, name, judgement, rows[odd])):
                usual = np.median(records.values[name][rows[odd]])
                reason = (
                    f"its {name} is commonly {usual:.3g} "
                    f"{observed_elements()[name].quantity.label} "
                    f"as read, so it looks like {unit}. {unit_remedy(records, name, unit)}"
                )
                is_misread = sign.is_plain and is_whole_file and not is_stated
                yield _Fault(reason, _first_of_each_site(records, rows[odd]), is_misread)
                break


def _rows_showing(sign: _Sign, measure: Array, site: Array, day: Array) -> tuple[Array, bool]:
    """Mark the rows that show a sign of a wrong unit, and say whether the whole file shows it.

    If the whole file does not, only the rows of the stations that show the sign are marked.
    """
    beyond = measure > sign.bound if sign.side == "above" else measure < sign.bound
    if np.count_nonzero(beyond) < sign.share * sign.days:
        return np.zeros(len(measure), bool), False
    if beyond.mean() >= sign.share and len(np.unique(day)) >= sign.days:
        return np.ones(len(measure), bool), True
    days = np.bincount(site)
    at_fault = (days >= sign.days) & (np.bincount(site, beyond) >= sign.share * days)
    return at_fault[site], False


def _likely_unit(records: Records, name: str, judgement: _Judgement, rows: Array) -> str:
    """Find the first other unit in which these rows would be ordinary; empty if there is none."""
    use, quantity = records.use_of(name), observed_elements()[name].quantity
    as_read = conversion_of(use.plain_unit if use else "", quantity) or Conversion()
    in_file = (records.values[name][rows] - as_read.offset) / as_read.scale
    for unit in judgement.units:
        other = conversion_of(unit, quantity) or as_read
        measure = judgement.measure(records, rows, in_file * other.scale + other.offset)
        measure = measure[~np.isnan(measure)]
        low, high = judgement.ordinary
        if other != as_read and len(measure) and low <= np.median(measure) <= high:
            return unit
    return ""


def _running_totals(records: Records, known: Array) -> Iterator[_Fault]:
    """Detect daily precipitation that is really a running total.

    A running total never falls, except when the count starts again.
    """
    precip, count = records.values["precip"], len(records.sites)
    days = np.bincount(records.site[known], minlength=count)
    wet_days = np.bincount(records.site[known], precip[known] > 0, count)
    is_mostly_wet = (days >= _TOTAL_DAYS) & (wet_days >= _TOTAL_WET_SHARE * days)
    rows = known[is_mostly_wet[records.site[known]]]
    rows = rows[np.lexsort((records.day[rows], records.site[rows]))]
    site = records.site[rows]
    # A weighing gauge's total wavers by a little.
    change = np.where(np.diff(site) == 0, np.diff(precip[rows]), 0)
    falls = np.bincount(site[1:], change < -0.02 * precip[rows][:-1], count)
    rises = np.bincount(site[1:], change > 0, count)
    at_fault = is_mostly_wet & (falls <= _TOTAL_FALL_SHARE * days) & (rises >= 3)
    if at_fault.any():
        reason = (
            "its precipitation hardly ever falls from one day to the next, so it looks like a "
            "running total. Give each day's own amount"
        )
        first = _first_of_each_site(records, rows[at_fault[site]])
        yield _Fault(reason, first, days[at_fault].sum() > len(known) / 2)


def _first_of_each_site(records: Records, rows: Array) -> Array:
    return rows[np.unique(records.site[rows], return_index=True)[1]]


# Elements that a file may hold, but did not give


def settle_doubts(records: Records, needed: Collection[str], findings: Findings) -> None:
    for name, message in records.doubts.items():
        if name in needed:
            raise InputError(message)
        reason = f"{name} is not read: {message.removeprefix(records.file).strip(': ')}"
        findings.add("note", "unit", reason, file=records.file, variable=name)


def warn_of_unused_columns(parts: Sequence[Records], needed: Collection[str]) -> None:
    """Name the columns that may hold a needed element, in files that gave none of it."""
    for name, observed in observed_elements().items():
        if name not in needed or not observed.looks_like:
            continue
        measures = [measure for measure in measures_of([name]) if measure not in TEMPERATURES]
        files_with: dict[str, list[str]] = {}
        for part in parts:
            if part.values.keys() & measures:
                continue
            for title in part.ignored:
                words = title.lower().replace("_", " ")
                if re.search(observed.looks_like, words) and not re.search(_NOT_THE_ELEMENT, words):
                    files_with.setdefault(title, []).append(part.file)
        if files_with:
            files = list(
                dict.fromkeys(file for some_files in files_with.values() for file in some_files)
            )
            settings = " or ".join(f"input.columns.{measure}" for measure in measures)
            warn(
                "unused_column",
                f"No {ELEMENTS[name].subject} is read from {some(files, 3)}, where "
                f"{some([repr(title) for title in files_with])} is not used. If that is the day's "
                f"{ELEMENTS[name].subject}, name it with {settings}.",
            )
