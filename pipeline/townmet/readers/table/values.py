"""The elements' values from a table, wide or long: their numbers, units and flags."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements, quantity_of
from townmet.elements.table import TEMPERATURES
from townmet.elements.units import TEMPERATURE, unit_key
from townmet.readers.context import Reading
from townmet.readers.flags import LEAST_COMPLETE_PERCENT, Verdict, apply_flags
from townmet.readers.table import noaa
from townmet.readers.table.roles import is_mapped
from townmet.readers.table.titles import titles_with
from townmet.readers.units import Unit, UnitInDoubt, converted, unit_of
from townmet.stations.records import ColumnUse, Records
from townmet.tables.dates import NO_DAY
from townmet.tables.headers import Column, Titles, match_header
from townmet.tables.table import Numbers, Table, conversion


class _Series(NamedTuple):
    """An element as the file has it: a column, or a long table's rows of one label and unit."""

    element: str
    role: str  # of the column that holds it
    title: str
    numbers: Numbers
    unit: Unit
    mapped: bool


def read_values(
    table: Table, format_: str, records: Records, reading: Reading
) -> tuple[list[ColumnUse], list[str]]:
    """Fill in `records.values`. Gives how each was understood, and a long table's unused labels.

    An element whose unit is in doubt is left unread, with the reason in `records.doubts`. For a
    temperature or a mapped column, that stops the work.
    """
    is_long = "value" in table
    found = list((_rows_by_label if is_long else _columns)(table, format_, reading))
    uses = []
    for series in found:
        try:
            unit = _settled_unit(series, found, format_)
            to_own_unit = conversion(series.element, unit.text, table.name)
        except (UnitInDoubt, InputError) as doubt:
            message = str(doubt) if isinstance(doubt, InputError) else f"{table.name}: {doubt}."
            if series.element in TEMPERATURES or series.mapped:
                raise InputError(message) from None
            records.doubts[series.element] = message
            continue
        values = converted(_readable(series, table, records, reading), to_own_unit)
        if series.element in records.values:
            values = np.where(np.isnan(values), records.values[series.element], values)
        records.values[series.element] = values
        uses.append(ColumnUse(series.title, series.element, *unit))
    for name, role in {series.element: series.role for series in found}.items():
        if name in records.values:
            _leave_out_flagged(table, name, role, format_, records, reading)
    if format_ == "Daymet" and "rs" in records.values:
        _spread_over_the_day(table, records)
    labels = set(table.words("element").texts) - {series.title for series in found} - {""}
    return uses, sorted(labels)


def _columns(table: Table, format_: str, reading: Reading) -> Iterator[_Series]:
    for name in observed_elements():
        if name in table:
            column, mapped = table.header.columns[name], is_mapped(name, table.header, reading)
            unit = unit_of(name, column.unit, format_, reading, mapped)
            title = table.header.cells[column.at]
            yield _Series(name, name, title, table.numbers(name, "float32"), unit, mapped)


def _rows_by_label(table: Table, format_: str, reading: Reading) -> Iterator[_Series]:
    labels, units = table.words("element"), table.words("value_unit")
    values, unreadable, texts = table.numbers("value", "float32")
    titles = titles_with(reading.options.columns, "GHCN" if format_ == "NOAA" else format_)
    for name, label in _labels_of_elements(labels.texts, titles):
        mapped = label.title == reading.options.columns.get(name)
        reading.obeyed.update([f"columns.{name}"] * mapped)
        of_label = labels.codes == label.at
        for code in np.unique(units.codes[of_label]):
            rows = of_label & (units.codes == code)
            own_texts = [text for row, text in zip(unreadable, texts, strict=True) if rows[row]]
            numbers = Numbers(
                np.where(rows, values, np.nan), unreadable[rows[unreadable]], own_texts
            )
            stated = units.texts[code] or label.unit or table.header.columns["value"].unit
            unit = unit_of(name, stated, format_, reading, mapped)
            yield _Series(name, "value", labels.texts[label.at], numbers, unit, mapped)


def _labels_of_elements(labels: list[str], titles: Titles) -> Iterator[tuple[str, Column]]:
    """Each element's best title among the labels, in all the spellings that it comes in."""
    for name, claims in match_header(labels, {n: titles[n] for n in observed_elements()}).items():
        for at, label in enumerate(labels):
            for claim in match_header([label], {name: [claims[0].title]}).get(name, []):
                yield name, claim._replace(at=at)


def _settled_unit(series: _Series, others: list[_Series], format_: str) -> Unit:
    """townmet's own unit is assumed only where nothing speaks against it."""
    units = {other.element: other.unit for other in others}
    is_dew_point = series.element not in TEMPERATURES and quantity_of(series.element) is TEMPERATURE
    if is_dew_point and "tmax" in units and series.unit.source != "the file" and format_ != "NOAA":
        return units["tmax"]
    if series.unit.source != "assumed" and not (is_dew_point and format_ == "NOAA"):
        return series.unit
    if format_ == "NOAA":
        system = noaa.system_of({other.element: other.numbers.values for other in others}, units)
        return noaa.unit_in(system, series.element, series.numbers.values)
    observed = observed_elements()[series.element]
    if not observed.usual_unit and series.title.strip().lower() != series.element:
        raise UnitInDoubt(
            f"{series.title!r} has no unit. Say which with input.units.{observed.quantity.name}"
        )
    in_fahrenheit = any(
        unit_key(units[name].text)[:1] == "f" for name in units.keys() & TEMPERATURES
    )
    # `precip` is townmet's own title, and in mm unless its values speak against that.
    is_own = series.title == "precip" and not noaa.has_decimals(series.numbers.values, 2)
    if series.element == "precip" and in_fahrenheit and not is_own:
        raise UnitInDoubt(
            f"{series.title!r} has no unit, and beside Fahrenheit it may be inches. "
            "Say which with input.units.precip=in (or mm)"
        )
    return series.unit


def _readable(series: _Series, table: Table, records: Records, reading: Reading) -> Array:
    """The numbers, with a trace of precipitation as zero. Other text is reported."""
    values, unreadable, texts = series.numbers
    if not len(unreadable):
        return values
    is_trace = np.isin(np.char.lower(texts), ("t", "tr", "trace")) & (series.element == "precip")
    values[unreadable[is_trace]] = 0
    faulty = ~is_trace & (records.day[unreadable] != NO_DAY)
    rows, cells = unreadable[faulty], np.array(texts, object)[faulty]
    if series.element in TEMPERATURES and len(rows) > max(
        2, int(np.count_nonzero(~np.isnan(values)))
    ):
        raise InputError(
            f"{table.name}, line {table.lines[rows[0]]}: {series.element} {cells[0]!r} is not a "
            "number, like most of them."
        )
    records.report(
        reading.findings, "rejected", "number", "not a number", rows, series.element, cells
    )
    return values


def _leave_out_flagged(
    table: Table, name: str, role: str, format_: str, records: Records, reading: Reading
) -> None:
    estimated = np.zeros(len(records.day), bool)
    if f"{role}_flag" in table:
        estimated = apply_flags(records, name, table.words(f"{role}_flag"), format_, reading)
    if f"{role}_completeness" in table:
        partial = table.numbers(f"{role}_completeness").values < LEAST_COMPLETE_PERCENT
        reason = Verdict.PART_OF_DAY.value  # an estimate stands for the whole day
        records.leave_out(reading.findings, name, partial & ~estimated, "flag", reason)


def _spread_over_the_day(table: Table, records: Records) -> None:
    """Daymet's radiation is a mean over the daylight alone."""
    if "day_length" in table:
        records.values["rs"] *= table.numbers("day_length", "float32").values / SECONDS_A_DAY
    else:
        del records.values["rs"]
        records.doubts["rs"] = f"{table.name}: Daymet's srad needs its column dayl beside it."
