"""Tables that cannot be read, each named for what it is."""

import re

from townmet.common.errors import InputError, some
from townmet.elements.registry import TEMPERATURES
from townmet.parsing.dates import is_date
from townmet.parsing.header_search import Header, rows_under
from townmet.parsing.numbers import parse_number
from townmet.parsing.stamps import split_stamp
from townmet.parsing.unpacking import Source
from townmet.readers.delimited.roles import (
    STATION_ROLES,
    has_date,
    has_values,
    is_mapped,
    unused_titles,
)
from townmet.readers.evidence import Reading
from townmet.readers.subdaily import are_readings
from townmet.settings.model import InputSettings
from townmet.stations.records import DAY_ENDS_REMEDY, Records

# Titles that may be a temperature under another name.
_LIKE = {
    "tmax": r"max|high|\bhi\b|^tx\b",
    "tmin": r"min|low|\blo\b|^tn\b",
    "either": r"temp|^t_?(mean|avg|air|m)\b|°[cf]|\(([cf]|deg ?[cf])\)",
}
_NOT_TEMPERATURE = r"wind|gust|hum|\brh|rain|prec|prcp|snow|flow|flag|attrib"
_IF_HOURS = " Readings within the day need input.day_ends and input.columns.temperature."
# Formats that are known, by a pattern near their start, but not read.
_NOT_READ = {
    rb"STN--- +WBAN +YEARMODA": (
        "NOAA's Global Summary of the Day in its old .op form, which townmet does not read. "
        "Download the same station and year as CSV"
    ),
    rb"\A[12]\d{3}( \d\d){3}( +-?\d+){8}\n": (
        "NOAA's ISD-Lite, which townmet does not read: it has no header and no station. Download "
        "the station's Local Climatological Data as CSV"
    ),
    rb"(?i)(MONTHLY|ANNUAL) CLIMATOLOGICAL SUMMARY": (
        "a weather station's printed summary, as Davis WeatherLink and WeeWX write it, which "
        "townmet does not read. Export the station's data as CSV instead"
    ),
}


class UnknownTable(InputError):
    """No line of the file reads as a header."""


def refuse_known_unreadable(source: Source) -> None:
    for sign, message in _NOT_READ.items():
        if re.search(sign, source.data[:1000]):
            raise InputError(f"{source.name} is {message}.")


def refuse_if_lacking(source: Source, header: Header, reading: Reading) -> None:
    """Stop unless the table has dates and values, and no temperature under an unknown title.

    A gauge may have no temperatures. By mapping one of its other elements, the user has said so.
    """
    columns = header.columns
    unused = [title.lower() for title in unused_titles(header)]
    unused = [title for title in unused if not re.search(_NOT_TEMPERATURE, title)]
    has_others = columns.keys() & {"value", "temperature"}
    absent = [name for name in TEMPERATURES if name not in columns and not has_others]
    signs = [_LIKE[name] for name in absent] + [_LIKE["either"]] * (len(absent) == 2)
    overlooked = any(re.search(sign, title) for sign in signs for title in unused)
    mapped = {role: column for role, column in columns.items() if is_mapped(role, header, reading)}
    is_gauge = len(absent) == 2 and has_values(mapped)
    if not has_values(columns) or (overlooked and not is_gauge):
        if len(absent) == 2 and _has_several_times_a_day(source, header):
            if reading.options.day_ends is None:
                raise InputError(f"{source.name}: its rows seem to be hours. {DAY_ENDS_REMEDY}")
            absent = ["temperature"]
        raise lacking(source.name, header, absent, reading.options)
    if not has_date(columns):
        raise lacking(source.name, header, [], reading.options)


def refuse_long_table_if_lacking(records: Records, unused: list[str], reading: Reading) -> None:
    """The same for a table with a row for each value, whose `unused` labels were not understood."""
    role = "temperature" if are_readings(records) else "tmax"
    if not records.values and not records.doubts:
        raise InputError(
            f"{records.file} is a long table with no element that townmet knows: it has "
            f'{", ".join(unused[:8])}. Name them, as in --set input.columns.{role}="LABEL".'
        )
    is_gauge = any(f"columns.{name}" in reading.obeyed for name in records.values)
    if records.values.keys() & {*TEMPERATURES, "temperature"} or is_gauge:
        return
    for label in unused:
        is_other = re.search(f"{_NOT_TEMPERATURE}|soil|dew|ground|water", label.lower())
        if re.search(_LIKE["either"], label.lower()) and not is_other:
            hours = "" if reading.options.day_ends or records.time is None else _IF_HOURS
            raise InputError(
                f"{records.file} has no temperature under a label that townmet knows. If {label!r} "
                f"is one, name it, as in --set input.columns.{role}={label!r}.{hours} If the file "
                "is a gauge's, name its precipitation with input.columns.precip."
            )


def _has_several_times_a_day(source: Source, header: Header) -> bool:
    roles = ("date", "year", "month", "day", "day_of_year", "time")
    positions = [header.columns[role].at for role in roles if role in header.columns]
    rows = [row for row in rows_under(source, header) if len(row) > max(positions, default=0)]
    stamps = {tuple(row[at] for at in positions) for row in rows}
    of_the_date = slice(-1 if "time" in header.columns else None)
    days = {tuple(split_stamp(cell)[0] for cell in stamp[of_the_date]) for stamp in stamps}
    return len(stamps) > 1.5 * len(days)


def lacking(file: str, header: Header, elements: list[str], options: InputSettings) -> InputError:
    missing = elements if has_date(header.columns) else ["date", *elements]
    titles = some([repr(cell[:40]) for cell in header.cells], 8)
    is_unknown = len(missing) == 3 or (
        len(missing) == 2 and not header.columns.keys() & STATION_ROLES
    )
    cells = [cell for text in header.cells for cell in text.split()]
    if sum(parse_number(cell, None, False) is not None for cell in cells) > max(2, len(cells) / 2):
        return UnknownTable(
            f"{file} has no line of titles: it begins {titles}. Add one above the rows, such as "
            "station_id,date,tmax,tmin."
        )
    if given := [role for role in missing if role in options.columns]:
        remedy = (
            f"The title given for {given[0]}, {options.columns[given[0]]!r}, is not among them."
        )
    else:
        flags = " ".join(f'--set input.columns.{role}="TITLE"' for role in missing)
        remedy = f"If it has them under other titles, name them, as in {flags}."
    return (UnknownTable if is_unknown else InputError)(
        f"{file} has no column for {', '.join(missing)}. Its header reads: {titles}."
        f"{_layout(header)} {remedy} A station list needs station_id, lat and lon."
    )


def _layout(header: Header) -> str:
    """A sentence on a layout that is not read."""
    unused, roles = unused_titles(header), header.columns.keys()
    remedy = "which townmet does not read: it needs a row for each station and day."
    if sum(map(is_date, unused)) >= 3:
        return f" It has a column for each date, {remedy}"
    if (
        sum(bool(re.fullmatch(r"(?i)(d|day|value|x)?[ _]?[0-3]?\d", title)) for title in unused)
        >= 28
    ):
        return f" It has a column for each day of the month, {remedy}"
    if sum(bool(re.match(r"(?i)(jan|mar|jun|sep|oct|nov)", title)) for title in unused) >= 6:
        return f" It has a column for each month, {remedy}"
    if roles >= {"year", "month"} and not has_date(header.columns):
        return " Its rows seem to be months. townmet needs daily values."
    like_element = "|".join([*_LIKE.values(), _NOT_TEMPERATURE])
    if (
        has_date(header.columns)
        and not roles & STATION_ROLES
        and not has_values(header.columns)
        # Places have names, or ids with digits. Two or three letters are an element's code.
        and sum(len(title) > 3 and not re.search(like_element, title.lower()) for title in unused)
        > len(unused) / 2
        and len(unused) > 1
    ):
        return f" It may have a column for each station, {remedy}"
    return ""
