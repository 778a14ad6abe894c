"""The day of each row of a table, and its time of day where it has one."""

import re
from dataclasses import replace

import numpy as np

from townmet.common.arrays import Array
from townmet.common.errors import InputError
from townmet.parsing import dates
from townmet.parsing.cells import Words
from townmet.parsing.dates import NO_DAY
from townmet.parsing.header_search import Header
from townmet.parsing.stamps import Stamps, times_of_day, zone_in_title, zones_in_column
from townmet.parsing.table import Table
from townmet.readers.delimited.titles import titles_with
from townmet.readers.evidence import Reading
from townmet.stations.records import Records

DATE_NUMBERS = ("year", "month", "day", "day_of_year")


def days_of(table: Table, column: Words, reading: Reading) -> Array:
    """`column` holds the table's dates without their times."""
    from_numbers = None
    if all(role in table for role in ("year", "month", "day")):
        year, month, day = (table.numbers(role).values for role in ("year", "month", "day"))
        from_numbers = dates.days_from_parts(year, month, day)
    elif "date" not in table:
        year, number = (table.numbers(role).values for role in ("year", "day_of_year"))
        _refuse_days_of_a_month(table, number, reading)
        return dates.days_from_day_of_year(year, number)
    if from_numbers is not None and "date" not in table:
        return from_numbers
    order = reading.options.date_order
    form = dates.five_digit_form(column, order, table.name) if from_numbers is None else ""
    if form == "yyddd":
        return np.array([dates.day_of_yyddd(text) for text in column.texts], "int32")[column.codes]
    if form == "serial":
        reading.findings.add(
            "note", "date", "dates are read as spreadsheet day numbers", file=table.name
        )
    return dates.parse_days(column, order, table.name, table.lines, from_numbers)


def _refuse_days_of_a_month(table: Table, numbers: Array, reading: Reading) -> None:
    """`Day` beside a year and no month is the day of the year, if some are above 31."""
    column = table.header.columns["day_of_year"]
    is_inferred = column.title in titles_with(reading.options)["day"]
    if is_inferred and not (numbers > 31).any():
        title = table.header.cells[column.at]
        raise InputError(
            f"{table.name} has no column for the month. If {title!r} is the day of the year, say "
            f"so with --set input.columns.day_of_year={title!r}. Else name the month's column with "
            "input.columns.month."
        )


def with_times(records: Records, table: Table, stamps: Stamps, zone_of_format: str) -> Records:
    """A time of day may stand in the date, or in a column of its own."""
    seconds, zones = stamps.seconds, stamps.zones
    if "time" in table and (seconds is None or not seconds.any()):
        seconds, zones = times_of_day(table.words("time"))
        if "minute" in table:
            minutes = np.nan_to_num(table.numbers("minute").values).astype("int32")
            seconds = np.where(seconds < 0, seconds, seconds + 60 * minutes)
    if seconds is None:
        if "temperature" not in table or "tmax" in table or len(stamps.dates.texts) > 1:
            return records
        seconds = np.zeros(records.rows, "int32")  # one reading, whose midnight is left unwritten
    # A row's zone is the one in its stamp, or else in a column for it, or else the table's.
    in_column = zones_in_column(table.words("time_zone"))
    of_table = _zone_above_the_rows(table.header) or zone_of_format
    for others in (in_column, np.full(len(seconds), of_table, object) if of_table else None):
        if others is not None:
            zones = others if zones is None else np.where(zones == "", others, zones)
    return replace(records, time=seconds, zone=zones)


def _zone_above_the_rows(header: Header) -> str:
    """In the title of the time or the date, in the row of units, or in a line above the header."""
    positions = [header.columns[role].at for role in ("time", "date") if role in header.columns]
    texts = [
        row[at] for at in positions for row in (header.cells, header.unit_row) if at < len(row)
    ]
    for line in (" ".join(cells) for cells in header.preamble):
        texts += re.findall(r"(?i)(?:time[ _]?zone\W+|\b(?:times?|dates?)\b.* in )(.{1,24})", line)
    return next(filter(None, map(zone_in_title, texts)), "")


def without_undated_rows(records: Records, table: Table, reading: Reading) -> Records:
    """Rows with values but no date are reported. If most are so, the file is refused."""
    undated = records.day == NO_DAY
    if not undated.any():
        return records
    filled = records.has_value()
    rows = np.flatnonzero(undated & filled)
    texts = table.words("date").at(rows)
    if undated.sum() > len(undated) / 2 and len(rows) > np.count_nonzero(filled & ~undated):
        remedy = "Write dates as YYYY-MM-DD."
        if reading.options.date_order and dates.is_date(texts[0]):
            remedy = f"They are not in the order {reading.options.date_order} of input.date_order."
        if re.fullmatch(r"(\d{4}\W?\d\d?|(\d\d?|[A-Za-z]{3,9})\W+\d{4})", texts[0]):
            remedy = "The rows seem to be months, and townmet needs daily values."
        raise InputError(
            f"{table.name}, line {table.lines[rows[0]]}: {texts[0]!r} is not a date that can be "
            f"read, like most in the file. {remedy}"
        )
    reason = "not a date" + (", or not that of Year, Month and Day" if "year" in table else "")
    records.report(reading.findings, "rejected", "date", reason, rows, value=texts)
    return records.where(~undated)
