"""The elements' values from a table, wide or long: their numbers, units and flags."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from townmet.common.arrays import Array
from townmet.common.days import SECONDS_A_DAY
from townmet.common.errors import InputError
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import LEAST_COMPLETE
from townmet.elements.units import is_amount
from townmet.parsing.dates import NO_DAY
from townmet.parsing.headers import Column, Titles, match_header
from townmet.parsing.table import Numbers, Table
from townmet.readers.delimited.header import SECOND_WIND, is_mapped
from townmet.readers.delimited.publishers import TableFormat, titles_with
from townmet.readers.evidence import AIR_TEMPERATURES, Evidence, ReadContext, read_columns
from townmet.readers.flags import Verdict, apply_flags
from townmet.stations.records import ColumnUse, Records


class _Series(NamedTuple):
    """An element as the file has it: a column, or a long table's rows of one label and unit."""

    evidence: Evidence
    role: str  # of the column that holds it
    unreadable: Array  # rows
    texts: list[str]  # what those rows hold


def read_values(
    table: Table, format_: TableFormat, records: Records, reading: ReadContext
) -> tuple[list[ColumnUse], list[str]]:
    """Fill in `records.values`. Gives how each was understood, and a long table's unused labels."""
    is_long = "value" in table
    found = list(
        _rows_by_label(table, format_, reading)
        if is_long
        else _columns(table, format_, records, reading)
    )
    uses = []
    columns = [series.evidence for series in found]
    for number, use, values in read_columns(columns, format_.key, records, reading):
        alone = replace(records, values={use.role: values})
        _report_unreadable(found[number], alone, reading)
        _leave_out_flagged(table, use.role, found[number].role, format_.key, alone, reading)
        # Of two series for one element, the second fills the gaps of the first.
        first = records.values.setdefault(use.role, values)
        if first is not values:
            np.copyto(first, values, where=np.isnan(first))
        uses.append(use)
        if use.role == "rs" and (format_.key == "Daymet" or "day_length" in table):
            _spread_over_the_day(table, use, records)
    labels = set(table.words("element").texts) - {column.title for column in columns} - {""}
    return uses, sorted(labels)


def _columns(
    table: Table, format_: TableFormat, records: Records, reading: ReadContext
) -> Iterator[_Series]:
    roles = {name: name for name in observed_elements()} | {SECOND_WIND: "wind"}
    for role in [role for role in roles if role in table]:
        column, numbers = table.header.columns[role], table.numbers(role, "float32")
        if format_.key == "KNMI" and role == "precip":
            numbers.values[numbers.values == -1] = 0  # its code for a trace
        if format_.key == "LCD":
            numbers = _with_suspect_values(numbers, roles[role], records, reading)
        evidence = Evidence(
            roles[role],
            table.header.cells[column.at],
            numbers.values,
            column.unit,
            is_mapped(role, table.header, reading),
            format_.key == "NOAA" and table.is_padded(role),
            format_.wind_height_m,
        )
        yield _series(evidence, role, numbers.unreadable, numbers.texts)


def _with_suspect_values(
    numbers: Numbers, name: str, records: Records, reading: ReadContext
) -> Numbers:
    """Read and report values that NOAA's Local Climatological Data marks as suspect with an `s`."""
    texts = np.array(numbers.texts, object)
    is_marked = np.array([bool(re.fullmatch(r"(-?\d+\.?\d*|T)s", text)) for text in texts], bool)
    rows = numbers.unreadable[is_marked]
    numbers.values[rows] = [float(text[:-1].replace("T", "0")) for text in texts[is_marked]]
    reason = "the source marks it suspect; the value is used"
    records.report(reading.findings, "suspect", "flag", reason, rows, name, texts[is_marked])
    return Numbers(numbers.values, numbers.unreadable[~is_marked], texts[~is_marked].tolist())


def _rows_by_label(table: Table, format_: TableFormat, reading: ReadContext) -> Iterator[_Series]:
    labels, units = table.words("element"), table.words("value_unit")
    values, unreadable, texts = table.numbers("value", "float32")
    for name, label in _labels_of_elements(labels.texts, titles_with(reading.options, format_.key)):
        mapped = label.title == reading.options.columns.get(name)
        if mapped:
            reading.obeyed.add(f"columns.{name}")
        of_label = labels.codes == label.at
        for code in np.unique(units.codes[of_label]):
            rows = of_label & (units.codes == code)
            own_texts = [text for row, text in zip(unreadable, texts, strict=True) if rows[row]]
            stated = units.texts[code] or label.unit or table.header.columns["value"].unit
            own = np.where(rows, values, np.nan)
            evidence = Evidence(name, labels.texts[label.at], own, stated, mapped)
            yield _series(evidence, "value", unreadable[rows[unreadable]], own_texts)


def _series(evidence: Evidence, role: str, unreadable: Array, texts: list[str]) -> _Series:
    """Make an element's series, in which a trace of precipitation is zero."""
    if evidence.role != "precip" or not texts:
        return _Series(evidence, role, unreadable, texts)
    is_trace = np.isin(np.char.lower(texts), ("t", "tr", "trace"))
    evidence.values[unreadable[is_trace]] = 0
    return _Series(evidence, role, unreadable[~is_trace], np.array(texts)[~is_trace].tolist())


def _labels_of_elements(labels: list[str], titles: Titles) -> Iterator[tuple[str, Column]]:
    """Each element's best title among the labels, in all the spellings that it comes in."""
    for name, claims in match_header(
        labels, {n: titles[n] for n in observed_elements() if n in titles}
    ).items():
        for at, label in enumerate(labels):
            for claim in match_header([label], {name: [claims[0].title]}).get(name, []):
                yield name, claim._replace(at=at)


def _report_unreadable(series: _Series, records: Records, reading: ReadContext) -> None:
    name, dated = series.evidence.role, records.day[series.unreadable] != NO_DAY
    rows, cells = series.unreadable[dated], np.array(series.texts, object)[dated]
    if not len(rows):
        return
    readable = int(np.count_nonzero(~np.isnan(series.evidence.values)))
    if name in AIR_TEMPERATURES and len(rows) > max(2, readable):
        raise InputError(
            f"{records.file}, line {records.line[rows[0]]}: {name} {cells[0]!r} is not a number, "
            "like most of them."
        )
    records.report(reading.findings, "rejected", "number", "not a number", rows, name, cells)


def _leave_out_flagged(
    table: Table, name: str, role: str, format_: str, records: Records, reading: ReadContext
) -> None:
    estimated = np.zeros(len(records.day), bool)
    if f"{role}_flag" in table:
        estimated = apply_flags(records, name, table.words(f"{role}_flag"), format_, reading)
    if f"{role}_completeness" in table:
        partial = table.numbers(f"{role}_completeness").values < 100 * LEAST_COMPLETE
        reason = Verdict.PART_OF_DAY.value  # an estimate stands for the whole day
        records.leave_out(reading.findings, name, partial & ~estimated, "flag", reason)


def _spread_over_the_day(table: Table, use: ColumnUse, records: Records) -> None:
    """Convert Daymet's radiation, a mean over daylight, to the total of the day."""
    if is_amount(use.unit, observed_elements()["rs"].quantity) or "/d" in use.unit:
        return  # someone has made it the day's total
    if "day_length" in table:
        length = table.numbers("day_length", "float32").values
        records.values["rs"] *= length / (SECONDS_A_DAY if (length > 24).any() else 24)
    else:
        del records.values["rs"]
        records.doubts["rs"] = f"{table.name}: Daymet's srad needs its column dayl beside it."
