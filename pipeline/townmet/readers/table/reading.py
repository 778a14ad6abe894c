"""Tables with a header: townmet's own CSV, ECCC, MSC GeoMet, ACIS, and any other through a column
map.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array
from townmet.common.errors import InputError, some
from townmet.common.files import unguard_text
from townmet.elements.catalogue import observed_elements, quantity_of
from townmet.readers.table.titles import FORMATS, PREAMBLE, titles_with
from townmet.stations.records import Reading, Records, Site, StationList, converted
from townmet.tables.cells import Words
from townmet.tables.dates import NO_DAY, days_from_parts, has_hours, has_serials, parse_days
from townmet.tables.headers import match_header, plain
from townmet.tables.numbers import parse_number
from townmet.tables.sources import Source
from townmet.tables.table import Header, Table, find_header
from townmet.townships.survey import list_townships, township_code

_DATE_PARTS = ("year", "month", "day")
_PLACE = ("lat", "lon", "elevation_m")
# NOAA's attributes are a list, whose second entry names the quality check that a value failed.
_UNUSABLE = re.compile(
    r"[mnyl]|missing|unavailable|invalid|failed|rejected|bad|\w?,[a-z],.*", re.IGNORECASE
)
_ESTIMATED = re.compile("[ef]|estimated|interpolated|filled|modell?ed", re.IGNORECASE)
_ACCUMULATED = re.compile("[af]", re.IGNORECASE)


class UnknownTable(InputError):
    """No line of the file reads as a header."""


def read_delimited(
    source: Source, reading: Reading, lines: Array | None = None
) -> Records | StationList:
    """Observations, or a station list.

    `lines` gives each row's line in the file that it was made from.
    """
    header = _with_coordinates(find_header(source, titles_with(reading.options.columns)))
    reading.mapped.update(_mapped_roles(header, reading))
    roles = header.columns.keys()
    dated = "date" in roles or roles >= set(_DATE_PARTS)
    preamble = _preamble_site(header, source.name)
    named = bool(roles & {"station_id", "name", "township"} or preamble)
    is_list = named and not dated and roles >= {"lat", "lon"} and not roles & {"tmax", "tmin"}
    present = {"station_id": named, "date": dated, "tmax": "tmax" in roles, "tmin": "tmin" in roles}
    missing = [role for role, found in present.items() if not found]
    if missing and not is_list:
        raise _lacking(source.name, header, missing)
    table = Table.read(
        source, header, [*observed_elements(), *_DATE_PARTS], reading.options.decimal
    )
    if lines is not None:
        table = replace(table, lines=lines[table.lines - 2])
    if len(table.lines) > limits.ROWS:
        raise InputError(f"{source.name} has more rows than the limit of {limits.ROWS:,}.")
    for line, cells in table.ragged:
        reason = f"the row has {len(cells)} cells, the header {len(header.cells)}"
        reading.findings.add(
            "rejected", "row", reason, file=table.name, line=line, value=cells[0][:60]
        )
    sites, site = (
        ([preamble], np.zeros(len(table.lines), "int32")) if preamble else _sites(table, reading)
    )
    if is_list and len(site) > 3 * len(sites) and all(site.id or site.name for site in sites):
        raise _lacking(source.name, header, missing)  # observations after all, under unknown titles
    if is_list:
        return StationList(table.name, [site for site in sites if site.id or site.name])
    kind, used = _format(header), {column.at for column in header.columns.values()}
    if kind == "NOAA daily summaries" and not (
        header.columns["tmax"].unit or _default_unit(table, "tmax", reading)
    ):
        raise InputError(
            f"{table.name} holds NOAA's daily summaries, which do not state their unit. "
            "Say which with --set "
            "input.units.temperature=0.1C (or C, or F), or use the station's GHCN-Daily .dly file."
        )
    ignored = [
        title
        for at, title in enumerate(header.cells)
        if kind == "table" and at not in used and title.strip()
    ]
    records = Records(
        table.name, kind, sites, site, _days(table, site, reading), table.lines, {}, tuple(ignored)
    )
    for variable in observed_elements():
        if variable in table:
            _read_variable(table, variable, records, reading)
    return _identified_and_dated(table, records, reading)


def _lacking(file: str, header: Header, missing: list[str]) -> InputError:
    return (InputError if len(missing) < 3 else UnknownTable)(
        f"{file} has no column for {', '.join(missing)}. Its header reads: "
        f"{some([repr(cell[:40]) for cell in header.cells], 8)}. "
        "If it has them under other titles, name "
        f'them, as in --set input.columns.{missing[-1]}="TITLE". '
        "A station list needs station_id, lat and lon."
    )


def _with_coordinates(header: Header) -> Header:
    """GeoMet's x and y are its coordinates: its LATITUDE and LONGITUDE, where present,
    are coded.
    """
    columns = {role: column for role, column in header.columns.items() if role not in ("x", "y")}
    if header.columns.keys() >= {"geomet", "x", "y"}:
        columns |= {"lon": header.columns["x"], "lat": header.columns["y"]}
    return header._replace(columns=columns)


def _format(header: Header) -> str:
    if "geomet" in header.columns:
        return "MSC GeoMet"
    if "township" in header.columns and "station_id" not in header.columns:
        return "ACIS township"
    if "tmaxattributes" in map(plain, header.cells):
        return "NOAA daily summaries"
    title = plain(header.cells[header.columns["tmax"].at])
    return next((name for start, name in FORMATS.items() if title.startswith(start)), "table")


def _preamble_site(header: Header, file: str) -> Site | None:
    if header.columns.keys() & {"station_id", "name", "township"}:
        return None
    pairs = [row for row in header.preamble if len(row) >= 2]
    found = match_header([row[0] for row in pairs], PREAMBLE)
    cells = {role: pairs[column.at][1].strip() for role, column in found.items()}
    if not cells.get("station_id") and not cells.get("name"):
        return None
    numbers = [parse_number(cells.get(role, ""), None, False) for role in _PLACE]
    if None in numbers:
        raise InputError(
            f"{file}: the station's {_PLACE[numbers.index(None)]} above the header is not a number."
        )
    return Site(
        cells.get("station_id", ""), cells.get("name", ""), *np.array(numbers, float).tolist()
    )


def _sites(table: Table, reading: Reading) -> tuple[list[Site], Array]:
    """The distinct combinations of id, name and place, and which of them each row has."""
    by_township = "station_id" not in table and "name" not in table
    columns = {role: table.words(role) for role in ("name", *_PLACE)}
    columns["station_id"] = table.words("township" if by_township else "station_id")
    site, count = columns["station_id"].codes, len(columns["station_id"].texts)
    for role in ("name", *_PLACE):
        if (size := len(columns[role].texts)) > 1:
            site, distinct = pd.factorize(site.astype("int64") * size + columns[role].codes)
            count = len(distinct)
    if count > limits.STATIONS:
        raise InputError(
            f"{table.name} has {count:,} stations or places; the limit is {limits.STATIONS:,}."
        )
    example = np.zeros(count, "int32")
    example[site[::-1]] = np.arange(len(site) - 1, -1, -1, dtype="int32")
    ids, names = (
        [unguard_text(text) for text in columns[role].at(example)]
        for role in ("station_id", "name")
    )
    place = []
    for role in _PLACE:
        parsed = np.array(table.parse(role, columns[role]), object)[columns[role].codes[example]]
        for k in np.flatnonzero([cell is None for cell in parsed]):
            text = columns[role].at(example[k])
            if plain(text) != plain(table.header.cells[table.header.columns[role].at]):
                where = {
                    "file": table.name,
                    "line": table.lines[example[k]],
                    "station": ids[k] or names[k],
                }
                reading.findings.add(
                    "rejected", "number", "not a number", variable=role, value=text, **where
                )
        place.append(parsed.astype(float))
    place[2][np.isin(place[2], (-999, -999.9, -9999, 9999))] = np.nan
    place[2] *= table.conversion("elevation_m", _default_unit(table, "elevation_m", reading))[0]
    sites = [
        Site(*cells) for cells in zip(ids, names, *(array.tolist() for array in place), strict=True)
    ]
    return _at_centres(sites) if by_township and "lat" not in table else sites, site.astype(
        "int32", copy=False
    )


def _at_centres(sites: list[Site]) -> list[Site]:
    centres = list_townships()[["lat", "lon", "elevation"]]
    codes = [township_code(site.id) or "" for site in sites]
    found = centres.reindex(codes).to_numpy().tolist()
    return [
        Site(code or site.id, "", *place)
        for site, code, place in zip(sites, codes, found, strict=True)
    ]


def _days(table: Table, site: Array, reading: Reading) -> Array:
    known = None
    if all(part in table for part in _DATE_PARTS):
        known = days_from_parts(*(table.numbers(part).values for part in _DATE_PARTS))
        if "date" not in table:
            return known
    dates = table.words("date")
    if has_hours(dates, site):
        raise InputError(
            f"{table.name} has several times a day. townmet needs one row a day for each station."
        )
    if known is None and has_serials(dates):
        reading.findings.add(
            "note", "date", "dates are read as spreadsheet day numbers", file=table.name
        )
    return parse_days(dates, reading.options.date_order, table.name, table.lines, known)


def _mapped_roles(header: Header, reading: Reading) -> set[str]:
    """The roles whose title in the column map this header has."""
    return set(
        match_header(
            header.cells, {role: [title] for role, title in reading.options.columns.items()}
        )
    )


def _default_unit(table: Table, role: str, reading: Reading) -> str:
    """The unit from the settings.

    Beside a mapped title, it holds only for the files that have that title.
    """
    mapped = {str(key): title for key, title in reading.options.columns.items()}.get(role)
    if mapped and role not in _mapped_roles(table.header, reading):
        return ""
    return next(
        (
            unit
            for key, unit in reading.options.units.items()
            if (q := quantity_of(role)) and key == q.name
        ),
        "",
    )


def _read_variable(table: Table, variable: str, records: Records, reading: Reading) -> None:
    values, unreadable, texts = table.numbers(variable, "float32")
    trace = np.array(
        [variable == "precip" and text.lower() in ("t", "tr", "trace") for text in texts], bool
    )
    values[unreadable[trace]] = 0
    records.values[variable] = converted(
        values, *table.conversion(variable, _default_unit(table, variable, reading))
    )
    told = ~trace & (records.day[unreadable] != NO_DAY)
    cells = np.array(texts, object)[told]
    if variable in ("tmax", "tmin") and len(cells) > max(
        2, int(np.count_nonzero(~np.isnan(values)))
    ):
        line = table.lines[unreadable[told][0]]
        raise InputError(
            f"{table.name}, line {line}: "
            f"{variable} {cells[0]!r} is not a number, like most of them."
        )
    records.report(
        reading.findings, "rejected", "number", "not a number", unreadable[told], variable, cells
    )
    if f"{variable}_flag" in table:
        flags = table.words(f"{variable}_flag")
        rules = {_UNUSABLE: "the source marks it missing or failed"}
        if variable == "precip":
            rules[_ACCUMULATED] = "the source marks it a total of several days"
        if not reading.options.use_estimated:
            rules[_ESTIMATED] = "the source marks it estimated"
        for pattern, reason in rules.items():
            records.leave_out(reading.findings, variable, _matches(flags, pattern), "flag", reason)


def _matches(column: Words, pattern: re.Pattern[str]) -> Array:
    return np.array([bool(pattern.fullmatch(text)) for text in column.texts])[column.codes]


def _identified_and_dated(table: Table, records: Records, reading: Reading) -> Records:
    """Without the rows that name no station or no day.

    Empty rows and repeated headers go unreported.
    """
    nameless = np.array([not (site.id or site.name) for site in records.sites])[records.site]
    undated = records.day == NO_DAY
    if not (nameless.any() or undated.any()):
        return records
    dates, filled = table.words("date"), records.has_value()
    rows = np.flatnonzero(undated & filled)
    if undated.sum() > len(undated) / 2 and len(rows) > np.count_nonzero(filled & ~undated):
        raise InputError(
            f"{table.name}, line {table.lines[rows[0]]}: "
            f"{dates.at(rows[0])!r} is not a date that can be read, "
            "like most in the file. Write dates as YYYY-MM-DD, or check input.date_order."
        )
    reason = "not a date" + (", or not that of Year, Month and Day" if "year" in table else "")
    records.report(reading.findings, "rejected", "date", reason, rows, value=dates.at(rows))
    rows = np.flatnonzero(nameless & ~undated & filled)
    records.report(reading.findings, "rejected", "row", "the row names no station", rows)
    return records.where(~undated & ~nameless)
