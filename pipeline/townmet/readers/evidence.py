"""What a column and a row mean, by one order of evidence for all readers.

1. What the file states: in a title, a row of units or a preamble, or by being of a format whose
   publisher offers no choice.
2. What the user states, in the `input` settings.
3. What townmet infers, from the format's habits, the other columns and the values.

So a guess never overrules a setting. Where none of the three decides, the element is in doubt, and
the message names the setting that settles it. A setting that was followed is entered in
`ReadContext.obeyed`, and the others are reported once all files are read.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements, quantity_of
from townmet.elements.registry import TEMPERATURES
from townmet.elements.units import TEMPERATURE, Conversion, Quantity, conversion_of, unit_key
from townmet.formulas.wind import wind_at_2_m
from townmet.parsing.dates import NO_DAY
from townmet.parsing.headers import plain
from townmet.readers.row_times import are_readings, as_readings
from townmet.settings.model import InputSettings
from townmet.stations.findings import Findings
from townmet.stations.records import ColumnUse, Records

AIR_TEMPERATURES = (*TEMPERATURES, "temperature")
# As in `Wind Speed 10 m Avg.` or `WS2M`, but not `0.1 m/s`.
HEIGHT = re.compile(r"(?i)(?:at )?(?<![\d.])(\d+(?:\.\d+)?)[ _]?m(?![a-z/]|[ _]?s\b)")

# Formats that come in several systems of units, which the unit of temperature tells apart. Each
# system is a key of the elements' titles.
_SYSTEMS = {
    "NOAA": {"C": "NOAA metric", "F": "NOAA standard", "0.1C": "GHCN"},
    "meteostat": {"C": "meteostat metric", "F": "meteostat imperial"},
    "Visual Crossing": {"C": "Visual Crossing metric", "F": "Visual Crossing US"},
    "APSIM": {"C": "APSIM usual"},  # people write these files themselves
}
_USUAL_WIND_HEIGHT_M = {"ECCC hourly": 10.0}
# Codes for no value. The smaller ones are real values in tenths, or in other small units.
_LARGE_CODES = [-999, -999.9, -999.99, -6999, -9999, -9999.9, -99999, 99999, 9999.9]
_SMALL_CODES = [-99, -99.9, -99.99, 999, 999.9, 9999]
_INCHES_CODE = 99.99
_NOON_S = 12 * 3600


@dataclass(frozen=True)
class ReadContext:
    options: InputSettings  # the file's own
    findings: Findings
    obeyed: set[str] = field(default_factory=set)  # keys, such as `units.temperature`

    def station_given(self) -> str:
        """The id of a file that names no station, if the settings have one."""
        self.obeyed.add("station_id")
        return self.options.station_id or ""


class Evidence(NamedTuple):
    """What is known of one column, or of a long table's rows with one label."""

    role: str
    title: str
    values: Array  # as the file has them
    stated_unit: str = ""
    is_mapped: bool = False  # `input.columns` names it
    is_padded: bool = False  # every cell is padded to five places, as NOAA writes raw values
    stated_height_m: float | None = None  # of wind, where the file gives it apart from the title


class Unit(NamedTuple):
    text: str
    source: str  # see `ColumnUse.unit_from`


class InDoubt(Exception):
    """Nothing says what a column means, and a guess could be wrong."""


# Roles


def in_order_of_evidence(
    mapped: Mapping[str, str],
    of_format: Mapping[str, Sequence[str]],
    general: Mapping[str, Sequence[str]],
) -> dict[str, list[str]]:
    """List each role's titles, best first: the user's, the format's, then those of any table.

    A title is only a sign of its role, so here the user comes first. A title that one of them has
    given a role is lost to those after it: KNMI's `RH` is rain, and no humidity.
    """
    found: dict[str, list[str]] = {role: [] for role in (*general, *of_format)}
    taken: set[str] = set()
    for titles in ({role: [title] for role, title in mapped.items()}, of_format, general):
        for role in found.keys() & titles.keys():
            found[role] += [title for title in titles[role] if plain(title) not in taken]
        taken |= {plain(title) for own in titles.values() for title in own}
    return found


# Units


def read_columns(
    columns: Sequence[Evidence], format_: str, records: Records, reading: ReadContext
) -> Iterator[tuple[int, ColumnUse, Array]]:
    """Convert columns to townmet's units. Yields each one's position, use and values.

    `format_` is the format's key in the elements' titles. A column in doubt is left out, with the
    reason in `records.doubts`. For a temperature or a mapped column, that stops the work.
    """
    for number, column in enumerate(columns):
        try:
            unit = _unit_of(column, columns, format_, reading)
            use, values = ColumnUse(column.title, column.role, *unit), _converted(column, unit)
            if column.role == "wind":
                use, values = _at_2_m(column, use, values, format_, reading)
        except InDoubt as doubt:
            message = f"{records.file}: {doubt}."
            if column.role in AIR_TEMPERATURES or column.is_mapped:
                raise InputError(message) from None
            if not np.isnan(column.values).all():
                records.doubts.setdefault(column.role, message)
        else:
            yield number, use, values


def read_elevation_unit(
    column: Evidence, file: str, reading: ReadContext
) -> tuple[ColumnUse, float]:
    """How a column of elevations was understood, and the metres in its unit."""
    try:
        unit = _unit_of(column, [], "", reading)
    except InDoubt as doubt:
        raise InputError(f"{file}: {doubt}.") from None
    conversion = conversion_of(unit.text, _quantity(column)) or Conversion()
    return ColumnUse(column.title, column.role, *unit), conversion.scale


def _unit_of(
    column: Evidence, others: Sequence[Evidence], format_: str, reading: ReadContext
) -> Unit:
    """Decide a column's unit: from the file, or else the settings, or else by inference.

    `others` are all of the table's columns.
    """
    quantity = _quantity(column)
    setting = reading.options.unit_for(quantity.name, column.role, column.is_mapped)
    unit = _stated(column, format_)
    if unit and conversion_of(unit.text, quantity) is None:
        if not setting:
            raise InDoubt(
                f"{column.title!r} gives {column.role} in {unit.text!r}, an unknown unit. Say "
                f"which it is with input.units.{quantity.name}. Known units: "
                f"{', '.join(quantity.units)}"
            )
        unit = None
    if unit is None:
        unit = (
            Unit(setting, "the settings")
            if setting
            else _inferred(column, others, format_, reading)
        )
    if setting and conversion_of(setting, quantity) == conversion_of(unit.text, quantity):
        reading.obeyed.add(f"units.{quantity.name}")
    return unit


def _quantity(column: Evidence) -> Quantity:
    quantity = quantity_of(column.role)
    if quantity is None:
        raise ValueError(f"{column.role} has no unit")
    return quantity


def _stated(column: Evidence, format_: str) -> Unit | None:
    if unit_key(column.stated_unit):
        return Unit(column.stated_unit.strip("(). "), "the file")
    if column.role not in observed_elements():
        return None
    observed = observed_elements()[column.role]
    format_ = "GHCN" if format_ == "NOAA" and column.is_padded else format_
    fixed, titles = observed.unit_in(format_), map(plain, observed.titles_in(format_))
    is_foreign = column.is_mapped and plain(column.title) not in titles
    if not fixed or is_foreign or _is_contradicted(fixed, column):
        return None
    return Unit(fixed, "the format")


def _is_contradicted(unit: str, column: Evidence) -> bool:
    """Whether a column that should be in tenths has decimals, and so was converted already."""
    return unit.startswith("0.1") and has_decimals(column.values, 1)


def _inferred(
    column: Evidence, others: Sequence[Evidence], format_: str, reading: ReadContext
) -> Unit:
    quantity = _quantity(column)
    if column.role not in observed_elements():
        return Unit(quantity.label, "assumed")
    if column.role in AIR_TEMPERATURES:
        return _inferred_temperature(column, others, format_)
    temperature = next(
        (_unit_of(c, others, format_, reading) for c in others if c.role in AIR_TEMPERATURES), None
    )
    if temperature is None and (setting := reading.options.units.get("temperature")):
        temperature = Unit(setting, "the settings")
        if column.role == "tdew" or format_ in _SYSTEMS:
            reading.obeyed.add("units.temperature")
    if column.role == "tdew" and temperature:
        return temperature._replace(source="the temperatures")
    if unit := _usual_unit(column, temperature, format_):
        return Unit(unit, "the format's habit")
    _refuse_guess(column, temperature, format_)
    return Unit(quantity.label, "assumed")


def _inferred_temperature(column: Evidence, others: Sequence[Evidence], format_: str) -> Unit:
    """Infer the unit of a temperature that neither the file nor the settings give.

    NOAA's metric values have one decimal. NOAA's whole numbers may be Fahrenheit or tenths.
    """
    if format_ in ("NOAA", "GHCN"):
        if any(has_decimals(c.values, 1) for c in others if c.role in AIR_TEMPERATURES):
            return Unit("C", "the values")
        if not np.isnan(column.values).all():
            raise InDoubt(
                f"NOAA's daily summaries do not state the unit of {column.role}. Say which with "
                "input.units.temperature=F (or C, or 0.1C), in a [[sources]] entry if there are "
                "other files, or use the station's GHCN-Daily .dly file"
            )
    if column.title == "air_temp_0200":  # the Montana Mesonet's, which comes in either system
        raise InDoubt(f"{column.title!r} has no unit. Say which with input.units.temperature")
    usual = observed_elements()[column.role].unit_in(format_)
    if usual and not _is_contradicted(usual, column):
        return Unit(usual, "the format's habit")
    return Unit("C", "assumed")


def _usual_unit(column: Evidence, temperature: Unit | None, format_: str) -> str:
    """Give the unit that a format uses beside this unit of temperature.

    Returns an empty text if the format has none, or if the values contradict that unit.
    """
    observed, systems = observed_elements()[column.role], _SYSTEMS.get(format_, {})
    has_hundredths = column.role == "precip" and has_decimals(column.values, 2)
    is_unknown = temperature is None or (format_ == "NOAA" and temperature.source == "assumed")
    if format_ == "NOAA" and is_unknown:
        # A gauge alone: NOAA has hundredths of an inch, or tenths of a millimetre.
        if column.role != "precip" or not has_decimals(column.values, 1):
            return ""
        return "in" if has_hundredths else "mm"
    scale = conversion_of(temperature.text if temperature else "C", TEMPERATURE)
    system = next((key for t, key in systems.items() if conversion_of(t, TEMPERATURE) == scale), "")
    unit = observed.unit_in(system) or observed.unit_in(format_)
    if _is_contradicted(unit, column) or (format_ == "NOAA" and has_hundredths and unit != "in"):
        return ""
    return unit


def _refuse_guess(column: Evidence, temperature: Unit | None, format_: str) -> None:
    """Raise `InDoubt` unless a column with no unit can safely be taken to have townmet's.

    Radiation is let through, since its place and season can show the unit: see the checks.
    """
    observed = observed_elements()[column.role]
    remedy = f"Say which with input.units.{observed.quantity.name}"
    if not np.nan_to_num(column.values).any():
        return  # zero is zero in any of them
    if format_ in ("NOAA", "GHCN") and observed.unit_in("GHCN").startswith("0.1"):
        raise InDoubt(f"NOAA's daily summaries do not state the unit of {column.title!r}. {remedy}")
    is_own_title = column.title.strip().lower() == column.role
    if not observed.usual_unit and not is_own_title:
        raise InDoubt(f"{column.title!r} has no unit. {remedy}")
    beside_fahrenheit = temperature is not None and unit_key(temperature.text)[:1] == "f"
    is_own = column.title == "precip" and not has_decimals(column.values, 2)
    if column.role == "precip" and beside_fahrenheit and not is_own:
        raise InDoubt(
            f"{column.title!r} has no unit, and beside Fahrenheit it may be inches. "
            f"{remedy}=in (or mm)"
        )


def has_decimals(values: Array, place: int) -> bool:
    """Whether some value has a digit at this decimal place or beyond. Codes do not count."""
    values = values[(np.abs(values) < 999) & ~np.isin(values, np.array(_SMALL_CODES, values.dtype))]
    steps = values.astype(float) * 10 ** (place - 1)
    return bool((np.abs(steps - np.rint(steps)) > 0.01).any())


def _converted(column: Evidence, unit: Unit) -> Array:
    """Convert a column to townmet's unit. Missing-value codes such as -999 become NaN first."""
    values, conversion = column.values, conversion_of(unit.text, _quantity(column)) or Conversion()
    can_be_negative = observed_elements()[column.role].limits[0] < 0
    codes = _LARGE_CODES + [
        code
        for code in _SMALL_CODES
        if conversion.scale >= 0.5 or (code < 0 and not can_be_negative)
    ]
    if conversion.scale == 25.4:
        codes.append(_INCHES_CODE)
    odd = np.flatnonzero((values >= 99) | (values <= -99))
    if len(coded := odd[np.isin(values[odd], np.array(codes, values.dtype))]):
        values = values.copy()
        values[coded] = np.nan
    if conversion == Conversion():
        return values.astype("float32", copy=False)
    with np.errstate(over="ignore"):
        in_own_unit = values.astype(float) * conversion.scale + conversion.offset
        return in_own_unit.round(4).astype("float32")


def _at_2_m(
    column: Evidence, use: ColumnUse, values: Array, format_: str, reading: ReadContext
) -> tuple[ColumnUse, Array]:
    """Bring wind to 2 m from its height in the file, or else the settings, or else the format."""
    if re.search(r"(?i)gust|rafale|max", column.title):
        raise InDoubt(f"{column.title!r} is a gust, which is not the day's mean wind")
    setting, in_title = reading.options.wind_height_m, HEIGHT.search(column.title)
    stated = 2.0 if column.title.lower() == "u2" else column.stated_height_m
    stated = float(in_title[1]) if in_title else stated
    is_own = format_ in ("", "NetCDF") and re.fullmatch(r"(?i)wind\W*(\(.*\))?", column.title)
    usual = 2.0 if is_own else _USUAL_WIND_HEIGHT_M.get(format_)
    if stated is not None and stated >= 0.5:
        height, origin = stated, "stated"
    elif setting is not None:
        height, origin = setting, "set"
    elif usual is not None:
        height, origin = usual, "assumed"
    elif np.isnan(values).all():
        return use, values
    else:
        raise InDoubt(
            f"{column.title!r} does not give the wind's height. Say it with input.wind_height_m; "
            "at airports and most national stations it is 10"
        )
    if height == setting:
        reading.obeyed.add("wind_height_m")
    at_height = use._replace(unit=f"{use.unit} at {height:g} m ({origin})")
    return at_height, wind_at_2_m(values, height).round(4).astype("float32")


# Days


def with_days_settled(records: Records, reading: ReadContext) -> Records:
    """Decide which day each row stands for, or mark the rows as readings within the day.

    A date is only a sign of that day, so the settings come before a format's habit.
    """
    settled = _settled(records, reading)
    if settled.day_settled and settled.rows:
        is_subdaily = settled.is_subdaily
        shift = 0 if is_subdaily else int(np.median(settled.day - records.day))
        reading.findings.settle_days(records.file, shift, is_subdaily)
    return settled


def _settled(records: Records, reading: ReadContext) -> Records:
    shift = reading.options.day_shift
    if are_readings(records):
        reading.obeyed.update(["day_ends", "time_zone"])
        if "precip" in records.values:
            reading.obeyed.add("precip_kind")
        return as_readings(records, reading.findings)
    records = _with_midnights_of_summer_time(records, reading.findings)
    if shift is None and records.stamped_at_end:
        return _on_the_day_summed_up(records)
    if shift is None:
        return records
    day = np.where(records.day == NO_DAY, NO_DAY, records.day + shift)
    return replace(records, day=day.astype("int32"), day_settled=True)


def _with_midnights_of_summer_time(records: Records, findings: Findings) -> Records:
    """Read 23:00 as the next midnight, where daily stamps move between 00:00 and 23:00.

    Such stamps were made on standard time and written on a clock that changes, or the reverse.
    """
    if records.time is None or not (is_early := records.time == 23 * 3600).any():
        return records
    at_midnight = np.isin(records.site, records.site[records.time == 0])
    at_other_times = np.isin(records.site, records.site[(records.time != 0) & ~is_early])
    is_early &= at_midnight & ~at_other_times

    def station_days(day: Array) -> int:
        return len(np.unique(np.c_[records.site, day], axis=0))

    day = (records.day + is_early).astype("int32")
    if not is_early.any() or station_days(day) < station_days(records.day):
        return records
    reason = "stamps move between 00:00 and 23:00 as clocks change; 23:00 is read as the next date"
    records.report(findings, "note", "date", reason, np.flatnonzero(is_early)[:1])
    return replace(records, day=day, time=np.where(is_early, 0, records.time))


def _on_the_day_summed_up(records: Records) -> Records:
    """Date a logger's daily rows by the day that they sum up.

    A logger stamps a row when its period ends, so a row at midnight belongs to the day before.
    """
    if records.time is None or (records.time == 0).all():
        return replace(records, day=records.day - 1, day_settled=True)
    times = np.unique(records.time)
    if len(times) == 1 and times[0] < _NOON_S:
        raise InputError(
            f"{records.file}: "
            f"the logger ends its day at {times[0] // 3600}:{times[0] // 60 % 60:02}, "
            "so most of a row belongs to the day before. Say which day it stands for with "
            "input.day_shift=-1 (or 0)."
        )
    return replace(records, day=records.day - (records.time == 0).astype("int32"), day_settled=True)
