"""Reading a table with a header: each row's station and day. Start with `read_table`."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from townmet.common import limits
from townmet.common.arrays import Array, first_rows
from townmet.common.errors import InputError
from townmet.common.files import unguard_text
from townmet.elements.catalogue import observed_elements
from townmet.elements.registry import TEMPERATURES
from townmet.elements.units import unit_key
from townmet.parsing import dates
from townmet.parsing.cells import TextColumn
from townmet.parsing.dates import (
    NO_DAY,
    Stamps,
    is_date,
    plain_days,
    split_stamps,
    times_of_day,
    zone_in_title,
    zones_in_column,
)
from townmet.parsing.headers import (
    Header,
    Titles,
    find_header,
    match_header,
    plain,
    spaces_as_tabs,
)
from townmet.parsing.numbers import parse_number
from townmet.parsing.sources import FileBytes, names_of
from townmet.parsing.table import Table, conversion, header_of_frame
from townmet.readers.delimited.header import (
    SECOND_WIND,
    STATION_ROLES,
    has_date,
    has_values,
    is_mapped,
    lacking,
    parts_of,
    refuse_if_lacking,
    refuse_long_table_if_lacking,
    understand,
    unused_titles,
)
from townmet.readers.delimited.publishers import GHCN_ID, PREAMBLE, TableFormat, titles_with
from townmet.readers.delimited.values import read_values
from townmet.readers.evidence import Evidence, ReadContext, read_elevation_unit
from townmet.readers.row_times import are_readings, refuse_unreadable_times
from townmet.stations.findings import Findings
from townmet.stations.records import ECCC, ColumnUse, FileContents, Records, Site, StationList
from townmet.townships.survey import list_townships, township_code

PLACE = ("lat", "lon", "elevation_m")
_NO_ELEVATION = (-999, -999.9, -9999, 9999)

DATE_NUMBERS = ("year", "month", "day", "day_of_year")


def read_table(
    source: FileBytes,
    reading: ReadContext,
    known: TableFormat | None = None,
    lines: Array | None = None,
) -> FileContents:
    """Read a table, or each of several that were joined.

    A reader that has turned another format into a table says what it knows in `known`, and in
    `lines` each row's line in the original.
    """
    titles = titles_with(reading.options, known.key if known else "")
    source, header = _with_header(source, titles)
    header, format_ = understand(source.name, header, reading, known)
    if site := preamble_site(header, source.name):
        format_ = format_._replace(site=site)
    is_list = _is_station_list(header)
    if not is_list:
        refuse_if_lacking(source.name, header, reading)
    table = Table.read(source, header, _numeric_roles(), reading.options.decimal)
    table = _without_rows_to_come(table)
    if lines is None and not is_list:
        self_contained = (
            format_.site is None and format_.key != "NOAA" and not _has_units_above(header)
        )
        parts = parts_of(source, table, titles, self_contained)
        if len(parts) > 1:
            return [content for part in parts for content in read_table(part, reading, known)]
    table.refuse_unless_rows_fit()
    if lines is not None:
        table = replace(table, lines=lines[table.lines - 2])
    if len(table.lines) > limits.ROWS:
        raise InputError(f"{source.name} has more rows than the limit of {limits.ROWS:,}.")
    for line, cells in table.ragged:
        reason = f"the row has {len(cells)} cells, the header {len(header.cells)}"
        reading.findings.add(
            "rejected", "row", reason, file=table.name, line=line, value=cells[0][:60]
        )
    if is_list:
        return [_station_list(table, reading)]
    format_ = format_._replace(names=(*format_.names, *names_of(source)))
    return [_observations(table, format_, reading)]


def read_dataframe(frame: pd.DataFrame, name: str, reading: ReadContext) -> FileContents:
    """Read a DataFrame as the table that it is. Its rows count as lines 2, 3 and so on."""
    frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
    header = header_of_frame(frame).with_titles(titles_with(reading.options))
    header, format_ = understand(name, header, reading, None)
    if not (is_list := _is_station_list(header)):
        refuse_if_lacking(name, header, reading)
    table = Table.of_frame(name, frame, header, _numeric_roles(), reading.options.decimal)
    table.refuse_unless_rows_fit()
    if is_list:
        return [_station_list(table, reading)]
    return [_observations(table, format_._replace(names=(name,)), reading)]


def _numeric_roles() -> list[str]:
    return [*observed_elements(), *DATE_NUMBERS, SECOND_WIND, "value"]


def _without_rows_to_come(table: Table) -> Table:
    """Drop the short, empty rows with which ECCC fills up the rest of a month."""
    columns = table.header.columns
    if not columns.keys() & observed_elements() or "date" not in columns:
        return table
    first_value = min(columns[name].at for name in columns.keys() & observed_elements())
    date_at = columns["date"].at
    others = [
        (line, cells)
        for line, cells in table.ragged
        if not (date_at < len(cells) <= first_value and is_date(cells[date_at]))
    ]
    # One such row is rather a line that was cut short.
    return replace(table, ragged=others) if len(table.ragged) - len(others) > 1 else table


def _has_units_above(header: Header) -> bool:
    return any("(" in cell for cells in header.preamble for cell in cells)


def _with_header(source: FileBytes, titles: Titles) -> tuple[FileBytes, Header]:
    """Find a table's header, and turn spaces into tabs if spaces part the columns.

    Spaces are tried last, since titles may hold spaces too.
    """
    header = find_header(source, titles)
    first_row = header.first_row
    fits_its_rows = len(header.cells) == len(first_row) >= 3
    if len(header.columns) < 3 and not fits_its_rows and b" " in source.data[:10_000]:
        start = source.data[: source.data.find(b"\n", 20_000) % (len(source.data) + 1)]
        spaced = find_header(replace(source, data=spaces_as_tabs(start)), titles)
        if len(spaced.columns) > len(header.columns) and (
            has_date(spaced.columns) or _is_station_list(spaced)
        ):
            source = replace(source, data=spaces_as_tabs(source.data, spaced))
            return source, find_header(source, titles)
    return source, header


def _is_station_list(header: Header) -> bool:
    roles = header.columns.keys()
    is_placed = roles >= {"lat", "lon"} and bool(roles & {*STATION_ROLES, "other_id"})
    return is_placed and not has_date(header.columns) and not roles & {*TEMPERATURES, "value"}


def _sites(table: Table, reading: ReadContext) -> tuple[list[Site], Array, list[ColumnUse]]:
    """The sites, each row's site, and how every column that holds no element was understood."""
    header = table.header
    uses = [
        ColumnUse(header.cells[column.at], role)
        for role, column in header.columns.items()
        if role not in (*observed_elements(), SECOND_WIND, "elevation_m")
    ]
    metres = 1.0
    if column := header.columns.get("elevation_m"):
        mapped = is_mapped("elevation_m", header, reading)
        known = Evidence("elevation_m", header.cells[column.at], np.empty(0), column.unit, mapped)
        use, metres = read_elevation_unit(known, table.name, reading)
        uses.append(use)
    return *sites_of(table, metres, reading.findings), uses


def _station_list(table: Table, reading: ReadContext) -> StationList:
    sites, site_of_row, uses = _sites(table, reading)
    named = [k for k, site in enumerate(sites) if site.id or site.name]
    if len(site_of_row) > 3 * len(sites) and len(named) == len(sites):
        # Many rows for each station are observations after all, under unknown titles.
        absent = [] if has_values(table.header.columns) else list(TEMPERATURES)
        raise lacking(table.name, table.header, absent, reading.options)
    internal_ids = table.words("internal_id").at(first_rows(site_of_row, len(sites))[named])
    return StationList(
        table.name,
        [sites[k] for k in named],
        tuple(internal_ids),
        tuple(uses),
        unused_titles(table.header),
    )


def _observations(table: Table, format_: TableFormat, reading: ReadContext) -> Records:
    sites, site_of_row, uses = _sites(table, reading)
    names_stations = bool(table.header.columns.keys() & STATION_ROLES)
    if not names_stations:
        sites = [format_.site] * len(sites) if format_.site else sites
        if not (sites[0].id or sites[0].name):
            sites = [site._replace(id=reading.station_given()) for site in sites]
    stamps = split_stamps(table.words("date"))
    days = days_of(table, stamps.dates, reading)
    records = Records(
        table.name,
        format_.name,
        sites,
        site_of_row,
        days,
        table.lines,
        {},
        options=reading.options,
        stamped_at_end=format_.key == "TOA5",
        credit=ECCC if format_.key in ("ECCC", "ECCC hourly", "GeoMet") else "",
    )
    records = with_times(records, table, stamps, format_.zone)
    in_hours = are_readings(records)
    if not in_hours:
        is_only_spot = "temperature" in table and "tmax" not in table and "tmin" not in table
        if is_only_spot and records.time is not None:
            refuse_unreadable_times(records, np.flatnonzero(records.time < 0))
        table = _without_single_readings(table, format_, reading)
    value_uses, unused_labels = read_values(table, format_, records, reading)
    if not in_hours:
        records.values.pop("temperature", None)  # of a long table
    if "value" in table:
        refuse_long_table_if_lacking(records, unused_labels, reading)
    records = replace(
        records,
        columns=(*uses, *value_uses),
        ignored=(*unused_titles(table.header), *unused_labels),
        station_names=() if names_stations else format_.names,
        rows_stand_alone=names_stations
        and format_.key not in ("NOAA", "KNMI")
        and reading.options.day_ends is None
        and _rows_stand_alone(table, sites, value_uses),
    )
    records = without_undated_rows(records, table, reading)
    return _without_nameless_rows(records, reading) if names_stations else records


def _without_single_readings(table: Table, format_: TableFormat, reading: ReadContext) -> Table:
    """Leave out a daily table's spot readings, which are neither the day's mean nor its extreme."""
    header = table.header
    if "temperature" in table:
        table = table.without(["temperature"])
        refuse_if_lacking(table.name, table.header, reading)
    for role in ("rs", "vp", "wind", "rh_mean", "tdew"):
        title = header.cells[header.columns[role].at] if role in table else None
        if title in format_.sampled and not is_mapped(role, header, reading):
            table = table.without([role])
            reason = (
                f"{title!r} is not read: it is one reading (Smp), not the day's mean. If the "
                f"logger's program makes it the mean, set input.columns.{role}={title}"
            )
            reading.findings.add("note", "column", reason, file=table.name, variable=role)
    return table


def _rows_stand_alone(table: Table, sites: list[Site], uses: list[ColumnUse]) -> bool:
    """Whether each row can be read without the others.

    That is not so where the order of dates, a decimal mark or a unit is judged from several rows.
    """
    dates = [text.removesuffix(" 00:00:00") for text in table.words("date").texts]
    has_plain_dates = "date" not in table or plain_days(dates) is not None
    is_day_inferred = "day_of_year" in table and table.header.columns["day_of_year"].title == "Day"
    may_be_noaa = any(GHCN_ID.fullmatch(site.id) for site in sites)
    is_unit_judged = "value" in table or any(
        use.unit_from == "the values" or unit_key(use.unit)[:1] == "f" for use in uses
    )
    is_unit_judged |= any(use.role == "wind" and " at " not in use.unit for use in uses)
    return has_plain_dates and not (
        is_day_inferred or may_be_noaa or is_unit_judged or table.has_numbers_in_doubt()
    )


def _without_nameless_rows(records: Records, reading: ReadContext) -> Records:
    nameless = np.array([not (site.id or site.name) for site in records.sites])
    if not nameless.any():
        return records
    rows = np.flatnonzero(nameless[records.site] & records.has_value())
    records.report(reading.findings, "rejected", "row", "the row names no station", rows)
    return records.where(~nameless[records.site])


# Stations


def preamble_site(header: Header, file: str) -> Site | None:
    """The station that the lines above the header give, as in ECCC's old files."""
    if header.columns.keys() & STATION_ROLES:
        return None
    pairs = [row for row in header.preamble if len(row) >= 2]
    found = {
        role: claims[0]
        for role, claims in match_header([row[0] for row in pairs], PREAMBLE).items()
    }
    cells = {role: pairs[column.at][1].strip() for role, column in found.items()}
    if not cells.get("station_id") and not cells.get("name"):
        return None if "lat" in header.columns else _place_in_words(header)
    place = []
    for role in PLACE:
        number = parse_number(cells.get(role, ""), None, False)
        if number is None:
            raise InputError(f"{file}: the station's {role} above the header is not a number.")
        place.append(
            number * conversion(role, found[role].unit if role in found else "", file).scale
        )
    return Site(cells.get("station_id", ""), cells.get("name", ""), *place)


def _place_in_words(header: Header) -> Site | None:
    """Read a place from a line like NASA POWER's `Location: Latitude 49.7 Longitude -112.8`."""
    text = "\n".join(" ".join(cells) for cells in header.preamble)
    place = re.search(r"(?i)location: +latitude +(-?\d+\.?\d*) +longitude +(-?\d+\.?\d*)", text)
    height = re.search(r"(?i)elevation.* = +(-?\d+\.?\d*) +meters", text)
    if not place:
        return None
    return Site("", "", float(place[1]), float(place[2]), float(height[1]) if height else np.nan)


def sites_of(table: Table, metres_a_unit: float, findings: Findings) -> tuple[list[Site], Array]:
    """The distinct combinations of id, name and place, and which of them each row has."""
    by_township = "township" in table and "station_id" not in table and "name" not in table
    columns = {role: table.words(role) for role in ("name", *PLACE)}
    columns["station_id"] = table.words("township" if by_township else "station_id")
    site_of_row, count = _combinations(list(columns.values()))
    if count > limits.STATIONS:
        raise InputError(
            f"{table.name} has {count:,} stations or places; the limit is {limits.STATIONS:,}."
        )
    rows = first_rows(site_of_row, count)
    ids = [unguard_text(text).removeprefix("GHCND:") for text in columns["station_id"].at(rows)]
    names = [unguard_text(text) for text in columns["name"].at(rows)]
    labels = [key or name for key, name in zip(ids, names, strict=True)]
    lat, lon, elevation = (
        _numbers(table, role, columns[role], rows, labels, findings) for role in PLACE
    )
    elevation = np.where(np.isin(elevation, _NO_ELEVATION), np.nan, elevation * metres_a_unit)
    sites = list(map(Site, ids, names, lat.tolist(), lon.tolist(), elevation.tolist()))
    if by_township and "lat" not in table:
        sites = _at_centres(sites)
    return sites, site_of_row


def _combinations(columns: list[TextColumn]) -> tuple[Array, int]:
    """A number for each row's combination of texts, and how many combinations there are."""
    varying = [column for column in columns if len(column.texts) > 1] or columns[:1]
    codes, count = varying[0].codes, len(varying[0].texts)
    for column in varying[1:]:
        codes, distinct = pd.factorize(codes.astype("int64") * len(column.texts) + column.codes)
        count = len(distinct)
    return codes.astype("int32", copy=False), count


def _numbers(
    table: Table,
    role: str,
    column: TextColumn,
    rows: Array,
    stations: list[str],
    findings: Findings,
) -> Array:
    """The column's numbers in these rows. What cannot be read is reported, and NaN."""
    parsed = np.array(table.parse(role, column), object)[column.codes[rows]]
    for k in np.flatnonzero([number is None for number in parsed]):
        text = column.at(rows[k])
        is_repeated_header = plain(text) == plain(table.header.cells[table.header.columns[role].at])
        if not is_repeated_header:
            where = {"file": table.name, "line": table.lines[rows[k]], "station": stations[k]}
            findings.add("rejected", "number", "not a number", variable=role, value=text, **where)
    return parsed.astype(float)


def _at_centres(sites: list[Site]) -> list[Site]:
    centres = list_townships()[["lat", "lon", "elevation"]]
    codes = [township_code(site.id) or "" for site in sites]
    places = centres.reindex(codes).to_numpy().tolist()
    return [
        Site(code or site.id, "", *place)
        for site, code, place in zip(sites, codes, places, strict=True)
    ]


# Dates and times


def days_of(table: Table, column: TextColumn, reading: ReadContext) -> Array:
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


def _refuse_days_of_a_month(table: Table, numbers: Array, reading: ReadContext) -> None:
    """Stop if `Day`, beside a year and no month, never exceeds 31, as in days of a month."""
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
    """Add each row's time of day and zone, from the date's column or from columns of their own."""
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
    """Find a table's zone: in the time's title, the row of units or a line above the header."""
    positions = [header.columns[role].at for role in ("time", "date") if role in header.columns]
    texts = [
        row[at] for at in positions for row in (header.cells, header.unit_row) if at < len(row)
    ]
    for line in (" ".join(cells) for cells in header.preamble):
        texts += re.findall(r"(?i)(?:time[ _]?zone\W+|\b(?:times?|dates?)\b.* in )(.{1,24})", line)
    return next(filter(None, map(zone_in_title, texts)), "")


def without_undated_rows(records: Records, table: Table, reading: ReadContext) -> Records:
    """Reject rows that have values but no date. If most rows are so, refuse the file."""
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
