"""Tables that cannot be read, each named for what it is."""

import re
from collections.abc import Collection

from townmet.common.errors import InputError, some
from townmet.elements.table import TEMPERATURES
from townmet.readers.table.roles import STATION_ROLES, has_date, has_values, unused_titles
from townmet.tables.dates import is_date
from townmet.tables.header_search import Header

# Titles that may be a temperature under another name.
_LIKE = {
    "tmax": r"max|high|\bhi\b|^tx\b",
    "tmin": r"min|low|\blo\b|^tn\b",
    "either": r"temp|^t_?(mean|avg|air|m)\b|°[cf]|\(([cf]|deg ?[cf])\)",
}
_NOT_TEMPERATURE = r"wind|gust|hum|\brh|rain|prec|prcp|snow|flow|flag|attrib"


class UnknownTable(InputError):
    """No line of the file reads as a header."""


def refuse_if_lacking(file: str, header: Header, mapped: Collection[str]) -> None:
    """Stop unless the table has dates and values, and no temperature under an unknown title.

    A gauge may have no temperatures. With one of `mapped` for its values, the user has said so.
    """
    columns = header.columns
    unused = [title.lower() for title in unused_titles(header)]
    unused = [title for title in unused if not re.search(_NOT_TEMPERATURE, title)]
    absent = [name for name in TEMPERATURES if name not in columns and "value" not in columns]
    signs = [_LIKE[name] for name in absent] + [_LIKE["either"]] * (len(absent) == 2)
    overlooked = any(re.search(sign, title) for sign in signs for title in unused)
    is_gauge = len(absent) == 2 and has_values({r: c for r, c in columns.items() if r in mapped})
    if not has_values(columns) or (overlooked and not is_gauge):
        raise lacking(file, header, absent)
    if not has_date(columns):
        raise lacking(file, header, [])


def lacking(file: str, header: Header, elements: list[str]) -> InputError:
    missing = elements if has_date(header.columns) else ["date", *elements]
    titles = some([repr(cell[:40]) for cell in header.cells], 8)
    is_unknown = len(missing) == 3 or (
        len(missing) == 2 and not header.columns.keys() & STATION_ROLES
    )
    return (UnknownTable if is_unknown else InputError)(
        f"{file} has no column for {', '.join(missing)}. Its header reads: "
        f"{titles}.{_layout(header)} "
        "If it has them under other titles, name them, as in --set "
        f'input.columns.{missing[-1]}="TITLE". '
        "A station list needs station_id, lat and lon."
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
    if (
        has_date(header.columns)
        and not roles & STATION_ROLES
        and not has_values(header.columns)
        and len(unused) > 1
    ):
        return f" It may have a column for each station, {remedy}"
    return ""
